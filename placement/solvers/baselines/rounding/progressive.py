"""The progressive rounding heuristic."""

from dataclasses import dataclass
from random import Random
from typing import ClassVar

from pulp import LpVariable

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.milp.builder import build
from placement.solvers.milp.highs import run_highs
from placement.solvers.milp.model import Formulation, OutOfTime
from placement.solvers.milp.relaxation import TOLERANCE, Relaxation, distance_from_half
from placement.solvers.milp.solutions import best_valid, simplified
from placement.solvers.milp.solver import refuse_large
from placement.solvers.support import ALL_SHAPES, OPERATOR_RULES, refuse_unsupported


@dataclass(frozen=True, slots=True)
class ProgressiveRounding:
    """Fixes the relaxation's most nearly whole variables, a batch at a time, and leaves the rest to the MILP.

    This is PRH (Nguyen, section 4.3).

    Attributes:
        share: The share of the link and server variables to fix, from 0 to 1. It is the thesis's alpha.
        batch: How many to fix between two solves of the relaxation. It is the thesis's p.
    """

    supports: ClassVar = ALL_SHAPES | OPERATOR_RULES - {"pin", "survive", "max_per_server"}
    share: float = 0.8
    batch: int = 100

    def __post_init__(self) -> None:
        if not 0 <= self.share <= 1 or self.batch < 1:
            raise PlacementError(f"{self} cannot round. Give a share from 0 to 1, and a batch of 1 or more.")

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan, with the relaxation's cost as its lower bound. See `Solver.solve`."""
        refuse_unsupported(self, problem)
        refuse_large([problem])
        clock = Clock(stop)
        if not problem.demand:
            return Result.checked(problem, previous, Plan(), clock)

        try:
            (model,) = build([problem], previous, clock)
            relaxation = Relaxation(model, clock)
            relaxation.solve()
            bound = max(0.0, relaxation.objective - TOLERANCE * (1 + abs(relaxation.objective)))
            self._fix_in_batches(model, relaxation, Random(seed))
        except OutOfTime:
            return Result.checked(problem, previous, None, clock)

        # What was fixed at 1 may leave no whole solution. What was fixed at 0 always leaves rejection.
        for keep_ones in (True, False):
            for variable, value in relaxation.fixed.items():
                variable.lowBound = value if keep_ones else 0.0
                variable.upBound = value
            best = best_valid(model, run_highs(model.lp, [], clock, nodes=stop.iterations, seed=seed))
            if best or not clock.remaining:
                break
        return Result.checked(problem, previous, simplified(best) if best else None, clock, bound=bound)

    def _fix_in_batches(self, model: Formulation, relaxation: Relaxation, random: Random) -> None:
        """Round and fix variables until `share` of them are fixed, or the next batch would be infeasible."""
        free: list[LpVariable] = []
        for flow in model.every_flow():
            free += [crossing.used for crossing in flow.own_crossings]
            free += [visit.used for visit in flow.visits]
        random.shuffle(free)
        to_leave_free = len(free) - round(self.share * len(free))

        values_changed = True
        while len(free) > to_leave_free:
            if values_changed:
                free.sort(key=lambda variable: distance_from_half(relaxation.value(variable)))
            batch = [free.pop() for _ in range(min(self.batch, len(free) - to_leave_free))]

            # Fixing variables that are whole already changes no value, and needs no solve.
            values_changed = bool(relaxation.fractional(batch))
            before = dict(relaxation.fixed) if values_changed else {}
            for variable in batch:
                relaxation.fix(variable, float(relaxation.is_set(variable)))
            if values_changed and not relaxation.solve():
                relaxation.restore(before)
                return
