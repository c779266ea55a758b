"""The MILP, put together from its variables, limits and costs."""

from collections.abc import Sequence

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock
from placement.solvers.milp import costs, instance_rules, rules
from placement.solvers.milp.delays import delay_limits
from placement.solvers.milp.failures import add_failures
from placement.solvers.milp.model import Formulation

# In this order, because sync traffic loads the links, and pools and utilisations cause delay.
_LIMITS = (
    rules.replicas, rules.distinct_nodes, rules.pools, rules.sync, rules.link_capacity, rules.server_capacity,
    rules.instance_capacity, delay_limits,
    instance_rules.pin, instance_rules.min_instances, instance_rules.max_instances, instance_rules.max_moves,
)  # fmt: skip
_COSTS = (costs.counted, costs.nodes, costs.prices, costs.servers, costs.relocation, costs.transmission)


def build(slots: Sequence[Problem], previous: Plan | None, clock: Clock) -> list[Formulation]:
    """One program for these time slots, in which each slot's pools go on from those of the slot before."""
    models: list[Formulation] = []
    for _ in slots:
        model = Formulation(slots, None, clock, models[-1]) if models else Formulation(slots, previous, clock, None)
        models.append(model)
        for part in (*_LIMITS, *_COSTS):
            part(model)
        if model.posed.rules.survive:
            add_failures(model)
        for failure in model.failures.values():
            for part in _LIMITS:
                part(failure)
    models[-1].minimise()
    return models
