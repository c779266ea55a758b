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
    """Traffic from one function of a service to another.

    Attributes:
        source: The function that it leaves, where "fw#2" is a second "fw". None is the demand's own source.
        target: The function that it enters. None is the demand's own target.
        share: Its share of the traffic that leaves its source.
    """

    source: str | None = None
    target: str | None = None
    share: float = 1.0

    def __post_init__(self) -> None:
        require_amounts(f"The edge from {self.source} to {self.target}", share=self.share)


class Arc(NamedTuple):
    """An edge, given by the positions of its functions. None is the demand's own source or target."""

    tail: int | None
    head: int | None
    share: float = 1.0


class Forwarding(NamedTuple):
    """A forwarding graph over the positions of a service.

    Attributes:
        arcs: Its edges. A route has one leg for each.
        order: The numbers of the arcs, each after those that feed it.
        roots: The positions that no arc leads to. Each takes in the demand's rate.
    """

    arcs: tuple[Arc, ...]
    order: tuple[int, ...]
    roots: tuple[int, ...]


def functions_of(edges: tuple[Edge, ...]) -> tuple[str, ...]:
    """Return the function at each position, in the order in which the edges first name them."""
    labels: list[str | None] = []
    for edge in edges:
        labels += [edge.source, edge.target]
    return tuple(re.sub(r"#\d+$", "", label) for label in dict.fromkeys(labels) if label is not None)


@lru_cache(maxsize=256)
def chain_graph(length: int) -> Forwarding:
    """Return the graph that leads from the source through this many positions to the target."""
    stops = [None, *range(length), None]
    arcs = tuple(Arc(tail, head) for tail, head in pairwise(stops))
    return Forwarding(arcs, order=tuple(range(len(arcs))), roots=())


@lru_cache(maxsize=4096)
def graph_of_edges(chain: tuple[str, ...], edges: tuple[Edge, ...]) -> Forwarding:
    """Return the graph that these edges form over the chain's positions.

    Raises:
        PlacementError: If an edge names a function that is not in the chain, or the edges form a loop.
    """
    positions = _positions_by_label(chain)

    def position_of(label: str | None) -> int | None:
        if label is None:
            return None
        require_known(label, positions, "An edge names the function")
        return positions[label]

    arcs = tuple(Arc(position_of(edge.source), position_of(edge.target), edge.share) for edge in edges)
    feeders = {head: [arc.tail for arc in arcs if arc.head == head] for head in positions.values()}
    try:
        rank = {tail: number for number, tail in enumerate(TopologicalSorter(feeders).static_order())}
    except CycleError as error:
        loop = " > ".join(chain[member] for member in error.args[1])
        raise PlacementError(f"The edges form the loop {loop}. Write a function's second visit as NAME#2.") from None

    rank[None] = -1  # The arcs from the source come first.
    order = sorted(range(len(arcs)), key=lambda number: rank[arcs[number].tail])
    roots = tuple(head for head, tails in feeders.items() if not tails)
    return Forwarding(arcs, tuple(order), roots)


def _positions_by_label(chain: tuple[str, ...]) -> dict[str, int]:
    """Return each position by the label that edges use for it: "fw" for the first fw, and "fw#2" for the second."""
    visits: Counter[str] = Counter()
    positions: dict[str, int] = {}
    for function in chain:
        visits[function] += 1
        label = function if visits[function] == 1 else f"{function}#{visits[function]}"
        positions[label] = len(positions)
    return positions
