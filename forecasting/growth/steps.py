"""Telling a step in the weekly peaks, such as a new customer's, from growth."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasting.arrays import Floats, count_known, nan_median

# A fall has to last longer than a rise before it is believed, since holidays last two weeks.
WEEKS_OF_A_FALL = 3
_WEEKS_OF_A_RISE = 2

_COMPARED_WEEKS = 3  # on either side of a step
_LEAST_STEP = 0.08  # in the log
_NOISES_A_STEP = 2.5
_STEPS_OF_A_STAIRCASE = 3
_IDLE = 0.01  # of a series' highest peak


def without_steps(past: Floats) -> Floats:
    """Bring the peaks (series, weeks) before each step to the level after it.

    A series that rose from nothing began there, so its earlier weeks become gaps.
    One that steps the same way again and again is growing, and is left as it is.

    >>> without_steps(np.array([[5.0, 5, 5, 5, 10, 10], [0, 0, 0, 0, 7, 7], [1, 2, 3, 4, 5, 6]])).round(1)
    array([[10., 10., 10., 10., 10., 10.],
           [nan, nan, nan, nan,  7.,  7.],
           [ 1.,  2.,  3.,  4.,  5.,  6.]])
    """
    gaps_first = np.argsort(~np.isnan(past), axis=1, kind="stable")
    peaks = np.take_along_axis(past, gaps_first, axis=1)
    factors = _step_factors(peaks)
    is_staircase = np.abs(np.nansum(np.sign(factors - 1), axis=1)) >= _STEPS_OF_A_STAIRCASE
    factors[is_staircase] = 1.0

    factors_since = np.cumprod(factors[:, ::-1], axis=1)[:, ::-1]
    levelled = np.empty_like(peaks)
    np.put_along_axis(levelled, gaps_first, peaks * factors_since, axis=1)
    return levelled


def weekly_noise(values: Floats) -> Floats:
    """Estimate each series' standard deviation from its changes between weeks, which a step or a trend hardly sways."""
    changes = np.diff(values, axis=1, prepend=np.nan)
    surprises = np.abs(changes - nan_median(changes.T)[:, None])
    return 1.4826 / np.sqrt(2) * np.nan_to_num(nan_median(surprises.T))


def _step_factors(peaks: Floats) -> Floats:
    """Return the factor of the step that follows each week. It is 1 without a step, and NaN for a rise from nothing.

    There is a step where all of the next weeks lie well beyond all of the last ones: further than those differ among
    themselves, and further than noise would put them.
    """
    idle = _IDLE * np.fmax.reduce(peaks, axis=1, keepdims=True)
    logs = np.log(np.maximum(peaks, idle) + 1e-12)
    before, after = _weeks_around(logs)
    lowest_before = np.fmin.reduce(before)
    highest_before = np.fmax.reduce(before)
    lowest_after = np.fmin.reduce(after)
    highest_after = np.fmax.reduce(after)

    spread = np.maximum(highest_before - lowest_before, highest_after - lowest_after)
    least_gap = np.maximum(spread, np.maximum(_LEAST_STEP, _NOISES_A_STEP * weekly_noise(logs))[:, None])
    weeks_after = np.where(count_known(before, axis=0) >= _WEEKS_OF_A_RISE, count_known(after, axis=0), 0)
    rises = (lowest_after - highest_before > least_gap) & (weeks_after >= _WEEKS_OF_A_RISE)
    falls = (lowest_before - highest_after > least_gap) & (weeks_after >= WEEKS_OF_A_FALL)

    # What the series would have grown between the two sides anyway is no part of the step.
    growth = np.nan_to_num(nan_median(np.diff(logs, axis=1, prepend=np.nan).T))[:, None]
    level_before, level_after = (nan_median(side) for side in _weeks_around(peaks))
    level_before = np.where(level_before > idle, level_before, np.nan)
    factors = level_after / level_before / np.exp(growth * _COMPARED_WEEKS)
    return np.where(rises | falls, factors, 1.0)


def _weeks_around(values: Floats) -> tuple[Floats, Floats]:
    """Return the weeks up to each week, and those after it, each as (compared weeks, series, weeks)."""
    padded = np.pad(values, ((0, 0), (_COMPARED_WEEKS - 1, _COMPARED_WEEKS)), constant_values=np.nan)
    windows = np.moveaxis(sliding_window_view(padded, 2 * _COMPARED_WEEKS, axis=1), 2, 0)
    return windows[:_COMPARED_WEEKS], windows[_COMPARED_WEEKS:]
