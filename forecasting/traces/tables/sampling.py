"""A table's cells as samples."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.errors import counted, listed
from forecasting.files import limits
from forecasting.files.names import numbered, split_remark
from forecasting.files.numbers import parse_numbers
from forecasting.files.table import Table
from forecasting.files.times import parse_times
from forecasting.files.units import UNKNOWN, Unit, parse_unit
from forecasting.traces.options import Options
from forecasting.traces.samples import Column, Samples
from forecasting.traces.tables import flow_columns
from forecasting.traces.tables.blocks import refuse_rival_blocks
from forecasting.traces.tables.columns import time_columns
from forecasting.traces.tables.layout import Layout, find_layout
from forecasting.traces.tables.margins import without_filler, without_footer
from forecasting.traces.tables.metrics import traffic_rows
from forecasting.traces.tables.stated import row_factors, series_units
from forecasting.traffic import Floats, Ints

_FLOW_BYTES = Unit("bytes", 8e-6, "amount", "the columns of flow records")


def samples_of(table: Table, options: Options) -> Samples:
    """A long table has columns that name each row's series. A wide one has a column for each series."""
    table = without_footer(table)
    time = time_columns(table, options)
    table = without_filler(table, time[0])
    times, zoned, time_notices = parse_times(table, time, options.day_first)
    layout = find_layout(table, time, times, options)
    groups, labels = _groups(table, layout)
    rows, other_metrics = traffic_rows(table, layout, groups, options)
    if rows is not None:
        table = table.where(rows)
        times = times[rows]
        groups, labels = _groups(table, layout)

    headings = [table.header[column] for column in layout.values]
    limits.require_series(len(labels) * len(headings))
    values, units, number_notices = _values(table, layout, groups, options)
    names = [_name(label, heading, len(headings)) for heading in headings for label in labels]
    timed = None
    if all(unit.kind == "amount" for unit in units):
        timed = flow_columns.durations(table, time[0], times, options.day_first)
    if len(headings) > 1:
        groups = (groups + len(labels) * np.arange(len(headings))[:, None]).ravel()
        times = np.tile(times, len(headings))

    columns = [*_uses(table, time, layout, timed[0] if timed else None), *other_metrics]
    notices = [*table.notices, *time_notices, *number_notices, *_left_out(columns), *layout.notices]
    notices += counted(len(names) - len(set(names)), "{} series share a name with another, and are numbered #2 and on.")
    places = replace(table, columns=[])  # The cells need not outlive this call.

    def place(sample: int) -> str:
        column, row = divmod(sample, len(places))
        return places.place(row) + f", column {headings[column]}" * (len(headings) > 1)

    samples = Samples(
        numbered(names), tuple(units), groups, times, values, zoned, tuple(notices), place, table.format,
        tuple(columns), layout.flows, np.resize(timed[1], len(values)) if timed else None,
    )  # fmt: skip
    if layout.flows:
        repeated = np.resize(flow_columns.repeated_records(table, samples), len(values))
        samples = samples.at(~repeated) if repeated.any() else samples
        return samples.noting(counted(repeated.sum(), "{} repeated rows count once."))
    if table.header_lines:
        refuse_rival_blocks(samples, table.lines, table.header_lines)
    return samples


def _values(table: Table, layout: Layout, groups: Ints, options: Options) -> tuple[Floats, list[Unit], list[str]]:
    """The columns of values end to end, the unit of each series, and notices."""
    values, cell_units, notices = parse_numbers(table, layout.values, options)
    units = []
    for column, own in zip(layout.values, cell_units, strict=True):
        if own or not options.traffic:
            units += [(own or UNKNOWN).shown_by("the cells")] * (int(groups.max()) + 1)
        else:
            units += series_units(table, layout, groups, table.header[column], options)
    if layout.unit is not None and not any(cell_units) and not options.unit:
        with np.errstate(over="ignore"):
            values = values * np.resize(row_factors(table, layout.unit, groups), len(values))
    if layout.flows:
        units = [_FLOW_BYTES if unit == UNKNOWN else unit for unit in units]
    return values, units, notices


def _groups(table: Table, layout: Layout) -> tuple[Ints, list[str]]:
    """Each row's index into the labels, and those. Labels repeat where several flows join the same two nodes."""
    groups: Ints = np.zeros(len(table), np.int32)
    parts: list[list[str]] = [[]]
    for column in layout.ends + layout.labels:
        codes, texts = table.labels(column)
        if "" in texts and (column in layout.ends or len(layout.ends + layout.labels) == 1):
            row = np.argmax(codes == texts.get_loc(""))
            raise table.fault(row, f"the series has no name in {table.header[column]}. Fill it in, or remove the row.")
        limits.require_series(len(texts))
        # A spreadsheet, or pandas, may have turned every id such as 12 into 12.0.
        names = (texts.str.removesuffix(".0") if texts.str.fullmatch(r"\d+\.0").all() else texts).tolist()
        if len(parts) == 1:
            groups = codes
            parts = [[*parts[0], name] for name in names]
        else:
            groups, pairs = pd.factorize(groups.astype(np.int64) * len(names) + codes)
            limits.require_series(len(pairs))
            parts = [[*parts[pair // len(names)], names[pair % len(names)]] for pair in pairs]
    if not layout.ends:
        return groups, ["/".join(part) for part in parts]
    order = sorted(range(len(parts)), key=parts.__getitem__)
    return np.argsort(order)[groups], [">".join(parts[index][:2]) for index in order]


def _name(label: str, heading: str, columns: int) -> str:
    bare, remark = split_remark(heading)
    heading = bare if (unit := parse_unit(remark)) and unit.kind == "rate" else heading
    return heading if not label else label if columns == 1 else f"{label}/{heading}"


def _uses(table: Table, time: list[int], layout: Layout, duration: int | None) -> list[Column]:
    roles: dict[str, Sequence[int | None]] = {
        "metric": [layout.metric], "unit": [layout.unit], "duration": [duration], "time": time,
        "source": layout.ends[:1], "target": layout.ends[1:], "label": layout.labels, "value": layout.values,
    }  # fmt: skip
    uses = {column: use for use, columns in roles.items() for column in columns}
    return [
        Column(name or f"number {column + 1}", uses.get(column, "left out"), layout.reasons.get(column, ""))
        for column, name in enumerate(table.header)
        if column in uses or name or any(table.some(column))
    ]


def _left_out(columns: list[Column]) -> list[str]:
    by_reason = defaultdict(list)
    for column in columns:
        if column.use == "left out":
            by_reason[column.reason].append(column.name)
    unused = by_reason.pop("", [])
    notices = counted(len(unused), f"Left out {{}} columns: {listed(unused)}.")
    if by_reason:
        reasons = "; ".join(f"{listed(names)} ({reason})" for reason, names in by_reason.items())
        notices.append(f"Left out as not traffic: {reasons}. Set data.value_column to choose.")
    return notices
