"""From HiGHS's values back to a checked plan."""

from dataclasses import dataclass, field, replace
from typing import Any

from pulp import LpVariable

from placement.model.checker import check
from placement.model.plan import Plan
from placement.solvers.milp.failures import with_its_fallbacks
from placement.solvers.milp.highs import HighsResult
from placement.solvers.milp.model import Formulation
from placement.solvers.standby import without_needless_standby


@dataclass(frozen=True)
class Solution:
    values: Any  # (variables,)
    plan: Plan = field(default_factory=Plan)

    def value(self, variable: LpVariable) -> float:
        return float(self.values[variable.index])


def best_valid(model: Formulation, outcome: HighsResult) -> Solution | None:
    for *_, values in reversed(outcome.solutions):
        found = Solution(values)
        plan = without_needless_standby(model.posed, model.plan(found.value), model.previous)
        plan = with_its_fallbacks(model, plan, found.value)
        if check(model.posed, plan, model.previous).valid:  # HiGHS's tolerances can let a limit slip.
            return replace(found, plan=plan)
    return None
