"""The expanded network: the routing kernel's layered graph, on the capacity that is left."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

import numpy as np

from placement.model.footprint import instance_footprint, route_footprint, with_capacities
from placement.model.network import Hop, Network
from placement.model.plan import Route
from placement.model.problem import Problem
from placement.online.request import Request
from placement.solvers.kernel.deadlines import DELAY_TOLERANCE
from placement.solvers.kernel.detours import Detours
from placement.solvers.kernel.graph import Index, capacities, graph_of, rows_of
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.larac import quoted_walk
from placement.solvers.kernel.load_prices import FULL, close_when_full, new_rows, overloaded_by
from placement.solvers.kernel.router import new_router
from placement.solvers.kernel.segments import ANYWHERE
from placement.solvers.kernel.tables import DEMAND
from placement.solvers.kernel.walks import WalkReader
from placement.solvers.kernel.warm_up import SAMPLE, compiles_once

_FIRST_CHAIN_LENGTH = 8  # that the router has room for, until a longer chain comes
_MOST_DETOURS = 64
_LEAST_SPARE = 1e-9  # stands for the free share of a full row, to divide by
_LEAST_CAPACITY = 1e-15  # stands for the capacity of a closed link, to divide by


class ExpandedNetwork:
    """A network with its loads, in which the cheapest walk through a chain is found (Nguyen, section 5.3).

    Its rows are the links, and then each resource of each server. A walk is a list of the kernel's steps. Delays are
    those on a full server, so that no later request can make an earlier one late.

    Attributes:
        setting: The network and the functions, as a problem without services.
        link_count: The number of rows that are links.
        capacity: (rows,) What each row can hold: Mbit/s for a link.
        load: (rows,) What it holds now.
        prices: (rows,) What a walk pays for the whole of each row.
        walk_load: (rows,) What the last walk that was found would add.
    """

    def __init__(self, setting: Problem) -> None:
        self.setting = setting
        self._index = Index.of(setting.network)
        self._graph = graph_of(setting, self._index)
        self._router = new_router(self._graph, _FIRST_CHAIN_LENGTH)
        self._reader = WalkReader(setting, self._index)
        self._demand = np.zeros(1, DEMAND)
        self._demand["free"] = True

        self.link_count = len(self._index.links)
        self.capacity = capacities(setting, self._index)
        self._rows = new_rows(self.capacity)
        close_when_full(self._rows)
        self.load = self._rows["load"]
        self.prices = self._rows["price"]
        self._scale = self._rows["scale"]
        self.walk_load = np.zeros(len(self._rows))
        self._row_numbers = {row: number for number, row in enumerate(rows_of(setting, self._index))}

        def by_resource(amounts: Mapping[str, float]) -> Array:
            return np.array([amounts.get(resource, 0.0) for resource in setting.resources], float)

        self._servers = [setting.network.server[name] for name in self._index.servers]
        self._server_nodes = np.array([self._index.nodes[server.node] for server in self._servers], int)
        self._is_limited = np.array([server.capacity is not None for server in self._servers], float)
        self._forwarding = np.array([by_resource(server.forwarding) for server in self._servers], float)
        self._load_per_rate = {function.id: by_resource(function.load) for function in setting.functions}
        self._overhead = {function.id: by_resource(function.overhead) for function in setting.functions}
        self._inf_where_barred = {
            function: np.array([0 if server.runs(function) else inf for server in self._servers], float)
            for function in setting.function
        }

    @property
    def spare(self) -> Array:
        """The share of each row that is free. It is always above 0."""
        return np.maximum(1.0 - self.load * self._scale, _LEAST_SPARE)

    @property
    def overloaded(self) -> Array:
        """Whether each row holds more than its capacity."""
        return self.load * self._scale > FULL

    def excess(self, added: Array) -> Array:
        """Return by how much each row that this load touches would pass its capacity, or 0."""
        return np.where(overloaded_by(self._rows, added), self.load + added - self.capacity, 0.0)

    def fits(self, added: Array) -> bool:
        """Return whether every row that this load touches has room for it."""
        return not self.excess(added).any()

    def resize(self, hop: Hop, capacity: float) -> None:
        """Give a link a new capacity, in Mbit/s."""
        row = self._index.links[hop]
        self.capacity[row] = capacity
        self._scale[row] = 1 / max(capacity, _LEAST_CAPACITY)

    def set_request(
        self, request: Request, *, hop_price: float, function_price: float, share_prices: Array | None = None
    ) -> None:
        """Give the router a request's rates and needs, and what its walk pays beyond `prices`.

        Args:
            request: The request that the next walks are for.
            hop_price: The price of each link.
            function_price: The price of each function.
            share_prices: (rows,) What a function, but not forwarding, pays for the whole of each row of a server.
        """
        if len(request.chain) > len(self._router.quotes):
            self._router = new_router(self._graph, len(request.chain))
        router = self._router
        settings = router.request[0]
        settings["length"] = len(request.chain)
        settings["hop_price"] = hop_price
        settings["strictness"] = 1.0
        router.offers["fresh"] = False

        unit_prices = None
        if share_prices is not None:
            unit_prices = (share_prices * self._scale)[self.link_count :].reshape(self._graph.fees.shape)

        rate = request.rate
        for position, name in enumerate(request.chain):
            function = self.setting.function[name]
            needs = self._load_per_rate[name] * rate + self._overhead[name]
            price = function_price if unit_prices is None else unit_prices @ needs + function_price
            delays = function.delay.at(rate, 0.0) + function.delay.server * self._is_limited

            router.rates[position] = rate
            router.needs["load"][position] = needs
            too_slow = delays > function.delay.max
            router.quotes["price"][position] = np.where(too_slow, inf, self._inf_where_barred[name] + price)
            router.quotes["delay"][position] = delays
            rate *= function.rate_ratio
        router.rates[len(request.chain)] = rate

    def charge_cloud(self, price: float) -> None:
        """Make each function of the request that is set pay this much more on a cloud server."""
        self._router.quotes["price"] += price * self._graph.servers["cloud"]

    def close_crowded_servers(self, request: Request) -> None:
        """Keep the set request's functions off servers that cannot both run and forward them (algorithm 5, line 3)."""
        if not self._forwarding.any():
            return
        router = self._router
        load = self.load[self.link_count :].reshape(self._forwarding.shape)
        scale = self._scale[self.link_count :].reshape(self._forwarding.shape)
        is_entered = self._server_nodes != self._index.nodes[request.source]
        for position in range(len(request.chain)):
            added = router.needs["load"][position] + router.rates[position] * self._forwarding
            is_crowded = ((load + added) * scale > FULL).any(axis=1)
            router.quotes["price"][position, is_entered & is_crowded] = inf

    def cheapest_walk(
        self, source: str, target: str | None, max_delay: float, *, forgetful: bool = False
    ) -> list[int] | None:
        """Return the cheapest walk for the request that is set, or None, and put its load into `walk_load`.

        Args:
            source: The node where it starts.
            target: The node where it ends, or None to end at the last function.
            max_delay: Its delay limit, in ms.
            forgetful: Whether it ignores what its earlier functions put on a server. Then none that fits is cheaper.
        """
        router = self._router
        router.request["forgetful"] = forgetful
        self._demand["source"] = self._index.nodes[source]
        self._demand["target"] = ANYWHERE if target is None else self._index.nodes[target]
        cost = quoted_walk(self._graph, self._rows, router, self._demand, max_delay + DELAY_TOLERANCE, self.walk_load)
        if cost == inf:
            return None
        return router.walk[: router.request[0]["steps"]].tolist()

    def detour(self, request: Request) -> list[int] | None:
        """Look for a walk that fits by keeping the functions apart, for the request of the last `cheapest_walk`."""
        detours = Detours(self._graph, self._rows, self._router, self._demand, request.max_delay)
        problem = self.problem_of(request)
        for steps in detours.greedy(_MOST_DETOURS):
            self.walk_load[:] = self.route_load(problem, self.route(request, steps))
            if not overloaded_by(self._rows, self.walk_load).any():
                return steps
        return None

    def last_host(self, steps: list[int]) -> str:
        """Return the node at which a walk without a target ends."""
        return self._servers[~steps[-1]].node

    def route(self, request: Request, steps: list[int]) -> Route:
        """Return a request's walk as a route."""
        service = request.service
        return self._reader.route(steps, service, service.demands[0])

    def problem_of(self, request: Request) -> Problem:
        """Return the setting with this request as its only service."""
        return replace(self.setting, services=(request.service,))

    def route_load(self, problem: Problem, route: Route) -> Array:
        """Return the load that a request's route puts on each row. `problem` is that of `problem_of`."""
        load = np.zeros(len(self._rows))
        rate = problem.demand[route.demand].rate
        for row, amount in route_footprint(problem, route):
            load[self._row_numbers[row]] += amount * rate
        for instance in route.instances:
            for row, amount in instance_footprint(problem, instance):
                load[self._row_numbers[row]] += amount
        return load

    def is_late(self, request: Request, route: Route) -> bool:
        """Return whether a route breaks the request's delay limit or a function's, when its servers are full."""
        rate = request.rate
        total = sum(self.setting.network.link[hop].delay for hop in route.hops)
        for name, server in zip(request.chain, route.servers, strict=True):
            function = self.setting.function[name]
            delay = function.delay.at(rate, self._is_limited[self._index.servers[server]])
            if delay > function.delay.max:
                return True
            total += delay
            rate *= function.rate_ratio
        return total > request.max_delay + 2 * DELAY_TOLERANCE

    def whole_network(self) -> Network:
        """Return the network with the capacities that it has now."""
        return self._with_capacities(self.capacity)

    def remaining_network(self) -> Network:
        """Return the network with only the capacity that is free."""
        return self._with_capacities(self.capacity - self.load)

    def _with_capacities(self, capacity: Array) -> Network:
        return with_capacities(self.setting.network, dict(zip(self._row_numbers, capacity.tolist(), strict=True)))


@compiles_once("the admission router", seconds=8)
def warm_up() -> None:
    """Compile or load the kernel that finds walks, so that no request waits for that."""
    ExpandedNetwork(SAMPLE).cheapest_walk("a", "b", inf)
