"""What a kWh costs and emits, at each site and time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from math import ceil, isfinite
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasting.files.wording import listed
from placement.errors import PlacementError

ANY_SITE = "*"
_DAY = pd.Timedelta(days=1)
_SAMPLE = pd.Timedelta(minutes=5)  # A longer step takes the mean of the values this far apart.

Rate: TypeAlias = float | pd.Series  # a constant, or values by the time from which each holds


@dataclass(frozen=True, eq=False)
class Electricity:
    """The price and the carbon intensity of electricity, by site. The site "*" stands for all that are not named.

    Each is a constant, or a series of values by the time from which each holds. Beyond either end of a series, its
    nearest day is repeated.

    Attributes:
        price: The money for a kWh.
        carbon: The grams of CO2 for a kWh.
        timezone: That of times without a zone, where they meet times that have one. None is UTC.
    """

    price: Mapping[str, Rate] = field(default_factory=dict)
    carbon: Mapping[str, Rate] = field(default_factory=dict)
    timezone: str | None = None

    def __post_init__(self) -> None:
        for name, by_site in (("price", self.price), ("carbon intensity", self.carbon)):
            for rate in by_site.values():
                if not isinstance(rate, pd.Series) and not (isfinite(rate) and rate >= 0):
                    raise PlacementError(f"The {name} of electricity is {rate}. Give a number of 0 or more.")

    def prices(self, sites: Sequence[str], times: pd.DatetimeIndex, step: pd.Timedelta) -> NDArray[np.float64]:
        """Return the mean price of a kWh as (sites, steps), which is 0 where none is given.

        Args:
            sites: Nodes of the network.
            times: When each step begins.
            step: The length of a step.
        """
        return self._tabulate(self.price, sites, times, step)

    def intensities(self, sites: Sequence[str], times: pd.DatetimeIndex, step: pd.Timedelta) -> NDArray[np.float64]:
        """Return the mean grams of CO2 for a kWh as (sites, steps), which is 0 where none is given.

        Args:
            sites: Nodes of the network.
            times: When each step begins.
            step: The length of a step.
        """
        return self._tabulate(self.carbon, sites, times, step)

    def notices(self, sites: Sequence[str], start: datetime, end: datetime) -> list[str]:
        """Say which sites have no price or carbon intensity, and which series do not cover a span of time.

        Args:
            sites: The nodes whose servers have watts.
            start: When the span begins.
            end: When it ends.
        """
        if not sites:
            is_given = self.price or self.carbon
            return ["No server has idle_watts and full_watts, so no electricity is counted."] if is_given else []

        notices = [] if self.price else ["Electricity has no price, so it is not in the bill (energy.price)."]
        for name, by_site in (("price", self.price), ("carbon intensity", self.carbon)):
            lacking = [site for site in sites if site not in by_site]
            if by_site and lacking and ANY_SITE not in by_site:
                notices.append(f"The {name} of electricity is not given for {listed(lacking)}, and counts as 0 there.")
            for series in (rate for rate in by_site.values() if isinstance(rate, pd.Series)):
                first, last = self._on_clock_of(series, pd.DatetimeIndex([start, end]))
                if first < series.index[0] or last > _end_of(series):
                    notices.append(
                        f"The {name} of electricity is given from {series.index[0]:%Y-%m-%d %H:%M} to "
                        f"{_end_of(series):%Y-%m-%d %H:%M}. Beyond that, its nearest day is repeated (energy.path)."
                    )
                    break
        return notices

    def _tabulate(
        self, by_site: Mapping[str, Rate], sites: Sequence[str], times: pd.DatetimeIndex, step: pd.Timedelta
    ) -> NDArray[np.float64]:
        """Return the mean of each site's rate in each step."""
        keys = [site if site in by_site else ANY_SITE for site in sites]
        rows = {key: self._means(by_site.get(key, 0.0), times, step) for key in set(keys)}
        return np.array([rows[key] for key in keys]).reshape(len(sites), len(times))

    def _means(self, rate: Rate, times: pd.DatetimeIndex, step: pd.Timedelta) -> NDArray[np.float64]:
        """Return the mean of one rate in each step."""
        if not isinstance(rate, pd.Series):
            return np.full(len(times), float(rate))
        samples = ceil(step / _SAMPLE)
        offsets = pd.to_timedelta(np.tile(np.arange(samples) * step.value // samples, len(times)), unit="ns")
        moments = self._on_clock_of(rate, times.repeat(samples) + offsets)

        days_early = np.maximum(0, -((moments - rate.index[0]) // _DAY))
        days_late = np.maximum(0, (moments - _end_of(rate)) // _DAY + 1)
        within = moments + pd.to_timedelta(days_early - days_late, unit="D")
        rows = np.maximum(0, rate.index.as_unit("ns").searchsorted(within, "right") - 1)
        return np.asarray(rate.to_numpy(float)[rows].reshape(len(times), samples).mean(axis=1))

    def _on_clock_of(self, series: pd.Series, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the times with a zone if the series has one, and else without."""
        zone = self.timezone or "UTC"
        if series.index.tz is None:
            return times if times.tz is None else times.tz_convert(zone).tz_localize(None)
        if times.tz is None:
            return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")
        return times


NO_ELECTRICITY = Electricity()


def _end_of(series: pd.Series) -> pd.Timestamp:
    """Return when the last value of a series stops holding: after its usual step, or at the end of its day."""
    times = series.index
    gaps = (times[1:] - times[:-1]).unique()
    is_regular = 0 < len(gaps) <= 2  # A local clock that changes makes a second gap.
    return times[-1] + gaps.min() if is_regular and len(times) > 3 else times[-1].normalize() + _DAY
