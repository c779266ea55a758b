"""The detours that flows would make by way of each server."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from placement.model.problem import Problem
from placement.solvers.baselines.scaling.knowledge import LEAST_CAPACITY

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]

NO_TRAFFIC = 1e-9  # a rate or share up to this is a rounding error
_UNREACHABLE = 1e12  # the distance where no path leads
# Of paths with the same price, the quickest is the shortest, and then the one with the fewest hops.
_PRICE_PER_MS = 1e-9
_MS_PER_HOP = 0.01


class Catchment(NamedTuple):
    """The traffic that an instance would take on each server."""

    pairs: Ints  # the pairs that have any traffic left
    taken: Floats  # (servers, those pairs), in Mbit/s
    detour: Floats  # (servers,): what it costs to lead that traffic by the server
    direct: Floats  # (servers,): what the rest of its way costs anyway


class Geography:
    """The cheapest paths between every server and every node, and the traffic between each pair of nodes.

    Attributes:
        server_numbers: By id, each server's position in the network, and so in the arrays.
        hosts: (servers,) The node of each server.
        capacity: (links,) In Mbit/s, and above 0.
        sources: (pairs,) The first node of each pair that has a demand.
        targets: (pairs,) Its last node.
        rates: By pooled function, the Mbit/s that each pair brings it.
        route_share: By pooled function, how much of a flow's way is put down to it. It is less in a longer chain.
    """

    def __init__(self, problem: Problem) -> None:
        network = problem.network
        self.problem = problem
        self._node_numbers = {name: number for number, name in enumerate(network.node)}
        self.server_numbers = {server.id: number for number, server in enumerate(network.servers)}
        self.hosts = np.array([self._node_numbers[server.node] for server in network.servers], int)
        self.capacity = np.array([max(link.capacity, LEAST_CAPACITY) for link in network.links])
        self._sum_traffic()
        self._find_paths()

    def catchment(self, left: Floats, at: Ints, rate: float, servers: slice = slice(None)) -> Catchment:
        """Find, for each server, the traffic for which it is the shortest detour.

        Args:
            left: (pairs,) The Mbit/s that still need an instance.
            at: (pairs,) The node that each pair has got to.
            rate: The Mbit/s that a server takes.
            servers: The servers to consider.
        """
        pairs = np.flatnonzero(left > NO_TRAFFIC)
        hosts = self.hosts[servers]
        starts = at[pairs]
        ends = self.targets[pairs]
        direct = self._distance[starts, ends]
        detours = self._distance[:, hosts].T[:, starts] + self._distance[hosts][:, ends] - direct

        nearest_first = np.argsort(detours, axis=1)
        offered = left[pairs][nearest_first]
        offered_before = np.cumsum(offered, axis=1) - offered
        taken = np.zeros(detours.shape)
        np.put_along_axis(taken, nearest_first, np.clip(rate - offered_before, 0.0, offered), axis=1)
        return Catchment(pairs, taken, (taken * detours).sum(axis=1), taken @ direct)

    def traffic_by_node(self, catchment: Catchment, at: Ints) -> Floats:
        """Return the Mbit/s that each server gets from each node, and sends to each, as (2, servers, nodes)."""
        nodes = len(self._node_numbers)
        servers, columns = np.nonzero(catchment.taken)
        pairs = catchment.pairs[columns]
        rates = catchment.taken[servers, columns]

        received = np.bincount(servers * nodes + at[pairs], rates, len(catchment.taken) * nodes)
        sent = np.bincount(servers * nodes + self.targets[pairs], rates, len(catchment.taken) * nodes)
        return np.reshape([received, sent], (2, -1, nodes)).astype(float)

    def link_shares(self, traffic_by_node: Floats) -> Floats:
        """Return the share of each link that each server's traffic takes, as (servers, links)."""
        received, sent = traffic_by_node
        loads = self._links_to_servers @ received.ravel() + self._links_from_servers @ sent.ravel()
        return loads.reshape(len(self.hosts), -1) / self.capacity

    def _sum_traffic(self) -> None:
        """Number the pairs of nodes that have a demand, and add up what each brings to each pooled function."""
        problem = self.problem
        pairs: dict[tuple[str, str], int] = {}
        for demand in problem.demand.values():
            pairs.setdefault((demand.source, demand.target), len(pairs))
        self.sources = np.array([self._node_numbers[source] for source, _ in pairs], int)
        self.targets = np.array([self._node_numbers[target] for _, target in pairs], int)

        brought = defaultdict(list)
        shares = defaultdict(list)
        for service in problem.services:
            if not service.demands:
                continue
            columns = [pairs[demand.source, demand.target] for demand in service.demands]
            rates = np.array([demand.rate for demand in service.demands])
            pooled = problem.pooled_positions(service)
            for position in pooled:
                intakes = rates * problem.gains(service).intakes[position]
                brought[service.chain[position]].append(np.bincount(columns, intakes, len(pairs)))
                shares[service.chain[position]].append(1 / len(pooled))
        self.rates = {function: np.sum(parts, axis=0) for function, parts in brought.items()}
        self.route_share = {function: float(np.mean(parts)) for function, parts in shares.items()}

    def _find_paths(self) -> None:
        """Find the distance between all nodes, and the links of the paths to and from each server."""
        network = self.problem.network
        number = self._node_numbers
        nodes = len(number)
        # A node that allows no transit has a twin that its links leave from, so that a path can only start there.
        exits = np.array([number[node.id] if node.transit else nodes + number[node.id] for node in network.nodes])
        tails = exits[[number[link.source] for link in network.links]]
        heads = [number[link.target] for link in network.links]
        weight = self.problem.weight("bandwidth")
        lengths = [weight * link.price + _PRICE_PER_MS * (link.delay + _MS_PER_HOP) for link in network.links]

        graph = csr_array((lengths, (tails, heads)), (2 * nodes, 2 * nodes))
        distance, predecessors = dijkstra(graph, indices=exits, return_predecessors=True)
        np.fill_diagonal(distance, 0.0)
        np.fill_diagonal(predecessors, -1)
        self._distance = np.minimum(distance[:, :nodes], _UNREACHABLE)

        link_numbers = np.zeros((2 * nodes, nodes), int)
        link_numbers[tails, heads] = np.arange(len(heads))
        each_host = np.repeat(self.hosts, nodes)
        each_node = np.tile(np.arange(nodes), len(self.hosts))
        self._links_to_servers = self._links_of_paths(predecessors, link_numbers, each_node, each_host)
        self._links_from_servers = self._links_of_paths(predecessors, link_numbers, each_host, each_node)

    def _links_of_paths(self, predecessors: Ints, link_numbers: Ints, starts: Ints, ends: Ints) -> csr_array:
        """Return whether the path of each server and node crosses each link, as (servers × links, servers × nodes)."""
        nodes = len(self._node_numbers)
        links = len(self.capacity)
        servers = len(self.hosts)

        # All paths are followed back at once, a link at a time.
        paths = np.arange(len(starts))
        entries = [np.zeros((2, 0), int)]
        while True:
            unfinished = predecessors[starts, ends] >= 0
            if not unfinished.any():
                break
            paths = paths[unfinished]
            starts = starts[unfinished]
            ends = ends[unfinished]
            before = predecessors[starts, ends]
            entries.append(np.array([paths // nodes * links + link_numbers[before, ends], paths]))
            ends = before

        rows, columns = np.concatenate(entries, axis=1)
        return csr_array((np.ones(len(rows)), (rows, columns)), (servers * links, servers * nodes))
