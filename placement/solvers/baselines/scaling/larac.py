"""Routing flow by flow with LARAC, on whatever instances there are or can be."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from placement.model.network import Hop
from placement.model.plan import Plan, PoolSite, Route
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.kernel.detours import Detours
from placement.solvers.kernel.graph import capacities
from placement.solvers.kernel.in_turn import route_in_turn
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.load_prices import close_when_full
from placement.solvers.kernel.load_state import new_load_state
from placement.solvers.kernel.router import router_for
from placement.solvers.kernel.tables import tabulate
from placement.solvers.kernel.try_walk import try_walk
from placement.solvers.kernel.walks import UNSERVED, decode, encode
from placement.solvers.kernel.warm_up import SAMPLE, compiles_once
from placement.solvers.support import ABSORBED, ALL_SHAPES, absorb_fill_and_drain, refuse_unsupported

Aim = Literal["cost", "delay", "room"]

_BATCH = 2000  # demands between two looks at the clock
_TIE = 1e-7  # a price that only decides between equal routes
# The price of a link's utilisation: where room is the aim, and where the emptier of equal routes is to win.
_CROWDING_PRICE = 100.0
_CROWDING_TIE = 1e3 * _TIE


@dataclass(frozen=True, slots=True)
class Larac:
    """Gives each demand in turn its best route within its delay limit and the capacity that is left.

    This is the routing of Yao et al. (section 5), by Lagrangian relaxation of the delay limit.

    Attributes:
        aim: What a route minimises: its "cost", its "delay", or with "room" the number and fullness of its links.
        detours: How many further routes to try for a demand whose best one overloads something by using it twice.
    """

    supports: ClassVar = ALL_SHAPES - {"edges"} | ABSORBED
    aim: Aim = "cost"
    detours: int = 200

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan, which rejects the demands that the time limit cuts off. See `Solver.solve`."""
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        routes = Dispatcher(problem, previous, {}, self).route(clock)
        return Result.checked(problem, previous, Plan.serving(problem, routes), clock)


class Dispatcher:
    """Routes a problem's demands once, one after another, and opens instances where it has to.

    Args:
        problem: What to route.
        previous: The plan that runs now, if any.
        sizes: By function and server, the pooled instances that run whether used or not. They must fit their servers.
        method: What a route minimises, and how many detours are tried.
    """

    def __init__(self, problem: Problem, previous: Plan | None, sizes: Mapping[PoolSite, int], method: Larac) -> None:
        problem = absorb_fill_and_drain(problem)
        self._problem = problem
        self._method = method
        self._must_keep = previous if problem.downtime else None  # One at a time, no move's downtime can be foreseen.
        self._tables, self._index = tabulate(problem, previous)
        self._load_state = new_load_state(self._tables, capacities(problem, self._index))
        self._router = router_for(self._tables)
        self._start_pools(sizes)
        self._set_prices()

    def route(self, clock: Clock, reserved: Mapping[Hop, float] | None = None, keep: Plan | None = None) -> list[Route]:
        """Return a route for each demand that fits.

        Args:
            clock: The time limit. Demands that it cuts off get no route.
            reserved: By link, the Mbit/s that a demand uses only if it has no other way.
            keep: A demand stays on its route in this plan, if that still fits and needs no new pooled instance.
        """
        load = self._load_state.rows["load"]
        held = np.zeros(len(load))
        for hop, rate in (reserved or {}).items():
            held[self._index.links[hop]] = min(rate, self._problem.network.link[hop].capacity)

        load += held
        if keep := keep or self._must_keep:
            largest = Plan(tuple(keep.route.values()), standby=keep.standby)  # of the routes of a demand that was split
            self._keep_walks(encode(largest, self._problem, self._tables, self._index))
        self._serve(0, len(self._tables.demands), clock)
        load -= held

        if held.any():
            for demand in np.flatnonzero(self._load_state.walks[:, 0] == UNSERVED).tolist():
                self._serve(demand, demand + 1, clock)
        return decode(self._load_state.walks, self._problem, self._index)

    def _start_pools(self, sizes: Mapping[PoolSite, int]) -> None:
        """Give the pools these instances at least, and load their servers with them."""
        problem = self._problem
        functions = list(problem.pools)
        load = self._load_state.rows["load"]
        for (function, name), size in sizes.items():
            server = self._index.servers[name]
            pool = self._load_state.pools[functions.index(function), server]
            pool["instances"] = pool["floor"] = size
            first_row = self._tables.graph.servers["first_row"][server]
            for resource, amount in problem.pools[function].uses.items():
                load[first_row + problem.resources.index(resource)] += size * amount

    def _set_prices(self) -> None:
        """Price the links so that the cheapest route is the best for the method's aim, and overloads nothing."""
        aim = self._method.aim
        close_when_full(self._load_state.rows)
        links = self._load_state.rows[: len(self._index.links)]
        links["crowd"] = _CROWDING_PRICE if aim == "room" else _CROWDING_TIE
        links["per_norm"] = 1.0

        hop_prices = {"cost": self._problem.weight("hops") + self._problem.weight("nodes"), "delay": 0.0, "room": 1.0}
        request = self._router.request
        request["hop_price"] = hop_prices[aim] + _TIE
        request["delay_price"] = 1.0 if aim == "delay" else 0.0
        request["strictness"] = 1.0
        request["sharpness"] = 1

    def _keep_walks(self, walks: Array) -> None:
        """Put demands back on these walks, where they fit without a new pooled instance.

        Delay limits are first left out, since a route alone counts its service's other instances as migrated.
        """
        tables = self._tables
        load_state = self._load_state
        instances = load_state.pools["instances"]
        running = instances.sum()
        served = np.flatnonzero(walks[:, 0] != UNSERVED).tolist()

        def release(demand: int) -> None:
            try_walk(tables, load_state, demand, walks[demand, :0], False, False)

        for check_delays in (False, True):
            for demand in served:
                steps = walks[demand, 1 : 1 + walks[demand, 0]]
                if try_walk(tables, load_state, demand, steps, True, check_delays) and instances.sum() > running:
                    release(demand)
            if not load_state.totals["late"][0]:
                return
            for demand in served:
                release(demand)

    def _serve(self, demand: int, end: int, clock: Clock) -> None:
        """Route the unserved demands from this one up to `end`, with detours for those whose best walk fails."""
        counts_cost = self._method.aim == "cost"
        while demand < end and clock.remaining:
            batch_end = min(end, demand + _BATCH)
            demand = route_in_turn(self._tables, self._load_state, self._router, demand, batch_end, counts_cost)
            if demand < batch_end:
                self._try_detours(demand)
                demand += 1

    def _try_detours(self, demand: int) -> None:
        """Serve a demand on the best of its other walks that fits, if any does. The router must hold its quotes."""
        tables = self._tables
        load_state = self._load_state
        record = tables.demands[[demand]]
        max_delay = tables.services["max_delay"][record["service"][0]]
        detours = Detours(tables.graph, load_state.rows, self._router, record, max_delay)
        for steps in detours.best_first(self._method.detours):
            storable = len(steps) < load_state.walks.shape[1]
            if storable and try_walk(tables, load_state, demand, np.array(steps, np.int32), True, True):
                return


@compiles_once("the flow router", seconds=15)
def warm_up() -> None:
    """Compile or load the kernels that a dispatcher uses, so that no solver's clock pays for that."""
    dispatcher = Dispatcher(SAMPLE, None, {}, Larac())
    dispatcher.route(Clock(Stop(iterations=1)))
    dispatcher._try_detours(0)
