"""Running totals as their rise in each second. A reset, a false reading or a long silence never gives a spike."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasting.errors import ForecastError, counted, listed
from forecasting.files.units import Unit, parse_unit
from forecasting.traces.lookback import without_repeats
from forecasting.traces.samples import SECOND, Samples
from forecasting.traffic import Floats

_BATCH = 200_000  # samples
_WRAP = 2.0**32  # A counter of 64 bits takes years to wrap, and so is taken to have been reset.


def settle_counters(samples: Samples, counter: bool | None) -> Samples:
    """With the units that the user's word gives, or else the names, unless the values show those to be wrong."""
    if counter:
        return replace(samples, units=tuple(replace(unit, kind="counter") for unit in samples.units))
    if not (named := [unit for unit in samples.units if unit.kind == "counter"]):
        return samples
    if counter is None and not _often_fall(samples.at(samples.of_kind("counter") & ~np.isnan(samples.values))):
        return samples
    if counter is None and _uncounted(named[0]).kind == "amount" and named[0].origin != "data.unit":
        raise ForecastError(
            "has values that are named like counters, but often fall. If they are rates or amounts, set data.unit to "
            "bit/s or bytes, say. If they are counters, set data.counter=true."
        )
    notices = ["The values are named like counters, but often fall, and so are not read as counters."]
    plain = replace(samples, units=tuple(map(_uncounted, samples.units)))
    return plain.noting(notices) if counter is None else plain


def _uncounted(unit: Unit) -> Unit:
    return replace(unit, kind=(parse_unit(unit.name) or Unit("", None)).kind) if unit.kind == "counter" else unit


def _often_fall(samples: Samples) -> bool:
    """A busy counter of 32 bits does too, from anywhere in its range."""
    samples = samples.at(slice(10 * _BATCH))
    order = samples.order()
    values = samples.values[order]
    changes = np.diff(values)[np.diff(samples.series[order]) == 0]
    falls = np.count_nonzero(changes < 0)
    if falls < 5 or falls < np.count_nonzero(changes) / 4:
        return False
    return not (values.max() < _WRAP and np.median(changes[changes < 0]) < -_WRAP / 8)


def differenced(samples: Samples) -> Samples:
    """Each counter's rise a second since its reading before."""
    samples = _one_reading_a_time(samples)
    repeating = samples.from_prometheus and len(samples.values) > len(samples.names)
    step = samples.cadence()[0] if repeating else 0
    end = int(samples.times.max())
    values = np.empty(len(samples.values))
    counts = Counter[str]()
    kept = np.empty(len(values), bool)
    # A few whole series at a time, because the work takes many times their memory.
    starts = np.unique(np.searchsorted(samples.series, samples.series[::_BATCH]))
    for start, stop in pairwise([*starts, len(values)]):
        batch = samples.at(slice(start, stop))
        false = _false_readings(batch)
        counts["{} false counter readings, such as a lone 0, give no rate."] += false.sum()
        batch = replace(batch, values=np.where(false, np.nan, batch.values))
        fresh = np.ones(stop - start, bool)
        if repeating:
            batch, fresh = without_repeats(batch, step, end, counts)
        kept[start:stop] = fresh
        values[start:stop][fresh], kept[start:stop][fresh] = _rises(batch.at(fresh), counts)
    notices = [line for notice, count in counts.items() for line in counted(count, notice)]
    return replace(samples, values=values).at(kept).noting(notices)


