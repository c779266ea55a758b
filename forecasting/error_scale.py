"""How large an error to expect of each forecast, from the errors known at its origin."""

from math import ceil
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, gather, lagged, otherwise, ratio, smoothed, smoothed_across_periods, targets
from forecasting.record import Record, trailing_mean

# The weights for a model that knows its own spread.
_SPREAD = 0.3  # turns the distance to its high quantile into about one mean error
_USUAL_BESIDE_SPREAD = 0.05

_SHORTEST_MEMORY = 30  # steps


class ErrorWeights(NamedTuple):
    """The weight of each sign of how large an error will be. "Upward" is the root mean square of the excess."""

    usual: float
    upward: float
    last_day: float
    last_steps: float
    at_this_hour: float
    upward_at_this_hour: float
    in_proportion: float  # the usual error, scaled by the size of the forecast
    below_last_week: float  # how far the forecast is under the value of a week before


def expected_error(record: Record, days: float, weights: ErrorWeights) -> Floats:
    """Estimate each forecast's error size from the errors of about `days` before it, or from the model's own spread.

    The result has the shape and unit of `record.mean`. It is NaN before any error is known, and 0 only for a series
    that has never erred.
    """
    horizon = record.mean.shape[2]
    memory = max(days * record.day / 2, _SHORTEST_MEMORY)
    now = record.origins - record.origins[0]

    def recent_mean(by_step: Floats, weight: float) -> Floats:
        """Return the exponentially weighted mean of the steps before each origin."""
        return lagged(smoothed(by_step, weight), 1)[:, now, None]

    errors = record.actual - record.mean
    absolute_error = _mean_by_step(record, np.abs(errors))
    usual = recent_mean(absolute_error, 1 / memory)
    if record.spread is not None:
        return _SPREAD * otherwise(record.spread, usual) + _USUAL_BESIDE_SPREAD * np.nan_to_num(usual)

    last_day = recent_mean(absolute_error, min(0.2, 2 / record.day))
    last_steps = recent_mean(absolute_error, 0.4)

    squared_excess = _mean_by_step(record, np.maximum(errors, 0) ** 2)
    upward = np.sqrt(recent_mean(squared_excess, 1 / memory))

    steps = targets(now, horizon)
    at_this_hour = _mean_on_earlier_days(absolute_error, record.day, horizon)[:, steps]
    upward_at_this_hour = np.sqrt(_mean_on_earlier_days(squared_excess, record.day, horizon)[:, steps])

    # The forecast's size against the usual rate. The error in the divisor bounds it for a series that mostly rests.
    scored_forecasts = np.where(np.isnan(errors), np.nan, record.mean)
    usual_rate = recent_mean(_mean_by_step(record, scored_forecasts), 1 / memory)
    relative_size = record.mean / np.maximum(np.maximum(usual_rate, usual), 1e-30)

    expected = (
        weights.usual * usual
        + weights.upward * upward
        + weights.last_day * otherwise(last_day, usual)
        + weights.last_steps * otherwise(last_steps, usual)
        + weights.at_this_hour * otherwise(at_this_hour, usual)
        + weights.upward_at_this_hour * otherwise(upward_at_this_hour, upward)
        + weights.in_proportion * usual * relative_size
    )
    by_lead = _factor_by_lead(record, np.abs(errors), days)
    return expected * by_lead + weights.below_last_week * _below_last_week(record)


def _below_last_week(record: Record) -> Floats:
    """Return how far each forecast is under the latest known value at its time of the week, or 0 if it is not.

    Traffic that has fallen, as on a holiday or in an outage, may come back at any step.
    """
    if record.past is None:
        return np.zeros_like(record.mean)
    week = 7 * record.day
    steps = record.origins[:, None] - week + np.arange(record.mean.shape[2]) % week
    return np.fmax(gather(record.past, steps) - record.mean, 0.0)


def _mean_by_step(record: Record, values: Floats) -> Floats:
    """Average (series, origins, horizon) over all forecasts for each step, to (series, steps from the first origin)."""
    first = record.origins - record.origins[0]
    horizon = values.shape[2]
    total = np.zeros((len(values), first[-1] + horizon))
    count = np.zeros_like(total)
    for ahead in range(horizon):
        total[:, first + ahead] += np.nan_to_num(values[..., ahead])
        count[:, first + ahead] += ~np.isnan(values[..., ahead])
    return ratio(total, count)


def _mean_on_earlier_days(by_step: Floats, day: int, horizon: int) -> Floats:
    """Return the recent mean within an hour of each step's time of day, on days that lie at least a horizon back."""
    daily = smoothed_across_periods(by_step, day, 0.1)
    hour = day // 24
    total = np.zeros(by_step.shape)
    weights = np.zeros(by_step.shape)
    for offset in range(-hour, hour + 1):
        days_back = max(1, ceil((horizon + offset) / day))
        neighbour = lagged(daily, days_back * day - offset)
        weight = hour + 1 - abs(offset)
        total += weight * np.nan_to_num(neighbour)
        weights += weight * ~np.isnan(neighbour)
    return ratio(total, weights)


def _factor_by_lead(record: Record, absolute_errors: Floats, days: float) -> Floats:
    """Return each step ahead's mean error over that of all steps, from the forecasts that have been met in full."""
    horizon = absolute_errors.shape[2]
    since = record.since(days)
    known = record.known(horizon - 1)
    means = np.stack([trailing_mean(absolute_errors[..., ahead], since, known) for ahead in range(horizon)], axis=2)
    overall = means.mean(axis=2, keepdims=True)
    factors = np.divide(means, overall, out=np.ones_like(means), where=overall > 0)
    return np.clip(factors, 0.2, 3.0)
