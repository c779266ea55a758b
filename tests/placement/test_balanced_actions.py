"""The change list with split traffic and site-wide pools."""

import json
from collections import Counter
from dataclasses import replace
from itertools import permutations
from random import Random

import pytest

from placement import (
    Demand,
    Fallback,
    Function,
    Link,
    Network,
    Node,
    PlacementError,
    Plan,
    Pool,
    Problem,
    Route,
    Rules,
    Server,
    Service,
    apply_actions,
    explain_moves,
    list_actions,
    read_actions,
    write_actions,
)
from placement.explain.step_reasons import explain_steps
from placement.model.actions import whole_weights
from placement.model.plan import pool_rates
from placement.model.rulebook import missing_instances
from placement.model.usage import measure
from placement.networks.exits import with_exits

DPI = Function("dpi", load={"cpu": 1})
UPF = Function("upf", pool=Pool(10, {"cpu": 1}, balance="node"))


def sites(cpus, link=float("inf")):
    """Return a full mesh of the nodes a, b and c. A server's name begins with that of its node."""
    links = tuple(Link(source, target, link, delay=1) for source, target in permutations("abc", 2))
    servers = tuple(Server(name, name[0], {"cpu": cpu}) for name, cpu in cpus.items())
    return Network(tuple(map(Node, "abc")), links, servers)


def posed(cpus, rates, functions=(DPI,), split=1, **rules):
    demands = tuple(Demand(name, "a", "a", rate) for name, rate in rates.items())
    service = Service("web", tuple(function.id for function in functions), demands, split=split)
    return Problem(sites(cpus), tuple(functions), (service,), rules=Rules(**rules))


def through(demand, hosts, share=1, service="web"):
    """Return the route from a to a through these hosts."""
    stops = ["a", *(host[0] for host in hosts), "a"]
    legs = tuple(tuple(dict.fromkeys(stops[index : index + 2])) for index in range(len(stops) - 1))
    return Route(demand, service, tuple(hosts), legs, share=share)


def planned(problem, upf=None, **shares):
    """Return the plan with these instances of upf on each server, and these shares of each demand at each host."""
    routes = [through(name, hosts.split(), share) for name, own in shares.items() for hosts, share in own.items()]
    return Plan.serving(problem, routes, {("upf", server): size for server, size in (upf or {}).items()})


def explained(problem, previous, plan):
    plan = plan.continuing(previous)
    actions = list_actions(problem, previous, plan)
    assert apply_actions(problem, previous, actions) == replace(plan, fallbacks=())
    assert_safe(problem, previous, plan, actions)
    moves = explain_moves(problem, previous, plan)
    return explain_steps(problem, previous, plan, actions, moves=moves, rejections={})


def outline(steps):
    return [(step.action.group, str(step.action.action), step.action.server or step.action.demand) for step in steps]


def shares_in(problem, plan):
    usage = measure(problem, replace(plan, sync=()))
    return {**usage.link_share, **usage.server_share, **usage.pool_share}


def assert_safe(problem, previous, plan, actions):
    """No prefix overloads what neither plan overloads, loses a demand or breaks a minimum, unless a step says so."""
    start = apply_actions(problem, previous, [])
    exempt = {place for end in (start, plan) for place, share in shares_in(problem, end).items() if share > 1 + 1e-6}
    always_served = set(start.route) & set(plan.route)
    for done, action in enumerate(actions, 1):
        state = apply_actions(problem, previous, actions[:done])
        assert {place for place, share in shares_in(problem, state).items() if share > 1 + 1e-6} <= exempt, action
        always_served -= {action.demand} if action.interrupts else set()
        assert always_served <= set(state.route), action
        if not any(step.below_minimum for step in actions[:done]):
            assert below_minimum(problem, state) <= below_minimum(problem, start), action


def below_minimum(problem, plan):
    below = set()
    for name, _ in pool_rates(problem, plan.routes):
        servers = [server for function, server in plan.pool_sizes if function == name]
        if missing_instances(problem, problem.function[name], servers):
            below.add(name)
    return below


@pytest.mark.parametrize(
    ("shares", "weights"),
    [
        ([1], (100,)),
        ([0.57, 0.43], (57, 43)),
        ([0.875, 0.125], (875, 125)),
        ([0.9375, 0.0625], (9375, 625)),
        ([2 / 3, 1 / 3], (6667, 3333)),
        ([1 - 2e-6, 1e-6, 1e-6], (9998, 1, 1)),
    ],
)
def test_weights_are_as_coarse_as_the_shares_allow(shares, weights):
    assert whole_weights(shares) == weights


