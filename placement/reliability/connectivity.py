"""What algebraic connectivity adds to pruning (Liu et al., section V-A2 and algorithm 1, line 10)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.linalg import eigh

from placement.model.network import Hop

_MOST_PRUNED = 0.25  # the share of the nodes that may be given up


class Remedies(NamedTuple):
    weak_nodes: frozenset[str]  # to prune, with their links
    spared: frozenset[Hop]  # unreliable links that hold the network together


def restore_connectivity(hops: Sequence[Hop], unreliable: Mapping[Hop, float], share: float) -> Remedies:
    """What keeps `share` of the network's algebraic connectivity once the links of `unreliable`, with their risks, go.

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
        for a, b in island.edges:
            if (a, b) in unreliable or (b, a) in unreliable:
                risks[a, b] = max(unreliable.get((a, b), 0.0), unreliable.get((b, a), 0.0))
        rest = _mended(island, risks, share)
        weak.update(node for node in island if node not in rest)
        spared.update(hop for hop in unreliable if rest.has_edge(*hop))
    return Remedies(frozenset(weak), frozenset(spared))


def _mended(whole: nx.Graph, risks: Mapping[Hop, float], share: float) -> nx.Graph:
    """What is left of a connected network: without weak nodes, and without the risky links that are not spared."""
    rest = whole.copy()
    rest.remove_edges_from(risks)
    floor = share * _weakest_cut(whole)[0] - 1e-9
    while True:
        connectivity, part = _weakest_cut(rest)
        if connectivity >= floor and connectivity > 0:
            return rest
        if len(whole) - len(rest) + len(part) <= _MOST_PRUNED * len(whole):
            rest.remove_nodes_from(part)
            continue
        across = [(a, b) for a, b in risks if a in rest and b in rest and (a in part) != (b in part)]
        across = [hop for hop in across if not rest.has_edge(*hop)]
        if across:
            rest.add_edge(*min(across, key=risks.__getitem__))
        elif connectivity == 0:
            rest.remove_nodes_from(part)  # It hung on nodes that are pruned.
        else:
            return rest


def _weakest_cut(graph: nx.Graph) -> tuple[float, set[str]]:
    """The algebraic connectivity, and the smaller side of the cut that holds it down.

    The nodes are put in the order of its eigenvector. Of the cuts between two neighbours in that order, the weakest
    has the fewest links for the degrees on its lighter side.
    """
    if len(graph) < 2:
        return np.inf, set()
    if len(parts := list(nx.connected_components(graph))) > 1:
        return 0.0, min(parts, key=len)
    adjacency = nx.to_numpy_array(graph)
    degrees = adjacency.sum(axis=1)
    (connectivity,), vector = eigh(np.diag(degrees) - adjacency, np.diag(degrees), subset_by_index=[1, 1])
    order = np.argsort(vector[:, 0], kind="stable")
    volume = degrees[order].cumsum()[:-1]
    links_within = np.tril(adjacency[np.ix_(order, order)]).sum(axis=1).cumsum()[:-1]
    size = 1 + np.argmin((volume - 2 * links_within) / np.minimum(volume, degrees.sum() - volume))
    nodes = list(graph)
    return float(connectivity), {nodes[number] for number in min(order[:size], order[size:], key=len)}
