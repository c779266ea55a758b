"""A network as its source gives it, with some capacities and delays not known."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import asin, cos, radians, sin, sqrt

from placement.model.network import Hop, Link, Node, Server

MAX_NODES = 100_000
MAX_LINKS = 1_000_000
FIBRE_SPEED = 299.792458 * 2 / 3  # km a ms

_EARTH_RADIUS = 6371.0  # km


@dataclass(frozen=True, slots=True)
class Span:
    """A directed link whose values may not be known.

    Attributes:
        source: The node at which it starts.
        target: The node at which it ends.
        capacity: Mbit/s, or None if it is not known.
        delay: ms, or None if it is not known.
    """

    source: str
    target: str
    capacity: float | None = None
    delay: float | None = None


@dataclass(frozen=True, slots=True)
class Topology:
    """The nodes and links of a network, and whatever else its source says. `Equipment` makes it a `Network`.

    Attributes:
        name: Its name, or its file's.
        nodes: Its nodes.
        spans: Its directed links.
        servers_per_node: How many servers to assume at each host.
        server_capacity: The capacity to assume for each of them, by resource. A number is cpu.
        cloud: Where a cloud would stand.
        notices: What its reader dropped, merged or assumed.
        hosts: The nodes that have servers. None is all.
        links: The links that a problem file gives in full. They are kept as they are.
        servers: The servers that a problem file gives, likewise.
        doubt: The error for capacities that cannot be Mbit/s, raised unless the traffic is in their unit too.
    """

    name: str
    nodes: tuple[Node, ...]
    spans: tuple[Span, ...]
    servers_per_node: int = 1
    server_capacity: float | Mapping[str, float] | None = None
    cloud: Node | None = None
    notices: tuple[str, ...] = ()
    hosts: tuple[str, ...] | None = None
    links: tuple[Link, ...] = ()
    servers: tuple[Server, ...] | None = None
    doubt: str | None = None


def both_ways(pairs: Iterable[Hop], capacity: float | None = None) -> tuple[Span, ...]:
    """Return one span in each direction for each pair of distinct nodes, all with this capacity in Mbit/s."""
    spans = {}
    for first, second in pairs:
        if first != second:
            spans[first, second] = Span(first, second, capacity)
            spans[second, first] = Span(second, first, capacity)
    return tuple(spans.values())


def on_earth(lat: float, lon: float) -> bool:
    """Return whether two numbers can be a latitude and a longitude in degrees."""
    return abs(lat) <= 90 and abs(lon) <= 180


def fibre_delay(start: Node, end: Node) -> float | None:
    """Return the ms along the great circle at two thirds of the speed of light, or None without coordinates.

    >>> round(fibre_delay(Node("pole", 90, 0), Node("equator", 0, 0)), 1)
    50.1
    """
    if start.lat is None or start.lon is None or end.lat is None or end.lon is None:
        return None
    north = radians(end.lat - start.lat)
    east = radians(end.lon - start.lon)
    haversine = sin(north / 2) ** 2 + cos(radians(start.lat)) * cos(radians(end.lat)) * sin(east / 2) ** 2
    return round(2 * _EARTH_RADIUS * asin(min(1.0, sqrt(haversine))) / FIBRE_SPEED, 5)
