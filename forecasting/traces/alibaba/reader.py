"""One table of a cluster trace as load in each slot of time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, counted, in_file, listed
from forecasting.files.limits import require_fit
from forecasting.traces.alibaba.chunks import chunks, opening_lines
from forecasting.traces.alibaba.generated import generate_cluster_load
from forecasting.traces.alibaba.schemas import Schema, recognise
from forecasting.traces.grid import gap_notices, parse_step
from forecasting.traffic import Traffic

_MEAN_INTERVAL = 300  # seconds between the rows of the cluster's means
_LONGEST = 100 * 86_400  # seconds; the traces last one day and eight
_KEYS = ["machine", "container", "slot"]
_MERGED = {"total": "sum", "rows": "sum", "time": "max", "highest": "max"}


def cluster_load(
    path: str | Path | None = None,
    *,
    metric: str | None = None,
    summed: bool = False,
    step: str = "20min",
    machines: int = 10,
    days: int = 8,
    seed: int = 0,
) -> Traffic:
    """The trace at `path`. Without one, generated CPU load of `machines` machines over `days` days."""
    if path is not None:
        return read_alibaba(path, metric=metric, summed=summed, step=step)
    if metric not in (None, "cpu"):
        raise ForecastError(f'Generated load has no metric "{metric}". Choose cpu, or set data.path to a trace.')
    load = generate_cluster_load(machines=machines, days=days, seed=seed, step=step)
    return _summed(load) if summed else load


def read_alibaba(path: str | Path, *, metric: str | None = None, summed: bool = False, step: str = "20min") -> Traffic:
    """A usage or batch table as published, one series for each machine or, if `summed`, one for the cluster.

    Usage tables have the `metric`s cpu (the default), memory, disk and, in 2018, net_in and net_out. Batch tables
    have tasks and instances, which become arrivals a second.
    """
    size = pd.Timedelta(parse_step(step))
    with in_file(Path(path)):
        traffic = _read(Path(path), metric, size)
    return _summed(traffic) if summed else traffic


def _read(path: Path, metric: str | None, size: pd.Timedelta) -> Traffic:
    schema, skipped, separator = recognise(opening_lines(path))
    metric = metric or next(iter(schema.metrics))
    if metric not in schema.metrics:
        raise ForecastError(
            f'the {schema} has no metric "{metric}". Set data.metric to one of {listed(schema.metrics)}.'
        )
    tables = chunks(path, skipped, separator, schema.fields, schema.positions(metric))
    slots, notices = _in_slots(_completed(tables), schema, size)
    if slots.empty:
        raise ForecastError(f"no row of the {schema} has a valid time and {metric}. Try another data.metric.")
    load, meaning = _load(slots, schema, metric, size)
    load = load.groupby(["machine" if schema.machine is not None else "container", "slot"]).sum(min_count=1)
    start = pd.Timestamp(year=schema.year, month=1, day=1)
    traffic = _panel(load, start, size, 0.0 if schema.arrivals else np.nan)
    read = f"Read Alibaba's {schema}: {meaning}. The trace has no dates, so it is taken to begin on {start:%Y-%m-%d}."
    return replace(traffic, notices=(read, *notices, *gap_notices(traffic.values)))


def _completed(tables: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """With the fields that a table lacks: the cluster's means have no times, and a task counts as one."""
    before = 0
    for rows in tables:
        times = (before + np.arange(len(rows))) * _MEAN_INTERVAL
        before = before + len(rows)
        lacking = {"time": times, "value": 1.0, "machine": "cluster", "container": "cluster"}
        yield rows.assign(**{name: value for name, value in lacking.items() if name not in rows})


