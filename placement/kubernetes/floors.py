"""Work out the fewest pods that an autoscaler may leave, hour by hour."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from forecasting import Scenarios
from placement.model.plan import Plan, PoolSite
from placement.model.problem import Problem

_HOURS = 24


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


def pool_floors(problem: Problem, plan: Plan, scenarios: Scenarios, timezone: str) -> dict[PoolSite, Floor]:
    """Return what each pool needs for the scenarios' upper bounds, and never more than the plan has room for.

    An hour that the forecast does not reach gets the plan's whole pool. `timezone` is for times that have none.
    """
    times = pd.DatetimeIndex(scenarios.start + scenarios.step * np.arange(scenarios.upper.shape[1]))
    if times.tz is not None:
        times = times.tz_convert("UTC")
        timezone = "UTC"
    hours_of_step = [_hours_touched(time, scenarios.step) for time in times]
    intakes = _upper_intakes(problem, plan, scenarios)

    floors = {}
    for (function, server), size in plan.pool_sizes.items():
        needed: dict[int, int] = {}
        for rate, hours in zip(intakes[function, server], hours_of_step, strict=True):
            for hour in hours:
                needed[hour] = max(needed.get(hour, 1), problem.pools[function].needed(rate))
        hourly = tuple(min(size, needed.get(hour, size)) for hour in range(_HOURS))
        floors[function, server] = Floor(hourly, timezone)
    return floors


def _upper_intakes(problem: Problem, plan: Plan, scenarios: Scenarios) -> dict[PoolSite, np.ndarray]:
    """Return the Mbit/s (steps,) that each pool takes in when every demand is at its upper bound."""
    upper = dict(zip(scenarios.names, scenarios.upper, strict=True))
    intakes: dict[PoolSite, np.ndarray] = defaultdict(lambda: np.zeros(scenarios.upper.shape[1]))
    for route in plan.routes:
        service = problem.service[route.service]
        for position in route.pooled:
            gain = problem.gains(service).intakes[position]
            intakes[service.chain[position], route.servers[position]] += gain * upper[route.demand]
    return intakes


def _hours_touched(time: pd.Timestamp, step: pd.Timedelta) -> set[int]:
    """Return the hours of the day within one step of the time, on either side.

    Both sides count because a table's time starts its step, and that of Prometheus's `rate` ends it.
    """
    return set(pd.date_range((time - step).floor("h"), time + step, freq="h", inclusive="left").hour)
