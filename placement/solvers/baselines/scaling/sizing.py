"""How many instances each pool needs, and which of the running ones stay."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from placement.model.checker import pool_can_run
from placement.model.plan import Plan, PoolSite
from placement.model.problem import Problem


def wanted_sizes(problem: Problem, fill: float) -> dict[str, int]:
    """By function, if each instance may be filled to this share."""
    rates: dict[str, float] = defaultdict(float)
    for service in (service for service in problem.services if service.demands):
        rate = sum(demand.rate for demand in service.demands)
        for position in problem.pooled_positions(service):
            rates[service.chain[position]] += rate * problem.gains(service).intakes[position]
    return {function: problem.pools[function].needed(rate / fill) for function, rate in rates.items()}


def staying(problem: Problem, previous: Plan, most: Mapping[str, int]) -> Counter[PoolSite]:
    """Up to `most` instances of each function, as far as they fit their servers. The emptiest go first."""
    carried: dict[PoolSite, float] = defaultdict(float)
    for route in previous.routes:
        if (service := problem.service_of.get(route.demand)) and len(service.chain) == len(route.servers):
            for site in zip(service.chain, route.servers, strict=True):
                carried[site] += problem.demand[route.demand].rate
    sizes = {site: size for site, size in previous.pool_sizes.items() if pool_can_run(problem, site)}
    fullest = sorted(
        (rank - carried[site] / problem.pools[site[0]].size, site)
        for site, size in sizes.items()
        for rank in range(size)
    )
    kept = Counter[PoolSite]()
    totals = Counter[str]()
    used = defaultdict[tuple[str, str], float](float)
    for _, (function, name) in fullest:
        uses = problem.pools[function].uses.items()
        server = problem.network.server[name]
        if totals[function] < most.get(function, 0) and all(used[name, r] + x <= server.holds(r) for r, x in uses):
            kept[function, name] += 1
            totals[function] += 1
            used.update({(name, resource): used[name, resource] + amount for resource, amount in uses})
    return kept


def by_function(sizes: Mapping[PoolSite, int]) -> Counter[str]:
    totals = Counter[str]()
    for (function, _), size in sizes.items():
        totals[function] += size
    return totals
