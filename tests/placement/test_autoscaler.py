"""Kubernetes' autoscaler: its rule, as a rival, on top of a policy, and in the score of an earlier plan."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import yaml

from forecasting import Forecaster, SeasonalNaive, Traffic
from placement import (
    Autoscaler,
    Costs,
    Lookahead,
    PastPeak,
    PlacementError,
    PlanScore,
    Reactive,
    Stop,
    TrackRecord,
    load_infrastructure,
    recommend,
    replay,
    score_last_plan,
)

HOUR = pd.Timedelta("1h")
COSTS = Costs(overload=0.5, replica_hour=0, planned_move=0, forced_move=0)
POOL = {"size": 100, "uses": {"cpu": 1}, "balance": "node", "deploy_cost": 0.25}
QUICK = {"costs": COSTS, "stop": Stop(iterations=10)}


def traffic_of(*rows, step=HOUR):
    """Each row is one site's traffic, in instances."""
    return Traffic(("a>a", "b>b")[: len(rows)], pd.Timestamp("2026-03-02"), step, 100.0 * np.array(rows))


def days(count, seed=0):
    return (6 + 4 * np.sin(np.arange(24 * count) * np.pi / 12)) * np.random.default_rng(seed).uniform(
        0.9, 1.1, 24 * count
    )


@pytest.fixture
def sites(tmp_path):
    def build(traffic, cpu=20, **function):
        (tmp_path / "links.csv").write_text("source,target,delay\na,b,10\n")
        servers = "".join(f"{site}-{number},{site},{cpu},1\n" for site in "ab" for number in (1, 2))
        (tmp_path / "servers.csv").write_text(f"server,node,cpu,price_cpu\n{servers}")
        functions = [{"id": "upf", **(function if "load" in function else {"pool": POOL, **function})}]
        services = [{"id": "mobile", "chain": ["upf"], "max_delay": 1}]
        (tmp_path / "services.yaml").write_text(yaml.safe_dump({"functions": functions, "services": services}))
        files = {"servers": tmp_path / "servers.csv", "services": tmp_path / "services.yaml"}
        return load_infrastructure(tmp_path / "links.csv", traffic=traffic, **files)

    return build


def replayed(infrastructure, traffic, policies, holdout, **options):
    options = {"period": holdout, **QUICK, **options}
    return replay(infrastructure, traffic, policies, model=SeasonalNaive(), holdout=holdout, **options)


def counts_of(result, policy):
    return result.counts.query("policy == @policy").groupby("ds")["instances"].sum().tolist()


@pytest.mark.parametrize(
    ("load", "ready", "ordered", "seconds", "count"),
    [
        (45, 50, 50, 3600, 60),  # Kubernetes' own example: 90% of use for a target of 75%
        (41, 50, 50, 3600, 50),
        (34, 50, 50, 3600, 50),
        (33, 50, 50, 3600, 44),
        (45, 40, 58, 3600, 58),  # What is starting will do.
        (33, 45, 58, 3600, 58),  # and is no reason to shrink
        (75, 2, 2, 15, 6),
        (75, 10, 10, 15, 20),
        (75, 2, 2, 45, 24),
    ],
)
def test_the_rule_is_the_documented_one(load, ready, ordered, seconds, count):
    rule = Autoscaler(0.75, 0).rule(timedelta(seconds=seconds))
    assert rule.next_counts(np.array(load), np.array(ready), np.array(ordered)) == count


@pytest.mark.parametrize(("start_minutes", "late"), [(0, 0), (5, 0), (7, 1), (12, 2)])
def test_at_five_minutes_instances_come_after_their_start_time_and_go_after_the_window(sites, start_minutes, late):
    traffic = traffic_of([2] * 602 + [5] * 5 + [2] * 5, step=pd.Timedelta("5min"))
    policies = {"autoscaler": Reactive(target=1, window_minutes=12), "lookahead": Lookahead()}
    infrastructure = sites(traffic, start_minutes=start_minutes)
    result = replayed(infrastructure, traffic, policies, 12, period=6, autoscaler=Autoscaler(1, 12))

    expected = [2] * (3 + late) + [5] * (7 - late) + [2] * 2
    assert counts_of(result, "autoscaler") == expected
    short = 3 * (1 + late)
    bill = (sum(expected) + 50 * short) / 12 + 3 * 0.25
    assert result.to_frame().loc["autoscaler", "total_cost"] == pytest.approx(bill)
    assert result.to_frame().loc["lookahead", "overload"] == pytest.approx(100 * short / 12)


@pytest.mark.parametrize(("limits", "most"), [({"cpu": 3}, 12), ({"max_instances": 9}, 9)])
def test_it_stays_within_servers_and_licences(sites, limits, most):
    traffic = traffic_of(*[[2] * 50 + [4] * 4] * 2)
    result = replayed(sites(traffic, **limits), traffic, {"autoscaler": Reactive(target=0.25, window_minutes=0)}, 6)
    assert max(counts_of(result, "autoscaler")) == most


def test_it_is_tuned_on_the_traffic_before_the_holdout_only(sites):
    def tuned(values):
        traffic = traffic_of(values)
        return replayed(sites(traffic), traffic, {"autoscaler": Reactive()}, 6).runs["autoscaler"][0].autoscaler

    calm = np.full(102, 5.0)
    bursts = np.resize([2.0, 2, 2, 8], 102)
    assert tuned(calm) == tuned(np.r_[calm[:-6], bursts[-6:]]) == Autoscaler(1.0, 5)
    assert tuned(bursts).window_minutes >= 240


