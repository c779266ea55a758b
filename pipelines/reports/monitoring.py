"""The last run's forecast beside what then happened."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting import Traffic
from forecasting.scenarios.scenarios import Scenarios
from pipelines.reports.page import percent
from placement.reading.names import listed

_FEWEST_MISSES = 3  # fewer say nothing about a bound
_NOTABLE = 0.01  # of all traffic; among hundreds of series, some small one is above its bound every day
_USUAL_COVERAGE = 0.95
_TOLERATED = 3  # times the misses that the margin allows for


@dataclass(frozen=True, slots=True)
class ForecastReview:
    points: pd.DataFrame  # unique_id, ds, y, mean, upper: each value that was both forecast and observed
    min_coverage: float

    @property
    def misses(self) -> pd.Series:
        return self.points["y"] > self.points["upper"]

    @property
    def coverage(self) -> float:
        return 1 - float(self.misses.mean())

    @property
    def wape(self) -> float | None:
        volume = self.points["y"].sum()
        return float((self.points["y"] - self.points["mean"]).abs().sum() / volume) if volume else None

    @property
    def bound_holds(self) -> bool:
        return bool(self.coverage >= self.min_coverage or self.misses.sum() < _FEWEST_MISSES)

    @property
    def by_series(self) -> pd.DataFrame:
        """Those that were most often above their bound come first."""
        points = self.points.assign(missed=self.misses, excess=(self.points["y"] - self.points["upper"]).clip(lower=0))
        table = points.groupby("unique_id").agg(
            values=("y", "size"), misses=("missed", "sum"), excess=("excess", "max"), volume=("y", "sum")
        )
        return table.sort_values(["misses", "excess"], ascending=False, kind="stable")

    @property
    def warnings(self) -> list[str]:
        """A few series that have outgrown their bounds can hide in the coverage of many."""
        table = self.by_series
        found = []
        if not self.bound_holds:
            found.append(
                f"The bound has stopped holding: {percent(self.coverage, 1)} of what happened since the last run was "
                f"under it, where {percent(self.min_coverage, 1)} is wanted (min_coverage). "
                "Look for a change in the traffic, or widen the margin."
            )
        is_mostly_above = (table["misses"] >= _FEWEST_MISSES) & (2 * table["misses"] > table["values"])
        outgrown = table.index[is_mostly_above & (table["volume"] >= _NOTABLE * table["volume"].sum())]
        if len(outgrown):
            found.append(f"These series were above their bound most of the time: {listed(outgrown)}.")
        return found

    def __str__(self) -> str:
        return (
            f"The last forecast was off by {percent(self.wape, 1)} of the traffic, and its bound held for "
            f"{percent(self.coverage, 1)} of {len(self.points):,} values."
        )


def look_back(forecast: Scenarios, traffic: Traffic, min_coverage: float) -> ForecastReview | str:
    """Or else why there is nothing to score."""
    if forecast.step != traffic.step or (forecast.start.tz is None) != (traffic.start.tz is None):
        return "The last forecast is not scored, because the data's step or time zone has changed."
    times = pd.DatetimeIndex([forecast.time_of(lead) for lead in range(forecast.mean.shape[1])])
    actual = traffic.to_wide().reindex(index=times, columns=forecast.names).to_numpy().T
    series, steps = np.nonzero(~np.isnan(actual))
    if not len(series):
        return "The last forecast is not scored, because the data has no value for any of its steps."
    columns = {"y": actual, "mean": forecast.mean, "upper": forecast.upper}
    points = pd.DataFrame({"unique_id": np.array(forecast.names, object)[series], "ds": times[steps]})
    return ForecastReview(
        points.assign(**{name: values[series, steps] for name, values in columns.items()}), min_coverage
    )


def wanted_coverage(level: float) -> float:
    """For a margin of this level. Series miss together, so one day's coverage strays far more than a coin's would.

    >>> wanted_coverage(0.999), round(wanted_coverage(0.9), 2)
    (0.95, 0.7)
    """
    return min(_USUAL_COVERAGE, 1 - _TOLERATED * (1 - level))
