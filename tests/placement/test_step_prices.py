"""The prices of steps and of long routes: in the bill, on the change list, and in each solver's objective."""

from dataclasses import replace

import numpy as np
import pytest

from placement import Costs, Milp, Plan, Search, Stop, check
from placement.explain.change_list import list_actions
from placement.model.changes import ChangeKind, ChangePrices, price_changes
from placement.model.function import Pool
from placement.model.plan import Route
from placement.planning.evaluator import expected_cost
from placement.planning.scenarios import WeightedScenarios
from placement.solvers.base import Clock
from placement.solvers.search.session import Encoding, Session
from tests.placement.problems import along, line, random_problem
from tests.placement.test_evidence import on_a_line

BOTH_ON_A = Plan((along("d0", "a"), along("d1", "a")))
BOTH_ON_B = Plan((along("d0", "b"), along("d1", "b")))
ONE_ON_EACH = Plan((along("d0", "a"), along("d1", "b")))
PRICES = [ChangePrices(2.0, reroute=0.3), ChangePrices(0.5, 1.5, 0.7, 0.2), ChangePrices(3.0, 0.2, 0.4, 1.1)]


def total(problem, costs, previous, plan):
    return price_changes(problem, costs.change_prices, previous, plan).cost(*ChangeKind)


@pytest.mark.parametrize("costs", [Costs(), Costs(planned_move=400), Costs(start=1), Costs(stop=0), Costs(start=9)])
@pytest.mark.parametrize("move_cost", [None, 50.0])
def test_a_start_and_a_later_stop_are_no_cheaper_than_a_move(costs, move_cost):
    problem = line((40, 40), move_cost=move_cost)
    at_once = total(problem, costs, BOTH_ON_A, BOTH_ON_B)
    assert at_once == pytest.approx((move_cost or costs.planned_move) + 2 * costs.planned_move / 12)
    in_turn = total(problem, costs, BOTH_ON_A, ONE_ON_EACH) + total(problem, costs, ONE_ON_EACH, BOTH_ON_B)
    assert in_turn >= at_once - 1e-9


@pytest.mark.parametrize(
    ("previous", "plan", "prices"),
    [(BOTH_ON_A, BOTH_ON_B, [6, 0.5, 0.5, 0]), (BOTH_ON_A, ONE_ON_EACH, [3, 0.5]), (ONE_ON_EACH, BOTH_ON_A, [0.5, 3])],
)
def test_each_step_of_the_change_list_has_its_price(previous, plan, prices):
    problem = line((40, 40))
    changes = price_changes(problem, Costs().change_prices, previous, plan)
    assert changes.of_steps(list_actions(problem, previous, plan)) == pytest.approx(prices)
    assert changes.steps == len(prices)


def test_scaling_a_pool_costs_its_deployments_and_shifting_it_is_a_move():
    problem = line((40, 40), pool=Pool(100))
    problem = replace(problem, functions=tuple(map(Costs().with_deploy_cost, problem.functions)))
    one = Plan.serving(problem, BOTH_ON_A.routes)
    three = Plan.serving(problem, BOTH_ON_A.routes, dict.fromkeys(one.pool_sizes, 3))
    assert total(problem, Costs(), one, three) == 2 * 0.25
    assert total(problem, Costs(), three, one) == 0
    assert total(problem, Costs(), one, Plan.serving(problem, BOTH_ON_B.routes)) == 6 + 0.25 + 2 * 0.5


def test_without_the_prices_that_they_follow_from_the_new_ones_are_zero():
    costs = Costs(replica_hour=0, planned_move=0)
    function = line(pool=Pool(100)).functions[0]
    assert total(line((40, 40)), costs, BOTH_ON_A, ONE_ON_EACH) == 0
    assert (costs.link_price, costs.delay_price, costs.with_deploy_cost(function)) == (0, 0, function)


@pytest.mark.parametrize("seed", range(9))
def test_the_search_and_the_milp_charge_what_the_checker_does(seed):
    plain = random_problem(seed, nodes=3, services=2, demands=2, length=2)[0]
    brief = Stop(iterations=600)
    elsewhere = replace(plain, weights={"max_server": 1.0})
    previous = Search(1, bound=False).solve(elsewhere, None, stop=brief).plan
    problem = replace(plain, change_prices=PRICES[seed % 3], weights={"replications": 2.0, "hops": 1.0, "cloud": 3.0})

    session = Session(Encoding.of(problem, previous), Clock(brief), seed=0, threads=1)
    for plan in (previous, Plan.serving(problem, ()), Search(1, bound=False).solve(plain, None, stop=brief).plan):
        if (assessment := check(problem, plan, previous)).valid:
            assert session.evaluate(session.encoding.walks(plan)) == pytest.approx(assessment.objective)

    exact = Milp().solve(problem, previous, stop=Stop(seconds=20))
    assert str(exact.status) == "optimal"
    assert exact.bound == pytest.approx(exact.objective, rel=1e-4)
    assert Search(1, bound=False).solve(problem, previous, stop=brief).objective >= exact.objective - 1e-6


def detoured(rate):
    """A planner, and a current plan whose one demand goes back to its source before it goes on."""
    planner = on_a_line({"capacity": {"cpu": 1e6}}, count=1)
    network = planner.infrastructure.network
    wide = replace(network, links=tuple(replace(link, capacity=1e6) for link in network.links))
    planner = replace(planner, infrastructure=replace(planner.infrastructure, network=wide))
    straight = along("d0", "a", "s0")
    current = Plan((Route("d0", "s0", straight.servers, (("a", "b", "a"), straight.legs[1])),))
    return planner, current, np.array([rate])


@pytest.mark.parametrize(("rate", "straightened"), [(10.0, False), (10_000.0, True)])
def test_a_detour_is_straightened_only_where_that_pays_for_the_reroute(rate, straightened):
    planner, current, rates = detoured(rate)
    plan = planner.propose(rates, current, hours=24).plan
    assert plan.routes == ((along("d0", "a", "s0"),) if straightened else current.routes)


def test_only_the_detour_of_a_route_is_billed():
    planner, current, rates = detoured(10_000.0)
    day = WeightedScenarios(rates[:, None], np.array([24.0]), np.array([0]))
    delay = planner.infrastructure.network.delay_of(("a", "b", "a"))
    cost = expected_cost(planner, day, current, current)
    assert (cost.longer_routes, cost.added_delay) == pytest.approx((10 * 2 * 0.05 * 24, 10 * delay * 0.02 * 24))
    straight = expected_cost(planner, day, current, Plan((along("d0", "a", "s0"),)))
    assert (straight.longer_routes, straight.added_delay, straight.reroutes) == (0, 0, 0.5)
