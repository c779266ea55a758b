"""The progressive rounding heuristic (Nguyen, section 4.3)."""

from dataclasses import dataclass
from random import Random
from typing import ClassVar

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.milp.builder import build
from placement.solvers.milp.highs import run_highs
from placement.solvers.milp.model import Formulation, OutOfTime
from placement.solvers.milp.relaxation import TOLERANCE, Relaxation
from placement.solvers.milp.solutions import best_valid
from placement.solvers.milp.solver import Milp, refuse_large
from placement.solvers.support import EVERYTHING, OPERATOR_RULES, refuse_unsupported


@dataclass(frozen=True, slots=True)
class ProgressiveRounding:
    """Fixes the relaxation's most nearly whole variables, a batch at a time, and leaves the rest to the MILP."""

    supports: ClassVar = EVERYTHING | OPERATOR_RULES - {"pin", "survive"}
    share: float = 0.8  # alpha: of the variables to fix
    batch: int = 100  # p

    def __post_init__(self) -> None:
        if not 0 <= self.share <= 1 or self.batch < 1:
            raise PlacementError(f"{self} cannot round. Give a share from 0 to 1, and a batch of 1 or more.")

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        refuse_unsupported(self, problem)
        refuse_large([problem], Milp().max_variables)
        clock = Clock(stop)
        if not problem.demand:
            return Result.checked(problem, previous, Plan(), clock)
        try:
            (model,) = build([problem], previous, clock)
            relaxation = Relaxation(model, clock)
            relaxation.solve()
            bound = max(0.0, relaxation.objective - TOLERANCE * (1 + abs(relaxation.objective)))
            self._round(model, relaxation, Random(seed))
        except OutOfTime:
            return Result.checked(problem, previous, None, clock)
        # What was fixed at 1 may leave no whole solution. What was fixed at 0 always leaves rejection.
        for ones in (True, False):
            for variable, value in relaxation.fixed.items():
                variable.lowBound = value * ones
                variable.upBound = value
            outcome = run_highs(model.lp, [], clock, nodes=stop.iterations, seed=seed)
            if (best := best_valid(model, outcome)) or not clock.remaining:
                break
        return Result.checked(problem, previous, best.plan if best else None, clock, bound=bound)

    def _round(self, model: Formulation, relaxation: Relaxation, random: Random) -> None:
        free = [item.used for flow in model.every_flow() for part in (flow.own_crossings, flow.visits) for item in part]
        random.shuffle(free)
        left = len(free) - round(self.share * len(free))
        changed = True
        while len(free) > left:
            if changed:
                free.sort(key=lambda variable: round(abs(relaxation.value(variable) - 0.5), 6))
            batch = [free.pop() for _ in range(min(self.batch, len(free) - left))]
            changed = bool(relaxation.fractional(batch))
            before = dict(relaxation.fixed) if changed else {}
            for variable in batch:
                relaxation.fix(variable, float(relaxation.value(variable) > 0.5))
            if changed and not relaxation.solve():
                relaxation.restore(before)
                return
