"""The expanded network: the routing kernel's layered graph, on the capacity that is left."""

from dataclasses import replace
from math import inf

import numpy as np

from placement.model.footprint import instance_footprint, route_footprint, with_capacities
from placement.model.network import Hop, Network
from placement.model.plan import Route
from placement.model.problem import Problem
from placement.online.request import Request
from placement.solvers.kernel.deadlines import GRACE
from placement.solvers.kernel.detours import Detours
from placement.solvers.kernel.graph import Index, capacities, graph_of, rows_of
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.larac import quoted_walk
from placement.solvers.kernel.load_prices import FULL, close_when_full, new_rows, overloaded_by
from placement.solvers.kernel.router import new_router
from placement.solvers.kernel.segments import ANYWHERE
from placement.solvers.kernel.tables import DEMAND
from placement.solvers.kernel.walks import WalkReader
from placement.solvers.kernel.warm_up import SAMPLE, once

_FIRST_LENGTH = 8
_DETOURS = 64


class Expanded:
    """Delays are those on a full server, so that no later request can make an earlier one late."""

    def __init__(self, setting: Problem) -> None:
        self.setting = setting
        self.index = Index.of(setting.network)
        self.graph, self.capacity = graph_of(setting, self.index), capacities(setting, self.index)
        self.rows, self.router = new_rows(self.capacity), new_router(self.graph, _FIRST_LENGTH)
        close_when_full(self.rows)
        self.links, self.load, self._scale = len(self.index.links), self.rows["load"], self.rows["scale"]
        self.added = np.zeros(len(self.rows))  # by the last walk that was found
        self._reader = WalkReader(setting, self.index)
        self._demand = np.zeros(1, DEMAND)
        self._demand["free"] = True
        resources = setting.resources
        servers = [setting.network.server[name] for name in self.index.servers]
        self._limited = np.array([server.capacity is not None for server in servers], float)
        self._barred = {f.id: np.array([0 if s.runs(f.id) else inf for s in servers], float) for f in setting.functions}
        self._needs = {
            f.id: np.array([[amounts.get(name, 0.0) for name in resources] for amounts in (f.load, f.overhead)], float)
            for f in setting.functions
        }
        self._forwarding = np.array([[s.forwarding.get(name, 0.0) for name in resources] for s in servers], float)
        self._nodes = np.array([self.index.nodes[server.node] for server in servers], int)
        self._row = {row: number for number, row in enumerate(rows_of(setting, self.index))}

    @property
    def spare(self) -> Array:
        """The share of each row that is free."""
        return np.maximum(1.0 - self.load * self._scale, 1e-9)

    @property
    def overloaded(self) -> Array:
        return self.load * self._scale > FULL

    def resize(self, hop: Hop, capacity: float) -> None:
        self.capacity[row := self.index.links[hop]] = capacity
        self._scale[row] = 1 / max(capacity, 1e-15)

    def overload(self, added: Array) -> Array:
        """By how much each row that this load touches would pass its capacity, or 0."""
        return np.where(overloaded_by(self.rows, added), self.load + added - self.capacity, 0.0)

    def pose(self, request: Request, *, hop_price: float, function_price: float, share_prices: Array | None) -> None:
        """Set the router up for a request. A function costs `share_prices` for each share of a server's row."""
        if len(request.chain) > len(self.router.quotes):
            self.router = new_router(self.graph, len(request.chain))
        router = self.router
        rate = request.rate
        asked = self.router.request[0]
        asked["length"] = len(request.chain)
        asked["hop_price"] = hop_price
        asked["strictness"] = 1.0
        router.offers["fresh"] = False
        prices = (
            None if share_prices is None else (share_prices * self._scale)[self.links :].reshape(self.graph.fees.shape)
        )
        for position, name in enumerate(request.chain):
            function = self.setting.function[name]
            needs = self._needs[name][0] * rate + self._needs[name][1]
            router.rates[position] = rate
            router.needs["load"][position] = needs
            quoted = self._barred[name] + (function_price if prices is None else prices @ needs + function_price)
            delays = function.delay.at(rate, 0.0) + function.delay.server * self._limited
            router.quotes["price"][position] = np.where(delays > function.delay.max, inf, quoted)
            router.quotes["delay"][position] = delays
            rate *= function.rate_ratio
        router.rates[len(request.chain)] = rate

    def close_crowded_servers(self, request: Request) -> None:
        """Keep each posed function off servers that cannot both run it and forward it (algorithm 5, line 3)."""
        if not self._forwarding.any():
            return
        router = self.router
        shape = self._forwarding.shape
        load = self.load[self.links :].reshape(shape)
        scale = self._scale[self.links :].reshape(shape)
        is_entered = self._nodes != self.index.nodes[request.source]
        for position in range(len(request.chain)):
            added = router.needs["load"][position] + router.rates[position] * self._forwarding
            router.quotes["price"][position, is_entered & ((load + added) * scale > FULL).any(axis=1)] = inf

    def walk(self, source: str, target: str | None, limit: float, *, forgetful: bool = False) -> list[int] | None:
        """The cheapest for the posed request. Without a target, it ends at the last function.

        A `forgetful` walk ignores what its earlier functions put on a server, so none that fits is cheaper.
        """
        self.router.request["forgetful"] = forgetful
        self._demand["source"] = self.index.nodes[source]
        self._demand["target"] = ANYWHERE if target is None else self.index.nodes[target]
        cost = quoted_walk(self.graph, self.rows, self.router, self._demand, limit + GRACE, self.added)
        return None if cost == inf else self.router.walk[: self.router.request[0]["steps"]].tolist()

    def detour(self, request: Request) -> list[int] | None:
        """A walk that fits, for the request that was last walked, where its functions must keep apart to do so."""
        detours = Detours(self.graph, self.rows, self.router, self._demand, request.max_delay)
        alone = self.alone(request)
        for steps in detours.greedy(_DETOURS):
            self.added[:] = self.footprint(alone, self.route(request, steps))
            if not overloaded_by(self.rows, self.added).any():
                return steps
        return None

    def route(self, request: Request, steps: list[int]) -> Route:
        service = request.service
        return self._reader.route(steps, service, service.demands[0])

    def alone(self, request: Request) -> Problem:
        return replace(self.setting, services=(request.service,))

    def footprint(self, alone: Problem, route: Route) -> Array:
        """The load on each row, of the route of a problem's only demand."""
        added = np.zeros(len(self.rows))
        rate = alone.demand[route.demand].rate
        for row, amount in route_footprint(alone, route):
            added[self._row[row]] += amount * rate
        for row, amount in (part for instance in route.instances for part in instance_footprint(alone, instance)):
            added[self._row[row]] += amount
        return added

    def is_late(self, request: Request, route: Route) -> bool:
        rate = request.rate
        total = sum(self.setting.network.link[hop].delay for hop in route.hops)
        for name, server in zip(request.chain, route.servers, strict=True):
            function = self.setting.function[name]
            if (delay := function.delay.at(rate, self._limited[self.index.servers[server]])) > function.delay.max:
                return True
            total = total + delay
            rate = rate * function.rate_ratio
        return total > request.max_delay + 2 * GRACE

    def network(self, capacity: Array) -> Network:
        """The network with these capacities, one for each row."""
        return with_capacities(self.setting.network, dict(zip(self._row, capacity.tolist(), strict=True)))


@once("the admission router", seconds=8)
def warm_up() -> None:
    Expanded(SAMPLE).walk("a", "b", inf)
