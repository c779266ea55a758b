"""When the room runs out, as each demand grows at its own rate."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from placement.capacity.frontier import Path, furthest
from placement.capacity.needs import Floats
from placement.capacity.study import CapacityStudy, Rates
from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.usage import measure
from placement.planning.sites import site_loads

YEAR = 365.25  # days

Yearly = float | Floats  # 0.3 is 30% more each year


@dataclass(frozen=True, slots=True)
class Growth:
    """Each demand's busy-hour rate in the time ahead, with a range. The rates are (demands, times), in Mbit/s."""

    days: Floats  # (times,), rising from 0
    low: Floats
    middle: Floats
    high: Floats

    def __post_init__(self) -> None:
        curves = np.array([self.low, self.middle, self.high])
        if curves.shape[2:] != self.days.shape or self.days[0] != 0 or np.any(np.diff(self.days) <= 0):
            raise PlacementError("A growth forecast needs days that rise from 0, and a rate for each demand and day.")
        if not np.all((curves >= 0) & (curves < np.inf)):
            raise PlacementError("A growth forecast has a rate that is not a finite number, 0 or more. Correct it.")

    @classmethod
    def steady(cls, rates: Rates, low: Yearly, middle: Yearly, high: Yearly, years: int = 10) -> Self:
        """From growth rates for all demands or for each."""
        days = np.round(np.linspace(0, years * YEAR, 12 * years + 1))
        factors = (np.reshape(1 + yearly, (-1, 1)) ** (days / YEAR) for yearly in (low, middle, high))
        return cls(days, *(rates[:, None] * factor for factor in factors))

    @classmethod
    def weekly(cls, rates: Rates, now: Floats, peaks: Floats, low: Floats, high: Floats) -> Self:
        """Each demand grows as its own weekly `peaks` (demands, weeks) do from `now`.

        `low` and `high` (weeks,) are factors on them all, since not all demands are high at once.
        """
        factors = np.divide(peaks, now[:, None], out=np.ones_like(peaks), where=now[:, None] > 0)
        days = np.r_[0.0, 7 * np.arange(peaks.shape[1]) + 4]  # A week's busy hour is put in its middle.
        return cls(days, *(np.column_stack([rates, rates[:, None] * factors * edge]) for edge in (low, 1.0, high)))

    @property
    def last_day(self) -> int:
        return int(self.days[-1])

    def path(self, curve: Floats) -> Path:
        """By day: the highest rates so far, since an infrastructure that lasts until a day has to carry those before it."""
        peaks = np.maximum.accumulate(curve, axis=1)

        def rates_on(day: int) -> Rates:
            before, part = divmod(float(np.interp(day, self.days, np.arange(len(self.days)))), 1)
            after = min(int(before) + 1, len(self.days) - 1)
            return (1 - part) * peaks[:, int(before)] + part * peaks[:, after]

        return rates_on


class Runway(NamedTuple):
    """The first day that is not carried, counted from day 0. None lies beyond the forecast."""

    early: int | None
    middle: int | None
    late: int | None


class LoadTrend(NamedTuple):
    """One site's or link's load, on fixed routes."""

    kind: str  # site or link
    name: str
    resource: str  # the one that runs out first; Mbit/s for a link
    capacity: float
    loads: Floats  # (3, times): at the high, the middle and the low rates
    runway: Runway  # until the load passes `fill`


def runway(study: CapacityStudy, growth: Growth, plans: Iterable[Plan | None] = ()) -> Runway:
    """With moves allowed. Each day before the answer has a checked plan."""
    days = []
    known = [study.previous, *plans]
    for curve in (growth.high, growth.middle, growth.low):
        clock = study.clock()
        step, plan = furthest(study, growth.path(curve), growth.last_day, known, clock)
        known.insert(0, plan)
        days.append(None if step == growth.last_day else step + 1)
    return Runway(*days)


def load_trends(study: CapacityStudy, plan: Plan, growth: Growth) -> list[LoadTrend]:
    """For each site and link that has a limit, the soonest to run out first."""
    curves = growth.high, growth.middle, growth.low
    # Loads are linear in the rates, so a few times are enough to draw a long forecast.
    times = np.unique(np.linspace(0, 1, 40) ** 1.5 * (len(growth.days) - 1) // 1).astype(int)
    loads: dict[tuple[str, str, str, float], Floats] = {}
    for number, curve in enumerate(curves):
        peaks = np.maximum.accumulate(curve, axis=1)
        for column, time in enumerate(times):
            for row, load in _loads(study, plan, peaks[:, time]):
                loads.setdefault(row, np.zeros((len(curves), len(times))))[number, column] = load
    found: dict[tuple[str, str], LoadTrend] = {}
    for (kind, name, resource, capacity), coarse in loads.items():
        fine = np.array([np.interp(growth.days, growth.days[times], curve) for curve in coarse])
        dates = Runway(*(_first_day_above(growth.days, curve, study.problem.rules.fill * capacity) for curve in fine))
        trend = LoadTrend(kind, name, resource, capacity, fine, dates)
        found[kind, name] = min(trend, found.get((kind, name), trend), key=_urgency)
    return sorted(found.values(), key=_urgency)


def _loads(study: CapacityStudy, plan: Plan, rates: Rates) -> Iterator[tuple[tuple[str, str, str, float], float]]:
    problem = study.at(rates)
    usage = measure(problem, study.resized(problem, plan))
    for (node, resource), (load, capacity) in site_loads(problem, usage).items():
        yield ("site", node, resource, capacity), load
    for hop, link in problem.network.link.items():
        if 0 < link.capacity < np.inf:
            yield ("link", link.id, "Mbit/s", link.capacity), usage.link_load.get(hop, 0.0)


def _first_day_above(days: Floats, loads: Floats, limit: float) -> int | None:
    if loads[-1] <= limit:
        return None
    after = int(np.argmax(loads > limit))
    return int(np.interp(limit, loads[after - 1 : after + 1], days[after - 1 : after + 1])) + 1 if after else 0


def _urgency(trend: LoadTrend) -> tuple[float, float]:
    day = trend.runway.middle
    return np.inf if day is None else day, -trend.loads[1, -1] / trend.capacity
