from dataclasses import replace
from itertools import permutations
from random import Random

import pytest
from hypothesis import given

from placement import (
    Demand,
    Instance,
    Milp,
    PlacementError,
    Plan,
    RandomFit,
    Rules,
    Search,
    Server,
    Service,
    Stop,
    apply_actions,
    check,
    list_actions,
    read_actions,
    write_actions,
)
from placement.model.checker import overloads
from tests.placement.problems import along, any_problem, line, random_problem, ruled_problem, seeds, without_rules

BRIEF = Stop(iterations=300)


def two_services(cpu):
    problem = line(cpu=cpu, link=500)
    return replace(problem, services=tuple(Service(name, ("fw",), (Demand(name, "a", "c", 40),)) for name in "xy"))


def placed(**nodes):
    return Plan(tuple(along(name, node, name) for name, node in nodes.items()))


def loads_after(problem, previous, actions):
    """Server loads that count idle instances, and link shares, worked out apart from the code under test."""
    plan, running = apply_actions(problem, previous, actions), set(previous.instances)
    running ^= {(a.service, a.position, a.server) for a in actions if a.demand is None}
    usage = check(problem, Plan.serving(problem, plan.routes)).usage
    shares = list(usage.link_share.values())
    for server in problem.network.servers:
        functions = [(i, problem.chain(problem.service[i[0]])[i[1]]) for i in running if i[2] == server.id]
        for resource in problem.resources:
            load = sum(f.uses(usage.instance_rate.get(i, 0)).get(resource, 0) for i, f in functions)
            shares.append(load and load / server.holds(resource))
    return shares


@given(any_problem, seeds)
def test_the_list_turns_the_old_plan_into_the_new(tmp_path, pose, seed):
    problem, previous = pose(seed)
    previous = previous or Plan()
    plan = Search(1).solve(problem, previous, stop=BRIEF).plan
    write_actions(list_actions(problem, previous, plan), tmp_path / "actions.json")
    assert apply_actions(problem, previous, read_actions(tmp_path / "actions.json")) == plan


@given(seeds)
def test_every_step_between_two_valid_plans_keeps_capacity(seed):
    problem, _ = random_problem(seed, services=5)
    previous, plan = (RandomFit().solve(problem, stop=BRIEF, seed=seed + other).plan for other in (0, 1))
    actions = list_actions(problem, previous, plan)
    for done in range(len(actions) + 1):
        assert max(loads_after(problem, previous, actions[:done]), default=0) <= 1 + 1e-6


def test_a_move_waits_for_the_one_that_makes_its_room():
    actions = list_actions(two_services(50), placed(x="a", y="b"), placed(x="b", y="c"))
    assert [(str(action.action), action.service, action.from_server, action.server) for action in actions] == [
        ("migrate", "y", "b/0", "c/0"), ("reroute", "y", None, None), ("stop", "y", None, "b/0"),
        ("migrate", "x", "a/0", "b/0"), ("reroute", "x", None, None), ("stop", "x", None, "a/0"),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("cpu", "drain", "detours", "interruptions"), [(80, [], 0, 0), (50, [], 1, 0), (50, ["c/0"], 0, 1)]
)
def test_a_swap_between_full_servers_uses_spare_room_or_names_its_interruption(cpu, drain, detours, interruptions):
    problem = replace(two_services(cpu), rules=Rules(drain=drain))
    previous, plan = placed(x="a", y="b"), placed(x="b", y="a")
    actions = list_actions(problem, previous, plan)
    assert sum(action.temporary for action in actions if action.route) == detours
    assert sum(action.interrupts for action in actions) == interruptions
    assert apply_actions(problem, previous, actions) == plan


def test_state_is_handed_on_through_a_temporary_instance():
    actions = list_actions(two_services(50), placed(x="a", y="b"), placed(x="b", y="a"))
    assert [(a.service, a.from_server, a.server) for a in actions if a.action == "migrate"] == [
        ("y", "b/0", "c/0"), ("x", "a/0", "b/0"), ("y", "c/0", "a/0"),
    ]  # fmt: skip


