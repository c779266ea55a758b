"""Cut a forwarding graph into *segments*: chains that start and end where earlier ones have already been placed.

Each segment is one shortest path in the layered graph. A chain is a single segment.
"""

from functools import lru_cache
from typing import NamedTuple

from placement.model.forwarding import Forwarding

OWN_END = -1  # the demand's source or target
ANYWHERE = -2


class Segment(NamedTuple):
    """A part of a forwarding graph that is routed as one chain."""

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
    """Cut a forwarding graph into segments, in the order in which they can be routed.

    >>> from placement.model.forwarding import Edge, graph_of_edges
    >>> diamond = (Edge(None, "a"), Edge("a", "b"), Edge("a", "c"), Edge("b", "d"), Edge("c", "d"))
    >>> layout = lay_out(graph_of_edges(tuple("abcd"), diamond))
    >>> [(segment.start, segment.positions, segment.end) for segment in layout.segments]
    [(-1, (0, 1, 3), -2), (0, (2,), 3)]
    """
    unused = list(graph.order)
    placed = set[int]()

    def unused_arc_from(position: int) -> int | None:
        return next((arc for arc in unused if graph.arcs[arc].tail == position), None)

    def follow(start: int, positions: list[int], arcs: list[int | None], arc: int | None) -> Segment:
        """Extend a segment along `arc` until it reaches the target, a placed function or a dead end."""
        placed.update(positions)
        end = ANYWHERE
        while arc is not None:
            unused.remove(arc)
            head = graph.arcs[arc].head
            if head is None or head in placed:
                end = OWN_END if head is None else head
                break
            placed.add(head)
            positions.append(head)
            arcs.append(arc)
            arc = unused_arc_from(head)
        return Segment(start, tuple(positions), end, (*arcs, arc))

    segments = [follow(ANYWHERE, [root], [None], unused_arc_from(root)) for root in graph.roots]
    while unused:
        tail = graph.arcs[unused[0]].tail
        segments.append(follow(OWN_END if tail is None else tail, [], [], unused[0]))

    positions = tuple(position for segment in segments for position in segment.positions)
    arcs = tuple(arc for segment in segments for arc in segment.arcs)
    return SegmentLayout(tuple(segments), positions, arcs)
