"""Turn one table of a cluster trace into the load in each slot of time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, count_notice, in_file
from forecasting.files.limits import require_fit
from forecasting.files.wording import listed
from forecasting.traces.alibaba.generated import generate_cluster_load
from forecasting.traces.alibaba.tables import Schema, opening_lines, read_chunks, recognise
from forecasting.traces.grid import gap_notices, parse_step
from forecasting.traffic import Traffic

_MEAN_INTERVAL = 300  # seconds between the rows of the cluster's means
_LONGEST_TRACE = 100 * 86_400  # seconds; the traces last one day and eight
_KEYS = ["machine", "container", "slot"]
_AGGREGATIONS = {"total": "sum", "rows": "sum", "time": "max", "highest": "max"}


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
    """Read the cluster trace at `path`, or without one, generate CPU load in its style.

    Args:
        path: A table of the trace, as for `read_alibaba`.
        metric: What to read. Generated load has only "cpu".
        summed: Whether to give one series for the whole cluster.
        step: The length of a slot, such as "20min".
        machines: How many machines to generate.
        days: How many days to generate.
        seed: The seed of the generated load.

    Returns:
        The load, (series, steps), in the metric's own unit.
    """
    if path is not None:
        return read_alibaba(path, metric=metric, summed=summed, step=step)
    if metric not in (None, "cpu"):
        raise ForecastError(f'Generated load has no metric "{metric}". Choose cpu, or set data.path to a trace.')
    load = generate_cluster_load(machines=machines, days=days, seed=seed, step=step)
    return _sum_machines(load) if summed else load


def read_alibaba(path: str | Path, *, metric: str | None = None, summed: bool = False, step: str = "20min") -> Traffic:
    """Read a usage or batch table of Alibaba's cluster traces, with one series for each machine.

    Args:
        path: The table as it was published: plain, gzipped or in a tar archive.
        metric: Usage tables have cpu (the default), memory, disk and, in 2018, net_in and net_out. Batch tables have
            tasks and instances.
        summed: Whether to give one series for the whole cluster.
        step: The length of a slot, such as "20min".

    Returns:
        The load, (series, steps). Usage is in percent, and tasks and instances are arrivals a second.

    Raises:
        ForecastError: If the file is no such table, or lacks the metric.
    """
    step_length = pd.Timedelta(parse_step(step))
    with in_file(Path(path)):
        traffic = _read_table(Path(path), metric, step_length)
    return _sum_machines(traffic) if summed else traffic


def _read_table(path: Path, metric: str | None, step: pd.Timedelta) -> Traffic:
    """Return the load of each machine, or of each container if the table names no machines."""
    format = recognise(opening_lines(path))
    schema = format.schema
    metric = metric or next(iter(schema.metrics))
    if metric not in schema.metrics:
        raise ForecastError(
            f'the {schema} has no metric "{metric}". Set data.metric to one of {listed(schema.metrics)}.'
        )

    slots, notices = _aggregate_into_slots(_with_all_fields(read_chunks(path, format, metric)), schema, step)
    if slots.empty:
        raise ForecastError(f"no row of the {schema} has a valid time and {metric}. Try another data.metric.")

    load, meaning = _load_in_slots(slots.set_index(_KEYS), schema, metric, step)
    if schema.machine is not None and schema.container is not None:
        meaning += ", added over each machine's containers"
    series = "container" if schema.machine is None else "machine"
    load = load.groupby([series, "slot"]).sum(min_count=1)

    start = pd.Timestamp(year=schema.year, month=1, day=1)
    traffic = _as_traffic(load, start, step, unseen=0.0 if schema.arrivals else np.nan)
    read = f"Read Alibaba's {schema}: {meaning}. The trace has no dates, so it is taken to begin on {start:%Y-%m-%d}."
    return replace(traffic, notices=(read, *notices, *gap_notices(traffic.values)))


def _with_all_fields(chunks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Yield the chunks with the fields that they lack: the cluster's means have no times, and a task counts as one."""
    rows_before = 0
    for rows in chunks:
        times = (rows_before + np.arange(len(rows))) * _MEAN_INTERVAL
        rows_before += len(rows)
        defaults = {"time": times, "value": 1.0, "machine": "cluster", "container": "cluster"}
        yield rows.assign(**{name: value for name, value in defaults.items() if name not in rows})


