"""The rule `survive`: fallbacks, their file, and the search's layer beside the MILP."""

from dataclasses import replace

import pytest
from hypothesis import given, settings

from placement import (
    Auto,
    Delay,
    Demand,
    Fallback,
    Function,
    Instance,
    Milp,
    Plan,
    Result,
    Rules,
    Search,
    Service,
    Stop,
    check,
    read_plan,
    read_problem,
    write_fallbacks,
    write_plan,
    write_problem,
)
from placement.model.problem import without_survive
from placement.solvers import survival
from placement.solvers.base import Clock
from tests.placement.problems import along, line, ruled_problem, seeds, without_rules

BRIEF = Stop(iterations=500)
exact_solvers = pytest.mark.parametrize("solver", [Search(1), Auto(1), Milp()], ids=lambda item: type(item).__name__)


def surviving(problem, kind="node", **rules):
    return replace(problem, rules=Rules(survive=kind, **rules))


@pytest.mark.parametrize(
    ("routes", "fault"),
    [
        (None, "node a needs one fallback"),
        ([along("d0", "c"), along("d1", "c")], "node a needs one fallback"),
        ([along("d0", "a")], "without node a, under survive, server a/0 is down but in use"),
        ([along("d0", "b")], "without node a, under survive, server b/0 is at 120.0%"),
        ([replace(along("d0", "c"), servers=("z/0",))], "server z/0 is gone"),
    ],
)
def test_the_checker_finds_a_bad_fallback(routes, fault):
    problem = surviving(line((60, 60), link=500))
    plan = Plan.serving(problem, [along("d0", "a"), along("d1", "b")])
    good = Fallback("a", (along("d0", "c"),), ()), Fallback("b", (along("d1", "c"),), ())
    assert check(problem, replace(plan, fallbacks=good)).valid
    bad = [Fallback("a", tuple(routes), ())] if routes else []
    (found,) = check(problem, replace(plan, fallbacks=(*bad, good[1]))).faults
    assert fault in found


@exact_solvers
def test_only_what_two_of_three_servers_hold_is_served_and_priority_decides(solver):
    services = tuple(
        Service(name, ("fw",), (Demand(name, "a", "c", 90),), priority=priority)
        for name, priority in (("voice", 5), ("bulk", 1), ("web", 3))
    )
    plan = solver.solve(surviving(replace(line(link=500), services=services)), stop=BRIEF).plan
    assert plan.rejected == ("bulk",)
    assert len(plan.fallbacks) == 2


@exact_solvers
def test_a_fallback_may_fill_the_spare_room_and_takes_over_the_failed_licence(solver):
    problem = surviving(line((45, 45), cpu=100, link=500, max_instances=2), fill=0.5, drain=["c/0"])
    assert not solver.solve(problem, stop=BRIEF).plan.rejected


@settings(max_examples=40)
@given(seeds)
def test_the_independent_checker_accepts_plans_and_fallbacks_as_written(second_opinion, tmp_path, seed):
    problem, previous = ruled_problem(seed)
    problem = without_rules(problem, ["pin"])
    problem = replace(problem, rules=replace(problem.rules, survive=["server", "node", "zone"][seed % 3]))
    plan = Search(1).solve(problem, previous, stop=BRIEF).plan
    files = [tmp_path / f"{name}.json" for name in ("problem", "plan", "previous", "fallbacks")]
    write_problem(problem, files[0])
    write_plan(plan, files[1])
    write_plan(previous or Plan(), files[2])
    write_fallbacks(plan, files[3])
    assert (read_problem(files[0]), read_plan(files[1], fallbacks=files[3])) == (problem, plan)
    *posed, fallbacks = map(second_opinion.read, files)
    assert second_opinion.check(*posed)[1] + second_opinion.check_fallbacks(*posed[:2], fallbacks) == []


def test_a_fallback_does_not_slow_another_service_s_standby_instance_past_its_limit():
    problem = line((60,), link=500)
    touchy = Function("touchy", delay=Delay(server=10, max=1))
    problem = replace(problem, functions=(*problem.functions, touchy))
    problem = surviving(replace(problem, services=(*problem.services, Service("idle", ("touchy",), ()))))
    for node, other in ("bc", "cb"):
        plan = Plan.serving(problem, [along("d0", "a")], standby=[Instance("idle", 0, f"{node}/0")])
        result = Result.checked(without_survive(problem), None, plan, Clock(BRIEF))
        (fallback,) = survival.add_fallbacks(problem, None, result).plan.fallbacks
        assert fallback.routes[0].servers == (f"{other}/0",)
