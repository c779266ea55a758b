"""The daily run: its keys, its outcomes, the score of the last forecast, and its state."""

import json
import re
import signal
import subprocess
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forecasting import ForecastError, Traffic, score_last_forecast
from forecasting.scenarios.scenarios import Scenarios
from pipelines import CommandError, load_settings
from pipelines.reports.daily import DailyReport
from pipelines.reports.monitoring import review_warnings
from pipelines.reports.textfile import DailyGauges
from pipelines.runs.state import held_state
from placement import Finding, Outcome, Verdict
from tests.pipelines.processes import files_of
from tests.programs import program

SITE = """
data: {path: traffic.csv}
network: {path: links.csv, servers: servers.csv}
services: {path: services.yaml}
seed: 4
train: {model: seasonal_naive, horizon: 24, holdout: 0}
place: {seed: 5, iterations: 20, rules: {max_moves: 3}}
daily: {exit_status: true}
"""
START, HOUR = pd.Timestamp("2026-03-02"), pd.Timedelta("1h")


@pytest.fixture
def site(tmp_path):
    (folder := tmp_path / "site").mkdir()
    (folder / "site.yaml").write_text(SITE)
    (folder / "links.csv").write_text("source,target,capacity\nBern,Chur,100000\n")
    (folder / "servers.csv").write_text("server,node,cpu\nbern-1,Bern,10\nchur-1,Chur,10\n")
    (folder / "services.yaml").write_text(
        "functions: [{id: fw, load: {cpu: 0.01}}]\nservices: [{id: web, chain: [fw]}]"
    )
    return folder / "site.yaml"


def write_traffic(site, days, last_day=1.0):
    """Every day is the same, from 100 to 330 Mbit/s, but the last is multiplied."""
    rates = np.tile(100.0 + 10 * np.arange(24), days)
    rates[-24:] *= last_day
    Traffic(("Bern>Chur",), START, HOUR, rates[None]).to_frame().to_csv(site.with_name("traffic.csv"), index=False)


def test_each_step_gets_the_settings_that_its_own_command_would(site):
    daily = load_settings("daily", "policy=recent_peak", "network.cloud=true", "horizon=12", "wait=1", site=site)
    assert daily.train == load_settings("train", "network.cloud=true", "horizon=12", site=site)
    place = load_settings("place", "policy=recent_peak", "network.cloud=true", site=site)
    assert daily.place == replace(place, exit_status=True)  # which the site file gives to daily alone
    assert (daily.train.run.seed, daily.place.run.seed, daily.wait) == (4, 5, 1)
    assert daily.state_dir == site.with_name("site.state")
    assert load_settings("daily", "links.use=prune").place.links.use == "prune"  # train alone would refuse it


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("horizn=3", "Did you mean horizon?"),
        ("rules.fil=0.8", "Did you mean rules.fill?"),
        ("policies=[observed]", "a key of replay, not of daily"),
        ("links.max_risk=0.5", "only links.use=prune"),
        ("problem=p.json", "Add problem=null"),
        ("textfile_path=metrics.txt", "End its name in .prom"),
        ("--multirun", "cannot sweep"),
    ],
)
def test_a_key_that_no_step_can_use_is_refused(command, key, message):
    assert message in command("daily", key, status=2)


def test_days_in_a_row(command, metrics, site, runs):
    def day(name, status):
        printed = command("daily", f"site={site}", f"output_dir={name}", "textfile_path=day.prom", status=status)
        return printed, metrics(name)

    write_traffic(site, 8)
    printed, first = day("first", 3)
    assert (first["outcome"], first["last_forecast/coverage"]) == ("changes proposed", None)
    assert first["expires"] == "2026-03-11T00:00:00"
    assert sorted(run.data.tags["vnfcast.command"] for run in runs()) == ["daily", "place", "train"]

    write_traffic(site, 9)
    printed, second = day("second", 0)
    assert (second["outcome"], second["last_forecast/values"]) == ("nothing to do", 24)
    assert second["last_forecast/wape"] == pytest.approx(0, abs=1e-6)
    assert "Warning" not in printed
    assert Path("second/place/previous.json").read_text() == Path("first/place/plan.json").read_text()

    # A run that fails after its train step leaves the earlier results and the state as they were.
    write_traffic(site, 10, last_day=8)
    state = files_of(site.with_name("site.state"))
    results = files_of("second")
    assert "bern-9" in command("daily", f"site={site}", "rules.drain=[bern-9]", "output_dir=second", status=2)
    assert files_of("second") == results
    assert not list(Path("second").rglob(".*"))
    assert files_of(site.with_name("site.state")) == state

    printed, third = day("third", 4)
    assert (third["outcome"], third["last_forecast/coverage"]) == ("traffic at risk", 0)
    assert third["last_forecast/wape"] == pytest.approx(7 / 8)
    assert "Warning: The bound has stopped holding" in printed
    assert "stopped holding" in Path("third/summary.md").read_text()
    assert (text := Path("day.prom").read_text()) == Path("third/metrics.prom").read_text()
    assert 'vnfcast_outcome{outcome="traffic at risk"} 1.0\n' in text
    assert "vnfcast_last_forecast_bound_holds 0.0\n" in text


