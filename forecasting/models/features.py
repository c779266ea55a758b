"""Lags, levels and daily shapes of each series on the log scale, as the boosted model and level shifts read them."""

from functools import cached_property
from math import ceil

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints, bridged, filled, lagged, nan_median
from forecasting.log_scale import to_log
from forecasting.traffic import Traffic

_SERIES_AT_ONCE = 256  # bounds the memory that a stack of lags takes


class Features:
    """Panels of log rates, each of shape (series, steps + horizon).

    A seasonal panel's value is known a horizon before its step. That of any other is known at its step.
    """

    def __init__(self, traffic: Traffic, level: Floats, horizon: int) -> None:
        self.day = traffic.day
        self.week = traffic.week
        self._horizon = horizon
        padded = np.pad(bridged(traffic.values, self.day), ((0, 0), (0, horizon)), constant_values=np.nan)
        self.logs = to_log(filled(padded), level).astype(np.float32)
        self._frame = pd.DataFrame(self.logs.T)

    def average(self, weight: float, of: Floats | None = None) -> Floats:
        """Return the exponentially weighted mean of the logs, or `of` another panel, with this weight on the latest."""
        frame = self._frame if of is None else pd.DataFrame(of.T)
        return _to_panel(frame.ewm(alpha=weight).mean())

    def rolling(self, statistic: str, steps: int) -> Floats:
        """Return a statistic of the logs, such as "median", over the last so many steps."""
        return _to_panel(self._frame.rolling(max(steps, 2), min_periods=1).agg(statistic))

    def seasonal(self, period: int, count: int, of: Floats | None = None) -> Floats:
        """Return the median at the same point of the last `count` periods that lie at least a horizon back."""
        panel = self.logs if of is None else of
        nearest = ceil(self._horizon / period)
        lags = [period * back for back in range(nearest, nearest + count)]

        medians = []
        for block in np.array_split(panel, ceil(len(panel) / _SERIES_AT_ONCE)):
            medians.append(nan_median(np.stack([lagged(block, lag) for lag in lags])))
        return np.concatenate(medians)

    @cached_property
    def day_median(self) -> Floats:
        """The median of the day up to each step."""
        return self.rolling("median", self.day)

    @cached_property
    def usual(self) -> Floats:
        """The usual value at this time of day, over the last week."""
        return self.seasonal(self.day, 7)

    @cached_property
    def shape(self) -> Floats:
        """The usual distance from the day's median at this time of day, over the last two weeks."""
        return self.seasonal(self.day, 14, self.logs - self.day_median)

    def anchors(self, series: Ints | slice, now: Ints, then: Ints) -> list[Floats]:
        """Return nine simple forecasts of the change from step `now` to step `then`, NaN where history is too short.

        Saved models depend on their order.
        """
        guesses = [level[series, now] for level in self._recent_levels]
        guesses += [season[series, then] for season in (self.usual, self._weekly)]
        guesses += [season[series, then] + offset[series, now] for season, offset in self._seasons_with_offsets]

        last = self.logs[series, now]
        return [guess - last for guess in guesses]

    @cached_property
    def _weekly(self) -> Floats:
        """The usual value at this time of the week, over the last three."""
        return self.seasonal(self.week, 3)

    @cached_property
    def _recent_levels(self) -> list[Floats]:
        """The level over the last step or two, the last six, and the last day."""
        return [self.average(0.5), self.rolling("median", 6), self.day_median]

    @cached_property
    def _seasons_with_offsets(self) -> list[tuple[Floats, Floats]]:
        """Seasonal panels, each with the distance from it at which the series is taken to stay."""
        return [
            (self.shape, self.day_median),
            (self.shape, self.logs - self.shape),
            (self.usual, self.average(0.25, self.logs - self.usual)),
            (self._weekly, self.logs - self._weekly),
        ]


def _to_panel(frame: pd.DataFrame) -> Floats:
    """Convert a table with a column for each series to (series, steps)."""
    return np.ascontiguousarray(frame.to_numpy(np.float32).T)
