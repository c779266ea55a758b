"""The time that each reported amount covers. Series differ in it, and old rows are often rolled up into longer ones."""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasting.traces.samples import SECOND, Samples, usual_distance
from forecasting.traffic import Floats, Ints

_LONG_RUN = 12  # equal distances in a row, which missing rows hardly ever give
_NEARBY = 3  # rows whose amounts show what is usual at that time


def report_intervals(samples: Samples) -> Ints | int:
    """(samples,) in ns, or one for all. It is one second for a sample that is no amount."""
    step = samples.cadence()[0]
    amounts = True if all(unit.kind == "amount" for unit in samples.units) else samples.of_kind("amount")
    known = amounts & ~np.isnan(samples.values)
    if _fill_their_steps(samples if known.all() else samples.at(known), step):
        return step if amounts is True else np.where(amounts, step, SECOND)
    intervals = np.where(amounts, step, np.full(len(known), SECOND))
    order = samples.order()
    order = order[known[order]]
    series = samples.series[order]
    distances = np.diff(samples.times[order])
    within = np.diff(series) == 0
    if samples.durations is not None and _reach_the_next(samples.durations[order], distances, within):
        minutes = np.rint(samples.durations / 60) * 60  # "08:00:00 to 08:04:59" is five minutes.
        seconds = np.where(np.abs(samples.durations - minutes) <= samples.durations / 50, minutes, samples.durations)
        return np.where(known, np.rint(seconds * SECOND), intervals).astype(np.int64)
    uneven = within & (np.abs(distances - step) > step / 4)
    # One odd distance among usual ones is a gap.
    telling = uneven & ~(np.r_[False, (within & ~uneven)[:-1]] & np.r_[~uneven[1:], True])
    for index in pd.unique(series[1:][telling]):
        rows = order[np.searchsorted(series, index) : np.searchsorted(series, index, "right")]
        times, first, again = np.unique(samples.times[rows], return_index=True, return_inverse=True)
        if len(times) > 2:
            intervals[rows] = _series_intervals(np.diff(times), samples.values[rows[first]], step)[again]
    return intervals


def _reach_the_next(seconds: Floats, distances: Ints, within: NDArray[np.bool_]) -> bool:
    """Whether the rows' stated durations are their intervals, and not, say, how long each poll took."""
    fits = [np.abs(own * SECOND - distances) <= distances / 20 for own in (seconds[:-1], seconds[1:])]
    return bool(within.any() and seconds.min() > 0.001 and (fits[0] | fits[1])[within].mean() > 0.5)


def _fill_their_steps(samples: Samples, step: int) -> bool:
    """Whether each series has just as many rows as steps, as most have. It needs no sorting."""
    firsts = np.full(len(samples.names), samples.times.max(initial=0))
    lasts = np.zeros(len(samples.names), np.int64)
    np.minimum.at(firsts, samples.series, samples.times)
    np.maximum.at(lasts, samples.series, samples.times)
    rows = np.bincount(samples.series, minlength=len(samples.names))
    return bool(np.all((rows == np.rint((lasts - firsts) / step) + 1) | (rows == 0)))


def _series_intervals(distances: Ints, amounts: Floats, step: int) -> Ints:
    """(rows,), from the distances between one series' rows and the usual `step` of the whole file."""
    between = _distance_intervals(distances, amounts, _own_interval(distances, step))
    before = pd.Series(np.r_[between[0], between])
    after = pd.Series(np.r_[between, between[-1]])
    rates = pd.Series(amounts).div(before).where(before == after)
    before = before.ffill().bfill()
    after = after.bfill().ffill()
    # Where the interval changes, a row may be stamped at its start or at its end. Its size shows which.
    with np.errstate(all="ignore"):
        usual = np.sqrt(rates.ffill().bfill() * rates.bfill().ffill())
        misfit_before, misfit_after = (np.abs(np.log(amounts / length / usual)) for length in (before, after))
    return np.where(misfit_before < misfit_after, before, after).astype(np.int64)


def _own_interval(distances: Ints, step: int) -> int:
    """A series with few or scattered rows does not show one, and has the file's."""
    own = usual_distance(distances)
    multiples = distances / own
    on_beat = np.abs(multiples - np.rint(multiples)) < 0.25
    steady = (np.abs(multiples - 1) < 0.25).all()
    shown = steady or (len(distances) >= 8 and on_beat.mean() >= 0.9)
    return own if shown and abs(own / step - 1) > 0.25 else step


def _distance_intervals(distances: Ints, amounts: Floats, usual: int) -> Floats:
    """The interval that each distance stands for, or NaN where it is a gap."""
    ratios = distances / usual
    levels = np.where(ratios > 0.6, np.rint(ratios), np.rint(np.log2(ratios)))
    edges = np.flatnonzero(np.diff(levels, prepend=np.nan, append=np.nan) != 0)
    lengths = np.diff(edges)
    is_usual = (levels == 1) & (np.repeat(lengths, lengths) > 1)
    intervals = np.where(is_usual, usual, np.nan)
    usual_amounts = amounts[1:-1][is_usual[:-1] & is_usual[1:]]
    usual_rows = np.flatnonzero(is_usual[:-1] & is_usual[1:]) + 1
    for start, end in pairwise(edges):
        run = end - start
        level = levels[start]
        oldest = start == 0
        if level == 1 or (run == 1 and not (oldest and level >= 6)):
            continue
        if level > 1 and run < _LONG_RUN:
            # Rows that are missing look the same. But then the amounts are no larger than those nearby.
            nearest = np.searchsorted(usual_rows, start)
            nearby = usual_amounts[max(0, nearest - _NEARBY) : nearest + _NEARBY]
            inner = amounts[start + 1 : end] if run > 1 else amounts[:2].max()
            larger = len(nearby) and np.median(inner) > np.sqrt(level) * np.median(nearby)
            if not larger or (run * level < 6 and not oldest):
                continue
        intervals[start:end] = usual_distance(distances[start:end])
    return np.full(len(distances), float(usual)) if np.isnan(intervals).all() else intervals
