"""Carrying weekly peaks forward. Medians stand in for means throughout, so a holiday or an outage bends nothing."""

from math import log1p
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints, Mask, count_known, nan_median
from forecasting.growth.steps import weekly_noise, without_steps

WEEKS_A_YEAR = 365.25 / 7
FEWEST_WEEKS = 4  # to measure growth from
MOST_WEEKS = 1044  # to look ahead: twenty years
FASTEST_GROWTH = 9.0  # a year, which is tenfold

_TREND_WEEKS = 52
_LEVEL_WEEKS = 10
_QUARTER = 13  # weeks
_COMPOUND_SHARE = 0.35  # of the forecast; the rest is a straight line
_STEADY = 0.6  # Kendall's tau, above which a decline is believed
_SIGNIFICANT = 2.5  # standard deviations of Kendall's tau
_FASTEST_RATE = log1p(FASTEST_GROWTH) / WEEKS_A_YEAR  # a week, in the log
_FLOOR = 0.01  # of the usual peak; it keeps the log of an idle week finite

_RANGE_LEVEL = 0.8  # the share of weeks whose peak is meant to lie between low and high
_DRIFT = 0.02  # how far the log level wanders in a week, whatever the trend
_GROWTH_DOUBT = 0.4  # the share by which measured growth may be off
_WIDEST_DEVIATION = np.log(2.5)


class Trend(NamedTuple):
    """Weekly peaks and their range, each (series, 1 + weeks). The first column is the last week of the history."""

    peak: Floats
    low: Floats
    high: Floats


def extend_trend(past: Floats, weeks: int, yearly_growth: Floats | None = None, least: Floats | None = None) -> Trend:
    """Carry peaks of shape (series, past weeks) forward, as a mix of a straight line and compound growth.

    A step in the peaks sets the level, and is no growth. A series with a `yearly_growth` that is not NaN grows at that
    rate instead. One that stands below its `least` peak, as (series,), starts from there.
    """
    past = without_steps(past[:, -_TREND_WEEKS:])
    ahead = np.arange(weeks + 1)
    usual = np.nan_to_num(nan_median(np.where(past > 0, past, np.nan).T), nan=1.0)[:, None]

    shares = past / usual
    slope = _robust_slopes(shares)
    straight = np.maximum(0.0, _current_level(shares, slope) + slope * ahead)

    logs = np.log(shares + _FLOOR)
    rate = np.clip(_robust_slopes(logs), -_FASTEST_RATE, _FASTEST_RATE)
    log_level = _current_level(logs, rate)
    compound = np.maximum(0.0, np.exp(log_level) - _FLOOR).round(12) * np.exp(rate * ahead)

    if yearly_growth is None:
        yearly_growth = np.full(len(past), np.nan)
    given_rate = np.log1p(yearly_growth)[:, None] / WEEKS_A_YEAR
    is_measured = np.isnan(given_rate)
    as_measured = (1 - _COMPOUND_SHARE) * straight + _COMPOUND_SHARE * compound
    as_given = as_measured[:, :1] * np.exp(given_rate * ahead)
    peak = np.nan_to_num(np.where(is_measured, as_measured, as_given)) * usual
    if least is not None:
        now = peak[:, :1]
        growth = np.divide(peak, now, out=np.exp(np.nan_to_num(given_rate) * ahead), where=now > 0)
        peak = np.where(least[:, None] > now, least[:, None] * growth, peak)

    factor = _range_factor(logs, rate, log_level, is_measured, ahead)
    return Trend(peak, peak / factor, peak * factor)


def _robust_slopes(values: Floats) -> Floats:
    """Return Theil and Sen's slope as (series, 1), shrunk toward that of all series as far as its own weeks disagree.

    It never moves further than the noise of its own weeks leaves room for, so a flat series stays flat.
    Traffic that falls unsteadily is mostly on holiday, and comes back. So only a steady decline is carried on.
    A rise that may be chance is scaled down until a quarter of a year shows it.
    """
    earlier, later = np.triu_indices(values.shape[1], 1)
    if not len(earlier):
        return np.zeros((len(values), 1))

    pair_slopes = (values[:, later] - values[:, earlier]) / (later - earlier)
    pairs = count_known(pair_slopes, axis=1)
    own = np.nan_to_num(nan_median(pair_slopes.T))

    # Mann and Kendall's test
    steadiness = np.abs(np.nansum(np.sign(pair_slopes), axis=1)) / np.maximum(pairs, 1)
    weeks = np.maximum(2, count_known(values, axis=1))
    may_be_chance = steadiness < _SIGNIFICANT * np.sqrt((4 * weeks + 10) / (9 * weeks * (weeks - 1)))
    own[(own < 0) & (may_be_chance | (steadiness < _STEADY))] = 0.0
    own[may_be_chance] *= np.minimum(1.0, weeks[may_be_chance] / _QUARTER) ** 2

    varies = np.nansum(np.abs(pair_slopes), axis=1) > 0
    shared = np.median(own[varies]) if varies.any() else 0.0
    doubt = _SIGNIFICANT * weekly_noise(values) * np.sqrt(12 / weeks**3)  # That root is a slope's standard error.
    shrunk = own + np.clip((1 - steadiness) * (shared - own), -doubt, doubt)
    is_constant = ~varies & (pairs > 0)
    return np.where(is_constant, 0.0, shrunk)[:, None]


def _current_level(values: Floats, slope: Floats) -> Floats:
    """Return where the trend stands in the last week, as (series, 1), from the last few weeks that are known."""
    known_since = np.cumsum(~np.isnan(values[:, ::-1]), axis=1)[:, ::-1]
    recent = np.where(known_since <= _LEVEL_WEEKS, _brought_forward(values, slope), np.nan)
    return nan_median(recent.T)[:, None]


def _brought_forward(values: Floats, slope: Floats) -> Floats:
    """Move each week's value along the slope to the last week."""
    weeks_ago = np.arange(values.shape[1])[::-1]
    return values + slope * weeks_ago


def _range_factor(logs: Floats, rate: Floats, log_level: Floats, is_measured: Mask, ahead: Ints) -> Floats:
    """Return the factor from each week's peak to either end of its range, as (series, 1 + weeks).

    The range holds a week's noise and the doubt about the level. Where growth is measured, it also widens with time.
    """
    noise = _noise_around_trend(logs, rate, log_level)
    known = np.maximum(1, count_known(logs, axis=1, keepdims=True))
    variance_now = noise**2 * (1 + 2 / np.minimum(known, _LEVEL_WEEKS))

    # The second part is the squared standard error of a slope through that many points.
    slope_variance = (_GROWTH_DOUBT * rate) ** 2 + 12 * noise**2 / known**3
    variance_of_growth = _DRIFT**2 * ahead + slope_variance * ahead**2

    deviation = np.sqrt(variance_now + np.where(is_measured, variance_of_growth, 0.0))
    return np.exp(NormalDist().inv_cdf((1 + _RANGE_LEVEL) / 2) * np.minimum(deviation, _WIDEST_DEVIATION))


def _noise_around_trend(logs: Floats, rate: Floats, log_level: Floats) -> Floats:
    """Estimate the standard deviation of the last half year's log peaks around the trend, from absolute distances."""
    distance = np.abs(_brought_forward(logs, rate) - log_level)[:, -_TREND_WEEKS // 2 :]
    known = count_known(distance, axis=1, keepdims=True)
    return np.sqrt(np.pi / 2) * np.nansum(distance, axis=1, keepdims=True) / np.maximum(known - 1, 1)
