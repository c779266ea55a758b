"""Daily and weekly profiles of each series on the log scale, as the gated model and the LSTM read them."""

from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, filled, lagged, nan_median, otherwise, smoothed, smoothed_across_periods
from forecasting.traffic import Traffic


class Departures(NamedTuple):
    """How far the traffic lies above a profile, over three spans that end at each step."""

    latest: Floats
    few_steps: Floats
    half_day: Floats


class Profiles:
    """Panels of log rates, of shape (series, steps + horizon). A profile's value is known a horizon before its step.

    Attributes:
        actual: The log rates, with their gaps.
        logs: The log rates, with gaps filled.
        slow: The usual day of the last two or three weeks.
        half_day_weight: The weight on the latest step that smooths over about half a day.
    """

    def __init__(self, logs: Floats, traffic: Traffic, horizon: int) -> None:
        self.day = traffic.day
        self.week = traffic.week
        self.horizon = horizon
        self.half_day_weight = min(0.07, 1.7 / self.day)
        self.actual = np.pad(logs.astype(np.float32), ((0, 0), (0, horizon)), constant_values=np.nan)
        self._slow_with_gaps = self.seasonal_mean(self.actual, self.day, 0.1)
        self.slow = otherwise(self._slow_with_gaps, lagged(filled(self.actual), horizon))

        # A gap follows the usual day, at the distance from it that was last seen.
        last_distance = np.nan_to_num(filled(self.actual - self.slow))
        self.logs = filled(otherwise(self.actual, self.slow + last_distance))

    def seasonal_lag(self, panel: Floats, period: int, further: int = 0) -> Floats:
        """Return the value at the same point of the latest period that lies a horizon back, or `further` before it."""
        return lagged(panel, period * (ceil(self.horizon / period) + further))

    def seasonal_mean(self, panel: Floats, period: int, weight: float) -> Floats:
        """Return the exponentially weighted mean at the same point of earlier periods."""
        return self.seasonal_lag(smoothed_across_periods(panel, period, weight), period)

    def seasonal_median(self, panel: Floats, period: int, count: int) -> Floats:
        """Return the median at the same point of the last `count` periods."""
        return nan_median(np.stack([self.seasonal_lag(panel, period, further) for further in range(count)]))

    def with_weekday(self, profile: Floats) -> Floats:
        """Add to a daily profile how the traffic usually departs from it at this time of the week."""
        return profile + np.nan_to_num(self.seasonal_median(self.logs - profile, self.week, 6))

    def median_day(self, days: int) -> Floats:
        """Return the median day of the last so many days."""
        return otherwise(self.seasonal_median(self.logs, self.day, days), self.slow)

    def median_week(self, weeks: int) -> Floats:
        """Return the median week of the last so many weeks."""
        return otherwise(self.seasonal_median(self.logs, self.week, weeks), self.slow)

    def departures(self, profile: Floats) -> Departures:
        """Measure how far the traffic is from a profile: at each step, over a few steps, and over half a day."""
        distance = self.logs - profile
        return Departures(distance, smoothed(distance, 0.3), smoothed(distance, self.half_day_weight))

    @cached_property
    def fast(self) -> Floats:
        """The usual day of the last few days."""
        return otherwise(self.seasonal_mean(self.logs, self.day, 0.4), self.slow)

    @cached_property
    def yesterday(self) -> Floats:
        """The latest day that lies a horizon back."""
        return otherwise(self.seasonal_lag(self.logs, self.day), self.slow)

    @cached_property
    def blurred(self) -> Floats:
        """The slow profile, averaged with the steps beside each one. The later one is left out if it is not known."""
        neighbours = [lagged(self._slow_with_gaps, 1)]
        if self.horizon % self.day:
            neighbours.append(np.roll(self._slow_with_gaps, -1, axis=1))
        return (self.slow + sum(otherwise(panel, self.slow) for panel in neighbours)) / (1 + len(neighbours))

    @cached_property
    def level(self) -> Floats:
        """The median of the day up to each step. Unlike a profile, it is known only then."""
        medians = pd.DataFrame(self.logs.T).rolling(max(self.day, 2), min_periods=1).median()
        return np.ascontiguousarray(medians.to_numpy(np.float32).T)

    @cached_property
    def shape(self) -> Floats:
        """The usual distance from the level at this time of day, which a change of level leaves alone."""
        return np.nan_to_num(self.seasonal_median(self.logs - self.level, self.day, 14))
