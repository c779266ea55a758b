from dataclasses import replace
from random import Random

import pytest

from placement import (
    Demand,
    DistanceCost,
    Edge,
    Function,
    LpRounding,
    Milp,
    Network,
    Node,
    PlacementError,
    Plan,
    Problem,
    Radio,
    Route,
    Search,
    Server,
    Service,
    Stop,
    check,
    read_problem,
    write_problem,
)
from placement.networks.generated import fat_tree
from placement.workload.wireless import Wireless
from tests.placement.problems import line, rich_problem

DIAMOND = """
nodes: [{id: a}, {id: b}, {id: c}]
links: [{source: a, target: b, delay: 1}, {source: b, target: c, delay: 2}, {source: a, target: c, delay: 9}]
servers: [{id: a, node: a}, {id: b, node: b}, {id: c, node: c}]
functions: [{id: fw, rate_ratio: 0.5}, {id: dpi, delay: {base: 4}}]
services:
  - id: web
    edges:
      - {target: fw}
      - {source: fw, target: dpi, share: 0.2}
      - {source: fw, target: "fw#2", share: 0.8}
      - {source: dpi, target: "fw#2"}
      - {source: "fw#2"}
    demands: [{id: d, source: a, target: c, rate: 100}]
"""


def test_a_diamond_from_yaml_splits_its_traffic_and_waits_for_its_slowest_branch(tmp_path):
    (tmp_path / "problem.yaml").write_text(DIAMOND)
    problem = read_problem(tmp_path / "problem.yaml")
    assessment = check(
        problem, Plan((Route("d", "web", ("a", "b", "c"), (("a",), ("a", "b"), ("a", "c"), ("b", "c"), ("c",))),))
    )
    assert assessment.usage.link_load == pytest.approx({("a", "b"): 10, ("a", "c"): 40, ("b", "c"): 10})
    assert (assessment.usage.instance_rate["web", 2, "c"], assessment.delays["d"]) == (50, 9)


@pytest.mark.parametrize("seed", range(8))
def test_every_field_survives_a_file(tmp_path, seed):
    problem, _ = Wireless(0.5).problem(fat_tree(4), 1, Random(seed)) if seed < 2 else rich_problem(seed)
    write_problem(problem, tmp_path / "problem.json")
    assert read_problem(tmp_path / "problem.json") == problem


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('{source: "fw#2"}', '{source: "fw#2", target: fw}', "form the loop"),
        ("target: dpi,", "target: dpj,", 'Did you mean "dpi"'),
        ("share: 0.2", "shares: 0.2", 'Did you mean "share"'),
        ("rate: 100", "rate: 100, paths: [[a, c]]", "cannot have paths"),
        ("{id: d, source: a,", "{id: d, source: null,", "starts at node"),
    ],
)
def test_a_graph_that_makes_no_sense_is_refused(tmp_path, old, new, message):
    (tmp_path / "problem.yaml").write_text(DIAMOND.replace(old, new))
    with pytest.raises(PlacementError, match=message):
        read_problem(tmp_path / "problem.yaml")


def test_a_chain_written_as_edges_has_the_same_optimum():
    problem = replace(line((40, 30), cpu=90, chain=("fw", "fw"), rate_ratio=0.5), weights={"hops": 1, "max_server": 5})
    edges = (Edge(None, "fw"), Edge("fw", "fw#2"), Edge("fw#2", None))
    graph = replace(problem, services=(replace(problem.services[0], edges=edges),))
    assert Milp().solve(graph, stop=Stop(60)).objective == pytest.approx(Milp().solve(problem, stop=Stop(60)).objective)


def test_radio_is_shared_by_the_reference_bandwidth():
    network = Network((Node("ap"),), (), (Server("ap", "ap", {"radio": 1}, throughput=20),))
    services = tuple(Service(name, ("cell",), (Demand(name, "ap", "ap", 1),)) for name in "xyz")
    result = Milp().solve(Problem(network, (Function("cell", radio=Radio(16, 40)),), services), stop=Stop(60))
    assert (len(result.plan.routes), result.assessment.usage.server_share["ap"]) == (2, 0.8)
    assert list(result.assessment.usage.radio_bandwidth.values()) == [8, 8]


def test_prices_and_distance_costs_worked_by_hand():
    problem = line((10,), chain=("fw", "fw"), overhead={"cpu": 2}, price=0.5)
    links = tuple(replace(link, price=0.1) for link in problem.network.links)
    servers = tuple(replace(server, price={"cpu": 2}) for server in problem.network.servers)
    problem = replace(
        problem,
        network=Network(problem.network.nodes, links, servers),
        services=(replace(problem.services[0], sla=1.5, duration=2),),
        relocation=DistanceCost(200, -100, 0.8),
        transmission=DistanceCost(100, -100, 0.8),
    )
    before = Plan((Route("d0", "web", ("a/0", "a/0"), (("a",), ("a",), ("a", "b", "c"))),))
    plan = Plan((Route("d0", "web", ("b/0", "c/0"), (("a", "b"), ("b", "c"), ("c",))),))
    expected = {
        "resources": 2 * 12 * 2 * 3,
        "processing": 10,
        "bandwidth": 4,
        "relocation": 200 - 51.2,
        "transmission": 36,
    }
    assessment = check(problem, plan, before)
    assert {term: assessment.terms[term] for term in expected} == pytest.approx(expected)
    assert assessment.objective == pytest.approx(sum(expected.values()) + 2)
    rooted = replace(problem, relocation=DistanceCost(root=1, per_function=True))
    assert check(rooted, plan, before).terms["relocation"] == pytest.approx(1 + 2**0.5)


@pytest.mark.parametrize(
    "terms", [{"scale": 1, "base": 0.5}, {"constant": 1, "scale": -9, "base": 0.5}, {"linear": -1}]
)
def test_a_cost_that_falls_with_distance_is_refused(terms):
    with pytest.raises(PlacementError):
        DistanceCost(**terms)


def test_on_wireless_services_the_search_is_optimal_and_the_rounding_obeys_its_bound():
    problem, previous = Wireless(0.3).problem(fat_tree(2), 1, Random(1))
    exact = Milp().solve(problem, previous, stop=Stop(120))
    assert Search(1).solve(problem, previous, stop=Stop(iterations=3000)).objective == pytest.approx(exact.objective)
    for bound in (0, 1, None):
        result = LpRounding(bound).solve(problem, previous, stop=Stop(120))
        assert result.objective >= exact.objective - 1e-6
        assert bool(result.plan.routes) == (bound != 0)
        assert bound is None or result.assessment.terms["hops"] <= bound * len(problem.services[0].edges)
