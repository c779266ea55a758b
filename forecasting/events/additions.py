"""Events that add a rate, such as a new customer's 5 Gbit/s. What has come of it is measured, so it counts once."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints, Mask, count_known, ratio
from forecasting.events.calendar import Calendar, Event
from forecasting.files.patterns import matching
from forecasting.traffic import Traffic

_WEIGHTING_WEEKS = 4  # of recent traffic, by which the series of one event share its rate
_EARLY_WEEKS = 4  # before its date, within which a lasting rise of about an event's rate is taken for that event
_LIKE_RATE = (0.75, 1.5)  # times that rate
_BEYOND_NOISE = 3  # times the usual change of a day's mean from one week to the next


@dataclass(frozen=True, slots=True)
class Addition:
    """An event's rate, shared among the series of one history.

    Attributes:
        event: The event, with the start that the history shows if it came early.
        arrived: (series,), in Mbit/s: what the history shows to have come.
        expected: (series,), in Mbit/s: what is expected after the history.
        measured_until: The end of that history, in ISO 8601.
        is_settled: Whether it has been on for a week. Its traffic is then ordinary, and the time before it is not.
        due: The start that the planner gave, if it came before that.
    """

    event: Event
    arrived: Floats
    expected: Floats
    measured_until: str
    is_settled: bool
    due: str | None = None

    def at(self, steps: Ints, calendar: Calendar, traffic: Traffic) -> Floats:
        """Return the Mbit/s by which these steps of the traffic lie above ordinary ones, as (series, steps)."""
        first, end = calendar.span(self.event, traffic)
        during = (steps >= first) & (steps < end)
        if self.is_settled:
            return -np.outer(self.arrived, ~during)
        is_measured = steps < calendar.position(self.measured_until, traffic)
        return np.outer(self.arrived, during & is_measured) + np.outer(self.expected, during & ~is_measured)


def measure_additions(calendar: Calendar, history: Traffic) -> tuple[Addition, ...]:
    """Share the rate of each event that has one among its series, and measure how much of it has come."""
    additions = []
    for given in calendar.events:
        event = _as_it_came(given, calendar, history)
        if event.rate is None:
            continue
        first, end = calendar.span(event, history)
        rows = matching(history.names, event.series)
        rise = _rise_since(history, first, end) * rows
        arrived = _shares(np.maximum(np.nan_to_num(rise), 0.0), rows) * np.clip(np.nansum(rise), 0.0, event.rate)

        volumes = np.nansum(history.values[:, -_WEIGHTING_WEEKS * history.week :], axis=1)
        expected = arrived + _shares(volumes, rows) * max(0.0, event.rate - arrived.sum())
        is_settled = first + history.week <= len(history) < end and not np.isnan(rise[rows]).all()
        until = history.time_of(len(history)).isoformat()
        additions.append(
            Addition(event, arrived, expected, until, bool(is_settled), None if event is given else given.start)
        )
    return tuple(additions)


def addition_notices(addition: Addition, calendar: Calendar, traffic: Traffic) -> list[str]:
    """Return a notice of an event whose series has no history, or of which little has come a day after its start."""
    event = addition.event
    assert event.rate is not None
    if np.isnan(traffic.values[matching(traffic.names, event.series)]).all():
        return [f'{event.series} has no history, so it is taken for a new demand with the rate of "{event.name}".']

    measured = calendar.position(addition.measured_until, traffic)
    if addition.due and measured < calendar.position(addition.due, traffic) + traffic.week:
        return [
            f'"{event.name}" was due on {pd.Timestamp(addition.due):%Y-%m-%d}, and traffic rose by about its rate on '
            f"{pd.Timestamp(event.start):%Y-%m-%d}. It is taken to have come early, and is not added again. "
            "If that was other traffic, give the event an end, however late."
        ]

    first, end = calendar.span(event, traffic)
    if not first + traffic.day <= measured < end or 2 * addition.arrived.sum() >= event.rate:
        return []
    outcome = "is no longer expected" if addition.is_settled else "is expected until a week after that"
    return [
        f'"{event.name}" was to add {event.rate:,.0f} Mbit/s from {pd.Timestamp(event.start):%Y-%m-%d}, and about '
        f"{addition.arrived.sum():,.0f} have come. The rest {outcome}. If it is late, move its start."
    ]


def _as_it_came(event: Event, calendar: Calendar, history: Traffic) -> Event:
    """Move a lasting event's start forward, if its series rose by about its rate a day or more before the history ends.

    The rise must stand out from their usual changes. In doubt the event stays, since too much is safer than too little.
    """
    if event.rate is None or event.end is not None:
        return event
    first, _ = calendar.span(event, history)
    earliest = int(max(history.week, first - _EARLY_WEEKS * history.week))
    starts = np.arange(earliest, int(min(first + 1, len(history) - history.day + 1)))
    if not len(starts):
        return event

    values = history.values[matching(history.names, event.series)]
    values = np.where(np.logical_or.accumulate(~np.isnan(values), axis=1), values, 0.0)  # It was 0 until it began.
    rises = np.r_[np.zeros(history.week), np.nansum(values[:, history.week :] - values[:, : -history.week], axis=0)]
    totals = np.r_[0.0, rises.cumsum()]
    ends = np.minimum(starts + history.week, len(history))
    best = np.argmax(totals[ends] - totals[starts] - (ends - starts) * event.rate / 2)
    start = int(starts[best])
    end = int(ends[best])

    daily = np.diff(totals[start : history.week - 1 : -history.day]) / history.day
    is_clear = len(daily) and event.rate > _BEYOND_NOISE * np.sqrt(np.mean(daily**2))
    low, high = np.multiply(_LIKE_RATE, event.rate)
    has_risen = low <= rises[start:end].mean() <= high and rises[end - history.day : end].mean() >= low
    has_stayed = end == len(history) or rises[end:].sum() > -history.week * event.rate / 4
    if start < first and is_clear and has_risen and has_stayed:
        return replace(event, start=history.time_of(start).isoformat())
    return event


def _rise_since(history: Traffic, first: float, end: float) -> Floats:
    """Return how far each series has risen in an event's first week, from the same hours of the week before.

    The latest day counts, or the latest step if that shows more, as it does when the traffic has only just come.
    The rise is NaN for a series that has no value in that day.
    """
    begin = int(max(first, 0))
    stop = int(min(end, begin + history.week, len(history)))
    if stop <= begin:
        return np.full(len(history.names), np.nan)

    steps = np.arange(max(begin, stop - history.day), stop)
    before = history.values_at(steps - history.week)
    mean_before = np.nan_to_num(_mean(history.values[:, max(0, begin - history.week) : begin]))
    rises = history.values_at(steps) - np.where(np.isnan(before), mean_before[:, None], before)
    return np.fmax(_mean(rises), rises[:, -1])


def _mean(values: Floats) -> Floats:
    """Return the mean of each row's known values, or NaN if it has none."""
    return ratio(np.nansum(values, axis=1), count_known(values, axis=1))


def _shares(weights: Floats, rows: Mask) -> Floats:
    """Share 1 among these rows by their weights, or evenly if none has any."""
    own = weights * rows
    return own / own.sum() if own.any() else rows / rows.sum()
