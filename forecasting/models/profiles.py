"""Daily and weekly profiles of each series, on a log scale that suits its noise."""

from functools import cached_property

import numpy as np
import pandas as pd

from forecasting.cleaning import filled, to_log, typical_level
from forecasting.models.features import lagged, nan_median
from forecasting.traffic import Floats, Traffic


def log_floor(history: Traffic) -> Floats:
    """(series,): the rate below which the log scale turns linear, for a fit.

    A smooth series gets a tenth of its typical level, so that growth lifts its nights and its peaks by one factor.
    A bursty one gets all of it, so that its quiet hours do not look like large changes.
    """
    level = typical_level(history.values)
    logs = to_log(history.values, level / 20)
    noise = pd.DataFrame(np.abs(logs - lagged(logs, history.day)).T).median().fillna(1.0).to_numpy()
    return level * np.clip(2 * noise, 0.1, 1.0)


def smoothed(panel: Floats, weight: float) -> Floats:
    """The exponentially weighted mean along the second axis, with this weight on the latest. Gaps are passed over."""
    from scipy.signal import lfilter

    known = ~np.isnan(panel)
    total, count = (lfilter([1.0], [1.0, weight - 1], part, axis=1) for part in (np.where(known, panel, 0), known))
    return np.divide(total, count, out=np.full(panel.shape, np.nan), where=count > 1e-200).astype(np.float32)


def otherwise(panel: Floats, fallback: Floats) -> Floats:
    return np.where(np.isnan(panel), fallback, panel)


class Profiles:
    """Panels of log rates, of shape (series, steps + horizon). A profile's value is known a horizon before its step."""

    def __init__(self, logs: Floats, traffic: Traffic, horizon: int) -> None:
        self.day = traffic.day
        self.week = traffic.week
        self.horizon = horizon
        self.half_day = min(0.07, 1.7 / self.day)  # the weight that smooths over about that long
        self.actual = np.pad(logs.astype(np.float32), ((0, 0), (0, horizon)), constant_values=np.nan)
        self._slow = self.mean_of(self.actual, self.day, 0.1)
        self.slow = otherwise(self._slow, lagged(filled(self.actual), horizon))  # the last two or three weeks' day
        # A gap follows the usual day, at the distance from it that was last seen.
        self.logs = filled(otherwise(self.actual, self.slow + np.nan_to_num(filled(self.actual - self.slow))))

    def back(self, panel: Floats, period: int, further: int = 0) -> Floats:
        """The value at the same point of the latest period that lies a horizon back, or so many periods further."""
        return lagged(panel, period * (-(-self.horizon // period) + further))

    def mean_of(self, panel: Floats, period: int, weight: float) -> Floats:
        """The exponentially weighted mean at the same point of earlier periods."""
        count, steps = panel.shape
        folded = np.pad(panel, ((0, 0), (0, -steps % period)), constant_values=np.nan).reshape(count, -1, period)
        return self.back(smoothed(folded, weight).reshape(count, -1)[:, :steps], period)

    def median_of(self, panel: Floats, period: int, count: int) -> Floats:
        """The median at the same point of the last `count` periods."""
        return nan_median(np.stack([self.back(panel, period, further) for further in range(count)]))

    def with_weekday(self, profile: Floats) -> Floats:
        """A daily profile, plus how the traffic usually departs from it at this time of the week."""
        return profile + np.nan_to_num(self.median_of(self.logs - profile, self.week, 6))

    @cached_property
    def fast(self) -> Floats:
        """The last few days' day."""
        return otherwise(self.mean_of(self.logs, self.day, 0.4), self.slow)

    @cached_property
    def yesterday(self) -> Floats:
        return otherwise(self.back(self.logs, self.day), self.slow)

    @cached_property
    def blurred(self) -> Floats:
        """The slow profile, averaged with the steps beside each one. The later one is left out if it is not known."""
        beside = [lagged(self._slow, 1)]
        if self.horizon % self.day:
            beside.append(np.roll(self._slow, -1, axis=1))
        return (self.slow + sum(otherwise(panel, self.slow) for panel in beside)) / (1 + len(beside))

    def median_day(self, days: int) -> Floats:
        return otherwise(self.median_of(self.logs, self.day, days), self.slow)

    def median_week(self, weeks: int) -> Floats:
        return otherwise(self.median_of(self.logs, self.week, weeks), self.slow)

    @cached_property
    def level(self) -> Floats:
        """The median of the day up to each step. Unlike a profile, it is known only then."""
        medians = pd.DataFrame(self.logs.T).rolling(max(self.day, 2), min_periods=1).median()
        return np.ascontiguousarray(medians.to_numpy(np.float32).T)

    @cached_property
    def shape(self) -> Floats:
        """The usual distance from the level at this time of day, which a change of level leaves alone."""
        return np.nan_to_num(self.median_of(self.logs - self.level, self.day, 14))

    def departures(self, profile: Floats) -> list[Floats]:
        """How far the traffic is from a profile: at each step, over a few steps, and over half a day up to it."""
        distance = self.logs - profile
        return [distance, smoothed(distance, 0.3), smoothed(distance, self.half_day)]