def test_one_step_gives_all_routes_of_a_demand_with_their_weights(tmp_path):
    problem = posed({"a1": 60, "b1": 60}, {"x": 80}, split=2)
    previous = planned(problem, x={"a1": 1})
    plan = planned(problem, x={"a1": 0.6, "b1": 0.4})
    start, reroute = explained(problem, previous, plan)
    assert start.reason == "a further instance, to carry 32 Mbit/s: server a1 would be at 133%"
    assert reroute.reason.endswith("(step 1): server a1 would be at 133%")
    assert reroute.route == "weight 60 of 100: a on a1 (dpi) | weight 40 of 100: a > b > a on b1 (dpi)"

    write_actions([start.action, reroute.action], tmp_path / "actions.json")
    assert apply_actions(problem, previous, read_actions(tmp_path / "actions.json")) == plan
    with pytest.raises(PlacementError, match=r"Step 2 has the weights \[50, 50\]"):
        apply_actions(problem, previous, [start.action, replace(reroute.action, weights=(50, 50))])


def test_a_list_without_split_has_no_weights(tmp_path):
    problem = posed({"a1": 60}, {"x": 10})
    write_actions(list_actions(problem, Plan(), planned(problem, x={"a1": 1})), tmp_path / "actions.json")
    reroute = json.loads((tmp_path / "actions.json").read_text())["actions"][1]
    assert set(reroute) == {"step", "action", "service", "demand", "route", "group"}
    assert "share" not in reroute["route"]


def swap(cpus, split=2):
    problem = posed(cpus, {"x": 100, "y": 100}, split=split)
    return explained(problem, planned(problem, x={"a1": 1}, y={"b1": 1}), planned(problem, x={"b1": 1}, y={"a1": 1}))


def test_demands_that_have_room_for_a_part_swap_in_stages():
    steps = swap({"a1": 120, "b1": 120})
    assert [(step.action.demand, step.action.weights) for step in steps] == [
        ("x", (80, 20)), ("y", (60, 40)), ("x", (60, 40)), ("y", (80, 20)), ("x", (100,)), ("y", (100,)),
    ]  # fmt: skip
    assert steps[0].reason.startswith("shifts in stages")


@pytest.mark.parametrize(
    ("cpus", "split", "interruptions", "most_steps"),
    [
        ({"a1": 102, "b1": 102}, 2, 0, 60),
        ({"a1": 102, "b1": 102, "c1": 100}, 2, 0, 5),
        ({"a1": 100, "b1": 100, "c1": 25}, 2, 0, 16),
        ({"a1": 100, "b1": 100}, 2, 1, 3),
        ({"a1": 120, "b1": 120}, 1, 1, 3),
    ],
)
def test_a_swap_interrupts_only_without_any_room_that_it_can_use(cpus, split, interruptions, most_steps):
    steps = swap(cpus, split)
    assert sum(step.action.interrupts for step in steps) == interruptions
    assert len(steps) <= most_steps


def test_the_routes_that_are_left_carry_the_traffic_of_one_that_is_gone():
    earlier = posed({"a1": 100, "b1": 100, "c1": 100}, {"x": 80}, split=2)
    problem = posed({"a1": 100, "c1": 100}, {"x": 80}, split=2)
    previous = planned(earlier, x={"a1": 0.5, "b1": 0.5})
    assert apply_actions(problem, previous, []) == planned(problem, x={"a1": 1})
    steps = explained(problem, previous, planned(problem, x={"a1": 0.5, "c1": 0.5}))
    assert [step.reason for step in steps] == ["b1 is gone", "server b1 is gone", "server b1 is gone"]


def test_each_new_instance_of_a_site_wide_pool_says_what_it_is_for():
    problem = posed({"a1": 9, "a2": 9, "a3": 9}, {"x": 38}, [UPF], fill=0.8, survive="server")
    previous = planned(problem, {"a1": 1, "a2": 1, "a3": 1}, x={"a": 1})
    steps = explained(problem, previous, planned(problem, {"a1": 2, "a2": 2, "a3": 2}, x={"a": 1}))
    assert [step.reason.removeprefix("the pool of upf at a grows from 3 to 6: ") for step in steps] == [
        "to carry 38 Mbit/s (upf@a1#2)",
        "to carry 38 Mbit/s within fill 0.8 (upf@a2#2)",
        "a spare for the loss of a server, at 38 Mbit/s (upf@a3#2)",
    ]
    assert {step.action.group for step in steps} == {1}


