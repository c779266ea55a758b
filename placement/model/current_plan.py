"""The current plan, as it would stand in a new problem if nothing were changed."""

from dataclasses import replace

from placement.model.checker import check, instance_misfit, pool_can_run, route_violation
from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive


def left_alone(problem: Problem, previous: Plan) -> Plan:
    """A plan for this problem with every route and instance that can still exist. It may break limits and rules."""
    routes = (route for route in previous.routes if route_violation(problem, route) is None)
    instances = (instance for instance in previous.instances if instance_misfit(problem, instance) is None)
    sizes = {site: size for site, size in previous.pool_sizes.items() if pool_can_run(problem, site)}
    kept = Plan.serving(problem, routes, sizes, standby=instances)
    if sizes.keys() != kept.pool_sizes.keys():
        return kept
    return replace(kept, pooled=tuple(item for item in previous.pooled if item.site in sizes))  # No pool would grow.


def broken_rules(problem: Problem, previous: Plan) -> list[str]:
    """The capacities, limits and rules that the current plan breaks at this problem's rates.

    `pin` and `max_moves` are about changes, so it cannot break them. `survive` is not judged: only a solver can
    tell whether there are fallbacks.
    """
    faults = []
    for instance in previous.instances:
        if misfit := instance_misfit(problem, instance):
            faults.append(f"{problem.label(instance.slot)} is on {instance.server}, but {misfit}")
    plan = left_alone(problem, previous)
    faults += check(without_survive(problem), plan).faults
    return faults
