"""What a plan's reader is told: broken rules, the reason and worth of each move, and what ran short."""

from dataclasses import replace
from math import inf

import pytest
from hypothesis import given

from placement import (
    Delay,
    Instance,
    Milp,
    Plan,
    Rules,
    Stop,
    broken_rules,
    explain_moves,
    explain_rejections,
    shortfall,
)
from placement.model.checker import route_violation
from placement.model.footprint import capacity_of, with_capacities
from placement.model.routing import Routing
from tests.placement.problems import along, any_problem, line, routes_of, ruled_problem, seeds, without_rules

AMPLE = Stop(seconds=600)
TINY = {"nodes": 3, "services": 2, "demands": 2, "length": 2}
ON_A, ON_B = Plan((along("d0", "a"),)), Plan((along("d0", "b"),))


def with_server_a(problem, **changes):
    first, *others = problem.network.servers
    return replace(problem, network=replace(problem.network, servers=(replace(first, **changes), *others)))


def test_what_runs_today_may_break_anything():
    problem = replace(line((90,), link=500, min_instances=3), rules=Rules(fill=0.8, drain=["b/0"], survive="node"))
    running = replace(ON_A, standby=(Instance("web", 0, "b/0"), Instance("web", 0, "old/0")))
    assert broken_rules(problem, running) == [
        "fw of web is on old/0, but server old/0 is gone",
        "server a/0 is at 90.0% of capacity, above fill 0.8",
        "server b/0 runs fw of web, against drain",
        "fw of web runs on 2 servers, below min_instances 3",
    ]
    assert broken_rules(line(), ON_A) == []


@pytest.mark.parametrize(
    ("problem", "reason", "worth"),
    [
        (replace(line(), rules=Rules(drain=["a/0"])), "a/0 is drained", None),
        (with_server_a(line(), capacity={"cpu": 32}), "a/0 would be at 125%", None),
        (
            replace(with_server_a(line(), capacity={"cpu": 50}), rules=Rules(fill=0.5)),
            "a/0 would be at 80%, above fill 0.5",
            None,
        ),
        (with_server_a(line(), functions=()), "a/0 cannot run fw", None),
        (line(link=50, rate_ratio=1.5), "link a>b would be at 120%", None),
        (with_server_a(line(), fixed_cost=5), "saves 4, most of it in servers", 4),
        (with_server_a(line(), price={"cpu": 0.1}), "saves 3, most of it in resources", 3),
        (line(), "saves nothing alone: it goes with other moves", -1),
    ],
)
def test_a_move_has_a_reason_and_a_worth(problem, reason, worth):
    (move,) = explain_moves(problem, ON_A, ON_B)
    assert (move.from_server, move.instance.server, move.rate) == ("a/0", "b/0", 40)
    assert (move.reason, move.worth) == (reason, worth and pytest.approx(worth))


@given(any_problem, seeds)
def test_no_move_of_an_optimal_plan_is_a_loss(pose, seed):
    problem, previous = ruled_problem(seed, pose, **TINY)
    problem = without_rules(problem, ["pin", "survive"])
    plain = tuple(replace(function, delay=Delay()) for function in problem.functions)  # No service slows another.
    problem = replace(problem, functions=plain)
    plan = Milp().solve(problem, previous, stop=AMPLE).plan
    for move in explain_moves(problem, previous or Plan(), plan):
        assert move.worth is None or move.worth > -1e-6


@pytest.mark.parametrize(
    ("problem", "text", "shortages"),
    [
        (line((60, 60), link=100, cpu=500), "60 Mbit/s, 50%", ["link a>b is short of 20", "link b>c is short of 20"]),
        (line((130, 10), link=500), "130 Mbit/s, 92.9%", ["is short of 30 cpu"]),
        (replace(line((90,), link=500), rules=Rules(fill=0.5)), "90 Mbit/s, 100%", ["is short of 80 cpu"]),
        (line((90, 90), link=500, max_instances=1), "90 Mbit/s, 50%", ["is short of 80 cpu"]),
        (line(max_instances=0), "40 Mbit/s, 100%", ["fw needs a max_instances that is 1 higher"]),
        (line(), "0 Mbit/s, 0%", []),
    ],
)
def test_unserved_traffic_is_given_with_what_ran_short(problem, text, shortages):
    found = shortfall(problem, Milp().solve(problem, stop=AMPLE).plan)
    assert str(found) == f"{text} of the traffic"
    assert all(part in str(shortage) for part, shortage in zip(shortages, found.shortages, strict=True))


@given(seeds)
def test_adding_what_is_short_serves_every_demand_that_has_a_route(seed):
    problem, _ = ruled_problem(seed, **TINY)
    problem = replace(
        without_rules(problem, ["survive", "min_instances", "drain"]),
        functions=tuple(
            replace(f, delay=Delay(), sync_ratio=0, replicable=True, min_instances=1) for f in problem.functions
        ),
        services=tuple(replace(service, max_delay=inf) for service in problem.services),
        weights={},
    )
    sizes, functions = {}, dict(problem.function)
    for item in shortfall(problem, Milp().solve(problem, stop=AMPLE).plan).shortages:
        if item.kind == "function":
            function = functions[item.name]
            functions[item.name] = replace(function, max_instances=function.max_instances + item.amount)
        else:
            row = ("link", *item.name.split(">")) if item.kind == "link" else ("server", item.name, item.resource)
            sizes[row] = capacity_of(problem.network, row) + item.amount
    servers = tuple(replace(s, capacity=s.capacity and {"memory": 0, **s.capacity}) for s in problem.network.servers)
    network = with_capacities(replace(problem.network, servers=servers), sizes)
    plan = Milp().solve(replace(problem, network=network, functions=tuple(functions.values())), stop=AMPLE).plan
    assert not [name for name in plan.rejected if next(routes_of(problem, problem.demand[name]), None)]


@given(any_problem, seeds)
def test_the_plain_router_finds_the_quickest_route_of_a_chain(pose, seed):
    problem, _ = pose(seed, **TINY)
    problem = replace(problem, services=tuple(replace(service, distinct_nodes=False) for service in problem.services))
    for name, service in problem.service_of.items():
        routing = Routing(
            problem, lambda server, k, chain=service.chain: 0 if server.runs(chain[k]) else inf, lambda x, _: x.delay
        )
        found = routing.cheapest(problem.demand[name])
        assert found is None or route_violation(problem, found) is None
        if service.edges is None:
            delays = [sum(map(problem.network.delay_of, r.legs)) for r in routes_of(problem, problem.demand[name])]
            delay = sum(map(problem.network.delay_of, found.legs)) if found else inf
            assert delay == pytest.approx(min(delays, default=inf))


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (replace(line(), rules=Rules(drain=["a/0", "b/0", "c/0"])), "is drained"),
        (line(min_instances=4), "lower its min_instances"),
        (line(max_instances=0), "raise its max_instances"),
        (replace(line(), rules=Rules(drain=["b/0", "c/0"], survive="node")), "only one node"),
        (replace(line(), rules=Rules(drain=["a/0"], max_moves=0)), "under max_moves"),
        (replace(line(link=500), rules=Rules(fill=0.3)), "no server is large enough"),
    ],
)
def test_a_rule_that_keeps_a_demand_out_is_named(problem, reason):
    plan, assessment = Milp().solve(problem, ON_A, stop=AMPLE).solved()
    assert reason in explain_rejections(problem, plan, assessment)["d0"]