def _aggregate_into_slots(
    chunks: Iterable[pd.DataFrame], schema: Schema, step: pd.Timedelta
) -> tuple[pd.DataFrame, list[str]]:
    """Return the `_AGGREGATIONS` of each machine, container and slot, and notices of the rows that were dropped."""
    # Work that began before the trace has a time of 0 or less. A share that could not be measured is -1 or 101.
    earliest = 1 if schema.arrivals else 0
    highest = 1e9 if schema.arrivals else 100

    parts = []
    untimed = 0
    invalid = 0
    for rows in chunks:
        timed = rows["time"].between(earliest, _LONGEST_TRACE)
        valid = rows["value"].between(0, highest) & rows["machine"].notna() & rows["container"].notna()
        untimed += (~timed).sum()
        invalid += (timed & ~valid).sum()

        rows = rows[timed & valid]
        slot = (rows["time"] // step.total_seconds()).astype(int)
        parts.append(_aggregate(rows.assign(slot=slot, total=rows["value"], highest=rows["value"], rows=1)))
        if sum(map(len, parts[1:])) > len(parts[0]):  # This bounds the memory, at little cost in time.
            parts = [_aggregate(pd.concat(parts))]
    slots = _aggregate(pd.concat(parts)) if parts else pd.DataFrame()

    notices = count_notice(untimed, "Dropped {} rows whose time lies outside the trace.")
    notices += count_notice(invalid, "Dropped {} rows whose value is empty or marked invalid (-1, or above 100).")
    if schema.time is None:
        notices.append(f"The file has no times. Its rows are taken to be {_MEAN_INTERVAL} s apart, with none missing.")
    if schema.arrivals and not slots.empty:
        last = slots["slot"] == slots["slot"].max()
        if not last.all():
            notices.append(f"Dropped {slots['rows'][last].sum():,} rows of the last slot, which the trace cuts short.")
            slots = slots[~last]
    return slots, notices


def _aggregate(rows: pd.DataFrame) -> pd.DataFrame:
    """Merge the rows of the same machine, container and slot."""
    return rows.groupby(_KEYS, as_index=False).agg(_AGGREGATIONS)


def _load_in_slots(slots: pd.DataFrame, schema: Schema, metric: str, step: pd.Timedelta) -> tuple[pd.Series, str]:
    """Return the load of each machine, container and slot, and a few words on what it means."""
    if schema.arrivals:
        return slots["total"] / step.total_seconds(), f"{metric} that arrive each second"
    if not metric.startswith("net_"):
        return slots["total"] / slots["rows"], f"{metric} use in percent"

    # Network use is a counter if it hardly ever falls.
    change = slots[["time", "highest"]].groupby(["machine", "container"]).diff()
    rises = (change["highest"] > 0).sum()
    falls = (change["highest"] < 0).sum()
    if 10 * falls >= rises:
        return slots["total"] / slots["rows"], f"{metric}, normalised to 100"

    hourly_rise = (3600 * change["highest"] / change["time"]).where(change["highest"] >= 0)
    hourly_rise = hourly_rise.where(change["time"] <= 2 * step.total_seconds())
    return hourly_rise, f"{metric} is a counter with {falls:,} resets, turned into its rise in an hour"


def _as_traffic(load: pd.Series, start: pd.Timestamp, step: pd.Timedelta, unseen: float) -> Traffic:
    """Return the load by series and slot as a panel, with `unseen` in the slots that have none."""
    load = load.dropna()
    if load.empty:
        raise ForecastError("the counter is never read in two slots running. Set a longer data.step.")

    series, names = pd.factorize(load.index.get_level_values(0))
    slots = load.index.get_level_values("slot").to_numpy()
    first = int(slots.min())
    steps = int(np.ptp(slots)) + 1
    require_fit(len(names), steps)

    values = np.full((len(names), steps), unseen)
    values[series, slots - first] = load
    return Traffic(tuple(names), start + first * step, step, values)


def _sum_machines(traffic: Traffic) -> Traffic:
    """Return the cluster's total. A machine that is not seen counts as the mean of the others, so a gap is no lull."""
    if len(traffic.names) == 1:
        return replace(traffic, names=("cluster",))

    total = len(traffic.names) * traffic.to_wide().mean(axis=1).to_numpy()
    notice = f"Summed {len(traffic.names):,} series."
    if np.isnan(traffic.values).any():
        notice += " One that is missing from a slot counts as the mean of the others."
    return replace(traffic, names=("cluster",), values=total[None], notices=(*traffic.notices, notice))
