"""Against the real servers, filled with counters whose rates are known."""

import gzip
import shutil
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

from benchmarks import _servers as servers
from forecasting import ForecastError
from forecasting.traces.prometheus.fetching import fetch_prometheus
from tests.forecasting.exports import read
from tests.forecasting.servers import require

PASSWORD, PASSWORD_HASH = "p@ss/w0rd-of-ann", "$2b$04$Iul2yzt3zo/38eVPk3jSruPlKwdvRU2PlifBq.WWKJCQTYF0aBz5i"
MINUTES = 13 * 1440
END = int(time.time()) // 3600 * 3600 - 6 * 3600
TIMES = END - 60 * np.arange(MINUTES, -1, -1)
PAIRS = [("ber", "fra"), ("fra", "ber"), ("ham", "muc")]
RATES = np.random.default_rng(0).integers(80, 120, (3, MINUTES)).astype(float)  # Mbit/s, in the minute up to each time
RESET, SILENCE = 5000, slice(9000, 9180)


def counters():
    totals = np.pad(RATES.cumsum(axis=1), ((0, 0), (1, 0))).astype(np.int64) * 7_500_000
    totals[0, RESET:] -= totals[0, RESET]
    seen = np.ones(totals.shape, bool)
    seen[1, SILENCE] = False
    series = {
        f'flow_bytes_total{{source="{source}",target="{target}"}}': (TIMES[kept].tolist(), own[kept].tolist())
        for (source, target), own, kept in zip(PAIRS, totals, seen, strict=True)
    }
    for router in ("r1", "r2"):
        series[f'twice_bytes_total{{source="a",target="b",router="{router}"}}'] = TIMES[-9:], totals[2, -9:]
    return series


@pytest.fixture(scope="module")
def blocks(tmp_path_factory):
    require("prometheus", "promtool")
    servers.backfill(folder := tmp_path_factory.mktemp("blocks"), counters())
    return folder


@pytest.fixture(scope="module")
def url(blocks, tmp_path_factory):
    """It holds 8,000 samples for a query at most, and has a remote store that fails."""
    folder = shutil.copytree(blocks, tmp_path_factory.mktemp("plain"), dirs_exist_ok=True)
    config = "remote_read: [{url: 'http://{address}/missing', read_recent: true, required_matchers: {target: muc}}]"
    with servers.prometheus(folder, "--query.max-samples=8000", config=config) as (address, _):
        yield f"http://{address}"


def fetch(url, query="flow_bytes_total", **keys):
    return fetch_prometheus(url, query, **{"history": "1h", "end": END, "step": "1m"} | keys)


def known_rates():
    expected = RATES.copy()
    expected[0, RESET - 1] = np.nan
    expected[1, SILENCE.start - 1 : SILENCE.stop] = np.nan
    return expected


def test_thirteen_days_in_chunks_equal_the_known_rates_and_can_be_read_again_offline(url, tmp_path):
    seen = []
    fetched = fetch(url, history="13d", progress=lambda done, total: seen.append((done, total)))
    traffic = fetched.traffic
    assert (traffic.names, traffic.start) == (
        ("ber>fra", "fra>ber", "ham>muc"),
        pd.Timestamp(TIMES[0], unit="s", tz="UTC"),
    )
    np.testing.assert_allclose(traffic.values, known_rates(), rtol=1e-14)
    assert not fetched.stale
    assert not any("repeat a time" in notice for notice in traffic.notices), "chunks overlap"
    chunks = np.diff([done for done, _ in seen])
    assert 0 in chunks, "the server never said that there were too many samples"
    assert (chunks.max() <= 8000 / 3, seen[-1]) == (True, (MINUTES + 1, MINUTES + 1))
    assert read(tmp_path, fetched.answers).fingerprint == traffic.fingerprint
    with pytest.raises(ForecastError, match="cut short"):
        read(tmp_path, b"\n".join(gzip.decompress(fetched.answers).splitlines()[:4]))


def test_victoria_metrics_gives_the_same(tmp_path):
    require("victoria-metrics")
    with servers.victoria_metrics(tmp_path, counters()) as address:
        traffic = fetch(f"http://{address}", history="13d").traffic
        with pytest.raises(ForecastError, match=r"refuses the query .HTTP 422: .*rate\("):
            fetch(f"http://{address}", "rate(")
    np.testing.assert_allclose(traffic.values, known_rates(), rtol=1e-14)


@pytest.mark.parametrize(
    ("query", "keys"),
    [
        ("irate(flow_bytes_total[2m])", {}),
        ("sum by (source, target) (irate(flow_bytes_total[2m])) * 8", {}),
        ("irate(flow_bytes_total[2m]) / 1000", {"unit": "kB/s"}),
        ("sum by (source, target) (flow_bytes_total)", {}),
        ("flow_bytes_total * 8", {"unit": "bits"}),
        ("flow_bytes_total + 1", {"unit": "bytes", "counter": True}),
    ],
)
def test_units_come_from_the_query_or_the_keys_and_are_stored(url, tmp_path, query, keys):
    fetched = fetch(url, query, **keys)
    np.testing.assert_allclose(fetched.traffic.values[:, -60:], RATES[:, -60:])
    assert read(tmp_path, fetched.answers).fingerprint == fetched.traffic.fingerprint


