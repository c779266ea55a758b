"""When the new pools that a plan's routes lead to can first carry traffic."""

from datetime import timedelta

from placement.model.plan import Plan, PoolId, pool_counts
from placement.model.problem import Problem
from placement.model.schedule import Timing
from placement.planning.operating_cost import servers_of


def pools_can_be_late(problem: Problem, step: timedelta) -> bool:
    """Say whether a new pool might not be ready by the first step, since it starts slowly or its server sleeps."""
    servers = problem.network.server
    return any(_wait(problem, name, server, step, is_awake=False) for name in problem.pools for server in servers)


def steps_until_ready(problem: Problem, current: Plan, plan: Plan, step: timedelta) -> int:
    """Count the steps until each pool that a plan adds to the current one has an instance ready."""
    running = pool_counts(problem, current.pool_sizes)
    awake = set(servers_of(current))
    waits: dict[PoolId, int] = {}
    for function, server in plan.pool_sizes:
        pool = function, problem.pool_host(function, server)
        if pool not in running:
            wait = _wait(problem, function, server, step, is_awake=server in awake)
            waits[pool] = min(wait, waits.get(pool, wait))
    return max(waits.values(), default=0)


def _wait(problem: Problem, function: str, server: str, step: timedelta, *, is_awake: bool) -> int:
    """Return the steps ahead for which an order for one instance comes too late."""
    host = problem.network.server[server]
    wake_minutes = host.wake_minutes if host.can_sleep and not is_awake else 0.0
    return Timing.of(problem.function[function], step, wake_minutes).wait
