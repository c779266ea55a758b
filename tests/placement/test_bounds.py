"""The search's lower bound, and what `auto` passes between the search and HiGHS."""

from dataclasses import replace

import pytest
from hypothesis import assume, given, settings

from benchmarks._problems import sites
from placement import Auto, Milp, PlacementError, Plan, Rules, Search, Status, Stop, check
from placement.model.problem import without_survive
from placement.solvers.base import Clock
from placement.solvers.milp.builder import build
from placement.solvers.milp.exchange import Exchange
from placement.solvers.milp.highs import HighsResult, run_highs
from placement.solvers.milp.openings import Openings
from placement.solvers.search.lower_bound import LagrangianRelaxation
from placement.solvers.search.session import Encoding, Session
from tests.placement.problems import along, any_problem, line, ruled_problem, seeds

AMPLE = Stop(seconds=600)


def settled_bound(problem, previous=None):
    encoding = Encoding.of(problem, previous)
    relaxation = LagrangianRelaxation(encoding.tables, encoding.capacity)
    while not relaxation.converged:
        relaxation.improve()
    return relaxation.bound


def optimum(problem, previous=None):
    result = Milp(least_delay=False).solve(problem, previous, stop=AMPLE)
    assert result.status is Status.OPTIMAL
    return result.objective


def solved_under_rules(pose, seed):
    """A problem, its previous plan and its optimum. One whose rules conflict is no example."""
    problem, previous = ruled_problem(seed, pose)
    problem = without_survive(problem)
    try:
        return problem, previous, optimum(problem, previous)
    except PlacementError:
        assume(False)


@given(any_problem, seeds)
def test_no_bound_is_above_the_optimum_under_any_rules(pose, seed):
    problem, previous, best = solved_under_rules(pose, seed)
    assert settled_bound(problem, previous) <= best + 1e-5 + 1e-9 * best


@settings(max_examples=30)
@given(any_problem, seeds)
def test_auto_proves_the_optimum_under_any_rules_while_it_shares_plans(pose, seed):
    problem, previous, best = solved_under_rules(pose, seed)
    result = Auto(2).solve(problem, previous, stop=AMPLE)
    assert (result.status, result.objective) == (Status.OPTIMAL, pytest.approx(best, abs=1e-5))


def dear_at_b(**rules):
    """One demand runs at b, where it costs 40. Anywhere else it costs only its migration. It can have no replica."""
    problem, previous = line(replicable=False), Plan((along("d0", "b"),))
    servers = tuple(replace(s, price={"cpu": 1.0} if s.node == "b" else {}) for s in problem.network.servers)
    return replace(problem, network=replace(problem.network, servers=servers), rules=Rules(**rules)), previous


@pytest.mark.parametrize(("rules", "cost"), [({}, 1), ({"max_moves": 0}, 40), ({"pin": ["web"]}, 40)])
def test_the_bound_knows_what_may_move(rules, cost):
    problem, previous = dear_at_b(**rules)
    assert optimum(problem, previous) == cost
    assert settled_bound(problem, previous) == pytest.approx(cost, rel=0.02)


def test_the_bound_knows_that_licences_run_out():
    problem = line(rates=(50, 50), cpu=50, max_instances=1)
    assert optimum(problem) == 1e6
    assert settled_bound(problem) > 0.9e6
    assert settled_bound(line(rates=(50, 50), cpu=50)) <= 1


def test_the_bound_knows_that_not_all_demands_fit():
    assert 0.9e6 < settled_bound(line(rates=(50,) * 4, cpu=50, link=500)) <= optimum(line((50,) * 4, 50, 500))


@settings(max_examples=6)
@given(seeds)
def test_drafts_and_their_bound_lie_below_the_optimum_and_finish_near_it(seed):
    problem, _ = sites(seed, 30)
    best, clock = optimum(problem), Clock(AMPLE)
    openings = Openings(build([problem], None, clock)[0], clock)
    bound, drafts = openings.bound(), list(openings.drafts(lambda: float("inf")))
    estimate, draft = drafts[-1]
    assert bound <= estimate + 1e-6 <= best + 2e-6
    assert [cost for cost, _ in drafts] == sorted((cost for cost, _ in drafts), reverse=True)

    session = Session(Encoding.of(problem, None), clock, seed=0, threads=1)
    session.offer(draft, estimate)
    session.run(1, with_bound=False)
    assert session.objective < 1.1 * best


def test_a_better_plan_from_outside_becomes_the_searchs_own():
    problem, _ = sites(1, 30)
    exact = Milp().solve(problem, stop=AMPLE)
    session = Session(Encoding.of(problem, None), Clock(AMPLE), seed=0, threads=1)
    assert session.objective > exact.objective
    session.offer(exact.plan, exact.objective)
    session.run(1, with_bound=False)
    assert session.objective == pytest.approx(exact.objective)


class Holder:
    def __init__(self, problem, plan):
        self.plan, self.objective, self.offers = plan, check(problem, plan).objective, []

    def best(self):
        return self.objective, self.plan

    def offer(self, plan, objective):
        self.offers.append((plan, objective))


def test_whichever_is_behind_gets_the_others_plan():
    problem, clock = sites(1, 20)[0], Clock(AMPLE)
    (model,) = build([problem], None, clock)
    solved, poor = run_highs(model.lp, [], clock, nodes=None, seed=0), Holder(problem, Plan.serving(problem, ()))
    assert Exchange(model, poor, None)(solved) == []
    assert check(problem, poor.offers[0][0]).objective == pytest.approx(optimum(problem))

    good = Holder(problem, poor.offers[0][0])
    assert Exchange(model, good, None)(HighsResult()) == model.start_values(good.plan)
    assert not good.offers


def test_auto_proves_which_servers_to_switch_on():
    problem, _ = sites(3, 24)
    result = Auto(2).solve(problem, stop=AMPLE)
    assert (result.status, result.objective) == (Status.OPTIMAL, pytest.approx(optimum(problem)))


def test_an_ample_time_limit_changes_nothing():
    problem, _ = sites(0, 40)
    limits = Stop(iterations=3000), Stop(seconds=600, iterations=3000), Stop(seconds=900, iterations=3000)
    assert len({Search(2).solve(problem, stop=stop).plan for stop in limits}) == 1
