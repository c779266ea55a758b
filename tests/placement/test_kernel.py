from itertools import pairwise
from math import inf
from random import Random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

from placement import Plan, check
from placement.model.checker import route_violation
from placement.model.problem import COUNTED_TERMS, PRICED_TERMS
from placement.solvers.kernel.graph import capacities
from placement.solvers.kernel.load_prices import new_rows
from placement.solvers.kernel.load_state import new_load_state
from placement.solvers.kernel.router import router_for
from placement.solvers.kernel.tables import tabulate
from placement.solvers.kernel.try_walk import try_walk
from placement.solvers.kernel.walks import decode, encode_route
from placement.solvers.search.lower_bound import new_visits, route_all
from tests.placement.problems import any_problem, random_problem, random_route, seeds


def plain_cost(problem, demand, link_price, server_price):
    """The cheapest walk by networkx, on a layered graph that is written out in full."""
    network, service = problem.network, problem.service_of[demand.id]
    chain, rates = problem.chain(service), [demand.rate * gain for gain in problem.gains(service).legs]
    layers = nx.empty_graph(["source", "target"], nx.DiGraph)
    lines = [None] if demand.paths is None else demand.paths
    for path in lines:
        places = {name: name for name in network.node} if path is None else dict(enumerate(path))
        arcs = list(network.link) if path is None else list(pairwise(places))
        for leg, rate in enumerate(rates):
            for place, node in places.items():
                layers.add_edge((path, leg, place, "start"), (path, leg, place), weight=0)
                hosts = [s for s in network.servers_at[node] if leg < len(chain) and s.runs(chain[leg].id)]
                if costs := [sum(server_price[s.id, r] * x for r, x in chain[leg].uses(rate).items()) for s in hosts]:
                    layers.add_edge((path, leg, place), (path, leg + 1, place, "start"), weight=min(costs))
            for tail, head in arcs:
                origin = (path, leg, tail) if path or network.node[tail].transit else (path, leg, tail, "start")
                layers.add_edge(origin, (path, leg, head), weight=rate * link_price[places[tail], places[head]])
        first, last = (demand.source, demand.target) if path is None else (0, len(path) - 1)
        layers.add_edge("source", (path, 0, first, "start"), weight=0)
        layers.add_edge((path, len(chain), last), "target", weight=0)
    return nx.single_source_dijkstra_path_length(layers, "source").get("target", inf)


@given(seeds)
def test_routing_matches_networkx(seed):
    problem, _ = random_problem(seed, nodes=7, length=4)
    tables, index = tabulate(problem, None)
    tables.costs[:] = 0
    tables.demands["rejection_cost"] = 1e4
    rows = new_rows(np.full(len(capacities(problem, index)), 1e3))
    prices = np.random.default_rng(seed).uniform(0, 1, len(rows))
    rows["price"] = prices * 1e3
    visits = new_visits(tables)
    visits["weight"] = 1.0
    found = route_all(tables, rows, router_for(tables), visits, np.zeros(len(rows)))

    link_price = dict(zip(index.links, prices, strict=False))
    server_rows = [(server, resource) for server in index.servers for resource in problem.resources]
    server_price = dict(zip(server_rows, prices[len(index.links) :], strict=True))
    costs = [plain_cost(problem, demand, link_price, server_price) for demand in problem.demand.values()]
    assert found == pytest.approx(sum(min(cost, 1e4) for cost in costs))


@given(any_problem, seeds)
def test_the_ledger_follows_the_checker_through_any_changes(pose, seed):
    (problem, previous), random = pose(seed), Random(seed)
    tables, index = tabulate(problem, previous)
    load_state = new_load_state(tables, capacities(problem, index))
    for _ in range(25):
        demand = random.choice(list(problem.demand.values()))
        route = random_route(problem, demand, random)
        wanted = route is not None and route_violation(problem, route) is None and random.random() < 0.8
        others = [other for other in decode(load_state.walks, problem, index) if other.demand != demand.id]
        steps = np.array(encode_route(route, problem.service_of[demand.id], index) if wanted else [], np.int32)
        served = try_walk(tables, load_state, index.demands[demand.id], steps, wanted, True)
        assert served == (wanted and check(problem, Plan.serving(problem, [*others, route]), previous).valid)

        assessment = check(problem, Plan.serving(problem, decode(load_state.walks, problem, index)), previous)
        counted = [term for term in COUNTED_TERMS if term != "nodes" or problem.weight(term)]
        assert [load_state.totals[term][0] for term in counted] == [assessment.terms[term] for term in counted]
        priced = sum(problem.weight(term) * assessment.terms[term] for term in PRICED_TERMS)
        assert load_state.totals["priced"][0] == pytest.approx(priced, abs=1e-9)
        loads = [assessment.usage.link_load.get(hop, 0) for hop in index.links]
        loads += [assessment.usage.server_load.get(s, {}).get(r, 0) for s in index.servers for r in problem.resources]
        assert load_state.rows["load"] == pytest.approx(loads, abs=1e-9)
