"""The MILP, put together from its variables, limits and costs."""

from collections.abc import Sequence

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock
from placement.solvers.milp import costs, rules
from placement.solvers.milp.delays import delay_limits
from placement.solvers.milp.model import Model

# In this order, because sync traffic loads the links, and pools and utilisations cause delay.
_PARTS = (
    rules.replicas, rules.distinct_nodes, rules.pools, rules.sync, rules.link_capacity, rules.server_capacity,
    delay_limits, costs.counted, costs.nodes, costs.prices, costs.relocation, costs.transmission,
)  # fmt: skip


def build(slots: Sequence[Problem], previous: Plan | None, clock: Clock) -> list[Model]:
    """One program for these time slots, in which each slot's pools go on from those of the slot before."""
    models: list[Model] = []
    for _ in slots:
        models.append(Model(slots, None, clock, models[-1]) if models else Model(slots, previous, clock, None))
        for part in _PARTS:
            part(models[-1])
    models[-1].minimise()
    return models
