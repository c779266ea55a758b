"""The pools of the current plan and of the new one, side by side."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from placement.explain.risks import Risk
from placement.model.core_rules import pool_name
from placement.model.plan import Plan, PoolId
from placement.model.problem import Problem
from placement.model.usage import Usage


class PoolChange(NamedTuple):
    """The instances behind one load balancer, before and after.

    Attributes:
        name: As in "upf at Bern" for a site-wide pool, and "fw on bern-1" for a server's own.
        function: The id of its function.
        before: The number of instances on each server in the current plan.
        after: The same in the new plan.
        load: The share of its capacity that is in use in the new plan, at the rates planned for.
        risk: Its chance of overload in the new plan. None without evidence, or without traffic.
    """

    name: str
    function: str
    before: Mapping[str, int]
    after: Mapping[str, int]
    load: float
    risk: Risk | None


def pool_changes(
    problem: Problem, previous: Plan, plan: Plan, usage: Usage, risks: Sequence[Risk]
) -> tuple[PoolChange, ...]:
    """List each pool of either plan, in the order of their functions and places. Usage and risks are the new plan's."""
    before = _counts_by_pool(problem, previous)
    after = _counts_by_pool(problem, plan)
    loads = usage.pool_share
    pool_risks = {risk.name: risk for risk in risks if risk.kind == "pool"}

    pools = []
    for pool in sorted({*before, *after}):
        function, host = pool
        is_gone = host in before.get(pool, ()) and host not in problem.network.server
        name = f"{function} on {host}" if is_gone else pool_name(pool, problem.site_pools)
        counts = before.get(pool, {}), after.get(pool, {})
        pools.append(PoolChange(name, function, *counts, loads.get(pool, 0.0), pool_risks.get(name)))
    return tuple(pools)


def _counts_by_pool(problem: Problem, plan: Plan) -> dict[PoolId, dict[str, int]]:
    """Count each pool's instances on each server. Those on a server that is gone are a pool of their own."""
    counts: dict[PoolId, dict[str, int]] = defaultdict(dict)
    for (function, server), size in sorted(plan.pool_sizes.items()):
        host = problem.pool_host(function, server) if server in problem.network.server else server
        counts[function, host][server] = size
    return counts
