from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings

from placement import (
    Blocking,
    ExactRoute,
    Function,
    GreedyForward,
    Link,
    LiveState,
    Network,
    Node,
    PlacementError,
    Plan,
    Pool,
    Request,
    Server,
    Subgradient,
    check,
)
from placement.networks.generated import random_directed
from placement.policies.immediate import Immediate
from placement.simulation.arrivals import Arrival, Script, poisson_arrivals
from placement.simulation.loop import play
from placement.simulation.requests import Simulation, simulate
from placement.workload.connections import Copies
from tests.placement.problems import line, rich_problem, routes_of, seeds, star

METHODS = [Subgradient(), Subgradient("unequal", 1), Subgradient("hops", 2), GreedyForward()]
BOTH = (Function("f1"), Function("f2"))


def loop(capacity, *more):
    """Figure 5.3: f1 lies on a loop, so the way to f2 crosses link 1>2 twice."""
    links = tuple(Link(*hop, capacity) for hop in ("o1", "12", "23", "31", "24", "4d", *more))
    nodes = tuple(map(Node, sorted({node for link in links for node in (link.source, link.target)})))
    return Network(nodes, links, (Server("3", "3", functions=("f1",)), Server("4", "4", functions=("f2",))))


def unpooled(seed):
    problem, _ = rich_problem(seed, nodes=5)
    return replace(
        problem, functions=tuple(replace(function, pool=None) for function in problem.functions), services=()
    )


def any_request(problem, name, random):
    nodes, chain = list(problem.network.node), random.choices(list(problem.function), k=random.randint(0, 3))
    return Request(name, *random.choices(nodes, k=2), random.choice([0, 1.1, 3.3, 7]), chain, random.choice([9, 1e9]))


@given(seeds)
def test_the_state_passes_the_checker_through_any_events_and_ends_as_it_began(tmp_path, seed):
    setting, random = unpooled(seed), Random(seed)
    state = LiveState(setting.network, setting.functions, random.choice(METHODS))
    for number in range(30):
        if (draw := random.random()) < 0.6:
            state.admit(any_request(setting, f"r{number}", random))
        elif draw < 0.75 and len(state):
            state.release(random.choice(state.plan.routes).demand)
        elif draw < 0.95 and setting.network.links:
            state.resize({random.choice(list(setting.network.link)): random.choice([0, 4, 30])})
        else:
            state.save(tmp_path / "state.json")
            state, saved = LiveState.load(tmp_path / "state.json", state.method), state
            assert (state.problem, state.plan) == (saved.problem, saved.plan)
        assert check(state.problem, state.plan).valid
    assert not state.resize({hop: link.capacity for hop, link in setting.network.link.items() if link.capacity >= 30})
    for route in state.plan.routes:
        state.release(route.demand)
    state.resize({hop: link.capacity for hop, link in setting.network.link.items()})
    assert state.remaining == setting.network


@settings(max_examples=40)
@given(seeds)
def test_the_exact_route_exists_whenever_brute_force_finds_one(seed):
    setting, random = unpooled(seed), Random(seed)
    setting = replace(setting, functions=tuple(replace(f, delay=replace(f.delay, server=0)) for f in setting.functions))
    request = any_request(setting, "r", random)
    problem = replace(setting, services=(replace(request, chain=request.chain[:2]).service,))
    possible = any(check(problem, Plan.serving(problem, [r])).valid for r in routes_of(problem, problem.demand["r"]))
    for method in (ExactRoute(), ExactRoute(shortcut=True)):
        state = LiveState(setting.network, setting.functions, method)
        assert bool(state.admit(replace(request, chain=request.chain[:2]))) == possible


@pytest.mark.parametrize(
    ("network", "method", "blocking"),
    [
        (loop(0.5), Subgradient(), Blocking.NO_PATH),
        (loop(0.5), GreedyForward(), Blocking.NO_PATH),
        (loop(1.5), Subgradient("hops", 1), Blocking.OVERLOAD),
        (loop(1.5), GreedyForward(), Blocking.OVERLOAD),
        (loop(1.5), Subgradient("hops", 2), Blocking.RETRIED),
        (loop(1.5, "3a", "ab", "bc", "c4"), Subgradient("hops", 1), Blocking.OVERLOAD),
        (loop(1.5, "3a", "ab", "bc", "c4"), Subgradient("hops", 2), None),
        (loop(2), Subgradient("unequal", 1), None),
    ],
)
def test_blocking_has_its_type(network, method, blocking):
    assert LiveState(network, BOTH, method).admit(Request("r", "o", "d", 1, ("f1", "f2"))).blocking == blocking


def test_of_the_walks_with_fewest_hops_one_that_fits_is_taken_by_chance():
    def ways(capacity):
        state = LiveState(loop(capacity, "3a", "ab", "b4"), BOTH, Subgradient("hops", 1))
        requests = (Request(f"r{number}", "o", "d", 1, ("f1", "f2")) for number in range(20))
        return {"".join(state.propose(request).route.legs[1]) for request in requests}

    assert ways(2) == {"3124", "3ab4"}
    assert ways(1.5) == {"3ab4"}


