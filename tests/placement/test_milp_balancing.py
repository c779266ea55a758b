"""Split traffic, site-wide pools and the rules for pools in the MILP, and their refusal by the papers' solvers."""

from dataclasses import replace
from math import inf

import pytest

from placement import (
    Delay,
    Demand,
    Function,
    Greedy,
    Link,
    LiveState,
    Milp,
    Network,
    Node,
    PlacementError,
    Plan,
    Pool,
    Problem,
    ProgressiveRounding,
    Request,
    Route,
    Rules,
    Server,
    Service,
    Status,
    Stop,
    check,
    plan_offline,
    read_problem,
    write_fallbacks,
    write_plan,
    write_problem,
)
from placement.solvers.base import Clock
from placement.solvers.conflicts import RuleConflictError
from placement.solvers.milp.builder import build
from placement.solvers.milp.dive import dive
from placement.solvers.milp.highs import run_highs
from placement.solvers.milp.reach import count_variables
from placement.solvers.milp.solutions import read
from placement.solvers.milp.solver import solve_exactly
from tests.placement.problems import along, balanced_brute_force, balanced_problem, line, without_rules
from tests.placement.test_heuristics import HEURISTICS

AMPLE = Stop(seconds=600)


def with_split(problem, split, **changes):
    return replace(problem, services=tuple(replace(service, split=split, **changes) for service in problem.services))


def site(rate, *, balance="node", servers=3, rules=None, **function):
    """One node whose servers each hold four instances of 10 Mbit/s, which cost nothing."""
    network = Network((Node("a"),), (), tuple(Server(f"a/{number}", "a", {"cpu": 4}) for number in range(servers)))
    pooled = Function("fw", pool=Pool(10, {"cpu": 1}, balance=balance), **function)
    return Problem(
        network, (pooled,), (Service("web", ("fw",), (Demand("d", "a", "a", rate),)),), rules=rules or Rules()
    )


def running(problem, *sizes):
    route = Route("d", "web", (problem.pool_host("fw", "a/0"),), (("a",), ("a",)))
    return Plan.serving(problem, [route], {("fw", f"a/{number}"): size for number, size in enumerate(sizes)})


def optimum(problem, previous=None):
    result = Milp().solve(problem, previous, stop=AMPLE)
    assert result.status is Status.OPTIMAL
    return result.plan


def shares(plan):
    return {route.servers[0]: route.share for route in plan.routes}


@pytest.mark.parametrize("seed", range(80))
def test_it_proves_the_optimum_of_brute_force(seed):
    problem, previous = balanced_problem(seed)
    best = balanced_brute_force(problem, previous, most=1500)
    if best == inf:
        with pytest.raises(RuleConflictError, match="pin"):
            Milp().solve(problem, previous, stop=AMPLE)
    elif best is not None:
        assert check(problem, optimum(problem, previous), previous).objective == pytest.approx(best, abs=1e-5)


def test_the_independent_checker_accepts_its_plans(second_opinion, tmp_path):
    files = [tmp_path / name for name in ("problem.json", "plan.json", "previous.json", "fallbacks.json")]
    divided = 0
    for problem, previous in map(balanced_problem, range(200)):
        if problem.pools or problem.rules.pin or problem.rules.max_per_server:
            continue
        plan = optimum(problem, previous)
        divided += len(plan.routes) > len(plan.routes_of)
        write_problem(problem, files[0])
        write_plan(plan, files[1])
        write_plan(previous or Plan(), files[2])
        write_fallbacks(plan, files[3])
        *posed, fallbacks = map(second_opinion.read, files)
        assert second_opinion.check(*posed)[1] == []
        assert not problem.rules.survive or second_opinion.check_fallbacks(*posed[:2], fallbacks) == []
    assert divided


def test_it_proves_a_published_optimum(shared):
    problem = read_problem(shared / "instances" / "split" / "split-cap44" / "problem.json.gz")
    assert check(problem, optimum(problem)).objective == pytest.approx(1235500.45)


