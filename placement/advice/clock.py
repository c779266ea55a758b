"""The clock in some advice: which one its times are on, and whether they have passed."""

from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING

import pandas as pd

from placement.planning.operations.calendar import ChangeCalendar

if TYPE_CHECKING:
    from forecasting import Scenarios
    from placement.advice.advice import Advice


def on_local_clock(scenarios: "Scenarios", calendar: ChangeCalendar) -> "Scenarios":
    """Return the scenarios with their times in the calendar's zone, so that all times in the advice are local."""
    if scenarios.start.tzinfo is None or calendar.timezone is None:
        return scenarios
    return replace(scenarios, start=scenarios.start.tz_convert(calendar.timezone))


def describe_zone(advice: "Advice") -> str:
    """Name the zone of the advice's times. It is empty if they have none."""
    if advice.peak is None or advice.peak.start.tzinfo is None:
        return ""
    return f"Times are in {advice.peak.infrastructure.calendar.timezone or 'UTC'}."


def describe_lateness(advice: "Advice", now: datetime) -> str:
    """Say that the plan has expired, or that some of it is overdue. It is empty if not, or if its zone is unknown."""
    if advice.peak is None or advice.expires is None:
        return ""
    if advice.expires.tzinfo is None:
        calendar = advice.peak.infrastructure.calendar
        if calendar.timezone is None:
            return ""
        now = calendar.local(pd.Timestamp(now))

    if advice.expires <= now:
        ended = f"{advice.expires:%Y-%m-%d %H:%M %Z}".rstrip()
        return f"All its times have passed: this plan expired at {ended}. Forecast from newer traffic before you act."
    due = [action.at_latest for action in advice.actions if action.at_latest]
    if advice.schedule:
        due += [order.time for order in advice.schedule.orders(advice.problem)]
    if due and min(due) < now:
        return "The earliest times have passed already, so do at once what was due by now."
    return ""
