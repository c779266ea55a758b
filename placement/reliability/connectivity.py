"""Measure algebraic connectivity, and keep it up while pruning (Liu et al., section V-A2 and algorithm 1, line 10)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.linalg import eigh

from placement.model.network import Hop

_MOST_PRUNED = 0.25  # the share of the nodes that may be given up
_MOST_NODES_FOR_DENSE = 2000  # above which a sparse eigensolver is used


class Remedies(NamedTuple):
    """What to prune further and what to spare, so that a network stays well connected."""

    weak_nodes: frozenset[str]  # to prune, with their links
    spared: frozenset[Hop]  # unreliable links that hold the network together


def algebraic_connectivity(nodes: Sequence[str], hops: Iterable[Hop]) -> float:
    """Return the normalised Laplacian's second eigenvalue, with directions ignored. It is 0 for a network in pieces.

    >>> round(algebraic_connectivity("abc", [("a", "b"), ("b", "c"), ("c", "a")]), 6)
    1.5
    """
    graph = nx.empty_graph(nodes)
    graph.add_edges_from(hop for hop in hops if hop[0] != hop[1])
    if len(graph) < 2 or not nx.is_connected(graph):
        return 0.0
    if len(graph) > _MOST_NODES_FOR_DENSE:
        return float(nx.algebraic_connectivity(graph, normalized=True, seed=0))
    return float(np.linalg.eigvalsh(nx.normalized_laplacian_matrix(graph).toarray())[1])


def restore_connectivity(hops: Sequence[Hop], unreliable: Mapping[Hop, float], share: float) -> Remedies:
    """Return what keeps `share` of the algebraic connectivity once the `unreliable` links, given with their risks, go.

    While the rest falls short, find its weakest cut. A small part behind that cut is pruned. A large one is kept, and
    so is the least risky of the unreliable links across the cut. Here d hangs on a bad link, and is pruned:

    >>> hops = [("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")]
    >>> restore_connectivity(hops, {("c", "d"): 0.5}, 0.5)
    Remedies(weak_nodes=frozenset({'d'}), spared=frozenset())
    """
    if not (share and unreliable):
        return Remedies(frozenset(), frozenset())

    network = nx.Graph(hop for hop in hops if hop[0] != hop[1])
    weak: set[str] = set()
    spared: set[Hop] = set()
    for nodes in nx.connected_components(network):
        # The order of the nodes is kept, so that ties always end alike.
        island = nx.empty_graph([node for node in network if node in nodes])
        island.add_edges_from(network.edges(island))

        risks = {}  # A link is as risky as its worse direction.
        for tail, head in island.edges:
            if (tail, head) in unreliable or (head, tail) in unreliable:
                risks[tail, head] = max(unreliable.get((tail, head), 0.0), unreliable.get((head, tail), 0.0))

        rest = _well_connected_rest(island, risks, share)
        weak.update(node for node in island if node not in rest)
        spared.update(hop for hop in unreliable if rest.has_edge(*hop))
    return Remedies(frozenset(weak), frozenset(spared))


def _well_connected_rest(whole: nx.Graph, risks: Mapping[Hop, float], share: float) -> nx.Graph:
    """Return a connected network without its weak nodes, and without the risky links that need not be spared."""
    original, _ = _weakest_cut(whole)
    least = share * original - 1e-9
    rest = whole.copy()
    rest.remove_edges_from(risks)
    while True:
        connectivity, part = _weakest_cut(rest)
        if connectivity >= least and connectivity > 0:
            return rest
        if len(whole) - len(rest) + len(part) <= _MOST_PRUNED * len(whole):
            rest.remove_nodes_from(part)
            continue

        removed = [
            (tail, head) for tail, head in risks if tail in rest and head in rest and not rest.has_edge(tail, head)
        ]
        across = [(tail, head) for tail, head in removed if (tail in part) != (head in part)]
        if across:
            rest.add_edge(*min(across, key=risks.__getitem__))
        elif connectivity == 0:
            rest.remove_nodes_from(part)  # It hung on nodes that are pruned.
        else:
            return rest


def _weakest_cut(graph: nx.Graph) -> tuple[float, set[str]]:
    """Return the algebraic connectivity, and the smaller side of the cut that holds it down.

    The nodes are put in the order of its eigenvector. Of the cuts between two neighbours in that order, the weakest
    has the fewest links for the degrees on its lighter side.
    """
    if len(graph) < 2:
        return np.inf, set()
    parts = list(nx.connected_components(graph))
    if len(parts) > 1:
        return 0.0, min(parts, key=len)

    adjacency = nx.to_numpy_array(graph)
    degrees = adjacency.sum(axis=1)
    (connectivity,), vector = eigh(np.diag(degrees) - adjacency, np.diag(degrees), subset_by_index=[1, 1])
    order = np.argsort(vector[:, 0], kind="stable")

    volume = degrees[order].cumsum()[:-1]
    links_within = np.tril(adjacency[np.ix_(order, order)]).sum(axis=1).cumsum()[:-1]
    conductance = (volume - 2 * links_within) / np.minimum(volume, degrees.sum() - volume)
    size = 1 + np.argmin(conductance)

    nodes = list(graph)
    return float(connectivity), {nodes[number] for number in min(order[:size], order[size:], key=len)}
