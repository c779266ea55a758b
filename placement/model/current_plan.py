"""The current plan, as it would stand in a new problem if nothing were changed."""

from collections.abc import Mapping
from dataclasses import replace

from forecasting.files.series_names import reordered
from placement.model.checker import check, instance_violation, pool_can_run, route_violation
from placement.model.plan import Plan, PoolSite, Route, pool_counts, with_whole_shares
from placement.model.problem import Problem, without_survive
from placement.model.routing import with_site_hosts


def left_alone(problem: Problem, previous: Plan) -> Plan:
    """Return the plan for this problem that keeps every route and instance that can still exist.

    Args:
        problem: The new problem, whose rates, servers and services may differ from those of the current plan.
        previous: The current plan.

    Returns:
        A plan that `check` can judge. It may break limits and rules.
    """
    instances = (instance for instance in previous.instances if instance_violation(problem, instance) is None)
    sizes = {site: size for site, size in previous.pool_sizes.items() if pool_can_run(problem, site)}
    kept = Plan.serving(problem, usable_routes(problem, previous, sizes), sizes, standby=instances)
    if sizes.keys() != kept.pool_sizes.keys():
        return kept

    # `serving` grows the pools to the new rates. Left alone, none would grow.
    return replace(kept, pooled=tuple(instance for instance in previous.pooled if instance.site in sizes))


def with_present_names(problem: Problem, previous: Plan) -> Plan:
    """Return the plan with the problem's names for its demands, where another source has reordered their parts.

    Args:
        problem: The new problem, which may have `internet/Basel`.
        previous: The current plan, which may have `Basel/internet`.
    """
    names = reordered(previous.routes_of, problem.demand)
    if not names:
        return previous
    routes = tuple(replace(route, demand=names.get(route.demand, route.demand)) for route in previous.routes)
    return replace(previous, routes=routes, fallbacks=())


def usable_routes(problem: Problem, previous: Plan, sizes: Mapping[PoolSite, int]) -> list[Route]:
    """List the current routes that can still exist, with pools of these sizes.

    Where a demand loses some of its routes, or has more than its service now allows, the others take their traffic.
    """
    running = pool_counts(problem, sizes)

    def is_usable(route: Route) -> bool:
        if route_violation(problem, route) is not None:
            return False
        visits = zip(problem.service[route.service].chain, route.servers, strict=True)
        return all(pool in running for pool in visits if pool[0] in problem.site_pools)

    routes: list[Route] = []
    for name, own in previous.routes_of.items():
        rebalanced = [route if is_usable(route) else with_site_hosts(problem, route) for route in own]
        usable = sorted(filter(is_usable, rebalanced), key=lambda route: -route.share)
        if usable:
            usable = usable[: problem.service_of[name].split]
            routes += usable if len(usable) == len(own) else with_whole_shares(usable)
    return routes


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
