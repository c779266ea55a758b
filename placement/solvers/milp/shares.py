"""Split demands in the MILP: the strands that make one exact, and the way from its flow back to routes with shares.

A split demand's flow need not be whole. That is a relaxation: its routes may turn out too many, or some too slow. With
*strands*, one for each route that it may take, the flow is exact, at the price of many more variables.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import count, pairwise
from math import inf
from typing import NamedTuple

from pulp import LpVariable

from placement.model.plan import Route
from placement.solvers.milp.flows import Flow, Station
from placement.solvers.milp.terms import Terms

Value = Callable[[LpVariable], float]  # of each variable, in a solution

_DUST = 3e-7  # a smaller share is within HiGHS's tolerances of none
_DIGITS = 12  # to which shares are rounded


def strand_rows(flow: Flow) -> Iterator[tuple[Terms, float, float]]:
    """Yield the rows, each with its lower and upper limit, that make a flow the sum of its strands."""
    parts: dict[Hashable, Terms] = defaultdict(list)
    for way, traffic in flow.strands:
        yield from way.conservation()
        yield from traffic.conservation()
        taken = way.choices()
        for choice, carried in traffic.choices().items():
            # The strand's share where its way goes, and else 0.
            yield [(carried, 1.0), (taken[choice], -1.0)], -inf, 0.0
            yield [(carried, 1.0), (taken[choice], -1.0), (traffic.rejected, 1.0)], 0.0, inf
            parts[choice].append((carried, 1.0))

    for choice, total in flow.choices().items():
        yield [*parts[choice], (total, -1.0)], 0.0, 0.0

    # The largest share comes first, which breaks the symmetry.
    yield [(flow.strands[0].way.rejected, 1.0), (flow.rejected, -1.0)], 0.0, 0.0
    for larger, smaller in pairwise(flow.strands):
        yield [(larger.traffic.rejected, 1.0), (smaller.traffic.rejected, -1.0)], -inf, 0.0
        yield [(larger.way.rejected, 1.0), (smaller.way.rejected, -1.0)], -inf, 0.0


def start_values(flow: Flow, routes: Sequence[Route]) -> Terms:
    """Return the values of a flow and its strands when the demand takes these routes, or is rejected if it has none."""
    values = flow.start_values(routes)
    largest_first = sorted(routes, key=lambda route: -route.share)
    for number, (way, traffic) in enumerate(flow.strands):
        own = largest_first[number : number + 1]
        values += way.start_values([replace(route, share=1) for route in own])
        values += traffic.start_values(own)
    return values


def read_routes(flow: Flow, value: Value, previous: Sequence[Route] = ()) -> list[Route]:
    """Return a demand's routes in a solution, which are its `previous` ones if those make up the same flow.

    It has none if it is rejected. Without strands, a split demand can have more routes than it may.
    """

    def is_set(variable: LpVariable) -> bool:
        return value(variable) > 0.5

    if is_set(flow.rejected):
        return []
    if previous and all(abs(value(variable) - old) <= _DUST for variable, old in flow.start_values(previous)):
        return list(previous)
    if flow.is_relaxed:
        return _scaled_to_one(list(_Remainder(flow, value).routes()))
    if not flow.strands:
        return list(filter(None, [flow.route(is_set)]))

    routes = []
    for way, traffic in flow.strands:
        share = 1 - value(traffic.rejected)
        route = way.route(is_set)
        if route and share > _DUST:
            routes.append(replace(route, share=share))
    return _scaled_to_one(routes)


def _scaled_to_one(routes: list[Route]) -> list[Route]:
    """Return each different route once, with shares that add up to 1 and show no rounding errors."""
    shares: dict[Route, float] = defaultdict(float)
    for route in routes:
        shares[replace(route, share=1)] += route.share
    if len(shares) == 1:
        return list(shares)
    total = sum(shares.values())
    return [replace(route, share=round(share / total, _DIGITS)) for route, share in shares.items()]


class _Vertex(NamedTuple):
    """A station on one leg. One that allows no transit is two vertices: traffic that has arrived cannot leave again."""

    leg: int
    station: Station | None  # None for the demand's two ends
    arrived: bool = False


class _Step(NamedTuple):
    """An arc of a demand's layered graph."""

    tail: _Vertex
    head: _Vertex
    server: str | None = None  # that it visits, on the way to the next leg


class _Remainder:
    """What is left of a chain's flow while routes are taken out of it."""

    def __init__(self, flow: Flow, value: Value) -> None:
        self._flow = flow
        last_leg = len(flow.rates) - 1
        self._source = _Vertex(-1, None)
        self._target = _Vertex(last_leg + 1, None)
        self._shares: dict[_Step, float] = defaultdict(float)

        for option in flow.options:
            self._shares[_Step(self._source, _Vertex(0, option.start))] += value(option.used)
            self._shares[_Step(self._arrival(last_leg, option.end), self._target)] += value(option.used)
        for crossing in flow.crossings:
            if share := value(crossing.used):
                tail = _Vertex(crossing.leg, crossing.tail)
                self._shares[_Step(tail, self._arrival(crossing.leg, crossing.head))] += share
        for visit in flow.visits:
            if share := value(visit.used):
                tail = self._arrival(visit.position, visit.station)
                self._shares[_Step(tail, _Vertex(visit.position + 1, visit.station), visit.server.id)] += share
        self._add_stays()

    def routes(self) -> Iterator[Route]:
        """Take out the widest route until only loops are left. That tends to give the fewest routes."""
        while steps := self._widest_path():
            share = min(self._shares[step] for step in steps)
            for step in steps:
                self._shares[step] -= share
            yield self._route(steps, share)

    def _arrival(self, leg: int, station: Station) -> _Vertex:
        """Return the vertex at which traffic arrives at a station: a separate one if it allows no transit."""
        return _Vertex(leg, station, station in self._flow.no_transit)

    def _add_stays(self) -> None:
        """At a node that allows no transit, let what starts a leg there and does not leave end it there."""
        staying: dict[_Vertex, float] = defaultdict(float)
        for step, share in self._shares.items():
            staying[step.head] += share
            staying[step.tail] -= share
        for vertex, share in staying.items():
            if vertex.station in self._flow.no_transit and not vertex.arrived:
                self._shares[_Step(vertex, vertex._replace(arrived=True))] = share

    def _widest_path(self) -> list[_Step]:
        """Return the steps from source to target whose least share is largest, or none if nothing gets through."""
        leaving = defaultdict(list)
        for step, share in self._shares.items():
            if share > _DUST:
                leaving[step.tail].append(step)

        order = count()  # breaks ties between paths of equal width
        waiting: list[tuple[float, int, _Vertex, list[_Step]]] = [(-inf, next(order), self._source, [])]
        while waiting:
            narrowness, _, vertex, steps = heapq.heappop(waiting)
            if vertex == self._target:
                return steps
            for step in leaving.pop(vertex, ()):
                heapq.heappush(waiting, (max(narrowness, -self._shares[step]), next(order), step.head, [*steps, step]))
        return []

    def _route(self, steps: list[_Step], share: float) -> Route:
        """Return the route that takes these steps."""
        stations: list[list[Station]] = [[] for _ in self._flow.rates]
        for _, (leg, station, _), _ in steps:
            if station is None:
                continue
            if station in stations[leg]:  # It has stayed at a node without transit, or come back to it.
                stations[leg].clear()
            stations[leg].append(station)

        servers = tuple(step.server for step in steps if step.server is not None)
        legs = tuple(tuple(station.node for station in leg) for leg in stations)
        return Route(self._flow.demand.id, self._flow.service.id, servers, legs, share=share)
