"""The MILP's linear relaxation, to be solved again and again as variables are fixed."""

from collections.abc import Iterable
from math import inf

import highspy
import numpy as np
import pulp

from placement.solvers.base import Clock
from placement.solvers.milp.flows import Terms
from placement.solvers.milp.highs import first_method
from placement.solvers.milp.model import Formulation, OutOfTime

TOLERANCE = 1e-6


class Relaxation:
    """Each solve starts from the last basis."""

    def __init__(self, model: Formulation, clock: Clock) -> None:
        adapter = pulp.HiGHS(mip=False, msg=False)
        self._clock = clock
        adapter.createAndConfigureSolver(model.lp)
        adapter.buildSolverModel(model.lp)
        self._highs = model.lp.solverModel
        self._highs.setOptionValue("solver", first_method(self._highs.getNumCol()))
        self.fixed: dict[pulp.LpVariable, float] = {}
        self.values = np.zeros(0)
        self.objective = inf

    def solve(self) -> bool:
        """Whether it is feasible. If not, the values stay those of the last solve that was."""
        if not self._clock.remaining:
            raise OutOfTime
        self._highs.setOptionValue(
            "time_limit", min(self._highs.getRunTime() + self._clock.remaining, highspy.kHighsInf)
        )
        self._highs.run()
        self._highs.setOptionValue("solver", "choose")
        if (status := self._highs.getModelStatus()) == highspy.HighsModelStatus.kTimeLimit:
            raise OutOfTime
        if status == highspy.HighsModelStatus.kOptimal:
            self.values, self.objective = np.array(self._highs.getSolution().col_value), self._highs.getObjectiveValue()
        return status == highspy.HighsModelStatus.kOptimal

    def value(self, variable: pulp.LpVariable) -> float:
        return float(self.values[variable.index])

    def fractional(self, variables: Iterable[pulp.LpVariable]) -> list[pulp.LpVariable]:
        return [variable for variable in variables if TOLERANCE < self.value(variable) < 1 - TOLERANCE]

    def fix(self, variable: pulp.LpVariable, value: float) -> None:
        self.fixed[variable] = value
        self._highs.changeColBounds(variable.index, value, value)

    def restore(self, fixed: dict[pulp.LpVariable, float]) -> None:
        """Go back to an earlier copy of `fixed`."""
        for variable in [variable for variable in self.fixed if variable not in fixed]:
            del self.fixed[variable]
            self._highs.changeColBounds(variable.index, 0, inf if variable.upBound is None else variable.upBound)
        for variable, value in fixed.items():
            if self.fixed.get(variable) != value:
                self.fix(variable, value)

    def cut(self, terms: Terms, most: float) -> None:
        indices = np.array([v.index for v, _ in terms], np.int32)
        weights = np.array([w for _, w in terms], float)
        self._highs.addRow(-inf, most, len(terms), indices, weights)
