"""Following a lasting change of level, which a model cannot learn to do from a history that holds none."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasting.cleaning import from_log
from forecasting.models.features import Features, lagged
from forecasting.traffic import Floats, Ints, Traffic, targets

_FLOOR = 0.05  # of the typical level; above it, the log scale turns a factor into a constant
_LEAST = 0.2  # change in the log rate
_STEADY = 0.25  # the most that a steady series departs from its season for half a day
_UNPRECEDENTED = 3.0  # times the largest departure of the two weeks before


def lasting_factor(traffic: Traffic, expected: Floats, level: Floats) -> Floats:
    """(series, steps): the last half day's median of actual over `expected`, where most of it erred one way; else 1."""
    floor = _FLOOR * level[:, None]
    errors = pd.DataFrame(np.log((traffic.values + floor) / (expected + floor)).T)
    half_day = errors.rolling(span := _half_day(traffic), min_periods=span // 2)
    one_way = (half_day.quantile(0.25) > _LEAST / 2) | (half_day.quantile(0.75) < -_LEAST / 2)
    median = half_day.median()
    return np.exp(median.where(one_way, 0.0).where(median.notna()).ffill().fillna(0.0).to_numpy().T)


def across_shifts(forecasts: Floats, traffic: Traffic, level: Floats, origins: Ints) -> Floats:
    """The forecasts, but where a steady series has shifted: its usual shape at its latest level.

    That holds for two weeks at most. By then, the lags that a model reads lie past the shift.
    """
    horizon = forecasts.shape[2]
    shifted = _shifted(traffic, _FLOOR * level)[:, origins - 1]
    if not len(rows := np.flatnonzero(shifted.any(axis=1))):
        return forecasts
    some = replace(traffic, names=tuple(traffic.names[row] for row in rows), values=traffic.values[rows])
    features = Features(some, _FLOOR * level[rows], horizon)
    (daily, daily_miss), (weekly, weekly_miss) = (
        _along(features, season, origins, horizon)
        for season in (np.nan_to_num(features.shape), features.seasonal(traffic.week, 3))
    )
    logs = np.where((weekly_miss < daily_miss) & ~np.isnan(weekly), weekly, daily)
    followed = forecasts.copy()
    followed[rows] = np.where(shifted[rows, :, None], from_log(logs, _FLOOR * level[rows]), forecasts[rows])
    return followed


def _along(features: Features, season: Floats, origins: Ints, horizon: int) -> tuple[Floats, Floats]:
    """Log forecasts as this season plus the recent distance from it, and that rule's squared error of late."""
    distance = features.average(0.3, features.logs - season)
    miss = features.average(1 / (1 + features.week), np.square(features.logs - season - lagged(distance, 1)))
    return distance[:, origins - 1, None] + season[:, targets(origins, horizon)], miss[:, origins - 1, None]


def _shifted(traffic: Traffic, floor: Floats) -> NDArray[np.bool_]:
    """(series, steps + 1): whether a series has left its season as it never had before, and is still away from it."""
    features = Features(traffic, floor, 1)
    span = _half_day(traffic)
    memory = 2 * traffic.week
    seasons = features.usual, features.seasonal(traffic.week, 3)
    departures = [pd.DataFrame((features.logs - season).T).rolling(span).median() for season in seasons]
    shift = departures[0] * np.nan
    for departure in departures:
        before = departure.abs().rolling(memory, min_periods=min(memory, 6 * span)).max().shift(span)
        shift = shift.mask(
            (before < _STEADY) & (departure.abs() > np.maximum(_LEAST, _UNPRECEDENTED * before)), departure
        )
    held = shift.ffill(limit=memory)
    return np.any([(departure / held > 0.5).to_numpy().T for departure in departures], axis=0)


def _half_day(traffic: Traffic) -> int:
    return max(4, traffic.day // 2)
