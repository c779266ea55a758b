"""One demand in the MILP: a unit of flow through its layered graph.

Each edge of its service has a layer. Given paths and free walks differ only in the *stations* of a layer: the places
along each path, or every node.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
from pulp import LpVariable

from placement.model.network import Link, Network, Server
from placement.model.plan import Route
from placement.model.problem import Problem
from placement.model.service import Demand
from placement.solvers.milp.reach import Reach, Usable

Terms = list[tuple[LpVariable, float]]
Station = tuple[Hashable, str]  # a place on a path (None on a free walk), and its node


@dataclass(frozen=True, slots=True)
class Crossing:
    leg: int
    tail: Station
    head: Station
    link: Link
    used: LpVariable


@dataclass(frozen=True, slots=True)
class Visit:
    position: int
    station: Station
    server: Server
    used: LpVariable


class Flow:
    options: list[tuple[Station, Station, LpVariable]]  # each path's ends, and whether it is taken
    crossings: list[Crossing]  # of a leg that has only one path to each server, a visit's variable stands for them
    visits: list[Visit]

    def __init__(self, problem: Problem, demand: Demand, reach: Reach, variable: Callable[..., LpVariable]) -> None:
        network = problem.network
        self.demand = demand
        self.service = problem.service_of[demand.id]
        self.rates, self.intakes = ([demand.rate * gain for gain in gains] for gains in problem.gains(self.service))
        self.rejected = variable()
        self.paths = list(dict.fromkeys(demand.paths or ()))
        self._free = demand.paths is None
        self._no_transit = {(None, node.id) for node in network.nodes if not node.transit} if self._free else set()
        self._settled: dict[int, int] = {}  # the legs that have no variables of their own, and whose visits stand in
        if self._free:
            self._add_free_walk(reach.of(demand), variable)
        else:
            self._add_paths(network, reach.hosts(demand), variable)

    def _add_free_walk(self, usable: Usable, variable: Callable[..., LpVariable]) -> None:
        self.options = [((None, self.demand.source), (None, self.demand.target), variable())]
        self.visits = [
            Visit(position, (None, server.node), server, variable())
            for position, own in enumerate(usable.servers)
            for server in own
        ]
        self.crossings = []
        for leg, links in enumerate(usable.links):
            if leg in usable.settled:
                self._settled[leg], paths = usable.settled[leg]
                visits = (visit for visit in self.visits if visit.position == self._settled[leg])
                uses = [(link, visit.used) for visit in visits for link in paths[visit.server.node]]
            else:
                uses = [(link, variable()) for link in links]
            self.crossings += [Crossing(leg, (None, x.source), (None, x.target), x, used) for x, used in uses]

    def _add_paths(self, network: Network, hosts: list[list[Server]], variable: Callable[..., LpVariable]) -> None:
        lines = [self._line(number) for number in range(len(self.paths))]
        self.options = [(line[0], line[-1], variable()) for line in lines]
        # On a given path the servers chosen settle every crossing, so those need not be whole numbers.
        self.crossings = [
            Crossing(leg, tail, head, link, variable(whole=False))
            for leg, rate in enumerate(self.rates)
            for line in lines
            for tail, head in pairwise(line)
            if rate <= (link := network.link[tail[1], head[1]]).capacity * (1 + 1e-7)
        ]
        self.visits = [
            Visit(position, station, server, variable())
            for position, own in enumerate(hosts)
            for line in lines
            for station in line
            for server in own
            if server.node == station[1]
        ]

    @property
    def own_crossings(self) -> list[Crossing]:
        """Those that have a variable of their own."""
        return [item for item in self.crossings if item.leg not in self._settled]

    def _line(self, number: int) -> list[Station]:
        return [((number, stop), node) for stop, node in enumerate(self.paths[number])]

    def served(self, weight: float = 1.0) -> Terms:
        return [(chosen, weight) for *_, chosen in self.options]

    def choices(self) -> dict[Hashable, LpVariable]:
        """The variables that make up its route, under keys that are the same in every model of this demand."""
        found: dict[Hashable, LpVariable] = {start: chosen for start, _, chosen in self.options}
        found.update(((item.leg, item.tail, item.head), item.used) for item in self.own_crossings)
        found.update(((item.position, item.station, item.server.id), item.used) for item in self.visits)
        return found

    def conservation(self) -> Iterator[tuple[Terms, float, float]]:
        """Rows, each with its lower and upper limit, that make the variables one walk or a rejection."""
        yield [(self.rejected, 1.0), *self.served()], 1.0, 1.0
        balance: dict[tuple[int, Station], Terms] = defaultdict(list)
        at: dict[int | None, list[tuple[Station, LpVariable]]] = defaultdict(list)
        for visit in self.visits:
            at[visit.position].append((visit.station, visit.used))
        for leg, (tail, head, _) in enumerate(self.service.graph.arcs):
            if leg in self._settled:
                continue
            for station, used in [(start, chosen) for start, _, chosen in self.options] if tail is None else at[tail]:
                balance[leg, station].append((used, 1.0))
            for station, used in [(end, chosen) for _, end, chosen in self.options] if head is None else at[head]:
                balance[leg, station].append((used, -1.0))
        for position in dict.fromkeys([*self.service.graph.roots, *self._settled.values()]):
            yield [(self.rejected, 1.0), *((used, 1.0) for _, used in at[position])], 1.0, 1.0
        # Flow leaves a non-transit node by a link only if its leg starts there.
        passing = {key: [term for term in terms if term[1] > 0] for key, terms in balance.items()}
        for crossing in self.own_crossings:
            balance[crossing.leg, crossing.tail].append((crossing.used, -1.0))
            balance[crossing.leg, crossing.head].append((crossing.used, 1.0))
            passing.setdefault((crossing.leg, crossing.tail), []).append((crossing.used, -1.0))
        yield from ((terms, 0.0, 0.0) for terms in balance.values())
        yield from ((terms, 0.0, 1.0) for (_, station), terms in passing.items() if station in self._no_transit)

    def route(self, is_set: Callable[[LpVariable], bool]) -> Route | None:
        """The route of a solution. Any idle loops in its flow are dropped."""
        if is_set(self.rejected):
            return None
        start, end = next((start, end) for start, end, chosen in self.options if is_set(chosen))
        visits = [visit for visit in self.visits if is_set(visit.used)]
        stops = [
            (start if tail is None else visits[tail].station, end if head is None else visits[head].station)
            for tail, head, _ in self.service.graph.arcs
        ]
        layers = [nx.empty_graph(ends, nx.DiGraph) for ends in stops]
        for crossing in self.crossings:
            if is_set(crossing.used):
                layers[crossing.leg].add_edge(crossing.tail, crossing.head)
        legs = [nx.shortest_path(layer, *ends) for layer, ends in zip(layers, stops, strict=True)]
        servers = tuple(visit.server.id for visit in visits)
        return Route(self.demand.id, self.service.id, servers, tuple(tuple(node for _, node in leg) for leg in legs))

    def start_values(self, route: Route | None) -> Terms:
        """The values that make this flow a given route."""
        start = None
        crossed = set[tuple[int, Station, Station]]()
        visited = set[tuple[int, Hashable, str]]()
        if route and self._free:
            start = self.options[0][0]
            crossed = {(leg, (None, a), (None, b)) for leg, nodes in enumerate(route.legs) for a, b in pairwise(nodes)}
            visited = {(position, None, server) for position, server in enumerate(route.servers)}
        elif route:
            line = self._line(self.paths.index(route.walk))
            stop = 0
            start = line[0]
            for leg, nodes in enumerate(route.legs):
                crossed |= {(leg, *arc) for arc in pairwise(line[stop : stop + len(nodes)])}
                stop += len(nodes) - 1
                visited |= {(leg, line[stop][0], server) for server in route.servers[leg : leg + 1]}
        return [
            (self.rejected, route is None),
            *((chosen, first == start) for first, _, chosen in self.options),
            *((item.used, (item.leg, item.tail, item.head) in crossed) for item in self.own_crossings),
            *((item.used, (item.position, item.station[0], item.server.id) in visited) for item in self.visits),
        ]