def _in_slots(tables: Iterable[pd.DataFrame], schema: Schema, size: pd.Timedelta) -> tuple[pd.DataFrame, list[str]]:
    """The `_MERGED` figures for each of `_KEYS`, and what was dropped."""
    parts = []
    untimed = 0
    invalid = 0
    # Work that began before the trace has a time of 0 or less. A share that could not be measured is -1 or 101.
    earliest, most = (1, 1e9) if schema.arrivals else (0, 100)
    for rows in tables:
        timed = rows["time"].between(earliest, _LONGEST)
        valid = rows["value"].between(0, most) & rows["machine"].notna() & rows["container"].notna()
        untimed = untimed + (~timed).sum()
        invalid = invalid + (timed & ~valid).sum()
        rows = rows[timed & valid]
        slot = (rows["time"] // size.total_seconds()).astype(int)
        parts.append(rows.assign(slot=slot, total=rows["value"], highest=rows["value"], rows=1).pipe(_merged))
        if sum(map(len, parts[1:])) > len(parts[0]):
            parts = [_merged(pd.concat(parts))]
    notices = counted(untimed, "Dropped {} rows whose time lies outside the trace.")
    notices += counted(invalid, "Dropped {} rows whose value is empty or marked invalid (-1, or above 100).")
    if schema.time is None:
        notices.append(f"The file has no times. Its rows are taken to be {_MEAN_INTERVAL} s apart, with none missing.")
    slots = _merged(pd.concat(parts)) if parts else pd.DataFrame()
    if schema.arrivals and not slots.empty and (last := slots["slot"] == slots["slot"].max()).mean() < 1:
        notices.append(f"Dropped {slots['rows'][last].sum():,} rows of the last slot, which the trace cuts short.")
        slots = slots[~last]
    return slots, notices


def _merged(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.groupby(_KEYS, as_index=False).agg(_MERGED)


def _load(slots: pd.DataFrame, schema: Schema, metric: str, size: pd.Timedelta) -> tuple[pd.Series, str]:
    """The load for each of `_KEYS`, and what it means."""
    slots = slots.set_index(_KEYS)
    if schema.arrivals:
        return slots["total"] / size.total_seconds(), f"{metric} that arrive each second"
    added = ", added over each machine's containers" * (None not in (schema.machine, schema.container))
    if not metric.startswith("net_"):
        return slots["total"] / slots["rows"], f"{metric} use in percent{added}"
    change = slots[["time", "highest"]].groupby(_KEYS[:2]).diff()
    rises = (change["highest"] > 0).sum()
    falls = (change["highest"] < 0).sum()
    if 10 * falls >= rises:
        return slots["total"] / slots["rows"], f"{metric}, normalised to 100{added}"
    rate = (3600 * change["highest"] / change["time"]).where(change["highest"] >= 0)
    meaning = f"{metric} is a counter with {falls:,} resets, turned into its rise in an hour{added}"
    return rate.where(change["time"] <= 2 * size.total_seconds()), meaning


def _panel(load: pd.Series, start: pd.Timestamp, size: pd.Timedelta, unseen: float) -> Traffic:
    if (load := load.dropna()).empty:
        raise ForecastError("the counter is never read in two slots running. Set a longer data.step.")
    series, names = pd.factorize(load.index.get_level_values(0))
    slots = load.index.get_level_values("slot").to_numpy()
    first = int(slots.min())
    steps = int(np.ptp(slots)) + 1
    require_fit(len(names), steps)
    values = np.full((len(names), steps), unseen)
    values[series, slots - first] = load
    return Traffic(tuple(names), start + first * size, size, values)


def _summed(traffic: Traffic) -> Traffic:
    """A machine that is not seen counts as the mean of the others, so that a gap is not taken for a lull."""
    if len(traffic.names) == 1:
        return replace(traffic, names=("cluster",))
    total = len(traffic.names) * traffic.to_wide().mean(axis=1).to_numpy()
    rule = " One that is missing from a slot counts as the mean of the others." * bool(np.isnan(traffic.values).any())
    notice = f"Summed {len(traffic.names):,} series.{rule}"
    return replace(traffic, names=("cluster",), values=total[None], notices=(*traffic.notices, notice))
