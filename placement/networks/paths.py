"""Finding candidate paths between two nodes."""

from itertools import islice

import networkx as nx

from placement.model.network import Network, Walk
from placement.networks.exits import exit_nodes

_TIE_BREAK = 1e-9  # ms added to each link, so that fewer hops win where delays are equal


class PathFinder:
    """A cache of the few paths between two nodes that a solver chooses from.

    Args:
        network: The network.
        count: How many lowest-delay paths through transit nodes to offer for each pair, and for each of a choice of
            exits.
    """

    def __init__(self, network: Network, count: int) -> None:
        self._network = network
        self._count = count
        self._exits = exit_nodes(network)
        self._found: dict[tuple[str, str], tuple[Walk, ...]] = {}
        self._detours = [node.id for node in network.nodes if not node.transit and network.servers_at[node.id]]
        self._graph = nx.empty_graph(network.node, nx.DiGraph)
        edges = ((link.source, link.target, link.delay + _TIE_BREAK) for link in network.links)
        self._graph.add_weighted_edges_from(edges)
        self._core = self._graph.subgraph(node.id for node in network.nodes if node.transit).copy()

    def between(self, source: str, target: str) -> tuple[Walk, ...]:
        """Return the lowest-delay paths, and one more by way of each host that is no transit node, such as a cloud."""
        if (source, target) not in self._found:
            self._found[source, target] = (*self._direct(source, target), *self._by_detour(source, target))
        return self._found[source, target]

    def _direct(self, source: str, target: str) -> list[Walk]:
        """Return the lowest-delay paths that pass through transit nodes only."""
        if target in self._exits:
            return self._by_each_exit(source, target)
        if target not in self._network.quickest_from(source):
            return []
        inside = source in self._core and target in self._core
        graph = self._core if inside else self._graph.subgraph([*self._core, source, target])
        return list(map(tuple, islice(nx.shortest_simple_paths(graph, source, target, "weight"), self._count)))

    def _by_each_exit(self, source: str, target: str) -> list[Walk]:
        """Return the lowest-delay paths to each exit, so that one is left when another is lost. The quickest lead."""
        paths = [(*path, target) for node in self._exits[target] for path in self._direct(source, node)]
        return sorted(paths, key=lambda path: (self._network.delay_of(path), len(path)))

    def _by_detour(self, source: str, target: str) -> list[Walk]:
        """Return the quickest walk by way of each host that is no transit node."""
        quickest = self._network.quickest_from
        return [
            quickest(source)[host] + quickest(host)[target][1:]
            for host in self._detours
            if host not in (source, target) and host in quickest(source) and target in quickest(host)
        ]