def test_a_walk_pays_for_each_time_that_it_crosses_a_link_or_a_node():
    network = loop(5)
    relay = Server("2", "2", {"cpu": 10}, (), forwarding={"cpu": 0.5})
    state = LiveState(replace(network, servers=(*network.servers, relay)), BOTH)
    state.admit(Request("r", "o", "d", 2, ("f1", "f2")))
    assert (state.remaining.link["1", "2"].capacity, state.remaining.server["2"].capacity) == (1, {"cpu": 8})


def test_the_cloud_is_used_only_when_the_servers_are_full():
    problem = line(cloud=True, link=1000)
    state = LiveState(problem.network, problem.functions)
    hosts = [state.admit(Request(f"r{number}", "a", "c", 60, ("fw",))).route.servers[0] for number in range(4)]
    assert (sorted(hosts[:3]), hosts[3]) == (["a/0", "b/0", "c/0"], "dc/0")


def test_greedy_forward_takes_the_nearest_copy_even_off_the_way():
    links = tuple(Link(*hop) for hop in ("ox", "xo", "oa", "ab", "bd"))
    network = Network(tuple(map(Node, "oxabd")), links, (Server("x", "x"), Server("b", "b")))
    request = Request("r", "o", "d", 1, ("f1",))
    assert [LiveState(network, BOTH, m).admit(request).route.servers for m in METHODS[2:]] == [("b",), ("x",)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda state: state.admit(Request("r", "o", "d", 1)), "carried already"),
        (lambda state: state.release("other"), "not carried"),
        (lambda state: state.admit(Request("s", "o", "dd", 1)), 'Did you mean "d"'),
        (lambda state: state.admit(Request("s", "o", "d", 1, ("f3",))), "uses the function"),
        (lambda state: state.resize({("d", "o"): 1}), "no link"),
        (lambda state: state.resize({("o", "1"): None}), "math.inf"),
        (lambda state: state.admit(Request("s", "o", "d", 1, "f1")), "a list as its chain"),
        (lambda state: LiveState(loop(1), [Function("f", pool=Pool(1))]), "does not support pools"),
        (lambda state: LiveState(loop(1), [Function("f", min_instances=2)]), "support the min_instances of f"),
        (lambda state: LiveState(loop(1), [Function("f", max_instances=2)]), "support the max_instances .* of f"),
    ],
)
def test_a_mistaken_call_is_refused_and_changes_nothing(call, message):
    state = LiveState(loop(5), BOTH)
    state.admit(Request("r", "o", "d", 1))
    before = state.remaining
    with pytest.raises(PlacementError, match=message):
        call(state)
    assert state.remaining == before


def test_blocking_on_one_link_is_erlangs():
    setting, random = replace(line(link=5), services=()), Random(0)
    arrivals = poisson_arrivals(lambda n: Request(n, "a", "b", 1), 4000, rate=2, holding=2, standing=0, random=random)
    erlang = 1.0
    for circuits in range(1, 6):
        erlang = 4 * erlang / (circuits + 4 * erlang)
    figures = simulate(Immediate(Subgradient()), Script(setting, arrivals, 4000))
    assert figures["blocking"] == pytest.approx(figures["blocked_no_path"]) == pytest.approx(erlang, abs=0.02)


@pytest.mark.parametrize(("degradation", "served"), [(1, 0.5), (0.7, 0.625), (0.5, 0.75)])
def test_a_degraded_link_keeps_what_fits_and_the_rest_comes_back(degradation, served):
    setting, up = replace(line(link=40), services=()), np.ones((4, 8))
    up[0, 2:6] = 0
    arrivals = tuple(Arrival(0, 99, Request(f"r{number}", "a", "b", 10)) for number in range(4))
    world = Simulation(Script(setting, arrivals, 8, 0, up, degradation), 0)
    play(Immediate(Subgradient()), world)
    assert (world.figures["served"], len(world.state)) == (served, 4)
    assert check(world.state.problem, world.state.plan).valid


def test_unequal_costs_block_less_than_hops_or_greedy_forward():
    random = Random(0)
    setting, draw = Copies(copies=8).source(random_directed(60, 0.1), random)
    script = Script(setting, poisson_arrivals(draw, 100, rate=4, holding=10, standing=0, random=random), 100)
    full, unequal, hops, greedy = (simulate(Immediate(method), script)["blocking"] for method in METHODS)
    assert max(full, unequal) < min(hops, greedy)


@pytest.mark.parametrize("room", [1, 4])
def test_a_chain_that_no_server_holds_is_admitted_on_several(room):
    problem = star(room)
    state = LiveState(problem.network, problem.functions)
    assert state.admit(Request("r", "hub", "hub", 1, problem.services[0].chain, 16))
    assert check(state.problem, state.plan).valid


@pytest.mark.parametrize("rule", [{"min_instances": 2}, {"max_instances": 3}])
def test_a_rule_on_the_number_of_instances_is_refused_by_name(rule):
    with pytest.raises(PlacementError, match=next(iter(rule))):
        LiveState(line().network, [Function("fw", **rule)])
