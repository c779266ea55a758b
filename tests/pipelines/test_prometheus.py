"""`data=prometheus` in the commands: what is stored, and what never is."""

import base64
import gzip
import logging
import re
import threading
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
import yaml

from benchmarks import _servers as servers
from pipelines import credentials
from tests.forecasting.exports import EPOCH
from tests.forecasting.servers import require
from tests.forecasting.stand_in import answer, stand_in

PASSWORD, KEY, IN_PATH = "pw-5d1c7e", "key-9b2f40", "path-3c8e11"
SECRETS = (PASSWORD, KEY, base64.b64encode(f"ann:{PASSWORD}".encode()).decode(), IN_PATH)
QUICK = ("model=last_value", "horizon=1", "holdout=0")
QUERY = 'sum by (source, target) (rate(flow_bytes_total{source!="x,y"}[1h]))'


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    monkeypatch.setenv("VNFCAST_HIDDEN_URLS", "{}")


def with_secrets(url, path=""):
    return url.replace("//", f"//ann:{PASSWORD}@") + f"/{path}?key={KEY}"


def assert_no_secret(printed, but=()):
    """In what was printed, or in any file below this folder: MLflow's database and artifacts, Hydra's, the results."""
    contents = {"the terminal": printed.encode()}
    for path in Path().rglob("*"):
        if path.is_file() and path.name not in but:
            contents[str(path)] = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    assert [place for place, content in contents.items() if any(own.encode() in content for own in SECRETS)] == []


def test_train_and_replay_fetch_from_the_real_server_and_repeat_offline(command, metrics, tmp_path_factory):
    require("prometheus", "promtool")
    times = range(EPOCH - 4 * 86_400, EPOCH + 1, 300)
    pairs = {("a", "b"): 20, ("b", "a"): 30}  # Mbit/s
    series = {
        f'flow_bytes_total{{source="{a}",target="{b}"}}': (times, [125_000 * rate * time for time in times])
        for (a, b), rate in pairs.items()
    }
    servers.backfill(folder := tmp_path_factory.mktemp("server"), series)
    Path("links.csv").write_text("source,target,capacity\na,b,1000\n")
    replay = ["network=file", "network.path=links.csv", "model=last_value", "policies=[observed]", "solver=greedy"]
    with servers.prometheus(folder) as (address, _):
        live = ["data=prometheus", f"data.url={with_secrets(f'http://{address}')}", f"data.query={QUERY}"]
        printed = command("train", *live, "data.history=3d", f"data.end={EPOCH + 6 * 3600}", *QUICK, "output_dir=live")
        printed += command("replay", *live, "data.history=3d", f"data.end={EPOCH}", *replay, "output_dir=replayed")
        printed += command("train", *live[:2], "data.query=rate(", *QUICK, status=2)
    assert "Warning: The data is stale" in printed
    assert re.search(f"Error: http://{address}: refuses the query .*parse error", printed)
    assert (metrics("live")["stale"], metrics("replayed")["stale"]) == (1, 0)
    assert_no_secret(printed)

    offline = re.findall(r"offline, use (.*)", printed)
    command("train", *offline[0].split(), *QUICK, "output_dir=again")
    command("replay", *offline[1].split(), *replay, "output_dir=replayed-again")
    assert pd.read_csv("live/forecast.csv")["mean"].tolist() == pytest.approx([20, 30])
    assert Path("again/forecast.csv").read_bytes() == Path("live/forecast.csv").read_bytes()
    assert metrics("replayed-again")["observed/total_cost"] == metrics("replayed")["observed/total_cost"]


