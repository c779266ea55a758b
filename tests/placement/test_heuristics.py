import re
from dataclasses import replace
from random import Random

import pytest
from hydra.utils import get_class
from hypothesis import given, settings
from omegaconf import OmegaConf

from placement import (
    Demand,
    Elastic,
    Function,
    Genetic,
    Keeping,
    Larac,
    Link,
    LpRounding,
    Milp,
    Modrl,
    Network,
    Node,
    Nsga2,
    Packing,
    PlacementError,
    Plan,
    Problem,
    ProgressiveRounding,
    Ranked,
    Route,
    RouteFirst,
    Search,
    Server,
    Service,
    Stop,
    Ucb,
    WidestPath,
)
from placement.networks.generated import waxman
from placement.solvers.base import Clock
from placement.solvers.milp.builder import build
from placement.solvers.milp.covers import add_flow_covers
from placement.solvers.support import OPTIONAL_RULES
from placement.workload.connections import Balanced, Priced
from tests.placement.problems import along, any_problem, line, seeds
from tests.test_docs import ROOT, text_of

AMPLE = Stop(120, 2000)
HEURISTICS = [
    Larac(), Ucb(), Packing(), Elastic(), Ranked("largest"), Ranked(), Ranked("random"), RouteFirst(), WidestPath(),
    Keeping(RouteFirst(), 0.4), ProgressiveRounding(batch=5), LpRounding(), Genetic(4, 2), Nsga2(4, 2), Modrl(3, 1),
]  # fmt: skip


def without_paths(problem):
    services = (replace(s, demands=tuple(replace(d, paths=None) for d in s.demands)) for s in problem.services)
    return replace(problem, services=tuple(services))


@settings(max_examples=100)
@given(any_problem, seeds)
def test_a_heuristic_refuses_a_rule_by_name_or_gives_a_checked_plan_no_better_than_the_optimum(pose, seed):
    problem, previous = pose(seed)
    problem = without_paths(problem) if seed % 2 else problem
    best = Milp().solve(problem, previous, stop=Stop(120)).objective
    for solver in HEURISTICS:
        try:
            result = solver.solve(problem, previous, stop=AMPLE, seed=seed)
        except PlacementError as error:
            assert OPTIONAL_RULES[re.search(r"does not support (\w+)", str(error))[1]](problem)
        else:
            assert (result.bound or 0) - 1e-5 <= best <= result.objective + 1e-5


@pytest.mark.parametrize("solver", HEURISTICS, ids=str)
@pytest.mark.parametrize("problem", [replace(line(), services=()), line(rates=()), line(rates=(0,)), line(chain=())])
def test_empty_things_are_planned(solver, problem):
    assert solver.solve(problem, stop=AMPLE).objective == 0


def supported_in(page):
    """By solver: the columns that are filled in the page's table of what each supports."""
    text = text_of(page)
    rows = re.search(r"^\| `solver=` \| `.*?\n\n", text, re.MULTILINE | re.DOTALL)[0].strip().splitlines()
    table = [[cell.strip(" `").split("`, `") for cell in row.split("|")[1:-1]] for row in rows]
    return {
        name: {rule for rules, cell in zip(table[0][1:], row[1:], strict=True) if any(cell) for rule in rules}
        for row in table[2:]
        for name in row[0]
    }


def test_the_docs_tables_say_what_each_solver_supports():
    shapes, rules = supported_in("solvers.md"), supported_in("rules.md")
    configs = {path.stem: OmegaConf.load(path) for path in (ROOT / "conf" / "solver").glob("*.yaml")}
    classes = {name: get_class(config.get("solver", config)["_target_"]) for name, config in configs.items()}
    assert {name: shapes[name] | rules[name] for name in shapes} == {name: c.supports for name, c in classes.items()}


def test_flow_covers_keep_the_optimum_and_raise_the_bound():
    gains = []
    for seed in range(8):
        problem, _ = Balanced(9, 40, length=1, rejected=1).problem(waxman(4, 1, seed=seed), 6, Random(seed))
        (model,) = build([problem], None, clock := Clock(Stop(120)))
        covers, best = add_flow_covers(model, 2, clock), Milp().solve(problem, stop=Stop(120)).objective
        assert covers.bound_before - 1e-7 <= covers.bound_after <= best + 1e-6
        assert Milp(flow_covers=2).solve(problem, stop=Stop(120)).objective == pytest.approx(best, abs=1e-5)
        gains.append(covers.bound_after - covers.bound_before)
    assert max(gains) > 1e-3


