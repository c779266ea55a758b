from dataclasses import replace
from random import Random

import pytest
from hypothesis import given

from placement import (
    Delay,
    Demand,
    Function,
    Network,
    Node,
    PlacementError,
    Plan,
    Pool,
    Route,
    Search,
    Server,
    Stop,
    Sync,
    check,
    explain_rejections,
    write_plan,
    write_problem,
)
from placement.model.checker import route_violation
from placement.model.problem import PRICED_TERMS
from placement.model.terms import count_moves
from tests.placement.problems import along, line, random_problem, random_route, seeds


def test_a_plan_worked_by_hand():
    delay = Delay(base=2, queue=3, queue_rate=60, server=5)
    problem = replace(line((40, 20), overhead={"cpu": 10}, sync_ratio=0.1, rate_ratio=0.5, delay=delay), downtime=7)
    plan = Plan.serving(problem, [along("d0", "a"), along("d1", "b")])
    assessment = check(problem, plan, Plan((along("d0", "c"), along("d1", "b"))))
    assert assessment.usage.link_load == pytest.approx({("a", "b"): 20 + 20 + 6, ("b", "a"): 6, ("b", "c"): 30})
    terms = {
        "migrations": 1,
        "replications": 1,
        "cloud": 0,
        "rejected": 0,
        "unserved": 0,
        "max_link": 0.46,
        "max_server": 0.5,
        "hops": 4,
        "nodes": 6,
    }
    assert assessment.terms == pytest.approx(terms | dict.fromkeys(PRICED_TERMS, 0))
    assert assessment.delays["d0"] == pytest.approx(7 + 2 + (2 + 2 + 2.5))
    assert (assessment.objective, assessment.faults) == (2, ())


@pytest.mark.parametrize(
    ("problem", "fault"),
    [
        (line((40, 20), link=59), "link a>b is at 101.7%"),
        (line((40, 20), cpu=39), "server a/0 is at 102.6%"),
        (line((40, 20), overhead={"memory": 1}), "server a/0 is at inf%"),
        (line((40, 20), replicable=False), "may not be replicated"),
        (line((40, 20), sync_ratio=0.1), "no sync path"),
        (line((40, 20), delay=Delay(server=10, max=3)), "fw on a/0 takes 4.00 ms"),
        (replace(line((40, 20)), one_replica_per_path=True), "more instances than paths"),
    ],
)
def test_each_broken_limit_is_a_fault(problem, fault):
    assert any(fault in found for found in check(problem, Plan((along("d0", "a"), along("d1", "b")))).faults)


def test_sync_must_take_a_lowest_delay_path():
    problem = line((40, 20), sync_ratio=0.1, cloud=True)
    sync = (Sync("web", 0, ("a", "dc", "b")), Sync("web", 0, ("b", "a")))
    (fault,) = check(problem, Plan((along("d0", "a"), along("d1", "b")), sync=sync)).faults
    assert "from a to b on a lowest-delay path" in fault


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        (Plan(), "listed 0 times"),
        (Plan((along("d0", "a"),), ("d0",)), "listed 2 times"),
        (Plan((Route("d0", "web", ("a/0",), (("a",), ("a", "c"))),)), "link a>c is gone"),
        (Plan((Route("d0", "web", ("b/0",), (("a",), ("a", "b", "c"))),)), "do not join"),
        (Plan((Route("d0", "web", ("a/0",), (("a",), ("a", "dc", "c"))),)), "no transit"),
    ],
)
def test_a_plan_for_another_problem_is_refused(plan, cause):
    with pytest.raises(PlacementError, match=cause):
        check(line(cloud=True), plan)


@given(seeds)
def test_the_independent_checker_agrees_on_random_plans(second_opinion, tmp_path, seed):
    (problem, previous), random = random_problem(seed), Random(seed)
    routes = filter(None, (random_route(problem, demand, random) for demand in problem.demand.values()))
    plan = Plan.serving(problem, (route for route in routes if route_violation(problem, route) is None))
    files = [tmp_path / name for name in ("problem.json", "plan.json", "previous.json")]
    write_problem(problem, files[0])
    write_plan(plan, files[1])
    write_plan(previous or Plan(), files[2])
    read = [second_opinion.read(file) for file in files]
    terms, faults = second_opinion.check(*read)
    ours = check(problem, plan, previous)
    assert ours.valid == (not faults)
    figures = {**ours.terms, "objective": ours.objective, "moves": count_moves(plan, previous or Plan())}
    assert terms == pytest.approx({term: figures[term] for term in terms})


def with_service(problem, **changes):
    return replace(problem, services=(replace(problem.services[0], **changes),))


def with_network(problem, **changes):
    return replace(problem, network=replace(problem.network, **changes))


ISLAND = with_network(line(), nodes=(*line().network.nodes, Node("z")))


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (with_service(ISLAND, demands=(Demand("d0", "a", "z", 1),)), "islands"),
        (with_network(line(), servers=(Server("a/0", "a", functions=("nat",)),)), "no server may run fw"),
        (line((101,), link=200), "no server is large enough"),
        (line((60,), link=50), "narrower"),
        (with_service(line(), max_delay=1.5), "takes 2.0 ms, above 1.5"),
        (line((60, 60, 60, 60), link=500), "servers on its routes are full"),
        (line((60, 60)), "links on its routes are full"),
    ],
)
def test_a_rejection_has_a_reason(problem, reason):
    plan, assessment = Search(1).solve(problem, stop=Stop(iterations=200)).solved()
    (found,) = explain_rejections(problem, plan, assessment).values()
    assert reason in found


def test_a_network_checks_itself():
    with pytest.raises(PlacementError, match='Did you mean "Berlin-1"'):
        Network((Node("Berlin-1"),), (), (Server("s", "Berlin"),))


def test_a_route_from_before_a_change_of_balance_is_told_from_a_lost_server():
    problem = line()
    legs = (("a",), ("a", "b", "c"))
    reasons = {"node": ("a/0", "fw is now a site-wide pool"), "server": ("a", "fw is not a site-wide pool")}
    for balance, (host, reason) in reasons.items():
        pooled = replace(problem, functions=(Function("fw", pool=Pool(50, {"cpu": 1}, balance=balance)),))
        route = Route(next(iter(problem.demand)), problem.services[0].id, (host,), legs, pooled=(0,))
        assert route_violation(pooled, route) == reason
