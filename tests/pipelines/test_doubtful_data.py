"""Doubt about the data shrinks and removes nothing, until the change has lasted or the user confirms it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forecasting import Traffic
from pipelines import load_settings, run_daily, run_place, run_train
from pipelines.inputs.forecast import StoredForecast
from placement import (
    Search,
    SeriesMapping,
    Stop,
    load_infrastructure,
    read_plan,
    read_running,
    recommend_for_problem,
    with_present_names,
    write_routes,
    write_running,
)

SITE = """
data: {path: traffic.csv}
network: {path: links.csv, servers: servers.csv}
services: {path: services.yaml}
export: {checkout_dir: deploy}
train: {model: seasonal_naive, horizon: 24, holdout: 0, outlook: {months: 0}}
place: {iterations: 50}
daily: {exit_status: true}
"""
SERVICES = """
functions:
  - {id: fw, load: {cpu: 0.01}, overhead: {cpu: 1}}
  - {id: upf, pool: {size: 100, uses: {cpu: 1}, balance: node}}
services:
  - {id: mobile, chain: [upf], sources: [Chur]}
  - {id: web, chain: [fw]}
prices: {server: {cpu: 1}}
"""
NAMES = ("Bern>Chur", "Chur>Bern", "Chur>Chur")


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.yaml").write_text(SITE)
    (tmp_path / "links.csv").write_text("source,target,capacity\nBern,Chur,100000\n")
    (tmp_path / "servers.csv").write_text("server,node,cpu\nbern-1,Bern,30\nchur-1,Chur,30\n")
    (tmp_path / "services.yaml").write_text(SERVICES)
    return tmp_path


def daily(*keys, days=8, zeros=0, without=()):
    """Run on days that are all alike but for the last hours. Return the figures, the plan and the pods' requests."""
    rates = np.tile(213 + 10 * np.cos(np.arange(24) * np.pi / 12), (len(NAMES), days))
    rates[:, rates.shape[1] - zeros :] = 0
    traffic = Traffic(NAMES, pd.Timestamp("2026-03-02"), pd.Timedelta("1h"), rates)
    traffic.select([name for name in NAMES if name not in without]).to_frame().to_csv("traffic.csv", index=False)
    results = run_daily(load_settings("daily", "output_dir=out", *keys, site="site.yaml"))
    manifests = {path: path.read_text() for path in Path().glob("deploy/*/*.yaml")}
    return results.metrics, read_plan("out/place/plan.json"), manifests


def test_zeros_shrink_nothing_until_they_have_lasted(site, capsys):
    _, before, manifests = daily()
    capsys.readouterr()
    figures, plan, held = daily(days=9, zeros=12)
    assert (figures["outcome"], figures["exit_status"], figures["doubtful_series"]) == ("doubtful data", 5, 3)
    assert (plan.instances, plan.pool_sizes, held) == (before.instances, before.pool_sizes, manifests)
    assert "vnfcast_data_doubtful 1.0" in (site / "out/metrics.prom").read_text()
    said = " ".join(capsys.readouterr().out.split())
    assert said.index("far below the usual in 3 series") < said.index("total traffic peaks")
    assert "far below the last forecast" in said

    figures, plan, _ = daily(days=12, zeros=84)
    assert figures["doubtful_series"] == 0 and len(plan.pooled) <= 1 < len(before.pooled)


def test_a_service_whose_series_vanish_runs_on_until_the_user_ends_it(site):
    _, before, manifests = daily()
    figures, plan, held = daily(days=9, without=NAMES[:2])
    assert (figures["outcome"], figures["doubtful_series"]) == ("doubtful data", 2)
    assert (plan.instances, plan.pool_sizes, held) == (before.instances, before.pool_sizes, manifests)

    # Without the state, nothing says how much traffic there was.
    merged = (site / "deploy/plan.json").read_text()
    figures, plan, _ = daily("state_dir=lost", without=NAMES[:2])
    assert figures["outcome"] == "doubtful data"
    assert (plan.routes, plan.pool_sizes) == (before.routes, before.pool_sizes)
    assert (site / "deploy/plan.json").read_text() == merged and not (site / "out/place/schedule.csv").exists()

    figures, plan, _ = daily('checks.ended=["Bern>*"]', days=9, without=NAMES[:1])
    assert figures["outcome"] == "changes proposed" and not plan.instances and plan.pool_sizes == before.pool_sizes


def test_place_keeps_a_service_whose_series_are_missing_until_that_has_lasted(site, capsys):
    def place(days, names, *keys):
        traffic = Traffic(
            names, pd.Timestamp("2026-03-02"), pd.Timedelta("1h"), np.full((len(names), 24 * days), 213.0)
        )
        traffic.to_frame().to_csv("traffic.csv", index=False)
        run_train(load_settings("train", "output_dir=trained", "checks.believe_after_hours=48", site="site.yaml"))
        keys = "forecast=trained", f"output_dir=day{days}", "export.checkout_dir=null", *keys
        outcome = run_place(load_settings("place", *keys, site="site.yaml")).metrics["outcome"]
        return outcome, read_plan(f"day{days}/plan.json")

    _, before = place(3, NAMES)
    for days in (4, 5):
        capsys.readouterr()
        outcome, plan = place(days, NAMES[1:], f"previous=day{days - 1}")
        assert (outcome, plan.routes, plan.instances) == ("doubtful data", before.routes, before.instances)
        assert "doubtful (Bern>Chur)" in " ".join(capsys.readouterr().out.split())

    outcome, plan = place(6, NAMES[1:], "previous=day5")
    assert outcome == "changes proposed" and before.instances and not plan.instances


def test_a_route_stays_when_prometheus_names_its_series_in_another_order(site):
    def demands_as(name):
        mapping = SeriesMapping(ends={name: ("Bern", "Chur"), "other": ("Chur", "Bern")})
        rates = {name: 10.0, "other": 10.0}
        return load_infrastructure(
            "links.csv", servers="servers.csv", services="services.yaml", traffic=rates, mapping=mapping
        ).problem()

    before, after = demands_as("Bern/web"), demands_as("web/Bern")
    plan = recommend_for_problem(before, solver=Search(1), stop=Stop(iterations=5)).plan
    assert with_present_names(after, plan).route["web/Bern"].way == plan.route["Bern/web"].way

    write_running(before, plan, "running.csv")
    write_routes(before, plan, "routes.csv")
    table = read_running("running.csv", after)
    assert {route.demand for route in table.routes.routes} == {"web/Bern", "other"} and not table.gone_demands


def test_a_forecast_that_the_first_release_made_from_prometheus_begins_a_step_earlier(tmp_path):
    table = pd.DataFrame({"unique_id": "a>b", "ds": ["2026-01-05 18:00", "2026-01-05 19:00"], "mean": 1, "upper": 2})

    def start(**facts):
        return StoredForecast(tmp_path / "forecast.csv", table, None, table, facts, ()).scenarios().start.hour

    assert start(files=["prometheus.json.gz"]) == 17
    assert start(files=["prometheus.json.gz"], times_are_starts=True) == start(files=[]) == 18
