"""A table's cells as samples."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from forecasting.errors import ForecastError, counted, listed
from forecasting.traces import limits
from forecasting.traces.names import fold, numbered, split_remark
from forecasting.traces.options import Options
from forecasting.traces.samples import Samples
from forecasting.traces.tables.header import is_time
from forecasting.traces.tables.layout import Layout, find_layout, time_columns
from forecasting.traces.tables.numbers import parse_numbers
from forecasting.traces.tables.table import Table, as_text
from forecasting.traces.tables.times import parse_times
from forecasting.traces.units import parse_unit, unit_in
from forecasting.traffic import Ints

_SUMMARY = re.compile(r"(grand)?totals?|sum|summe|gesamt|mean|average|avg|min(imum)?|max(imum)?")


def samples_of(table: Table, options: Options) -> Samples:
    """A long table has columns that name each row's series. A wide one has a column for each series."""
    table = _without_footer(table)
    time = time_columns(table, options)
    table = _without_filler(table, time[0])
    times, zoned, time_notices = parse_times(table, time, options.day_first)
    layout = find_layout(table, time, times, options)
    values, cell_units, number_notices = parse_numbers(table, layout.values, options)
    groups, labels = _groups(table, layout)

    headings = [table.header[column] for column in layout.values]
    limits.require_series(len(labels) * len(headings))
    names = [_name(label, heading, len(headings)) for heading in headings for label in labels]
    units = [own or unit_in(name, options.unit) for own, name in zip(cell_units, headings, strict=True)]
    if len(headings) > 1:
        groups = (groups + len(labels) * np.arange(len(headings))[:, None]).ravel()
        times = np.tile(times, len(headings))

    notices = [*table.notices, *time_notices, *number_notices, *_unused(table, time, layout)]
    notices += counted(len(names) - len(set(names)), "{} series share a name with another, and are numbered #2 and on.")
    places = replace(table, columns=[])  # The cells need not outlive this call.

    def place(sample: int) -> str:
        column, row = divmod(sample, len(places))
        return places.place(row) + f", column {headings[column]}" * (len(headings) > 1)

    each = tuple(unit for unit in units for _ in labels)
    return Samples(numbered(names), each, groups, times, values, zoned, tuple(notices), place)


def _without_footer(table: Table) -> Table:
    """Totals and remarks below the data have no time."""
    end, dropped = len(table), 0
    timed = [column for column, cell in enumerate(table.row(0)) if is_time(cell)] if end else []
    while end > max(0, len(table) - 20):
        cells = list(filter(None, row := table.row(end - 1)))
        remark = len(cells) == 1 and not cells[0][0].isdigit() and ">" not in cells[0]
        if any(is_time(cell) and (column in timed or not cell.isdigit()) for column, cell in enumerate(row)):
            break
        if cells and not remark and not any(_SUMMARY.fullmatch(fold(cell)) for cell in (cells[0], cells[-1])):
            break
        end, dropped = end - 1, dropped + bool(cells)
    notices = counted(dropped, "Left out {} rows of totals or remarks below the table.")
    columns = [column.slice(0, end) for column in table.columns]
    return _with_rows(replace(table, columns=columns, lines=table.lines[:end]).noting(notices))


def _without_filler(table: Table, time: int) -> Table:
    """Without empty rows, comments, and the header where it is repeated."""
    if not pa.types.is_string(table.columns[time].type):
        return table
    codes, texts = table.labels(time)
    header, blank, comment = texts == table.header[time], texts == "", texts.str.startswith("#")
    if not (header | blank | comment).any():
        return table
    filler, blanks = ((header & ~blank) | comment)[codes], table.where(blank[codes])
    empty = np.ones(len(blanks), bool)
    for column in range(1, len(table.header)) if len(blanks) else ():
        empty &= (blanks.labels(column)[1] == "")[blanks.labels(column)[0]]
    first = as_text(blanks.columns[0]).fill_null("").to_pandas().str.strip()
    remarks = first.str.startswith("#").to_numpy(bool)
    notices = counted(filler.sum() + remarks.sum(), "Left out {} comments and repeats of the header.")
    filler[blank[codes]] = remarks | (empty & (first == "").to_numpy(bool))
    return _with_rows(table.where(~filler).noting(notices))


def _with_rows(table: Table) -> Table:
    if not len(table) or not table.header:
        raise ForecastError("has a header but no rows. Export it again.")
    return table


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
        names = texts.tolist()
        if len(parts) == 1:
            groups, parts = codes, [[*parts[0], name] for name in names]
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


def _unused(table: Table, time: list[int], layout: Layout) -> list[str]:
    used = {*time, *layout.ends, *layout.labels, *layout.values}
    unused = [
        name or f"number {column + 1}"
        for column, name in enumerate(table.header)
        if column not in used and (name or any(table.some(column)))
    ]
    return counted(len(unused), f"Left out {{}} columns: {listed(unused)}.")
