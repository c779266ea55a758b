"""Find where traffic falls far below what is usual at that time, from nothing later than each step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints, Mask, count_known, lagged

LOW = 0.65  # of the usual traffic; a series that never strays has fallen below this
_DEEP = 0.15
_QUIET = 0.05  # of a series' usual peak; what it does in a quieter step says nothing
_HABIT_DAYS = 14  # from which a series' ordinary dips are known
_UNKNOWN_DIP = 0.4  # of the usual traffic, until a day has shown how far the series dips
_BELOW_HABIT = 0.8


class Fall(NamedTuple):
    """The steps from `start` up to `end`, in which one row stayed low. `is_believed` if they are as many as asked."""

    row: int
    start: int
    end: int
    is_believed: bool


class UsualTraffic:
    """What each series is expected to carry at least, by the days and weeks before, and how far it dips by habit.

    Args:
        values: (series, steps), with NaN for a gap.
        day: The number of steps in a day.
        known: The first week has no week before it. It is judged by the second, as far as so many steps reach.

    Attributes:
        expected: (series, steps): the lower of what the same time of day and the same time of week suggest.
        limit: (series, steps): the share of that below which a fall begins.
    """

    def __init__(self, values: Floats, day: int, known: int) -> None:
        self._values = values
        self._day = day
        self._known = known
        steps = values.shape[1]
        week = 7 * day
        padded = np.pad(values.astype(np.float32), ((0, 0), (0, week)), constant_values=np.nan)
        weekly = _high_of_lags(padded, week, 3)
        second_week = padded[:, week : min(known, 2 * week)]
        weekly[:, : second_week.shape[1]] = second_week

        # A clock change moves the day by an hour.
        self._daily = _lowest_nearby(_high_of_lags(padded, day, 7), day // 23)
        self._weekly = _lowest_nearby(weekly, day // 23)
        self.expected = np.fmin(self._daily, self._weekly)[:, :steps]

        self._quiet = _QUIET * np.fmax.accumulate(self.expected, axis=1)
        self._share = values / np.where(self.expected > self._quiet, self.expected, np.nan)
        # A fall goes twice as far down as any recent dip, on a log scale. A deep one need only pass the habitual dips.
        deepest, habitual = _recent_dips(self._share, day)
        shallow = np.minimum(LOW, _BELOW_HABIT * deepest**2)
        shallow[np.isnan(self._weekly[:, :steps])] = 0.0  # It may be the first weekend.
        self.limit = np.maximum(shallow, np.minimum(_DEEP, _BELOW_HABIT * habitual**4))

    def falls(self, patience: int) -> Iterator[Fall]:
        """Yield each series' falls in order. One is believed once it has lasted for `patience` steps."""
        is_low = self._share < self.limit
        for row in np.flatnonzero(is_low.any(axis=1)).tolist():
            starts = np.flatnonzero(is_low[row])
            while len(starts):
                start = int(starts[0])
                recovery = self._recovery(row, start)
                is_believed = recovery - start >= patience
                end = start + patience if is_believed else recovery
                has_passed = recovery < self._known and start < 7 * self._day
                if not (has_passed and np.isnan(self._weekly[row, start])):  # It may have been the first weekend.
                    yield Fall(row, start, end, is_believed)

                starts = starts[starts >= end]
                if is_believed:  # At the new level, only a further fall is news.
                    new_share = np.nanmedian(self._share[row, start:end])
                    starts = starts[(starts >= recovery) | (self._share[row, starts] < new_share / 2)]

    def _recovery(self, row: int, start: int) -> int:
        """Return the first step after `start` that is near what was usual before it, or else the history's length."""
        values = self._values[row, start + 1 :]
        since = np.arange(1, len(values) + 1)
        usual = np.fmin(self._daily[row, start + since % self._day], self._weekly[row, start + since % (7 * self._day)])
        is_back = values > np.where(usual > 0, np.sqrt(self.limit[row, start]) * usual, self._quiet[row, start])
        return start + 1 + int(is_back.argmax() if is_back.any() else len(values))


def runs_of(mask: Mask) -> Ints:
    """Return each run of true values in a mask (series, steps) as its row, its start and its end, in order.

    >>> runs_of(np.array([[True, False, True, True]])).tolist()
    [[0, 0, 1], [0, 2, 4]]
    """
    rows, edges = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    return np.column_stack([rows[::2], edges[::2], edges[1::2]])


def _high_of_lags(values: Floats, period: int, count: int) -> Floats:
    """Return the second-highest value at the same point of the last periods, or the highest of fewer than three.

    So neither one burst nor a few days of an outage pass for the usual.
    """
    highest = np.full_like(values, -1)
    second = highest.copy()
    known = np.zeros(values.shape, np.int8)
    for periods in range(1, count + 1):
        earlier = lagged(values, periods * period)
        known += ~np.isnan(earlier)
        np.fmax(second, np.minimum(highest, earlier), out=second)
        np.fmax(highest, earlier, out=highest)
    high = np.where(known >= 3, second, highest)
    high[known == 0] = np.nan
    return high


def _lowest_nearby(values: Floats, steps: int) -> Floats:
    """Return the lowest of each value and of those so many steps before and after it."""
    later = lagged(values[:, ::-1], steps)[:, ::-1]
    return np.minimum(values, np.fmin(values, np.fmin(lagged(values, steps), later)))


def _recent_dips(shares: Floats, day: int) -> Floats:
    """Return how low each series' share of the usual went before each step's day, as (2, series, steps).

    The first is for its worst recent day, and the second for its worst but two, since an outage is no habit.
    """
    steps = shares.shape[1]
    lowest = np.fmin.reduceat(shares, np.arange(0, steps, day), axis=1)
    earlier = np.sort([lagged(lowest, days) for days in range(1, _HABIT_DAYS + 1)], axis=0)
    rank = np.minimum(2, count_known(earlier, axis=0, keepdims=True) // 3)
    dips = np.concatenate([earlier[:1], np.take_along_axis(earlier, rank, axis=0)])
    return np.repeat(np.nan_to_num(dips, nan=_UNKNOWN_DIP), day, axis=2)[:, :, :steps]
