"""Turn running totals into their rise each second, with no spike at a reset, a false reading or a long silence."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Mask
from forecasting.errors import ForecastError, count_notice
from forecasting.files.times import SECOND
from forecasting.files.units import Unit, parse_unit
from forecasting.files.wording import listed
from forecasting.traces.samples import MINUTE, Samples

Tally = Counter[str]  # how often each notice applies

_BATCH = 200_000  # samples
_WRAP = 2.0**32  # A counter of 64 bits takes years to wrap, and so is taken to have been reset.
_LONG_SILENCE = 3.5  # usual distances between readings
_HINTED_SERIES = 20  # how many series to look at for a hint
_LOOKBACK = 5 * MINUTE  # Prometheus answers each time with the last sample of this long before.
_USUAL_SCRAPE = MINUTE  # or less


def settle_counters(samples: Samples, counter: bool | None) -> Samples:
    """Decide which series are counters: as the user says, or else as their names do, unless the values often fall."""
    if counter:
        return replace(samples, units=tuple(replace(unit, kind="counter") for unit in samples.units))
    named = [unit for unit in samples.units if unit.kind == "counter"]
    if not named:
        return samples

    plain = replace(samples, units=tuple(map(_as_plain_unit, samples.units)))
    if counter is not None:
        return plain
    if not _often_fall(samples.at(samples.of_kind("counter") & ~np.isnan(samples.values))):
        return samples
    if _as_plain_unit(named[0]).kind == "amount" and named[0].origin != "data.unit":
        raise ForecastError(
            "has values that are named like counters, but often fall. If they are rates or amounts, set data.unit to "
            "bit/s or bytes, say. If they are counters, set data.counter=true."
        )
    return plain.noting(["The values are named like counters, but often fall, and so are not read as counters."])


def _as_plain_unit(unit: Unit) -> Unit:
    """Return a counter's unit as the rate or amount that its name alone says."""
    if unit.kind != "counter":
        return unit
    by_name = parse_unit(unit.name)
    return replace(unit, kind=by_name.kind if by_name else "rate")


def _often_fall(samples: Samples) -> bool:
    """Return whether the values fall too often for a counter, and not as a busy one of 32 bits wraps."""
    samples = samples.at(slice(10 * _BATCH))
    order = samples.order()
    values = samples.values[order]
    changes = np.diff(values)[np.diff(samples.series[order]) == 0]
    falls = np.count_nonzero(changes < 0)
    if falls < 5 or falls < np.count_nonzero(changes) / 4:
        return False

    are_wraps = values.max() < _WRAP and np.median(changes[changes < 0]) < -_WRAP / 8
    return not are_wraps


def counter_hint(samples: Samples) -> list[str]:
    """Return a notice if some of the first series hardly ever fall, and so may be counters."""
    first = samples.at(np.flatnonzero(samples.series < _HINTED_SERIES))
    first = first.at(first.order())
    changes = np.where(np.diff(first.series) == 0, np.diff(first.values), 0)
    rises = np.bincount(first.series[1:][changes > 0], minlength=_HINTED_SERIES)
    falls = np.bincount(first.series[1:][changes < 0], minlength=_HINTED_SERIES)

    rising = np.flatnonzero(rises > 20 * (falls + 1))
    if not len(rising):
        return []
    names = listed(sorted(samples.names[index] for index in rising))
    return [f"These series hardly ever fall: {names}. If they are running totals, set data.counter=true."]


def counters_to_rates(samples: Samples) -> Samples:
    """Replace each counter's readings by its rise a second since the reading before. Other series stay as they are."""
    samples = _one_reading_per_time(samples)
    may_repeat = samples.from_prometheus and len(samples.values) > len(samples.names)
    step = samples.cadence()[0] if may_repeat else 0
    end = int(samples.times.max())

    values = np.empty(len(samples.values))
    kept = np.zeros(len(values), bool)
    tally = Tally()
    # A few whole series at a time, because the work takes many times their memory.
    starts = np.unique(np.searchsorted(samples.series, samples.series[::_BATCH]))
    for start, stop in pairwise([*starts, len(values)]):
        batch = samples.at(slice(start, stop))
        is_false = _false_readings(batch)
        tally["{} false counter readings, such as a lone 0, give no rate."] += is_false.sum()
        batch = replace(batch, values=np.where(is_false, np.nan, batch.values))

        fresh = np.ones(stop - start, bool)
        if may_repeat:
            batch, fresh = _even_out_repeats(batch, step, end, tally)
        rates, has_rate = _rises(batch.at(fresh), tally)
        values[start:stop][fresh] = rates
        kept[start:stop][fresh] = has_rate

    notices = []
    for notice, count in tally.items():
        notices += count_notice(count, notice)
    return replace(samples, values=values).at(kept).noting(notices)


