"""The detours that flows would make by way of each server."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from placement.model.problem import Problem

Floats = NDArray[np.floating]
_FAR = 1e12


class Geography:
    """Detours and their links, for every server and every pair of nodes with traffic."""

    def __init__(self, problem: Problem) -> None:
        network, self.problem = problem.network, problem
        node, pairs = {name: number for number, name in enumerate(network.node)}, dict[tuple[str, str], int]()
        brought, weights = defaultdict(list), defaultdict(list)
        for service in problem.services:
            columns = [pairs.setdefault((d.source, d.target), len(pairs)) for d in service.demands]
            rates, pooled = np.array([d.rate for d in service.demands]), problem.pooled_positions(service)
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
        size, hosts = len(node), np.array([node[server.node] for server in network.servers], int)
        start = np.array([number + size * (not network.node[name].transit) for name, number in node.items()])
        tails, heads = start[[node[link.source] for link in network.links]], [node[x.target] for x in network.links]
        lengths = [problem.weight("bandwidth") * link.price + 1e-9 * (link.delay + 0.01) for link in network.links]
        length, before = dijkstra(
            csr_array((lengths, (tails, heads)), (2 * size,) * 2), indices=start, return_predecessors=True
        )
        np.fill_diagonal(length, 0.0)
        np.fill_diagonal(before, -1)
        self.cost = np.minimum(
            length[self.sources][:, hosts].T + length[hosts][:, self.targets], _FAR
        )  # (servers, pairs)
        self.nearest = np.argsort(
            self.cost - np.minimum(length[self.sources, self.targets], _FAR), axis=1, kind="stable"
        )
        link = np.zeros((2 * size, size), int)
        link[tails, heads] = np.arange(len(heads))
        host, other = np.repeat(hosts, size), np.tile(np.arange(size), len(hosts))
        self._ways = [self._paths(before, link, *ends) for ends in ((other, host), (host, other))]

    def _paths(self, before: NDArray[np.integer], link: NDArray[np.integer], start: NDArray, end: NDArray) -> csr_array:
        """(servers × links, servers × nodes): whether each of these paths crosses each link."""
        size, links, columns, entries = len(before), len(self.capacity), np.arange(len(start)), []
        while (going := before[start, end] >= 0).any():
            start, end, columns = start[going], end[going], columns[going]
            entries.append([columns // size * links + link[before[start, end], end], columns])
            end = before[start, end]
        rows, columns = np.concatenate(entries, axis=1) if entries else np.zeros((2, 0), int)
        servers = len(self.problem.network.servers)
        return csr_array((np.ones(len(rows)), (rows, columns)), (servers * links, servers * size))

    def link_shares(self, taken: Floats) -> Floats:
        """(servers, links), from the Mbit/s that each server takes of each pair."""
        size, (server, pair) = len(self.problem.network.nodes), np.nonzero(taken)
        by_node = (
            np.bincount(server * size + ends[pair], taken[server, pair], len(taken) * size)
            for ends in (self.sources, self.targets)
        )
        loads = sum(way @ rates for way, rates in zip(self._ways, by_node, strict=True))
        return np.reshape(loads, (len(taken), -1)) / self.capacity

    def take(self, left: Floats, rate: float, servers: slice = slice(None)) -> Floats:
        """(servers, pairs): the nearest `rate` Mbit/s of what is left."""
        nearest = self.nearest[servers]
        offered, taken = left[nearest], np.zeros(nearest.shape)
        np.put_along_axis(taken, nearest, np.clip(rate - (np.cumsum(offered, axis=1) - offered), 0.0, offered), axis=1)
        return taken
