"""How many instances each pool needs, and which of the running ones stay."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from placement.model.checker import pool_can_run
from placement.model.plan import Plan, PoolSite
from placement.model.problem import Problem


def wanted_sizes(problem: Problem, fill: float) -> dict[str, int]:
    """Return how many instances each pooled function needs in all, if each may be filled to the share `fill`."""
    rates: dict[str, float] = defaultdict(float)
    for service in problem.services:
        if not service.demands:
            continue
        rate = sum(demand.rate for demand in service.demands)
        for position in problem.pooled_positions(service):
            rates[service.chain[position]] += rate * problem.gains(service).intakes[position]
    return {function: problem.pools[function].needed(rate / fill) for function, rate in rates.items()}


def instances_to_keep(problem: Problem, previous: Plan, most: Mapping[str, int]) -> Counter[PoolSite]:
    """Return how many running instances stay in each pool: the fullest that still fit, up to `most` of a function."""
    kept = Counter[PoolSite]()
    totals = Counter[str]()
    used: dict[tuple[str, str], float] = defaultdict(float)  # by server and resource
    for function, name in _fullest_first(problem, previous):
        server = problem.network.server[name]
        uses = problem.pools[function].uses
        fits = all(used[name, resource] + amount <= server.holds(resource) for resource, amount in uses.items())
        if fits and totals[function] < most.get(function, 0):
            kept[function, name] += 1
            totals[function] += 1
            for resource, amount in uses.items():
                used[name, resource] += amount
    return kept


def _fullest_first(problem: Problem, previous: Plan) -> list[PoolSite]:
    """Return the pool of each instance that may go on running, if each pool fills its instances one after another."""
    carried: dict[PoolSite, float] = defaultdict(float)
    for route in previous.routes:
        service = problem.service_of.get(route.demand)
        if service and len(service.chain) == len(route.servers):
            for site in zip(service.chain, route.servers, strict=True):
                carried[site] += route.share * problem.demand[route.demand].rate

    by_emptiness = []
    for site, size in previous.pool_sizes.items():
        if pool_can_run(problem, site):
            function, _ = site
            filled = carried[site] / problem.pools[function].size  # instances
            by_emptiness += [(number - filled, site) for number in range(size)]
    return [site for _, site in sorted(by_emptiness)]


def totals_by_function(sizes: Mapping[PoolSite, int]) -> Counter[str]:
    """Add up the sizes of each function's pools."""
    totals = Counter[str]()
    for (function, _), size in sizes.items():
        totals[function] += size
    return totals
