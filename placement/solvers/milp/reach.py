"""The links and servers that a demand could use if it were alone. The MILP has no variable for any other."""

from collections import defaultdict
from collections.abc import Collection
from functools import cache, cached_property
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from placement.model.network import Link, Server
from placement.model.problem import Problem
from placement.model.service import Demand, Service

NodeDelays = NDArray[np.float64]  # (nodes,), in ms; inf where a walk cannot be

CAPACITY_SLACK = 1 + 1e-7  # times a capacity, for rounding errors
_DELAY_SLACK = 1e-5  # ms, for the same


class SettledLeg(NamedTuple):
    """A leg that has only one path to each server, so that the choice of server settles its links."""

    position: int  # in the chain, of that server
    paths: dict[str, list[Link]]  # by the server's node


class Reachable(NamedTuple):
    """What lies on some free walk from a demand's source to its target, within its delay limit."""

    links: list[list[Link]]  # by leg
    servers: list[list[Server]]  # by position
    settled: dict[int, SettledLeg]  # by leg


class _LeastDelays(NamedTuple):
    """The least link delay between one end of a demand and each node, at each stage of its service."""

    at_position: dict[int | None, NodeDelays]  # if the node runs that position; None is the demand's end itself
    on_leg: dict[int, NodeDelays]  # if that leg passes the node


class Reachability:
    """Finds what each demand of a problem can reach. The demands share its shortest paths."""

    def __init__(self, problem: Problem) -> None:
        network = problem.network
        self._problem = problem
        self._number = {node.id: number for number, node in enumerate(network.nodes)}
        self._transit = np.array([node.transit for node in network.nodes], bool)
        self._links = [link for link in network.links if link.source != link.target]
        self._tails = np.array([self._number[link.source] for link in self._links], int)
        self._heads = np.array([self._number[link.target] for link in self._links], int)
        self._delays = np.array([link.delay for link in self._links], float)
        self._capacities = np.array([link.capacity for link in self._links], float)
        self._quickest = cache(self._find_quickest)

    def hosts(self, demand: Demand) -> list[list[Server]]:
        """Return, for each position of the chain, the servers that may run its function and are large enough.

        For a site-wide pool, each node that has any gets one stand-in: a server with the node's id and no limits.
        """
        problem = self._problem
        service = problem.service_of[demand.id]
        hosts = []
        for function, gain in zip(problem.chain(service), problem.gains(service).intakes, strict=True):
            uses = function.uses(gain * self.least_rate(demand))
            allowed = [server for server in problem.network.servers if server.runs(function.id)]
            if function.id in problem.site_pools:
                hosts.append([Server(node, node) for node in dict.fromkeys(server.node for server in allowed)])
            else:
                hosts.append([server for server in allowed if _is_large_enough(server, uses)])
        return hosts

    def least_rate(self, demand: Demand) -> float:
        """Return the Mbit/s that any route of the demand carries at least."""
        return demand.rate if self._problem.service_of[demand.id].split == 1 else 0.0

    def of(self, demand: Demand) -> Reachable:
        """Return the links and servers on some free walk of the demand that keeps its delay limit."""
        service = self._problem.service_of[demand.id]
        limit = service.max_delay + _DELAY_SLACK
        if service.edges is None:
            limit -= sum(function.delay.base for function in self._problem.chain(service))

        hosts = self.hosts(demand)
        before = self._least_delays(demand, hosts, backward=False)
        after = self._least_delays(demand, hosts, backward=True)

        links = []
        for leg, (tail, head, _) in enumerate(service.graph.arcs):
            leaving = np.where(self._transit, before.on_leg[leg], before.at_position[tail])
            entering = np.where(self._transit, after.on_leg[leg], after.at_position[head])
            total = leaving[self._tails] + self._delays + entering[self._heads]
            rate = self.least_rate(demand) * self._problem.gains(service).legs[leg]
            wide = rate <= self._capacities * CAPACITY_SLACK
            links.append([self._links[number] for number in np.flatnonzero(wide & (total < inf) & (total <= limit))])

        servers = []
        for position, candidates in enumerate(hosts):
            total = before.at_position[position] + after.at_position[position]
            in_time = (total < inf) & (total <= limit)
            servers.append([server for server in candidates if in_time[self._number[server.node]]])

        settled = self._settled_legs(demand, links)
        for position, paths in settled.values():
            servers[position] = [server for server in servers[position] if server.node in paths]
        return Reachable(links, servers, settled)

    def _least_delays(self, demand: Demand, hosts: list[list[Server]], *, backward: bool) -> _LeastDelays:
        """Follow the service's legs from the demand's source, or back from its target."""
        graph = self._problem.service_of[demand.id].graph
        at_position: dict[int | None, NodeDelays] = {
            None: self._zero_at([demand.target if backward else demand.source])
        }
        for position, servers in enumerate(hosts):
            at_position[position] = self._zero_at([server.node for server in servers])

        on_leg = {}
        order = reversed(graph.order) if backward else graph.order
        for leg in order:
            tail, head, _ = graph.arcs[leg]
            near = head if backward else tail
            far = tail if backward else head
            on_leg[leg] = self._one_leg_on(at_position[near], backward=backward)
            if far is not None:
                at_position[far] = np.maximum(at_position[far], on_leg[leg])
        return _LeastDelays(at_position, on_leg)

    def _settled_legs(self, demand: Demand, links: list[list[Link]]) -> dict[int, SettledLeg]:
        """Find the legs between an end of the demand and a server whose usable links form a tree."""
        settled = {}
        for leg, (tail, head, _) in enumerate(self._problem.service_of[demand.id].graph.arcs):
            if tail is None and head is not None:
                position = head
                paths = _paths_in_tree(links[leg], demand.source, outward=True)
            elif head is None and tail is not None:
                position = tail
                paths = _paths_in_tree(links[leg], demand.target, outward=False)
            else:
                continue
            if paths is not None:
                settled[leg] = SettledLeg(position, paths)
        return settled

    def _zero_at(self, nodes: list[str]) -> NodeDelays:
        """Return delays that are 0 at these nodes, and infinite at all others."""
        delays = np.full(len(self._number), inf)
        delays[[self._number[node] for node in nodes if node in self._number]] = 0.0
        return delays

    def _one_leg_on(self, starts: NodeDelays, *, backward: bool) -> NodeDelays:
        """Return the least delay at each node, on a leg that starts with these delays."""
        nodes = np.flatnonzero(starts < inf)
        paths = np.array([self._quickest(node, backward) for node in nodes.tolist()]).reshape(len(nodes), len(starts))
        return np.min(starts[nodes, None] + paths, axis=0, initial=inf)

    def _find_quickest(self, node: int, backward: bool) -> NodeDelays:
        """Return the least delay from this node to each other, or from each other to it."""
        size = len(self._number)
        if backward:
            delays: NodeDelays = dijkstra(self._reversed_graph, indices=size + node)[:size]
        else:
            delays = dijkstra(self._graph, indices=node)[size:]
        delays[node] = 0.0
        return delays

    @cached_property
    def _graph(self) -> csr_array:
        """The network with each node twice: as the start of a leg, and as reached by a link.

        Only a transit node can be left again once it is reached.
        """
        size = len(self._number)
        passing = self._transit[self._tails]
        tails = np.concatenate([self._tails, size + self._tails[passing]]).astype(np.int32)
        heads = np.concatenate([size + self._heads, size + self._heads[passing]]).astype(np.int32)
        delays = np.concatenate([self._delays, self._delays[passing]])
        return csr_array((delays, (tails, heads)), (2 * size, 2 * size))

    @cached_property
    def _reversed_graph(self) -> csr_array:
        return self._graph.T.tocsr()


