"""The links and servers that a demand could use if it were alone. The MILP has no variable for any other."""

from collections import defaultdict
from functools import cache, cached_property
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from placement.model.network import Link, Server
from placement.model.problem import Problem
from placement.model.service import Demand

Delays = NDArray[np.float64]  # (nodes,), in ms; inf where a walk cannot be
_ROOM = 1 + 1e-7  # of a capacity, for rounding errors
_GRACE = 1e-5  # ms, for the same


class Usable(NamedTuple):
    links: list[list[Link]]  # by leg
    servers: list[list[Server]]  # by position
    # By leg, where the server at one end settles its path: that position, and the path's links by the server's node.
    settled: dict[int, tuple[int, dict[str, list[Link]]]]


class Reach:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        network = problem.network
        self._number = {node.id: number for number, node in enumerate(network.nodes)}
        self._transit = np.array([node.transit for node in network.nodes], bool)
        self._links = [link for link in network.links if link.source != link.target]
        self._tails = np.array([self._number[link.source] for link in self._links], int)
        self._heads = np.array([self._number[link.target] for link in self._links], int)
        self._delays = np.array([link.delay for link in self._links], float)
        self._capacities = np.array([link.capacity for link in self._links], float)
        self._quickest = cache(self._find_quickest)

    def hosts(self, demand: Demand) -> list[list[Server]]:
        """By position: the servers that may run its function, and are large enough."""
        service = self._problem.service_of[demand.id]
        found = []
        for function, gain in zip(self._problem.chain(service), self._problem.gains(service).intakes, strict=True):
            uses = function.uses(gain * demand.rate).items()
            allowed = (server for server in self._problem.network.servers if server.runs(function.id))
            found.append([s for s in allowed if all(amount <= s.holds(name) * _ROOM for name, amount in uses)])
        return found

    def of(self, demand: Demand) -> Usable:
        """What lies on some free walk from its source to its target, within its delay limit."""
        service = self._problem.service_of[demand.id]
        hosts = self.hosts(demand)
        graph = service.graph
        limit = service.max_delay + _GRACE
        if service.edges is None:
            limit -= sum(function.delay.base for function in self._problem.chain(service))

        # The least link delay before and after each position, by the node that runs it. None is the demand's end.
        sites: dict[int | None, Delays] = {k: self._at([server.node for server in own]) for k, own in enumerate(hosts)}
        before: dict[int | None, Delays] = {None: self._at([demand.source]), **sites}
        after: dict[int | None, Delays] = {None: self._at([demand.target]), **sites}
        since, until = {}, {}  # the same for the nodes on each leg
        for leg in graph.order:
            tail, head, _ = graph.arcs[leg]
            since[leg] = self._onward(before[tail], backward=False)
            if head is not None:
                before[head] = np.maximum(before[head], since[leg])
        for leg in reversed(graph.order):
            tail, head, _ = graph.arcs[leg]
            until[leg] = self._onward(after[head], backward=True)
            if tail is not None:
                after[tail] = np.maximum(after[tail], until[leg])

        links = []
        for leg, (tail, head, _) in enumerate(graph.arcs):
            leaving = np.where(self._transit, since[leg], before[tail])
            entering = np.where(self._transit, until[leg], after[head])
            total = leaving[self._tails] + self._delays + entering[self._heads]
            wide = demand.rate * self._problem.gains(service).legs[leg] <= self._capacities * _ROOM
            links.append([self._links[n] for n in np.flatnonzero(wide & (total < inf) & (total <= limit))])
        servers = []
        for position, own in enumerate(hosts):
            total = before[position] + after[position]
            in_time = (total < inf) & (total <= limit)
            servers.append([server for server in own if in_time[self._number[server.node]]])
        settled = {}
        for leg, (tail, head, _) in enumerate(graph.arcs):
            inner, end = (head, demand.source) if tail is None else (tail, demand.target)
            if None in (tail, head) and inner is not None:
                paths = _only_paths(links[leg], end, outward=tail is None)
                if paths is not None:
                    settled[leg] = inner, paths
                    servers[inner] = [server for server in servers[inner] if server.node in paths]
        return Usable(links, servers, settled)

    def _at(self, nodes: list[str]) -> Delays:
        delays = np.full(len(self._number), inf)
        delays[[self._number[node] for node in nodes if node in self._number]] = 0.0
        return delays

    def _onward(self, starts: Delays, *, backward: bool) -> Delays:
        """The least delay at each node, one leg on from these."""
        nodes = np.flatnonzero(starts < inf)
        paths = np.array([self._quickest(node, backward) for node in nodes.tolist()]).reshape(len(nodes), len(starts))
        return np.min(starts[nodes, None] + paths, axis=0, initial=inf)

    def _find_quickest(self, node: int, backward: bool) -> Delays:
        """From this node to each other, or from each other to it."""
        size = len(self._number)
        if backward:
            delays: Delays = dijkstra(self._reversed, indices=size + node)[:size]
        else:
            delays = dijkstra(self._graph, indices=node)[size:]
        delays[node] = 0.0
        return delays

    @cached_property
    def _graph(self) -> csr_array:
        """Each node twice: as the start of a leg, and as a place that a link reached, which only transit leaves."""
        size = len(self._number)
        passing = self._transit[self._tails]
        tails = np.concatenate([self._tails, size + self._tails[passing]]).astype(np.int32)
        heads = np.concatenate([size + self._heads, size + self._heads[passing]]).astype(np.int32)
        return csr_array((np.concatenate([self._delays, self._delays[passing]]), (tails, heads)), (2 * size, 2 * size))

    @cached_property
    def _reversed(self) -> csr_array:
        return self._graph.T.tocsr()


def _only_paths(links: list[Link], end: str, *, outward: bool) -> dict[str, list[Link]] | None:
    """If these links form a tree, the links between each of its nodes and `end`. They lead from it if `outward`."""
    far = [link.target if outward else link.source for link in links]
    if end in far or len(set(far)) < len(far):
        return None
    onward = defaultdict(list)
    for link, node in zip(links, far, strict=True):
        onward[link.source if outward else link.target].append((link, node))
    paths: dict[str, list[Link]] = {end: []}
    queue = [end]
    for here in queue:
        for link, node in onward[here]:
            paths[node] = [*paths[here], link]
            queue.append(node)
    return paths


def count_variables(problem: Problem, most: float = inf) -> int:
    """About how many variables the model has. Counting stops once it is above `most`."""
    network = problem.network
    reach = Reach(problem)
    total = 0
    for demand in problem.demand.values():
        if demand.paths is None:
            links, servers, settled = reach.of(demand)
            total += 1 + sum(map(len, servers)) + sum(len(own) for leg, own in enumerate(links) if leg not in settled)
        else:
            layer = sum(1 + len(network.servers_at[node]) for path in demand.paths for node in path)
            total += layer * len(problem.service_of[demand.id].graph.arcs)
        if total > most:
            break
    return total
