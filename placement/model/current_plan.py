"""The current plan, as it would stand in a new problem if nothing were changed."""

from dataclasses import replace

from placement.model.checker import check, instance_violation, pool_can_run, route_violation
from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive


def left_alone(problem: Problem, previous: Plan) -> Plan:
    """Return the plan for this problem that keeps every route and instance that can still exist.

    Args:
        problem: The new problem, whose rates, servers and services may differ from those of the current plan.
        previous: The current plan.

    Returns:
        A plan that `check` can judge. It may break limits and rules.
    """
    routes = (route for route in previous.routes if route_violation(problem, route) is None)
    instances = (instance for instance in previous.instances if instance_violation(problem, instance) is None)
    sizes = {site: size for site, size in previous.pool_sizes.items() if pool_can_run(problem, site)}
    kept = Plan.serving(problem, routes, sizes, standby=instances)
    if sizes.keys() != kept.pool_sizes.keys():
        return kept

    # `serving` grows the pools to the new rates. Left alone, none would grow.
    return replace(kept, pooled=tuple(instance for instance in previous.pooled if instance.site in sizes))


def broken_rules(problem: Problem, previous: Plan) -> list[str]:
    """List the capacities, limits and rules that the current plan breaks at this problem's rates.

    `pin` and `max_moves` are about changes, so it cannot break them. `survive` is not judged: only a solver can
    tell whether there are fallbacks.

    Args:
        problem: The new problem.
        previous: The current plan.

    Returns:
        A sentence for each instance that can no longer run, and then one for each violation.
    """
    sentences = []
    for instance in previous.instances:
        if reason := instance_violation(problem, instance):
            sentences.append(f"{problem.label(instance.slot)} is on {instance.server}, but {reason}")

    sentences += check(without_survive(problem), left_alone(problem, previous)).faults
    return sentences
