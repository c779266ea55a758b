from dataclasses import replace

import pytest
from hypothesis import given

from placement import (
    Demand,
    PlacementError,
    Plan,
    RandomFit,
    Search,
    Service,
    Stop,
    apply_actions,
    check,
    list_actions,
    read_actions,
    write_actions,
)
from tests.placement.problems import along, any_problem, line, random_problem, seeds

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
    usage = check(problem, plan).usage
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


@pytest.mark.parametrize(("cpu", "interrupted"), [(50, 1), (80, 0)])
def test_a_swap_between_full_servers_names_its_interruption(cpu, interrupted):
    problem, previous, plan = two_services(cpu), placed(x="a", y="b"), placed(x="b", y="a")
    actions = list_actions(problem, previous, plan)
    assert sum(action.interrupts for action in actions) == interrupted
    assert apply_actions(problem, previous, actions) == plan


def test_a_list_out_of_order_is_refused():
    problem, previous = two_services(100), placed(x="a", y="b")
    with pytest.raises(PlacementError, match="Step 3 cannot be taken"):
        apply_actions(problem, previous, reversed(list_actions(problem, previous, placed(x="c", y="b"))))
