"""What the learned models know about a series at a point in time: lags, levels and daily shapes, on the log scale."""

from functools import cached_property

import numpy as np
import pandas as pd

from forecasting.cleaning import filled, to_log
from forecasting.traffic import Floats, Ints, Traffic


def nan_median(stack: Floats) -> Floats:
    """The median along the first axis. Several times faster than numpy's where that axis is short."""
    ordered = np.sort(stack, axis=0)
    count = np.count_nonzero(~np.isnan(stack), axis=0, keepdims=True)
    middle = [np.take_along_axis(ordered, np.maximum(index, 0), axis=0)[0] for index in ((count - 1) // 2, count // 2)]
    return (middle[0] + middle[1]) / 2


class Features:
    """Panels of shape (series, steps + horizon). A seasonal one at step `t` is known a horizon ahead; others at `t`."""

    def __init__(self, traffic: Traffic, level: Floats, horizon: int) -> None:
        self.day = traffic.day
        self.week = traffic.week
        self._horizon = horizon
        self.logs = to_log(filled(np.pad(traffic.values, ((0, 0), (0, horizon)), constant_values=np.nan)), level)
        self.logs = self.logs.astype(np.float32)
        self._frame = pd.DataFrame(self.logs.T)

    def average(self, weight: float, of: Floats | None = None) -> Floats:
        """Exponentially weighted, with this weight on the latest step."""
        return self._panel((self._frame if of is None else pd.DataFrame(of.T)).ewm(alpha=weight).mean())

    def rolling(self, statistic: str, steps: int) -> Floats:
        return self._panel(self._frame.rolling(max(steps, 2), min_periods=1).agg(statistic))

    def seasonal(self, period: int, count: int, of: Floats | None = None) -> Floats:
        """The median at the same point of the last `count` periods that lie at least a horizon back."""
        panel = self.logs if of is None else of
        first = -(-self._horizon // period)
        blocks = np.array_split(panel, -(-len(panel) // 256))
        lags = [period * back for back in range(first, first + count)]
        return np.concatenate([nan_median(np.stack([lagged(block, lag) for lag in lags])) for block in blocks])

    @cached_property
    def day_median(self) -> Floats:
        return self.rolling("median", self.day)

    @cached_property
    def usual(self) -> Floats:
        """The usual value at this time of day."""
        return self.seasonal(self.day, 7)

    @cached_property
    def shape(self) -> Floats:
        """The usual distance from the day's median at this time of day."""
        return self.seasonal(self.day, 14, self.logs - self.day_median)

    @cached_property
    def _anchor_panels(self) -> tuple[list[Floats], list[tuple[Floats, Floats | float]]]:
        levels = [self.average(0.5), self.rolling("median", 6), self.day_median]
        weekly = self.seasonal(self.week, 3)
        seasons: list[tuple[Floats, Floats | float]] = [
            (self.usual, 0.0),
            (weekly, 0.0),
            (self.shape, self.day_median),
            (self.shape, self.logs - self.shape),
            (self.usual, self.average(0.25, self.logs - self.usual)),
            (weekly, self.logs - weekly),
        ]
        return levels, seasons

    def anchors(self, series: Ints | slice, now: Ints, then: Ints) -> list[Floats]:
        """Simple forecasts of the change from step `now` to step `then`. NaN where history is too short for one."""
        levels, seasons = self._anchor_panels
        last = self.logs[series, now]
        guesses = [level[series, now] for level in levels]
        guesses += [season[series, then] + (base[series, now] if np.ndim(base) else base) for season, base in seasons]  # type: ignore[index]
        return [guess - last for guess in guesses]

    @staticmethod
    def _panel(frame: pd.DataFrame) -> Floats:
        return np.ascontiguousarray(frame.to_numpy(np.float32).T)


def lagged(panel: Floats, steps: int) -> Floats:
    result = np.full_like(panel, np.nan)
    result[:, steps:] = panel[:, : max(0, panel.shape[1] - steps)]
    return result
