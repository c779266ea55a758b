"""The planner's events in the long-range forecast. Holidays are left to its medians."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats
from forecasting.events.effects import Effects, affected_by
from forecasting.growth.trend import MOST_WEEKS
from forecasting.traffic import Traffic

_WEIGHTING_WEEKS = 4  # of recent traffic, by which each series counts in the total's lift


class _ComingEvent(NamedTuple):
    """An event, timed in weeks after the traffic's end."""

    start: float
    end: float  # inf if it lasts
    factors: Floats  # (series, 1)


def without_events(traffic: Traffic, effects: Effects) -> Traffic:
    """Return the traffic with gaps for events that are over, and at one level across the start of those that last."""
    calendar = effects.calendar
    values = effects.without_added(traffic).values
    for event in calendar.events:
        if event.rate is not None:
            continue
        during = calendar.during(event, traffic, len(traffic))
        factors = effects.event_factors(event, traffic)[:, None]
        if event.leave_out or (event.end is not None and not during[-1]):
            values = np.where(affected_by(event, calendar, traffic), np.nan, values)
        elif event.end is not None:  # It is still going on, and may have been for long.
            values = np.where(during, values / factors, values)
        elif during.any():  # It lasts, so the time before it is brought to its level.
            values = np.where(during, values, values * factors)
    return replace(traffic, values=values)


def coming_lift(traffic: Traffic, effects: Effects) -> Floats:
    """Return the factor that events put on each coming week's peak.

    A rise counts as if it met the busy hour. A fall counts only in a week that it fills.

    Returns:
        (series + 1, weeks until the last event is over). The last row is that of the total.
    """
    events = _coming_events(traffic, effects)
    last_change = max((event.start if np.isinf(event.end) else event.end for event in events), default=0)
    weeks = np.arange(min(int(last_change) + 2, MOST_WEEKS))

    of_whole_weeks = np.ones((len(traffic.names), len(weeks)))
    of_part_weeks = np.ones_like(of_whole_weeks)
    for event in events:
        fills = (weeks >= event.start) & (weeks + 1 <= event.end)
        touches = (weeks + 1 > event.start) & (weeks < event.end)
        of_whole_weeks *= np.where(fills, event.factors, 1.0)
        of_part_weeks = np.maximum(of_part_weeks, np.where(touches & ~fills, event.factors, 1.0))
    lift = of_whole_weeks * of_part_weeks

    volumes = np.nansum(traffic.values[:, -_WEIGHTING_WEEKS * traffic.week :], axis=1) + 1e-12
    return np.vstack([lift, np.average(lift, axis=0, weights=volumes)])


def _coming_events(traffic: Traffic, effects: Effects) -> list[_ComingEvent]:
    """List the events that are still to begin or to end. One that has begun for good is in the level already."""

    def weeks_until(time: str) -> float:
        return (effects.calendar.position(time, traffic) - len(traffic)) / traffic.week

    coming = []
    for event in effects.calendar.events:
        start = weeks_until(event.start)
        end = np.inf if event.end is None else weeks_until(event.end)
        if end > 0 and (start >= 0 or event.end is not None):
            coming.append(_ComingEvent(start, end, effects.event_factors(event, traffic)[:, None]))
    return coming
