"""The MILP, put together from its variables, limits, rules and costs."""

from collections.abc import Collection, Sequence

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock
from placement.solvers.milp.costs import COSTS
from placement.solvers.milp.delays import limit_delays
from placement.solvers.milp.failures import survive
from placement.solvers.milp.limits import LIMITS
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.rules import OPERATOR_RULES

# Delays come after the other limits, because pools and utilisations cause delay.
_LIMITS = (*LIMITS, limit_delays, *OPERATOR_RULES)


def build(
    slots: Sequence[Problem], previous: Plan | None, clock: Clock, stranded: Collection[str] = ()
) -> list[Formulation]:
    """Build one program for a series of time slots, in which each slot's pools go on from those of the slot before.

    Args:
        slots: The problem of each time slot. An ordinary solve has one.
        previous: The plan that runs before the first slot, if any.
        clock: The time that building may take.
        stranded: The split demands to state exactly. The others are relaxed where that can do, as `shares` explains.

    Returns:
        The variables of each slot. They all share one `lp`, whose objective is the sum of their costs.

    Raises:
        OutOfTime: If the clock runs out.
    """
    models: list[Formulation] = []
    for _ in slots:
        if models:
            model = Formulation(slots, None, clock, models[-1], stranded)
        else:
            model = Formulation(slots, previous, clock, None, stranded)
        models.append(model)

        _add_limits(model)
        for add_cost in COSTS:
            add_cost(model)

        survive(model)
        for after_failure in model.failures.values():
            _add_limits(after_failure)

    models[-1].minimise()
    return models


def _add_limits(model: Formulation) -> None:
    """Add the rows that hold both in the plan and after each failure that it must survive."""
    for add_rows in _LIMITS:
        add_rows(model)
