"""The chance that a server, link or pool is overloaded, step by step."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from placement.model.footprint import Row
from placement.planning.loads import Floats, overload_chance
from placement.planning.scenarios import LATER, WeightedScenarios, quantile

_HIGH = 0.95


@dataclass(frozen=True, slots=True)
class Risk:
    """Of one server, link or pool. A share is the part of its capacity in use: of a server's fullest resource."""

    kind: str  # server, link or pool
    name: str  # as "fra-2", "a>b" or "fw on fra-2"
    chance: float  # of overload, in the step where that is highest
    time: datetime | None  # of that step; None is any step after the forecast's own
    share: float  # the median in that step
    high: float  # passed in that step with a chance of 5%
    hours: float  # of overload, expected in all
    chances: Mapping[datetime | None, float]  # for each step, like `time`

    def __str__(self) -> str:
        """As a reason for a move."""
        name = self.name if self.kind == "server" else f"{self.kind} {self.name}"
        if self.share > 1:
            return f"{name} would be at {self.share:.0%} {_when(self.time)}"
        chance = f"{self.chance:.0%}" if self.chance >= 0.01 else "under 1%"
        if self.time is None:
            return f"{name} would be overloaded in {chance} of the hours after the forecast"
        return f"{name}'s chance of overload would be {chance} {_when(self.time)}"


def _when(time: datetime | None) -> str:
    return "after the forecast's hours" if time is None else f"at {time:%H:%M}"


class Steps:
    """The cases, grouped by the step that they are for."""

    def __init__(self, cases: WeightedScenarios, start: datetime, step: timedelta) -> None:
        leads = sorted(set(cases.leads.tolist()), key=lambda lead: (lead == LATER, lead))
        self._hours = cases.hours
        self._times = [None if lead == LATER else start + lead * step for lead in leads]
        weights = (cases.leads[:, None] == np.array(leads)) * cases.hours[:, None]
        self._weights = weights / weights.sum(axis=0)  # (cases, steps)

    def risk(self, row: Row, shares: Floats, fixed: Floats) -> Risk:
        """`shares` (resources, cases) and `fixed` (resources, 1) are those of the thing that `row` belongs to."""
        overloaded = overload_chance(shares, fixed).max(axis=0)
        fullest = shares.max(axis=0, keepdims=True)
        chances = np.minimum(1.0, overloaded @ self._weights)
        # Where chances are alike, the fuller step is the one to name.
        worst = int(np.argmax(chances + 1e-3 * (fullest[0] @ self._weights)))
        share, high = (float(quantile(fullest, self._weights[:, worst], level)[0]) for level in (0.5, _HIGH))
        by_time = dict(zip(self._times, chances.tolist(), strict=True))
        hours = float(overloaded @ self._hours)
        return Risk(row[0], name_of(row), float(chances[worst]), self._times[worst], share, high, hours, by_time)

    def fullest(self, shares: Floats) -> tuple[float, str]:
        """The highest mean of one row's `shares` (cases,) in a step of the forecast, and when that is."""
        means = np.where([time is not None for time in self._times], shares @ self._weights, 0.0)
        return float(means.max()), _when(self._times[int(means.argmax())])


def name_of(row: Row) -> str:
    kind, first, second = row
    return {"server": first, "link": f"{first}>{second}", "pool": f"{first} on {second}"}[kind]
