"""Schedules: their checker, the cheapest counts, the orders of a replay, and the advice that carries them."""

from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise, product
from random import Random

import numpy as np
import pandas as pd
import pytest

from forecasting import Scenarios, SeasonalNaive, Traffic
from placement import (
    Catalogue,
    Costs,
    Demand,
    Function,
    Infrastructure,
    Link,
    Lookahead,
    Network,
    Node,
    PastPeak,
    PlacementError,
    Plan,
    Planner,
    PolicyState,
    Pool,
    Route,
    Rules,
    Schedule,
    Search,
    Server,
    Stop,
    Underway,
    check_schedule,
    plan_schedule,
    recommend,
    replay,
)
from placement.limiting.limits import ForbiddenSteps
from placement.model.actions import Verb
from placement.scheduling.counts import CountPrices, cheapest_counts, expected_use
from placement.simulation.fleet import Fleet
from placement.workload.catalogue import Offering

HOUR = timedelta(hours=1)
MIDNIGHT = datetime(2026, 3, 2)
COSTS = Costs(overload=5, replica_hour=0, planned_move=0, forced_move=0)
QUICK = Stop(iterations=30)
POOL = Pool(10, {"cpu": 1}, deploy_cost=0.25, balance="node")


def sites(names="A", servers=2, cpu=20, rules=None, pool=POOL, **function):
    """Sites that each keep their own traffic. An instance carries 10 Mbit/s, and costs 1 an hour."""
    network = Network(
        tuple(map(Node, names)),
        tuple(Link(*ends, delay=10) for pair in pairwise(names) for ends in (pair, pair[::-1])),
        tuple(Server(f"{at}{k}", at, {"cpu": cpu}, price={"cpu": 1}) for at in names for k in range(servers)),
    )
    catalogue = Catalogue((Function("upf", pool=pool, **function),), (Offering("net", ("upf",), tuple(names), 1),))
    demands = {name: Demand(name, name, name, 10) for name in names}
    return Infrastructure(network, catalogue, demands, rules=rules or Rules())


def running(infrastructure, **sizes):
    """The plan with so many instances on each server."""
    routes = [Route(name, "net", (name,), ((name,), (name,))) for name in infrastructure.demands]
    return Plan.serving(infrastructure.problem(), routes, {("upf", server): size for server, size in sizes.items()})


def foreseen(start=MIDNIGHT, **rates):
    """Scenarios in which each site's traffic is certain."""
    mean = np.array(list(rates.values()), float)
    steps = np.arange(mean.shape[1])
    times = pd.Timestamp(start), pd.Timedelta(HOUR)
    return Scenarios(tuple(rates), *times, mean, np.ones(len(steps)), steps, mean, mean, mean[:, :1], mean.max(axis=1))


def planner_for(infrastructure, steps=24):
    return Planner(infrastructure, Search(1, bound=False), QUICK, COSTS, 1.0, steps)


def findings(infrastructure, plan, ready, rates=None):
    problem = infrastructure.problem()
    counts = {("upf", server): row for server, row in ready.items()}
    schedule = Schedule.of(problem, MIDNIGHT, HOUR, counts, Underway.of(plan))
    return [(found.step, found.violation.rule) for found in check_schedule(problem, plan, schedule, rates)]


def test_only_instances_that_are_ready_carry_traffic():
    site = sites(start_minutes=60)
    assert findings(site, running(site, A0=1), {"A0": [1, 1, 3]}, {"A": [10, 25, 25]}) == [(1, "capacity")]
    assert findings(site, running(site, A0=1), {"A0": [1, 0, 1]}) == [(1, "capacity")]


@pytest.mark.parametrize(("timing", "steps"), [({}, []), ({"start_minutes": 10}, [0]), ({"drain_minutes": 90}, [1, 2])])
def test_instances_that_start_or_drain_hold_their_licences(timing, steps):
    two = sites("AB", max_instances=5, **timing)
    found = findings(two, running(two, A0=4, B0=1), {"A0": [4, 1, 1, 1], "B0": [1, 4, 4, 4]})
    assert found == [(step, "max_instances") for step in steps]


def test_a_draining_instance_holds_its_room():
    site = sites(cpu=3, drain_minutes=120)
    assert findings(site, running(site, A0=3), {"A0": [2, 3, 3]}) == [(1, "capacity")]


def test_no_instance_is_ready_sooner_than_it_can_start():
    site = sites(start_minutes=150)
    assert findings(site, running(site, A0=1), {"A0": [1, 2, 3]}) == [(1, "start_minutes")]


def test_the_checker_does_not_trust_the_counts_of_draining_instances():
    site = sites(drain_minutes=30)
    plan = running(site, A0=2)
    honest = Schedule.of(site.problem(), MIDNIGHT, HOUR, {("upf", "A0"): [2, 1]}, Underway.of(plan))
    (found,) = check_schedule(site.problem(), plan, replace(honest, draining=np.zeros((1, 2))))
    assert (found.step, found.violation.rule) == (1, "drain_minutes")