@pytest.mark.parametrize(
    ("place", "sweep"), [("typed", True), ("config", True), ("site", False), ("environment", False)]
)
def test_no_secret_is_recorded_wherever_the_url_is_written(command, monkeypatch, place, sweep):
    keys = ["data.query=sum by (source,target) (flow_bytes_total)", "data.history=2d", f"data.end={EPOCH}", *QUICK]
    keys += ["hydra.output_subdir=.hydra", "hydra.run.dir=own", "hydra.sweep.dir=own", "hydra/job_logging=default"]
    with stand_in(answer) as (plain, requests):
        url = with_secrets(plain, IN_PATH)
        monkeypatch.setenv("MY_URL", url)
        Path("site.yaml").write_text(yaml.safe_dump({"data": {"url": url}}))
        defaults = ["train", {"override data": "prometheus"}, "_self_"]
        Path("mine.yaml").write_text(yaml.safe_dump({"defaults": defaults, "data": {"url": url}}))
        given = {
            "typed": ["data=prometheus", f"data.url={url}"],
            "site": ["site=site.yaml"],
            "config": ["--config-dir", ".", "--config-name", "mine"],
            "environment": ["data=prometheus", "data.url=${oc.env:MY_URL}"],
        }[place]
        printed = command("train", *["--multirun"] * sweep, *given, *keys)
    assert (requests[0].headers["Authorization"], f"key={KEY}" in requests[0].path) == (f"Basic {SECRETS[2]}", True)
    assert requests[0].path.startswith(f"/{IN_PATH}/api/v1/")
    assert Path("own/.hydra/config.yaml").exists()
    assert any(Path("mlruns").rglob("prometheus.json.gz"))
    assert_no_secret(printed, but=("site.yaml", "mine.yaml"))


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        (["--help"], 0, "url: http://127.0.0.1:9/#secret-hidden"),
        (["--cfg", "job"], 0, "url: http://127.0.0.1:9/#secret-hidden"),
        (["data.history=often"], 2, "data.history"),
        (["horizon=(("], 2, "cannot be read"),
        ([f"data.token={KEY}"], 2, "Did you mean data.token_file?"),
        (["--multirun", f"+data.password={KEY}"], 2, "Did you mean data.password_file?"),
    ],
)
def test_help_and_refusals_show_no_secret(command, arguments, status, text):
    url = with_secrets("http://127.0.0.1:9")
    printed = command("train", "data=prometheus", f"data.url={url}", "data.query=x", *arguments, status=status)
    assert text in printed
    assert_no_secret(printed)


def test_a_worker_gets_the_path_of_a_url_but_no_login(monkeypatch):
    marked = credentials.hidden(with_secrets("http://127.0.0.1:9", IN_PATH))
    for name, value in credentials.environment_for_workers().items():
        monkeypatch.setenv(name, value)
    assert IN_PATH not in marked
    assert credentials.revealed(marked) == f"http://127.0.0.1:9/{IN_PATH}"


@contextmanager
def mlflow_server(monkeypatch):
    """MLflow's own server in a thread, below a secret path, on the database and the folder of `command`."""
    from mlflow.server import app, handlers
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
    from werkzeug.middleware.dispatcher import DispatcherMiddleware
    from werkzeug.serving import WSGIRequestHandler, make_server

    store = SqlAlchemyStore(f"sqlite:///{Path.cwd()}/mlflow.db", Path("mlruns").resolve().as_uri())
    monkeypatch.setattr(handlers, "_tracking_store", store)
    monkeypatch.setattr(WSGIRequestHandler, "log", lambda *_: None)
    server = make_server("127.0.0.1", 0, DispatcherMiddleware(app, {f"/{IN_PATH}": app}))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield f"127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


def test_no_secret_of_the_tracking_uri_is_shown_or_stored(command, runs, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "urllib3")
    with mlflow_server(monkeypatch) as address:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ann:{PASSWORD}@{address}/{IN_PATH}")
        printed = command("train", "data.days=8", *QUICK, "output_dir=f")
        printed += command("place", "solver=first_fit", "services.max_length=1", "output_dir=p")
    assert f"open http://{address}/***/#/experiments/" in printed
    assert f"(http://{address}/***/#/" in runs()[-1].data.tags["mlflow.note.content"]

    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "0")
    for status in (401, 500, 200):
        with stand_in(lambda request, status=status: (status, {}, f"{request.path} {PASSWORD}")) as (url, _):
            monkeypatch.setenv("MLFLOW_TRACKING_URI", url.replace("//", f"//ann:{PASSWORD}@") + f"/{IN_PATH}")
            printed += (refusal := command("train", *QUICK, status=2))
        assert f"The MLflow store {url}/*** cannot be opened" in refusal
    assert_no_secret(printed + caplog.text)
