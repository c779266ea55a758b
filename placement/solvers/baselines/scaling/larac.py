"""Routing flow by flow with LARAC, on whatever instances there are or can be."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from placement.model.network import Hop
from placement.model.plan import Plan, PoolSite, Route
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.baselines.scaling.in_turn import route_in_turn
from placement.solvers.kernel.detours import Detours
from placement.solvers.kernel.graph import capacities
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.load_prices import close_when_full
from placement.solvers.kernel.load_state import new_ledger
from placement.solvers.kernel.router import router_for
from placement.solvers.kernel.tables import tabulate
from placement.solvers.kernel.try_walk import try_walk
from placement.solvers.kernel.walks import UNSERVED, decode, encode
from placement.solvers.kernel.warm_up import SAMPLE, once
from placement.solvers.support import ABSORBED, EVERYTHING, absorb_fill_and_drain, refuse_unsupported

Aim = Literal["cost", "delay", "room"]  # what a route minimises; room is the fewest and emptiest links
_BATCH = 2000  # demands between two looks at the clock
_TIE = 1e-7


@dataclass(frozen=True, slots=True)
class Larac:
    """Each demand in turn takes its best route within its delay limit and the capacity that is left."""

    supports: ClassVar = EVERYTHING - {"edges"} | ABSORBED
    aim: Aim = "cost"
    detours: int = 200  # further tries for a demand whose route overloads something by using it twice

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        routes = Dispatcher(problem, previous, {}, self).route(clock)
        return Result.checked(problem, previous, Plan.serving(problem, routes), clock)


class Dispatcher:
    def __init__(self, problem: Problem, previous: Plan | None, sizes: Mapping[PoolSite, int], method: Larac) -> None:
        """The pools of `sizes` run whether used or not, and must fit their servers."""
        problem = absorb_fill_and_drain(problem)
        self._problem = problem
        self._method = method
        self._bound_to = previous if problem.downtime else None  # One at a time, no move's downtime can be foreseen.
        self._tables, self._index = tables, index = tabulate(problem, previous)
        self._ledger = new_ledger(tables, capacities(problem, index))
        self._router = router_for(tables)
        rows = self._ledger.rows
        request = self._router.request
        pools = list(problem.pools)
        for (function, server), size in sizes.items():
            pool = self._ledger.pools[pools.index(function), index.servers[server]]
            row = index.servers[server]
            pool["instances"] = pool["floor"] = size
            for resource, amount in problem.pools[function].uses.items():
                rows["load"][tables.graph.servers["first_row"][row] + problem.resources.index(resource)] += (
                    size * amount
                )
        close_when_full(rows)
        # Of equal routes, the emptier wins.
        links = rows[: len(index.links)]
        links["crowd"] = 100.0 if method.aim == "room" else 1e3 * _TIE
        links["per_norm"] = 1.0
        hop_prices = {"cost": problem.weight("hops") + problem.weight("nodes"), "delay": 0.0, "room": 1.0}
        request["hop_price"] = hop_prices[method.aim] + _TIE
        request["delay_price"] = method.aim == "delay"
        request["strictness"] = 1.0
        request["sharpness"] = 1

    def route(self, clock: Clock, reserved: Mapping[Hop, float] | None = None, keep: Plan | None = None) -> list[Route]:
        """A demand uses the Mbit/s that are `reserved` on a link only if it has no other way.

        One with a route in `keep` stays on it, if that still fits and needs no new pooled instance.
        """
        load = self._ledger.rows["load"]
        held = np.zeros(len(self._ledger.rows))
        for hop, rate in (reserved or {}).items():
            held[self._index.links[hop]] = min(rate, self._problem.network.link[hop].capacity)
        load += held
        if keep := keep or self._bound_to:
            self._keep(encode(keep, self._problem, self._tables, self._index))
        self._serve(0, len(self._tables.demands), clock)
        load -= held
        for demand in np.flatnonzero(self._ledger.walks[:, 0] == UNSERVED).tolist() if held.any() else ():
            self._serve(demand, demand + 1, clock)
        return decode(self._ledger.walks, self._problem, self._index)

    def _keep(self, walks: Array) -> None:
        """First without delay limits, since a route alone counts its service's other instances as migrated."""
        tables = self._tables
        load_state = self._ledger
        instances = self._ledger.pools["instances"]
        running = instances.sum()
        served = np.flatnonzero(walks[:, 0] != UNSERVED).tolist()
        for timed in (False, True):
            for demand in served:
                steps = walks[demand, 1 : 1 + walks[demand, 0]]
                if try_walk(tables, load_state, demand, steps, True, timed) and instances.sum() > running:
                    try_walk(tables, load_state, demand, steps, False, timed)
            if not load_state.totals["late"][0]:
                return
            for demand in served:
                try_walk(tables, load_state, demand, walks[demand, :0], False, False)

    def _serve(self, demand: int, end: int, clock: Clock) -> None:
        while demand < end and clock.remaining:
            last = min(end, demand + _BATCH)
            demand = route_in_turn(self._tables, self._ledger, self._router, demand, last, self._method.aim == "cost")
            if demand < last:
                self._detour(demand)
                demand += 1

    def _detour(self, demand: int) -> None:
        tables = self._tables
        load_state = self._ledger
        spec = self._tables.demands[[demand]]
        detours = Detours(
            tables.graph, load_state.rows, self._router, spec, tables.services["max_delay"][spec["service"][0]]
        )
        for steps in detours.best_first(self._method.detours):
            if len(steps) < load_state.walks.shape[1] and try_walk(
                tables, load_state, demand, np.array(steps, np.int32), True, True
            ):
                return


@once("the flow router", seconds=15)
def warm_up() -> None:
    dispatcher = Dispatcher(SAMPLE, None, {}, Larac())
    dispatcher.route(Clock(Stop(iterations=1)))
    dispatcher._detour(0)
