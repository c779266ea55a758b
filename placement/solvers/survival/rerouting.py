"""Take servers down in the kernel's load state, and route the demands that they served again."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from placement.model.network import Link, Server
from placement.model.outages import in_emergency
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem
from placement.model.routing import Routing, crowded_visit
from placement.model.service import Demand
from placement.solvers.kernel.detours import Detours
from placement.solvers.kernel.graph import capacities
from placement.solvers.kernel.in_turn import route_in_turn
from placement.solvers.kernel.load_prices import FULL, close_when_full
from placement.solvers.kernel.load_state import new_load_state
from placement.solvers.kernel.router import router_for
from placement.solvers.kernel.tables import tabulate
from placement.solvers.kernel.try_walk import try_standby, try_walk
from placement.solvers.kernel.walks import WalkReader, encode_route
from placement.solvers.support import absorb_fill_and_drain

_DETOURS = 40  # further tries for a demand whose best route breaks a limit
_NEW_INSTANCE = 1e3  # beside a link's delay in ms
_HOP_PRICE = 0.1
_DELAY_PRICE = 0.1  # for each ms
_SPREADING_PRICE = 100.0  # times the square of a row's share
_NO_STEPS = np.zeros(0, np.int32)


class Rerouter:
    """A plan in which servers can fail, one failure at a time.

    Its routes keep what a fallback must: capacities, delay limits, `drain` and `max_instances`.
    """

    def __init__(self, problem: Problem, plan: Plan) -> None:
        emergency = absorb_fill_and_drain(in_emergency(problem))
        self._problem = replace(emergency, downtime=0.0, weights={}, relocation=None, transmission=None)
        # The load state has room for the instances of a previous plan, which is how those on standby get theirs.
        tables, self._index = tabulate(self._problem, Plan(standby=plan.standby), lambda _: True)
        # One more kind of server, which may run nothing: a server that is down.
        self._tables = tables._replace(allowed=np.pad(tables.allowed, ((0, 0), (0, 1))))
        self._kinds = tables.graph.servers["kind"].copy()
        self._reader = WalkReader(self._problem, self._index)

        self._load_state = new_load_state(self._tables, capacities(self._problem, self._index))
        close_when_full(self._load_state.rows)
        self._load_state.rows["per_norm"] = 1.0
        self._router = router_for(self._tables)
        request = self._router.request
        request["hop_price"] = _HOP_PRICE
        request["delay_price"] = _DELAY_PRICE
        request["strictness"] = 1.0
        request["sharpness"] = 1

        self._standby = plan.standby
        self._down = set[str]()
        for instance in plan.standby:
            self._hold(instance, held=True)
        for route in plan.routes:
            self._try_route(route, timed=False)
        self._arrays = [part for part in self._load_state if isinstance(part, np.ndarray)]
        self._saved = [array.copy() for array in self._arrays]

    def drop(self, demands: Collection[str]) -> None:
        """Take these demands out of the plan for good."""
        self.fail((), demands)
        self._saved = [array.copy() for array in self._arrays]

    def fail(self, servers: Collection[str], released: Collection[str], *, spreading: bool = True) -> None:
        """Go back to the plan, take these servers down, and release these demands.

        With `spreading`, later routes prefer empty links and servers. Without, they fill one after the other.
        """
        for array, saved in zip(self._arrays, self._saved, strict=True):
            array[...] = saved

        kinds = self._tables.graph.servers["kind"]
        self._down = set(servers)
        kinds[:] = self._kinds
        kinds[[self._index.servers[name] for name in servers]] = self._tables.allowed.shape[1] - 1

        self._load_state.rows["crowd"] = _SPREADING_PRICE if spreading else 0.0
        for name in released:
            self._release(self._index.demands[name])
        for instance in self._standby:
            if instance.server in self._down:
                self._hold(instance, held=False)

    def serve(self, demands: Sequence[str], known: Mapping[str, Route]) -> dict[str, Route]:
        """Serve the demands that fit, in this order, and return their routes. `known` routes that fit go in first."""
        routes = {}
        for name in demands:
            if name in known and self._try_route(known[name]):
                routes[name] = known[name]
        for name in demands:
            if name in routes:
                continue
            if route := self._serve_one(name):
                routes[name] = route
        return routes

    def _serve_one(self, name: str) -> Route | None:
        """Serve a demand and return its route, or None if none is found."""
        service = self._problem.service_of[name]
        if service.edges is not None:
            for route in self._branching_routes(name):
                if self._try_route(route):
                    return route
            return None

        tables = self._tables
        load_state = self._load_state
        number = self._index.demands[name]
        served = route_in_turn(tables, load_state, self._router, number, number + 1, False) > number
        if served and (load_state.quotas["used"] > tables.quotas).any():  # The flow router does not count instances.
            self._release(number)
            served = False
        if not served and not self._try_detours(name):
            return None
        steps = load_state.walks[number, 1 : 1 + load_state.walks[number, 0]].tolist()
        return self._reader.route(steps, service, self._problem.demand[name])

    def _try_detours(self, name: str) -> bool:
        """Try further walks for the demand whose quotes the router still holds, and return whether one serves it."""
        tables = self._tables
        load_state = self._load_state
        router = self._router
        service = self._problem.service_of[name]
        number = self._index.demands[name]
        for position, function in enumerate(service.chain):
            if not self._has_licence(function):
                router.quotes["price"][position, router.offers["fresh"][position]] = inf
        detours = Detours(tables.graph, load_state.rows, router, tables.demands[[number]], service.max_delay)
        return any(self._try_steps(number, steps) for steps in detours.best_first(_DETOURS))

    def _branching_routes(self, name: str) -> Iterator[Route]:
        """Yield routes to try for a forwarding graph, which the compiled flow router does not take.

        A route that is not taken has one of its visits banned, each in turn, breadth first.
        """
        demand = self._problem.demand[name]
        link_cost = partial(self._link_cost, demand)
        options = [frozenset[tuple[str, int]]()]
        for bans in options:
            route = Routing(self._problem, partial(self._host_cost, demand, bans), link_cost).cheapest(demand)
            if route is None:
                continue
            if not crowded_visit(self._problem, route):
                yield route
            further = (bans | {(server, position)} for position, server in enumerate(route.servers))
            options += [other for other in further if other not in options][: _DETOURS - len(options)]

    def _host_cost(self, demand: Demand, bans: Collection[tuple[str, int]], server: Server, position: int) -> float:
        """Return the cost of running a demand's function on a server, or inf if it is banned or does not fit."""
        problem = self._problem
        service = problem.service_of[demand.id]
        function = problem.function[service.chain[position]]
        if server.id in self._down or (server.id, position) in bans or not server.runs(function.id):
            return inf

        first_row = self._tables.graph.servers["first_row"][self._index.servers[server.id]]
        gain = problem.gains(service).intakes[position]
        for row, resource in enumerate(problem.resources, first_row):
            if not self._has_room(row, function.load.get(resource, 0.0) * demand.rate * gain):
                return inf
        return 0.0 if self._is_open(Instance(service.id, position, server.id)) else _NEW_INSTANCE

    def _link_cost(self, demand: Demand, link: Link, leg: int) -> float:
        """Return a link's delay, or inf if this leg of the demand does not fit on it."""
        gain = self._problem.gains(self._problem.service_of[demand.id]).legs[leg]
        fits = self._has_room(self._index.links[link.source, link.target], demand.rate * gain)
        return link.delay if fits else inf

    def _has_room(self, row: int, amount: float) -> bool:
        rows = self._load_state.rows
        return bool((rows["load"][row] + amount) * rows["scale"][row] <= FULL)

    def _is_open(self, instance: Instance) -> bool:
        slot = self._index.slots[instance.slot]
        first = self._tables.slots["first_instance"][slot]
        servers = self._load_state.instances["server"][first : first + self._load_state.open_count[slot]]
        return self._index.servers[instance.server] in servers

    def _has_licence(self, function: str) -> bool:
        """Return whether `max_instances` lets one more instance of a function start."""
        most = self._problem.function[function].max_instances
        if most is None:
            return True
        slots = [number for slot, number in self._index.slots.items() if self._problem.function_at(slot).id == function]
        return bool(self._load_state.open_count[slots].sum() < most)

    def _try_route(self, route: Route, *, timed: bool = True) -> bool:
        """Put a demand on this route if that breaks no limit, and return whether it did."""
        steps = encode_route(route, self._problem.service[route.service], self._index)
        return self._try_steps(self._index.demands[route.demand], steps, timed=timed)

    def _try_steps(self, demand: int, steps: list[int], *, timed: bool = True) -> bool:
        """Put a demand on this walk if that breaks no limit, and return whether it did."""
        fits = len(steps) < self._load_state.walks.shape[1]
        return bool(try_walk(self._tables, self._load_state, demand, np.array(steps, np.int32), fits, timed))

    def _release(self, demand: int) -> None:
        try_walk(self._tables, self._load_state, demand, _NO_STEPS, False, False)

    def _hold(self, instance: Instance, *, held: bool) -> None:
        """Hold an instance open without traffic, or let it go."""
        slot = self._index.slots[instance.slot]
        server = self._index.servers[instance.server]
        # The slot's line among the walks lists its idle instances, so that the load state watches their delay limits.
        line = self._load_state.walks[self._tables.slots["standby_line"][slot]]
        steps = [step for step in line[1 : 1 + max(0, line[0])].tolist() if step != ~server]
        if held:
            steps.append(~server)
        line[: 1 + len(steps)] = [len(steps), *steps]
        try_standby(self._tables, self._load_state, slot, server, held)
