"""The long-range forecast."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting import storage
from forecasting.errors import ForecastError, ShortHistory, listed, require_whole
from forecasting.events.effects import Effects
from forecasting.growth.lift import MOST_WEEKS, coming_lift, without_events
from forecasting.growth.peaks import weekly_peaks
from forecasting.growth.trend import WEEKS_A_YEAR, Trend, extend
from forecasting.patterns import matching
from forecasting.traffic import Floats, Traffic

FEWEST_WEEKS = 4  # to measure growth from

# A share a year, such as 0.3 for 30%: for all series, or by name or pattern, as in {"Berlin>*": 0.5}.
Growth = float | Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Outlook:
    """The busy hour of each coming week, in Mbit/s. Eight weeks in ten are meant to lie between `low` and `high`.

    Arrays have a row for each name, and a last one for the total, whose busy hour is less than the sum of the others'.
    """

    names: tuple[str, ...]
    start: str  # the time at which the first week begins, just after the history
    past: Floats  # (rows, past weeks); NaN where too little of a week is known
    now: Floats  # (rows,): the trend in the last week of the history; `peak / now[:, None]` is the growth factor
    peak: Floats  # (rows, weeks), like the two below
    low: Floats
    high: Floats
    lift: Floats  # (rows, some weeks): the factor of coming events, which is part of the above; the last one lasts
    notices: tuple[str, ...] = ()

    @property
    def weeks(self) -> pd.DatetimeIndex:
        """When each week begins."""
        return pd.date_range(self.start, periods=self.peak.shape[1], freq="7D")

    @property
    def yearly_growth(self) -> Floats:
        """(rows,): the compound rate that leads from now to the last week, or to a year ahead, events apart."""
        weeks = min(self.peak.shape[1], round(WEEKS_A_YEAR))
        then = self.peak[:, weeks - 1] / self.lift[:, min(weeks, self.lift.shape[1]) - 1]
        factor = np.divide(then, self.now, out=np.ones_like(self.now), where=self.now > 0)
        return factor ** (WEEKS_A_YEAR / weeks) - 1

    def again(self, weeks: int, growth: Growth = None) -> "Outlook":
        """From the same past, for another number of weeks or another growth."""
        return _from_peaks(self.names, self.start, self.past, self.lift, weeks, growth)

    def to_frame(self) -> pd.DataFrame:
        """The long table `unique_id, ds, peak, low, high`, without the total. `ds` is the start of a week."""
        columns = {name: getattr(self, name)[:-1].ravel() for name in ("peak", "low", "high")}
        index = pd.MultiIndex.from_product([self.names, self.weeks], names=["unique_id", "ds"])
        return pd.DataFrame(columns, index).reset_index()

    def save(self, path: str | Path) -> None:
        storage.save(self, Path(path))

    @classmethod
    def load(cls, path: str | Path) -> "Outlook":
        """From a file that `save` wrote, or from a training run's output folder."""
        path = Path(path)
        return storage.load(cls, path / "outlook.npz" if path.is_dir() else path)


def forecast_growth(
    traffic: Traffic, weeks: int = 52, *, growth: Growth = None, effects: Effects | None = None
) -> Outlook:
    """The outlook after the traffic's end. Growth is measured for each series that `growth` does not give it for.

    With a forecaster's `effects`, past events are not taken for growth, and coming ones lift their weeks.

    >>> from forecasting import generate_traffic
    >>> outlook = forecast_growth(generate_traffic([("a", "b")], days=14, max_flows=1), 52, growth=0.3)
    >>> outlook.peak.shape, outlook.yearly_growth.round(2).tolist()
    ((2, 52), [0.3, 0.3])
    """
    start = traffic.times([len(traffic)])[0].isoformat()
    lift: Floats = np.ones((len(traffic.names) + 1, 1))
    if effects is not None:
        traffic, lift = without_events(traffic, effects), coming_lift(traffic, effects)
    return _from_peaks(traffic.names, start, weekly_peaks(traffic), lift, weeks, growth)


def _from_peaks(names: tuple[str, ...], start: str, past: Floats, lift: Floats, weeks: int, growth: Growth) -> Outlook:
    require_whole("The long-range forecast", weeks=weeks)
    if weeks > MOST_WEEKS:
        raise ForecastError(f"The long-range forecast is asked for {weeks:,} weeks. Give twenty years at most.")
    given = _rates(names, growth)
    known = int(np.count_nonzero(~np.isnan(past[-1])))
    measured = np.isnan(given)
    notices = []
    if measured.any() and known < FEWEST_WEEKS:
        raise ShortHistory(
            f"Measuring growth needs {FEWEST_WEEKS} weeks of history, and there are {known}. "
            "Give more history, or your own growth rate for every series."
        )
    if measured.any() and weeks > known:
        notices.append(
            f"The history of {known} weeks is too short to see {weeks} weeks ahead: past week {known}, the outlook "
            "is a guess. Give more history, or your own growth rate."
        )
    own = extend(past[:-1], weeks, given)
    if measured.all():
        total = extend(past[-1:], weeks)
    else:  # The total follows the series, since its own past knows nothing of the given rates.
        total = extend(past[-1:], weeks, np.zeros(1))
        summed = own.peak.sum(axis=0)
        total = Trend(*(curve * summed / (summed[0] or 1.0) for curve in total))
    peak, low, high = (np.vstack(parts) for parts in zip(own, total, strict=True))
    lifted = lift[:, np.minimum(np.arange(weeks), lift.shape[1] - 1)]
    now = peak[:, 0]
    peak = peak[:, 1:] * lifted
    low = low[:, 1:] * lifted
    high = high[:, 1:] * lifted
    return Outlook(names, start, past, now, peak, low, high, lift, tuple(notices))


def _rates(names: tuple[str, ...], growth: Growth) -> Floats:
    """(series,): NaN where none is given. Of several patterns that match, the last counts."""
    rates = np.full(len(names), np.nan)
    by_pattern = {} if growth is None else growth if isinstance(growth, Mapping) else {"*": growth}
    for pattern, rate in by_pattern.items():
        if not -1 < rate <= 9:
            raise ForecastError(f"A growth of {rate:g} is not plausible. Give a share a year, such as 0.3 for 30%.")
        if not (chosen := matching(names, pattern)).any():
            raise ForecastError(f'Growth is given for "{pattern}", which matches none of {listed(names)}. Correct it.')
        rates[chosen] = rate
    return rates
