"""Paths on the link capacity that a heuristic has left."""

from collections.abc import Callable, Mapping
from itertools import pairwise

from placement.model.network import Hop, Network, Walk


def fewest_hops(network: Network, start: str, usable: Callable[[Hop], bool]) -> Mapping[str, Walk]:
    """A path through transit nodes to each node that `start` reaches, the nearest first."""
    paths: dict[str, Walk] = {start: (start,)}
    queue = [start]
    for here in queue:
        for link in network.links_from[here] if here == start or network.node[here].transit else ():
            if link.target not in paths and usable((here, link.target)):
                paths[link.target] = (*paths[here], link.target)
                queue.append(link.target)
    return paths


def spend(room: dict[Hop, float], path: Walk, rate: float) -> None:
    for hop in pairwise(path):
        room[hop] -= rate
