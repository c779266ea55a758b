"""LP rounding, demand by demand (Quang et al., algorithms 1 to 3)."""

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
from placement.solvers.baselines.rounding.hop_counts import HopCount, build_with_hop_counts
from placement.solvers.milp.flows import Flow
from placement.solvers.milp.model import Formulation, OutOfTime
from placement.solvers.milp.relaxation import DIGITS, TOLERANCE, Relaxation
from placement.solvers.milp.solver import refuse_large
from placement.solvers.support import ABSORBED, ALL_SHAPES, refuse_unsupported

# MEDA widens a distance one hop at a time this often, and then all the way.
# Else a service that fits nowhere would be tried at thousands of pairs of distances.
_WIDENINGS = 12


@dataclass(frozen=True, slots=True)
class LpRounding:
    """Rounds the relaxation for the cheapest demand first: its distances (MEDA), and then its nodes and links (NOLA).

    This is the heuristic of A²VF (Quang et al.).

    Attributes:
        distance_bound: The most hops of a route for each edge of its service, if any. It is the paper's DB.
    """

    supports: ClassVar = ALL_SHAPES | ABSORBED
    distance_bound: int | None = None

    def __post_init__(self) -> None:
        if self.distance_bound is not None and self.distance_bound < 0:
            raise PlacementError(f"{self} allows no route. Give a distance_bound of 0 or more, or none.")

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan, which rejects the demands that the time limit cuts off. See `Solver.solve`."""
        refuse_unsupported(self, problem)
        refuse_large([problem])
        warm_up()
        clock = Clock(stop)
        solution = PartialSolution(problem, previous)

        routes: list[Route] = []
        if problem.demand:
            with suppress(OutOfTime):
                model, counts = build_with_hop_counts(problem, previous, self.distance_bound, clock)
                for route in _round_in_turn(model, counts, clock):
                    routes.append(route)  # one by one, to keep them if the time runs out

        solution.offer_together(routes)
        return Result.checked(problem, previous, solution.plan(), clock)


def _round_in_turn(model: Formulation, counts: Mapping[Flow, Sequence[HopCount]], clock: Clock) -> Iterator[Route]:
    """Yield a route for each demand that gets one, in the order of their costs in the relaxation (algorithm 1)."""
    relaxation = Relaxation(model, clock)
    prices = dict(model.lp.objective.items())
    relaxation.solve()

    def relaxed_cost(flow: Flow) -> float:
        variables = [flow.rejected]
        variables += [crossing.used for crossing in flow.own_crossings]
        variables += [visit.used for visit in flow.visits]
        variables += [step for count in counts[flow] for step in count.steps]
        for position in range(len(flow.service.chain)):
            variables += model.opened[flow.service.id, position].values()
        distinct = dict.fromkeys(variables)  # An instance with one user shares its variable.
        return sum(prices.get(variable, 0.0) * relaxation.value(variable) for variable in distinct)

    for flow in sorted(counts, key=relaxed_cost):
        if route := _DemandRounding(relaxation, flow, counts[flow]).run():
            yield route


class _DemandRounding:
    """The rounding of one demand. Those before it are fixed in the relaxation, and those after it are fractions."""

    def __init__(self, relaxation: Relaxation, flow: Flow, counts: Sequence[HopCount]) -> None:
        self._relaxation = relaxation
        self._flow = flow
        self._counts = counts
        self._fixed_before = dict(relaxation.fixed)
        self._best_route: Route | None = None
        self._best_cost = inf  # the paper's z
        self._fixed_with_best = {**self._fixed_before, flow.rejected: 1.0}

    def run(self) -> Route | None:
        """Return the best route that is found, or None. That route, or the rejection, stays fixed in the relaxation."""
        self._relaxation.fix(self._flow.rejected, 0.0)
        self._round_distances(self._counts)
        self._relaxation.restore(self._fixed_with_best)
        return self._best_route

    def _can_improve(self) -> bool:
        """Solve the relaxation, and return whether it is cheaper than the best route. Rounding only adds to it."""
        return self._relaxation.solve() and self._relaxation.objective < self._best_cost - TOLERANCE

    def _round_distances(self, counts: Sequence[HopCount]) -> bool:
        """Round these distances in turn, and return whether a better route was found (MEDA, algorithm 2).

        It forbids the least fractional step of the first distance. If no better route follows, it requires that step.
        """
        if not counts:
            return self._round_route()
        relaxation = self._relaxation
        count = counts[0]
        fixed_on_entry = dict(relaxation.fixed)

        found = False
        required = 0
        widenings = 0
        while self._can_improve():
            step = count.last_step(relaxation)
            if step <= required:  # No step is fractional, and the printed loop ends. Its text widens the range.
                if found:
                    break
                step = required + 1 if widenings < _WIDENINGS else count.limit + 1
                widenings += 1
            step = min(step, count.limit + 1)

            if step <= len(count.steps):
                relaxation.fix(count.steps[step - 1], 0.0)
            if self._round_distances(counts[1:]):
                found = True
            elif step > count.limit:
                break
            else:
                relaxation.fix(count.steps[step - 1], 1.0)
                required = step

        relaxation.restore(fixed_on_entry)
        return found

    def _round_route(self) -> bool:
        """Round each function's node and then each edge's links. Return whether that is better (NOLA, algorithm 3)."""
        relaxation = self._relaxation
        flow = self._flow
        fixed_on_entry = dict(relaxation.fixed)

        groups = [[visit.used for visit in flow.visits_of(position)] for position in range(len(flow.service.chain))]
        groups.append([option.used for option in flow.options])
        for leg in range(len(flow.rates)):
            groups.append([crossing.used for crossing in flow.own_crossings if crossing.leg == leg])

        route = None
        if self._can_improve() and all(self._round_group(group) for group in groups):
            route = flow.route(relaxation.is_set)
        better = route is not None and self._keep_if_better(route)
        relaxation.restore(fixed_on_entry)
        return better

    def _round_group(self, group: Sequence[LpVariable]) -> bool:
        """Make these variables whole and fix them. Return whether the relaxation stays feasible.

        The largest fraction goes up, or down if that is infeasible. Of equal ones, the first is taken.
        """
        relaxation = self._relaxation
        while fractional := relaxation.fractional(group):
            largest = max(fractional, key=lambda variable: round(relaxation.value(variable), DIGITS))
            relaxation.fix(largest, 1.0)
            if not relaxation.solve():
                relaxation.fix(largest, 0.0)
                if not relaxation.solve():
                    return False

        for variable in group:
            relaxation.fix(variable, float(relaxation.is_set(variable)))
        return True

    def _keep_if_better(self, route: Route) -> bool:
        """Price a route without idle loops, at the whole cost of its distances, and keep the best (lines 27 to 39)."""
        relaxation = self._relaxation
        relaxation.restore(self._fixed_before)
        for variable, value in self._flow.start_values([route]):
            relaxation.fix(variable, float(value))
        if not relaxation.solve():
            return False

        for count in self._counts:
            count.fix(relaxation, count.last_step(relaxation))
        if not self._can_improve():
            return False

        self._best_route = route
        self._best_cost = relaxation.objective
        self._fixed_with_best = dict(relaxation.fixed)
        return True
