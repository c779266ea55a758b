"""Why a demand is not served, in words that a planner can act on."""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from math import inf

import networkx as nx

from placement.model.checker import SLACK, Assessment
from placement.model.function import Function
from placement.model.network import Link, Server
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.service import Demand

_NO_FIT = (
    "each function fits alone, but the solver found no way to fit them all within capacity, delay limits and the "
    "cost of rejecting: add capacity, raise weights.rejected or allow more time"
)


def explain_rejections(problem: Problem, plan: Plan, assessment: Assessment) -> dict[str, str]:
    """A reason for each rejected demand: the first of ever stricter tests that it fails."""
    return {name: _reason(problem, problem.demand[name], assessment) for name in plan.rejected}


def _reason(problem: Problem, demand: Demand, assessment: Assessment) -> str:
    service, usage = problem.service_of[demand.id], assessment.usage
    chain = problem.chain(service)
    carried, rates = ([demand.rate * gain for gain in gains] for gains in problem.gains(service))

    def allowed(server: Server, position: int) -> bool:
        return server.runs(chain[position].id)

    def large_enough(server: Server, position: int) -> bool:
        return allowed(server, position) and _fits(server, chain[position], rates[position], {})

    def has_room(server: Server, position: int) -> bool:
        used = dict(usage.server_load.get(server.id, {}))
        return allowed(server, position) and _fits(server, chain[position], rates[position], used)

    def wide_enough(link: Link, leg: int) -> bool:
        return carried[leg] <= link.capacity

    def has_bandwidth(link: Link, leg: int) -> bool:
        return carried[leg] + usage.link_load.get((link.source, link.target), 0.0) <= link.capacity

    def quickest(hosts: Callable[[Server, int], bool], carries: Callable[[Link, int], bool]) -> float:
        return _least_link_delay(problem, demand, len(chain), hosts, carries)

    for position, function in enumerate(chain):
        if not any(allowed(server, position) for server in problem.network.servers):
            return f"no server may run {function.id}: allow it on one"
        if not any(large_enough(server, position) for server in problem.network.servers):
            return f"no server is large enough for {function.id} at this rate: add a larger one or a cloud"
        if function.delay.at(rates[position], 0.0) > function.delay.max + SLACK:
            return f"{function.id} is over its delay limit at this rate: raise its queue_rate or max"
    if service.edges is not None or service.distinct_nodes:
        rooms = [{s.node for s in problem.network.servers if has_room(s, position)} for position in range(len(chain))]
        if not all(rooms) or (service.distinct_nodes and len(set().union(*rooms)) < len(chain)):
            return "too few nodes have room for its functions: add server capacity"
    if service.edges is not None:
        return _NO_FIT
    if quickest(allowed, lambda *_: True) == inf:
        return "no route joins its source, servers and target (islands?): add a link or a path"
    if quickest(allowed, wide_enough) == inf:
        return "every route has a link that is narrower than its rate: raise a link's capacity"
    least = quickest(large_enough, wide_enough)
    if least == inf:
        return "no server on its routes is large enough: add a larger one or another path"
    least += sum(function.delay.at(rate, 0.0) for function, rate in zip(chain, rates, strict=False))
    if least > service.max_delay + SLACK:
        return f"its quickest route takes {least:.1f} ms, above {service.max_delay:g}: raise max_delay"
    absent = [f.pool for f in chain if f.pool and all(name != f.id for name, _ in usage.pool_rate)]
    if least + (wait := sum(pool.deploy_delay for pool in absent)) > service.max_delay + SLACK:
        return f"new pooled instances would delay it by {wait:g} ms: raise max_delay, or start them beforehand"
    if quickest(has_room, lambda *_: True) == inf:
        return "the servers on its routes are full: add server capacity or a cloud"
    if quickest(has_room, has_bandwidth) == inf:
        return "the links on its routes are full: add link capacity"
    return _NO_FIT


def _fits(server: Server, function: Function, rate: float, used: dict[str, float]) -> bool:
    uses = Counter(function.uses(rate))
    if pool := function.pool:
        uses.update({name: amount * pool.needed(rate) for name, amount in pool.uses.items()})
    return all(used.get(name, 0.0) + amount <= server.holds(name) for name, amount in uses.items())


def _least_link_delay(
    problem: Problem,
    demand: Demand,
    length: int,
    hosts: Callable[[Server, int], bool],
    carries: Callable[[Link, int], bool],
) -> float:
    """The least link delay of a route that uses only the servers and links that pass the tests."""
    network, layers = problem.network, nx.DiGraph()
    layers.add_nodes_from(["source", "target"])
    if demand.paths is None:
        # A leg may leave a non-transit node only if it starts there, so each node has a start and a passing state.
        for leg in range(length + 1):
            for node in network.nodes:
                layers.add_edge((leg, node.id, "start"), (leg, node.id), delay=0.0)
                if leg < length and any(hosts(server, leg) for server in network.servers_at[node.id]):
                    layers.add_edge((leg, node.id), (leg + 1, node.id, "start"), delay=0.0)
            for link in filter(lambda link: carries(link, leg), network.links):
                tail = (leg, link.source) if network.node[link.source].transit else (leg, link.source, "start")
                layers.add_edge(tail, (leg, link.target), delay=link.delay)
        layers.add_edge("source", (0, demand.source, "start"), delay=0.0)
        layers.add_edge((length, demand.target), "target", delay=0.0)
    for path in demand.paths or ():
        for leg in range(length + 1):
            for stop, hop in enumerate(pairwise(path)):
                if carries(network.link[hop], leg):
                    layers.add_edge((leg, path, stop), (leg, path, stop + 1), delay=network.link[hop].delay)
            for stop, name in enumerate(path):
                if leg < length and any(hosts(server, leg) for server in network.servers_at[name]):
                    layers.add_edge((leg, path, stop), (leg + 1, path, stop), delay=0.0)
        layers.add_edge("source", (0, path, 0), delay=0.0)
        layers.add_edge((length, path, len(path) - 1), "target", delay=0.0)
    return nx.single_source_dijkstra_path_length(layers, "source", weight="delay").get("target", inf)