def test_moves_that_share_no_scarce_room_run_at_once():
    actions = list_actions(two_services(100), placed(x="a", y="b"), placed(x="c", y="c"))
    assert [(action.group, str(action.action)) for action in actions] == [
        (1, "migrate"), (1, "migrate"), (2, "reroute"), (2, "reroute"), (3, "stop"), (3, "stop"),
    ]  # fmt: skip


@pytest.mark.parametrize(("licences", "groups"), [(4, 3), (3, 6)])
def test_moves_take_turns_with_the_last_licence(licences, groups):
    problem = two_services(100)
    problem = replace(problem, functions=(replace(problem.functions[0], max_instances=licences),))
    assert list_actions(problem, placed(x="a", y="b"), placed(x="c", y="c"))[-1].group == groups


@pytest.mark.parametrize(("drain", "thin"), [([], 0), (["c/1"], 1)])
def test_standby_instances_swap_through_spare_room_or_say_that_they_cannot(drain, thin):
    problem = two_services(100)
    sizes = {"a/0": 10, "b/0": 10, "c/0": 100, "c/1": 10}
    servers = tuple(Server(name, name[0], {"cpu": cpu}) for name, cpu in sizes.items())
    function = replace(problem.functions[0], overhead={"cpu": 10}, min_instances=2)
    network = replace(problem.network, servers=servers)
    problem = replace(problem, network=network, functions=(function,), rules=Rules(drain=drain))
    previous, plan = (
        replace(placed(x="c", y="c"), standby=(Instance("x", 0, first), Instance("y", 0, second)))
        for first, second in permutations(["a/0", "b/0"])
    )
    actions = list_actions(problem, previous, plan)
    assert sum(action.below_minimum for action in actions) == thin
    assert apply_actions(problem, previous, actions) == plan


@given(any_problem, seeds)
def test_under_rules_any_order_within_a_group_keeps_servers_and_min_instances(pose, seed):
    problem, _ = ruled_problem(seed, pose, services=4)
    problem, random = without_rules(problem, ["survive", "drain"]), Random(seed)
    previous, plan = (unlike_plan(problem, random) for _ in range(2))
    plan = plan.continuing(previous)
    actions = sorted(list_actions(problem, previous, plan), key=lambda action: (action.group, random.random()))
    assert apply_actions(problem, previous, actions) == plan
    for done, action in enumerate(actions, 1):
        intermediate = apply_actions(problem, previous, actions[:done])
        # An instance that is about to come or go exchanges no sync traffic yet, which a plan cannot express.
        usage = check(problem, replace(intermediate, sync=())).usage
        assert overloads(usage) == []
        if not any(action.below_minimum for action in actions):
            for slot in {instance.slot for route in intermediate.routes for instance in route.instances}:
                function = problem.function_at(slot)
                places = {problem.network.server[name].domain(function.spread) for name in intermediate.hosts[slot]}
                assert len(places) >= function.min_instances, action


def unlike_plan(problem, random):
    """A valid plan, on servers chosen by random prices."""
    servers = tuple(replace(server, price={"cpu": random.random()}) for server in problem.network.servers)
    priced = replace(problem, network=replace(problem.network, servers=servers), weights={})
    return Milp(least_delay=False).solve(priced, stop=Stop(iterations=5)).plan


def test_a_step_onto_a_route_that_cannot_exist_is_refused():
    problem, previous = two_services(100), placed(x="a", y="b")
    (step,) = [action for action in list_actions(problem, previous, placed(x="c", y="b")) if action.route]
    with pytest.raises(PlacementError, match="cannot be taken"):
        apply_actions(
            problem, previous, [replace(step, route=replace(along("x", "a", "x"), legs=(("a",), ("a", "c"))))]
        )


def test_a_list_out_of_order_is_refused():
    problem, previous = two_services(100), placed(x="a", y="b")
    with pytest.raises(PlacementError, match="Step 3 cannot be taken"):
        apply_actions(problem, previous, reversed(list_actions(problem, previous, placed(x="c", y="b"))))