@pytest.mark.parametrize(("how", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_between_two_commits_waits_for_all_results_and_the_state(
    command, site, runs, monkeypatch, request, how, status
):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background jobs ignore it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    rename = Path.rename

    def rename_and_signal(path, target):
        rename(path, target)
        monkeypatch.setattr(Path, "rename", rename)
        signal.raise_signal(how)

    write_traffic(site, 8)
    monkeypatch.setattr(Path, "rename", rename_and_signal)
    command("daily", f"site={site}", "output_dir=day", status=status)
    folders = ("day", "day/train", "day/place", site.with_name("site.state") / "last")
    day, train, place, state = (json.loads(Path(folder, "run.json").read_text()) for folder in folders)
    assert (day["train_run"], day["place_run"], day["run_id"]) == (train["run_id"], place["run_id"], state["run_id"])
    assert {run.info.status for run in runs()} == {"FINISHED"}


def test_a_textfile_of_someone_else_is_not_replaced(command):
    Path("node.prom").write_text("up 1\n")
    assert "was not written by vnfcast" in command("daily", "textfile_path=node.prom", status=2)


def forecast_of(names, steps=10):
    """100 Mbit/s, with a bound of 120."""
    mean = np.full((len(names), steps), 100.0)
    case = mean[:, :1], np.ones(1), np.zeros(1, int)
    return Scenarios(tuple(names), START, HOUR, *case, mean, 1.2 * mean, mean, mean[:, 0])


def test_only_what_was_both_forecast_and_observed_is_scored():
    values = np.array([[500, 100, np.nan, 150, 120], [9, 9, 9, 9, 9]])
    traffic = Traffic(("a", "new"), START - HOUR, HOUR, values)
    scored = score_last_forecast(forecast_of(["gone", "a"]), traffic, 0.95)
    assert (len(scored.points), scored.coverage, scored.wape) == (3, pytest.approx(2 / 3), pytest.approx(70 / 370))
    assert scored.bound_holds  # One miss says nothing.
    with pytest.raises(ForecastError, match="no value"):
        score_last_forecast(forecast_of(["a"]), traffic.until(1), 0.95)
    with pytest.raises(ForecastError, match="step"):
        score_last_forecast(forecast_of(["a"]), Traffic(("a",), START, 2 * HOUR, values[:1]), 0.95)


def test_one_outgrown_series_among_many_is_named():
    names = tuple(f"s{number}" for number in range(50))
    values = np.full((50, 10), 100.0)
    values[7] = 200
    scored = score_last_forecast(forecast_of(names), Traffic(names, START, HOUR, values), 0.95)
    assert scored.bound_holds
    assert review_warnings(scored) == ["These series were above their bound most of the time: s7."]


def test_promtool_accepts_the_metrics_whatever_the_names(tmp_path):
    odd = 'Zürich "1"\\\n>b'
    risks = pd.DataFrame({"kind": ["server"], "name": [odd], "chance": [0.5], "chance_unchanged": [np.nan]})
    placed = {"had_plan": 1, "steps": 0, "moves": 0, "rejected": 0, "unserved_rate": 0.0, "at_risk": 8.0}
    verdict = Verdict((Finding(Outcome.TRAFFIC_AT_RISK, "An overload is likely."),))
    placed["expires"] = "2026-03-03"
    scored = score_last_forecast(forecast := forecast_of([odd]), Traffic((odd,), START, HOUR, np.ones((1, 3))), 0.95)
    DailyGauges(DailyReport(verdict, placed, risks, False, scored, ()), forecast, in_mbits=True).write(
        tmp_path / "a.prom"
    )
    text = (tmp_path / "a.prom").read_text(encoding="utf-8")
    assert re.search(r'vnfcast_forecast_upper_bytes_per_second\{.*step="10"\} 1\.5e\+07\n', text)
    assert 'vnfcast_at_risk_bytes_per_second{plan="proposed"} 1e+06\n' in text
    assert "vnfcast_plan_expiry_timestamp_seconds 1.772496e+09\n" in text
    done = subprocess.run([program("promtool"), "check", "metrics"], input=text.encode(), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_runs_at_once_take_turns_with_the_state(tmp_path):
    def count_one(number):
        with held_state(tmp_path / "state", wait=120) as state:
            so_far = int(state.file("count").read_text()) if state.file("count") else 0
            (draft := tmp_path / str(number)).write_text(str(so_far + 1))
            state.replace({"count": draft}, str(number))

    threads = [threading.Thread(target=count_one, args=[number]) for number in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    with held_state(tmp_path / "state", wait=0) as state:
        assert state.file("count").read_text() == "6"
        with pytest.raises(CommandError, match="Another run is still using"), held_state(tmp_path / "state", wait=0):
            pass
