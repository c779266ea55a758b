"""A problem as flat tables that compiled code can read.

A *slot* is one position of one service's chain. A *row* is one capacity: first each link's, then each server's for
each resource. A *bundle* is a run of demands of one service that have the same ends and paths, so can share a route.
"""

from dataclasses import dataclass
from itertools import groupby, pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from placement.kernel.jit import Array, Table, table
from placement.model.network import Hop, Network
from placement.model.plan import Plan
from placement.model.problem import TERMS, Problem
from placement.model.service import Demand


class Graph(NamedTuple):
    nodes: Table  # the ranges of a node's outgoing links and of its servers
    links: Table
    servers: Table
    path_start: Array  # (paths + 1,) into path_links
    path_links: Array


class Tables(NamedTuple):
    graph: Graph
    services: Table
    slots: Table
    needs: Table  # (slots, resources)
    demands: Table
    reach: Array  # the servers that demands can use, bundle by bundle
    allowed: Array  # (slots, kinds of server)
    previous: Array  # the servers of the previous plan's instances, slot by slot
    toward: Array  # (nodes, nodes): the last link of the sync path between two nodes, or -1
    costs: Table  # (1,): the weight of each term, and the downtime


@dataclass(frozen=True, slots=True)
class Index:
    """The position of each named thing in the tables."""

    nodes: dict[str, int]
    links: dict[Hop, int]
    servers: dict[str, int]
    demands: dict[str, int]


def tabulate(problem: Problem, previous: Plan | None) -> tuple[Tables, Index]:
    network = problem.network
    bundles = [_bundled(service.demands) for service in problem.services]
    links = [link for node in network.nodes for link in network.links_from[node.id]]
    servers = [server for node in network.nodes for server in network.servers_at[node.id]]
    index = Index(
        {node.id: i for i, node in enumerate(network.nodes)},
        {(link.source, link.target): i for i, link in enumerate(links)},
        {server.id: i for i, server in enumerate(servers)},
        {demand.id: i for i, demand in enumerate(d for own in bundles for bundle in own for d in bundle)},
    )
    kinds = {server.functions: server for server in servers}
    kind_of = {functions: kind for kind, functions in enumerate(kinds)}
    demands, reach, path_start, path_links = _demands(network, bundles, index)
    graph = Graph(
        _table(
            **_ranges("link", [len(network.links_from[name]) for name in index.nodes]),
            **_ranges("server", [len(network.servers_at[name]) for name in index.nodes]),
            transit=(bool, [node.transit for node in network.nodes]),
        ),
        _table(
            tail=(int, [index.nodes[link.source] for link in links]),
            head=(int, [index.nodes[link.target] for link in links]),
            delay=(float, [link.delay for link in links]),
        ),
        _table(
            node=(int, [index.nodes[server.node] for server in servers]),
            first_row=(int, len(links) + len(problem.resources) * np.arange(len(servers))),
            kind=(int, [kind_of[server.functions] for server in servers]),
            cloud=(bool, [server.cloud for server in servers]),
        ),
        path_start,
        path_links,
    )
    names = [name for service in problem.services for name in service.chain]
    allowed = np.array([[server.runs(name) for server in kinds.values()] for name in names], bool)
    slots, hosted = _slots(problem, previous or Plan(), index)
    costs = _table(downtime=(float, [problem.downtime]), **{term: (float, [problem.weight(term)]) for term in TERMS})
    toward = _toward(network, index, wanted=bool(slots["sync_ratio"].any()))
    allowed = allowed.reshape(len(names), len(kinds))
    services, needs = _services(problem), _needs(problem)
    return Tables(graph, services, slots, needs, demands, reach, allowed, hosted, toward, costs), index


def capacities(problem: Problem, index: Index) -> Array:
    """The capacity of each row."""
    network = problem.network
    links = [network.link[hop].capacity for hop in index.links]
    servers = [network.server[name].holds(resource) for name in index.servers for resource in problem.resources]
    return np.array(links + servers, float)


def _table(**columns: tuple[type, Array]) -> Table:
    length = len(next(iter(columns.values()))[1])
    filled = table(length, **{name: kind for name, (kind, _) in columns.items()})
    for name, (_, values) in columns.items():
        filled[name] = values
    return filled


