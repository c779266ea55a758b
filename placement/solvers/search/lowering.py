"""The rates that a plan can keep, where it serves more than fits."""

from dataclasses import replace
from itertools import pairwise

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.usage import measure

_MARGINS = (1e-9, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 0.6, 1.0)  # Overheads do not shrink, so one cut may not be enough.


def lowered_to_fit(problem: Problem, plan: Plan) -> Problem:
    """The problem with each demand on an overfull link or server slowed in proportion, until none is overfull."""
    for margin in _MARGINS:
        if not (factors := _factors(problem, Plan.serving(problem, plan.routes, standby=plan.standby))):
            break
        services = []
        for service in problem.services:
            demands = [
                replace(demand, rate=demand.rate * factors[demand.id] * (1 - margin))
                if demand.id in factors
                else demand
                for demand in service.demands
            ]
            services.append(replace(service, demands=tuple(demands)))
        problem = replace(problem, services=tuple(services))
    return problem


def _factors(problem: Problem, plan: Plan) -> dict[str, float]:
    """By demand: the share of its rate that fits on the fullest thing that it loads, if that is overfull."""
    usage = measure(problem, plan)
    fill = problem.rules.fill
    relays = problem.network.relays
    synced: dict[str, float] = {}
    for sync in plan.sync:
        fullest = max(usage.link_share[hop] for hop in pairwise(sync.path))
        synced[sync.service] = max(fullest, synced.get(sync.service, 0.0))
    factors = {}
    for route in plan.routes:
        servers = [*route.servers, *(server for _, node in route.hops for server, *_ in relays.get(node, ()))]
        shares = [usage.server_share.get(name, 0.0) for name in servers] + [usage.link_share[hop] for hop in route.hops]
        fullest = max([synced.get(route.service, 0.0), *shares])
        if fullest > fill * (1 + 1e-7):
            factors[route.demand] = fill / fullest
    return factors
