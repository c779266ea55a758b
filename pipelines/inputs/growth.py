"""Load the rates that capacity is measured against, and the long-range forecast of their growth."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from forecasting import Outlook
from pipelines.inputs.situation import PLANNED_FOR, Situation
from placement import busy_hour_rates
from placement.wording import bit_rate

_BUSY_HOUR = "the network's busy hour of the week, shared among the demands as their own peaks are"


@dataclass(frozen=True, slots=True)
class TodaysTraffic:
    """The traffic from which `capacity` starts.

    Attributes:
        today: Day 0: the end of the history, or for a problem file the day of the run.
        rates: Mbit/s by demand. None for a problem file, which has its own.
        outlook: The train run's long-range forecast, if it has one for every demand.
        notices: Where the rates come from.
    """

    today: date
    rates: dict[str, float] | None = None
    outlook: Outlook | None = None
    notices: tuple[str, ...] = ()


def load_todays_traffic(situation: Situation, plan_for: str | None) -> TodaysTraffic:
    """Return the rates that `plan_for` chooses: by default the outlook's busy hour, or else each forecast's peak."""
    expected = situation.expected
    if expected is None:
        return TodaysTraffic(date.today())

    notices = []
    outlook_file = expected.forecast.file.with_name("outlook.npz")
    outlook = Outlook.load(outlook_file) if outlook_file.exists() else None
    if outlook and not set(expected.infrastructure.series) <= set(outlook.names):
        outlook = None
        notices.append(f"{outlook_file.name} does not cover every series of the forecast, so it is not used.")

    if outlook and plan_for is None:
        rates = expected.infrastructure.demand_rates(busy_hour_rates(outlook))
        origin = _BUSY_HOUR
    else:
        plan_for = plan_for or "mean"
        rates = {name: demand.rate for name, demand in expected.planned_for(plan_for).demand.items()}
        origin = PLANNED_FOR[plan_for]
        if outlook and plan_for in ("mean", "upper"):  # Their peaks hold what events add within the forecast.
            times = pd.to_datetime(expected.forecast.table["ds"], errors="coerce", utc=True)
            outlook = outlook.counting_until((times.max() - times.min()) / pd.Timedelta(days=1))
    notices.append(f"Today's rates are {origin}: {bit_rate(sum(rates.values()))} in all (plan_for).")

    first_time = pd.to_datetime(expected.forecast.table["ds"].min(), errors="coerce")
    today = date.today() if pd.isna(first_time) else first_time.date()
    return TodaysTraffic(today, rates, outlook, tuple(notices))
