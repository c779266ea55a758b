"""The chance that a server, link or pool is overloaded, step by step."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from placement.model.core_rules import pool_name
from placement.model.footprint import Row
from placement.planning.chances import chance_on_paths
from placement.planning.loads import Floats, overload_chance
from placement.planning.scenarios import LATER, WeightedScenarios

NOTABLE_CHANCE = 0.01  # of overload
_LEVELS = np.array([0.05, 0.5, 0.95])  # the quantiles that are reported as the low, median and high load
_ROUNDING = 1e-9  # of a share, or of a sum of weights
_WITHOUT_INSTANCES = 1e5  # Only a pool that has none is so full.
_TIE_BREAK = 1e-3  # Where chances are alike, the fuller step is the one to name.


class LoadRange(NamedTuple):
    """The share of a capacity that is in use in one step. Nine times in ten it lies between `low` and `high`.

    Attributes:
        time: Of the step.
        low: The share that is passed with a chance of 95%.
        median: The share that is as likely to be passed as not.
        high: The share that is passed with a chance of 5%.
    """

    time: datetime
    low: float
    median: float
    high: float


@dataclass(frozen=True, slots=True)
class Risk:
    """How likely one server, link or pool is to be overloaded. It prints as a reason for a move.

    Attributes:
        kind: "server", "link" or "pool".
        name: As in "fra-2", "a>b", "fw on fra-2" or, for a site-wide pool, "upf at Bern".
        chance: Of overload, in the step where that is highest.
        time: Of that step. None is any step after the forecast's own.
        share: The median share of its capacity in use in that step. For a server, that of its fullest resource.
        high: The share that is passed in that step with a chance of 5%.
        hours: Of overload, expected in all.
        chances: Of overload in each step, by its time.
        loads: In each step of the forecast, in order.
    """

    kind: str
    name: str
    chance: float
    time: datetime | None
    share: float
    high: float
    hours: float
    chances: Mapping[datetime | None, float]
    loads: tuple[LoadRange, ...]

    @property
    def place(self) -> str:
        """Its kind and name, as in "server fra-2"."""
        return f"{self.kind} {self.name}"

    @property
    def when(self) -> str:
        """The time of its worst step in words: "at 20:00", or "after 23:00" for the hours that follow the forecast."""
        return f"after {self.loads[-1].time:%H:%M}" if self.time is None else f"at {self.time:%H:%M}"

    @property
    def peak(self) -> LoadRange:
        """The step of the forecast in which its median load is highest."""
        return max(self.loads, key=lambda load: load.median)

    @property
    def is_steady(self) -> bool:
        """Whether its load is the same whatever the traffic, as that of a server with only pooled instances is."""
        return max(load.high for load in self.loads) - min(load.low for load in self.loads) < _ROUNDING

    @property
    def peak_when(self) -> str:
        """The time of its `peak` in words: "at 20:00", or "throughout" for a steady load."""
        return "throughout" if self.is_steady else f"at {self.peak.time:%H:%M}"

    def __str__(self) -> str:
        if self.kind == "pool" and self.share > _WITHOUT_INSTANCES:
            return f"{self.place} would have no instance ready {self.when}"
        if self.share > 1:
            return f"{self.place} would be at {self.share:.0%} {self.when}"
        chance = f"{self.chance:.0%}" if self.chance >= NOTABLE_CHANCE else "under 1%"
        if self.time is None:
            return f"{self.place} would be overloaded in {chance} of the hours {self.when}"
        return f"{self.place}'s chance of overload would be {chance} {self.when}"


class ScenariosByStep:
    """The scenarios, grouped by the step that they are for. `site_pools` are the functions with site-wide pools."""

    def __init__(
        self, scenarios: WeightedScenarios, start: datetime, step: timedelta, site_pools: Collection[str] = ()
    ) -> None:
        self._site_pools = site_pools
        leads = sorted(set(scenarios.leads.tolist()), key=lambda lead: (lead == LATER, lead))
        is_in_step = scenarios.leads[:, None] == np.array(leads)
        self._hours = scenarios.hours @ is_in_step

        # A step that has paths of past errors is judged by those alone.
        self._paths = slice(len(scenarios.leads) - scenarios.paths, None)
        has_paths = is_in_step[self._paths].any(axis=0)
        self._steps_with_paths = int(has_paths.sum())
        weights = is_in_step * np.outer(scenarios.hours, ~has_paths)
        weights[self._paths] = is_in_step[self._paths]

        self._times = [None if lead == LATER else start + lead * step for lead in leads]
        self._weights = weights / weights.sum(axis=0)  # (scenarios, steps)
        self._step_of = is_in_step.argmax(axis=1)
        self._weight_in_step = self._weights.max(axis=1)

    def risk(self, row: Row, shares: Floats, fixed: Floats) -> Risk:
        """Work out the risk of the server, link or pool that a row belongs to.

        Args:
            row: Any of its rows.
            shares: The share of each of its capacities in use, as (resources, scenarios).
            fixed: The part of those that does not depend on the rates, as (resources, 1).
        """
        overloaded = overload_chance(shares, fixed)
        if self._steps_with_paths:
            by_step = shares[:, self._paths].reshape(len(shares) * self._steps_with_paths, -1)
            overloaded[:, self._paths] = chance_on_paths(by_step).reshape(len(shares), -1)

        fullest = shares.max(axis=0, keepdims=True)
        chances = np.minimum(1.0, overloaded.max(axis=0) @ self._weights)
        worst = int(np.argmax(chances + _TIE_BREAK * (fullest[0] @ self._weights)))
        ranges = self._ranges(fullest[0])
        _, median, high = ranges[worst]
        return Risk(
            kind=row[0],
            name=name_of(row, self._site_pools),
            chance=float(chances[worst]),
            time=self._times[worst],
            share=median,
            high=high,
            hours=float(chances @ self._hours),
            chances=dict(zip(self._times, chances.tolist(), strict=True)),
            loads=tuple(LoadRange(time, *own) for time, own in zip(self._times, ranges, strict=True) if time),
        )

    def _ranges(self, shares: Floats) -> list[list[float]]:
        """Return the low, median and high of one row's `shares` in each step.

        Each step's weights add up to 1, so in the order of step and share, step n's median is where they reach n + 0.5.
        """
        order = np.lexsort((shares, self._step_of))
        levels = np.arange(len(self._times))[:, None] + _LEVELS - _ROUNDING
        ranks = np.searchsorted(np.cumsum(self._weight_in_step[order]), levels)
        ranges: list[list[float]] = shares[order][ranks].tolist()
        return ranges

    def fullest_step(self, shares: Floats) -> tuple[float, str]:
        """Return the highest mean of one row's `shares` in a step of the forecast, and that step's time in words."""
        is_in_forecast = [time is not None for time in self._times]
        means = np.where(is_in_forecast, shares @ self._weights, 0.0)
        return float(means.max()), f"at {self._times[int(means.argmax())]:%H:%M}"


def name_of(row: Row, site_pools: Collection[str] = ()) -> str:
    """Name the server, link or pool that a row belongs to."""
    kind, first, second = row
    return {"server": first, "link": f"{first}>{second}", "pool": pool_name((first, second), site_pools)}[kind]
