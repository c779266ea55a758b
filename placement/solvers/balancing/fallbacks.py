"""The routes after each failure, for plans with pools or split demands."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from placement.model.outages import fallback_with, in_emergency
from placement.model.plan import Fallback, Plan, PoolId, Route
from placement.model.problem import Problem
from placement.solvers.balancing.sites import PoolLimits, SiteView, loses_only_a_part, open_servers_by_node
from placement.solvers.balancing.splitting import CutProblem, cut_into_parts
from placement.solvers.survival.layer import route_every_failure

_MOST_PARTS = 8  # in which a demand's traffic may leave a failed server


def find_fallbacks(problem: Problem, plan: Plan, most: Mapping[PoolId, float]) -> tuple[list[Fallback], set[str]]:
    """Return the new routes after each failure, or else the demands for which some failure leaves none.

    Args:
        problem: A problem with the rule `survive`.
        plan: Its pooled instances keep their room on the servers.
        most: The most Mbit/s that some pools may carry after a failure. The others may grow as far as they have room.

    Returns:
        The fallbacks, and the demands for which none was found. If there are any such, there are no fallbacks.
    """
    on_servers = {site: size for site, size in plan.pool_sizes.items() if site[0] in problem.site_pools}
    view = SiteView(_with_running_pools(in_emergency(problem)), PoolLimits(most, on_servers), problem.rules.survive)
    in_view = view.plan_in_view(plan)
    domains = _failure_domains(problem, view)
    finest = {name: min(_MOST_PARTS, service.split) for name, service in problem.service_of.items()}

    # A demand leaves a failure in its present shares if it can. Those that cannot are cut finer, and at last all are.
    counts: dict[str, int] = {}
    while True:
        cut = CutProblem(view.problem, cut_into_parts(view.problem, in_view, counts))
        parts = cut.cut_plan(in_view)
        new_routes, given_up = route_every_failure(cut.problem, parts, domains)
        to_cut = finest if counts else map(cut.demand_of, given_up)
        finer = counts | {name: finest[name] for name in to_cut}
        if not given_up or finer == counts or max(finest.values()) == 1:
            break
        counts = finer
    if given_up:
        return [], set(map(cut.demand_of, given_up))

    parts_of = defaultdict(list)
    for route in parts.routes:
        parts_of[cut.demand_of(route.demand)].append(route)
    fallbacks = []
    for failed, rerouted in sorted(new_routes.items()):
        routes: list[Route] = []
        for name in dict.fromkeys(map(cut.demand_of, rerouted)):
            routes += [rerouted.get(route.demand, route) for route in parts_of[name]]
        joined = Plan.serving(problem, view.real_routes(cut.joined(routes))).routes
        fallbacks.append(fallback_with(problem, plan, failed, joined))
    return fallbacks, set()


def _with_running_pools(problem: Problem) -> Problem:
    """Drop each pool's `deploy_delay`, since the instances that a fallback uses run already."""
    functions = [
        replace(function, pool=replace(function.pool, deploy_delay=0.0)) if function.pool else function
        for function in problem.functions
    ]
    return replace(problem, functions=tuple(functions))


def _failure_domains(problem: Problem, view: SiteView) -> dict[str, list[str]]:
    """Return the view's servers that each failure takes down. A site's pools go down only all together."""
    kind = problem.rules.survive
    assert kind is not None
    domains = defaultdict(list)
    for server in problem.network.servers:
        if server.id in view.problem.network.server:
            domains[server.domain(kind)].append(server.id)
    for node, servers in open_servers_by_node(problem).items():
        if not loses_only_a_part(servers, kind):
            domains[servers[0].domain(kind)].append(view.site_servers[node])
    return domains
