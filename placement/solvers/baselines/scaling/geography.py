"""The detours that flows would make by way of each server."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from placement.model.problem import Problem

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
_FAR = 1e12


class Catch(NamedTuple):
    pairs: Ints
    taken: Floats  # (servers, those pairs), in Mbit/s
    detour: Floats  # (servers,): what it costs to lead that traffic by the server
    direct: Floats  # and what the rest of its way costs anyway


class Geography:
    """Detours and their links, for every server and every pair of nodes with traffic."""

    def __init__(self, problem: Problem) -> None:
        network = problem.network
        self.problem = problem
        node = {name: number for number, name in enumerate(network.node)}
        pairs = dict[tuple[str, str], int]()
        brought = defaultdict(list)
        weights = defaultdict(list)
        for service in problem.services:
            columns = [pairs.setdefault((d.source, d.target), len(pairs)) for d in service.demands]
            rates = np.array([d.rate for d in service.demands])
            pooled = problem.pooled_positions(service)
            for position in pooled if columns else ():
                brought[service.chain[position]].append((columns, rates * problem.gains(service).intakes[position]))
                weights[service.chain[position]].append(1 / len(pooled))
        self.rates = {
            name: np.sum([np.bincount(at, x, len(pairs)) for at, x in own], axis=0) for name, own in brought.items()
        }
        self.part = {name: float(np.mean(own)) for name, own in weights.items()}  # of a flow's way, in a longer chain
        self.sources, self.targets = (np.array([node[pair[end]] for pair in pairs], int) for end in (0, 1))
        self.capacity = np.array([max(link.capacity, 1e-12) for link in network.links])

        # A node that allows no transit has a twin that its links leave from, so that a path can only start there.
        size = len(node)
        hosts = np.array([node[server.node] for server in network.servers], int)
        start = np.array([number + size * (not network.node[name].transit) for name, number in node.items()])
        tails = start[[node[link.source] for link in network.links]]
        heads = [node[x.target] for x in network.links]
        lengths = [problem.weight("bandwidth") * link.price + 1e-9 * (link.delay + 0.01) for link in network.links]
        length, before = dijkstra(
            csr_array((lengths, (tails, heads)), (2 * size,) * 2), indices=start, return_predecessors=True
        )
        np.fill_diagonal(length, 0.0)
        np.fill_diagonal(before, -1)
        self.length = np.minimum(length[:, :size], _FAR)
        self.hosts = hosts
        link = np.zeros((2 * size, size), int)
        link[tails, heads] = np.arange(len(heads))
        host = np.repeat(hosts, size)
        other = np.tile(np.arange(size), len(hosts))
        self._ways = [self._paths(before, link, *ends) for ends in ((other, host), (host, other))]

    def _paths(self, before: Ints, link: Ints, start: Ints, end: Ints) -> csr_array:
        """(servers × links, servers × nodes): whether each of these paths crosses each link."""
        size = len(before)
        links = len(self.capacity)
        columns = np.arange(len(start))
        entries = []
        while (going := before[start, end] >= 0).any():
            start = start[going]
            end = end[going]
            columns = columns[going]
            entries.append([columns // size * links + link[before[start, end], end], columns])
            end = before[start, end]
        rows, columns = np.concatenate(entries, axis=1) if entries else np.zeros((2, 0), int)
        servers = len(self.problem.network.servers)
        return csr_array((np.ones(len(rows)), (rows, columns)), (servers * links, servers * size))

    def nearest(self, left: Floats, at: Ints, rate: float, servers: slice = slice(None)) -> Catch:
        """For each server, the `rate` Mbit/s of what is left for which it is the shortest detour."""
        pairs = np.flatnonzero(left > 1e-9)
        hosts = self.hosts[servers]
        starts = at[pairs]
        ends = self.targets[pairs]
        direct = self.length[starts, ends]
        detours = self.length[:, hosts].T[:, starts] + self.length[hosts][:, ends] - direct
        order = np.argsort(detours, axis=1)
        taken = np.zeros(detours.shape)
        offered = left[pairs][order]
        np.put_along_axis(taken, order, np.clip(rate - (np.cumsum(offered, axis=1) - offered), 0.0, offered), axis=1)
        return Catch(pairs, taken, (taken * detours).sum(axis=1), taken @ direct)

    def by_node(self, catch: Catch, at: Ints) -> Floats:
        """(2, servers, nodes): the Mbit/s that each server gets from each node, and sends to each."""
        size = len(self.length)
        (server, pair) = np.nonzero(catch.taken)
        ends = (nodes[catch.pairs[pair]] for nodes in (at, self.targets))
        sums = [np.bincount(server * size + end, catch.taken[server, pair], len(catch.taken) * size) for end in ends]
        return np.reshape(sums, (2, -1, size)).astype(float)

    def link_shares(self, by_node: Floats) -> Floats:
        """(servers, links)."""
        loads = self._ways[0] @ by_node[0].ravel() + self._ways[1] @ by_node[1].ravel()
        return loads.reshape(len(self.hosts), -1) / self.capacity
