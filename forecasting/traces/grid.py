"""Put samples on one regular grid of times."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints
from forecasting.checks.findings import DataFinding, FindingKind
from forecasting.errors import ForecastError, count_notice
from forecasting.files.limits import require_fit
from forecasting.files.units import MBITS
from forecasting.files.wording import listed
from forecasting.traces.samples import Samples, spell_step
from forecasting.traces.strays import without_strays
from forecasting.traffic import Traffic

Aggregate = Literal["mean", "peak", "sum"]
_HIGHEST = ("peak", "worst")  # A link's worst state is the peak of "degraded".
_HALF = 0.5  # of a step; the mean or peak of less says little about the whole


def to_grid(rows: pd.DataFrame, step: str | None = None, aggregate: Aggregate = "mean") -> Traffic:
    """Turn a long data frame of rates into traffic on a regular grid.

    Args:
        rows: The columns `unique_id` (the series), `ds` (times) and `y` (Mbit/s).
        step: The grid's step, such as "1h". The value at a time then comes from the rows up to the next step.
            Without it, the data's own step is found, and each time snaps to the nearest point of that grid.
        aggregate: Whether a step has the "mean" or the "peak" of its rows. With "sum", rows of the same series and
            time add up, and a step is the mean of those sums.

    Returns:
        The rates, (series, steps), with the series in order of name and NaN for gaps.

    Raises:
        ForecastError: If a column, name or time is missing, or the step is finer than the data's.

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
    samples = Samples(tuple(names), (MBITS,) * len(names), series, times.asi8, values, zoned=bool(times.tz))
    require_aggregate(aggregate)
    return on_grid(without_strays(samples), step, aggregate)


def on_grid(
    samples: Samples, step: str | None, aggregate: Aggregate | Literal["worst"], group: str = "data"
) -> Traffic:
    """Return the samples on a regular grid, as `to_grid` describes. Messages name the keys of this config `group`."""
    if aggregate == "sum":
        samples = _add_up_same_times(samples)
        aggregate = "mean"
    known, names, row_of_series = _drop_empty(samples)

    own_step, phase = samples.cadence()
    size = own_step if step is None else parse_step(step, own_step)
    is_resampled = size > own_step

    # Slots of the data's own step are centred on its times, and so begin `lead` before them.
    # Longer ones begin at a round time.
    origin = 0 if is_resampled else phase
    lead = 0 if is_resampled else size // 2
    first = (int(known.times.min()) - origin + lead) // size
    last = (int(known.times.max()) - origin + lead) // size
    start = origin + first * size
    steps = last - first + 1
    _refuse_nearly_empty(known, steps, f"{group}.step")
    require_fit(len(names), steps, step_key=f"{group}.step", id_key=f"{group}.id_column")

    cells, offsets = np.divmod(known.times - (start - lead), size)
    cells += (row_of_series * steps)[known.series]
    values = np.full(len(names) * steps, np.nan)
    values[cells] = known.values

    notices = list(known.notices)
    if not is_resampled:
        moved = np.count_nonzero(offsets != lead)
        notices += count_notice(moved, f"{{}} times moved to the nearest step of {spell_step(size)}.")
    if np.count_nonzero(~np.isnan(values)) < len(cells):
        notices += _merge_shared_cells(values, cells, known, aggregate, size if is_resampled else None)
    if known is not samples:
        outside = np.count_nonzero((samples.times < start - lead) | (samples.times >= start - lead + steps * size))
        notices += count_notice(
            outside, "Left out {} empty values before the first time with a value, or after the last."
        )
    notices += gap_notices(values)
    labels = {name: samples.labels[name] for name in names if name in samples.labels}

    findings = samples.findings
    last_start = start + (steps - 1) * size
    covered = (int(known.times.max()) + own_step - last_start) / size
    if is_resampled and steps > 2 and covered < _HALF:
        findings += (partial_step(samples.stamp(last_start), size, covered),)
    return Traffic(
        names,
        samples.stamp(start),
        pd.Timedelta(size),
        values.reshape(-1, steps),
        tuple(notices),
        labels,
        findings,
        restamped=samples.moved_back == size,
    )


def partial_step(start: pd.Timestamp, step: int, covered: float) -> DataFinding:
    """Return the finding that the data covers only this share of the last step, whose length is in ns."""
    return DataFinding(FindingKind.PARTIAL_STEP, "", start, start + pd.Timedelta(step), detail=f"{covered:.0%}")


def require_aggregate(aggregate: str) -> None:
    """Raise an error unless the aggregate is one that a user may choose."""
    if aggregate not in get_args(Aggregate):
        raise ForecastError(f'There is no aggregate "{aggregate}". Choose mean, peak or sum.')


