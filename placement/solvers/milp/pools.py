"""Pools in the MILP: the number of instances on each server, and the load that those behind one balancer share."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from pulp import LpVariable

from placement.model.plan import PoolSite, pool_counts
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.terms import Terms, scaled, sum_of


def size_pools(model: Formulation) -> None:
    """Give each pool instances enough for its load, and charge for new ones (Yao et al., equations 3, 4 and 11a).

    After a failure, a pool has the plan's instances that are left, and no others.
    """
    problem = model.problem
    for function, pool in problem.pools.items():
        behind_balancer = defaultdict(list)
        for server in problem.network.servers:
            if server.runs(function):
                behind_balancer[problem.pool_host(function, server.id)].append((function, server.id))

        most = model.largest_pool(function) if function in model.sized_pools else None
        for host, sites in behind_balancer.items():
            for site in sites:
                model.pool_size[site] = model.normal.pool_size[site] if model.normal else model.variable(most=most)
            sizes = [model.pool_size[site] for site in sites]
            _carry_load(model, model.pool_load.get((function, host), []), sizes, pool.size)
            if model.normal:
                continue

            for site in sites:
                _charge_deployment(model, site)
            if pool.deploy_delay:
                _note_growth(model, function, host, sites)


def outlast(model: Formulation, down: Collection[str]) -> None:
    """Let what is left of each site-wide pool carry its load, after a failure that changes no route."""
    posed = model.posed
    nodes = {posed.network.server[server].node for server in down}
    for (function, node), load in model.pool_load.items():
        if function in posed.site_pools and node in nodes:
            _carry_load(model, load, sizes_left(model, function, node, down), posed.pools[function].size)


def sizes_left(model: Formulation, function: str, node: str, down: Collection[str]) -> list[LpVariable]:
    """Return the numbers of a function's pooled instances on those of a node's servers that are not down."""
    sites = [(function, server.id) for server in model.problem.network.servers_at[node] if server.id not in down]
    return [model.pool_size[site] for site in sites if site in model.pool_size]


def _carry_load(model: Formulation, load: Terms, sizes: Iterable[LpVariable], each: float) -> None:
    """Require instances enough for a load, at `each` Mbit/s for one, and at least one for any route."""
    instances = scaled(sum_of(sizes), -1.0)
    model.require([*scaled(load, 1 / each), *instances], most=0.0)
    for used, _ in load:
        model.require([(used, 1.0), *instances], most=0.0)


def _charge_deployment(model: Formulation, site: PoolSite) -> None:
    """Add a variable that is at least the instances which a server gains, at the cost of deploying them."""
    function, _ = site
    new = model.pool_gain[site] = model.variable(whole=False, most=None)
    kept: Terms = [(model.pool_size[site], 1.0), (new, -1.0)]
    if model.earlier and site in model.earlier.pool_size:
        kept.append((model.earlier.pool_size[site], -1.0))
    model.require(kept, most=model.previous.pool_sizes[site])

    model.cost.append((new, model.problem.weight("deployment") * model.problem.pools[function].deploy_cost))
    if function in model.sized_pools and model.previous.pooled:
        model.changes.append((new, 1.0))


def _note_growth(model: Formulation, function: str, host: str, sites: list[PoolSite]) -> None:
    """Add the variable for whether a pool has more instances than before. One that only moves some does not."""
    grows = model.pool_grows[function, host] = model.variable()
    growth = (grows, -model.largest_pool(function) * len(sites))
    if function in model.problem.site_pools:
        before = pool_counts(model.problem, model.previous.pool_sizes)[function, host]
        model.require([*sum_of(model.pool_size[site] for site in sites), growth], most=before)
    else:
        model.require([(model.pool_gain[function, host], 1.0), growth], most=0.0)
