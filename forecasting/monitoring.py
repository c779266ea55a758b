"""Scoring an earlier forecast against the traffic that then came."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError
from forecasting.scenarios.scenarios import Scenarios
from forecasting.traffic import Traffic

_FEWEST_MISSES = 3  # fewer say nothing about a bound
_NOTABLE_SHARE = 0.01  # of all traffic; among hundreds of series, some small one is above its bound every day
_USUAL_COVERAGE = 0.95
_FAR_BELOW = 0.5  # of the forecast
_TOLERATED_MISSES = 3  # times those that the margin allows for


@dataclass(frozen=True, slots=True)
class ForecastReview:
    """How an earlier forecast and its upper bound did.

    Attributes:
        points: The table `unique_id, ds, y, mean, upper` of each value that was both forecast and observed, in Mbit/s.
        min_coverage: The share of those values that should have stayed under the bound.
    """

    points: pd.DataFrame
    min_coverage: float

    def __repr__(self) -> str:
        wape = "undefined" if self.wape is None else f"{self.wape:.1%}"
        return f"<ForecastReview: {len(self.points):,} values, WAPE {wape}, coverage {self.coverage:.1%}>"

    @property
    def misses(self) -> pd.Series:
        """Whether each of the points lay above its bound."""
        return self.points["y"] > self.points["upper"]

    @property
    def coverage(self) -> float:
        """The share of the points that lay at or under their bound."""
        return 1 - float(self.misses.mean())

    @property
    def wape(self) -> float | None:
        """The absolute error over the actual traffic, or None if there was no traffic."""
        volume = self.points["y"].sum()
        if not volume:
            return None
        return float((self.points["y"] - self.points["mean"]).abs().sum() / volume)

    @property
    def bound_holds(self) -> bool:
        """Whether the coverage reached `min_coverage`, or the misses are too few to tell."""
        return bool(self.coverage >= self.min_coverage or self.misses.sum() < _FEWEST_MISSES)

    @property
    def by_series(self) -> pd.DataFrame:
        """Each series' count of `values` and `misses`, largest `excess` and `volume`, with the most misses first."""
        excess = (self.points["y"] - self.points["upper"]).clip(lower=0)
        points = self.points.assign(missed=self.misses, excess=excess)
        table = points.groupby("unique_id").agg(
            values=("y", "size"), misses=("missed", "sum"), excess=("excess", "max"), volume=("y", "sum")
        )
        return table.sort_values(["misses", "excess"], ascending=False, kind="stable")

    @property
    def outgrown_series(self) -> list[str]:
        """The sizeable series that were above their bound most of the time, which the overall coverage can hide."""
        table = self.by_series
        is_mostly_above = (table["misses"] >= _FEWEST_MISSES) & (2 * table["misses"] > table["values"])
        is_notable = table["volume"] >= _NOTABLE_SHARE * table["volume"].sum()
        return list(table.index[is_mostly_above & is_notable])

    @property
    def far_below_series(self) -> list[str]:
        """The sizeable series with under half of their forecast traffic, in the whole or in its last quarter."""
        by_series = self.points.groupby("unique_id")[["y", "mean"]].sum()
        latest = self.points[self.points["ds"] >= self.points["ds"].quantile(0.75)]
        lately = latest.groupby("unique_id")[["y", "mean"]].sum()
        low = set()
        for sums in (by_series, lately):
            is_notable = sums["mean"] >= _NOTABLE_SHARE * sums["mean"].sum()
            is_total_low = sums["y"].sum() < _FAR_BELOW * sums["mean"].sum()
            low.update(sums.index[(sums["y"] < _FAR_BELOW * sums["mean"]) & (is_notable | is_total_low)])
        return sorted(low)


def score_last_forecast(
    forecast: Scenarios, traffic: Traffic, min_coverage: float | None = None, *, level: float = 0.99
) -> ForecastReview:
    """Compare the last run's forecast with the traffic since.

    Args:
        forecast: The last run's scenarios, of which the central forecast and the upper bound are scored.
        traffic: A history that reaches into the forecast's steps.
        min_coverage: The share of values that should have stayed under the bound. By default it follows from `level`.
        level: The share that the forecast's margin aimed at.

    Raises:
        ForecastError: There is nothing to score, because the steps differ or the traffic has no value for them.
    """
    if forecast.step != traffic.step or (forecast.start.tz is None) != (traffic.start.tz is None):
        raise ForecastError("The last forecast is not scored, because the data's step or time zone has changed.")

    forecast = forecast.aligned_with(traffic)
    times = pd.DatetimeIndex([forecast.time_of(lead) for lead in range(forecast.mean.shape[1])])
    actual = traffic.to_wide().reindex(index=times, columns=forecast.names).to_numpy().T
    series, steps = np.nonzero(~np.isnan(actual))
    if not len(series):
        raise ForecastError("The last forecast is not scored, because the data has no value for any of its steps.")

    points = pd.DataFrame(
        {
            "unique_id": np.array(forecast.names, object)[series],
            "ds": times[steps],
            "y": actual[series, steps],
            "mean": forecast.mean[series, steps],
            "upper": forecast.upper[series, steps],
        }
    )
    return ForecastReview(points, _wanted_coverage(level) if min_coverage is None else min_coverage)


def _wanted_coverage(level: float) -> float:
    """Return the least coverage to accept, in one run, of a margin that aims at this level.

    Series miss together, so one day's coverage strays far more than a coin's would.

    >>> _wanted_coverage(0.999), round(_wanted_coverage(0.9), 2)
    (0.95, 0.7)
    """
    return min(_USUAL_COVERAGE, 1 - _TOLERATED_MISSES * (1 - level))