def _rises(samples: Samples, counts: Counter[str]) -> tuple[Floats, NDArray[np.bool_]]:
    """The rates, and which samples have one: a counter's first does not. What was met is added to `counts`."""
    series = samples.series
    counting = samples.of_kind("counter")
    follows, seconds, rise = _since_last(samples)
    fell = rise < 0
    silent = seconds > 3.5 * seconds.min()
    if silent.any():
        silent = seconds > 3.5 * seconds.groupby(series).transform("median")
    rates = (rise / seconds).mask(fell)
    wrapped = np.zeros(len(rates), bool)
    if fell.any() and not samples.from_prometheus:
        # A fall is a wrap if the counter fits 32 bits, and going round takes no more than about its fastest rate.
        narrow = pd.Series(samples.values).groupby(series).transform("max") < _WRAP
        past_wrap = (rise + _WRAP) / seconds
        wrapped = fell & ~silent & narrow & (past_wrap <= 1.25 * rates.groupby(series).transform("max"))
        rates = rates.mask(wrapped, past_wrap)
    counts["{} counter wraps at 32 bits are undone."] += wrapped.sum()
    counts["{} counter resets each leave a gap."] += (fell & ~wrapped).sum()
    counts["{} counter readings come after a long silence, and give no rate."] += (silent & ~fell).sum()
    return np.where(counting, rates.mask(silent), samples.values), follows | ~counting


def _one_reading_a_time(samples: Samples) -> Samples:
    """In order, and without empty values."""
    order = samples.order()
    samples = samples.at(order[~np.isnan(samples.values[order])])
    again = np.zeros(len(samples.times), bool)
    again[:-1] = (np.diff(samples.series) == 0) & (np.diff(samples.times) == 0) & samples.of_kind("counter")[1:]
    if not again.any():
        return samples
    samples = samples.at(np.lexsort((samples.values, samples.times, samples.series))[~again])
    return samples.noting(counted(again.sum(), "{} counter readings repeat a time: the highest is used."))


def _since_last(samples: Samples) -> tuple[NDArray[np.bool_], pd.Series, pd.Series]:
    """Whether each sample follows a reading of its counter, and the seconds and the rise since then."""
    follows = samples.of_kind("counter") & (np.diff(samples.series, prepend=-1) == 0)
    seconds = pd.Series(np.diff(samples.times, prepend=0) / SECOND).where(follows)
    return follows, seconds, pd.Series(samples.values).diff().where(follows)


def _false_readings(samples: Samples) -> NDArray[np.bool_]:
    """A failed poll gives 0 or nonsense, and then the counter goes on from where it was.

    After a true reset, it starts again at an ordinary rate.
    """
    follows, seconds, rise = _since_last(samples)
    values = pd.Series(samples.values)
    zero = (values == 0) & samples.of_kind("counter")
    fell = rise < 0
    if not (zero.any() or fell.any()):
        return np.zeros(len(values), bool)
    followed = np.r_[follows[1:], False]
    out_of_line = follows & followed & (values.shift(-1) >= values.shift(1))
    dip = out_of_line & fell
    peak = out_of_line & fell.shift(-1, fill_value=False)
    rates = rise / seconds
    ordinary = rates.mask((zero | dip).shift(1, fill_value=False) | peak | fell)
    fastest = ordinary.groupby(samples.series).transform("max")

    # All the zeros of a run are judged by the leap from its last.
    leap = rates.shift(-1).where(followed, 0)
    leap_after_zeros = leap.mask(zero & zero.shift(-1, fill_value=False) & followed).bfill()
    nonzero = values.mask(zero).groupby(samples.series)
    goes_on = nonzero.bfill() >= nonzero.ffill()
    false_zero = zero & np.where(
        goes_on, leap_after_zeros > 1.5 * fastest, (leap_after_zeros > 20 * fastest) & (fastest > 0)
    )
    return (false_zero | (dip & (leap > 10 * fastest)) | (peak & (rates > 10 * fastest))).to_numpy()


def counter_hint(samples: Samples) -> list[str]:
    some = samples.at(np.flatnonzero(samples.series < 20))
    some = some.at(some.order())
    change = np.diff(some.values) * (np.diff(some.series) == 0)
    series = some.series[1:]
    rises, falls = (np.bincount(series[moves], minlength=20) for moves in (change > 0, change < 0))
    if len(rising := np.flatnonzero(rises > 20 * (falls + 1))):
        names = listed(sorted(samples.names[index] for index in rising))
        return [f"These series hardly ever fall: {names}. If they are running totals, set data.counter=true."]
    return []
