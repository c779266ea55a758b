"""Prometheus answers each time with the last sample of the five minutes before. A repeat of one is no zero rate."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasting.traces.samples import SECOND, Samples

_LOOKBACK = 300 * SECOND
_USUAL_SCRAPE = 60 * SECOND  # or less


def without_repeats(samples: Samples, step: int, end: int, counts: Counter[str]) -> tuple[Samples, NDArray[np.bool_]]:
    """Counter readings, in order, with repeats evened out between the true samples; and which readings to keep.

    `step` and `end` are those of the whole answer, in ns. What is met is added to `counts`.
    A counter that stands still for longer than the lookback, or goes on without catching up, was truly idle.
    """
    joined = samples.of_kind("counter") & (np.diff(samples.series, prepend=-1) == 0)
    joined &= np.diff(samples.times, prepend=0) < 1.5 * step
    repeats = joined & (np.diff(samples.values, prepend=np.nan) == 0)
    if not repeats.any() and (joined[1:] | (samples.times[:-1] == end)).all() and samples.times[-1] == end:
        return samples, ~repeats
    runs = _runs(samples, joined, repeats)
    held = (runs["last"] > runs["first"]) & (runs["held"] <= _LOOKBACK)

    # The next sample makes up for the steps without one. It does so all along if the step is finer than the scrape.
    steps = runs["last"] - runs["first"] + 1
    catches_up = (runs["rate"] / runs["rate before"].fillna(runs["rate"].shift(-1))).between(0.75, 1.5)
    catches_up &= steps.shift(1, fill_value=1) <= steps
    regular = _hold_regularly(runs, steps)
    evened = held & (runs["rate"] > 0) & (catches_up | regular)
    # The series ends, breaks off or is reset.
    dropped = held & ~(runs["rate"] > 0) & (runs["rate before"] > 0)

    run = np.cumsum(~repeats) - 1
    values = samples.values.copy()
    at = np.flatnonzero(repeats & evened.to_numpy()[run])
    values[at] += runs["rate"].to_numpy()[run[at]] * (samples.times[at] - runs["time"].to_numpy()[run[at]])
    stale = repeats & dropped.to_numpy()[run]
    if step > _USUAL_SCRAPE:
        # The last step before a break has only the rise up to the last sample.
        breaks_off = runs["rate"].isna() & (runs["time"] < end)
        stale[runs["first"][breaks_off & (runs["rate before"] < 0.9 * runs["rate before"].shift(1))]] = True
    counts["{} counter readings repeat a sample, and share the rise up to the next."] += len(at)
    counts["{} counter readings only repeat a last sample, and give no rate."] += stale.sum()
    return replace(samples, values=values), ~stale


def _runs(samples: Samples, joined: NDArray[np.bool_], repeats: NDArray[np.bool_]) -> pd.DataFrame:
    """A row for each run of equal readings. Its rate is a rise each ns up to the next run, or NaN before a break."""
    first = np.flatnonzero(~repeats)
    last = np.r_[first[1:], len(repeats)] - 1
    times = samples.times[first]
    values = samples.values[first]
    rates = np.full(len(first), np.nan)
    np.divide(np.diff(values), np.diff(times), out=rates[:-1], where=joined[first[1:]])
    runs = {"series": samples.series[first], "first": first, "last": last, "time": times, "rate": rates}
    return pd.DataFrame(
        runs | {"held": samples.times[last] - times, "rate before": np.r_[np.nan, rates[:-1]]}, copy=False
    )


def _hold_regularly(runs: pd.DataFrame, steps: pd.Series) -> pd.Series:
    """Whether each run's series changes about as often all along, and often not at each step."""
    lengths = steps.where(runs["rate"] > 0)
    mean = lengths.groupby(runs["series"]).transform("mean")
    near = ((lengths - mean).abs() <= 1).astype(float).where(lengths.notna())
    return (mean > 1.15) & (near.groupby(runs["series"]).transform("mean") >= 0.9)
