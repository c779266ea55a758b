"""Work out the fewest pods that an autoscaler may leave, hour by hour."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from forecasting import Scenarios
from placement.model.network import Domain
from placement.model.plan import Plan, PoolId, Route, pool_counts
from placement.model.problem import Problem

_HOURS = 24

_Intakes = dict[PoolId, np.ndarray]  # Mbit/s (steps,), or a single 0 for a pool that takes in nothing


@dataclass(frozen=True, slots=True)
class Floor:
    """The fewest pods that a Deployment may have in each hour of the day."""

    hourly: tuple[int, ...]
    timezone: str

    @classmethod
    def constant(cls, pods: int) -> "Floor":
        """Return a floor that is the same all day."""
        return cls((pods,) * _HOURS, "UTC")

    @property
    def least(self) -> int:
        return min(self.hourly)

    def cron_triggers(self) -> list[dict[str, object]]:
        """Return a KEDA trigger for each run of hours above the least.

        They name no date, so the files stay the same from day to day while the peak does.
        """
        triggers: list[dict[str, object]] = []
        start = 0
        for pods, hours in groupby(self.hourly):
            end = start + len(list(hours))
            if pods > self.least:
                metadata = {
                    "timezone": self.timezone,
                    "start": f"0 {start} * * *",
                    "end": f"0 {end % _HOURS} * * *",
                    "desiredReplicas": str(pods),
                }
                triggers.append({"type": "cron", "metadata": metadata})
            start = end
        return triggers


def pool_floors(problem: Problem, plan: Plan, scenarios: Scenarios, timezone: str) -> dict[PoolId, Floor]:
    """Return what each pool needs for the scenarios' upper bounds, and never more than the plan has room for.

    That is within the rules `fill`, `min_instances` and `survive`. An hour that the forecast does not reach gets the
    plan's whole pool. `timezone` is for times that have none.
    """
    times = pd.DatetimeIndex(scenarios.start + scenarios.step * np.arange(scenarios.upper.shape[1]))
    if times.tz is not None:
        times = times.tz_convert("UTC")
        timezone = "UTC"
    hours_of_step = [_hours_touched(time, scenarios.step) for time in times]
    upper = dict(zip(scenarios.names, scenarios.upper, strict=True))
    intakes = _intakes(problem, plan.routes, upper)
    surges = _largest_surges(problem, plan, upper)

    floors = {}
    for pool, size in pool_counts(problem, plan.pool_sizes).items():
        usual = np.zeros(len(times)) + intakes[pool]
        pods = _pods_needed(problem, plan, pool, usual, usual + surges[pool])
        needed: dict[int, int] = {}
        for count, hours in zip(pods, hours_of_step, strict=True):
            for hour in hours:
                needed[hour] = max(needed.get(hour, 1), count)
        hourly = tuple(min(size, needed.get(hour, size)) for hour in range(_HOURS))
        floors[pool] = Floor(hourly, timezone)
    return floors


def _pods_needed(problem: Problem, plan: Plan, pool: PoolId, usual: np.ndarray, worst: np.ndarray) -> list[int]:
    """Return a pool's pods at each step, for its `usual` Mbit/s and for those after the `worst` failure."""
    name, host = pool
    needed = problem.pools[name].needed
    if name not in problem.site_pools:
        return [needed(rate) for rate in worst]

    def pods_by(kind: Domain) -> Counter[str]:
        pods = Counter[str]()
        for server in problem.network.servers_at[host]:
            pods[server.domain(kind)] += plan.pool_sizes[name, server.id]
        return +pods

    function = problem.function[name]
    fewest = min(function.min_instances, len(pods_by(function.spread)))
    losses = pods_by(problem.rules.survive) if problem.rules.survive else Counter[str]()
    spares = max(losses.values()) if len(losses) > 1 else 0  # A pool that is lost whole has a fallback instead.
    return [
        max(fewest, needed(rate / problem.rules.fill), needed(highest) + spares)
        for rate, highest in zip(usual, worst, strict=True)
    ]


def _intakes(problem: Problem, routes: Iterable[Route], rates: Mapping[str, np.ndarray]) -> _Intakes:
    """Return the Mbit/s that these routes bring to each pool, at the demands' rates (steps,)."""
    intakes: _Intakes = defaultdict(lambda: np.zeros(1))
    for route in routes:
        service = problem.service[route.service]
        for position in route.pooled:
            pool = (service.chain[position], route.servers[position])
            gain = route.share * problem.gains(service).intakes[position]
            intakes[pool] = intakes[pool] + gain * rates[route.demand]
    return intakes


def _largest_surges(problem: Problem, plan: Plan, rates: Mapping[str, np.ndarray]) -> _Intakes:
    """Return the most Mbit/s that any one of the plan's fallbacks adds to each pool."""
    surges: _Intakes = defaultdict(lambda: np.zeros(1))
    for fallback in plan.fallbacks:
        hit = dict.fromkeys(route.demand for route in fallback.routes)
        before = _intakes(problem, (route for demand in hit for route in plan.routes_of[demand]), rates)
        for pool, after in _intakes(problem, fallback.routes, rates).items():
            surges[pool] = np.maximum(surges[pool], after - before[pool])
    return surges


def _hours_touched(time: pd.Timestamp, step: pd.Timedelta) -> set[int]:
    """Return the hours of the day within one step of the time, on either side.

    Both sides count because a table's time starts its step, and that of Prometheus's `rate` ends it.
    """
    return set(pd.date_range((time - step).floor("h"), time + step, freq="h", inclusive="left").hour)
