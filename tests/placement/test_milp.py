"""The MILP's size, its own process, and the bounds that `auto` shares with the search."""

import _thread
import signal
import subprocess
from dataclasses import replace
from random import Random

import pytest
from hypothesis import given

from placement import Demand, Function, Link, Milp, Network, Node, Plan, Problem, Search, Server, Service, Status, Stop
from placement.solvers.milp import highs
from placement.solvers.milp.reach import count_variables
from tests.placement.problems import along, any_problem, line, ruled_problem, seeds, without_rules

AMPLE = Stop(seconds=600)


def sites(customers, places):
    """Each customer has a link to each site, and no traffic passes through a node."""
    random = Random(0)
    names = [f"c{n}" for n in range(customers)], [f"p{n}" for n in range(places)]
    links = [Link(customer, place, price=random.random()) for customer in names[0] for place in names[1]]
    links += [Link(place, "out") for place in names[1]]
    size = 30 * customers / places
    servers = tuple(Server(place, place, {"cpu": size}, fixed_cost=random.uniform(50, 90)) for place in names[1])
    network = Network(tuple(Node(name, transit=False) for name in (*names[0], *names[1], "out")), tuple(links), servers)
    demands = tuple(Demand(name, name, "out", random.randint(5, 20)) for name in names[0])
    return Problem(network, (Function("f", {"cpu": 1}),), (Service("s", ("f",), demands),))


def test_a_choice_of_sites_takes_one_variable_for_each_demand_and_site():
    assert count_variables(sites(20, 5)) == 20 * (5 + 1)


def test_servers_beyond_the_delay_limit_get_no_variable():
    home = Service("web", ("fw",), (Demand("d", "a", "a", 1),))
    counts = [count_variables(replace(line(), services=(replace(home, max_delay=ms),))) for ms in (1, 2)]
    assert counts[0] == 2 < counts[1]


def test_a_process_of_its_own_gives_the_same_optimum(monkeypatch):
    problem = sites(12, 4)
    expected = Milp().solve(problem, stop=AMPLE).objective
    monkeypatch.setattr(highs, "_OWN_PROCESS", 0)
    result = Milp().solve(problem, stop=AMPLE)
    assert (result.status, result.objective) == (Status.OPTIMAL, pytest.approx(expected))


def test_ctrl_c_ends_the_process_and_keeps_its_best_plan(monkeypatch):
    workers, start = [], subprocess.Popen

    class Interrupting(list):
        def append(self, solution):
            super().append(solution)
            if len(self) == 1:
                _thread.interrupt_main()

    outcomes = iter([highs.HighsResult(Interrupting())])
    monkeypatch.setattr(
        highs, "HighsResult", lambda *parts, kind=highs.HighsResult: kind(*parts) if parts else next(outcomes)
    )
    monkeypatch.setattr(highs, "_OWN_PROCESS", 0)
    monkeypatch.setattr(subprocess, "Popen", lambda *args, **keys: workers.append(start(*args, **keys)) or workers[-1])
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background jobs ignore it.
    try:
        result = Milp().solve(sites(80, 20), stop=AMPLE)
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert (result.interrupted, result.status) == (True, Status.FEASIBLE)
    assert [worker.returncode for worker in workers] == [-signal.SIGKILL]


def test_the_bound_knows_that_an_instance_cannot_carry_more_than_its_server():
    assert Search(1).solve(line((45,) * 5, link=500), stop=Stop(iterations=5000)).bound == 2  # replicas


def test_the_bound_knows_that_a_server_sheds_whole_instances():
    """Two servers are each 1% over, so each must lose one."""
    nodes = dict(zip("wxyz", "aabb", strict=True))
    services = tuple(Service(name, ("fw",), (Demand(name, "a", "c", 50.5),)) for name in nodes)
    problem = replace(line(link=500), services=services)
    servers = (*problem.network.servers[:2], Server("c/0", "c", {"cpu": 500}))
    previous = Plan(tuple(along(name, node, name) for name, node in nodes.items()))
    problem = replace(problem, network=replace(problem.network, servers=servers))
    assert Search(1).solve(problem, previous, stop=Stop(iterations=5000)).bound == 2


@given(any_problem, seeds)
def test_under_rules_no_plan_is_below_the_optimum_and_no_bound_above_it(pose, seed):
    problem, previous = ruled_problem(seed, pose, nodes=3)
    problem = without_rules(problem, ["pin", "survive"])
    optimum = Milp(least_delay=False).solve(problem, previous, stop=AMPLE).objective
    found = Search(1).solve(problem, previous, stop=Stop(iterations=1500))
    assert (found.bound or 0) - 1e-5 <= optimum <= found.objective + 1e-5
