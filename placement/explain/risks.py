"""The chance that a server, link or pool is overloaded, step by step."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from placement.model.core_rules import pool_name
from placement.model.footprint import Row
from placement.planning.loads import Floats, overload_chance
from placement.planning.scenarios import LATER, WeightedScenarios, quantile

_HIGH = 0.95  # the quantile that is reported as the high load
_TIE_BREAK = 1e-3  # Where chances are alike, the fuller step is the one to name.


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
    """

    kind: str
    name: str
    chance: float
    time: datetime | None
    share: float
    high: float
    hours: float
    chances: Mapping[datetime | None, float]

    def __str__(self) -> str:
        name = self.name if self.kind == "server" else f"{self.kind} {self.name}"
        if self.share > 1:
            return f"{name} would be at {self.share:.0%} {_describe_time(self.time)}"
        chance = f"{self.chance:.0%}" if self.chance >= 0.01 else "under 1%"
        if self.time is None:
            return f"{name} would be overloaded in {chance} of the hours after the forecast"
        return f"{name}'s chance of overload would be {chance} {_describe_time(self.time)}"


class ScenariosByStep:
    """The scenarios, grouped by the step that they are for. `site_pools` are the functions with site-wide pools."""

    def __init__(
        self, scenarios: WeightedScenarios, start: datetime, step: timedelta, site_pools: Collection[str] = ()
    ) -> None:
        self._site_pools = site_pools
        leads = sorted(set(scenarios.leads.tolist()), key=lambda lead: (lead == LATER, lead))
        weights = (scenarios.leads[:, None] == np.array(leads)) * scenarios.hours[:, None]
        self._hours = scenarios.hours
        self._times = [None if lead == LATER else start + lead * step for lead in leads]
        self._weights = weights / weights.sum(axis=0)  # (scenarios, steps)

    def risk(self, row: Row, shares: Floats, fixed: Floats) -> Risk:
        """Work out the risk of the server, link or pool that a row belongs to.

        Args:
            row: Any of its rows.
            shares: The share of each of its capacities in use, as (resources, scenarios).
            fixed: The part of those that does not depend on the rates, as (resources, 1).
        """
        overloaded = overload_chance(shares, fixed).max(axis=0)
        fullest = shares.max(axis=0, keepdims=True)
        chances = np.minimum(1.0, overloaded @ self._weights)
        worst = int(np.argmax(chances + _TIE_BREAK * (fullest[0] @ self._weights)))
        return Risk(
            kind=row[0],
            name=name_of(row, self._site_pools),
            chance=float(chances[worst]),
            time=self._times[worst],
            share=float(quantile(fullest, self._weights[:, worst], 0.5)[0]),
            high=float(quantile(fullest, self._weights[:, worst], _HIGH)[0]),
            hours=float(overloaded @ self._hours),
            chances=dict(zip(self._times, chances.tolist(), strict=True)),
        )

    def fullest_step(self, shares: Floats) -> tuple[float, str]:
        """Return the highest mean of one row's `shares` in a step of the forecast, and that step's time in words."""
        is_in_forecast = [time is not None for time in self._times]
        means = np.where(is_in_forecast, shares @ self._weights, 0.0)
        return float(means.max()), _describe_time(self._times[int(means.argmax())])


def name_of(row: Row, site_pools: Collection[str] = ()) -> str:
    """Name the server, link or pool that a row belongs to."""
    kind, first, second = row
    return {"server": first, "link": f"{first}>{second}", "pool": pool_name((first, second), site_pools)}[kind]


def _describe_time(time: datetime | None) -> str:
    return "after the forecast's hours" if time is None else f"at {time:%H:%M}"
