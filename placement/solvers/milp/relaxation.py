"""The MILP's linear relaxation, to be solved again and again as variables are fixed and cuts are added."""

from collections.abc import Iterable
from math import inf

import highspy
import numpy as np
import pulp

from placement.solvers.base import Clock
from placement.solvers.milp.highs import first_method
from placement.solvers.milp.model import Formulation, OutOfTime
from placement.solvers.milp.terms import Terms

TOLERANCE = 1e-6
DIGITS = 6  # to which values are rounded before they are ranked, so that rounding errors break no tie


class Relaxation:
    """A model whose variables need not be whole. Each solve starts from the last basis.

    Attributes:
        objective: The cost of the last feasible solution, or inf before the first.
        fixed: The variables that are fixed, with their values.
    """

    def __init__(self, model: Formulation, clock: Clock) -> None:
        adapter = pulp.HiGHS(mip=False, msg=False)
        adapter.createAndConfigureSolver(model.lp)
        adapter.buildSolverModel(model.lp)
        self._highs = model.lp.solverModel
        self._highs.setOptionValue("solver", first_method(self._highs.getNumCol()))
        self._clock = clock
        self._values = np.zeros(0)
        self.objective = inf
        self.fixed: dict[pulp.LpVariable, float] = {}

    def solve(self) -> bool:
        """Solve it, and return whether it is feasible. If not, the values stay those of the last solve that was.

        Raises:
            OutOfTime: If the clock runs out.
        """
        if not self._clock.remaining:
            raise OutOfTime
        highs = self._highs
        highs.setOptionValue("time_limit", min(highs.getRunTime() + self._clock.remaining, highspy.kHighsInf))
        highs.run()
        highs.setOptionValue("solver", "choose")

        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit:
            raise OutOfTime
        if status != highspy.HighsModelStatus.kOptimal:
            return False
        self._values = np.array(highs.getSolution().col_value)
        self.objective = highs.getObjectiveValue()
        return True

    def value(self, variable: pulp.LpVariable) -> float:
        """Return a variable's value in the last feasible solution."""
        return float(self._values[variable.index])

    def is_set(self, variable: pulp.LpVariable) -> bool:
        """Return whether a binary variable's value is nearer to 1 than to 0."""
        return self.value(variable) > 0.5

    def fractional(self, variables: Iterable[pulp.LpVariable]) -> list[pulp.LpVariable]:
        """Return those of these binary variables whose values are neither 0 nor 1."""
        return [variable for variable in variables if TOLERANCE < self.value(variable) < 1 - TOLERANCE]

    def fix(self, variable: pulp.LpVariable, value: float) -> None:
        """Hold a variable at a value, from the next solve on."""
        self.fixed[variable] = value
        self._highs.changeColBounds(variable.index, value, value)

    def restore(self, fixed: dict[pulp.LpVariable, float]) -> None:
        """Go back to an earlier copy of `fixed`, and set every other variable free."""
        for variable in list(self.fixed):
            if variable not in fixed:
                del self.fixed[variable]
                self._highs.changeColBounds(variable.index, 0, inf if variable.upBound is None else variable.upBound)
        for variable, value in fixed.items():
            if self.fixed.get(variable) != value:
                self.fix(variable, value)

    def cut(self, terms: Terms, most: float) -> None:
        """Add a row that keeps a sum of terms at or below `most`. The model itself does not get it."""
        indices = np.array([variable.index for variable, _ in terms], np.int32)
        weights = np.array([weight for _, weight in terms], float)
        self._highs.addRow(-inf, most, len(terms), indices, weights)


def distance_from_half(value: float) -> float:
    """Return a key that sorts the values of binary variables from the most fractional to the whole."""
    return round(abs(value - 0.5), DIGITS)
