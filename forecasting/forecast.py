"""Forecasts with their upper bounds, from one origin or many."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints, targets
from forecasting.traffic import Traffic, describe_steps


@dataclass(frozen=True, eq=False)
class Forecast:
    """A central forecast and its upper bound, for each series, origin and step ahead.

    Attributes:
        traffic: What the forecasts were made from, each from the steps before its origin.
        origins: (origins,), ascending: the first step that each forecast is for.
        mean: (series, origins, horizon), in Mbit/s: the central forecast.
        upper: (series, origins, horizon), in Mbit/s: its upper bound.
        added: (series, steps), in Mbit/s: what events add to the traffic and to the forecasts, from the traffic's start
            until a day after the last forecast. None if no event adds a rate.
    """

    traffic: Traffic
    origins: Ints
    mean: Floats
    upper: Floats
    added: Floats | None = None

    def __repr__(self) -> str:
        series_count, origin_count, horizon = self.mean.shape
        steps = describe_steps(horizon, self.traffic.step)
        if origin_count == 1:
            return f"<Forecast: {series_count:,} series, {steps} from {self.traffic.times(self.origins)[0]}>"
        return f"<Forecast: {series_count:,} series, {steps} from each of {origin_count:,} origins>"

    @property
    def steps(self) -> Ints:
        """The step of the traffic that each forecast is for, as (origins, horizon)."""
        return targets(self.origins, self.mean.shape[2])

    @property
    def actual(self) -> Floats:
        """The traffic that came, shaped like `mean`, with NaN where it is not known."""
        return self.traffic.values_at(self.steps)

    def at(self, origins: Ints) -> "Forecast":
        """Return only the forecasts from these origins.

        Args:
            origins: Step numbers. Those from which there is no forecast are passed over.
        """
        kept = np.isin(self.origins, origins)
        return replace(self, origins=self.origins[kept], mean=self.mean[:, kept], upper=self.upper[:, kept])

    def without_added(self) -> "Forecast":
        """Return the forecasts and their traffic without the rates that events add."""
        if self.added is None:
            return self
        values = np.maximum(0.0, self.traffic.values - self.added[:, : len(self.traffic)])
        mean = np.maximum(0.0, self.mean - self.added[:, self.steps])
        upper = np.maximum(0.0, self.upper - self.added[:, self.steps])
        return Forecast(replace(self.traffic, values=values), self.origins, mean, upper)

    def to_frame(self) -> pd.DataFrame:
        """Return the long table `unique_id, cutoff, ds, y, mean, upper`.

        `cutoff` is the last time that a forecast saw, and `y` is the traffic that came, or NaN.
        """
        series, origin, ahead = np.indices(self.mean.shape).reshape(3, -1)
        return pd.DataFrame(
            {
                "unique_id": np.array(self.traffic.names, object)[series],
                "cutoff": self.traffic.times(self.origins[origin] - 1),
                "ds": self.traffic.times(self.origins[origin] + ahead),
                "y": self.actual.ravel(),
                "mean": self.mean.ravel(),
                "upper": self.upper.ravel(),
            }
        )
