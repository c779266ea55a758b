"""Each scheduled pool's instances beside the traffic that may come."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from placement.model.core_rules import pool_name
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.schedule import Counts, Schedule
from placement.planning.loads import CapacityRows, Floats
from placement.scheduling.pools import PlannedPools

if TYPE_CHECKING:
    from forecasting import Scenarios

_LEVELS = (0.05, 0.5, 0.95)


class ScheduledPool(NamedTuple):
    """One pool under a schedule. Each array has an entry for each step.

    Attributes:
        name: As in "upf at Bern" for a site-wide pool, and "fw on bern-1" for a server's own.
        size: The Mbit/s that one instance takes in.
        ready: The instances that carry traffic.
        low: The Mbit/s that its traffic passes with a chance of 95%.
        median: Those that it is as likely to pass as not.
        high: Those that it passes with a chance of 5%.
    """

    name: str
    size: float
    ready: Counts
    low: Floats
    median: Floats
    high: Floats


def scheduled_pools(problem: Problem, plan: Plan, schedule: Schedule, scenarios: "Scenarios") -> list[ScheduledPool]:
    """List each of a plan's pools that the schedule runs. The scenarios are in Mbit/s, and have each demand."""
    pools = PlannedPools(CapacityRows(problem), plan)
    loads, chances = pools.scenarios(scenarios.select(list(problem.demand)))
    ready = schedule.by_pool(problem)
    found = []
    for pool, own in zip(pools.ids, loads, strict=True):
        if pool in ready:
            size = problem.pools[pool[0]].size
            ranges = size * np.quantile(own, _LEVELS, axis=1, weights=chances, method="inverted_cdf")
            found.append(ScheduledPool(pool_name(pool, problem.site_pools), size, ready[pool], *ranges))
    return found
