"""Traffic by the local clock, on which people keep their daily habits when the clocks change."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints, targets
from forecasting.errors import ForecastError
from forecasting.traffic import Traffic


@dataclass(frozen=True, slots=True)
class LocalHistory:
    """A history laid out by the local clock, so that each local day has the same number of steps.

    The hour that the clocks skip is a gap. Of the hour that they repeat, the first pass is kept.

    Attributes:
        traffic: The history at local times, without a zone.
        positions: (real steps + horizon,): the local step that each real one falls on.
        horizon: How many steps each forecast reaches ahead.
    """

    traffic: Traffic
    positions: Ints
    horizon: int

    @classmethod
    def of(cls, traffic: Traffic, timezone: str | None, horizon: int) -> "LocalHistory":
        """Lay out a history by the clock of this time zone. Without a zone, it stays as it is."""
        steps = np.arange(len(traffic) + horizon)
        if timezone is None:
            return cls(traffic, steps, horizon)
        if traffic.start.tz is None:
            raise ForecastError(
                f"The traffic's times have no zone, so the model cannot follow the clock of {timezone}. "
                "If they are UTC, set data.timezone=UTC. If they are local times, train without calendar.timezone."
            )

        local_times = traffic.times(steps).tz_convert(timezone).tz_localize(None)
        positions = np.maximum(0, np.round((local_times - local_times[0]) / traffic.step).to_numpy(int))
        local_steps, first_passes = np.unique(positions[: len(traffic)], return_index=True)
        values = np.full((len(traffic.names), local_steps[-1] + 1), np.nan)
        values[:, local_steps] = traffic.values[:, first_passes]
        return cls(replace(traffic, start=pd.Timestamp(local_times[0]), values=values), positions, horizon)

    def origins(self, real_origins: Ints) -> Ints:
        """Return the distinct local origins that know just what these real ones do."""
        return np.unique(self._origin_of_each(real_origins))

    def in_real_time(self, forecasts: Floats, real_origins: Ints) -> Floats:
        """Turn forecasts from `origins(real_origins)` into ones for the real steps, as (series, origins, horizon)."""
        local_origins, rows = np.unique(self._origin_of_each(real_origins), return_inverse=True)
        ahead = self.positions[targets(real_origins, self.horizon)] - local_origins[rows, None]

        # A skipped hour takes the last step past the horizon. The same time a day earlier stands in for it.
        day = self.traffic.day
        ahead = np.where((ahead >= self.horizon) & (ahead >= day), ahead - day, ahead)
        return forecasts[:, rows[:, None], np.clip(ahead, 0, self.horizon - 1)]

    def _origin_of_each(self, real_origins: Ints) -> Ints:
        """Return the first local step that is not known at each real origin."""
        return np.maximum.accumulate(self.positions)[real_origins - 1] + 1
