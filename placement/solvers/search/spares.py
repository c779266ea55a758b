"""Spare instances for pools, where the traffic that they may save is worth their price.

The search sizes each pool for the problem's own rates, and sees to it that its server has room to grow.
"""

from collections import Counter, defaultdict
from math import ceil

import numpy as np

from placement.model.checker import check
from placement.model.plan import Plan, PoolSite
from placement.model.problem import Problem
from placement.model.usage import measure
from placement.solvers.kernel.jit import Array
from placement.solvers.search.uncertainty import Uncertainty

_MOST_SPARES = 1000  # in one pool


def with_spare_instances(problem: Problem, plan: Plan, previous: Plan | None, uncertainty: Uncertainty) -> Plan:
    """A growing pool and a fuller server both add delay. If that breaks a limit, fewer spares are added."""
    if not plan.pooled:
        return plan
    before = previous.pool_sizes if previous else Counter[PoolSite]()
    wanted = _sizes(problem, plan, before, uncertainty)
    quick = Counter({site: size for site, size in wanted.items() if not problem.pools[site[0]].deploy_delay})
    for sizes in (wanted, quick | (wanted & before), wanted & before):
        larger = Plan.serving(problem, plan.routes, sizes, standby=plan.standby)
        if check(problem, larger, previous).valid:
            return larger
    return plan


def _sizes(problem: Problem, plan: Plan, before: Counter[PoolSite], uncertainty: Uncertainty) -> Counter[PoolSite]:
    """The pool that stands to gain most chooses first."""
    sizes = Counter(plan.pool_sizes)
    loads = measure(problem, plan).server_load
    used = {server: Counter(amounts) for server, amounts in loads.items()}
    costs = {
        site: _costs(problem, site, rates, sizes[site], before[site], uncertainty)
        for site, rates in _pool_rates(problem, plan, uncertainty).items()
    }
    for site in sorted(costs, key=lambda site: costs[site].min() - costs[site][0]):
        function = problem.function[site[0]]
        server = problem.network.server[site[1]]
        uses = problem.pools[function.id].uses
        load = used.setdefault(server.id, Counter())
        room = [(problem.rules.fill * server.holds(name) - load[name]) / x for name, x in uses.items() if x]
        if function.max_instances is not None:
            room.append(function.max_instances - sum(size for (name, _), size in sizes.items() if name == function.id))
        spares = int(costs[site][: 1 + int(max(0, min([_MOST_SPARES, *room])) + 1e-9)].argmin())
        sizes[site] += spares
        load.update({name: spares * amount for name, amount in uses.items()})
    return sizes


def _pool_rates(problem: Problem, plan: Plan, uncertainty: Uncertainty) -> dict[PoolSite, Array]:
    """(cases,) for each pool in use."""
    rates: dict[PoolSite, Array] = defaultdict(lambda: np.zeros(len(uncertainty.hours)))
    for name, own in zip(problem.demand, uncertainty.rates, strict=True):
        if route := plan.route.get(name):
            service = problem.service[route.service]
            for position in route.pooled:
                rates[service.chain[position], route.servers[position]] += (
                    problem.gains(service).intakes[position] * own
                )
    return rates


def _costs(problem: Problem, site: PoolSite, rates: Array, size: int, before: int, uncertainty: Uncertainty) -> Array:
    """The expected cost of a pool with 0, 1, 2... spare instances."""
    pool = problem.pools[site[0]]
    server = problem.network.server[site[1]]
    (low, high) = uncertainty.ramp
    enough = ceil(rates.max() / pool.size / max(0.1, min(1.0, low)))
    sizes = size + np.arange(1 + min(_MOST_SPARES, max(0, enough - size)))
    capacity = pool.size * sizes[:, None]
    chance = np.clip((rates / capacity - low) / (high - low), 0, 1)
    risk = (
        uncertainty.overload * np.maximum(rates - capacity, 0) + uncertainty.server_hour * chance
    ) @ uncertainty.hours
    running = problem.weight("resources") * server.charges(pool.uses) + problem.weight("cloud") * server.cloud
    return risk + running * sizes + problem.weight("deployment") * pool.deploy_cost * np.maximum(sizes - before, 0)
