"""Samples in any unit as rates in Mbit/s."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.errors import counted, listed
from forecasting.traces.samples import SECOND, Samples, spell_step
from forecasting.traces.units import Unit

_WRAP = 2.0**32  # A counter of 64 bits takes years to wrap, and so is taken to have been reset.


def as_rates(samples: Samples, counter: bool | None) -> Samples:
    """`counter` says whether the values are running totals; None leaves that to their units."""
    samples.refuse(
        (samples.values < 0) | np.isinf(samples.values), "{} is not a rate. Leave the cell empty if it is not known."
    )
    units = [_as_counter(unit, counter) for unit in samples.units]
    step = samples.cadence()[0] if any(unit.kind == "amount" for unit in units) else SECOND
    samples = replace(samples, units=tuple(units)).noting(_readings(samples, units, step))
    if any(unit.kind == "counter" for unit in units):
        samples = _differenced(samples)
    elif counter is None and any(unit.megabits is None or unit.kind == "amount" for unit in units):
        samples = samples.noting(_counter_hint(samples))
    factors = np.array([(unit.megabits or 1.0) * (SECOND / step if unit.kind == "amount" else 1) for unit in units])
    if (factors == 1).all():
        return samples
    with np.errstate(over="ignore"):
        rates = samples.values * factors[samples.series]
    samples.refuse(np.isinf(rates), "{} is too large for a rate. Check it, and data.unit.")
    return replace(samples, values=rates)


def _as_counter(unit: Unit, counter: bool | None) -> Unit:
    if counter:
        return replace(unit, kind="counter")
    if counter is False and unit.kind == "counter":
        return replace(unit, kind="amount" if unit.megabits else "rate")
    return unit


def _readings(samples: Samples, units: list[Unit], step: int) -> list[str]:
    """How the values are taken, unless they are in Mbit/s already."""
    notices = []
    for unit, count in sorted(Counter(units).items(), key=str):
        which = "The values" if count == len(units) else f"The values of {count:,} series"
        kind = {"rate": "", "amount": f" in each {spell_step(step)}", "counter": ", counted up"}[unit.kind]
        if unit.megabits is None:
            taken = "a counter's rise each second is read" if unit.kind == "counter" else "they are read as given,"
            notices.append(f"{which} have no known unit, so {taken} as Mbit/s. Set data.unit to bit/s or bytes, say.")
        elif (unit.megabits, unit.kind) != (1, "rate"):
            notices.append(f"{which} are {unit.name}{kind}, and become Mbit/s.")
    return notices


def _differenced(samples: Samples) -> Samples:
    """Each counter's rise a second since its reading before. A reset or a long silence gives a gap, never a spike."""
    counts = np.array([unit.kind == "counter" for unit in samples.units])
    samples = samples.at(~np.isnan(samples.values))
    samples = samples.at(np.lexsort((samples.values, samples.times, samples.series)))
    again = np.zeros(len(samples.times), bool)
    again[:-1] = (np.diff(samples.series) == 0) & (np.diff(samples.times) == 0) & counts[samples.series[1:]]
    samples = samples.at(~again)

    series, counting = samples.series, counts[samples.series]
    follows = counting & (np.diff(series, prepend=-1) == 0)
    seconds = pd.Series(np.diff(samples.times, prepend=0) / SECOND).where(follows)
    rise = pd.Series(samples.values).diff().where(follows)
    fell, silent = rise < 0, seconds > 3.5 * seconds.groupby(series).transform("median")
    rates, past_wrap = (rise / seconds).mask(fell), (rise + _WRAP) / seconds
    # A fall is a wrap if the counter fits 32 bits, and going round takes no more than about its fastest rate.
    narrow = pd.Series(samples.values).groupby(series).transform("max") < _WRAP
    wrapped = fell & ~silent & narrow & (past_wrap <= 1.25 * rates.groupby(series).transform("max"))
    values = np.where(counting, rates.mask(wrapped, past_wrap).mask(silent), samples.values)

    notices = counted(again.sum(), "{} counter readings repeat a time: the highest is used.")
    notices += counted(wrapped.sum(), "{} counter wraps at 32 bits are undone.")
    notices += counted((fell & ~wrapped).sum(), "{} counter resets each leave a gap.")
    notices += counted((silent & ~fell).sum(), "{} counter readings come after a long silence, and give no rate.")
    return replace(samples, values=values).at(follows | ~counting).noting(notices)


def _counter_hint(samples: Samples) -> list[str]:
    some = samples.at(np.flatnonzero(samples.series < 20))
    some = some.at(np.lexsort((some.times, some.series)))
    change, series = np.diff(some.values) * (np.diff(some.series) == 0), some.series[1:]
    rises, falls = (np.bincount(series[moves], minlength=20) for moves in (change > 0, change < 0))
    if len(rising := np.flatnonzero(rises > 20 * (falls + 1))):
        names = listed(sorted(samples.names[index] for index in rising))
        return [f"These series hardly ever fall: {names}. If they are running totals, set data.counter=true."]
    return []