@pytest.mark.parametrize(("first", "winner"), [("largest", "big"), ("smallest", "small")])
def test_the_cheapest_node_goes_to_the_function_that_comes_first(first, winner):
    servers = tuple(Server(node, node, {"cpu": 10}, price={"cpu": price}) for node, price in (("a", 9), ("b", 1)))
    functions = (Function("big", overhead={"cpu": 9}), Function("small", overhead={"cpu": 2}))
    services = tuple(Service(f.id, (f.id,), (Demand(f.id, "a", "c", 1),)) for f in functions)
    plan = (
        Ranked(first, 1).solve(Problem(replace(line().network, servers=servers), functions, services), stop=AMPLE).plan
    )
    assert plan.route[winner].servers == ("b",)


def two_ways(direct, **server):
    links = (Link("a", "c", direct), Link("a", "b", 100), Link("b", "c", 100))
    servers = tuple(Server(name, name, **server) for name in "abc")
    return Network(tuple(map(Node, "abc")), links, servers)


def test_routing_first_takes_a_longer_path_only_when_the_functions_do_not_fit():
    services = tuple(Service(f"s{n}", ("fw",), (Demand(f"d{n}", "a", "c", 1),)) for n in range(4))
    problem = Problem(two_ways(100, capacity={"cpu": 1}), (Function("fw", overhead={"cpu": 1}),), services)
    plan = RouteFirst().solve(problem, stop=AMPLE).plan
    assert [("".join(route.walk), *route.servers) for route in plan.routes] == [("ac", "a"), ("ac", "c"), ("abc", "b")]


def test_the_widest_path_is_taken_and_its_load_spread():
    service = Service("s", ("fw",) * 3, (Demand("d", "a", "c", 1),))
    problem = Problem(two_ways(20, capacity={"cpu": 10}), (Function("fw", overhead={"cpu": 1}),), (service,))
    assert WidestPath().solve(problem, stop=AMPLE).plan.routes[0].servers == ("a", "b", "c")


@pytest.mark.parametrize(("share", "moved"), [(0, ""), (0.5, "y"), (1, "xy")])
def test_the_most_wasteful_demands_migrate_first(share, moved):
    services = tuple(Service(name, (), (Demand(name, "a", "c", rate),)) for name, rate in (("x", 1), ("y", 9)))
    previous = Plan(tuple(Route(name, name, (), (("a", "b", "c"),)) for name in "xy"))
    plan = Keeping(RouteFirst(), share).solve(Problem(two_ways(100), (), services), previous, stop=AMPLE).plan
    assert "".join(route.demand for route in plan.routes if route.walk == ("a", "c")) == moved


@pytest.mark.parametrize("workload", [Priced(), Balanced(60, 120)], ids=["priced", "balanced"])
def test_the_search_is_no_worse_than_the_thesiss_heuristics(workload):
    problem, _ = workload.problem(waxman(12), 25, Random(0))
    found = Search(1).solve(problem, stop=Stop(iterations=5000)).objective
    rivals = (Ranked("largest"), Ranked(), Ranked("random"), RouteFirst(), Larac(detours=0), WidestPath())
    assert found <= min(solver.solve(problem, stop=AMPLE).objective for solver in rivals)


@pytest.mark.parametrize("solver", [Keeping(RouteFirst()), LpRounding(), Larac(), Ucb()], ids=str)
def test_replicas_that_stay_cause_each_other_no_downtime(solver):
    problem = line((40, 40), cpu=50)
    problem = replace(problem, services=(replace(problem.services[0], max_delay=20),), downtime=27.5)
    previous = Plan((along("d0", "a"), along("d1", "b")))
    assert not solver.solve(problem, previous, stop=AMPLE).plan.rejected


def test_demands_share_the_nearest_of_a_functions_sites_while_it_has_room():
    """The rank sends one copy to each end of a - b - c, and both demands stay at a."""
    links = tuple(Link(*hop, 100) for hop in ("ab", "ba", "bc", "cb"))
    services = tuple(Service(name, ("fw",), (Demand(name, "a", "a", 60),)) for name in "xy")
    for cpu, hosts in ((2, "aa"), (1, "ac")):
        network = Network(tuple(map(Node, "abc")), links, tuple(Server(name, name, {"cpu": cpu}) for name in "ac"))
        plan = Ranked().solve(Problem(network, (Function("fw", overhead={"cpu": 1}),), services), stop=AMPLE).plan
        assert "".join(route.servers[0] for route in plan.routes) == hosts


def test_a_priced_function_pays_its_nodes_price_whatever_its_size():
    problem, _ = Priced(link_price=0).problem(waxman(5), 4, Random(0))
    result = Ranked().solve(problem, stop=AMPLE)
    prices = {server.id: server.price["instance"] for server in problem.network.servers}
    paid = sum(problem.service[item.service].sla * prices[item.server] for item in result.plan.instances)
    assert result.objective == pytest.approx(paid)