def _one_reading_per_time(samples: Samples) -> Samples:
    """Return the samples in order, without empty values, and with a counter's highest reading for each time."""
    order = samples.order()
    samples = samples.at(order[~np.isnan(samples.values[order])])
    superseded = np.zeros(len(samples.times), bool)
    superseded[:-1] = (np.diff(samples.series) == 0) & (np.diff(samples.times) == 0) & samples.of_kind("counter")[1:]
    if not superseded.any():
        return samples

    samples = samples.at(np.lexsort((samples.values, samples.times, samples.series))[~superseded])
    return samples.noting(count_notice(superseded.sum(), "{} counter readings repeat a time: the highest is used."))


def _follows_a_reading(samples: Samples) -> Mask:
    """Return whether each of the ordered samples is a counter's, and not its first."""
    return samples.of_kind("counter") & (np.diff(samples.series, prepend=-1) == 0)


def _since_last_reading(samples: Samples) -> tuple[Mask, pd.Series, pd.Series]:
    """Return whether each sample follows a reading of its counter, and the seconds and the rise since then."""
    follows = _follows_a_reading(samples)
    seconds = pd.Series(np.diff(samples.times, prepend=0) / SECOND).where(follows)
    return follows, seconds, pd.Series(samples.values).diff().where(follows)


def _rises(samples: Samples, tally: Tally) -> tuple[Floats, Mask]:
    """Return the rates, and which samples to keep: all but each counter's first. Tally wraps, resets and silences."""
    follows, seconds, rise = _since_last_reading(samples)
    fell = rise < 0
    rates = (rise / seconds).mask(fell)

    silent = seconds > _LONG_SILENCE * seconds.min()
    if silent.any():  # Only then is each series' own median worth its time.
        silent = seconds > _LONG_SILENCE * seconds.groupby(samples.series).transform("median")

    wrapped = np.zeros(len(rates), bool)
    if fell.any() and not samples.from_prometheus:
        # A fall is a wrap if the counter fits 32 bits, and going round takes no more than about its fastest rate.
        fits_32_bits = pd.Series(samples.values).groupby(samples.series).transform("max") < _WRAP
        rate_if_wrapped = (rise + _WRAP) / seconds
        fastest = rates.groupby(samples.series).transform("max")
        wrapped = fell & ~silent & fits_32_bits & (rate_if_wrapped <= 1.25 * fastest)
        rates = rates.mask(wrapped, rate_if_wrapped)

    tally["{} counter wraps at 32 bits are undone."] += wrapped.sum()
    tally["{} counter resets each leave a gap."] += (fell & ~wrapped).sum()
    tally["{} counter readings come after a long silence, and give no rate."] += (silent & ~fell).sum()
    is_counter = samples.of_kind("counter")
    return np.where(is_counter, rates.mask(silent), samples.values), follows | ~is_counter


def _false_readings(samples: Samples) -> Mask:
    """Return which readings come from a failed poll.

    Such a poll gives 0 or nonsense, and then the counter goes on from where it was. After a true reset, it starts
    again at an ordinary rate.
    """
    follows, seconds, rise = _since_last_reading(samples)
    values = pd.Series(samples.values)
    zero = (values == 0) & samples.of_kind("counter")
    fell = rise < 0
    if not (zero.any() or fell.any()):
        return np.zeros(len(values), bool)

    # A dip or a peak is out of line between two readings that are in order.
    followed = np.r_[follows[1:], False]
    neighbours_in_order = follows & followed & (values.shift(-1) >= values.shift(1))
    dip = neighbours_in_order & fell
    peak = neighbours_in_order & fell.shift(-1, fill_value=False)

    rates = rise / seconds
    ordinary = rates.mask((zero | dip).shift(1, fill_value=False) | peak | fell)
    fastest = ordinary.groupby(samples.series).transform("max")
    next_rate = rates.shift(-1).where(followed, 0)
    false_dip = dip & (next_rate > 10 * fastest)
    false_peak = peak & (rates > 10 * fastest)

    # All the zeros of a run are judged by the leap from its last.
    leap = next_rate.mask(zero & zero.shift(-1, fill_value=False) & followed).bfill()
    nonzero = values.mask(zero).groupby(samples.series)
    goes_on = nonzero.bfill() >= nonzero.ffill()
    false_zero = zero & np.where(goes_on, leap > 1.5 * fastest, (leap > 20 * fastest) & (fastest > 0))
    return (false_zero | false_dip | false_peak).to_numpy()


