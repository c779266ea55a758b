"""One demand in the MILP: a unit of flow through its layered graph.

Each edge of its service, or *leg*, has a layer. Given paths and free walks differ only in the *stations* of a layer:
the places along each path, or every node.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
from pulp import LpVariable

from placement.model.network import Link, Network, Server
from placement.model.plan import Route
from placement.model.problem import Problem
from placement.model.service import Demand
from placement.solvers.milp.reach import CAPACITY_SLACK, Reachability, Reachable
from placement.solvers.milp.terms import Terms, sum_of

_START_DIGITS = 5  # so that shares which add up to 1 within the checker's tolerance reject nothing


class Station(NamedTuple):
    """A vertex of a layer."""

    place: tuple[int, int] | None  # the number of a given path, and the hops along it; None on a free walk
    node: str


@dataclass(frozen=True, slots=True)
class PathOption:
    """The choice of one given path. A free walk has a single option."""

    start: Station
    end: Station
    used: LpVariable


@dataclass(frozen=True, slots=True)
class Crossing:
    """The choice to cross a link on one leg."""

    leg: int
    tail: Station
    head: Station
    link: Link
    used: LpVariable


@dataclass(frozen=True, slots=True)
class Visit:
    """The choice to run one position of the chain on a server, or on the stand-in for a site-wide pool's node."""

    position: int
    station: Station
    server: Server
    used: LpVariable


class Strand(NamedTuple):
    """One of the routes that a split demand may take."""

    way: "Flow"  # whole; it is rejected if the demand does without this route
    traffic: "Flow"  # the route's share along that way; `rejected` is the rest of the demand