def test_on_top_of_a_policy_it_never_goes_below_that_policys_counts(sites):
    traffic = traffic_of([6] * 48 + [2, 2, 9, 9, 2, 2])
    result = replayed(sites(traffic), traffic, {"peak": PastPeak()}, 6, autoscaler=Autoscaler(1, 0))
    assert counts_of(result, "peak") == [6, 6, 6, 9, 9, 6]
    assert counts_of(result, "static") == [6] * 6


def test_lookahead_leaves_lasting_bursts_to_an_autoscaler_and_counts_on_it_for_the_risks(sites):
    traffic = traffic_of(np.repeat(np.random.default_rng(1).uniform(3, 4, 16).cumsum() % 9 + 3, 24)[:-12])
    scenarios = Forecaster.fit(traffic, SeasonalNaive(), horizon=24).scenarios(traffic)
    alone, floor, unhelped = (
        recommend(sites(traffic), scenarios, autoscaler=autoscaler, **QUICK)
        for autoscaler in (None, Autoscaler(0.7, 5), Autoscaler(1.0, 5))
    )
    assert floor.schedule.ready.sum() < alone.schedule.ready.sum()
    assert floor.evidence.plan.cost.running > unhelped.evidence.plan.cost.running
    assert any("floor of an autoscaler with a target of 70%" in notice for notice in floor.notices)


def test_each_policy_has_a_curve_over_its_own_knob(sites):
    traffic = traffic_of(days(8))
    policies = {"autoscaler": Reactive(target=0.8), "lookahead": Lookahead(), "recent": PastPeak(hours=3)}
    curves = replayed(sites(traffic), traffic, policies, 12, cautions=(-1, 1)).curves.groupby("policy")
    settings = curves["settings"].agg(lambda texts: [text.partition(" ")[0] for text in texts]).to_dict()
    assert settings == {
        "autoscaler": ["target=0.941", "target=0.8", "target=0.68"],
        "lookahead": ["caution=0.3333", "caution=1", "caution=3"],
        "recent": ["fill=1", "fill=0.85"],
        "static": [""],
    }
    assert curves["spent"].is_monotonic_increasing.all()
    assert curves["lost_share"].is_monotonic_decreasing.all()


def test_what_an_autoscaler_cannot_do_is_refused_by_name(sites):
    traffic = traffic_of(days(3))
    unpooled = sites(traffic, load={"cpu": 0.001})
    with pytest.raises(PlacementError, match=r"no function has one.*drop the policy hpa"):
        replayed(unpooled, traffic, {"hpa": Reactive()}, 6)
    with pytest.raises(PlacementError, match=r"drop autoscaler\.on_top"):
        replayed(unpooled, traffic, {"peak": PastPeak()}, 6, autoscaler=Autoscaler())
    scenarios = Forecaster.fit(traffic, SeasonalNaive(), horizon=6).scenarios(traffic)
    with pytest.raises(PlacementError, match="autoscaler policy only reacts"):
        recommend(sites(traffic), scenarios, policy=Reactive())
    with pytest.raises(PlacementError, match="target is 80"):
        Reactive(target=80)


def test_a_plan_is_scored_as_a_replay_would_and_as_its_counts_say(sites):
    values = days(8)
    values[-5] += 6
    traffic = traffic_of(values)
    known = traffic.until(len(traffic) - 24)
    infrastructure = sites(known)
    forecast = Forecaster.fit(known, SeasonalNaive(), horizon=24).scenarios(known)
    advice = recommend(infrastructure, forecast, **QUICK)
    review = score_last_plan(infrastructure, traffic, forecast, advice.plan, schedule=advice.schedule, costs=COSTS)

    counts = advice.schedule.ready.sum(axis=0)
    short = np.maximum(values[-24:] - counts, 0)
    score = review.score
    assert score.cost == pytest.approx(counts.sum() + 50 * short.sum() + 0.25 * np.maximum(np.diff(counts), 0).sum())
    assert score.overloaded_hours == review.loads["overloaded"].sum() == np.count_nonzero(short) > 0
    assert review.loads["load"].tolist() == pytest.approx(values[-24:] / counts)
    rivals = replayed(infrastructure, traffic, {"autoscaler": Reactive()}, 24).to_frame()["total_cost"]
    assert (score.static_cost, score.autoscaler_cost) == pytest.approx((rivals["static"], rivals["autoscaler"]))

    with pytest.raises(PlacementError, match="no value for any of its steps"):
        score_last_plan(infrastructure, known, forecast, advice.plan)
    both = traffic_of(values, values)
    with pytest.raises(PlacementError, match="demands or the infrastructure have changed"):
        score_last_plan(sites(both), both, forecast, advice.plan)


def test_the_track_record_counts_no_hour_twice_and_adds_up_weeks(tmp_path):
    first = PlanScore(datetime(2026, 3, 2, tzinfo=UTC), 24, 10, 30, 20, 1, 5, 500, 1.1)
    record = TrackRecord()
    for day in [*range(10), 9, 8, 9]:
        record = record.with_score(replace(first, start=first.start + timedelta(days=day)))
    record.save(tmp_path / "scores.json")
    assert TrackRecord.load(tmp_path / "scores.json") == record
    assert [(week.start.day, week.cost, week.lost_share) for week in record.by_week()] == [(2, 30, 0.01), (5, 70, 0.01)]

    unpooled = record.with_score(replace(first, start=record.scores[-1].end, autoscaler_cost=None))
    assert [week.autoscaler_cost for week in unpooled.by_week()] == [80, None]
    for unlike in ({"currency": "EUR"}, {"start": datetime(2026, 3, 13)}, {"start": first.start + timedelta(days=200)}):
        assert len(record.with_score(replace(first, **{"start": record.scores[-1].end, **unlike})).scores) == 1