def _ranges(item: str, counts: list[int]) -> dict[str, tuple[type, Array]]:
    ends = np.cumsum(counts, dtype=int)
    return {f"first_{item}": (int, ends - counts), f"end_{item}": (int, ends)}


def _bundled(demands: tuple[Demand, ...]) -> list[list[Demand]]:
    bundles: dict[object, list[Demand]] = {}
    for demand in demands:
        bundles.setdefault((demand.source, demand.target, demand.paths), []).append(demand)
    return list(bundles.values())


def _demands(network: Network, bundles: list[list[list[Demand]]], index: Index) -> tuple[Table, Array, Array, Array]:
    at_node = {node: [index.servers[server.id] for server in own] for node, own in network.servers_at.items()}
    rows: list[tuple[object, ...]] = []
    starts, links, reach = [0], [], list(index.servers.values())
    options: dict[object, tuple[int, ...]] = {None: (0, 0, 0, len(reach))}
    for service, own in enumerate(bundles):
        for bundle in own:
            lead, first = bundle[0], len(rows)
            if (paths := lead.paths) is not None and paths not in options:
                first_path, first_reach = len(starts) - 1, len(reach)
                for path in paths:
                    links += [index.links[hop] for hop in pairwise(path)]
                    starts.append(len(links))
                reach += sorted({server for path in paths for node in path for server in at_node[node]})
                options[paths] = first_path, len(starts) - 1, first_reach, len(reach)
            ends = index.nodes[lead.source], index.nodes[lead.target]
            shared = service, *ends, *options[paths], first, first + len(bundle), paths is None
            rows += [(demand.rate, *shared) for demand in bundle]
    ranges = [f"{end}_{item}" for item in ("path", "reach", "sibling") for end in ("first", "end")]
    columns = table(0, rate=float, service=int, source=int, target=int, **dict.fromkeys(ranges, int), free=bool).dtype
    return np.array(rows, columns), np.array(reach, np.int32), np.array(starts, np.int32), np.array(links, np.int32)


def _services(problem: Problem) -> Table:
    services = problem.services
    timed = [s.max_delay < inf or any(function.delay.max < inf for function in problem.chain(s)) for s in services]
    return _table(
        **_ranges("slot", [len(service.chain) for service in services]),
        **_ranges("demand", [len(service.demands) for service in services]),
        max_delay=(float, [service.max_delay for service in services]),
        timed=(bool, timed),
    )


def _slots(problem: Problem, previous: Plan, index: Index) -> tuple[Table, Array]:
    places = [(service, position) for service in problem.services for position in range(len(service.chain))]
    functions = [problem.function[service.chain[position]] for service, position in places]
    before = [previous.hosts.get((service.id, position), ()) for service, position in places]
    left = [[index.servers[name] for name in names if name in index.servers] for names in before]
    slots = _table(
        **_ranges("instance", [min(len(service.demands), len(index.servers)) for service, _ in places]),
        **_ranges("previous", [len(servers) for servers in left]),
        previous_count=(int, [len(names) for names in before]),  # also those whose server is gone
        rate_ratio=(float, [function.rate_ratio for function in functions]),
        sync_ratio=(float, [function.sync_ratio for function in functions]),
        base_delay=(float, [function.delay.base for function in functions]),
        rate_delay=(float, [function.delay.per_rate for function in functions]),
        server_delay=(float, [function.delay.server for function in functions]),
        max_delay=(float, [function.delay.max for function in functions]),
        replicable=(bool, [function.replicable for function in functions]),
    )
    return slots, np.array([server for servers in left for server in servers], np.int32)


def _needs(problem: Problem) -> Table:
    functions = [function for service in problem.services for function in problem.chain(service)]
    needs = table((len(functions), len(problem.resources)), load=float, overhead=float)
    for column, resource in enumerate(problem.resources):
        needs["load"][:, column] = [function.load.get(resource, 0.0) for function in functions]
        needs["overhead"][:, column] = [function.overhead.get(resource, 0.0) for function in functions]
    return needs


def _toward(network: Network, index: Index, *, wanted: bool) -> Array:
    size = len(index.nodes) if wanted else 0
    toward = np.full((size, size), -1, np.int32)
    for start, _ in groupby(network.server[name].node for name in index.servers if wanted):
        for end, path in network.quickest_from(start).items():
            if end != start:
                toward[index.nodes[start], index.nodes[end]] = index.links[path[-2], end]
    return toward
