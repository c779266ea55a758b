"""The planner's events in the long-range forecast. Holidays are left to its medians."""

from dataclasses import replace

import numpy as np

from forecasting.events.effects import Effects, covered
from forecasting.traffic import Floats, Traffic

MOST_WEEKS = 1044  # twenty years


def without_events(traffic: Traffic, effects: Effects) -> Traffic:
    """Passing events become gaps. The time before a lasting one is brought to its level."""
    calendar = effects.calendar
    values = traffic.values
    for event in calendar.events:
        during = calendar.during(event, traffic, len(traffic))
        if event.leave_out or (event.end is not None and not during[-1]):
            values = np.where(covered(calendar, event, traffic), np.nan, values)
        elif event.end is not None:  # It is still going on, and may have been for long.
            values = np.where(during, values / effects.of_event(event, traffic)[:, None], values)
        elif during.any():
            values = np.where(during, values, values * effects.of_event(event, traffic)[:, None])
    return replace(traffic, values=values)


def coming_lift(traffic: Traffic, effects: Effects) -> Floats:
    """(series + 1, weeks until the last event is over): each week's factor, and that of the total.

    A rise counts as if it met the busy hour. A fall counts only in a week that it fills.
    """
    calendar = effects.calendar
    spans = []
    for event in calendar.events:
        first = (calendar.position(event.start, traffic) - len(traffic)) / traffic.week
        end = np.inf if event.end is None else (calendar.position(event.end, traffic) - len(traffic)) / traffic.week
        if end > 0 and (first >= 0 or event.end is not None):
            spans.append((first, end, effects.of_event(event, traffic)[:, None]))
    last = max((first if np.isinf(end) else end for first, end, _ in spans), default=0)
    weeks = np.arange(min(int(last) + 2, MOST_WEEKS))
    whole, highest = np.ones((2, len(traffic.names), len(weeks)))
    for first, end, factor in spans:
        fills = (weeks >= first) & (weeks + 1 <= end)
        touches = (weeks + 1 > first) & (weeks < end)
        whole *= np.where(fills, factor, 1.0)
        highest = np.maximum(highest, np.where(touches & ~fills, factor, 1.0))
    lift = whole * highest
    sizes = np.nansum(traffic.values[:, -4 * traffic.week :], axis=1) + 1e-12
    return np.vstack([lift, np.average(lift, axis=0, weights=sizes)])
