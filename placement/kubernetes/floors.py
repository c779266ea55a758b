"""The fewest pods that an autoscaler may leave, hour by hour."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from placement import Plan, Problem
from placement.model.plan import PoolSite

_HOURS = 24


@dataclass(frozen=True, slots=True)
class Floor:
    hourly: tuple[int, ...]  # pods, for each hour of the day
    timezone: str

    @classmethod
    def constant(cls, pods: int) -> "Floor":
        return cls((pods,) * _HOURS, "UTC")

    @property
    def least(self) -> int:
        return min(self.hourly)

    def cron_triggers(self) -> Iterator[dict[str, object]]:
        """For KEDA. They name no date, so the files stay the same from day to day while the peak does."""
        start = 0
        for pods, hours in groupby(self.hourly):
            end = start + len(list(hours))
            if pods > self.least:
                window = {"start": f"0 {start} * * *", "end": f"0 {end % _HOURS} * * *"}
                yield {"type": "cron", "metadata": {"timezone": self.timezone, **window, "desiredReplicas": str(pods)}}
            start = end


def pool_floors(
    problem: Problem, plan: Plan, upper: pd.DataFrame, step: pd.Timedelta, zone: str
) -> dict[PoolSite, Floor]:
    """What each pool needs for the `upper` bounds (steps, demands), and never more than the plan has room for.

    An hour that the forecast does not reach gets the plan's whole pool. `zone` is for times that have none.
    """
    rates: dict[PoolSite, np.ndarray] = defaultdict(lambda: np.zeros(len(upper)))
    for route in plan.routes:
        service = problem.service[route.service]
        for position in route.pooled:
            gain = problem.gains(service).intakes[position]
            rates[service.chain[position], route.servers[position]] += gain * upper[route.demand].to_numpy()

    times = pd.DatetimeIndex(upper.index)
    if times.tz is not None:
        times = times.tz_convert("UTC")
        zone = "UTC"
    hours_of_step = [_hours_touched(time, step) for time in times]
    floors = {}
    for site, size in plan.pool_sizes.items():
        needed: dict[int, int] = {}
        for rate, hours in zip(rates[site], hours_of_step, strict=True):
            for hour in hours:
                needed[hour] = max(needed.get(hour, 1), problem.pools[site[0]].needed(rate))
        floors[site] = Floor(tuple(min(size, needed.get(hour, size)) for hour in range(_HOURS)), zone)
    return floors


def _hours_touched(time: pd.Timestamp, step: pd.Timedelta) -> set[int]:
    """A table's time starts its step, and that of Prometheus's `rate` ends it. So both sides of the time count."""
    return set(pd.date_range((time - step).floor("h"), time + step, freq="h", inclusive="left").hour)
