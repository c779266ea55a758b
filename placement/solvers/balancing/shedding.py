"""The smallest changes of routes that take traffic from a site whose pools lack room."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import ceil

from placement.model.checker import route_violation
from placement.model.plan import Plan, PoolId, Route, pool_rates
from placement.model.problem import Problem
from placement.model.routing import quickest_route
from placement.solvers.balancing.shares import SMALLEST_SHARE
from placement.solvers.balancing.sites import open_servers_by_node

_ROUTES_TRIED = 4
_SITES_TRIED = 3


def excess(problem: Problem, draft: Plan, short: Mapping[PoolId, float]) -> dict[PoolId, float]:
    """Return the Mbit/s by which a draft's routes pass what the short pools can carry."""
    rates = pool_rates(problem, draft.routes)
    return {pool: rates[pool] - carried for pool, carried in short.items() if rates[pool] > carried}


def ways_to_shed(problem: Problem, draft: Plan, too_much: Mapping[PoolId, float]) -> Iterator[list[Route]]:
    """Yield the draft's routes, with one of those through the fullest site-wide pool sent to a site nearby.

    The route goes whole, or else by just the share that is needed if its demand may take one more.
    """
    pools = [pool for pool in too_much if pool[0] in problem.site_pools]
    if not pools:
        return
    fullest = max(pools, key=lambda pool: too_much[pool])
    _, node = fullest

    needed = {}  # for each route, the part of its traffic that would have to go
    for route in draft.routes:
        loads = pool_rates(problem, [route])
        if loads.get(fullest):
            needed[route] = max(too_much[pool] / loads[pool] for pool in pools if pool[1] == node and loads.get(pool))
    # First come the routes that can relieve the site alone, the smallest of them first. Then the largest of the rest.
    ranked = sorted(needed, key=lambda route: (needed[route] > 1, abs(needed[route] - 1)))

    for route in ranked[:_ROUTES_TRIED]:
        others = [other for other in draft.routes if other != route]
        ways = {own.way for own in draft.routes_of[route.demand]}
        share = max(SMALLEST_SHARE, ceil(100 * needed[route] * route.share) / 100)
        rest = round(route.share - share, 12)
        for detour in _through_other_sites(problem, route, node):
            yield [*others, detour]
            if rest >= SMALLEST_SHARE and len(ways | {detour.way}) <= problem.service[route.service].split:
                yield [*others, replace(route, share=rest), replace(detour, share=share)]


def _through_other_sites(problem: Problem, route: Route, node: str) -> list[Route]:
    """Return the quickest few routes that use the site-wide pools of another node in place of this one's."""
    service = problem.service[route.service]
    detours = {}
    for other in open_servers_by_node(problem).keys() - {node}:
        visits = zip(service.chain, route.servers, strict=True)
        hosts = tuple(other if function in problem.site_pools and host == node else host for function, host in visits)
        detour = quickest_route(problem, replace(route, servers=hosts))
        if detour is None or route_violation(problem, detour):
            continue
        delay = sum(map(problem.network.delay_of, detour.legs))
        if service.edges is not None or delay <= service.max_delay:
            detours[delay, len(detour.hops), other] = detour
    return [detours[key] for key in sorted(detours)[:_SITES_TRIED]]
