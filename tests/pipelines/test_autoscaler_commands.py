"""The autoscaler in the commands: as a rival in `replay`, in an export, and in the daily score of the last plan."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from forecasting import Traffic
from pipelines import CommandError, load_settings
from tests.programs import program

SITE = """
data: {path: traffic.csv}
network: {path: links.csv, servers: servers.csv}
services: {path: services.yaml}
costs: {overload: 0.5, currency: EUR}
model: seasonal_naive
iterations: 10
train: {horizon: 24, holdout: 0}
"""
SERVICES = """
functions: [{id: upf, pool: {size: 100, uses: {cpu: 1}, balance: node, deploy_cost: 0.25}, start_minutes: 60}]
services: [{id: mobile, chain: [upf], max_delay: 1}]
"""
DAY = 50.0 + 100 * np.array([1] * 8 + [5] * 8 + [9] * 8)  # It needs 2, 6 and 10 instances.


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    (tmp_path / "links.csv").write_text("source,target,delay\nBern,Chur,10\n")
    (tmp_path / "servers.csv").write_text("server,node,cpu,price_cpu\nbern-1,Bern,30,1\nchur-1,Chur,30,1\n")
    (tmp_path / "services.yaml").write_text(SERVICES)
    write_traffic(tmp_path / "site.yaml", 8)
    return tmp_path / "site.yaml"


def write_traffic(site, days, burst=0.0):
    rates = np.tile(DAY, days)
    rates[-4] += burst
    traffic = Traffic(("Bern>Bern",), pd.Timestamp("2026-03-02"), pd.Timedelta("1h"), rates[None])
    traffic.to_frame().to_csv(site.with_name("traffic.csv"), index=False)


def test_a_replay_of_pools_has_the_rival_and_the_curves_and_hands_on_what_it_tuned(command, metrics, site):
    keys = ("holdout=24", "period=24", "seeds=1", "jobs=1", "autoscaler.on_top=true", "output_dir=out")
    printed = command("replay", f"site={site}", "policies=[lookahead,autoscaler]", *keys)
    assert metrics("out")["lookahead/total_cost"] < metrics("out")["autoscaler/total_cost"]
    assert "autoscaler.on_top=true autoscaler.target=" in " ".join(printed.split())
    assert pd.read_csv("out/curves.csv").query("policy == 'lookahead'")["notches"].tolist() == [-1, 0, 1]
    assert load_settings("replay").pool_policies == ("autoscaler",)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("replay", ["autoscaler.target=0.7"], "no autoscaler runs on top"),
        ("replay", ["autoscaler.on_top=true", "autoscaler.target=70"], "target is 70"),
        ("place", ["autoscaler.on_top=true", "policy=recent_peak"], "only lookahead's schedule"),
        ("place", ["export=kubernetes", "export.autoscaler=hpa", "autoscaler.window_minutes=90"], "an hour at most"),
    ],
)
def test_settings_that_no_autoscaler_would_get_are_refused(name, keys, message):
    with pytest.raises((CommandError, ValueError), match=message):
        load_settings(name, *keys)


def test_the_export_writes_the_autoscaler_that_the_schedule_counts_on(command, site):
    keys = ("export=kubernetes", "export.autoscaler=keda", "autoscaler.target=0.65", "autoscaler.window_minutes=30")
    printed = command("daily", f"site={site}", *keys, "output_dir=out")
    assert "floor of an autoscaler with a target of 65%" in " ".join(printed.split())
    documents = [
        one for path in Path("out/place/kubernetes").rglob("*.yaml") for one in yaml.safe_load_all(path.read_text())
    ]
    (spec,) = (one["spec"] for one in documents if one.get("kind") == "ScaledObject")
    assert spec["triggers"][0]["metadata"] == {"value": "65"}
    assert spec["advanced"]["horizontalPodAutoscalerConfig"]["behavior"]["scaleDown"] == {
        "stabilizationWindowSeconds": 1800
    }


def test_daily_scores_each_plan_once_and_keeps_the_trend(command, metrics, site):
    def day(name):
        command("daily", f"site={site}", f"output_dir={name}")
        return metrics(name)

    assert day("first")["last_plan/cost"] is None
    kept = site.with_name("site.state") / "last" / "scores.json"
    kept.unlink()  # The state of an earlier version has none.

    write_traffic(site, 9, burst=1000)
    second = day("second")
    counts = pd.read_csv("first/place/schedule.csv")["instances"].to_numpy()
    lost = 1950 - 100 * counts[-4]
    cost = counts.sum() + 0.25 * np.maximum(np.diff(counts), 0).sum() + 0.5 * lost
    assert second["last_plan/cost"] == pytest.approx(cost)
    assert second["last_plan/static_cost"] == pytest.approx(24 * 10 + 0.5 * 950)
    assert second["last_plan/overloaded_hours"] == 1
    assert second["last_plan/highest_load"] == pytest.approx(19.5 / counts[-4])

    assert day("again")["last_plan/cost"] is None
    assert len(json.loads(kept.read_text())["scores"]) == 1
    assert "| 715 EUR |" in Path("again/summary.md").read_text()
    gauges = Path("again/metrics.prom").read_text()
    assert 'vnfcast_scored_cost{policy="static",span="week_1"} 715.0\n' in gauges

    kept.write_text('{"format": 2}')
    assert "delete that file" in " ".join(command("daily", f"site={site}", status=2).split())
    done = subprocess.run([program("promtool"), "check", "metrics"], input=gauges.encode(), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
