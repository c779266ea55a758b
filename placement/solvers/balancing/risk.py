"""What the scenarios mean for a plan's pools: the sizes worth having, and the expected cost of those that it has."""

import numpy as np

from placement.model.plan import Plan, PoolId, pool_counts
from placement.model.problem import Problem
from placement.model.terms import count_moves
from placement.solvers.balancing.packing import Need, pool_needs
from placement.solvers.balancing.shares import PlanCosts
from placement.solvers.balancing.sites import instance_price, instances_after_loss, open_servers_by_node
from placement.solvers.search.uncertainty import Uncertainty, pool_scenarios, pool_size_risks

_PEAK_LEVEL = 0.99  # For this share of the hours, what is left of a pool after a failure should carry its load.
_HAIR = 1e-9


def best_sizes(problem: Problem, previous: Plan, plan: Plan, uncertainty: Uncertainty) -> dict[PoolId, Need]:
    """Return the size of least expected cost of each pool in use. The one that stands to gain most is first."""
    rates = pool_scenarios(problem, plan, uncertainty)
    prices: dict[PoolId, float] = {}
    for function in problem.pools:
        for server in problem.network.servers:
            pool = (function, problem.pool_host(function, server.id))
            prices[pool] = min(prices.get(pool, np.inf), instance_price(problem, function, server))

    running = pool_counts(problem, previous.pool_sizes)
    best = {}
    gains = {}
    for pool, need in pool_needs(problem, plan).items():
        spec = problem.pools[pool[0]]
        sizes, costs = pool_size_risks(spec, rates[pool], need.running, running[pool], uncertainty)
        costs += prices[pool] * sizes + _HAIR * abs(sizes - running[pool])
        costs += problem.weight("deployment") * spec.deploy_cost * np.maximum(sizes - running[pool], 0)
        size = int(sizes[costs.argmin()])
        best[pool] = Need(size, min(size, spec.needed(float(_peak(rates[pool], uncertainty)))))
        gains[pool] = costs[0] - costs.min()
    return {pool: best[pool] for pool in sorted(best, key=lambda pool: -gains[pool])}


def count_exposed_pools(problem: Problem, plan: Plan, uncertainty: Uncertainty) -> int:
    """Count the site-wide pools that, under the rule `survive`, would not carry their peak after a failure."""
    if problem.rules.survive is None:
        return 0
    sites = open_servers_by_node(problem)
    exposed = 0
    for (function, node), rates in pool_scenarios(problem, plan, uncertainty).items():
        if function in problem.site_pools:
            left = instances_after_loss(function, sites.get(node, []), plan.pool_sizes, problem.rules.survive)
            exposed += left < problem.pools[function].needed(float(_peak(rates, uncertainty)))
    return exposed


def expected_cost(
    problem: Problem, previous: Plan | None, plan: Plan, objective: float, uncertainty: Uncertainty
) -> float:
    """Add to a plan's objective the price of its moves, and the expected cost of its overloads."""
    moves = uncertainty.move * count_moves(plan, previous or Plan())
    return objective + moves + overload_cost(problem, plan, uncertainty)


def overload_cost(problem: Problem, plan: Plan, uncertainty: Uncertainty) -> float:
    """Return the expected cost of overloads on a plan's pools, servers and links."""
    cost = 0.0
    counts = pool_counts(problem, plan.pool_sizes)
    for pool, rates in pool_scenarios(problem, plan, uncertainty).items():
        _, risks = pool_size_risks(problem.pools[pool[0]], rates, counts[pool], 0, uncertainty)
        cost += float(risks[0])
    return cost + PlanCosts(problem, None, uncertainty).risk(plan, pools_grow=False)


def at_peak_rates(problem: Problem, uncertainty: Uncertainty) -> Problem:
    """Return the problem with each demand at its own peak, unless its rate is higher already."""
    peaks = zip(problem.demand.items(), _peak(uncertainty.rates, uncertainty).tolist(), strict=True)
    return problem.with_rates({name: max(demand.rate, peak) for (name, demand), peak in peaks})


def _peak(rates: np.ndarray, uncertainty: Uncertainty) -> np.ndarray:
    """Return the rate that only the rarest scenarios pass. The last axis of `rates` is the scenarios."""
    return np.quantile(rates, _PEAK_LEVEL, axis=-1, weights=uncertainty.hours, method="inverted_cdf")
