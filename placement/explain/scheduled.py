"""What a schedule changes in a plan's expected loads and costs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from placement.model.footprint import pool_footprint
from placement.model.plan import Plan, PoolId, pool_counts
from placement.model.schedule import Schedule
from placement.planning.evaluator import Evaluator, Totals
from placement.planning.loads import Floats, Loads
from placement.planning.operating_cost import drain_usage
from placement.planning.operations.power import KILO, instance_watts
from placement.planning.scenarios import LATER

_NEXT_TO_NONE = 1e-9  # instances, so that shares stay finite


def under_schedule(
    evaluator: Evaluator,
    plan: Plan,
    loads: Loads,
    totals: Totals,
    schedule: Schedule,
    added: Mapping[PoolId, Floats],
    first: int,
) -> Totals:
    """Return a plan's totals if its pools follow a schedule, and have the plan's own sizes after that has ended.

    `added` has the instances that an autoscaler runs on top of each pool's, as (scenarios,).
    The evaluator's hours begin at the step `first`.
    """
    problem = evaluator.planner.rows.problem
    scenarios = evaluator.scenarios
    kwh_prices = evaluator.planner.kwh_prices
    is_scheduled = (scenarios.leads != LATER) & (scenarios.leads < schedule.steps)
    leads = scenarios.leads[is_scheduled]

    shares = totals.shares.copy()
    scheduled = schedule.by_pool(problem)
    for pool, size in pool_counts(problem, plan.pool_sizes).items():
        ready = scheduled[pool][leads] if pool in scheduled else 0
        if pool in added:
            ready = ready + added[pool][is_scheduled]
        shares[loads.index[("pool", *pool)], is_scheduled] *= size / np.maximum(ready, _NEXT_TO_NONE)

    fixed = np.repeat(totals.fixed, shares.shape[1], axis=1)
    ready_on = dict(zip(schedule.sites, schedule.ready, strict=True))
    rows = evaluator.planner.rows
    for site in sorted({*ready_on, *plan.pool_sizes}):
        beyond_plan = (ready_on[site][leads] if site in ready_on else 0) - plan.pool_sizes[site]
        for capacity, amount in pool_footprint(problem, site):
            if capacity in rows.index:
                row = rows.index[capacity]
                for table in (shares, fixed):
                    table[row, is_scheduled] += beyond_plan * amount / rows.capacity[row]

    # What the instances come to beyond those of the plan, as a mean over the span
    hours = scenarios.hours[is_scheduled].sum()
    first = min(first, schedule.steps - 1)
    steps = slice(first, first + max(1, round(hours / evaluator.planner.step_hours)))
    means = dict(zip(schedule.sites, schedule.ready[:, steps].mean(axis=1).tolist(), strict=True))
    prices = cloud = power = 0.0
    for function, name in sorted({*means, *plan.pool_sizes}):
        server = problem.network.server[name]
        further = (means.get((function, name), 0) - plan.pool_sizes[function, name]) * hours / scenarios.span
        prices += further * server.charges(problem.pools[function].uses)
        cloud += further * server.cloud
        power += further * instance_watts(server, problem.pools[function].uses) * kwh_prices.get(name, 0.0) / KILO

    for name in sorted({name for _, name in (*means, *plan.pool_sizes)} - {own.server for own in plan.instances}):
        server = problem.network.server[name]
        is_in_use = schedule.ready[[host == name for _, host in schedule.sites], steps].any(axis=0)
        further = (is_in_use.mean() - bool(totals.instances[name])) * hours / scenarios.span
        prices += further * server.fixed_cost
        power += further * server.can_sleep * server.idle_watts * kwh_prices.get(name, 0.0) / KILO

    servers = {(function, problem.pool_host(function, name)): name for function, name in plan.pool_sizes}
    for pool, counts in added.items():
        server = problem.network.server[servers[pool]]
        further = float(counts @ scenarios.hours) / scenarios.span
        prices += further * server.charges(problem.pools[pool[0]].uses)
        cloud += further * server.cloud

    changes = schedule.changes[:, steps]
    stopped = dict(zip(schedule.sites, np.maximum(-changes, 0).sum(axis=1).tolist(), strict=True))
    drained = drain_usage(problem, stopped, ())
    deploy_costs = np.array([problem.pools[function].deploy_cost for function, _ in schedule.sites])
    planned_growth = plan.pool_sizes - (evaluator.current or plan).pool_sizes
    counted = sum(problem.pools[function].deploy_cost for function, _ in planned_growth.elements())
    return replace(
        totals,
        shares=shares,
        fixed=fixed,
        prices=totals.prices + prices + drained.prices / scenarios.span,
        power=totals.power + power,
        cloud=totals.cloud + cloud + drained.cloud_hours / scenarios.span,
        one_off=totals.one_off - counted + float(deploy_costs @ np.maximum(changes, 0).sum(axis=1)),
    )
