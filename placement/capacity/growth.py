"""Turn yearly growth rates or a long-range forecast into each demand's rates in the time ahead."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from forecasting import AddedRates, Outlook
from forecasting.files.patterns import matching
from forecasting.files.wording import suggestion
from placement.capacity.frontier import RatePath
from placement.capacity.needs import Floats
from placement.capacity.study import Rates
from placement.errors import PlacementError
from placement.wording import bit_rate, percent

YEAR = 365.25  # days

# A share a year, such as 0.3 for 30%: for all demands, or by name or pattern, as in {"Berlin>*": 0.5}.
YearlyGrowth = float | Mapping[str, float]

_FASTEST_GROWTH = 9  # a year: tenfold
_FASTEST_DECLINE = -0.999
_MIDWEEK = 4  # the day of a week on which its busy hour is put


@dataclass(frozen=True, slots=True)
class GrowthCurves:
    """Each demand's busy-hour rate in the time ahead, with a range.

    Attributes:
        days: (times,), rising from 0.
        low: (demands, times), in Mbit/s: the low end of the range.
        middle: The expected rates, in the same shape.
        high: The high end of the range.
    """

    days: Floats
    low: Floats
    middle: Floats
    high: Floats

    def __post_init__(self) -> None:
        curves = np.array([self.low, self.middle, self.high])
        if curves.shape[2:] != self.days.shape or self.days[0] != 0 or np.any(np.diff(self.days) <= 0):
            raise PlacementError("A growth forecast needs days that rise from 0, and a rate for each demand and day.")
        if not np.all((curves >= 0) & (curves < np.inf)):
            raise PlacementError("A growth forecast has a rate that is not a finite number, 0 or more. Correct it.")

    @classmethod
    def steady(
        cls, rates: Rates, low: float | Floats, middle: float | Floats, high: float | Floats, years: int = 10
    ) -> Self:
        """Return compound growth, month by month, from shares a year for all demands or for each."""
        days = np.round(np.linspace(0, years * YEAR, 12 * years + 1))
        curves = []
        for yearly in (low, middle, high):
            factors = np.reshape(1 + yearly, (-1, 1)) ** (days / YEAR)
            curves.append(rates[:, None] * factors)
        return cls(days, *curves)

    @classmethod
    def weekly(cls, rates: Rates, now: Floats, peaks: Floats, low: Floats, high: Floats) -> Self:
        """Return curves on which each demand grows as its own weekly `peaks` (demands, weeks) do from `now`.

        `low` and `high` (weeks,) are factors on them all, since not all demands are high at once.
        """
        factors = np.divide(peaks, now[:, None], out=np.ones_like(peaks), where=now[:, None] > 0)
        days = np.r_[0.0, 7 * np.arange(peaks.shape[1]) + _MIDWEEK]
        curves = [np.column_stack([rates, rates[:, None] * factors * edge]) for edge in (low, 1.0, high)]
        return cls(days, *curves)

    @classmethod
    def only_today(cls, rates: Rates) -> Self:
        """Return curves that end on day 0."""
        today = rates[:, None]
        return cls(np.zeros(1), today, today, today)

    @property
    def last_day(self) -> int:
        return int(self.days[-1])

    def plus(self, added: AddedRates) -> "GrowthCurves":
        """Return the curves with rates on top that change in steps, each on its own day. They have a row a demand."""
        change_days = np.maximum(1.0, np.floor(added.days[1:]))
        days = np.union1d(self.days, [*(change_days - 1), *change_days])
        days = days[days <= self.last_day]
        on_top = added.on(days)
        for day, rates in zip(change_days, added.rates.T[1:], strict=True):  # An event may be over within its day.
            on_top[:, days == day] = np.maximum(on_top[:, days == day], rates[:, None])

        curves = []
        for curve in (self.low, self.middle, self.high):
            finer = np.array([np.interp(days, self.days, row) for row in curve])
            curves.append(np.maximum(0.0, finer + on_top))
        return GrowthCurves(days, *curves)

    def path(self, curve: Floats) -> RatePath:
        """Return a function from a day to one curve's highest rates so far.

        An infrastructure that lasts until a day has to carry all those before it.
        """
        peaks = np.maximum.accumulate(curve, axis=1)

        def rates_on(day: int) -> Rates:
            before, part = divmod(float(np.interp(day, self.days, np.arange(len(self.days)))), 1)
            after = min(int(before) + 1, len(self.days) - 1)
            return (1 - part) * peaks[:, int(before)] + part * peaks[:, after]

        return rates_on


def busy_hour_rates(outlook: Outlook) -> dict[str, float]:
    """Return the network's busy hour of this week, shared among the series as their own peaks are.

    Args:
        outlook: A long-range forecast.

    Returns:
        Each series' rate, in the outlook's unit. `Infrastructure.demand_rates` turns them into what `plan_capacity`
        takes for `rates`.
    """
    trend = outlook.with_added(None).now
    rates = trend[:-1] * trend[-1] / (trend[:-1].sum() or 1.0)
    if outlook.added is not None:
        rates += outlook.added.rates[:, 0]
    return dict(zip(outlook.names, rates.tolist(), strict=True))


def project_growth(
    series_of: Mapping[str, str],
    rates: Rates,
    stated: YearlyGrowth | None,
    outlook: Outlook | None,
    doubt: float,
    shares: Sequence[float] | float = 1.0,
) -> tuple[GrowthCurves | None, list[str]]:
    """Return how the demands grow from these rates, if anything says so, and notices of what is assumed.

    `series_of` gives each demand's series, of which it may be only a part. A pattern may match either name.

    The `stated` growth comes first, and the outlook covers the demands that it leaves out. If it leaves none out, the
    range is from growth that is faster and slower by the share `doubt`. The rates that the outlook's events add come on
    top of either, and each demand gets `shares` Mbit/s for each unit of its series.
    """
    if outlook is None or outlook.added is None:
        return _project_trend(series_of, rates, stated, outlook, doubt)

    own_rates = outlook.added.rates[_rows_of(outlook, series_of)] * np.reshape(shares, (-1, 1))
    ordinary = np.maximum(0.0, rates - own_rates[:, 0])
    curves, notices = _project_trend(series_of, ordinary, stated, outlook.with_added(None), doubt)
    assert curves is not None
    most = bit_rate(own_rates.sum(axis=0).max())
    notice = f"Events add up to {most} on top of the growth, each from its own date (calendar.events_file)."
    return curves.plus(replace(outlook.added, rates=own_rates)), [*notices, notice]


def _project_trend(
    series_of: Mapping[str, str], rates: Rates, stated: YearlyGrowth | None, outlook: Outlook | None, doubt: float
) -> tuple[GrowthCurves | None, list[str]]:
    """Project the growth of rates to which no event adds any. The arguments are those of `project_growth`."""
    names = tuple(series_of)
    series = tuple(series_of.values())
    yearly = _yearly_rates(stated, names, series)
    if not np.isnan(yearly).any():
        spread = doubt * np.abs(yearly)
        curves = GrowthCurves.steady(rates, np.maximum(yearly - spread, _FASTEST_DECLINE), yearly, yearly + spread)
        notice = (
            f"The early and the late date take growth to be {percent(doubt)} faster and slower than stated "
            "(growth_doubt)."
        )
        return curves, [notice]

    if outlook is None:
        if stated is None:
            return None, []
        left_out = names[int(np.isnan(yearly).argmax())]
        raise PlacementError(
            f'growth gives no rate for "{left_out}", and there is no long-range forecast. Add "*": RATE.'
        )

    weeks = outlook.peak.shape[1]
    by_series = {pattern: rate for pattern, rate in _by_pattern(stated).items() if matching(series, pattern).any()}
    if by_series:
        outlook = outlook.again(weeks, by_series)
    # The outlook knows nothing of a growth that is stated for one part of a series.
    own_yearly = np.where(yearly == _yearly_rates(by_series, series, series), np.nan, yearly)
    curves = _following(outlook, series_of, rates, own_yearly)
    rise = curves.middle[:, -1].sum() / rates.sum() - 1 if rates.any() else 0.0
    notice = f"Each demand grows as its own outlook says. In {weeks} weeks, their sum is {rise:+.0%} (growth)."
    return curves, [*outlook.notices, notice]


def _following(outlook: Outlook, series_of: Mapping[str, str], rates: Rates, yearly: Floats) -> GrowthCurves:
    """Return the curves on which each demand follows its own series, within the range of the outlook's total.

    A demand whose `yearly` share is not NaN grows by that instead.
    """
    rows = _rows_of(outlook, series_of)
    now = outlook.now[rows]
    years = 7 * np.arange(1, outlook.peak.shape[1] + 1) / YEAR
    peaks = np.where(np.isnan(yearly)[:, None], outlook.peak[rows], now[:, None] * (1 + yearly[:, None]) ** years)

    total = np.maximum(outlook.peak[-1], 1e-12)
    low = outlook.low[-1] / total
    high = outlook.high[-1] / total
    return GrowthCurves.weekly(rates, now, peaks, low, high)


def _rows_of(outlook: Outlook, series_of: Mapping[str, str]) -> list[int]:
    """Return the outlook's row for each demand's series."""
    row_of = {name: row for row, name in enumerate(outlook.names)}
    for name, series in series_of.items():
        if series not in row_of:
            raise PlacementError(f'The outlook has no series for the demand "{name}". Forecast its growth too.')
    return [row_of[series] for series in series_of.values()]


def _by_pattern(stated: YearlyGrowth | None) -> Mapping[str, float]:
    if stated is None:
        return {}
    return stated if isinstance(stated, Mapping) else {"*": stated}


def _yearly_rates(stated: YearlyGrowth | None, names: tuple[str, ...], series: tuple[str, ...]) -> Floats:
    """Return each demand's share a year, or NaN where none is stated. Of several matching patterns, the last counts."""
    yearly = np.full(len(names), np.nan)
    for pattern, rate in _by_pattern(stated).items():
        if not -1 < rate <= _FASTEST_GROWTH:
            raise PlacementError(f"A growth of {rate:g} is not plausible. Give a share a year, such as 0.3 for 30%.")
        chosen = matching(names, pattern) | matching(series, pattern)
        if not chosen.any():
            raise PlacementError(f'growth names "{pattern}", which matches no demand. {suggestion(pattern, names)}')
        yearly[chosen] = rate
    return yearly