def parse_step(step: str, finest: int = 0) -> int:
    """Return a step such as "15min" in ns, and refuse one below the `finest` that the data has."""
    has_unit = str(step)[-1:].isalpha()
    try:
        size = pd.Timedelta(step).value if has_unit else 0
    except (ValueError, OverflowError):
        size = 0
    if size <= 0:
        raise ForecastError(f'The step "{step}" is not a length of time. Write it like 15min, 1h or 1D.')
    if size < finest:
        raise ForecastError(
            f"The step {step} is finer than the data's {spell_step(finest)}. Choose that or a longer one."
        )
    return size


def gap_notices(values: Floats) -> list[str]:
    """Return a notice of how many values are missing, if any are."""
    gaps = np.count_nonzero(np.isnan(values))
    return count_notice(gaps, f"{{}} of {values.size:,} values are missing. They are never scored.")


def is_nearly_empty(steps: int, times: int) -> bool:
    """Return whether a grid has so many more steps than there are times that one of those must be a stray."""
    return steps > 1000 + 20 * times


def _refuse_nearly_empty(samples: Samples, steps: int, step_key: str) -> None:
    # The first test spares a short grid the counting.
    if is_nearly_empty(steps, 0) and is_nearly_empty(steps, len(pd.unique(samples.times))):
        raise ForecastError(
            f"The times run from {samples.stamp(samples.times.min())} to {samples.stamp(samples.times.max())}: "
            f"{steps:,} steps, nearly all empty. Remove stray times, or set a longer {step_key}."
        )


def _add_up_same_times(samples: Samples) -> Samples:
    """Return one sample for each series and time, with the sum of the values there."""
    cells = pd.DataFrame({"series": samples.series, "slot": samples.slots(), "value": samples.values})
    sums = cells.groupby(["series", "slot"])["value"].transform("sum", min_count=1).to_numpy()
    further = cells.duplicated(["series", "slot"]).to_numpy()
    notices = count_notice(further.sum(), "{} rows are added to another of the same series and time.")
    return replace(samples, values=sums).at(~further).noting(notices)


def _drop_empty(samples: Samples) -> tuple[Samples, tuple[str, ...], Ints]:
    """Return the samples that have a value, the sorted names of their series, and each series' place among those."""
    samples.require_values()
    empty = np.isnan(samples.values)
    if empty.any():
        samples = samples.at(~empty)

    present = np.zeros(len(samples.names), bool)
    present[samples.series] = True
    names = pd.Index(samples.names)
    kept = names[present].sort_values()
    if not present.all():
        samples = samples.noting([f"Skipped {(~present).sum():,} series without any value: {listed(names[~present])}."])
    return samples, tuple(kept), kept.get_indexer(names)


def _merge_shared_cells(
    values: Floats, cells: Ints, samples: Samples, aggregate: str, longer_step: int | None
) -> list[str]:
    """Write the mean or peak into each cell that several samples share, and return notices of how many did.

    Args:
        values: (series * steps,), the grid, which is changed in place.
        cells: (samples,), each sample's index into the grid.
        samples: The samples, none of them empty.
        aggregate: "mean", or one of `_HIGHEST`.
        longer_step: The grid's step in ns, if it is longer than the data's own.
    """
    # In a longer step, only samples of the very same time repeat or contradict each other.
    moments = cells if longer_step is None else cells * longer_step + samples.times % longer_step
    shared = np.flatnonzero(pd.Index(moments, copy=False).isin(_repeated_keys(moments)))
    rows = pd.DataFrame({"moment": moments[shared], "time": samples.times[shared], "value": samples.values[shared]})
    repeated = rows.duplicated().to_numpy()
    clashes = rows["moment"][~repeated].duplicated().sum()

    cells = np.delete(cells, shared[repeated])
    rates = np.delete(samples.values, shared[repeated])
    if aggregate in _HIGHEST:
        np.maximum.at(values, cells, rates)
    else:
        members = np.bincount(cells, minlength=len(values))
        np.divide(np.bincount(cells, rates, len(values)), members, out=values, where=members > 0)

    notices = count_notice(repeated.sum(), "{} repeated rows count once.")
    notices += count_notice(
        clashes, f"{{}} rows give another value for the same series and time: the {aggregate} is used."
    )
    if clashes > max(len(cells) / 10, 2) and aggregate == "mean":
        notices.append("If such rows are parts of one rate, set data.aggregate=sum.")
    if longer_step:
        length = spell_step(longer_step)
        notices.append(f"{len(cells):,} values are merged into steps of {length} by their {aggregate}.")
    return notices


def _repeated_keys(keys: Ints) -> Ints:
    """Return the keys that occur more than once."""
    ordered = np.sort(keys)
    return ordered[1:][ordered[1:] == ordered[:-1]]