def _is_large_enough(server: Server, uses: dict[str, float]) -> bool:
    return all(amount <= server.holds(resource) * CAPACITY_SLACK for resource, amount in uses.items())


def _paths_in_tree(links: list[Link], root: str, *, outward: bool) -> dict[str, list[Link]] | None:
    """Return the links between `root` and each node, or None if the links form no tree.

    They lead away from the root if `outward`, and else towards it.
    """
    far_ends = [link.target if outward else link.source for link in links]
    if root in far_ends or len(set(far_ends)) < len(far_ends):
        return None

    children = defaultdict(list)
    for link, far_end in zip(links, far_ends, strict=True):
        children[link.source if outward else link.target].append((link, far_end))

    paths: dict[str, list[Link]] = {root: []}
    queue = [root]
    for parent in queue:
        for link, child in children[parent]:
            paths[child] = [*paths[parent], link]
            queue.append(child)
    return paths


def needs_strands(problem: Problem, service: Service) -> bool:
    """Return whether a service's demands are split, and their routes matter too much to be read from a mere flow."""
    costs_by_route = problem.weight("nodes") or (problem.transmission and problem.weight("transmission"))
    keeps_apart = service.distinct_nodes and len(service.chain) > 1
    return service.split > 1 and bool(costs_by_route or keeps_apart or service.edges is not None)


def count_strands(service: Service, choices: int) -> int:
    """Return how many strands make a split flow with this many variables exact, by Carathéodory's theorem."""
    return min(service.split, choices + 1)


def count_variables(problem: Problem, most: float = inf, stranded: Collection[str] = ()) -> int:
    """Estimate how many variables the MILP of a problem has, without building it.

    Args:
        problem: The problem. The copies of its variables for its `rerouting_failures` are not counted.
        most: Counting stops once the count is above this.
        stranded: The split demands that have strands, besides those that always need them.
    """
    network = problem.network
    reachability = Reachability(problem)
    total = sum(2 * server.runs(function) for function in problem.site_pools for server in network.servers)
    for demand in problem.demand.values():
        service = problem.service_of[demand.id]
        if demand.paths is None:
            links, servers, settled = reachability.of(demand)
            crossings = sum(len(usable) for leg, usable in enumerate(links) if leg not in settled)
            size = 1 + sum(map(len, servers)) + crossings
        else:
            layer = sum(1 + len(network.servers_at[node]) for path in demand.paths for node in path)
            size = layer * len(service.graph.arcs)

        total += size
        if demand.id in stranded or needs_strands(problem, service):
            total += 2 * size * count_strands(service, size)
        if total > most:
            break
    return total