def test_a_pool_that_stands_by_for_another_site_names_it():
    problem = posed({"a1": 9, "b1": 9}, {"x": 8}, [UPF], survive="node")
    plan = planned(problem, {"a1": 1, "b1": 1}, x={"a": 1})
    plan = replace(plan, fallbacks=(Fallback("a", (replace(through("x", "b"), pooled=(0,)),), ()),))
    (step,) = explained(problem, planned(problem, {"a1": 1}, x={"a": 1}), plan)
    assert "room for the traffic that comes if node a is lost" in step.reason


@pytest.mark.parametrize(("licences", "groups"), [(None, [1, 1, 2, 2]), (3, [1, 2, 3, 4])])
def test_replacements_start_before_a_drained_server_is_left(licences, groups):
    problem = posed({"a1": 9, "a2": 9}, {"x": 20}, [replace(UPF, max_instances=licences)], drain=["a1"])
    steps = explained(problem, planned(problem, {"a1": 2}, x={"a": 1}), planned(problem, {"a2": 2}, x={"a": 1}))
    assert [step.action.group for step in steps] == groups
    assert steps[0].reason == "replaces one on a1: a1 is drained (upf@a2#1)"
    assert steps[-1].reason == "replaced by one on a2: a1 is drained (upf@a1#2)"


def test_a_pool_moves_to_another_site_with_its_minimum():
    problem = posed({"a1": 9, "a2": 9, "b1": 9, "b2": 9}, {"x": 5}, [replace(UPF, min_instances=2)])
    previous = planned(problem, {"a1": 1, "a2": 1}, x={"a": 1})
    steps = explained(problem, previous, planned(problem, {"b1": 1, "b2": 1}, x={"b": 1}))
    assert outline(steps) == [
        (1, "start", "b1"), (1, "start", "b2"), (2, "reroute", "x"), (3, "stop", "a1"), (3, "stop", "a2"),
    ]  # fmt: skip
    assert "to keep min_instances 2" in steps[1].reason
    assert steps[2].route == "a > b > a through upf at b"
    assert "shrinks from 2 to 0: it carries nothing" in steps[3].reason


@pytest.mark.parametrize(
    ("rate", "spare", "words"),
    [(10, {}, "stops before its replacement"), (20, {"a3": 1}, "stands in on spare room"), (20, {}, "taken down")],
)
def test_two_pools_swap_full_servers_in_the_least_harmful_way(rate, spare, words):
    problem = posed({"a1": 2, "a2": 2, **spare}, {"x": rate}, [UPF, replace(UPF, id="nat")])
    previous, plan = (
        Plan.serving(problem, [through("x", "aa")], {("upf", first): 2, ("nat", second): 2})
        for first, second in permutations(["a1", "a2"])
    )
    steps = explained(problem, previous, plan)
    assert words in steps[0].reason
    assert sum(step.action.interrupts for step in steps) == (words == "taken down")


def test_pools_that_swap_without_any_room_say_that_one_is_below_its_minimum():
    functions = [replace(UPF, min_instances=2), replace(UPF, id="nat", min_instances=2)]
    problem = posed({"a1": 1, "a2": 1, "a3": 2}, {"x": 10}, functions)
    staying = {("upf", "a3"): 1, ("nat", "a3"): 1}
    previous, plan = (
        Plan.serving(problem, [through("x", "aa")], {("upf", first): 1, ("nat", second): 1, **staying})
        for first, second in permutations(["a1", "a2"])
    )
    steps = explained(problem, previous, plan)
    assert steps[0].reason.startswith("stops early, below min_instances")
    assert not any(step.action.interrupts for step in steps)


def test_traffic_that_leaves_a_full_pool_names_it():
    problem = posed({"a1": 9, "b1": 9}, {"x": 18}, [UPF], split=2, fill=0.8)
    previous = planned(problem, {"a1": 2}, x={"a": 1})
    steps = explained(problem, previous, planned(problem, {"a1": 2, "b1": 1}, x={"a": 0.75, "b": 0.25}))
    assert steps[-1].reason == "the pool of upf at a would be at 90%, above fill 0.8"


