"""Candidate paths between two nodes."""

from itertools import islice

import networkx as nx

from placement.model.network import Network, Walk


class PathFinder:
    """The `count` lowest-delay paths through transit nodes, and one more by way of each non-transit host (a cloud)."""

    def __init__(self, network: Network, count: int) -> None:
        self._network = network
        self._count = count
        self._found: dict[tuple[str, str], tuple[Walk, ...]] = {}
        self._detours = [node.id for node in network.nodes if not node.transit and network.servers_at[node.id]]
        self._graph = nx.empty_graph(network.node, nx.DiGraph)
        # The small addition makes fewer hops win where delays are equal.
        self._graph.add_weighted_edges_from((link.source, link.target, link.delay + 1e-9) for link in network.links)
        self._core = self._graph.subgraph(node.id for node in network.nodes if node.transit).copy()

    def between(self, source: str, target: str) -> tuple[Walk, ...]:
        if (source, target) not in self._found:
            self._found[source, target] = (*self._direct(source, target), *self._by_detour(source, target))
        return self._found[source, target]

    def _direct(self, source: str, target: str) -> list[Walk]:
        if target not in self._network.quickest_from(source):
            return []
        inside = source in self._core and target in self._core
        graph = self._core if inside else self._graph.subgraph([*self._core, source, target])
        return list(map(tuple, islice(nx.shortest_simple_paths(graph, source, target, "weight"), self._count)))

    def _by_detour(self, source: str, target: str) -> list[Walk]:
        quickest = self._network.quickest_from
        return [
            quickest(source)[host] + quickest(host)[target][1:]
            for host in self._detours
            if host not in (source, target) and host in quickest(source) and target in quickest(host)
        ]
