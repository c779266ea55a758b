"""Events that add a rate, such as a new customer's 5 Gbit/s. What has come of it is measured, so it counts once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints, Mask, count_known, ratio
from forecasting.events.calendar import Calendar, Event
from forecasting.files.patterns import matching
from forecasting.traffic import Traffic

_WEIGHTING_WEEKS = 4  # of recent traffic, by which the series of one event share its rate


@dataclass(frozen=True, slots=True)
class Addition:
    """An event's rate, shared among the series of one history.

    Attributes:
        event: The event.
        arrived: (series,), in Mbit/s: what the history shows to have come.
        expected: (series,), in Mbit/s: what is expected after the history.
        measured_until: The end of that history, in ISO 8601.
        is_settled: Whether it has been on for a week. Its traffic is then ordinary, and the time before it is not.
    """

    event: Event
    arrived: Floats
    expected: Floats
    measured_until: str
    is_settled: bool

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
    for event in calendar.events:
        if event.rate is None:
            continue
        first, end = calendar.span(event, history)
        rows = matching(history.names, event.series)
        rise = _rise_since(history, first, end) * rows
        arrived = _shares(np.maximum(np.nan_to_num(rise), 0.0), rows) * np.clip(np.nansum(rise), 0.0, event.rate)

        volumes = np.nansum(history.values[:, -_WEIGHTING_WEEKS * history.week :], axis=1)
        expected = arrived + _shares(volumes, rows) * max(0.0, event.rate - arrived.sum())
        is_settled = first + history.week <= len(history) < end and not np.isnan(rise[rows]).all()
        until = history.times([len(history)])[0].isoformat()
        additions.append(Addition(event, arrived, expected, until, bool(is_settled)))
    return tuple(additions)


def addition_notices(addition: Addition, calendar: Calendar, traffic: Traffic) -> list[str]:
    """Return a notice of an event whose series has no history, or of which little has come a day after its start."""
    event = addition.event
    assert event.rate is not None
    if np.isnan(traffic.values[matching(traffic.names, event.series)]).all():
        return [f'{event.series} has no history, so it is taken for a new demand with the rate of "{event.name}".']

    first, end = calendar.span(event, traffic)
    measured = calendar.position(addition.measured_until, traffic)
    if not first + traffic.day <= measured < end or 2 * addition.arrived.sum() >= event.rate:
        return []
    outcome = "is no longer expected" if addition.is_settled else "is expected until a week after that"
    return [
        f'"{event.name}" was to add {event.rate:,.0f} Mbit/s from {pd.Timestamp(event.start):%Y-%m-%d}, and about '
        f"{addition.arrived.sum():,.0f} have come. The rest {outcome}. If it is late, move its start."
    ]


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
