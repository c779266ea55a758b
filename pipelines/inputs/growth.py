"""The rates that capacity is measured against, and how they grow."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from forecasting.growth.outlook import Outlook
from forecasting.patterns import matching
from pipelines.errors import CommandError
from pipelines.inputs.situation import PLANNED_FOR, Situation
from pipelines.reports.page import number, percent
from pipelines.settings.capacity import CapacitySettings
from placement import Problem
from placement.capacity.needs import Floats
from placement.capacity.runway import Growth
from placement.errors import suggestion

_BUSY_HOUR = "the network's busy hour of the week, shared among the demands as their own peaks are"


@dataclass(frozen=True, slots=True)
class GrowthForecast:
    problem: Problem  # at today's rates
    today: date  # day 0: the end of the history, or for a problem file the day of the run
    growth: Growth | None
    notices: tuple[str, ...]

    def date_of(self, day: int) -> date:
        return self.today + timedelta(day)


def load_prospect(settings: CapacitySettings, situation: Situation) -> GrowthForecast:
    problem = situation.present
    today = date.today()
    outlook = None
    notices = []
    if expected := situation.expected:
        stored = expected.forecast.file.with_name("outlook.npz")
        plan_for = settings.plan_for
        outlook = Outlook.load(stored) if stored.exists() else None
        if outlook and not set(problem.demand) <= set(outlook.names):
            outlook = None
            notices.append(f"{stored.name} does not cover every series of the forecast, so it is not used.")
        if outlook and plan_for is None:
            peaks = outlook.now[:-1]
            busy_hour = peaks * outlook.now[-1] / (peaks.sum() or 1.0) * expected.scale
            problem = expected.infrastructure.problem(dict(zip(outlook.names, busy_hour.tolist(), strict=True)))
        else:
            plan_for = plan_for or "mean"
            problem = expected.planned_for(plan_for)
        total = sum(demand.rate for demand in problem.demand.values())
        what = PLANNED_FOR[plan_for] if plan_for else _BUSY_HOUR
        notices.append(f"Today's rates are {what}: {number(total)} Mbit/s in all (plan_for).")
        first = pd.to_datetime(expected.forecast.table["ds"].min(), errors="coerce")
        today = today if pd.isna(first) else first.date()
    if not any(demand.rate for demand in problem.demand.values()):
        raise CommandError("No demand has any traffic, so no factor on it fills anything. Check the rates.")
    return GrowthForecast(problem, today, _growth(settings, problem, outlook, notices), tuple(notices))


def _growth(settings: CapacitySettings, problem: Problem, outlook: Outlook | None, notices: list[str]) -> Growth | None:
    rates = np.array([demand.rate for demand in problem.demand.values()])
    yearly = _stated(settings.growth, tuple(problem.demand))
    if not np.isnan(yearly).any():
        doubt = settings.growth_doubt * np.abs(yearly)
        notices.append(
            f"The early and the late date take growth to be {percent(settings.growth_doubt)} faster and slower than "
            "stated (growth_doubt)."
        )
        return Growth.steady(rates, np.maximum(yearly - doubt, -0.999), yearly, yearly + doubt)
    if outlook is None and settings.growth is not None:
        left = list(problem.demand)[int(np.isnan(yearly).argmax())]
        raise CommandError(f'growth gives no rate for "{left}", and there is no long-range forecast. Add "*": RATE.')
    if outlook is None:
        return None
    if settings.growth is not None:
        outlook = outlook.again(outlook.peak.shape[1], settings.growth)
    notices += outlook.notices
    row_of = {name: row for row, name in enumerate(outlook.names)}
    rows = [row_of[name] for name in problem.demand]
    total = np.maximum(outlook.peak[-1], 1e-12)
    low = outlook.low[-1] / total
    high = outlook.high[-1] / total
    growth = Growth.weekly(rates, outlook.now[rows], outlook.peak[rows], low, high)
    rise = growth.middle[:, -1].sum() / rates.sum() - 1
    weeks = outlook.peak.shape[1]
    notices.append(f"Each demand grows as its own outlook says. In {weeks} weeks, their sum is {rise:+.0%} (growth).")
    return growth


def _stated(growth: float | dict[str, float] | None, names: tuple[str, ...]) -> Floats:
    """(demands,): NaN where none is stated. Of several patterns that match, the last counts."""
    yearly = np.full(len(names), np.nan)
    for pattern, rate in (growth if isinstance(growth, dict) else {} if growth is None else {"*": growth}).items():
        if not (chosen := matching(names, pattern)).any():
            raise CommandError(f'growth names "{pattern}", which matches no demand. {suggestion(pattern, names)}')
        yearly[chosen] = rate
    return yearly
