"""Schedules, windows, maintenance, sleep, autoscalers, events and doubt, each with the others."""

import os
from dataclasses import replace
from datetime import timedelta
from random import Random

import numpy as np
import pandas as pd
import pytest

from forecasting import Calendar, Event, Forecaster, SeasonalNaive, Traffic
from placement import (
    Autoscaler,
    Catalogue,
    ChangeCalendar,
    ChangeWindow,
    Demand,
    Function,
    Infrastructure,
    Link,
    Lookahead,
    Maintenance,
    Network,
    Node,
    PastPeak,
    Pool,
    Reactive,
    Rules,
    Server,
    plan_schedule,
    recommend,
    replay,
)
from placement.simulation.fleet import Fleet
from placement.workload.catalogue import Offering
from tests.placement.test_operations import (
    EVENING,
    HOUR,
    NIGHT,
    NOW,
    OWN,
    POOL,
    STOP,
    advise,
    hosts,
    running_on,
    site,
    traffic_of,
    with_calendar,
)
from tests.placement.test_schedule import COSTS, QUICK, foreseen, planner_for, running, sites

SEEDS = range(int(os.environ.get("VNFCAST_EXAMPLES", "60")) // 12)


def with_servers(infrastructure, **fields):
    servers = tuple(replace(server, **fields) for server in infrastructure.network.servers)
    return replace(infrastructure, network=replace(infrastructure.network, servers=servers))


def collapsed(traffic, hours):
    values = traffic.values.copy()
    values[:, -hours:] = 0
    return replace(traffic, values=values)


@pytest.mark.parametrize("days", [3, 8])
def test_a_perfect_forecast_gives_the_counts_of_hindsight(days):
    day = 105 + 80 * np.cos(np.arange(24) * np.pi / 12)
    traffic = Traffic(("A",), NOW, HOUR, np.tile(day, days)[None])
    scenarios = Forecaster.fit(traffic, SeasonalNaive(), horizon=24).scenarios(traffic)
    advice = recommend(sites(), scenarios, costs=COSTS, stop=QUICK)
    assert advice.schedule.ready.sum(axis=0).tolist() == np.ceil(day / 10).tolist()


def test_the_first_day_of_a_young_series_is_no_past_error():
    values = np.tile(105 + 80 * np.cos(np.arange(24) * np.pi / 12), (2, 21))
    values[1, : 15 * 24] = np.nan
    traffic = Traffic(("old", "young"), NOW, HOUR, values)
    assert np.abs(Forecaster.fit(traffic, SeasonalNaive(), horizon=6).scenarios(traffic).errors).max() < 10


@pytest.mark.parametrize("function", [OWN, POOL])
def test_risks_are_those_of_the_current_routes_until_the_window(tmp_path, function):
    plain = site(tmp_path, function, nodes="AB")
    advice = advise(with_calendar(plain, "22:00-23:00", drained="s0"), current=running_on("s0", plain))
    loads = {risk.name: [round(load.median, 6) for load in risk.loads] for risk in advice.risks}
    assert (loads["s0"][:10], loads["s0"][11:]) == ([0.4] * 10, [0] * 13)
    assert loads["s1"] == [0] * 10 + [0.4] * 14


def test_the_expected_cost_is_that_of_the_current_routes_until_the_window(tmp_path):
    plain = site(tmp_path, OWN, nodes="AB")
    current = running_on("s0", plain)
    dear, cheap = plain.network.servers
    network = replace(plain.network, servers=(replace(dear, fixed_cost=50), replace(cheap, fixed_cost=1)))
    advice = advise(with_calendar(replace(plain, network=network), "22:00-23:00"), current=current)
    assert advice.evidence.plan.cost.prices == pytest.approx(10 * 50 + (advice.evidence.hours - 10) * 1)


def test_pools_that_scale_only_in_a_window_have_their_counts_tabulated(tmp_path):
    plain = site(tmp_path, POOL)
    infrastructure = with_calendar(plain, "15:00-17:00", scaling_needs_window=True)
    advice = advise(infrastructure, EVENING, advise(plain).plan)
    assert advice.schedule_frame()["instances"].tolist() == [2] * 3 + [len(advice.plan.pooled)] * 21


def test_an_autoscaler_leaves_its_window_only_for_an_overload(tmp_path):
    plain = site(tmp_path, POOL)
    infrastructure = with_calendar(plain, "05:00-06:00", scaling_needs_window=True)
    options = {"model": SeasonalNaive(), "holdout": 24, "stop": STOP, "current": advise(plain).plan}
    rival = Reactive(target=0.8, window_minutes=0)
    timeline = replay(infrastructure, traffic_of(EVENING), {"rival": rival}, **options).timeline
    own = timeline[timeline["policy"] == "rival"]

    assert own["ds"][own["steps"] > 0].dt.hour.tolist() == [19, 5]
    assert own["ds"][own["outside_windows"] > 0].dt.hour.tolist() == [19]


def test_doubt_holds_no_instance_on_a_server_in_maintenance(tmp_path):
    plain = site(tmp_path, OWN)
    traffic = collapsed(traffic_of(300.0), 6)
    scenarios = Forecaster.fit(traffic, SeasonalNaive(), horizon=24).scenarios(traffic)
    infrastructure = with_calendar(plain, "22:00-23:00", drained="s0")
    advice = recommend(infrastructure, scenarios, current=running_on("s0", plain), stop=STOP)

    assert advice.outcome == "doubtful data"
    assert "s0" not in hosts(advice.plan) and not advice.unmet_rules
    assert "s0 is drained" in advice.moves[0].reason


def test_a_replayed_schedule_follows_the_usual_day_through_a_collapse(tmp_path):
    plain = site(tmp_path, POOL)
    options = {"model": SeasonalNaive(), "holdout": 6, "stop": STOP, "current": advise(plain, EVENING).plan}

    def counts_for(traffic):
        counts = replay(plain, traffic, {"ours": Lookahead()}, **options).counts
        return counts["instances"][counts["policy"] == "ours"].tolist()

    assert counts_for(collapsed(traffic_of(EVENING), 10)) == counts_for(traffic_of(EVENING)) == [2] * 6


@pytest.mark.parametrize(("rise", "days_ahead", "expected"), [(500, 3, 800), (500, -6, 800), (100, 3, 900)])
def test_a_customer_who_comes_early_counts_once(rise, days_ahead, expected):
    traffic = traffic_of(300.0, 35)
    traffic.values[:, -24 * (2 - min(days_ahead, 0)) :] += rise
    due = traffic.time_of(len(traffic) + 24 * days_ahead)
    calendar = Calendar(events=(Event("customer", str(due), None, rate=500),))
    forecaster = Forecaster.fit(traffic, SeasonalNaive(), horizon=96, calendar=calendar)

    assert forecaster.forecast(traffic).mean[0, -1, -1] == pytest.approx(expected)
    assert any("come early" in notice for notice in forecaster.calendar_notices(traffic)) == (rise == 500)


@pytest.mark.parametrize(("fixed_cost", "count"), [(0.5, 3), (20, 2)])
def test_a_spare_must_pay_for_the_server_that_only_it_needs(fixed_cost, count):
    infrastructure = with_servers(sites(cpu=2), fixed_cost=fixed_cost)
    certain = foreseen(A=[15.0] * 4)
    bursts = replace(certain, errors=np.array([0.0] * 9 + [15.0])[None, :, None].repeat(4, axis=2))
    schedule = plan_schedule(planner_for(infrastructure), running(infrastructure, A0=2), bursts)
    assert schedule.ready.sum(axis=0).tolist() == [count] * 4


@pytest.mark.parametrize(("wake_minutes", "steps"), [(4, 0), (30, 6)])
def test_a_repair_waits_for_a_server_to_wake(wake_minutes, steps):
    infrastructure = with_servers(sites(), idle_watts=100, full_watts=500, wake_minutes=wake_minutes)
    repaired = running(infrastructure, A0=1, A1=1)
    fleet = Fleet(infrastructure.problem(), timedelta(minutes=5), running(infrastructure, A0=1))
    fleet.hurry(repaired)
    ready = [fleet.running.pool_sizes.total()] + [fleet.advance(repaired).pool_sizes.total() for _ in range(8)]
    assert ready.index(2) == steps


def test_a_pool_that_carries_traffic_outlasts_orders_for_none():
    plan = running(sites(), A0=2)
    assert Fleet(sites().problem(), HOUR, plan).advance(plan, [{}]).pool_sizes == plan.pool_sizes


@pytest.mark.parametrize(("minutes", "watts"), [(150, ",,"), (0, "100,500,150")])
@pytest.mark.parametrize("windows", [(), ("11:00-18:00",)])
def test_the_old_pool_runs_until_the_new_one_is_ready(tmp_path, minutes, watts, windows):
    plain = site(tmp_path, POOL.replace("id: fw", f"id: fw, start_minutes: {minutes}"), watts=watts, nodes="AB")
    draining = with_calendar(replace(plain, rules=Rules(drain=("s0",))), *windows)
    advice = advise(draining, current=running_on("s0", plain))

    assert [set(advice.schedule.sizes_at(step)) for step in range(3)] == [{("fw", "s0")}] * 2 + [{("fw", "s1")}]
    assert {action.not_before.hour for action in advice.actions if action.action != "start"} == {14}
    assert "no instance ready" not in advice.summary
    assert "Keep the current routes until Mon 14:00, when the new pools are ready." in advice.summary


def test_a_replay_leaves_the_old_pool_as_soon_as_the_new_one_is_ready(tmp_path):
    plain = site(tmp_path, POOL.replace("id: fw", "id: fw, start_minutes: 150"), nodes="AB")
    traffic = Traffic(("A>B",), NOW, HOUR, np.full((1, 78), 300.0))
    options = {"model": SeasonalNaive(), "holdout": 6, "stop": STOP, "current": running_on("s0", plain)}
    counts = replay(replace(plain, rules=Rules(drain=("s0",))), traffic, {"ours": Lookahead()}, **options).counts
    assert counts.query("policy == 'ours' and node == 'A'").instances.tolist() == [2, 2, 0, 0, 0, 0]


def test_a_new_pool_that_cannot_be_ready_before_the_next_plan_is_named(tmp_path):
    plain = site(tmp_path, POOL, watts="100,500,150", nodes="AB")
    advice = advise(replace(plain, rules=Rules(drain=("s0",))), current=running_on("s0", plain), period=2)
    assert "would have no instance ready at 12:00" in advice.summary


def test_an_autoscaler_wakes_a_server_that_it_needs():
    infrastructure = with_servers(sites(cpu=2), idle_watts=100, full_watts=500, wake_minutes=150)
    traffic = Traffic(("A",), NOW, HOUR, np.r_[np.full(72, 15.0), np.full(6, 28.0)][None])
    options = {"model": SeasonalNaive(), "holdout": 6, "stop": QUICK, "current": running(infrastructure, A0=2)}
    counts = replay(infrastructure, traffic, {"rival": Reactive(target=0.8, window_minutes=0)}, **options).counts
    assert counts["instances"][counts["policy"] == "rival"].tolist() == [2, 2, 2, 4, 4, 4]


def random_infrastructure(random):
    """Two sites, with a chance of each feature."""
    power = random.choice([{}, {"idle_watts": 100, "full_watts": 400, "wake_minutes": random.choice([10, 90])}])
    fixed_cost = random.choice([0, 2])
    servers = tuple(
        Server(f"{at}{k}", at, price={"cpu": 1}, fixed_cost=fixed_cost, zone=f"z{k}", **power)
        for at in "AB"
        for k in range(3)
    )
    network = Network((Node("A"), Node("B")), (Link("A", "B", delay=1), Link("B", "A", delay=1)), servers)

    timing = {"start_minutes": random.choice([0, 20, 90]), "drain_minutes": random.choice([0, 45])}
    pool = Pool(10, {"cpu": 1}, deploy_cost=0.25, balance=random.choice(["node", "node", "server"]))
    functions = Function("upf", pool=pool, **timing), Function("fw", load={"cpu": 0.05}, overhead={"cpu": 1})
    chain = random.choice([("upf",), ("fw", "upf")])
    catalogue = Catalogue(functions, (Offering("net", chain, ("A", "B")),))

    windows = random.choice([(), ("22:00-23:00",), ("14:00-16:00", "01:00-02:00")])
    maintenance = random.choice([(), (Maintenance(random.choice(["A0", "B0"]), NIGHT, NIGHT + 2 * HOUR),)])
    is_bound = bool(windows) and random.random() < 0.25
    calendar = ChangeCalendar(tuple(map(ChangeWindow.parse, windows)), maintenance, scaling_needs_window=is_bound)
    rules = Rules(survive=random.choice([None, "server", "node", "zone"]), fill=random.choice([1.0, 0.8]))
    demands = {name: Demand(name, name, name, 10) for name in "AB"}
    infrastructure = Infrastructure(network, catalogue, demands, rules=rules, calendar=calendar)
    return with_servers(infrastructure, capacity={"cpu": random.choice([24, 8])})


@pytest.mark.parametrize("seed", SEEDS)
def test_any_mix_of_features_serves_all_and_reports_what_it_breaks(seed):
    random = Random(seed)
    infrastructure = random_infrastructure(random)
    hours = np.arange(24 * 6)
    daily = 25 + 15 * np.cos((hours - np.array([[7], [random.randrange(24)]])) * np.pi / 12)
    values = daily * np.random.default_rng(seed).uniform(0.95, 1.05, daily.shape)
    traffic = Traffic(("A", "B"), NOW - pd.Timedelta(days=5), HOUR, values)
    events = Calendar(events=random.choice([(), (Event("customer", str(NOW + 8 * HOUR), None, "A", rate=15),)]))
    if events.events:
        values[0, 5 * 24 + 8 :] += 15
    options = {"costs": COSTS, "stop": QUICK, "autoscaler": random.choice([None, Autoscaler(0.8, 60)])}

    history = traffic.until(5 * 24)
    scenarios = Forecaster.fit(history, SeasonalNaive(), horizon=24, calendar=events).scenarios(history)
    without_calendar = replace(infrastructure, calendar=ChangeCalendar())
    current = recommend(without_calendar, scenarios, policy=PastPeak(), stop=QUICK).plan
    advice = recommend(infrastructure, scenarios, current=current, **options)

    assert not advice.plan.rejected
    reported = {unmet.rule for unmet in advice.unmet_rules}
    if "overload is too likely" in advice.summary:
        reported.add("capacity")
    unreported = [found for found in advice.schedule_violations if found.violation.rule not in reported]
    assert bool(unreported) <= ("The schedule lacks" in advice.summary), unreported[0]

    policies = {"ours": Lookahead(), "rival": Reactive(target=0.7, window_minutes=60)}
    options |= {"model": SeasonalNaive(), "calendar": events, "current": current}
    totals = replay(infrastructure, traffic, policies, holdout=24, period=12, **options).to_frame()
    assert np.isfinite(totals["total_cost"]).all()
    assert totals.loc["ours", "overload"] < 0.02 * values[:, -24:].sum()
