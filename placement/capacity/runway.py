"""Find the runway: when the headroom is used up, as each demand grows at its own rate."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from placement.capacity.frontier import find_frontier
from placement.capacity.growth import GrowthCurves
from placement.capacity.needs import Floats
from placement.capacity.study import CapacityStudy, Rates
from placement.model.core_rules import pool_name
from placement.model.plan import Plan, pool_counts
from placement.model.usage import measure
from placement.planning.sites import site_loads

_MEASURED_TIMES = 40  # Loads are linear in the rates, so a few times are enough to draw a long forecast.
_DENSER_EARLY = 1.5  # the exponent that puts more of those times near today


class Runway(NamedTuple):
    """The first day that is not carried, counted from day 0. None lies beyond the forecast.

    Attributes:
        early: The day at the high end of the growth.
        middle: The day at the expected growth.
        late: The day at the low end.
    """

    early: int | None
    middle: int | None
    late: int | None


class LoadTrend(NamedTuple):
    """The load of one site, link or site-wide pool in the time ahead, on fixed routes."""

    kind: str  # site, link or pool
    name: str
    resource: str  # the one that runs out first; Mbit/s for a link or a pool
    capacity: float
    loads: Floats  # (3, times): at the high, the middle and the low rates
    runway: Runway  # until the load passes `fill`

    @property
    def expected_loads(self) -> Floats:
        """Return the loads (times,) at the expected growth. The first is today's."""
        return self.loads[1]


class _Supply(NamedTuple):
    """One resource of a site, or the capacity of a link or a site-wide pool."""

    kind: str
    name: str
    resource: str
    capacity: float


def find_runway(study: CapacityStudy, growth: GrowthCurves, plans: Iterable[Plan | None] = ()) -> Runway:
    """Find the runway if instances may move. Each day before the answer has a checked plan."""
    days = []
    known = [study.current, *plans]
    for curve in (growth.high, growth.middle, growth.low):
        clock = study.clock()
        last_carried, plan = find_frontier(study, growth.path(curve), growth.last_day, known, clock)
        known.insert(0, plan)
        days.append(None if last_carried == growth.last_day else last_carried + 1)
    return Runway(*days)


def load_trends(study: CapacityStudy, plan: Plan, growth: GrowthCurves) -> list[LoadTrend]:
    """Return the plan's load on each site, link and site-wide pool with a limit, the soonest to run out first."""
    curves = (growth.high, growth.middle, growth.low)
    times = np.unique(np.linspace(0, 1, _MEASURED_TIMES) ** _DENSER_EARLY * (len(growth.days) - 1) // 1).astype(int)
    jumps = np.flatnonzero(np.diff(growth.days) <= 1)  # where an event adds a rate
    times = np.union1d(times, [*jumps, *(jumps + 1)]).astype(int)

    measured: dict[_Supply, Floats] = {}
    for row, curve in enumerate(curves):
        peaks = np.maximum.accumulate(curve, axis=1)
        for column, time in enumerate(times):
            for supply, load in _loads(study, plan, peaks[:, time]):
                measured.setdefault(supply, np.zeros((len(curves), len(times))))[row, column] = load

    most_urgent: dict[tuple[str, str], LoadTrend] = {}
    for supply, coarse in measured.items():
        loads = np.array([np.interp(growth.days, growth.days[times], curve) for curve in coarse])
        limit = study.problem.rules.fill * supply.capacity
        runway = Runway(*(_first_day_above(growth.days, curve, limit) for curve in loads))
        trend = LoadTrend(*supply, loads, runway)

        place = (supply.kind, supply.name)
        most_urgent[place] = min(trend, most_urgent.get(place, trend), key=_urgency)
    return sorted(most_urgent.values(), key=_urgency)


def _loads(study: CapacityStudy, plan: Plan, rates: Rates) -> Iterator[tuple[_Supply, float]]:
    """Yield everything that has a limit, with the plan's load on it at these rates."""
    problem = study.at(rates)
    usage = measure(problem, study.resized(problem, plan))
    for (node, resource), (load, capacity) in site_loads(problem, usage).items():
        yield _Supply("site", node, resource, capacity), load
    for hop, link in problem.network.link.items():
        if 0 < link.capacity < np.inf:
            yield _Supply("link", link.id, "Mbit/s", link.capacity), usage.link_load.get(hop, 0.0)
    for pool, count in pool_counts(problem, plan.pool_sizes).items():
        if pool[0] in problem.site_pools:
            capacity = count * problem.pools[pool[0]].size
            yield (
                _Supply("pool", pool_name(pool, problem.site_pools), "Mbit/s", capacity),
                usage.pool_rate.get(pool, 0.0),
            )


def _first_day_above(days: Floats, loads: Floats, limit: float) -> int | None:
    """Return the first day on which rising loads pass the limit, or None if they never do."""
    if loads[-1] <= limit:
        return None
    first_above = int(np.argmax(loads > limit))
    if first_above == 0:
        return 0
    around = slice(first_above - 1, first_above + 1)
    return int(np.interp(limit, loads[around], days[around])) + 1


def _urgency(trend: LoadTrend) -> tuple[float, float]:
    """Return a key that sorts by the day of running out, and then by the share in use at the end."""
    day = np.inf if trend.runway.middle is None else trend.runway.middle
    return day, -trend.expected_loads[-1] / trend.capacity