class Flow:
    """The variables that choose one demand's route, or reject it. For a split demand they are shares of its traffic.

    Attributes:
        rates: The Mbit/s on each leg.
        intakes: The Mbit/s that enter each position of the chain.
        paths: The demand's given paths, without repeats. There are none on a free walk.
        rejected: Whether the demand is rejected.
        options: Which path it takes.
        visits: Which servers it uses.
        crossings: Which links it uses. On a leg with only one path to each server, they share the visits' variables.
        no_transit: The stations that a leg may start or end at, but not pass.
        strands: The routes that a split demand's flow is the sum of. There are none while it is relaxed.
    """

    def __init__(
        self,
        problem: Problem,
        demand: Demand,
        reachability: Reachability,
        rejected: LpVariable,
        variable: Callable[..., LpVariable],
    ) -> None:
        """Make the demand's variables besides `rejected`, each by a call of `variable`."""
        self.demand = demand
        self.service = problem.service_of[demand.id]
        gains = problem.gains(self.service)
        self.rates = [demand.rate * gain for gain in gains.legs]
        self.intakes = [demand.rate * gain for gain in gains.intakes]
        self.paths = list(dict.fromkeys(demand.paths or ()))

        self.rejected = rejected
        self.options: list[PathOption] = []
        self.visits: list[Visit] = []
        self.crossings: list[Crossing] = []
        self._settled_by: dict[int, int] = {}  # by leg without variables of its own: the position that settles it
        self.no_transit: set[Station] = set()
        self.strands: list[Strand] = []
        if demand.paths is None:
            self._add_free_walk(problem.network, reachability.of(demand), variable)
        else:
            self._add_paths(problem.network, reachability.hosts(demand), variable)

    @property
    def is_split(self) -> bool:
        """Whether the demand may take several routes."""
        return self.service.split > 1

    @property
    def is_relaxed(self) -> bool:
        """Whether the limits on single routes hold only for their mean, and nothing limits their number."""
        return self.is_split and not self.strands

    @property
    def ways(self) -> list["Flow"]:
        """The flows for which the limits on single routes are stated."""
        return [strand.way for strand in self.strands] or [self]

    @property
    def own_crossings(self) -> list[Crossing]:
        """The crossings that have a variable of their own."""
        return [crossing for crossing in self.crossings if crossing.leg not in self._settled_by]

    def served(self, weight: float = 1.0) -> Terms:
        """Return terms that add up to `weight` if the demand is served, and else to 0."""
        return [(option.used, weight) for option in self.options]

    def hops(self) -> Terms:
        """Return the terms that count the links of its route."""
        return sum_of(crossing.used for crossing in self.crossings)

    def most_hops(self, network: Network) -> int:
        """Return a limit on the links of any route whose legs have no loops."""
        if self.paths:
            return max(map(len, self.paths))
        return len(self.service.graph.arcs) * (len(network.nodes) - 1)

    def choices(self) -> dict[Hashable, LpVariable]:
        """Return the variables that make up its route, under keys that are the same in every model of this demand."""
        choices: dict[Hashable, LpVariable] = {option.start: option.used for option in self.options}
        for crossing in self.own_crossings:
            choices[crossing.leg, crossing.tail, crossing.head] = crossing.used
        for visit in self.visits:
            choices[visit.position, visit.station, visit.server.id] = visit.used
        return choices

    def choices_beside(self, other: "Flow") -> dict[Hashable, Terms]:
        """Return its `choices`, and also the links of each leg that has variables of its own only in the other flow.

        Which legs a server settles depends on what the demand can reach, and so differs from one model to the next.
        """
        choices: dict[Hashable, Terms] = {choice: [(used, 1.0)] for choice, used in self.choices().items()}
        for crossing in self.crossings:
            if crossing.leg in self._settled_by and crossing.leg not in other._settled_by:
                choices.setdefault((crossing.leg, crossing.tail, crossing.head), []).append((crossing.used, 1.0))
        return choices

    def conservation(self) -> Iterator[tuple[Terms, float, float]]:
        """Yield the rows, each with its lower and upper limit, that make the variables one walk or a rejection."""
        yield [(self.rejected, 1.0), *self.served()], 1.0, 1.0

        # No layer with variables of its own makes these positions choose a server.
        for position in dict.fromkeys([*self.service.graph.roots, *self._settled_by.values()]):
            yield sum_of([self.rejected, *(visit.used for visit in self.visits_of(position))]), 1.0, 1.0

        balance = self._leg_ends()
        # Flow leaves a non-transit node by a link only if its leg starts there.
        leaving = {key: [(used, sign) for used, sign in terms if sign > 0] for key, terms in balance.items()}
        for crossing in self.own_crossings:
            balance[crossing.leg, crossing.tail].append((crossing.used, -1.0))
            balance[crossing.leg, crossing.head].append((crossing.used, 1.0))
            leaving.setdefault((crossing.leg, crossing.tail), []).append((crossing.used, -1.0))

        for terms in balance.values():
            yield terms, 0.0, 0.0
        for (_, station), terms in leaving.items():
            if station in self.no_transit:
                yield terms, 0.0, 1.0

    def visits_of(self, position: int) -> list[Visit]:
        """Return the choices of server for one position of the chain."""
        return [visit for visit in self.visits if visit.position == position]

    def route(self, is_set: Callable[[LpVariable], bool]) -> Route | None:
        """Read the route from a solution, without any idle loops in its flow. Return None if it is rejected."""
        if is_set(self.rejected):
            return None
        option = next(option for option in self.options if is_set(option.used))
        visits = [visit for visit in self.visits if is_set(visit.used)]
        crossings = [crossing for crossing in self.crossings if is_set(crossing.used)]

        legs = []
        for leg, (tail, head, _) in enumerate(self.service.graph.arcs):
            start = option.start if tail is None else visits[tail].station
            end = option.end if head is None else visits[head].station
            layer = nx.empty_graph([start, end], nx.DiGraph)
            layer.add_edges_from((crossing.tail, crossing.head) for crossing in crossings if crossing.leg == leg)
            legs.append(tuple(station.node for station in nx.shortest_path(layer, start, end)))

        servers = tuple(visit.server.id for visit in visits)
        return Route(self.demand.id, self.service.id, servers, tuple(legs))

    def start_values(self, routes: Sequence[Route]) -> Terms:
        """Return the value of each variable when the demand takes these routes. Their shares leave the rest out."""
        shares: dict[Hashable, float] = defaultdict(float)
        for route in routes:
            for choice in self._choices_of(route):
                shares[choice] += route.share
        values: Terms = [(self.rejected, round(1.0 - sum(route.share for route in routes), _START_DIGITS))]
        values += [(used, min(1.0, shares[choice])) for choice, used in self.choices().items()]
        return values

    def _choices_of(self, route: Route) -> set[Hashable]:
        """Return the keys of those `choices` that a route takes."""
        taken: set[Hashable] = set()
        if self.demand.paths is None:
            taken.add(self.options[0].start)
            for leg, nodes in enumerate(route.legs):
                taken.update((leg, Station(None, tail), Station(None, head)) for tail, head in pairwise(nodes))
            for visit in self.visits:
                if route.servers[visit.position] == visit.server.id:
                    taken.add((visit.position, visit.station, visit.server.id))
            return taken

        stations = self._stations(self.paths.index(route.walk))
        taken.add(stations[0])
        hops = 0
        for leg, nodes in enumerate(route.legs):
            taken.update((leg, tail, head) for tail, head in pairwise(stations[hops : hops + len(nodes)]))
            hops += len(nodes) - 1
            if leg < len(route.servers):
                taken.add((leg, stations[hops], route.servers[leg]))
        return taken

    def _add_free_walk(self, network: Network, reachable: Reachable, variable: Callable[..., LpVariable]) -> None:
        """Make a variable for each server and link that the demand can reach."""
        self.no_transit = {Station(None, node.id) for node in network.nodes if not node.transit}
        source = Station(None, self.demand.source)
        target = Station(None, self.demand.target)
        self.options.append(PathOption(source, target, variable()))

        for position, servers in enumerate(reachable.servers):
            self.visits += [Visit(position, Station(None, server.node), server, variable()) for server in servers]

        for leg, links in enumerate(reachable.links):
            if leg in reachable.settled:
                position, paths = reachable.settled[leg]
                self._settled_by[leg] = position
                uses = [(link, visit.used) for visit in self.visits_of(position) for link in paths[visit.server.node]]
            else:
                uses = [(link, variable()) for link in links]
            for link, used in uses:
                self.crossings.append(Crossing(leg, Station(None, link.source), Station(None, link.target), link, used))

    def _add_paths(self, network: Network, hosts: list[list[Server]], variable: Callable[..., LpVariable]) -> None:
        """Make a variable for each given path, and for each link and host along it."""
        paths = [self._stations(number) for number in range(len(self.paths))]
        self.options = [PathOption(path[0], path[-1], variable()) for path in paths]

        arcs = [arc for path in paths for arc in pairwise(path)]
        for leg, rate in enumerate(self.rates):
            for tail, head in arcs:
                link = network.link[tail.node, head.node]
                if self.is_split or rate <= link.capacity * CAPACITY_SLACK:
                    # On a given path the servers chosen settle every crossing, so those need not be whole numbers.
                    self.crossings.append(Crossing(leg, tail, head, link, variable(whole=False)))

        stations = [station for path in paths for station in path]
        for position, servers in enumerate(hosts):
            for station in stations:
                here = [server for server in servers if server.node == station.node]
                self.visits += [Visit(position, station, server, variable()) for server in here]

    def _stations(self, number: int) -> list[Station]:
        """Return the stations along the given path that has this number."""
        return [Station((number, hops), node) for hops, node in enumerate(self.paths[number])]

    def _leg_ends(self) -> dict[tuple[int, Station], Terms]:
        """Return, by leg and station, the flow that starts there (as +1) and that ends there (as -1)."""
        starts = [(option.start, option.used) for option in self.options]
        ends = [(option.end, option.used) for option in self.options]

        def stations_of(position: int) -> list[tuple[Station, LpVariable]]:
            return [(visit.station, visit.used) for visit in self.visits_of(position)]

        balance: dict[tuple[int, Station], Terms] = defaultdict(list)
        for leg, (tail, head, _) in enumerate(self.service.graph.arcs):
            if leg in self._settled_by:
                continue
            sources = starts if tail is None else stations_of(tail)
            sinks = ends if head is None else stations_of(head)
            for station, used in sources:
                balance[leg, station].append((used, 1.0))
            for station, used in sinks:
                balance[leg, station].append((used, -1.0))
        return balance
