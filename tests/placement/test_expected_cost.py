"""The search on the expected cost, against a plain sum over the cases and against brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given

from placement import Function, PlacementError, Plan, Pool, Rules, Search, Stop, check
from placement.model.terms import count_moves
from placement.solvers.conflicts import RuleConflictError
from placement.solvers.search.expected import Uncertainty
from tests.placement.problems import along, any_problem, line, random_problem, routes_of, ruled_problem, seeds
from tests.placement.problems import without_rules as without

BRIEF = Stop(iterations=600)


def at_rates(problem, rates):
    rate = dict(zip(problem.demand, map(float, rates), strict=True))
    services = (replace(s, demands=tuple(replace(d, rate=rate[d.id]) for d in s.demands)) for s in problem.services)
    return replace(problem, services=tuple(services))


def cases_around(problem, seed, **prices):
    random, rates = np.random.default_rng(seed), np.array([demand.rate for demand in problem.demand.values()])
    return Uncertainty(rates[:, None] * random.uniform(0.3, 2.5, (len(rates), 5)), random.uniform(0, 2, 5), **prices)


def plain_cost(problem, plan, previous, cases):
    """By the checker's loads in each case. It does not price the traffic that a server loses."""

    def hourly(load, capacity, price):
        share = load / capacity if capacity else np.inf if load > 1e-9 else 0.0
        crowded = np.interp(share, (cases.crowding_from, 1), (0, 1))
        return price * np.interp(share, cases.ramp, (0, 1)) + cases.crowding * crowded**2

    network, varying = problem.network, set()
    for service in problem.services:
        for function, gain in zip(problem.chain(service), problem.gains(service).intakes, strict=True):
            varying |= {name for name, load in function.load.items() if load * gain}
    total = check(problem, plan, previous).objective + cases.move * count_moves(plan, previous or Plan())
    for rates, hours in zip(cases.rates.T, cases.hours, strict=True):
        usage = check(at_rates(problem, rates), plan, previous).usage
        for hop, load in usage.link_load.items():
            total += hours * hourly(load, network.link[hop].capacity, cases.link_hour)
        for name, loads in usage.server_load.items():
            server = network.server[name]
            for resource in varying | set(server.forwarding):
                total += hours * hourly(loads.get(resource, 0.0), server.holds(resource), cases.server_hour)
    return total


@given(any_problem, seeds)
def test_the_cost_is_the_sum_over_the_cases_under_any_rules(pose, seed):
    problem, previous = ruled_problem(seed, pose)
    problem, cases = without(problem, ["survive"]), cases_around(problem, seed, overload=0, link_hour=4, crowding=2)
    try:
        found = Search(1).minimise_expected_cost(problem, previous, cases, stop=Stop(iterations=200), seed=seed)
    except RuleConflictError:
        return
    assert check(found.problem, found.result.plan, previous).valid
    if not (problem.pools or found.lowered):
        assert found.cost == pytest.approx(plain_cost(problem, found.result.plan, previous, cases), abs=1e-3)


def test_it_nearly_always_finds_the_least_expected_cost():
    found = []
    for seed in range(60):
        problem, previous = random_problem(seed, nodes=3, services=2, demands=1, length=2)
        cases = cases_around(problem, seed, overload=0, server_hour=3, link_hour=2, move=1, reroute=0, least_gain=0)
        options = [list(routes_of(problem, demand)) for demand in problem.demand.values()]
        if np.prod([len(own) for own in options]) > 150:
            continue
        plans = [Plan.serving(problem, routes) for routes in product(*options)]
        costs = [plain_cost(problem, plan, previous, cases) for plan in plans if check(problem, plan, previous).valid]
        if costs:
            found.append(
                Search(1).minimise_expected_cost(problem, previous, cases, stop=BRIEF).cost <= min(costs) + 1e-3
            )
    assert len(found) > 20
    assert sum(found) >= 0.9 * len(found)


