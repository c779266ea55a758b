"""Forecasts, from one origin or many."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecasting.traffic import Floats, Ints, Traffic, gather, targets


@dataclass(frozen=True, eq=False)
class Forecast:
    """`mean` is the central forecast and `upper` its bound. Both are (series, origins, horizon), in Mbit/s."""

    traffic: Traffic  # what they were made from, each from the steps before its origin
    origins: Ints
    mean: Floats
    upper: Floats

    @property
    def steps(self) -> Ints:
        """(origins, horizon): the step of the traffic that each forecast is for."""
        return targets(self.origins, self.mean.shape[2])

    @property
    def actual(self) -> Floats:
        """What came, or NaN."""
        return gather(self.traffic.values, self.steps)

    def at(self, origins: Ints) -> "Forecast":
        kept = np.isin(self.origins, origins)
        return replace(self, origins=self.origins[kept], mean=self.mean[:, kept], upper=self.upper[:, kept])

    def to_frame(self) -> pd.DataFrame:
        """The long table `unique_id, cutoff, ds, y, mean, upper`. `cutoff` is the last time that a forecast saw."""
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
