"""Turn samples in any unit into rates in Mbit/s."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.arrays import Ints
from forecasting.errors import count_notice
from forecasting.files.times import SECOND
from forecasting.files.wording import listed
from forecasting.traces.amounts import report_intervals
from forecasting.traces.counters import counter_hint, counters_to_rates, settle_counters
from forecasting.traces.flows import are_flows, sum_flows
from forecasting.traces.samples import Samples, spell_step
from forecasting.traces.strays import without_strays
from forecasting.traces.vocabulary import DIRECTIONS, words_of


def as_rates(samples: Samples, counter: bool | None, step: int | None = None, aggregate: str = "mean") -> Samples:
    """Return the samples in Mbit/s and timed by their starts, be they rates, counters, amounts or flow records.

    Args:
        samples: The values in their own units.
        counter: Whether the values are running totals. None leaves that to their units.
        step: The ns within which flow records add up.
        aggregate: With "sum", any amounts are taken for flow records.
    """
    samples.require_values()
    samples = _flip_mirrored_series(samples)
    samples.refuse(
        (samples.values < 0) | np.isinf(samples.values), "{} is not a rate. Leave the cell empty if it is not known."
    )

    samples = settle_counters(without_strays(samples), counter)
    kinds = {unit.kind for unit in samples.units}
    hint = []
    if "counter" in kinds:
        samples = counters_to_rates(samples)
    elif counter is None and ("amount" in kinds or any(unit.megabits is None for unit in samples.units)):
        hint = counter_hint(samples)

    intervals: Ints | int | None = None
    if kinds == {"amount"} and (aggregate == "sum" or are_flows(samples)):
        samples, intervals = sum_flows(samples, step, for_peak=aggregate == "peak")
    elif "amount" in kinds:
        intervals = report_intervals(samples)
    rates = _in_megabits(samples, intervals).noting([*_unit_notices(samples, intervals), *hint])
    return _timed_by_starts(rates)


def _timed_by_starts(samples: Samples) -> Samples:
    """Move each time that ends its step to the step's start. A counter's rise is always for the time before it."""
    if not samples.stamped_at_end and all(unit.kind != "counter" for unit in samples.units):
        return samples
    samples.require_values()
    step = samples.finest_step or samples.cadence()[0]
    is_late = samples.stamped_at_end or samples.of_kind("counter")
    return replace(samples, times=samples.times - step * is_late, stamped_at_end=False, moved_back=step)


def _flip_mirrored_series(samples: Samples) -> Samples:
    """Drop the sign of series that a graph drew below its axis, as it does with one direction of a link."""
    if not (samples.values < 0).any():
        return samples

    ranges = pd.Series(samples.values).groupby(samples.series).agg(["min", "max"])
    any_positive = (ranges["max"] > 0).any()
    flipped = []
    for series, (low, high) in ranges[(ranges["min"] < 0) & (ranges["max"] <= 0)].iterrows():
        # One negative value throughout, such as -1, marks what is not known.
        if low == -1:
            continue
        has_direction = not DIRECTIONS.keys().isdisjoint(words_of(samples.names[series]))
        varies = low < high < 0 or (high == 0 and len(np.unique(samples.values[samples.series == series])) > 2)
        if has_direction or (varies and any_positive):
            flipped.append(series)

    names = listed(samples.names[series] for series in flipped)
    notices = count_notice(
        len(flipped), f"{{}} series are never above 0, as if drawn below an axis. Their sign is dropped: {names}."
    )
    values = np.where(np.isin(samples.series, flipped), np.abs(samples.values), samples.values)
    return replace(samples, values=values).noting(notices)


def _in_megabits(samples: Samples, intervals: Ints | int | None) -> Samples:
    """Scale the values to Mbit/s. `intervals` is the ns in which each amount passed: (samples,), or one for all."""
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


def _unit_notices(samples: Samples, intervals: Ints | int | None) -> list[str]:
    """Return notices of how the values are taken, unless they are in Mbit/s already."""
    lengths = []
    if isinstance(intervals, np.ndarray):
        lengths = sorted(pd.unique(intervals[samples.of_kind("amount")]))
    elif intervals is not None:
        lengths = [intervals]
    each = listed(map(spell_step, lengths)).replace(", ", " or ")
    suffixes = {"rate": "", "amount": f" in each {each}", "counter": ", counted up"}

    notices = []
    for unit, count in sorted(Counter(samples.units).items(), key=str):
        which = "The values" if count == len(samples.units) else f"The values of {count:,} series"
        if unit.megabits is None:
            taken = "a counter's rise each second is read" if unit.kind == "counter" else "they are read as given,"
            notices.append(f"{which} have no known unit, so {taken} as Mbit/s. Set data.unit to bit/s or bytes, say.")
        elif (unit.megabits, unit.kind) != (1, "rate"):
            notices.append(f"{which} are {unit.name}{suffixes[unit.kind]}, and become Mbit/s.")
    if len(lengths) > 1:
        notices.append(f"If all amounts are for one length of time, give it: data.unit=bytes/{spell_step(lengths[0])}.")
    return notices