def three_services():
    problem = line(rates=(30, 30, 30), cpu=100, link=1000)
    web = problem.services[0]
    services = tuple(replace(web, id=f"s{number}", demands=(demand,)) for number, demand in enumerate(web.demands))
    network = replace(problem.network, servers=problem.network.servers[:2])
    return replace(problem, network=network, services=services, weights={})


TOGETHER = Plan(tuple(along(f"d{number}", "b", f"s{number}") for number in range(3)))
PEAKS = np.array([[70.0, 10], [70, 10], [10, 70]])  # d0 and d1 peak together, and d2 at another time


def test_demands_that_peak_together_are_kept_apart_and_then_nothing_moves():
    cases = Uncertainty(PEAKS, np.array([1.0, 1]))
    first = Search(1).minimise_expected_cost(three_services(), TOGETHER, cases, stop=BRIEF)
    plan = first.result.plan
    assert plan.route["d0"].servers != plan.route["d1"].servers
    assert first.cost == pytest.approx(cases.move)
    assert Search(1).minimise_expected_cost(three_services(), plan, cases, stop=BRIEF, seed=1).result.plan == plan


@pytest.mark.parametrize("hindrance", [{"move": 81}, {"least_gain": 0.9}])
def test_a_move_that_does_not_pay_is_not_made(hindrance):
    found = Search(1).minimise_expected_cost(
        three_services(), TOGETHER, Uncertainty(PEAKS, np.array([1.0, 1]), **hindrance), stop=BRIEF
    )
    assert found.result.plan == TOGETHER
    assert found.cost == pytest.approx(50 + 30)  # 50 Mbit/s lost for an hour, and one hour of an overloaded server


def test_fill_holds_at_the_problems_rates_and_risk_is_against_the_whole_capacity():
    problem = replace(three_services(), rules=Rules(fill=0.7))
    found = Search(1).minimise_expected_cost(
        problem, TOGETHER, Uncertainty(np.full((3, 1), 45.0), np.ones(1)), stop=BRIEF
    )
    assert (found.result.assessment.terms["max_server"], found.cost, found.lowered) == (0.6, 12, ())


def test_a_demand_too_large_for_any_server_is_served_on_the_largest():
    problem = line(rates=(150,), link=1000)
    servers = (replace(s, capacity={"cpu": cpu}) for s, cpu in zip(problem.network.servers, (50, 120, 0), strict=True))
    problem = replace(problem, network=replace(problem.network, servers=tuple(servers)))
    found = Search(1).minimise_expected_cost(
        problem, None, Uncertainty(np.array([[100.0, 200]]), np.ones(2)), stop=BRIEF
    )
    assert (found.result.plan.routes[0].servers, found.lowered) == (("b/0",), ("d0",))
    assert found.problem.demand["d0"].rate == pytest.approx(120)


@pytest.mark.parametrize(("deploy_cost", "instances"), [(0, 3), (15, 2), (100, 1)])
def test_a_pool_gets_the_spare_instances_that_pay(deploy_cost, instances):
    """A second instance saves 20 Mbit/s for an hour, and a third saves 10."""
    pooled = Function("fw", pool=Pool(20, {"cpu": 10}, deploy_cost))
    problem, cases = replace(line(rates=(15,)), functions=(pooled,)), np.array([[15.0, 50]])
    found = Search(1).minimise_expected_cost(problem, None, Uncertainty(cases, np.ones(2), server_hour=0), stop=BRIEF)
    assert len(found.result.plan.pooled) == instances


@pytest.mark.parametrize(
    ("rates", "hours", "message"),
    [([[1, 2]], [1], "shape"), ([[np.nan]], [1], "not finite"), ([[1], [1]], [1], "2 demands, and the problem has 1")],
)
def test_cases_that_do_not_fit_are_refused(rates, hours, message):
    with pytest.raises(PlacementError, match=message):
        Search(1).minimise_expected_cost(line(), None, Uncertainty(np.array(rates), np.array(hours)), stop=BRIEF)
