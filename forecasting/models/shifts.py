"""Following a lasting change of level, which a model cannot learn to do from a history that holds none."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints, Mask, lagged, targets
from forecasting.log_scale import from_log
from forecasting.models.features import Features
from forecasting.traffic import Traffic

_FLOOR = 0.05  # of the typical level; above it, the log scale turns a factor into a constant
_LEAST_SHIFT = 0.2  # in the log rate
_STEADY = 0.25  # the most that a steady series departs from its season for half a day
_UNPRECEDENTED = 3.0  # times the largest departure of the two weeks before
_REMAINING_SHARE = 0.5  # of a shift, above which the series still counts as shifted


def lasting_factor(traffic: Traffic, expected: Floats, level: Floats) -> Floats:
    """Return the last half day's median of the traffic over what was `expected`, as (series, steps).

    It is 1 unless most of that half day erred the same way.
    """
    floor = _FLOOR * level[:, None]
    errors = pd.DataFrame(np.log((traffic.values + floor) / (expected + floor)).T)
    span = _half_day(traffic)
    windows = errors.rolling(span, min_periods=span // 2)

    errs_one_way = (windows.quantile(0.25) > _LEAST_SHIFT / 2) | (windows.quantile(0.75) < -_LEAST_SHIFT / 2)
    median = windows.median()
    shift = median.where(errs_one_way, 0.0)
    shift = shift.where(median.notna()).ffill().fillna(0.0)  # The last shift holds through a gap.
    return np.exp(shift.to_numpy().T)


def follow_shifts(forecasts: Floats, traffic: Traffic, level: Floats, origins: Ints) -> Floats:
    """Replace the forecasts of each steady series whose level has shifted by its usual shape at its latest level.

    That holds for two weeks at most. By then, the lags that a model reads lie past the shift.
    """
    horizon = forecasts.shape[2]
    floor = _FLOOR * level
    is_shifted = _find_shifts(traffic, floor)[:, origins - 1]
    rows = np.flatnonzero(is_shifted.any(axis=1))
    if not len(rows):
        return forecasts

    shifted_series = replace(traffic, names=tuple(traffic.names[row] for row in rows), values=traffic.values[rows])
    features = Features(shifted_series, floor[rows], horizon)
    daily, daily_error = _forecast_along(np.nan_to_num(features.shape), features, origins, horizon)
    weekly, weekly_error = _forecast_along(features.seasonal(traffic.week, 3), features, origins, horizon)
    logs = np.where((weekly_error < daily_error) & ~np.isnan(weekly), weekly, daily)

    followed = forecasts.copy()
    followed[rows] = np.where(is_shifted[rows, :, None], from_log(logs, floor[rows]), forecasts[rows])
    return followed


def _forecast_along(season: Floats, features: Features, origins: Ints, horizon: int) -> tuple[Floats, Floats]:
    """Return log forecasts as this season plus the recent distance from it, and that rule's recent squared error."""
    distance = features.average(0.3, features.logs - season)
    forecasts = distance[:, origins - 1, None] + season[:, targets(origins, horizon)]

    squared_errors = np.square(features.logs - season - lagged(distance, 1))
    recent_error = features.average(1 / (1 + features.week), squared_errors)
    return forecasts, recent_error[:, origins - 1, None]


def _find_shifts(traffic: Traffic, floor: Floats) -> Mask:
    """Mark where a series has left its season as it never had before, and is still away, as (series, steps + 1)."""
    features = Features(traffic, floor, 1)
    span = _half_day(traffic)
    memory = 2 * traffic.week
    seasons = [features.usual, features.seasonal(traffic.week, 3)]
    departures = [pd.DataFrame((features.logs - season).T).rolling(span).median() for season in seasons]

    shift = departures[0] * np.nan
    for departure in departures:
        largest_before = departure.abs().rolling(memory, min_periods=min(memory, 6 * span)).max().shift(span)
        was_steady = largest_before < _STEADY
        is_unprecedented = departure.abs() > np.maximum(_LEAST_SHIFT, _UNPRECEDENTED * largest_before)
        shift = shift.mask(was_steady & is_unprecedented, departure)

    last_shift = shift.ffill(limit=memory)
    is_still_away = [(departure / last_shift > _REMAINING_SHARE).to_numpy().T for departure in departures]
    return np.any(is_still_away, axis=0)


def _half_day(traffic: Traffic) -> int:
    """Return the steps in half a day, but at least four."""
    return max(4, traffic.day // 2)
