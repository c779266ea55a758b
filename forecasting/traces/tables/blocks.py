"""Several tables in one file, each below its own header, as InfluxDB writes them and as joined exports are."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from forecasting.errors import FaultAt, counted
from forecasting.files import limits
from forecasting.files.names import fold, numbered, split_remark
from forecasting.files.table import Table, as_text
from forecasting.traces.samples import Samples
from forecasting.traces.tables.header import is_time, is_units
from forecasting.traffic import Ints

_PAGES = 2000  # More repeats of one header are those of a tool's screens, and are left out all at once.
_TITLES_WITHIN = 20  # rows above a further header


def joined_blocks(table: Table, time: int) -> Table:
    """Columns are matched by name, so a later block may have them in another order, or have others."""
    rows, all_equal = _header_rows(table, time)
    if all_equal and len(rows) > _PAGES:
        paged = replace(table.where(~np.isin(np.arange(len(table)), rows)), header_lines=tuple(table.lines[rows]))
        return paged.noting(counted(len(rows), "Left out {} repeats of the header."))
    headers = _further_headers(table, rows)
    if not headers:
        return table
    keys = _keys(table.header)
    names = dict(zip(keys, table.header, strict=True))
    layouts = [keys]
    remarks = list(table.remarks)
    starts = [0]
    ends = []
    at = time
    for row, header in headers.items():
        end = row
        while end > max(starts[-1], row - _TITLES_WITHIN) and _is_title(cells := table.row(end - 1), at):
            remarks.append(" ".join(filter(None, cells)))
            end -= 1
        has_units = row + 1 < len(table) and any(below := table.row(row + 1)) and is_units(below)
        if has_units:
            header = [f"{name} ({unit})" if unit else name for name, unit in zip(header, below, strict=True)]
        ends.append(end)
        starts.append(row + 1 + has_units)
        layouts.append(
            [key if key in names else _bare(key, name, names) for key, name in zip(_keys(header), header, strict=True)]
        )
        names |= {key: name for key, name in zip(layouts[-1], header, strict=True) if key not in names}
        at = layouts[-1].index(keys[time]) if keys[time] in layouts[-1] else time
    ends.append(len(table))
    limits.require_cells(len(names) * len(table))
    limits.require_cells(len(names) * len(starts), limits.MAX_BLOCK_COLUMNS)

    blocks = [table.part(start, max(start, end)) for start, end in zip(starts, ends, strict=True)]
    columns = [_column(key, blocks, layouts) for key in names]
    lines = np.concatenate([block.lines for block in blocks])
    joined = replace(table, header=list(names.values()), columns=columns, lines=lines, remarks=tuple(remarks))
    notices = counted(len(headers), "Left out {} further headers, and the titles above them.")
    return replace(joined, header_lines=tuple(table.lines[list(headers)])).noting(notices)


def _header_rows(table: Table, time: int) -> tuple[Ints, bool]:
    """The rows that have the name of the column of times, and no time there; and whether all equal the header."""
    codes, texts = table.labels(time)
    timeless = ~texts.str.match(r"\d")[codes]
    some = table.where(timeless)
    named = np.zeros(len(some), bool)
    equal = np.ones(len(some), bool)
    for column, name in enumerate(table.header) if len(some) and table.header[time] else ():
        own_codes, own_texts = some.labels(column)
        named |= (own_texts.str.casefold() == table.header[time].casefold())[own_codes]
        equal &= (own_texts == name)[own_codes]
    return np.flatnonzero(timeless)[named], bool(equal[named].all())


def _further_headers(table: Table, rows: Ints) -> dict[int, list[str]]:
    limits.require_cells(len(rows) * len(table.header), limits.MAX_BLOCK_COLUMNS)
    found = {int(row): table.row(row) for row in rows}
    return {row: cells for row, cells in found.items() if not any(map(is_time, cells)) and sum(map(bool, cells)) > 1}


def _is_title(cells: list[str], time: int) -> bool:
    """Or a footer of the block above. What begins like a time is a damaged row, and gets its error later."""
    return cells[0].startswith("#") or not (is_time(cells[time]) or cells[time][:1].isdigit())


def _keys(header: list[str]) -> list[str]:
    return list(numbered(name.lstrip("# ").casefold() for name in header))


def _bare(key: str, name: str, names: dict[str, str]) -> str:
    """A row of units may stand below the first header only."""
    return next((own for own, full in names.items() if name and fold(split_remark(full)[0]) == fold(name)), key)


def _column(key: str, blocks: list[Table], layouts: list[list[str]]) -> pa.ChunkedArray:
    chunks: list[pa.Array] = []
    for block, layout in zip(blocks, layouts, strict=True):
        chunks += as_text(block.columns[layout.index(key)]).chunks if key in layout else [pa.repeat("", len(block))]
    return pa.chunked_array(chunks, pa.string())


def refuse_rival_blocks(samples: Samples, lines: Ints, header_lines: tuple[int, ...]) -> None:
    """Blocks with the same columns and times but other values are different series, which only their titles name."""
    blocks = np.resize(np.searchsorted(header_lines, lines), len(samples.values))
    rows = pd.DataFrame({"series": samples.series, "time": samples.times, "value": samples.values, "block": blocks})
    rows = rows.dropna().drop_duplicates(["series", "time", "block"])
    rivals = rows.duplicated(["series", "time"]) & ~rows.duplicated(["series", "time", "value"])
    shares = rivals.groupby(rows["block"]).mean()
    if (shares > 0.5).any():
        raise FaultAt(
            f"line {header_lines[(shares > 0.5).idxmax() - 1]}: begins a table with other values for the same series "
            "and times. Give each table's columns their own names, or add a column for data.id_column."
        )
