"""LP rounding, service by service (Quang et al., algorithms 1 to 3)."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import ClassVar

from pulp import LpVariable

from placement.errors import PlacementError
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.baselines.constructive.partial_solution import PartialSolution, warm_up
from placement.solvers.milp.flows import Flow
from placement.solvers.milp.hop_counts import HopCount, build_with_hop_counts
from placement.solvers.milp.model import Formulation, OutOfTime
from placement.solvers.milp.relaxation import TOLERANCE, Relaxation
from placement.solvers.milp.solver import Milp, refuse_large
from placement.solvers.support import ABSORBED, EVERYTHING, refuse_unsupported

# MEDA widens a distance one hop at a time this often, and then all the way.
# Else a service that fits nowhere would be tried at thousands of pairs of distances.
_WIDENINGS = 12


@dataclass(frozen=True, slots=True)
class LpRounding:
    """The cheapest demand first: settle its distances (MEDA), and then its nodes and links (NOLA)."""

    supports: ClassVar = EVERYTHING | ABSORBED
    distance_bound: int | None = None  # DB: the most hops of a route, for each edge of its service

    def __post_init__(self) -> None:
        if self.distance_bound is not None and self.distance_bound < 0:
            raise PlacementError(f"{self} allows no route. Give a distance_bound of 0 or more, or none.")

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        refuse_unsupported(self, problem)
        refuse_large([problem], Milp().max_variables)
        warm_up()
        clock = Clock(stop)
        partial_solution = PartialSolution(problem, previous)
        routes = list[Route]()
        with suppress(OutOfTime):
            if problem.demand:
                model, counts = build_with_hop_counts(problem, previous, self.distance_bound, clock)
                for route in _round_in_turn(model, counts, clock):
                    routes.append(route)  # one by one, to keep them if the time runs out
        partial_solution.offer_together(routes)
        return Result.checked(problem, previous, partial_solution.plan(), clock)


def _round_in_turn(model: Formulation, counts: Mapping[Flow, Sequence[HopCount]], clock: Clock) -> Iterator[Route]:
    """Algorithm 1."""
    lp = Relaxation(model, clock)
    prices = dict(model.lp.objective.items())
    lp.solve()

    def relaxed_cost(flow: Flow) -> float:
        own = [flow.rejected, *(item.used for item in flow.own_crossings), *(visit.used for visit in flow.visits)]
        own += [step for count in counts[flow] for step in count.steps]
        for position in range(len(flow.service.chain)):
            own += model.opened[flow.service.id, position].values()
        distinct = dict.fromkeys(own)  # An instance with one user shares its variable.
        return sum(prices.get(variable, 0.0) * lp.value(variable) for variable in distinct)

    for flow in sorted(counts, key=relaxed_cost):
        if route := _Rounding(lp, flow, counts[flow]).run():
            yield route


class _Rounding:
    """Of one demand. Those before it are fixed in the relaxation, and those after it are still fractions."""

    def __init__(self, lp: Relaxation, flow: Flow, counts: Sequence[HopCount]) -> None:
        self._lp = lp
        self._flow = flow
        self._counts = counts
        self._before = dict(lp.fixed)
        self._cost = inf  # the paper's z: of the best route so far
        self._route: Route | None = None
        self._after = {**self._before, flow.rejected: 1.0}

    def run(self) -> Route | None:
        """Leaves the best route, or else the rejection, fixed in the relaxation."""
        self._lp.fix(self._flow.rejected, 0.0)
        self._meda(self._counts)
        self._lp.restore(self._after)
        return self._route

    def _promising(self) -> bool:
        """Solve. Rounding only adds to the relaxation's cost, so one that is no cheaper than the best route fails."""
        return self._lp.solve() and self._lp.objective < self._cost - TOLERANCE

    def _meda(self, counts: Sequence[HopCount]) -> bool:
        """Algorithm 2: forbid the least fractional step of a distance. If no better route follows, require it."""
        if not counts:
            return self._nola()
        lp = self._lp
        count = counts[0]
        outer = dict(self._lp.fixed)
        found = False
        required = 0
        widenings = 0
        while self._promising():
            step = count.last_step(lp)
            if step <= required:  # No step is fractional, and the printed loop ends. Its text widens the range.
                if found:
                    break
                step = required + 1 if widenings < _WIDENINGS else count.limit + 1
                widenings += 1
            step = min(step, count.limit + 1)
            if step <= len(count.steps):
                lp.fix(count.steps[step - 1], 0.0)
            if self._meda(counts[1:]):
                found = True
            elif step > count.limit:
                break
            else:
                lp.fix(count.steps[step - 1], 1.0)
                required = step
        lp.restore(outer)
        return found

    def _nola(self) -> bool:
        """Algorithm 3: round each function's node, and then each edge's links."""
        lp = self._lp
        flow = self._flow
        outer = dict(self._lp.fixed)
        groups = [[visit.used for visit in flow.visits if visit.position == k] for k in range(len(flow.service.chain))]
        groups += [[chosen for *_, chosen in flow.options]]
        groups += [[item.used for item in flow.own_crossings if item.leg == leg] for leg in range(len(flow.rates))]
        route = None
        if self._promising() and all(map(self._round, groups)):
            route = flow.route(lambda variable: lp.value(variable) > 0.5)
        better = route is not None and self._keep_if_better(route)
        lp.restore(outer)
        return better

    def _round(self, group: Sequence[LpVariable]) -> bool:
        """The largest fraction goes up, or down if that is infeasible. Of equal ones, the first."""
        lp = self._lp
        while fractional := lp.fractional(group):
            largest = max(fractional, key=lambda variable: round(lp.value(variable), 6))
            lp.fix(largest, 1.0)
            if not lp.solve():
                lp.fix(largest, 0.0)
                if not lp.solve():
                    return False
        for variable in group:
            lp.fix(variable, float(lp.value(variable) > 0.5))
        return True

    def _keep_if_better(self, route: Route) -> bool:
        """Lines 27 to 39: the route without idle loops, at the whole cost of its distances."""
        lp = self._lp
        lp.restore(self._before)
        for variable, value in self._flow.start_values(route):
            lp.fix(variable, float(value))
        if not lp.solve():
            return False
        for count in self._counts:
            count.fix(lp, count.last_step(lp))
        if better := self._promising():
            self._cost = lp.objective
            self._route = route
            self._after = dict(lp.fixed)
        return better