@pytest.mark.parametrize("step", [10, 15, 30])
def test_a_step_finer_than_the_scrape_gives_no_zeros_and_no_spikes(url, step):
    traffic = fetch(url, step=f"{step}s").traffic
    np.testing.assert_allclose(traffic.values, RATES[:, -60:].repeat(60 // step, axis=1))


def test_hourly_steps_of_a_counter_are_hourly_means(url):
    traffic = fetch(url, history="2d", step="1h").traffic
    np.testing.assert_allclose(traffic.values, RATES[:, -48 * 60 :].reshape(3, 48, 60).mean(axis=2))


def test_data_that_ends_early_is_stale_and_its_repeated_last_sample_is_no_zero(url):
    fetched = fetch(url, history="8h", end=None)
    assert fetched.stale
    assert "The data is stale" in fetched.traffic.notices[0]
    np.testing.assert_allclose(fetched.traffic.values[:, -30:], RATES[:, -30:])


def test_nan_and_infinity_are_gaps(url):
    rate = "irate(flow_bytes_total[2m])"
    for over in ("0", rate):
        query = f"{rate} < 100 * 125000 or {rate} * {over} / 0"
        values = fetch(url, query, unit="B/s").traffic.values[:, -30:]
        expected = np.where(RATES < 100, RATES, np.nan)
        np.testing.assert_allclose(values, expected[:, : np.flatnonzero((RATES < 100).any(axis=0))[-1] + 1][:, -30:])


def test_two_series_of_one_name_stay_two(url):
    traffic = fetch(url, "twice_bytes_total").traffic
    assert traffic.names == ("a>b#router=r1", "a>b#router=r2")
    assert any("share a name" in notice for notice in traffic.notices)
    assert fetch(url, "twice_bytes_total", id_column="router").traffic.names == ("r1", "r2")


def test_partial_data_stops_the_run_unless_allowed(url, tmp_path):
    query = 'flow_bytes_total{target="muc"}'
    with pytest.raises(ForecastError, match=r"only part of the data .*404.*data\.allow_partial=true"):
        fetch(url, query)
    fetched = fetch(url, query, allow_partial=True)
    assert "only part of the data" in fetched.traffic.notices[0]
    assert read(tmp_path, fetched.answers).fingerprint == fetched.traffic.fingerprint


def test_a_window_shorter_than_the_step_is_pointed_out(url):
    assert "write [3600s]" in fetch(url, "rate(flow_bytes_total[5m])", history="1d", step="1h").traffic.notices[0]


@pytest.mark.parametrize(
    ("path", "query", "message"),
    [
        ("", "no_such_metric", "matched no series"),
        ("", "rate(flow_bytes_total[30s])", "matched no series"),
        ("", "rate(flow_bytes_total", r"refuses the query .HTTP 400: .*parse error"),
        ("", "flow_bytes_total[5m]", r"refuses the query .*range vector"),
        ("", "max_over_time(flow_bytes_total[13d])", "even one step as too large .*too many samples"),
        ("/elsewhere", "flow_bytes_total", "does not answer as Prometheus does .HTTP 404"),
    ],
)
def test_what_the_server_refuses_is_explained(url, path, query, message):
    with pytest.raises(ForecastError, match=f"^{url}.*{message}"):
        fetch(url + path, query)


def test_a_long_query_and_the_address_of_the_api_itself(url):
    query = f'flow_bytes_total{{source=~"ham|{"x" * 9000}"}}'
    assert fetch(f"{url}/api/v1/query_range", query).traffic.names == ("ham>muc",)


def test_a_private_ca_and_basic_auth(blocks, tmp_path, monkeypatch):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    shutil.copytree(blocks, tmp_path, dirs_exist_ok=True)
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out ca.pem -subj /CN=test"
    subprocess.run(["openssl", *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True)
    (tmp_path / "web.yml").write_text(
        f"tls_server_config: {{cert_file: ca.pem, key_file: key.pem}}\nbasic_auth_users: {{ann: '{PASSWORD_HASH}'}}"
    )
    (tmp_path / "password").write_text(PASSWORD + "\n")
    trusting = {"ca_file": tmp_path / "ca.pem"}
    with servers.prometheus(tmp_path, "--web.config.file=web.yml") as (address, _):
        with pytest.raises(ForecastError, match=r"not trusted .*data\.ca_file"):
            fetch(f"https://{address}")
        with pytest.raises(ForecastError, match=f"^https://{address}: refuses access .HTTP 401"):
            fetch(f"https://ann:wrong@{address}", **trusting)
        from_url = fetch(f"https://ann:p%40ss%2Fw0rd-of-ann@{address}", **trusting)
        from_file = fetch(f"https://{address}", user="ann", password_file=tmp_path / "password", **trusting)
        monkeypatch.setenv("VNFCAST_PROMETHEUS_USER", "ann")
        monkeypatch.setenv("VNFCAST_PROMETHEUS_PASSWORD", PASSWORD)
        from_environment = fetch(f"https://{address}", **trusting)
    for fetched in (from_url, from_file, from_environment):
        np.testing.assert_allclose(fetched.traffic.values, RATES[:, -60:])
        assert b"w0rd" not in gzip.decompress(fetched.answers)