@pytest.mark.parametrize(("split", "routes"), [(1, 0), (2, 0), (3, 3), (1000, 3)])
def test_a_demand_is_served_whole_on_at_most_split_routes(split, routes):
    assert len(optimum(with_split(line((250,), link=500), split)).routes) == routes


def test_a_dive_finds_new_shares_for_the_routes_that_a_demand_may_keep():
    problem = with_split(line((150,), link=500), 2)
    servers = [
        replace(server, capacity={"cpu": cpu})
        for server, cpu in zip(problem.network.servers, (100, 80, 20), strict=True)
    ]
    problem = replace(problem, network=replace(problem.network, servers=tuple(servers)), weights={"max_server": 1})
    (model,) = build([problem], None, Clock(AMPLE))
    relaxed = run_highs(model.lp, [], Clock(AMPLE), nodes=None, seed=0).solutions[-1]
    assert (relaxed.objective, read(model, relaxed).offenders) == (pytest.approx(150 / 200), {"d0"})
    assert dive(model, relaxed, {"d0"}, Clock(AMPLE), 0).objective == pytest.approx(150 / 180)


def test_a_demand_takes_one_route_where_that_will_do():
    assert len(optimum(replace(with_split(line((60, 60, 60), link=500), 3), weights={})).routes) == 3


def test_every_route_keeps_the_delay_limit_and_not_just_their_mean():
    """The far server is cheap, but too slow once its load is counted."""
    servers = (Server("a/0", "a", {"cpu": 100}, price={"cpu": 1}), Server("b/0", "b", {"cpu": 100}))
    network = Network((Node("a"), Node("b")), (Link("a", "b", delay=2), Link("b", "a", delay=2)), servers)
    function = Function("fw", {"cpu": 1}, delay=Delay(queue=4, queue_rate=100))
    service = Service("web", ("fw",), (Demand("d", "a", "a", 100),), max_delay=5, split=2)
    assert shares(optimum(Problem(network, (function,), (service,)))) == pytest.approx({"a/0": 0.75, "b/0": 0.25})


def test_shares_stay_when_changing_them_gains_nothing():
    problem = replace(with_split(line((90,)), 3), weights={})
    previous = Plan.serving(problem, [replace(along("d0", "b"), share=0.6), replace(along("d0", "c"), share=0.4)])
    assert optimum(problem, previous) == previous


def test_shares_shift_no_further_than_they_must():
    problem = with_split(line((125,), link=500), 3)
    previous = Plan.serving(problem, [replace(along("d0", "b"), share=0.9), replace(along("d0", "c"), share=0.1)])
    assert shares(optimum(problem, previous)) == pytest.approx({"b/0": 0.8, "c/0": 0.2})


@pytest.mark.parametrize(
    ("problem", "instances"),
    [
        (site(60), 6),
        (site(48, rules=Rules(fill=0.8)), 6),
        (site(80, rules=Rules(survive="server")), 12),
        (site(81, rules=Rules(survive="server")), 0),
        (site(31, rules=Rules(max_per_server=1)), 0),
        (site(60, max_instances=5), 0),
    ],
)
def test_a_site_wide_pool_has_just_the_instances_that_it_needs(problem, instances):
    assert len(optimum(problem).pooled) == instances


@pytest.mark.parametrize("balance", ["server", "node"])
def test_pools_of_both_kinds_keep_min_instances_and_pin(balance):
    assert len(optimum(site(5, balance=balance, min_instances=3)).pool_sizes) == 3
    pinned = site(5, balance=balance, rules=Rules(pin=("web",)))
    assert optimum(pinned, running(pinned, 1, 3)).pool_sizes == running(pinned, 1, 3).pool_sizes


@pytest.mark.parametrize(("moves", "rejected"), [(1, ("d",)), (2, ())])
def test_leaving_a_drained_server_takes_a_move_for_each_instance(moves, rejected):
    problem = site(40, rules=Rules(drain=("a/0",), max_moves=moves))
    assert optimum(problem, running(problem, 2, 2)).rejected == rejected


