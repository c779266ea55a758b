"""A forwarding graph cut into *segments*: chains that start and end where earlier ones have already been placed.

Each segment is one shortest path in the layered graph. A chain is a single segment.
"""

from functools import lru_cache
from typing import NamedTuple

from placement.model.forwarding import Forwarding

OWN_END = -1  # the demand's source or target
ANYWHERE = -2


class Segment(NamedTuple):
    start: int  # a position, OWN_END or ANYWHERE
    positions: tuple[int, ...]  # those that it places
    end: int
    arcs: tuple[int | None, ...]  # one more than the positions; None is the empty leg at an end that may be anywhere


class SegmentLayout(NamedTuple):
    """The order in which tables and walks list a service's positions and legs."""

    segments: tuple[Segment, ...]
    positions: tuple[int, ...]
    arcs: tuple[int | None, ...]


@lru_cache(maxsize=4096)
def lay_out(graph: Forwarding) -> SegmentLayout:
    """
    >>> from placement.model.forwarding import Edge, branched
    >>> diamond = (Edge(None, "a"), Edge("a", "b"), Edge("a", "c"), Edge("b", "d"), Edge("c", "d"))
    >>> layout = lay_out(branched(tuple("abcd"), diamond))
    >>> [(segment.start, segment.positions, segment.end) for segment in layout.segments]
    [(-1, (0, 1, 3), -2), (0, (2,), 3)]
    """
    left = list(graph.order)
    placed = set[int]()
    segments = []

    def follow(start: int, positions: list[int], arcs: list[int | None], arc: int | None) -> None:
        placed.update(positions)
        end = ANYWHERE
        while arc is not None:
            left.remove(arc)
            if (head := graph.arcs[arc].head) is None or head in placed:
                end = OWN_END if head is None else head
                break
            placed.add(head)
            positions = [*positions, head]
            arcs = [*arcs, arc]
            arc = leaving(head)
        segments.append(Segment(start, tuple(positions), end, (*arcs, arc)))

    def leaving(position: int) -> int | None:
        return next((arc for arc in left if graph.arcs[arc].tail == position), None)

    for root in graph.roots:
        follow(ANYWHERE, [root], [None], leaving(root))
    while left:
        tail = graph.arcs[left[0]].tail
        follow(OWN_END if tail is None else tail, [], [], left[0])
    positions = tuple(position for segment in segments for position in segment.positions)
    return SegmentLayout(tuple(segments), positions, tuple(arc for segment in segments for arc in segment.arcs))