def test_a_saved_schedule_loads_as_it_was_and_a_later_format_is_refused(tmp_path):
    site = sites(start_minutes=30, drain_minutes=30)
    schedule = Schedule.of(site.problem(), MIDNIGHT, HOUR, {("upf", "A0"): [1, 3, 2]}, [Underway("upf", "A1", 2)])
    schedule.save(path := tmp_path / "schedule.json")
    assert Schedule.load(path) == schedule
    assert schedule.to_frame(site.problem())["instances"].tolist() == [1, 3, 2]

    path.write_text(path.read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(PlacementError, match="Upgrade"):
        Schedule.load(path)


@pytest.mark.parametrize("seed", range(20))
def test_the_counts_are_the_cheapest_of_all(seed):
    random = np.random.default_rng(seed)
    loads = random.uniform(0, 4, (4, 1)) * random.uniform(0.5, 1.2, (4, 5))
    prices = CountPrices(*random.uniform(0, 2, 3))
    before = int(random.integers(5))
    fewest = random.integers(3, size=4)

    def cost(counts):
        changes = np.diff(counts, prepend=before)
        short = np.maximum(loads - np.array(counts)[:, None], 0).mean(axis=1).sum()
        turnover = prices.start * changes.clip(min=0).sum() - prices.stop * changes.clip(max=0).sum()
        return prices.running * sum(counts) + 4 * short + turnover - (prices.start - prices.stop) / 2 * counts[-1]

    found = cheapest_counts(4 * expected_use(loads, np.full((4, 5), 0.2), 4), prices, before, fewest, np.full(4, 4))
    assert cost(found) == pytest.approx(min(map(cost, product(*(range(least, 5) for least in fewest)))))


@pytest.mark.parametrize("seed", range(40))
def test_a_schedule_keeps_every_rule_where_its_plan_could_carry_the_peak(seed):
    random = Random(seed)
    survive = random.choice([None, "server"])
    rules = Rules(fill=random.choice([1, 0.8]), survive=survive, max_per_server=random.choice([None, 5]))
    two = sites(
        "AB",
        servers=3,
        cpu=random.choice([7, 20]),
        rules=rules,
        pool=POOL if survive else replace(POOL, balance=random.choice(["node", "server"])),
        start_minutes=random.choice([0, 20, 60, 150]),
        drain_minutes=random.choice([0, 30, 100]),
        min_instances=random.choice([1, 3]),
        max_instances=random.choice([None, 13]),
    )
    scenarios = foreseen(**{name: [random.uniform(0, 39) for _ in range(10)] for name in "AB"})
    scenarios = replace(scenarios, rates=scenarios.rates * random.choice([1, 3]))  # The second wants every spare.
    planner = planner_for(two)
    plan = planner.propose(scenarios.mean.max(axis=1), None).plan

    schedule = plan_schedule(planner, plan, scenarios)
    rates = dict(zip("AB", scenarios.mean.tolist(), strict=True))
    assert not list(map(str, check_schedule(two.problem(), plan, schedule, rates)))


def test_licences_go_to_whichever_site_has_its_peak():
    two = sites("AB", max_instances=8, start_minutes=60, drain_minutes=30)
    scenarios = foreseen(A=[60, 60, 10, 10, 10, 10], B=[10, 10, 10, 10, 60, 60])
    schedule = plan_schedule(planner_for(two), running(two, A0=6, B0=2), scenarios)
    ready = schedule.by_pool(two.problem())
    assert ready["upf", "A"].tolist() == [6, 6, 1, 1, 1, 1]
    assert ready["upf", "B"].tolist() == [1, 1, 1, 1, 6, 6]


def test_a_pool_has_the_spares_to_survive_a_server_in_every_step():
    site = sites(servers=3, rules=Rules(survive="server"))
    schedule = plan_schedule(planner_for(site), running(site, A0=3, A1=3, A2=3), foreseen(A=[60, 10, 40]))
    assert schedule.ready.sum(axis=0).tolist() == [9, 2, 6]


def test_a_pool_whose_stops_are_turned_down_does_not_shrink():
    site = sites()
    forbidden = (ForbiddenSteps("turn_down", "stop upf on A0", Verb.STOP, "upf", server="A0"),)
    schedule = plan_schedule(planner_for(site), running(site, A0=3), foreseen(A=[10, 50]), forbidden=forbidden)
    assert schedule.ready.sum(axis=0).tolist() == [3, 5]


def test_an_instance_is_stopped_only_when_its_successor_is_ready():
    site = sites(start_minutes=180)
    fleet = Fleet(site.problem(), HOUR, running(site, A0=2))
    steps = [dict(fleet.advance(running(site, A1=2)).pool_sizes) for _ in range(3)]
    assert steps == [{("upf", "A0"): 2}, {("upf", "A0"): 2}, {("upf", "A1"): 2}]


def test_a_new_route_waits_for_its_instance():
    problem = sites(pool=None, start_minutes=120).problem()
    old, new = (Plan.serving(problem, [Route("A", "net", (server,), (("A",), ("A",)))]) for server in ("A0", "A1"))
    fleet = Fleet(problem, HOUR, old)
    assert [fleet.advance(new).routes for _ in range(2)] == [old.routes, new.routes]


def replayed(site, rates, policy, holdout, period=1):
    traffic = Traffic(("A",), pd.Timestamp(MIDNIGHT), pd.Timedelta(HOUR), np.array([rates], float))
    options = {"holdout": holdout, "period": period, "costs": COSTS, "stop": QUICK, "headroom": 0}
    result = replay(site, traffic, {"own": policy}, model=SeasonalNaive(), **options)
    return result.counts.query("policy == 'own'")["instances"].tolist(), result.to_frame().loc["own", "total_cost"]


@pytest.mark.parametrize(("minutes", "counts"), [(0, [1, 3, 3, 3, 3]), (60, [1, 1, 3, 3, 3]), (150, [1, 1, 1, 1, 3])])
def test_a_repair_takes_the_time_to_start(minutes, counts):
    found, _ = replayed(sites(start_minutes=minutes), [10] * 49 + [30] * 4, PastPeak(hours=0), holdout=5, period=5)
    assert found == counts


def test_an_instance_is_paid_for_while_it_drains():
    rates = [30] * 48 + [10] * 3
    assert replayed(sites(drain_minutes=45), rates, PastPeak(hours=0), holdout=3) == ([3, 1, 1], 5 + 2 * 0.75)


@pytest.mark.parametrize(("minutes", "period"), [(60, 1), (150, 1), (150, 6)])
def test_a_regular_evening_is_met_in_time_and_billed_by_its_counts(minutes, period):
    day = [10] * 18 + [40] * 3 + [10] * 3
    counts, cost = replayed(sites(start_minutes=minutes), day * 17, Lookahead(), holdout=24, period=period)
    assert counts[3:] == [rate // 10 for rate in day[3:]]
    assert cost == pytest.approx(sum(counts) + 0.25 * np.diff(counts).clip(min=0).sum())


def test_advice_says_when_to_have_how_many_and_when_to_take_each_step():
    site = sites(start_minutes=30)
    scenarios = foreseen(A=[140] * 18 + [260] * 4 + [140] * 2)
    advice = recommend(site, scenarios, current=running(site, A0=7, A1=7), costs=COSTS, stop=QUICK)
    assert "run 14 instances at night, and have 26 ready by 18:00" in advice.summary
    assert not advice.schedule_violations
    assert advice.expected_cost == pytest.approx(14 * 20 + 26 * 4 + 12 * 0.25)

    times = {(action.not_before, action.at_latest) for action in advice.actions}
    assert (MIDNIGHT + 16.5 * HOUR, MIDNIGHT + 17.5 * HOUR) in times


def test_a_reroute_is_timed_after_the_start_that_it_needs_and_before_the_overload():
    site = sites(pool=None, cpu=20, load={"cpu": 1}, start_minutes=30)
    site = replace(site, network=replace(site.network, servers=(site.network.servers[0], Server("A1", "A"))))
    current = Plan.serving(site.problem(), [Route("A", "net", ("A0",), (("A",), ("A",)))])
    advice = recommend(site, foreseen(A=[10, 10, 10, 30]), current=current, costs=COSTS, stop=QUICK)
    hours = [[(time - MIDNIGHT) / HOUR for time in (step.not_before, step.at_latest)] for step in advice.actions]
    assert hours == [[0, 2.5], [0.5, 3], [0.5, 4]]


def test_the_state_carries_what_runs_and_what_is_ordered(tmp_path):
    site = sites(start_minutes=120)
    rates = [10, 20, 20, 50, 50, 50]
    options = {"costs": COSTS, "stop": QUICK, "period": 3}
    first = recommend(site, foreseen(A=rates), current=running(site, A0=1), **options)
    first.state.save(tmp_path / "state.json")

    later = foreseen(MIDNIGHT + 3 * HOUR, A=rates[3:])
    second = recommend(site, later, current=first.plan, state=PolicyState.load(tmp_path / "state.json"), **options)
    assert sum(state.ready for state in second.schedule.underway) == 2
    assert sum(state.ordered[0] for state in second.schedule.underway) == 3
    assert second.schedule.ready.sum(axis=0).tolist() == [5, 5, 5]
    assert not second.schedule_violations


def test_advice_says_so_if_instances_cannot_start_in_time():
    site = sites(start_minutes=180)
    advice = recommend(site, foreseen(A=[30] * 6), current=running(site, A0=1), costs=COSTS, stop=QUICK)
    assert advice.schedule.ready.sum(axis=0).tolist() == [1, 1, 3, 3, 3, 3]
    assert str(advice.outcome) == "traffic at risk"