def test_pooled_instances_stay_where_moving_them_gains_nothing():
    problem = site(50)
    previous = running(problem, 1, 2, 2)
    assert optimum(problem, previous) == previous


def test_a_route_outlasts_a_failure_that_leaves_its_legs_only_one_path():
    """Without b/0, the links that the demand can use form a tree. That must not count as a change of route."""
    nodes = (Node("a"), Node("b", transit=False), Node("c"))
    links = tuple(Link(*hop) for hop in ("ab", "ba", "bc", "cb"))
    servers = (Server("a/0", "a"), Server("b/0", "b", fixed_cost=1), Server("a/1", "a"))
    service = Service("web", ("fw",), (Demand("d", "a", "b", 1),))
    problem = Problem(Network(nodes, links, servers), (Function("fw"),), (service,), rules=Rules(survive="server"))
    assert check(problem, optimum(problem)).objective == 0


def test_it_goes_on_from_a_plan_with_shares_and_site_wide_pools():
    for problem, previous in map(balanced_problem, range(20)):
        problem = without_rules(problem, ["pin", "survive"])
        start = optimum(problem, previous)
        plan, _, progress = solve_exactly(problem, previous, start, Clock(AMPLE), nodes=1, seed=0)
        objective = check(problem, start, previous).objective
        assert check(problem, plan, previous).objective == pytest.approx(objective)
        assert progress[0][1] <= objective + 1e-6


@pytest.mark.parametrize("changes", [{}, {"distinct_nodes": True}])
def test_the_estimate_of_its_size_counts_strands(changes):
    problem = with_split(line(chain=("fw", "fw")), 3, **changes)
    (model,) = build([problem], None, Clock(AMPLE))
    assert 0.6 < count_variables(problem) / len(model.lp.variables()) <= 1


@pytest.mark.parametrize("solver", [Greedy(), *HEURISTICS], ids=lambda solver: type(solver).__name__)
def test_the_papers_solvers_refuse_balancing_by_name_but_go_on_from_it(solver):
    with pytest.raises(PlacementError, match="does not support split"):
        solver.solve(with_split(line(), 2), stop=AMPLE)
    with pytest.raises(PlacementError, match="does not support pool"):
        solver.solve(site(5), stop=AMPLE)

    problem = replace(line((40, 10)), downtime=1.0)
    halves = [replace(along("d0", "b"), share=0.7), replace(along("d0", "c"), share=0.3), along("d1", "b")]
    assert solver.solve(problem, Plan(tuple(halves)), stop=AMPLE).plan.routes

    unpooled = replace(site(5), functions=(Function("fw"),))
    for later in [unpooled, site(5, balance="server")][: 1 + ("pools" in solver.supports)]:
        assert not solver.solve(later, running(site(5), 1, 1), stop=AMPLE).plan.rejected


def test_progressive_rounding_keeps_the_rules_for_pools():
    plan = ProgressiveRounding().solve(site(5, balance="server", min_instances=2), stop=AMPLE).plan
    assert len(plan.pooled) == len(plan.pool_sizes) == 2


@pytest.mark.parametrize(
    ("problem", "rule"),
    [
        (site(5), "pool.balance"),
        (with_split(site(5, balance="server"), 2), "split"),
        (site(5, balance="server", rules=Rules(max_moves=1)), "max_moves"),
        (site(5, balance="server", rules=Rules(pin=("web",))), "pin"),
        (site(5, balance="server", rules=Rules(survive="server")), "survive"),
    ],
)
def test_the_offline_program_refuses_what_it_cannot_keep(problem, rule):
    with pytest.raises(PlacementError, match=f"does not support {rule}"):
        plan_offline([problem, problem], None, stop=AMPLE)


def test_a_live_state_refuses_a_share():
    problem = line()
    state = LiveState(problem.network, problem.functions)
    with pytest.raises(PlacementError, match="does not support split"):
        state.book(Request("d", "a", "c", 1, ("fw",)), replace(along("d", "a", "d"), share=0.5))
