"""Carrying weekly peaks forward. Medians stand in for means throughout, so a holiday or an outage bends nothing."""

from math import log1p
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from forecasting.models.features import nan_median
from forecasting.traffic import Floats

WEEKS_A_YEAR = 365.25 / 7
RANGE = 0.8  # the share of weeks whose peak is meant to lie between low and high

_TREND_WEEKS = 52
_LEVEL_WEEKS = 10
_QUARTER = 13
_COMPOUND_SHARE = 0.35  # of the forecast; the rest is a straight line
_STEADY = 0.6  # Kendall's tau, above which a decline is believed
_FASTEST = log1p(9.0) / WEEKS_A_YEAR  # Compound growth is held to tenfold a year.
_FLOOR = 0.01  # of the usual peak; it keeps the log of an idle week finite
_DRIFT = 0.02  # how far the log level wanders in a week, whatever the trend
_GROWTH_DOUBT = 0.4  # the share by which measured growth may be off
_WIDEST = np.log(2.5)  # the largest deviation, in the log


class Trend(NamedTuple):
    """Each is (series, 1 + weeks). The first column is the last week of the history."""

    peak: Floats
    low: Floats
    high: Floats


def extend(past: Floats, weeks: int, yearly_growth: Floats | None = None) -> Trend:
    """From peaks of shape (series, past weeks). A series with a `yearly_growth` that is not NaN grows at that rate."""
    past = past[:, -_TREND_WEEKS:]
    ahead = np.arange(weeks + 1)
    usual = np.nan_to_num(nan_median(np.where(past > 0, past, np.nan).T), nan=1.0)[:, None]
    shares = past / usual
    logs = np.log(past / usual + _FLOOR)

    slope = _slopes(shares)
    rate = np.clip(_slopes(logs), -_FASTEST, _FASTEST)
    given = np.full(len(past), np.nan) if yearly_growth is None else np.log1p(yearly_growth) / WEEKS_A_YEAR
    measured = np.isnan(given)[:, None]
    log_level = _level(logs, rate)
    straight = _level(shares, slope) + slope * ahead
    compound = np.maximum(0.0, np.exp(log_level) - _FLOOR).round(12) * np.exp(rate * ahead)
    peak = (1 - _COMPOUND_SHARE) * np.maximum(0.0, straight) + _COMPOUND_SHARE * compound
    peak = np.nan_to_num(np.where(measured, peak, peak[:, :1] * np.exp(given[:, None] * ahead))) * usual

    noise = _noise(logs, rate, log_level)
    known = np.maximum(1, np.count_nonzero(~np.isnan(past), axis=1))[:, None]
    # The second part is the standard error of a slope through that many points.
    slope_variance = (_GROWTH_DOUBT * rate) ** 2 + 12 * noise**2 / known**3
    variance = noise**2 * (1 + 2 / np.minimum(known, _LEVEL_WEEKS))
    variance = variance + measured * (_DRIFT**2 * ahead + slope_variance * ahead**2)
    factor = np.exp(NormalDist().inv_cdf((1 + RANGE) / 2) * np.minimum(np.sqrt(variance), _WIDEST))
    return Trend(peak, peak / factor, peak * factor)


def _slopes(values: Floats) -> Floats:
    """(series, 1): Theil and Sen's slope, drawn toward that of all series as far as its own weeks disagree.

    Traffic that falls unsteadily is mostly on holiday, and comes back. So only a steady decline is carried on.
    A rise that may be chance is scaled down until a quarter of a year shows it.
    """
    earlier, later = np.triu_indices(values.shape[1], 1)
    if not len(earlier):
        return np.zeros((len(values), 1))
    slopes = (values[:, later] - values[:, earlier]) / (later - earlier)
    pairs = np.count_nonzero(~np.isnan(slopes), axis=1)
    steadiness = np.abs(np.nansum(np.sign(slopes), axis=1)) / np.maximum(pairs, 1)
    own = np.nan_to_num(nan_median(slopes.T))
    weeks = np.maximum(2, np.count_nonzero(~np.isnan(values), axis=1))
    by_chance = steadiness < 2.5 * np.sqrt((4 * weeks + 10) / (9 * weeks * (weeks - 1)))  # Mann and Kendall's test
    own[(own < 0) & (by_chance | (steadiness < _STEADY))] = 0.0
    own[by_chance] *= np.minimum(1.0, weeks[by_chance] / _QUARTER) ** 2
    moves = np.nansum(np.abs(slopes), axis=1) > 0
    shared = np.median(own[moves]) if moves.any() else 0.0
    return ((steadiness * own + (1 - steadiness) * shared) * (moves | (pairs == 0)))[:, None]


def _level(values: Floats, slope: Floats) -> Floats:
    """(series, 1): where the trend stands in the last week, from the last few that are known."""
    known_since = np.cumsum(~np.isnan(values[:, ::-1]), axis=1)[:, ::-1]
    brought_forward = values + slope * np.arange(values.shape[1])[::-1]
    return nan_median(np.where(known_since <= _LEVEL_WEEKS, brought_forward, np.nan).T)[:, None]


def _noise(logs: Floats, rate: Floats, level: Floats) -> Floats:
    """(series, 1): the standard deviation of the last half year's log peaks around the trend, from absolute ones."""
    distance = np.abs(logs + rate * np.arange(logs.shape[1])[::-1] - level)[:, -_TREND_WEEKS // 2 :]
    known = np.count_nonzero(~np.isnan(distance), axis=1, keepdims=True)
    return np.sqrt(np.pi / 2) * np.nansum(distance, axis=1, keepdims=True) / np.maximum(known - 1, 1)
