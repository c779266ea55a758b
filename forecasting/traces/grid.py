"""Rows of name, time and rate on one regular grid."""

from typing import Literal

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError
from forecasting.traffic import Floats, Ints, Traffic

MAX_CELLS = 500_000_000
_ROUND_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 86400]) * 10**9

Aggregate = Literal["mean", "peak"]


def to_grid(rows: pd.DataFrame, step: str | None = None, aggregate: Aggregate = "mean") -> Traffic:
    """Traffic from a table with the columns `unique_id`, `ds` (times) and `y`.

    Without `step`, the data's own is found and each time snaps to the nearest point of that grid. With it, the value
    at `t` is the mean or peak of the rows from `t` up to the next step.

    >>> rows = pd.DataFrame({"unique_id": "a>b", "ds": pd.date_range("2026-01-05", periods=4, freq="30min")})
    >>> to_grid(rows.assign(y=[1.0, 3.0, 5.0, 9.0]), "1h", "peak").values.tolist()
    [[3.0, 9.0]]
    """
    if missing := [name for name in ("unique_id", "ds", "y") if name not in rows]:
        raise ForecastError(f"The table lacks {', '.join(missing)}. It needs the columns unique_id, ds and y.")
    if aggregate not in ("mean", "peak"):
        raise ForecastError(f'There is no aggregate "{aggregate}". Choose mean or peak.')
    rows, notices = _with_values(rows)
    series, names = pd.factorize(rows["unique_id"].astype(str), sort=True)
    stamps = pd.DatetimeIndex(rows["ds"])
    times = stamps.as_unit("ns").asi8
    own = _own_step(series, times)
    size = own if step is None else parse_step(step, own)
    origin = int(times.min()) // size * size if size > own else _phase(times, size)
    slots = (times - origin) // size if size > own else (times - origin + size // 2) // size
    first, count = int(slots.min()), int(slots.max() - slots.min()) + 1
    _refuse_sparse(stamps, len(names), count)

    cells = pd.DataFrame({"cell": series * count + slots - first, "y": rows["y"].to_numpy(float)})
    if not cells["cell"].is_unique:
        repeated = cells.assign(time=times).duplicated().to_numpy()
        cells = cells[~repeated]
        clashes = (
            (cells.assign(time=times[~repeated])[["cell", "time"]] if size > own else cells["cell"]).duplicated().sum()
        )
        notices += [f"{repeated.sum():,} repeated rows count once."] if repeated.any() else []
        notices += [
            f"{clashes:,} rows give another value for the same series and time: the {aggregate} is used."
        ] * bool(clashes)
        cells = cells.groupby("cell", as_index=False).agg("max" if aggregate == "peak" else "mean")
    values = np.full(len(names) * count, np.nan)
    values[cells["cell"]] = cells["y"]
    notices += gap_notices(values)
    start = pd.Timestamp(origin + first * size, tz="UTC" if stamps.tz else None)
    return Traffic(tuple(names), start, pd.Timedelta(size), values.reshape(len(names), count), tuple(notices))


def _with_values(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    kept = rows[rows["y"].notna()]
    if kept.empty:
        raise ForecastError("The table holds no rates. Check that it is the right one.")
    empty = sorted(map(str, set(rows["unique_id"].unique()) - set(kept["unique_id"].unique())))
    return kept, [f"Skipped {len(empty)} series without any value: {', '.join(empty[:5])}."] if empty else []


def _own_step(series: Ints, times: Ints) -> int:
    """The usual distance between a series' times, in ns, rounded where they jitter."""
    order = np.lexsort((times, series))
    distances = np.diff(times[order])[np.diff(series[order]) == 0]
    if not (distances := distances[distances > 0]).size:
        raise ForecastError("No series has two different times, so the step is not known. Give more history.")
    short = np.quantile(distances, 0.25, method="lower")
    usual = int(np.quantile(distances[distances < 1.5 * short], 0.5, method="lower"))
    if usual >= 28 * 86400 * 10**9:
        raise ForecastError("The times are a month or more apart. Give weekly values or finer, and check the dates.")
    nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / usual)).argmin()])
    return nearest if abs(nearest / usual - 1) < 0.05 else usual


def gap_notices(values: Floats) -> list[str]:
    gaps = np.count_nonzero(np.isnan(values))
    return [f"{gaps:,} of {values.size:,} values are missing. They are never scored."] if gaps else []


def require_fit(series: int, steps: int) -> None:
    if series * steps > MAX_CELLS:
        raise ForecastError(f"{series:,} series of {steps:,} steps are too many. Set a longer data.step.")


def parse_step(step: str, own: int = 0) -> int:
    """In ns. It may not be finer than the data's `own`."""
    try:
        size = pd.Timedelta(step).value if str(step)[-1:].isalpha() else 0
    except ValueError:
        size = 0
    if size <= 0:
        raise ForecastError(f'The step "{step}" is not a length of time. Write it like 15min, 1h or 1D.')
    if size < own:
        raise ForecastError(f"The step {step} is finer than the data's {own / 6e10:g}min. Choose that or a longer one.")
    return size


def _phase(times: Ints, size: int) -> int:
    """A point of the grid that most times lie on. It is a round time if they scatter around one."""
    offsets = (times - times[0] + size // 2) % size - size // 2
    centre, jitter = int(times[0]) + int(np.median(offsets)), int(np.ptp(np.quantile(offsets, [0.1, 0.9])))
    for unit in (size, 60 * 10**9, 10**9):
        if abs((rounded := (centre + unit // 2) // unit * unit) - centre) <= jitter / 2:
            return rounded
    return centre


def _refuse_sparse(stamps: pd.DatetimeIndex, series: int, steps: int) -> None:
    if series * steps > MAX_CELLS or steps > 1000 + 20 * stamps.nunique():
        raise ForecastError(
            f"The times run from {stamps.min()} to {stamps.max()}: {steps:,} steps for each of {series:,} series, "
            "too many or nearly all empty. Remove stray times, or set a longer data.step."
        )
