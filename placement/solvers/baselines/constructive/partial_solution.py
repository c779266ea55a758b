"""The plan that a heuristic is building, and the choices that are open to it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from placement.model.checker import route_violation
from placement.model.footprint import with_capacities
from placement.model.network import Hop, Network, Server, Walk
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.model.service import Demand, Service
from placement.networks.paths import PathFinder
from placement.solvers.base import Clock
from placement.solvers.kernel.graph import capacities, rows_of
from placement.solvers.kernel.load_prices import FULL
from placement.solvers.kernel.load_state import new_ledger
from placement.solvers.kernel.tables import tabulate
from placement.solvers.kernel.try_walk import try_walk
from placement.solvers.kernel.walks import encode_route
from placement.solvers.kernel.warm_up import SAMPLE, once
from placement.solvers.support import absorb_fill_and_drain


class Spot(NamedTuple):
    """A server, and how many hops along a path it stands."""

    hops: int
    server: Server


class PartialRoute(NamedTuple):
    """A demand on a path, with servers for its first few functions."""

    demand: Demand
    path: Walk
    spots: tuple[Spot, ...] = ()

    def then(self, spot: Spot) -> "PartialRoute":
        return PartialRoute(self.demand, self.path, (*self.spots, spot))


Chooser = Callable[[PartialRoute], Spot | None]  # the spot for the next function; None gives the path up
Strategy = Callable[[Demand], Iterable[tuple[Walk, Chooser]]]  # the attempts to make for a demand, in order


class PartialSolution:
    def __init__(self, problem: Problem, previous: Plan | None, paths: int = 3) -> None:
        problem = absorb_fill_and_drain(problem)
        open_links = tuple(link for link in problem.network.links if link.capacity)
        self.problem = problem
        self._finder = PathFinder(replace(problem.network, links=open_links), paths)
        self._tables, self._index = tabulate(problem, previous)
        self._capacity = capacities(problem, self._index)
        self._ledger = new_ledger(self._tables, self._capacity)
        self._load, self._scale = self._ledger.rows["load"], self._ledger.rows["scale"]
        self._first_row = dict(zip(self._index.servers, self._tables.graph.servers["first_row"].tolist(), strict=True))
        self.routes: dict[str, dict[str, Route]] = defaultdict(dict)  # by service and demand

    def fill(self, services: Iterable[Service], strategy: Strategy, clock: Clock) -> Plan:
        """Place the services in order. Those that the clock cuts off are rejected."""
        done: list[Route] = []
        try:
            for service in services:
                done += self._place_service(service, strategy, clock)
        except KeyboardInterrupt:
            clock.interrupted = True
        return Plan.serving(self.problem, done)

    def paths(self, demand: Demand) -> list[Walk]:
        """The demand's paths whose links have room for it."""
        least = demand.rate * min(self.problem.gains(self.problem.service_of[demand.id]).legs)
        paths = self._finder.between(demand.source, demand.target) if demand.paths is None else demand.paths
        return [path for path in paths if all(self._has_room(self._index.links[hop], least) for hop in pairwise(path))]

    def spots(self, draft: PartialRoute, among: Sequence[str] | None = None) -> Iterator[Spot]:
        """The servers that can take the next function, in path order."""
        network = self.problem.network
        position = len(draft.spots)
        service = self.problem.service_of[draft.demand.id]
        rates = [draft.demand.rate * gain for gain in self.problem.gains(service).intakes]
        for hops in self._stretch(draft, len(service.chain)):
            for server in network.servers_at[draft.path[hops]]:
                wanted = (among is None or server.id in among) and server.runs(service.chain[position])
                if wanted and self._can_host(service, rates, draft, server):
                    yield Spot(hops, server)

    def first_spot(self, draft: PartialRoute) -> Spot | None:
        return next(self.spots(draft), None)

    def complete(self, draft: PartialRoute, choose: Chooser) -> PartialRoute | None:
        while len(draft.spots) < len(self.problem.service_of[draft.demand.id].chain):
            if (spot := choose(draft)) is None:
                return None
            draft = draft.then(spot)
        return draft

    def link_room(self) -> dict[Hop, float]:
        """The Mbit/s that are free."""
        return dict(zip(self._index.links, (self._capacity - self._load).tolist(), strict=False))

    def server_room(self, server: str) -> dict[str, float]:
        first = self._first_row[server]
        free = self._capacity[first:] - self._load[first:]
        return dict(zip(self.problem.resources, free[: len(self.problem.resources)].tolist(), strict=True))

    def remaining(self) -> Network:
        free = zip(rows_of(self.problem, self._index), (self._capacity - self._load).tolist(), strict=True)
        return with_capacities(self.problem.network, dict(free))

    def offer(self, route: Route) -> bool:
        """Take a whole route, if it breaks no limit."""
        return route_violation(self.problem, route) is None and self._try(route, timed=True)

    def offer_together(self, routes: Iterable[Route]) -> None:
        """Take those that fit. A service's routes go in at once, since one alone counts the others as migrated."""
        by_service = defaultdict(list)
        for route in (route for route in routes if route_violation(self.problem, route) is None):
            by_service[route.service].append(route)
        for service, own in by_service.items():
            for timed in (False, True):
                self.clear(self.problem.service[service])
                for route in own:
                    self._try(route, timed=timed)
                if not self._ledger.totals["late"][0]:
                    break
            else:
                self.clear(self.problem.service[service])

    def plan(self) -> Plan:
        return Plan.serving(self.problem, (route for own in self.routes.values() for route in own.values()))

    def hosts(self, service: str, position: int) -> list[str]:
        return [route.servers[position] for route in self.routes[service].values()]

    def _stretch(self, draft: PartialRoute, length: int) -> range:
        """The part of the path that is still open. A free walk has to stop at each non-transit node on its way."""
        first = draft.spots[-1].hops if draft.spots else 0
        last = len(draft.path) - 1
        if draft.demand.paths is None:
            for hops in range(first + 1, last):
                if not self.problem.network.node[draft.path[hops]].transit:
                    return range(hops if len(draft.spots) == length - 1 else first, hops + 1)
        return range(first, last + 1)

    def _can_host(self, service: Service, rates: list[float], draft: PartialRoute, server: Server) -> bool:
        positions = [*(k for k, spot in enumerate(draft.spots) if spot.server is server), len(draft.spots)]
        extra = [0.0] * len(self.problem.resources)
        for position in positions:
            function = self.problem.function[service.chain[position]]
            hosts = self.hosts(service.id, position)
            fresh = server.id not in hosts
            if fresh and hosts and not function.replicable:
                return False
            for column, name in enumerate(self.problem.resources):
                extra[column] += function.load.get(name, 0.0) * rates[position] + fresh * function.overhead.get(name, 0)
        return all(self._has_room(self._first_row[server.id] + column, amount) for column, amount in enumerate(extra))

    def _has_room(self, row: int, amount: float) -> bool:
        return (self._load[row] + amount) * self._scale[row] <= FULL

    def _place_service(self, service: Service, strategy: Strategy, clock: Clock) -> list[Route]:
        # Downtime is known only once all of a service's demands stand, so delay limits first wait for the end.
        self._attempt(service, strategy, clock, timed=False)
        if self._ledger.totals["late"][0]:
            self._attempt(service, strategy, clock, timed=True)
        own = list(self.routes[service.id].values())
        if len(own) < len(service.demands) and clock.remaining:
            self._attempt(service, self._all_in_cloud, clock, timed=False)
            if self._ledger.totals["late"][0] or len(self.routes[service.id]) <= len(own):
                self.clear(service)
                for route in own:
                    self._try(route, timed=False)
        return list(self.routes[service.id].values())

    def _all_in_cloud(self, demand: Demand) -> Iterator[tuple[Walk, Chooser]]:
        clouds = [server.id for server in self.problem.network.servers if server.cloud]
        return ((path, lambda draft: next(self.spots(draft, clouds), None)) for path in self.paths(demand))

    def _attempt(self, service: Service, strategy: Strategy, clock: Clock, *, timed: bool) -> None:
        self.clear(service)
        for demand in service.demands:
            for path, choose in strategy(demand) if clock.remaining else ():
                draft = self.complete(PartialRoute(demand, path), choose)
                if draft and (route := self._route(service, draft)) and self._try(route, timed=timed):
                    break

    def _route(self, service: Service, draft: PartialRoute) -> Route | None:
        cuts = [0, *(spot.hops for spot in draft.spots), len(draft.path) - 1]
        legs = tuple(draft.path[start : end + 1] for start, end in pairwise(cuts))
        passed = (self.problem.network.node[name] for leg in legs for name in leg[1:-1])
        if draft.demand.paths is None and not all(node.transit for node in passed):
            return None
        return Route(draft.demand.id, service.id, tuple(spot.server.id for spot in draft.spots), legs)

    def _try(self, route: Route, *, timed: bool) -> bool:
        steps = np.array(encode_route(route, self.problem.service[route.service], self._index), np.int32)
        wanted = len(steps) < self._ledger.walks.shape[1]
        if served := try_walk(self._tables, self._ledger, self._index.demands[route.demand], steps, wanted, timed):
            self.routes[route.service][route.demand] = route
        return served

    def clear(self, service: Service) -> None:
        for name in self.routes.pop(service.id, {}):
            try_walk(self._tables, self._ledger, self._index.demands[name], np.zeros(0, np.int32), False, False)


def spend(room: dict[Hop, float], path: Walk, rate: float) -> None:
    for hop in pairwise(path):
        room[hop] -= rate


@once("the heuristics' load state", seconds=5)
def warm_up() -> None:
    PartialSolution(SAMPLE, None).offer(Route("d", "s", ("a/0",), (("a",), ("a", "b"))))
