"""A network as its source gives it, with some capacities and delays not known."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import asin, cos, radians, sin, sqrt

from placement.model.network import Link, Node, Server
from placement.reading.quantities import FIBRE_SPEED

MAX_NODES = 100_000
MAX_LINKS = 1_000_000

_EARTH_RADIUS = 6371.0  # km


@dataclass(frozen=True, slots=True)
class Span:
    """A directed link. None is not known."""

    source: str
    target: str
    capacity: float | None = None  # Mbit/s
    delay: float | None = None  # ms


@dataclass(frozen=True, slots=True)
class Topology:
    name: str
    nodes: tuple[Node, ...]
    spans: tuple[Span, ...]
    servers_per_node: int = 1
    server_capacity: float | Mapping[str, float] | None = None  # a number is cpu
    cloud: Node | None = None  # where a cloud would stand
    notices: tuple[str, ...] = ()
    hosts: tuple[str, ...] | None = None  # the nodes that have servers; None is all
    # What a problem file gives in full. Equipment keeps it as it is.
    links: tuple[Link, ...] = ()
    servers: tuple[Server, ...] | None = None
    doubt: str | None = None  # the error for capacities that cannot be Mbit/s, unless the traffic is in their unit too


def both_ways(pairs: Iterable[tuple[str, str]], capacity: float | None = None) -> tuple[Span, ...]:
    hops = dict.fromkeys(hop for a, b in pairs if a != b for hop in ((a, b), (b, a)))
    return tuple(Span(a, b, capacity) for a, b in hops)


def fibre_delay(a: Node, b: Node) -> float | None:
    """ms along the great circle at two thirds of the speed of light, or None without coordinates.

    >>> round(fibre_delay(Node("pole", 90, 0), Node("equator", 0, 0)), 1)
    50.1
    """
    if a.lat is None or a.lon is None or b.lat is None or b.lon is None:
        return None
    north = radians(b.lat - a.lat)
    east = radians(b.lon - a.lon)
    haversine = sin(north / 2) ** 2 + cos(radians(a.lat)) * cos(radians(b.lat)) * sin(east / 2) ** 2
    return round(2 * _EARTH_RADIUS * asin(min(1.0, sqrt(haversine))) / FIBRE_SPEED, 5)
