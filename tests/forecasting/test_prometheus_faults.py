"""Secrets, redirects and passing faults, against a stand-in."""

import gzip
import json
import logging
import threading
import time
import traceback
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from forecasting import ForecastError, without_secrets
from forecasting.traces.prometheus import client
from forecasting.traces.prometheus.fetching import fetch_prometheus
from tests.forecasting.exports import EPOCH
from tests.forecasting.stand_in import answer, stand_in

SECRET = "hush-4f9a"


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    monkeypatch.setattr(client.time, "sleep", (slept := []).append)
    return slept


def fetch(url, **keys):
    return fetch_prometheus(url, "flow_bytes_total", **{"history": "6h", "end": EPOCH} | keys)


def failure(url, **keys):
    """All that Python would print of the error."""
    with pytest.raises(ForecastError) as caught:
        fetch(url, **keys)
    return "".join(traceback.format_exception(caught.value))


def echo(request):
    return f"{request.path} {request.headers['Authorization']}"


def test_a_token_from_the_environment_or_a_file_and_a_tenant(tmp_path, monkeypatch):
    monkeypatch.setenv("VNFCAST_PROMETHEUS_TOKEN", "first")
    (tmp_path / "token").write_text("second\n")
    with stand_in(answer) as (url, requests):
        fetch(url, tenant="west")
        fetch(f"{url}/select/?key=k", token_file=tmp_path / "token", tenant="7", tenant_header="THANOS-TENANT")
    assert [request.headers["Authorization"] for request in requests] == ["Bearer first", "Bearer second"]
    assert (requests[0].headers["X-Scope-OrgID"], requests[1].headers["Thanos-Tenant"]) == ("west", "7")
    assert requests[1].path.startswith("/select/api/v1/query_range?key=k&query=")


def test_passing_faults_are_tried_again_with_longer_pauses(pauses):
    broken_off = (200, {"Content-Length": 999}, '{"status"')
    with stand_in((502, {}, "<html>"), broken_off, (429, {"Retry-After": 9}, ""), answer) as (url, _):
        np.testing.assert_allclose(fetch(url).traffic.values, [[1] * 6])
    assert pauses == [1, 2, 9]


def test_retries_end_and_show_the_servers_message():
    with stand_in((503, {}, '{"error": "no store is ready"}')) as (url, requests):
        assert "is ready). Try again later, or use a lighter query. (Tried 3 times.)" in failure(url, retries=2)
    assert len(requests) == 3


def test_a_silent_server_times_out_and_a_stopped_one_is_named():
    done = threading.Event()
    with stand_in(lambda request: done.wait(30) and answer(request)) as (url, _):
        assert "did not answer in 0.05 s. Raise data.timeout" in failure(url, timeout=0.05, retries=0)
        done.set()
    assert f"{url}: cannot be reached" in (text := failure(f"{url}?token={SECRET}"))
    assert SECRET not in text


def test_a_redirect_is_followed_only_on_the_same_server(monkeypatch):
    monkeypatch.setenv("VNFCAST_PROMETHEUS_TOKEN", SECRET)
    with stand_in(lambda request: (307, {"Location": f"/moved{request.path}"}, ""), answer) as (url, requests):
        assert fetch(url).traffic.names == ("a>b",)
    assert requests[1].headers["Authorization"] == f"Bearer {SECRET}"
    with stand_in(answer) as (other, arrived), stand_in((302, {"Location": f"{other}/?t={SECRET}"}, "")) as (url, _):
        text = failure(url)
    assert (f"redirects to {other}/," in text, SECRET in text, arrived) == (True, False, [])
    with stand_in((302, {"Location": "/"}, "")) as (url, _):
        assert "in a circle" in failure(url)


@pytest.mark.parametrize(
    "form",
    [
        "http://ann:{secret}@{host}",
        "http://{secret}@{host}",
        "http://{host}/?key={secret}",
        "http://{host}/{secret}/prom",
    ],
)
def test_a_server_that_quotes_the_request_gives_no_secret_away(form):
    replies = [lambda request, status=status: (status, {}, echo(request)) for status in (400, 401, 404, 500)]
    with stand_in(*replies, lambda request: answer(request, warnings=[echo(request)])) as (url, requests):
        url = form.format(secret=SECRET, host=url.removeprefix("http://"))
        texts = [failure(url, retries=0) for _ in range(5)]
        fetched = fetch(url, allow_partial=True)
    texts += [*fetched.traffic.notices[:1], gzip.decompress(fetched.answers).decode()]
    encoded = requests[0].headers.get("Authorization", SECRET).split()[-1]
    assert all("***" in text and SECRET not in text and encoded not in text for text in texts)


@pytest.mark.parametrize(
    "form",
    ["ann:{}@127.0.0.1", "http://ann:12/{}@127.0.0.1", "http://ann:{}#@127.0.0.1", "http://ann:{}", "ftp://?a={}"],
)
def test_a_bad_url_is_refused_without_being_shown(form):
    url = form.format(SECRET)
    assert "data.url is not a server's address" in (text := failure(url))
    assert SECRET not in text + without_secrets(url)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"history": "long"}, "data.history=.long. is not a length of time"),
        ({"history": "1h"}, "from 2 to"),
        ({"end": "yesterday"}, "data.end=.yesterday. is not a time"),
        ({"unit": "Erlang"}, "no unit"),
        ({"token_file": "absent"}, "data.token_file cannot be read"),
        ({"ca_file": "absent"}, "data.ca_file: absent is not"),
        ({"tenant": "a\nb"}, "not fit for a header"),
        ({"retries": -1}, "retries=-1"),
    ],
)
def test_bad_keys_are_refused_before_any_request(keys, message):
    with stand_in(answer) as (url, requests), pytest.raises(ForecastError, match=message):
        fetch(url, **keys)
    assert requests == []