def test_a_pool_that_becomes_site_wide_keeps_carrying_its_traffic():
    problem = posed({"a1": 9, "a2": 9}, {"x": 20}, [UPF])
    earlier = replace(problem, functions=(replace(UPF, pool=replace(UPF.pool, balance="server")),))
    steps = explained(problem, planned(earlier, x={"a1": 1}), planned(problem, {"a1": 1, "a2": 1}, x={"a": 1}))
    assert outline(steps) == [(1, "start", "a2"), (2, "reroute", "x"), (3, "stop", "a1")]
    assert steps[1].reason == "its pool now balances over the whole site"


def test_a_route_names_its_exit():
    network = with_exits(sites({"a1": 9}), [("b", "c")])
    problem = Problem(network, (UPF,), (Service("web", ("upf",), (Demand("x", "a", "exit b/c", 5),)),))
    plan = Plan.serving(problem, [Route("x", "web", ("a",), (("a",), ("a", "c", "exit b/c")))], {("upf", "a1"): 1})
    assert explained(problem, Plan(), plan)[-1].route == "a > c through upf at a, leaves at c"


def random_change(seed):
    """Return a problem and two plans, with capacities that only just hold them."""
    random = Random(seed)
    servers = ["a1", "a2", "a3", "b1", "b2", "c1"]
    functions = (
        replace(DPI, load={"cpu": 0.1}, overhead={"cpu": random.choice([0, 0.5])}),
        replace(UPF, min_instances=random.choice([1, 1, 3]), spread=random.choice(["server", "node"])),
        Function("nat", pool=Pool(15, {"cpu": 2}, balance="node")),
        Function("fw", pool=Pool(20, {"cpu": 1}), min_instances=random.choice([1, 2])),
    )
    services = []
    for name in "st":
        chain = tuple(function.id for function in random.sample(functions, random.randint(1, 2)))
        demands = tuple(Demand(f"{name}{index}", "a", "a", random.choice([0, 7, 20, 33])) for index in range(2))
        services.append(Service(name, chain, demands, split=random.randint(1, 3)))
    problem = Problem(sites(dict.fromkeys(servers, 1)), functions, tuple(services))

    plans = [random_plan(problem, servers, random) for _ in range(2)]
    usages = [measure(problem, plan) for plan in plans]
    slack = random.choice([1, 1.05, 1.3])
    cpus = {name: slack * max(usage.server_share.get(name, 0) for usage in usages) + 0.01 for name in servers}
    link = slack * max([1, *(load for usage in usages for load in usage.link_load.values())])
    problem = replace(problem, network=sites(cpus, link))
    if random.random() < 0.25:  # The current plan was made for less traffic, or for more.
        earlier = problem.with_rates({name: random.uniform(0, 40) for name in problem.demand})
        plans[0] = random_plan(earlier, servers, random)
    return problem, plans[0], plans[1].continuing(plans[0])


def random_plan(problem, servers, random):
    routes = []
    for name in problem.demand:
        service = problem.service_of[name]
        shares = random.choice([[1], [0.7, 0.3], [0.5, 0.375, 0.125]][: service.split])
        for share in shares if random.random() < 0.9 else ():
            hosts = [problem.pool_host(function, random.choice(servers)) for function in service.chain]
            routes.append(through(name, hosts, share, service.id))

    sizes = Counter()
    rates = pool_rates(problem, Plan.serving(problem, routes).routes)
    for (function, host), rate in rates.items():
        able = [server for server in servers if problem.pool_host(function, server) == host]
        count = problem.pools[function].needed(rate) + random.choice([0, 0, 1])
        sizes.update((function, random.choice(able)) for _ in range(count))
    for name, _ in rates:
        while missing_instances(problem, problem.function[name], [host for pooled, host in sizes if pooled == name]):
            sizes[name, random.choice(servers)] += 1
    return Plan.serving(problem, routes, sizes)


@pytest.mark.parametrize("seed", range(60))
def test_no_prefix_overloads_anything_in_any_order_within_the_groups(seed):
    problem, previous, plan = random_change(seed)
    random = Random(seed)
    actions = [step.action for step in explained(problem, previous, plan)]
    shuffled = sorted(actions, key=lambda action: (action.group, not action.below_minimum, random.random()))
    assert apply_actions(problem, previous, shuffled) == plan
    assert_safe(problem, previous, plan, shuffled)
    for action in actions:
        if action.route and problem.service[action.service].split > 1:
            total = sum(action.weights)
            assert total in (100, 1_000, 10_000)
            assert [weight / total for weight in action.weights] == pytest.approx([r.share for r in action.routes])