def _even_out_repeats(samples: Samples, step: int, end: int, tally: Tally) -> tuple[Samples, Mask]:
    """Interpolate the readings in which Prometheus only repeats its last sample, and say which readings to keep.

    Such a repeat is no zero rate. But a counter that stands still for longer than the lookback, or goes on without
    catching up, was truly idle. The samples are in order, and `step` and `end` are those of the whole answer, in ns.
    """
    adjacent = _follows_a_reading(samples) & (np.diff(samples.times, prepend=0) < 1.5 * step)
    repeats = adjacent & (np.diff(samples.values, prepend=np.nan) == 0)
    all_reach_the_end = (adjacent[1:] | (samples.times[:-1] == end)).all() and samples.times[-1] == end
    if all_reach_the_end and not repeats.any():
        return samples, ~repeats

    runs = _runs_of_equal_readings(samples, adjacent, repeats)
    run_of_sample = np.cumsum(~repeats) - 1
    steps = runs["last"] - runs["first"] + 1
    held = (steps > 1) & (runs["held"] <= _LOOKBACK)
    rises_after = runs["rate"] > 0

    # The next sample makes up for the steps without one. It does so all along if the step is finer than the scrape.
    catches_up = (runs["rate"] / runs["rate before"].fillna(runs["rate"].shift(-1))).between(0.75, 1.5)
    catches_up &= steps.shift(1, fill_value=1) <= steps
    to_even_out = held & rises_after & (catches_up | _holds_regularly(runs, steps))
    evened = np.flatnonzero(repeats & to_even_out.to_numpy()[run_of_sample])
    run = run_of_sample[evened]
    values = samples.values.copy()
    values[evened] += runs["rate"].to_numpy()[run] * (samples.times[evened] - runs["time"].to_numpy()[run])

    # The series ends, breaks off or is reset.
    to_drop = held & ~rises_after & (runs["rate before"] > 0)
    stale = repeats & to_drop.to_numpy()[run_of_sample]
    if step > _USUAL_SCRAPE:
        # The last step before a break has only the rise up to the last sample.
        breaks_off = runs["rate"].isna() & (runs["time"] < end)
        slows_down = runs["rate before"] < 0.9 * runs["rate before"].shift(1)
        stale[runs["first"][breaks_off & slows_down]] = True

    tally["{} counter readings repeat a sample, and share the rise up to the next."] += len(evened)
    tally["{} counter readings only repeat a last sample, and give no rate."] += stale.sum()
    return replace(samples, values=values), ~stale


def _runs_of_equal_readings(samples: Samples, adjacent: Mask, repeats: Mask) -> pd.DataFrame:
    """Return a row for each run of equal readings. Its rate is the rise each ns to the next run, or NaN at a break."""
    first = np.flatnonzero(~repeats)
    last = np.r_[first[1:], len(repeats)] - 1
    times = samples.times[first]
    rates = np.full(len(first), np.nan)
    np.divide(np.diff(samples.values[first]), np.diff(times), out=rates[:-1], where=adjacent[first[1:]])

    columns = {
        "series": samples.series[first],
        "first": first,
        "last": last,
        "time": times,
        "held": samples.times[last] - times,
        "rate": rates,
        "rate before": np.r_[np.nan, rates[:-1]],
    }
    return pd.DataFrame(columns, copy=False)


def _holds_regularly(runs: pd.DataFrame, steps: pd.Series) -> pd.Series:
    """Return whether each run's series changes about as often all along, and often not at each step."""
    lengths = steps.where(runs["rate"] > 0)
    mean = lengths.groupby(runs["series"]).transform("mean")
    near_mean = ((lengths - mean).abs() <= 1).astype(float).where(lengths.notna())
    return (mean > 1.15) & (near_mean.groupby(runs["series"]).transform("mean") >= 0.9)
