"""Operations on arrays that have a row for each series and a column for each step, with NaN for a gap."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Mask = NDArray[np.bool_]

_SHORT_GAP = 1 / 8  # of a day


def gather(values: Floats, steps: Ints) -> Floats:
    """Return `values[:, steps]`, with NaN for steps outside the history."""
    inside = (steps >= 0) & (steps < values.shape[1])
    return np.where(inside, values[:, np.clip(steps, 0, values.shape[1] - 1)], np.nan)


def targets(origins: Ints, horizon: int) -> Ints:
    """Return the step that each forecast is for, as (origins, horizon).

    A forecast from an origin sees the steps before that origin, so its first target is the origin itself.
    """
    return origins[:, None] + np.arange(horizon)


def filled(values: Floats) -> Floats:
    """Fill each gap with the last value before it. Gaps before a series' first value stay NaN."""
    known_steps = np.where(np.isnan(values), 0, np.arange(values.shape[1]))
    latest = np.maximum.accumulate(known_steps, axis=1)
    return np.take_along_axis(values, latest, axis=1)


def bridged(values: Floats, day: int) -> Floats:
    """Fill each gap from the past: its first hours with the last value, and the rest with the same time of day.

    So a long gap keeps the daily shape, where `filled` would put a flat line. `day` is the number of steps in a day.
    """
    gap = np.isnan(values)
    last_values = filled(values)
    steps = np.arange(values.shape[1])
    steps_into_gap = steps - np.maximum.accumulate(np.where(gap, 0, steps), axis=1)
    is_long = steps_into_gap > day * _SHORT_GAP
    if not is_long.any():
        return last_values

    by_day = _by_period(values, day)
    by_time_of_day = by_day.transpose(0, 2, 1).reshape(len(values) * day, -1)
    same_time = filled(by_time_of_day).reshape(len(values), day, -1).transpose(0, 2, 1)
    same_time = same_time.reshape(len(values), -1)[:, steps]
    return np.where(is_long, otherwise(same_time, last_values), last_values)


def otherwise(values: Floats, fallback: Floats) -> Floats:
    """Return the values, with the fallback in place of each NaN."""
    return np.where(np.isnan(values), fallback, values)


def lagged(values: Floats, steps: int) -> Floats:
    """Return what each series was so many steps earlier, with NaN before its beginning."""
    result = np.full_like(values, np.nan)
    result[:, steps:] = values[:, : max(0, values.shape[1] - steps)]
    return result


def smoothed(values: Floats, weight: float) -> Floats:
    """Return the exponentially weighted mean along the second axis, with this weight on the latest value.

    Gaps are passed over. The result is in single precision.
    """
    from scipy.signal import lfilter

    known = ~np.isnan(values)
    total = lfilter([1.0], [1.0, weight - 1], np.where(known, values, 0), axis=1)
    count = lfilter([1.0], [1.0, weight - 1], known, axis=1)
    return np.divide(total, count, out=np.full(values.shape, np.nan), where=count > 1e-200).astype(np.float32)


def smoothed_across_periods(values: Floats, period: int, weight: float) -> Floats:
    """Return the exponentially weighted mean of each step and of the same point in all earlier periods."""
    series_count, steps = values.shape
    return smoothed(_by_period(values, period), weight).reshape(series_count, -1)[:, :steps]


def _by_period(values: Floats, period: int) -> Floats:
    """Fold the steps into (series, periods, period), with NaN for what the last period lacks."""
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % period)), constant_values=np.nan)
    return padded.reshape(len(values), -1, period)


def nan_median(stack: Floats) -> Floats:
    """Return the median along the first axis, ignoring NaN.

    It is several times faster than NumPy's where that axis is short.
    """
    ordered = np.sort(stack, axis=0)
    count = count_known(stack, axis=0, keepdims=True)
    lower = np.take_along_axis(ordered, np.maximum((count - 1) // 2, 0), axis=0)[0]
    upper = np.take_along_axis(ordered, count // 2, axis=0)[0]
    return (lower + upper) / 2


def count_known(values: Floats, axis: int, *, keepdims: bool = False) -> Ints:
    """Count the values along an axis that are not NaN."""
    return np.count_nonzero(~np.isnan(values), axis=axis, keepdims=keepdims)


def ratio(top: Floats, bottom: Floats | Ints) -> Floats:
    """Return `top / bottom`, with NaN where the bottom is not above 0."""
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0)


def odd_stride(count: int, wanted: int) -> int:
    """Return a stride that picks about `wanted` of `count` steps. Being odd, it does not stick to a few hours."""
    return (count // wanted) | 1
