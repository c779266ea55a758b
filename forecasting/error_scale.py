"""How large an error to expect of each forecast, from the errors known at its origin."""

import numpy as np

from forecasting.models.features import lagged
from forecasting.models.profiles import otherwise, smoothed
from forecasting.record import Record, trailing_mean
from forecasting.traffic import Floats, targets

# Each sign's weight. Together they gave the least 99% pinball loss on five networks' traffic.
_USUAL = 0.12
_UPWARD = 0.08
_LAST_DAY = 0.10
_LAST_STEPS = 0.10
_AT_THIS_HOUR = 0.25
_IN_PROPORTION = 0.35
_SPREAD = 0.3  # turns a pretrained model's distance to its high quantile into about one mean error


def expected_error(record: Record, days: float) -> Floats:
    """Like `record.mean`, and NaN before any error is known. It is 0 only for a series that has never erred."""
    horizon = record.mean.shape[2]
    memory = max(days * record.day / 2, 30)
    errors = record.actual - record.mean
    size = _by_step(record, np.abs(errors))
    squared_excess = _by_step(record, np.maximum(errors, 0) ** 2)
    now = record.origins - record.origins[0]

    def lately(panel: Floats, weight: float) -> Floats:
        return lagged(smoothed(panel, weight), 1)[:, now, None]

    usual = lately(size, 1 / memory)
    if record.spread is not None:
        return _SPREAD * otherwise(record.spread, usual) + 0.05 * np.nan_to_num(usual)
    upward = np.sqrt(lately(squared_excess, 1 / memory))
    at_this_hour = np.sqrt(_on_earlier_days(squared_excess, record.day, horizon)[:, targets(now, horizon)])
    # The forecast's size against the usual rate. The error in the divisor bounds it for a series that mostly rests.
    usual_rate = lately(_by_step(record, np.where(np.isnan(errors), np.nan, record.mean)), 1 / memory)
    relative_size = record.mean / np.maximum(np.maximum(usual_rate, usual), 1e-30)
    expected = (
        _USUAL * usual
        + _UPWARD * upward
        + _LAST_DAY * otherwise(lately(size, min(0.2, 2 / record.day)), usual)
        + _LAST_STEPS * otherwise(lately(size, 0.4), usual)
        + _AT_THIS_HOUR * otherwise(at_this_hour, upward)
        + _IN_PROPORTION * usual * relative_size
    )
    return expected * _by_distance(record, np.abs(errors), days)


def _by_step(record: Record, values: Floats) -> Floats:
    """(series, steps from the first origin): the mean over all the forecasts that were made for each step."""
    first = record.origins - record.origins[0]
    horizon = values.shape[2]
    total, count = np.zeros((2, len(values), first[-1] + horizon))
    for ahead in range(horizon):
        total[:, first + ahead] += np.nan_to_num(values[..., ahead])
        count[:, first + ahead] += ~np.isnan(values[..., ahead])
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)


def _on_earlier_days(panel: Floats, day: int, horizon: int) -> Floats:
    """The recent mean at the same time of day, and within an hour of it, on days that lie at least a horizon back."""
    count, steps = panel.shape
    folded = np.pad(panel, ((0, 0), (0, -steps % day)), constant_values=np.nan).reshape(count, -1, day)
    daily = smoothed(folded, 0.1).reshape(count, -1)[:, :steps]
    hour = day // 24
    total, weights = np.zeros((2, count, steps))
    for offset in range(-hour, hour + 1):
        days_back = -(-(horizon + offset) // day)
        beside = lagged(daily, max(1, days_back) * day - offset)
        weight = hour + 1 - abs(offset)
        total += weight * np.nan_to_num(beside)
        weights += weight * ~np.isnan(beside)
    return np.divide(total, weights, out=np.full_like(total, np.nan), where=weights > 0)


def _by_distance(record: Record, sizes: Floats, days: float) -> Floats:
    """Each step ahead's mean error over that of all steps, from the forecasts that have been met in full."""
    horizon = sizes.shape[2]
    since = record.since(days)
    known = record.known(horizon - 1)
    means = np.stack([trailing_mean(sizes[..., ahead], since, known) for ahead in range(horizon)], axis=2)
    overall = means.mean(axis=2, keepdims=True)
    return np.clip(np.divide(means, overall, out=np.ones_like(means), where=overall > 0), 0.2, 3.0)
