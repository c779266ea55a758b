"""Work out the time that each reported amount covers. Series differ in it, and old rows are often rolled up."""

from itertools import pairwise

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints, Mask
from forecasting.files.times import SECOND
from forecasting.traces.samples import Samples, usual_distance

_LONG_RUN = 12  # equal distances in a row, which missing rows hardly ever give
_LONG_ROLL_UP = 6  # usual intervals; fewer are more likely a few missing rows
_NEARBY = 3  # rows whose amounts show what is usual at that time


def report_intervals(samples: Samples) -> Ints | int:
    """Return the ns that each sample covers: (samples,), or one for all. A sample that is no amount covers a second."""
    step = samples.cadence()[0]
    all_amounts = all(unit.kind == "amount" for unit in samples.units)
    is_amount = np.ones(len(samples.values), bool) if all_amounts else samples.of_kind("amount")
    known = is_amount & ~np.isnan(samples.values)
    if _have_a_row_per_step(samples if known.all() else samples.at(known), step):
        return step if all_amounts else np.where(is_amount, step, SECOND)

    intervals = np.where(is_amount, step, SECOND)
    order = samples.order()
    order = order[known[order]]
    series = samples.series[order]
    distances = np.diff(samples.times[order])
    same_series = np.diff(series) == 0
    if samples.durations is not None and _durations_reach_next_row(samples.durations[order], distances, same_series):
        return np.where(known, _round_durations(samples.durations), intervals).astype(np.int64)

    # One odd distance among usual ones is a gap. Only series with more than that need a closer look.
    odd = same_series & (np.abs(distances - step) > step / 4)
    after_usual = np.r_[False, (same_series & ~odd)[:-1]]
    before_usual = np.r_[~odd[1:], True]
    for index in pd.unique(series[1:][odd & ~(after_usual & before_usual)]):
        rows = order[np.searchsorted(series, index) : np.searchsorted(series, index, "right")]
        times, first_rows, time_of_row = np.unique(samples.times[rows], return_index=True, return_inverse=True)
        if len(times) > 2:
            amounts = samples.values[rows[first_rows]]
            intervals[rows] = _row_intervals(np.diff(times), amounts, step)[time_of_row]
    return intervals


def _have_a_row_per_step(samples: Samples, step: int) -> bool:
    """Return whether each series has just as many rows as steps, as most have. It needs no sorting."""
    firsts = np.full(len(samples.names), samples.times.max(initial=0))
    lasts = np.zeros(len(samples.names), np.int64)
    np.minimum.at(firsts, samples.series, samples.times)
    np.maximum.at(lasts, samples.series, samples.times)
    rows = np.bincount(samples.series, minlength=len(samples.names))
    return bool(np.all((rows == np.rint((lasts - firsts) / step) + 1) | (rows == 0)))


def _durations_reach_next_row(seconds: Floats, distances: Ints, same_series: Mask) -> bool:
    """Return whether the rows' stated durations are their intervals, and not, say, how long each poll took."""
    earlier_fits = np.abs(seconds[:-1] * SECOND - distances) <= distances / 20
    later_fits = np.abs(seconds[1:] * SECOND - distances) <= distances / 20
    return bool(same_series.any() and seconds.min() > 0.001 and (earlier_fits | later_fits)[same_series].mean() > 0.5)


def _round_durations(seconds: Floats) -> Floats:
    """Return durations in ns, as whole minutes where they nearly are: "08:00:00 to 08:04:59" is five minutes."""
    whole_minutes = np.rint(seconds / 60) * 60
    is_near = np.abs(seconds - whole_minutes) <= seconds / 50
    return np.rint(np.where(is_near, whole_minutes, seconds) * SECOND)


def _row_intervals(distances: Ints, amounts: Floats, file_step: int) -> Ints:
    """Return the ns that each row of one series covers, from the distances between its rows."""
    between = _intervals_between_rows(distances, amounts, _series_interval(distances, file_step))
    before = pd.Series(np.r_[between[0], between])
    after = pd.Series(np.r_[between, between[-1]])
    sure_rates = pd.Series(amounts).div(before).where(before == after)
    before = before.ffill().bfill()
    after = after.bfill().ffill()

    # Where the interval changes, a row may be stamped at its start or at its end. Its size shows which.
    with np.errstate(all="ignore"):
        nearby_rate = np.sqrt(sure_rates.ffill().bfill() * sure_rates.bfill().ffill())
        error_before = np.abs(np.log(amounts / before / nearby_rate))
        error_after = np.abs(np.log(amounts / after / nearby_rate))
    return np.where(error_before < error_after, before, after).astype(np.int64)


def _series_interval(distances: Ints, file_step: int) -> int:
    """Return a series' usual interval in ns. One with few or scattered rows shows none, and has the file's."""
    interval = usual_distance(distances)
    multiples = distances / interval
    is_steady = (np.abs(multiples - 1) < 0.25).all()
    on_beat = np.abs(multiples - np.rint(multiples)) < 0.25
    is_shown = is_steady or (len(distances) >= 8 and on_beat.mean() >= 0.9)
    return interval if is_shown and abs(interval / file_step - 1) > 0.25 else file_step


def _intervals_between_rows(distances: Ints, amounts: Floats, usual: int) -> Floats:
    """Return the interval that each distance stands for, or NaN where it is a gap."""
    # A distance's level is its multiple of the usual interval, or for a shorter one, the power of two.
    ratios = distances / usual
    levels = np.where(ratios > 0.6, np.rint(ratios), np.rint(np.log2(ratios)))
    run_edges = np.flatnonzero(np.diff(levels, prepend=np.nan, append=np.nan) != 0)
    run_lengths = np.diff(run_edges)

    is_usual = (levels == 1) & (np.repeat(run_lengths, run_lengths) > 1)
    intervals = np.where(is_usual, usual, np.nan)
    usual_rows = np.flatnonzero(is_usual[:-1] & is_usual[1:]) + 1
    for start, end in pairwise(run_edges.tolist()):
        if _is_run_of_intervals(start, end, levels[start], amounts, usual_rows):
            intervals[start:end] = usual_distance(distances[start:end])

    if np.isnan(intervals).all():
        return np.full(len(distances), float(usual))
    return intervals


def _is_run_of_intervals(start: int, end: int, level: float, amounts: Floats, usual_rows: Ints) -> bool:
    """Return whether the distances from `start` to `end`, all of one unusual level, are intervals and not gaps."""
    length = end - start
    is_oldest = start == 0
    if level == 1:
        return False
    if length == 1 and not (is_oldest and level >= _LONG_ROLL_UP):
        return False
    if level < 1 or length >= _LONG_RUN:
        return True
    if length * level < _LONG_ROLL_UP and not is_oldest:
        return False

    # Rows that are missing look the same. But then the amounts are no larger than those nearby.
    nearest = np.searchsorted(usual_rows, start)
    nearby = amounts[usual_rows[max(0, nearest - _NEARBY) : nearest + _NEARBY]]
    inside = amounts[start + 1 : end] if length > 1 else amounts[:2].max()
    return bool(len(nearby) and np.median(inside) > np.sqrt(level) * np.median(nearby))