def test_a_login_page_is_no_answer():
    with stand_in((200, {}, "<html>Sign in")) as (url, _):
        assert "does not answer as Prometheus does (HTTP 200)" in failure(url)


def test_the_http_librarys_log_shows_no_secret(caplog):
    with stand_in((503, {}, ""), answer) as (url, _), caplog.at_level(logging.DEBUG):
        fetch(f"{url}?key={SECRET}")
    assert "Starting new HTTP connection" in caplog.text
    assert SECRET not in caplog.text


def test_neither_netrc_nor_a_proxy_is_used_for_loopback(tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("default login ann password other\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("no_proxy", "")
    with stand_in(answer) as (proxy, proxied), stand_in(answer) as (url, requests):
        monkeypatch.setenv("http_proxy", proxy)
        fetch(url)
    assert (requests[0].headers["Authorization"], proxied) == (None, [])


def test_a_pause_is_at_most_a_minute_and_ignores_a_malformed_wish(pauses):
    wishes = [(503, {"Retry-After": wish}, "") for wish in ("soon", 1, 86_400)]
    with stand_in(*wishes, answer) as (url, _):
        fetch(url)
    assert pauses == [1, 2, 60]


def test_a_query_that_is_too_large_is_halved_without_a_pause(pauses):
    with stand_in((500, {}, '{"error": "too many samples"}'), answer) as (url, requests):
        np.testing.assert_allclose(fetch(url).traffic.values, [[1] * 6])
    assert (len(requests), pauses) == (4, [])


def asked_steps(request):
    fields = dict(parse_qsl(urlsplit(request.path).query))
    return (int(fields["end"]) - int(fields["start"])) // int(fields["step"]) + 1


@pytest.mark.parametrize(
    ("status", "message"),
    [
        (422, "the query exceeded the aggregated chunks size limit (limit: 50 bytes)"),
        (422, "the estimated number of chunks for the query exceeded the maximum allowed (limit: 30 chunks)"),
        (422, "the query exceeded the maximum allowed estimated amount of memory consumed by a single query"),
        (422, "rpc error: code = Code(422) desc = exceeded chunks limit: limit 30 exceeded"),
        (500, "rpc error: code = ResourceExhausted desc = failed to send samples: limit 120 violated (got 240)"),
        (503, "query timed out in expression evaluation"),
        (500, "context deadline exceeded"),
        (504, ""),
        (200, "receive series from a store: exceeded chunks limit: limit 1 violated (got 8)"),
    ],
)
def test_a_limit_or_a_timeout_leads_to_smaller_requests(pauses, status, message):
    def reply(request):
        if asked_steps(request) <= 2:
            return answer(request)
        return answer(request, warnings=[message]) if status == 200 else (status, {}, json.dumps({"error": message}))

    with stand_in(reply) as (url, requests):
        np.testing.assert_allclose(fetch(url).traffic.values, [[1] * 6])
    assert (list(map(asked_steps, requests[:3])), pauses) == ([7, 3, 1], [])


def test_a_range_that_gets_no_answer_in_time_is_cut():
    done = threading.Event()
    with stand_in(lambda request: done.wait(30) and answer(request), answer) as (url, requests):
        fetch(url, timeout=0.5, retries=0)
        done.set()
    assert list(map(asked_steps, requests[:2])) == [7, 3]


def test_one_step_that_times_out_is_tried_again_and_then_told(pauses):
    with stand_in((503, {}, '{"error": "query timed out in query queue"}')) as (url, _):
        assert "needs too long (HTTP 503: query timed out" in failure(url, retries=2)
    assert pauses == [1, 2]


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://example.net/select/0/prometheus/", "https://example.net/select/0/prometheus/"),
        ("https://example.net/t/hush;x=1/api/prom", "https://example.net/***/***/api/prom"),
        ("postgresql+psycopg2://ann:hush@db:5432/mlflow?password=hush", "postgresql+psycopg2://db:5432/mlflow"),
        ("sqlite:////home/ann@example/mlflow.db", "sqlite:////home/ann@example/mlflow.db"),
    ],
)
def test_what_is_shown_of_a_url(url, shown):
    assert without_secrets(url) == shown == without_secrets(shown)


def test_a_recorded_url_with_a_hidden_path_is_refused():
    with stand_in(answer) as (url, requests):
        assert "Give the whole URL" in failure(without_secrets(f"{url}/{SECRET}"))
    assert requests == []


@pytest.mark.parametrize("status", [200, 302])
def test_a_body_over_the_size_limit_is_refused(status, monkeypatch):
    monkeypatch.setattr(client.limits, "MAX_DOCUMENT_BYTES", 1000)
    with stand_in((status, {"Location": "/"}, "{" + " " * 2000)) as (url, _):
        assert "holds more than" in failure(url)


def test_an_answer_that_trickles_in_times_out():
    def trickle(request):
        request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n{")
        for _ in range(500):
            request.wfile.write(b" ")
            threading.Event().wait(0.02)

    began = time.monotonic()
    with stand_in(trickle) as (url, _):
        assert "did not answer in 0.3 s" in failure(url, timeout=0.3, retries=0)
        assert time.monotonic() - began < 5
