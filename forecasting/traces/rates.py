"""Samples in any unit as rates in Mbit/s."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.errors import counted, listed
from forecasting.traces.amounts import report_intervals
from forecasting.traces.counters import counter_hint, differenced, settle_counters
from forecasting.traces.flows import are_flows, sum_flows
from forecasting.traces.samples import SECOND, Samples, spell_step
from forecasting.traces.vocabulary import DIRECTIONS, words_of
from forecasting.traffic import Ints


def as_rates(samples: Samples, counter: bool | None, step: int | None = None, aggregate: str = "mean") -> Samples:
    """`counter` says whether the values are running totals; None leaves that to their units.

    Flow records add up within each `step`, in ns. With the `aggregate` "sum", any amounts are taken for flow records.
    """
    samples.require_values()
    samples = _upright(samples)
    samples.refuse(
        (samples.values < 0) | np.isinf(samples.values), "{} is not a rate. Leave the cell empty if it is not known."
    )
    samples = settle_counters(samples, counter)
    kinds = {unit.kind for unit in samples.units}
    doubtful = counter is None and ("amount" in kinds or any(unit.megabits is None for unit in samples.units))
    hint = counter_hint(samples) if doubtful and "counter" not in kinds else []
    if "counter" in kinds:
        samples = differenced(samples)
    intervals: Ints | int | None = None
    if kinds == {"amount"} and (aggregate == "sum" or are_flows(samples)):
        samples, intervals = sum_flows(samples, step, aggregate == "peak")
    elif "amount" in kinds:
        intervals = report_intervals(samples)
    return _in_megabits(samples, intervals).noting([*_readings(samples, intervals), *hint])


def _upright(samples: Samples) -> Samples:
    """Graphs draw one direction below the axis, and their exports keep the sign."""
    if not (samples.values < 0).any():
        return samples
    ranges = pd.Series(samples.values).groupby(samples.series).agg(["min", "max"])
    flipped = []
    for series, (low, high) in ranges[(ranges["min"] < 0) & (ranges["max"] <= 0)].iterrows():
        directed = not DIRECTIONS.keys().isdisjoint(words_of(samples.names[series]))
        mirrored = low < high < 0 or (high == 0 and len(np.unique(samples.values[samples.series == series])) > 2)
        # One negative value throughout, such as -1, marks what is not known.
        if low != -1 and (directed or (mirrored and (ranges["max"] > 0).any())):
            flipped.append(series)
    names = listed(samples.names[series] for series in flipped)
    notices = counted(
        len(flipped), f"{{}} series are never above 0, as if drawn below an axis. Their sign is dropped: {names}."
    )
    values = np.where(np.isin(samples.series, flipped), np.abs(samples.values), samples.values)
    return replace(samples, values=values).noting(notices)


def _in_megabits(samples: Samples, intervals: Ints | int | None) -> Samples:
    """`intervals` is (samples,), or one for all: the ns in which each amount passed."""
    megabits = np.array([unit.megabits or 1.0 for unit in samples.units])
    if intervals is None and (megabits == 1).all():
        return samples
    factors = megabits[0] if (megabits == megabits[0]).all() else megabits[samples.series]
    if intervals is not None:
        factors = factors * (SECOND / intervals)
    with np.errstate(over="ignore"):
        rates = samples.values * factors
    samples.refuse(np.isinf(rates), "{} is too large for a rate. Check it, and data.unit.")
    return replace(samples, values=rates)


def _readings(samples: Samples, intervals: Ints | int | None) -> list[str]:
    """How the values are taken, unless they are in Mbit/s already."""
    if isinstance(intervals, np.ndarray):
        lengths = sorted(pd.unique(intervals[samples.of_kind("amount")]))
    else:
        lengths = [] if intervals is None else [intervals]
    each = listed(map(spell_step, lengths)).replace(", ", " or ")
    notices = []
    for unit, count in sorted(Counter(samples.units).items(), key=str):
        which = "The values" if count == len(samples.units) else f"The values of {count:,} series"
        kind = {"rate": "", "amount": f" in each {each}", "counter": ", counted up"}[unit.kind]
        if unit.megabits is None:
            taken = "a counter's rise each second is read" if unit.kind == "counter" else "they are read as given,"
            notices.append(f"{which} have no known unit, so {taken} as Mbit/s. Set data.unit to bit/s or bytes, say.")
        elif (unit.megabits, unit.kind) != (1, "rate"):
            notices.append(f"{which} are {unit.name}{kind}, and become Mbit/s.")
    if len(lengths) > 1:
        notices.append(f"If all amounts are for one length of time, give it: data.unit=bytes/{spell_step(lengths[0])}.")
    return notices
