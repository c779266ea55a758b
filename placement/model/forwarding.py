"""A service's forwarding graph. A chain is the simple case."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from placement.errors import PlacementError, require_amounts, require_known


@dataclass(frozen=True, slots=True)
class Edge:
    """Traffic between two functions. `fw#2` is a second `fw`, and None is the demand's own source or target."""

    source: str | None = None
    target: str | None = None
    share: float = 1.0  # of the traffic that leaves its source

    def __post_init__(self) -> None:
        require_amounts(f"The edge from {self.source} to {self.target}", share=self.share)


class Arc(NamedTuple):
    """An edge, by the positions of its functions."""

    tail: int | None
    head: int | None
    share: float = 1.0


class Forwarding(NamedTuple):
    arcs: tuple[Arc, ...]  # a route has one leg for each
    order: tuple[int, ...]  # of the arcs, each after those that feed it
    roots: tuple[int, ...]  # positions that no arc leads to; each takes in the demand's rate


def functions_of(edges: tuple[Edge, ...]) -> tuple[str, ...]:
    """The function at each position, in the order of first mention."""
    labels = dict.fromkeys(label for edge in edges for label in (edge.source, edge.target) if label is not None)
    return tuple(re.sub(r"#\d+$", "", label) for label in labels)


@lru_cache(maxsize=256)
def chained(length: int) -> Forwarding:
    return Forwarding(tuple(Arc(*ends) for ends in pairwise([None, *range(length), None])), (*range(length + 1),), ())


@lru_cache(maxsize=4096)
def branched(chain: tuple[str, ...], edges: tuple[Edge, ...]) -> Forwarding:
    seen: Counter[str] = Counter()
    position: dict[str, int] = {}
    for name in chain:
        seen[name] += 1
        position[name if seen[name] == 1 else f"{name}#{seen[name]}"] = len(position)

    def place(label: str | None) -> int | None:
        if label is not None:
            require_known(label, position, "An edge names the function")
        return None if label is None else position[label]

    arcs = tuple(Arc(place(edge.source), place(edge.target), edge.share) for edge in edges)
    feeders = {head: [arc.tail for arc in arcs if arc.head == head] for head in position.values()}
    try:
        rank = {tail: number for number, tail in enumerate(TopologicalSorter(feeders).static_order())}
    except CycleError as error:
        loop = " > ".join(chain[member] for member in error.args[1])
        raise PlacementError(f"The edges form the loop {loop}. Write a function's second visit as NAME#2.") from None
    order = sorted(range(len(arcs)), key=lambda arc: -1 if (tail := arcs[arc].tail) is None else rank[tail])
    return Forwarding(arcs, tuple(order), tuple(head for head, tails in feeders.items() if not tails))
