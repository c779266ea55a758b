"""The policy that changes nothing, the interval of a saving, and the headline of a replay."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_1samp

from forecasting import SeasonalNaive, read_traffic
from placement import Costs, PastPeak, PlacementError, Replay, Static, Stop, load_infrastructure, read_running, replay
from placement.simulation.comparison import paired_interval
from placement.simulation.records import PolicyRun, Step

QUIET_STEP = Step(**{field.name: 0 for field in fields(Step)})


def replayed(days=7, **policies):
    """Make up a replay at 1,000 Mbit/s, from each policy's hourly spending and lost Mbit/s."""
    hours = 24 * days
    runs = {}
    for name, (spent, lost) in policies.items():
        steps = [
            replace(QUIET_STEP, running_cost=cost, overload=loss, violations=int(loss > 0))
            for cost, loss in zip(np.resize(spent, hours), np.resize(lost, hours), strict=True)
        ]
        runs[name] = {0: PolicyRun(tuple(steps), Costs(), 0.0)}
    times = pd.date_range("2026-03-02", periods=hours, freq="h")
    return Replay(runs, times, np.full(hours, 1000.0), tuple(name for name in policies if name != "oracle"))


def test_with_one_seed_the_interval_is_that_of_a_paired_t_test_on_days():
    differences = np.random.default_rng(0).normal(1, 3, (1, 7 * 24))
    by_day = ttest_1samp(differences.reshape(7, 24).sum(axis=1), 0).confidence_interval()
    assert paired_interval(differences, 24) == pytest.approx((7 * by_day.low, 7 * by_day.high))
    assert paired_interval(np.repeat(differences, 5, axis=0), 24) == pytest.approx(paired_interval(differences, 24))
    assert paired_interval(differences[:, :95], 24) is None


@pytest.mark.parametrize(("by_day", "by_seed"), [(1, 0), (0, 1), (1, 0.3)])
def test_the_interval_covers_the_truth_when_days_and_seeds_differ(by_day, by_seed):
    random = np.random.default_rng(1)
    covered = 0
    for _ in range(400):
        days = np.repeat(random.normal(0, by_day, 10), 24)[:230]
        low, high = paired_interval(days + random.normal(0, by_seed, (3, 1)) + random.normal(0, 1, (3, 230)), 24)
        covered += low <= 0 <= high
    assert 0.91 <= covered / 400 <= 0.99


def test_the_headline_compares_with_changing_nothing_and_the_best_rival_that_can_be_run():
    result = replayed(static=(10, 0), best=(5, 0), second=(8, 0), third=(9, 0), oracle=(1, 0))
    assert [(saving.rival, saving.amount) for saving in result.savings] == [("static", 840), ("second", 504)]
    assert "840 less than changing nothing (static), or 50% (95% interval: 840 less to 840 less)." in result.summary
    assert "luck" not in result.summary


def test_a_rival_that_drops_the_traffic_gives_no_percentage():
    summary = replayed(static=(0, 1000), best=(1, 0)).summary
    assert "which loses 100% of the traffic, it spends 168 more" in summary
    assert summary.count("%") == 2  # The other is the interval's.


def test_the_worst_news_comes_first():
    assert replayed(static=(50, 0), best=(1, [20, 0])).summary.startswith(
        "Under best, 1.00% of the traffic is lost, in 84 hours of overload."
    )
    assert replayed(static=(1, 0), best=(2, 0)).summary.startswith("No policy costs less than changing nothing.")


def test_broken_rules_are_told_before_the_money():
    result = replayed(static=(1, 0), best=(2, 0))
    for name, hours in (("static", 1.0), ("best", 0.25)):
        run = result.runs[name][0]
        result.runs[name][0] = replace(run, steps=tuple(replace(step, rule_hours=hours) for step in run.steps))
    assert result.summary.startswith(
        "Under best, a rule is broken for 42 hours. "
        "No policy costs less than changing nothing, though that breaks a rule for 168 hours."
    )


def test_one_bad_hour_or_a_short_replay_proves_nothing():
    assert "so that may be luck" in replayed(static=([500] + [1] * 167, 0), best=(1, 0)).summary
    short = replayed(days=3, static=(2, 0), best=(1, 0)).summary
    assert "too short to tell a difference from luck: give holdout=96" in short
    assert "interval" not in short


@pytest.fixture
def evenings(tmp_path):
    """Replay two demands whose evenings do not fit on one server together."""
    files = {
        "links.csv": "source,target,capacity\nA,B,1000\n",
        "servers.csv": "server,node,cpu\na,A,100\nb,A,100\n",
        "services.yaml": "functions: [{id: fw, load: {cpu: 1}}]\nservices: [{id: web, chain: [fw]}]\n",
        "running.csv": "service,function,server\nweb,fw,a\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    times = pd.date_range("2026-03-02", periods=5 * 24, freq="h")
    rates = np.where((times.hour >= 18) & (times.hour < 22), 60.0, 10.0)
    table = pd.concat(pd.DataFrame({"unique_id": name, "ds": times, "y": rates}) for name in ("A>B", "B>A"))
    table.to_csv(tmp_path / "traffic.csv", index=False)
    traffic = read_traffic(tmp_path / "traffic.csv")
    infrastructure = load_infrastructure(
        tmp_path / "links.csv", traffic=traffic, services=tmp_path / "services.yaml", servers=tmp_path / "servers.csv"
    )

    def run(policies, *, running=False):
        current = read_running(tmp_path / "running.csv", infrastructure.problem()) if running else None
        options = {"model": SeasonalNaive(), "holdout": 48, "stop": Stop(iterations=50)}
        return replay(infrastructure, traffic, policies, current=current, **options)

    return run


def test_static_keeps_the_current_plan_through_every_overload(evenings):
    figures = evenings({"observed": PastPeak(hours=0)}, running=True).to_frame()
    assert figures.loc["static", "overload"] == pytest.approx(8 * 20)
    assert figures.loc["static", "lost_share"] == pytest.approx(160 / (2 * 2 * (4 * 60 + 20 * 10)))
    assert figures.loc["static", ["steps", "spent"]].tolist() == [0, 0]
    assert figures.loc["observed", "overload"] < 160


def test_without_a_current_plan_static_is_ready_for_the_usual_peak(evenings):
    result = evenings({"static": Static()})
    assert result.to_frame().loc["static", ["overload", "migrations"]].tolist() == [0, 0]
    assert (result.winner, result.savings) == ("static", ())
    with pytest.raises(PlacementError, match='"static" is kept'):
        evenings({"static": PastPeak()})
