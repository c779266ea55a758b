"""Samples on one regular grid."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, counted, listed
from forecasting.files.limits import require_fit
from forecasting.files.units import MBITS
from forecasting.traces.samples import Samples, spell_step
from forecasting.traffic import Floats, Ints, Traffic

Aggregate = Literal["mean", "peak", "sum"]


def to_grid(rows: pd.DataFrame, step: str | None = None, aggregate: Aggregate = "mean") -> Traffic:
    """Traffic from a table with the columns `unique_id`, `ds` (times) and `y`.

    Without `step`, the data's own is found and each time snaps to the nearest point of that grid. With it, the value
    at `t` is the mean or peak of the rows from `t` up to the next step. With "sum", rows of the same series and time
    add up, and a step is the mean of those sums.

    >>> rows = pd.DataFrame({"unique_id": "a>b", "ds": pd.date_range("2026-01-05", periods=4, freq="30min")})
    >>> to_grid(rows.assign(y=[1.0, 3.0, 5.0, 9.0]), "1h", "peak").values.tolist()
    [[3.0, 9.0]]
    """
    if missing := [name for name in ("unique_id", "ds", "y") if name not in rows]:
        raise ForecastError(f"The table lacks {', '.join(missing)}. It needs the columns unique_id, ds and y.")
    if rows["unique_id"].isna().any() or rows["ds"].isna().any():
        raise ForecastError("The table has rows without a unique_id or a ds. Fill them in, or remove the rows.")
    series, names = pd.factorize(rows["unique_id"].astype(str))
    times = pd.DatetimeIndex(rows["ds"]).as_unit("ns")
    values = rows["y"].to_numpy(float, na_value=np.nan)
    return on_grid(
        Samples(tuple(names), (MBITS,) * len(names), series, times.asi8, values, bool(times.tz)), step, aggregate
    )


def on_grid(samples: Samples, step: str | None, aggregate: Aggregate) -> Traffic:
    require_aggregate(aggregate)
    if aggregate == "sum":
        samples = _added_up(samples)
        aggregate = "mean"
    given = samples
    (samples, names, rows) = _with_values(samples)
    own, phase = given.cadence()
    size = own if step is None else parse_step(step, own)
    # Slots of the data's own step are centred on its times. Longer ones begin at a round time.
    origin, lead = (0, 0) if size > own else (phase, size // 2)
    first, last = ((int(time) - origin + lead) // size for time in (samples.times.min(), samples.times.max()))
    start = origin + first * size
    count = last - first + 1
    _refuse_sparse(samples, count)
    require_fit(len(names), count)

    cells, offsets = np.divmod(samples.times - (start - lead), size)
    moved = np.count_nonzero(offsets != lead) * (size == own)
    cells += (rows * count)[samples.series]
    values = np.full(len(names) * count, np.nan)
    values[cells] = samples.values
    notices = [*samples.notices, *counted(moved, f"{{}} times moved to the nearest step of {spell_step(size)}.")]
    if np.count_nonzero(~np.isnan(values)) < len(cells):
        notices += _merge(values, cells, samples, aggregate, size if size > own else None)
    if samples is not given:
        outside = np.count_nonzero((given.times < start - lead) | (given.times >= start - lead + count * size))
        notices += counted(outside, "Left out {} empty values before the first time with a value, or after the last.")
    notices += gap_notices(values)
    return Traffic(names, samples.stamp(start), pd.Timedelta(size), values.reshape(-1, count), tuple(notices))


def require_aggregate(aggregate: str) -> None:
    if aggregate not in get_args(Aggregate):
        raise ForecastError(f'There is no aggregate "{aggregate}". Choose mean, peak or sum.')


def _added_up(samples: Samples) -> Samples:
    """One sample for each series and time."""
    cells = pd.DataFrame({"series": samples.series, "slot": samples.slots(), "value": samples.values})
    sums = cells.groupby(["series", "slot"])["value"].transform("sum", min_count=1).to_numpy()
    further = cells.duplicated(["series", "slot"]).to_numpy()
    notices = counted(further.sum(), "{} rows are added to another of the same series and time.")
    return replace(samples, values=sums).at(~further).noting(notices)


def _with_values(samples: Samples) -> tuple[Samples, tuple[str, ...], Ints]:
    """The samples that have a value, the sorted names of their series, and each series' place among those."""
    samples.require_values()
    empty = np.isnan(samples.values)
    samples = samples.at(~empty) if empty.any() else samples
    present = np.zeros(len(samples.names), bool)
    present[samples.series] = True
    names = pd.Index(samples.names)
    kept = names[present].sort_values()
    if not present.all():
        samples = samples.noting([f"Skipped {(~present).sum():,} series without any value: {listed(names[~present])}."])
    return samples, tuple(kept), kept.get_indexer(names)


def _merge(values: Floats, cells: Ints, samples: Samples, aggregate: Aggregate, resampled: int | None) -> list[str]:
    """Give the cells that several samples share their mean or peak, and say how many there were."""
    moments = cells if resampled is None else cells * resampled + samples.times % resampled
    shared = np.flatnonzero(pd.Index(moments, copy=False).isin(_repeats(moments)))
    rows = pd.DataFrame({"moment": moments[shared], "time": samples.times[shared], "value": samples.values[shared]})
    repeated = rows.duplicated().to_numpy()
    clashes = rows["moment"][~repeated].duplicated().sum()
    cells = np.delete(cells, shared[repeated])
    rates = np.delete(samples.values, shared[repeated])
    if aggregate == "peak":
        np.maximum.at(values, cells, rates)
    else:
        members = np.bincount(cells, minlength=len(values))
        np.divide(np.bincount(cells, rates, len(values)), members, out=values, where=members > 0)
    notices = counted(repeated.sum(), "{} repeated rows count once.")
    notices += counted(clashes, f"{{}} rows give another value for the same series and time: the {aggregate} is used.")
    if clashes > max(len(cells) / 10, 2) and aggregate == "mean":
        notices.append("If such rows are parts of one rate, set data.aggregate=sum.")
    if resampled:
        notices.append(f"{len(cells):,} values are merged into steps of {spell_step(resampled)} by their {aggregate}.")
    return notices


def _repeats(keys: Ints) -> Ints:
    ordered = np.sort(keys)
    return ordered[1:][ordered[1:] == ordered[:-1]]


def gap_notices(values: Floats) -> list[str]:
    gaps = np.count_nonzero(np.isnan(values))
    return counted(gaps, f"{{}} of {values.size:,} values are missing. They are never scored.")


def parse_step(step: str, own: int = 0) -> int:
    """In ns. It may not be finer than the data's `own`."""
    try:
        size = pd.Timedelta(step).value if str(step)[-1:].isalpha() else 0
    except (ValueError, OverflowError):
        size = 0
    if size <= 0:
        raise ForecastError(f'The step "{step}" is not a length of time. Write it like 15min, 1h or 1D.')
    if size < own:
        raise ForecastError(f"The step {step} is finer than the data's {spell_step(own)}. Choose that or a longer one.")
    return size


def _refuse_sparse(samples: Samples, steps: int) -> None:
    if steps > 1000 and steps > 1000 + 20 * len(pd.unique(samples.times)):
        raise ForecastError(
            f"The times run from {samples.stamp(samples.times.min())} to {samples.stamp(samples.times.max())}: "
            f"{steps:,} steps, nearly all empty. Remove stray times, or set a longer data.step."
        )
