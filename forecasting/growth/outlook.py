"""The long-range forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting import storage
from forecasting.arrays import Floats
from forecasting.checks.checking import check_traffic
from forecasting.errors import ForecastError, ShortHistory, require_whole
from forecasting.events.effects import Effects
from forecasting.files.patterns import matching
from forecasting.files.wording import listed
from forecasting.growth.added import AddedRates, coming_additions
from forecasting.growth.backtest import backtest_trend
from forecasting.growth.lift import coming_lift, without_events
from forecasting.growth.peaks import weekly_peaks
from forecasting.growth.steps import WEEKS_OF_A_FALL
from forecasting.growth.trend import FASTEST_GROWTH, FEWEST_WEEKS, MOST_WEEKS, WEEKS_A_YEAR, Trend, extend_trend
from forecasting.traffic import Traffic

# A share a year, such as 0.3 for 30%: for all series, or by name or pattern, as in {"Berlin>*": 0.5}.
Growth = float | Mapping[str, float] | None

_TESTED_WEEKS = 13
_LULL = 0.25  # the share by which a week must lie below today's level to be worth a notice


@dataclass(frozen=True, eq=False)
class Outlook:
    """The busy hour of each coming week, with a range in which eight weeks in ten are meant to peak.

    Arrays have a row for each name, and a last one for the total, whose busy hour is less than the sum of the others'.

    Attributes:
        names: The series.
        start: The time at which the first week begins, just after the history, in ISO 8601.
        past: (rows, past weeks), in Mbit/s: the peaks so far, or NaN where too little of a week is known.
        now: (rows,), in Mbit/s: the trend in the last week of the history. `peak / now[:, None]` is the growth factor.
        peak: (rows, weeks), in Mbit/s: the expected busy hour.
        low: Like `peak`: the bottom of its range.
        high: Like `peak`: the top of its range.
        lift: (rows, some weeks): the factor of coming events, which is part of the above. The last one lasts.
        notices: Why the outlook should be doubted, if it should.
        added: The rates that events add, which are part of `now` and of the weeks ahead. None if they add none.
        least: (rows,), in Mbit/s: the busy hour of the forecast for the hours ahead, which `now` is never below.
    """

    names: tuple[str, ...]
    start: str
    past: Floats
    now: Floats
    peak: Floats
    low: Floats
    high: Floats
    lift: Floats
    notices: tuple[str, ...] = ()
    added: AddedRates | None = None
    least: Floats | None = None

    def __repr__(self) -> str:
        return (
            f"<Outlook: {len(self.names):,} series, {self.peak.shape[1]:,} weeks from {pd.Timestamp(self.start)}, "
            f"total growth {self.yearly_growth[-1]:+.0%} a year>"
        )

    @property
    def weeks(self) -> pd.DatetimeIndex:
        """The time at which each week begins."""
        return pd.date_range(self.start, periods=self.peak.shape[1], freq="7D")

    @property
    def yearly_growth(self) -> Floats:
        """Each row's compound yearly rate from now to a year ahead, or to the last week if sooner, events aside."""
        weeks = min(self.peak.shape[1], round(WEEKS_A_YEAR))
        lift = self.lift[:, min(weeks, self.lift.shape[1]) - 1]
        trend = self.with_added(None)
        then = trend.peak[:, weeks - 1] / lift
        factor = np.divide(then, trend.now, out=np.ones_like(self.now), where=trend.now > 0)
        return factor ** (WEEKS_A_YEAR / weeks) - 1

    def with_added(self, added: AddedRates | None) -> "Outlook":
        """Return the same trend with other rates added to it.

        Args:
            added: What takes the place of the outlook's own. None leaves the bare trend.
        """
        weeks = self.peak.shape[1]
        change = np.zeros((len(self.now), 1 + weeks))
        if added is not None:
            change += added.weekly(weeks)
        if self.added is not None:
            change -= self.added.weekly(weeks)
        peak, low, high = (np.maximum(0.0, curve + change[:, 1:]) for curve in (self.peak, self.low, self.high))
        return replace(self, now=np.maximum(0.0, self.now + change[:, 0]), peak=peak, low=low, high=high, added=added)

    def counting_until(self, day: float) -> "Outlook":
        """Return the outlook for which the most that events add up to a day is part of today's traffic.

        Args:
            day: The days after the history, such as those of a forecast whose peak is taken for today's traffic.
        """
        if self.added is None:
            return self
        rates = self.added.rates.copy()
        is_counted = self.added.days <= day
        rates[:, is_counted] = rates[:, is_counted].max(axis=1, keepdims=True)
        return self.with_added(replace(self.added, rates=rates))

    def reforecast(self, weeks: int, growth: Growth = None) -> "Outlook":
        """Forecast anew from the same past and events, for another number of weeks or another growth.

        Args:
            weeks: How many weeks to look ahead.
            growth: As for `forecast_growth`.
        """
        trend = _forecast_from_peaks(self.names, self.start, self.past, self.least, self.lift, weeks, growth)
        return trend.with_added(self.added)

    again = reforecast  # its name in version 0.1

    def score(self) -> dict[str, float]:
        """Backtest measured growth as far ahead as the outlook and its past allow, up to 13 weeks, as `train` does.

        Returns:
            The scores of `score_growth`, or nothing if fewer than four weeks can be tested.
        """
        weeks = min(self.peak.shape[1], _TESTED_WEEKS, self.past.shape[1] // 2)
        return score_growth(self, weeks) if weeks >= FEWEST_WEEKS else {}

    def to_frame(self) -> pd.DataFrame:
        """Return the long table `unique_id, ds, peak, low, high`, without the total. `ds` is the start of a week."""
        columns = {name: getattr(self, name)[:-1].ravel() for name in ("peak", "low", "high")}
        index = pd.MultiIndex.from_product([self.names, self.weeks], names=["unique_id", "ds"])
        return pd.DataFrame(columns, index).reset_index()

    def save(self, path: str | Path) -> None:
        """Write the outlook as a zip file of JSON and NumPy arrays. Nothing in it is pickled.

        Args:
            path: The file to write.
        """
        storage.save(self, Path(path))

    @classmethod
    def load(cls, path: str | Path) -> "Outlook":
        """Read a saved outlook.

        Args:
            path: A file that `save` wrote, or a training run's output folder.

        Raises:
            ForecastError: The file is missing, damaged, or of a later format.
        """
        path = Path(path)
        if path.is_dir():
            path = path / "outlook.npz"
        return storage.load(cls, path)


def forecast_growth(
    traffic: Traffic,
    weeks: int = 52,
    *,
    growth: Growth = None,
    effects: Effects | None = None,
    expected: Traffic | None = None,
) -> Outlook:
    """Forecast the busy hour of each week after the traffic's end.

    >>> from forecasting import generate_traffic
    >>> outlook = forecast_growth(generate_traffic([("a", "b")], days=14, max_flows=1), 52, growth=0.3)
    >>> outlook.peak.shape, outlook.yearly_growth.round(2).tolist()
    ((2, 52), [0.3, 0.3])

    Args:
        traffic: The history, at steps of a week or less.
        weeks: How many weeks to look ahead, up to twenty years.
        growth: A share a year, such as 0.3 for 30%: for all series, or by name or pattern, as in {"Berlin>*": 0.5}.
            Growth is measured for each series that this does not give it for.
        effects: A forecaster's `effects`. With them, past events are not taken for growth, and coming ones lift their
            weeks.
        expected: The forecast of the hours ahead, events aside. Today's busy hour is at least its busiest.

    Raises:
        ShortHistory: Growth has to be measured, and there are fewer than four weeks to measure it from.
        ForecastError: A growth is implausible, or its pattern matches no series.
    """
    traffic = check_traffic(traffic, calendar=effects.calendar if effects else None)
    start = traffic.times([len(traffic)])[0].isoformat()
    lift: Floats = np.ones((len(traffic.names) + 1, 1))
    added = None
    if effects is not None:
        added = coming_additions(traffic, effects)
        lift = coming_lift(traffic, effects)
        traffic = without_events(traffic, effects)
    least = None if expected is None else np.nan_to_num(weekly_peaks(expected.select(traffic.names))[:, 0])
    trend = _forecast_from_peaks(traffic.names, start, weekly_peaks(traffic), least, lift, weeks, growth)
    return trend.with_added(added)


def score_growth(outlook: Outlook, weeks: int = 13, most_cuts: int = 26) -> dict[str, float]:
    """Score how measured growth would have done from earlier weeks of the outlook's past, beside a straight line.

    Args:
        outlook: What holds the past peaks.
        weeks: How far ahead to test. Each cut has so many weeks after it, and at least as many before.
        most_cuts: How many of the latest such cuts to score.

    Returns:
        These scores, or nothing if the past is too short. Those that begin with `line_` are a straight line's.

        - `weeks`, `cuts`: what was tested.
        - `wape`, `line_wape`: the absolute error over the real peaks, for all weeks ahead.
        - `end_wape`, `line_end_wape`: the same for the last week ahead alone.
        - `bias`, `line_bias`: how much too high the last week ahead was, as a share.
        - `coverage`: the share of peaks between `low` and `high`.
    """
    return backtest_trend(outlook.past[:-1], weeks, most_cuts)


def _forecast_from_peaks(
    names: tuple[str, ...], start: str, past: Floats, least: Floats | None, lift: Floats, weeks: int, growth: Growth
) -> Outlook:
    """Extend the past weekly peaks, and put the lift of coming events on top."""
    require_whole("The long-range forecast", weeks=weeks)
    if weeks > MOST_WEEKS:
        raise ForecastError(f"The long-range forecast is asked for {weeks:,} weeks. Give twenty years at most.")

    given_growth = _growth_by_series(names, growth)
    is_measured = np.isnan(given_growth)
    notices = _check_enough_history(past[-1], weeks) if is_measured.any() else ()

    at_least = np.zeros(len(past)) if least is None else least
    by_series = extend_trend(past[:-1], weeks, given_growth, at_least[:-1])
    if is_measured.all():
        total = extend_trend(past[-1:], weeks, least=at_least[-1:])
    else:
        total = _total_following_series(past[-1:], at_least[-1:], by_series)
    peak, low, high = (np.vstack(curves) for curves in zip(by_series, total, strict=True))

    weekly_lift = lift[:, np.minimum(np.arange(weeks), lift.shape[1] - 1)]
    return Outlook(
        names=names,
        start=start,
        past=past,
        now=peak[:, 0],
        peak=peak[:, 1:] * weekly_lift,
        low=low[:, 1:] * weekly_lift,
        high=high[:, 1:] * weekly_lift,
        lift=lift,
        notices=(*notices, *_notice_of_a_lull(past[-1, -1], peak[-1, 0])),
        least=least,
    )


def _check_enough_history(total_peaks: Floats, weeks: int) -> tuple[str, ...]:
    """Refuse a history too short to measure growth from, and return a notice if it is shorter than the outlook."""
    known = int(np.count_nonzero(~np.isnan(total_peaks)))
    if known < FEWEST_WEEKS:
        raise ShortHistory(
            f"Measuring growth needs {FEWEST_WEEKS} weeks of history, and there are {known}. "
            "Give more history, or your own growth rate for every series."
        )
    if weeks <= known:
        return ()
    notice = (
        f"The history of {known} weeks is too short to see {weeks} weeks ahead: past week {known}, the outlook "
        "is a guess. Give more history, or your own growth rate."
    )
    return (notice,)


def _notice_of_a_lull(last_peak: float, now: float) -> tuple[str, ...]:
    """Return a notice if the last week lies far below today's level, which is not yet taken to have fallen."""
    if not last_peak < (1 - _LULL) * now:
        return ()
    notice = (
        f"The last week's busy hour was {1 - last_peak / now:.0%} below the level that the outlook starts from. "
        f"The outlook follows a fall once it has lasted for {WEEKS_OF_A_FALL} weeks."
    )
    return (notice,)


def _total_following_series(past_total: Floats, least: Floats, by_series: Trend) -> Trend:
    """Let the total's peak grow as the sum of the series does, since its own past knows nothing of given rates."""
    summed = by_series.peak.sum(axis=0)
    summed_now = summed[0] if summed[0] else 1.0
    without_growth = extend_trend(past_total, len(summed) - 1, np.zeros(1), least)
    return Trend(*(curve * summed / summed_now for curve in without_growth))


def _growth_by_series(names: tuple[str, ...], growth: Growth) -> Floats:
    """Return each series' given yearly growth, or NaN. Of several patterns that match a series, the last counts."""
    rates = np.full(len(names), np.nan)
    if growth is None:
        return rates

    by_pattern = growth if isinstance(growth, Mapping) else {"*": growth}
    for pattern, rate in by_pattern.items():
        if not -1 < rate <= FASTEST_GROWTH:
            raise ForecastError(f"A growth of {rate:g} is not plausible. Give a share a year, such as 0.3 for 30%.")
        matched = matching(names, pattern)
        if not matched.any():
            raise ForecastError(f'Growth is given for "{pattern}", which matches none of {listed(names)}. Correct it.')
        rates[matched] = rate
    return rates
