"""A plan on the kernel's load state, on which servers can fail and the demands that they served can be routed again."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from placement.model.network import Link, Server
from placement.model.outages import in_emergency
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem
from placement.model.routing import Routing, crowded_visit
from placement.solvers.baselines.scaling.in_turn import route_in_turn
from placement.solvers.kernel.detours import Detours
from placement.solvers.kernel.graph import capacities
from placement.solvers.kernel.load_prices import close_when_full
from placement.solvers.kernel.load_state import new_ledger
from placement.solvers.kernel.router import router_for
from placement.solvers.kernel.tables import tabulate
from placement.solvers.kernel.try_walk import try_standby, try_walk
from placement.solvers.kernel.walks import WalkReader, encode_route
from placement.solvers.support import absorb_fill_and_drain

_DETOURS = 40  # further tries for a demand whose best route breaks a limit
_NEW_INSTANCE = 1e3  # beside a link's delay in ms
_NO_STEPS = np.zeros(0, np.int32)


class Rerouter:
    """It keeps what a fallback must: capacities, delay limits, `drain` and `max_instances`."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        emergency = absorb_fill_and_drain(in_emergency(problem))
        self._problem = replace(emergency, downtime=0.0, weights={}, relocation=None, transmission=None)
        # The load state has room for the instances of a previous plan, which is how those on standby get theirs.
        tables, self._index = tabulate(self._problem, Plan(standby=plan.standby), lambda _: True)
        # One more kind of server, which may run nothing: a server that is down.
        self._tables = tables._replace(allowed=np.pad(tables.allowed, ((0, 0), (0, 1))))
        self._kinds = tables.graph.servers["kind"].copy()
        self._ledger = new_ledger(self._tables, capacities(self._problem, self._index))
        self._router, self._reader = router_for(self._tables), WalkReader(self._problem, self._index)
        close_when_full(self._ledger.rows)
        self._ledger.rows["per_norm"] = 1.0
        request = self._router.request
        request["hop_price"] = 0.1
        request["delay_price"] = 0.1
        request["strictness"] = 1.0
        request["sharpness"] = 1

        self._standby = plan.standby
        self._down = set[str]()
        for instance in plan.standby:
            self._hold(instance, held=True)
        for route in plan.routes:
            self._offer(route, timed=False)
        self._arrays = [part for part in self._ledger if isinstance(part, np.ndarray)]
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
        self._ledger.rows["crowd"] = 100.0 if spreading else 0.0
        for name in released:
            try_walk(self._tables, self._ledger, self._index.demands[name], _NO_STEPS, False, False)
        for instance in self._standby:
            if instance.server in self._down:
                self._hold(instance, held=False)

    def serve(self, demands: Sequence[str], known: Mapping[str, Route]) -> dict[str, Route]:
        """Routes for those that fit, in this order. The routes that are `known` go first, where they still fit."""
        routes = {name: known[name] for name in demands if name in known and self._offer(known[name])}
        for name in demands:
            if name not in routes and (route := self._route(name)):
                routes[name] = route
        return routes

    def _route(self, name: str) -> Route | None:
        service = self._problem.service_of[name]
        number = self._index.demands[name]
        if service.edges is not None:
            return next(filter(self._offer, self._branching_routes(name)), None)
        tables = self._tables
        load_state = self._ledger
        served = route_in_turn(tables, load_state, self._router, number, number + 1, False) > number
        if served and len(tables.quotas) and (load_state.quotas["used"] > tables.quotas).any():
            served = try_walk(tables, load_state, number, _NO_STEPS, False, False)
        if not served and not self._detour(name):
            return None
        steps = load_state.walks[number, 1 : 1 + load_state.walks[number, 0]].tolist()
        return self._reader.route(steps, service, self._problem.demand[name])

    def _detour(self, name: str) -> bool:
        """The router still holds the demand's quotes."""
        tables = self._tables
        load_state = self._ledger
        router = self._router
        service = self._problem.service_of[name]
        number = self._index.demands[name]
        for position, function in enumerate(service.chain):
            if not self._has_licence(function):
                router.quotes["price"][position, router.offers["fresh"][position]] = inf
        detours = Detours(tables.graph, load_state.rows, router, tables.demands[[number]], service.max_delay)
        return any(self._try(number, steps) for steps in detours.best_first(_DETOURS))

    def _branching_routes(self, name: str) -> Iterator[Route]:
        """Routes to try for a forwarding graph, which the compiled flow router does not take."""
        problem = self._problem
        demand = self._problem.demand[name]
        service = self._problem.service_of[name]
        gains = problem.gains(service)
        rows = self._ledger.rows
        banned = set[tuple[str, int]]()

        def has_room(row: int, amount: float) -> bool:
            return bool((rows["load"][row] + amount) * rows["scale"][row] <= 1 + 1e-7)

        def host_cost(server: Server, position: int) -> float:
            function = problem.function[service.chain[position]]
            if server.id in self._down or (server.id, position) in banned or not server.runs(function.id):
                return inf
            first = self._tables.graph.servers["first_row"][self._index.servers[server.id]]
            loads = (function.load.get(r, 0.0) * demand.rate * gains.intakes[position] for r in problem.resources)
            if not all(has_room(first + column, load) for column, load in enumerate(loads)):
                return inf
            return 0.0 if self._runs(Instance(service.id, position, server.id)) else _NEW_INSTANCE

        def link_cost(link: Link, leg: int) -> float:
            fits = has_room(self._index.links[link.source, link.target], demand.rate * gains.legs[leg])
            return link.delay if fits else inf

        # A route that is not taken has one of its visits banned, each in turn, breadth first.
        options = [frozenset[tuple[str, int]]()]
        for bans in options:
            banned = set(bans)
            if (route := Routing(problem, host_cost, link_cost).cheapest(demand)) is None:
                continue
            if not crowded_visit(problem, route):
                yield route
            further = (bans | {(server, position)} for position, server in enumerate(route.servers))
            options += [other for other in further if other not in options][: _DETOURS - len(options)]

    def _runs(self, instance: Instance) -> bool:
        slot = self._index.slots[instance.slot]
        first = self._tables.slots["first_instance"][slot]
        servers = self._ledger.instances["server"][first : first + self._ledger.open_count[slot]]
        return self._index.servers[instance.server] in servers

    def _has_licence(self, function: str) -> bool:
        """Whether one more instance may start."""
        if (most := self._problem.function[function].max_instances) is None:
            return True
        slots = [number for slot, number in self._index.slots.items() if self._problem.function_at(slot).id == function]
        return bool(self._ledger.open_count[slots].sum() < most)

    def _offer(self, route: Route, *, timed: bool = True) -> bool:
        steps = encode_route(route, self._problem.service[route.service], self._index)
        return self._try(self._index.demands[route.demand], steps, timed=timed)

    def _try(self, demand: int, steps: list[int], *, timed: bool = True) -> bool:
        fits = len(steps) < self._ledger.walks.shape[1]
        return bool(try_walk(self._tables, self._ledger, demand, np.array(steps, np.int32), fits, timed))

    def _hold(self, instance: Instance, *, held: bool) -> None:
        slot = self._index.slots[instance.slot]
        server = self._index.servers[instance.server]
        # The slot's line among the walks lists its idle instances, so that the load state watches their delay limits.
        line = self._ledger.walks[self._tables.slots["standby_line"][slot]]
        steps = [step for step in line[1 : 1 + max(0, line[0])].tolist() if step != ~server]
        if held:
            steps.append(~server)
        line[: 1 + len(steps)] = [len(steps), *steps]
        try_standby(self._tables, self._ledger, slot, server, held)
