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
from placement.solvers.kernel.load_state import new_load_state
from placement.solvers.kernel.tables import tabulate
from placement.solvers.kernel.try_walk import try_walk
from placement.solvers.kernel.walks import encode_route
from placement.solvers.kernel.warm_up import SAMPLE, compiles_once
from placement.solvers.support import absorb_fill_and_drain

CHECK_TIME = 1.5  # checking a plan takes about this many times as long as making its problem's tables
RATE_SLACK = 1 - 1e-9  # times a rate that must fit, for rounding errors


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
        """Return this route with its next function at a spot."""
        return PartialRoute(self.demand, self.path, (*self.spots, spot))


Chooser = Callable[[PartialRoute], Spot | None]  # gives the spot for the next function; None gives the path up
Attempts = Iterator[tuple[Walk, Chooser]]  # paths to try in order, each with the way to choose its servers
Strategy = Callable[[Demand], Iterable[tuple[Walk, Chooser]]]


class PartialSolution:
    """A plan under construction, which takes a route only if every capacity and delay limit still holds.

    A new heuristic either orders the services and calls `fill`, or makes routes of its own and calls `offer`. Of an
    operator's rules, only `fill` and `drain` are sure to be kept.

    Args:
        problem: What to place, and where.
        previous: The plan that runs now, if any. Leaving its servers causes downtime.
        paths: How many shortest paths to try for a demand that gives none.

    Attributes:
        problem: The problem with `fill` and `drain` absorbed into its capacities.
        routes: The routes taken so far, by service and then by demand. Only read them.
    """

    def __init__(self, problem: Problem, previous: Plan | None, paths: int = 3) -> None:
        problem = absorb_fill_and_drain(problem)
        self.problem = problem
        self.routes: dict[str, dict[str, Route]] = defaultdict(dict)

        open_links = tuple(link for link in problem.network.links if link.capacity)
        self._finder = PathFinder(replace(problem.network, links=open_links), paths)

        # The load state has a row for each link, and then for each resource of each server.
        self._tables, self._index = tabulate(problem, previous)
        self._capacity = capacities(problem, self._index)
        self._load_state = new_load_state(self._tables, self._capacity)
        self._load = self._load_state.rows["load"]
        self._scale = self._load_state.rows["scale"]
        self._first_row = dict(zip(self._index.servers, self._tables.graph.servers["first_row"].tolist(), strict=True))

    def fill(self, services: Iterable[Service], strategy: Strategy, clock: Clock) -> Plan:
        """Place services one after another. One that does not fit whole is also tried with everything in the cloud.

        Args:
            services: The services, in the order to place them. Each must be a chain without `edges`.
            strategy: Gives the attempts for a demand, as `first_fit` does. Each is a path, with a function that picks
                the next of its `spots`, or returns None to give the path up. The first attempt that fits is kept.
            clock: The time limit. Demands that it or Ctrl-C cuts off are rejected.

        Returns:
            The plan that serves what this call has placed, and rejects every other demand.
        """
        placed: list[Route] = []
        try:
            for service in services:
                placed += self._place_service(service, strategy, clock)
        except KeyboardInterrupt:
            clock.interrupted = True
        return Plan.serving(self.problem, placed)

    def first_fit(self, demand: Demand) -> Attempts:
        """Try a demand's paths in order, and on each the first servers with room. This is a strategy for `fill`."""
        return ((path, self.first_spot) for path in self.paths(demand))

    def offer(self, route: Route) -> bool:
        """Take a whole route if it breaks no limit, and return whether it was taken."""
        return route_violation(self.problem, route) is None and self._try_route(route, check_delays=True)

    def offer_together(self, routes: Iterable[Route]) -> None:
        """Take those routes that fit, in place of any that their services have.

        A service's routes go in at once, since one alone counts the service's other instances as migrated.
        """
        by_service = defaultdict(list)
        for route in routes:
            if route_violation(self.problem, route) is None:
                by_service[route.service].append(route)

        for name, offered in by_service.items():
            service = self.problem.service[name]
            self._replace_routes(service, offered, check_delays=False)
            if self._any_late():
                self._replace_routes(service, offered, check_delays=True)
            if self._any_late():
                self.clear(service)

    def clear(self, service: Service) -> None:
        """Give up all the routes of a service."""
        no_steps = np.zeros(0, np.int32)
        for demand in self.routes.pop(service.id, {}):
            try_walk(self._tables, self._load_state, self._index.demands[demand], no_steps, False, False)

    def plan(self) -> Plan:
        """Return the plan that has the routes taken so far, and rejects every other demand."""
        routes = (route for by_demand in self.routes.values() for route in by_demand.values())
        return Plan.serving(self.problem, routes)

    def paths(self, demand: Demand) -> list[Walk]:
        """Return the demand's given paths, or else its shortest, leaving out those whose links have no room for it."""
        rate = least_rate(self.problem, demand)
        paths = self._finder.between(demand.source, demand.target) if demand.paths is None else demand.paths
        return [path for path in paths if all(self._has_room(self._index.links[hop], rate) for hop in pairwise(path))]

    def spots(self, draft: PartialRoute, among: Sequence[str] | None = None) -> Iterator[Spot]:
        """Yield the servers that can take a route's next function, in the order of its path.

        Args:
            draft: The route so far: its `demand`, its `path` and the `spots` of its first functions.
            among: The ids of the only servers to consider, or None for all.

        Yields:
            Each `server`, with its `hops` from the start of the path.
        """
        service = self.problem.service_of[draft.demand.id]
        function = service.chain[len(draft.spots)]
        intakes = [draft.demand.rate * gain for gain in self.problem.gains(service).intakes]
        for hops in self._open_stretch(draft, len(service.chain)):
            for server in self.problem.network.servers_at[draft.path[hops]]:
                allowed = (among is None or server.id in among) and server.runs(function)
                if allowed and self._can_host(service, intakes, draft, server):
                    yield Spot(hops, server)

    def first_spot(self, draft: PartialRoute) -> Spot | None:
        """Return the first server along the path that can take a route's next function, or None."""
        return next(self.spots(draft), None)

    def complete(self, draft: PartialRoute, choose: Chooser) -> PartialRoute | None:
        """Return the route with a spot from `choose` for each function left, or None if that gives up."""
        while len(draft.spots) < len(self.problem.service_of[draft.demand.id].chain):
            spot = choose(draft)
            if spot is None:
                return None
            draft = draft.then(spot)
        return draft

    def hosts(self, service: str, position: int) -> list[str]:
        """Return the server that each route of a service uses at one position of its chain, counted from 0."""
        return [route.servers[position] for route in self.routes[service].values()]

    def link_room(self) -> dict[Hop, float]:
        """Return the Mbit/s that are free on each link, by its source and target."""
        return dict(zip(self._index.links, (self._capacity - self._load).tolist(), strict=False))

    def server_room(self, server: str) -> dict[str, float]:
        """Return how much of each resource is free on a server."""
        first = self._first_row[server]
        rows = slice(first, first + len(self.problem.resources))
        return dict(zip(self.problem.resources, (self._capacity[rows] - self._load[rows]).tolist(), strict=True))

    def remaining(self) -> Network:
        """Return the network with only the capacity that is free."""
        free = zip(rows_of(self.problem, self._index), (self._capacity - self._load).tolist(), strict=True)
        return with_capacities(self.problem.network, dict(free))

    def _place_service(self, service: Service, strategy: Strategy, clock: Clock) -> list[Route]:
        """Place a service by the strategy, or all in the cloud if that serves more demands. Return its routes."""
        # Downtime is known only once all of a service's demands stand, so delay limits first wait for the end.
        self._place_demands(service, strategy, clock, check_delays=False)
        if self._any_late():
            self._place_demands(service, strategy, clock, check_delays=True)

        by_strategy = list(self.routes[service.id].values())
        if len(by_strategy) < len(service.demands) and clock.remaining:
            self._place_demands(service, self._all_in_cloud, clock, check_delays=False)
            if self._any_late() or len(self.routes[service.id]) <= len(by_strategy):
                self._replace_routes(service, by_strategy, check_delays=False)
        return list(self.routes[service.id].values())

    def _place_demands(self, service: Service, strategy: Strategy, clock: Clock, *, check_delays: bool) -> None:
        """Place a service afresh, giving each demand the first of the strategy's attempts that fits."""
        self.clear(service)
        for demand in service.demands:
            if not clock.remaining:
                return
            for path, choose in strategy(demand):
                draft = self.complete(PartialRoute(demand, path), choose)
                route = self._as_route(service, draft) if draft else None
                if route and self._try_route(route, check_delays=check_delays):
                    break

    def _all_in_cloud(self, demand: Demand) -> Attempts:
        """Try a demand's paths in order, with cloud servers only."""
        clouds = [server.id for server in self.problem.network.servers if server.cloud]
        return ((path, lambda draft: next(self.spots(draft, clouds), None)) for path in self.paths(demand))

    def _replace_routes(self, service: Service, routes: Iterable[Route], *, check_delays: bool) -> None:
        """Give up a service's routes, and take those of these that fit."""
        self.clear(service)
        for route in routes:
            self._try_route(route, check_delays=check_delays)

    def _try_route(self, route: Route, *, check_delays: bool) -> bool:
        """Take a route if it fits, and return whether it did."""
        steps = np.array(encode_route(route, self.problem.service[route.service], self._index), np.int32)
        storable = len(steps) < self._load_state.walks.shape[1]
        demand = self._index.demands[route.demand]
        served = try_walk(self._tables, self._load_state, demand, steps, storable, check_delays)
        if served:
            self.routes[route.service][route.demand] = route
        return served

    def _as_route(self, service: Service, draft: PartialRoute) -> Route | None:
        """Cut a finished draft's path into legs. Return None if a free walk would pass a non-transit node."""
        cuts = [0, *(spot.hops for spot in draft.spots), len(draft.path) - 1]
        legs = tuple(draft.path[start : end + 1] for start, end in pairwise(cuts))
        passed = (self.problem.network.node[name] for leg in legs for name in leg[1:-1])
        if draft.demand.paths is None and not all(node.transit for node in passed):
            return None
        return Route(draft.demand.id, service.id, tuple(spot.server.id for spot in draft.spots), legs)

    def _open_stretch(self, draft: PartialRoute, chain_length: int) -> range:
        """Return the hops along the path at which the next function may stand.

        A free walk has to stop at each non-transit node on its way.
        """
        first = draft.spots[-1].hops if draft.spots else 0
        last = len(draft.path) - 1
        if draft.demand.paths is None:
            is_last_function = len(draft.spots) == chain_length - 1
            for hops in range(first + 1, last):
                if not self.problem.network.node[draft.path[hops]].transit:
                    return range(hops if is_last_function else first, hops + 1)
        return range(first, last + 1)

    def _can_host(self, service: Service, intakes: list[float], draft: PartialRoute, server: Server) -> bool:
        """Return whether a server can run the draft's next function, beside those that the draft has put on it."""
        positions = [position for position, spot in enumerate(draft.spots) if spot.server is server]
        positions.append(len(draft.spots))

        added = [0.0] * len(self.problem.resources)
        for position in positions:
            function = self.problem.function[service.chain[position]]
            hosts = self.hosts(service.id, position)
            is_new = server.id not in hosts
            if is_new and hosts and not function.replicable:
                return False
            for column, resource in enumerate(self.problem.resources):
                overhead = function.overhead.get(resource, 0.0) if is_new else 0.0
                added[column] += function.load.get(resource, 0.0) * intakes[position] + overhead
        return all(self._has_room(self._first_row[server.id] + column, amount) for column, amount in enumerate(added))

    def _has_room(self, row: int, amount: float) -> bool:
        return (self._load[row] + amount) * self._scale[row] <= FULL

    def _any_late(self) -> bool:
        """Return whether any route so far breaks a delay limit."""
        return bool(self._load_state.totals["late"][0])


def least_rate(problem: Problem, demand: Demand) -> float:
    """Return the Mbit/s of a demand on its lightest leg, which every link of its route must have room for."""
    return demand.rate * min(problem.gains(problem.service_of[demand.id]).legs)


def use_bandwidth(room: dict[Hop, float], path: Walk, rate: float) -> None:
    """Take `rate` Mbit/s off the `room` of each link of a path."""
    for hop in pairwise(path):
        room[hop] -= rate


@compiles_once("the heuristics' load state", seconds=5)
def warm_up() -> None:
    """Compile or load the kernel that a partial solution uses, so that no solver's clock pays for that."""
    PartialSolution(SAMPLE, None).offer(Route("d", "s", ("a/0",), (("a",), ("a", "b"))))
