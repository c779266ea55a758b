"""Remove what stands around and between a table's rows: footers, comments, empty rows, further titles and headers.

One file may hold several blocks, each below its own header, as InfluxDB writes them and as joined exports are.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from forecasting.arrays import Ints, Mask
from forecasting.errors import FaultAt, ForecastError, count_notice
from forecasting.files import limits
from forecasting.files.names import fold, numbered, split_remark
from forecasting.files.table import Table, as_text
from forecasting.traces.samples import Samples
from forecasting.traces.tables.header import is_time, is_units

FOOTER_WITHIN = 50  # rows
_TITLES_WITHIN = 20  # rows above a further header
_MOST_BLOCKS = 2000  # More repeats of one header are those of a tool's screens, and are left out all at once.
_MAY_BE_TIME = r"^[^#]*\d"
_SUMMARY = re.compile(
    r"(grand )?(totals?|sums?|summary|summen?|gesamt\w*|means?|averages?|avg|durchschnitte?|mittelwerte?|median"
    r"|min(imum|ima)?|max(imum|ima)?|peak|\d+(th)? percentile|percentile|count|exported|generated|created)\b"
)


def without_footer(table: Table) -> Table:
    """Return the table without the totals and remarks below its data. They have no time."""
    if not len(table) or not table.header:
        raise _no_rows()
    time_columns = _columns_with_times(table)

    end = len(table)
    passed = []  # the filled rows, from the bottom up
    footer = []
    for number in reversed(range(max(0, len(table) - FOOTER_WITHIN), len(table))):
        row = table.row(number)
        if _is_data_row(row, time_columns):
            break
        cells = list(filter(None, row))
        if cells:
            passed.append(cells)
        if opens_footer(cells) or (not cells and end == number + 1):
            end = number
            footer = list(passed)
    if end == len(table):
        return table
    if not end:
        raise _no_rows()

    remarks = [cells[0] for cells in footer if len(cells) == 1 and not re.search(r"\d", cells[0])]
    table = replace(table.part(0, end), remarks=(*table.remarks, *remarks))
    return table.noting(count_notice(len(footer), "Left out {} rows of totals or remarks below the table."))


def opens_footer(cells: list[str]) -> bool:
    """Return whether a row's filled cells are a remark or a summary, such as a footer begins with."""
    if not cells:
        return False
    if len(cells) == 1 and not cells[0][0].isdigit() and ">" not in cells[0]:
        return True
    if len(cells) == 2 and not re.search(r"[\d>]", "".join(cells)):  # "Period, last week"
        return True
    return _is_summary_word(cells[0]) or _is_summary_word(cells[-1])


def _is_summary_word(cell: str) -> bool:
    return ">" not in cell and bool(_SUMMARY.match(cell.casefold()) or _SUMMARY.fullmatch(fold(cell)))


def _columns_with_times(table: Table) -> list[int]:
    """Return the columns with a time in the first of the opening rows that has any."""
    for number in range(min(len(table), 5)):
        columns = [column for column, cell in enumerate(table.row(number)) if is_time(cell)]
        if columns:
            return columns
    return []


def _is_data_row(row: list[str], time_columns: list[int]) -> bool:
    """Return whether a row has a time, and is not a remark such as "Exported, 2026-03-16"."""
    # Outside the columns of times, plain digits are a value, though they may look like a Unix time.
    dated = [
        column for column, cell in enumerate(row) if is_time(cell) and (column in time_columns or not cell.isdigit())
    ]
    if not dated:
        return False
    return not time_columns or dated[0] == time_columns[0] or not opens_footer(list(filter(None, row)))


def without_filler(table: Table, time: int) -> Table:
    """Return the table without empty rows and comments, and with its blocks joined. `time` is the column of times."""
    if not pa.types.is_string(table.columns[time].type):
        return table
    if table.labels(time)[1].str.contains(_MAY_BE_TIME).all():
        return table
    table = _join_blocks(table, time)

    codes, texts = table.labels(time)
    timeless = ~texts.str.contains(_MAY_BE_TIME)[codes]
    suspects = table.where(timeless)
    first_cells: pd.Series = as_text(suspects.columns[0]).fill_null("").to_pandas().str.strip()
    comments = first_cells.str.startswith("#").to_numpy(bool) | texts.str.startswith("#")[codes][timeless]

    filler = timeless.copy()
    filler[timeless] = comments | _rows_equal_to(suspects, [""] * len(table.header))
    if filler.all():
        raise _no_rows()
    return table.where(~filler).noting(count_notice(comments.sum(), "Left out {} comments."))


def _rows_equal_to(table: Table, cells: list[str]) -> Mask:
    """Return whether each row has just these cells."""
    equal = np.ones(len(table), bool)
    if len(table):
        for column, cell in enumerate(cells):
            codes, texts = table.labels(column)
            equal &= (texts == cell)[codes]
    return equal


def _no_rows() -> ForecastError:
    return ForecastError("has a header but no rows. Export it again.")


def _join_blocks(table: Table, time: int) -> Table:
    """Join the blocks into one table. Columns are matched by name, so a block may have another order, or others."""
    rows, all_repeat_the_header = _rows_naming_times(table, time)
    if all_repeat_the_header and len(rows) > _MOST_BLOCKS:
        paged = replace(table.where(~np.isin(np.arange(len(table)), rows)), header_lines=tuple(table.lines[rows]))
        return paged.noting(count_notice(len(rows), "Left out {} repeats of the header."))
    headers = _further_headers(table, rows)
    if not headers:
        return table

    first_keys = _column_keys(table.header)
    name_of_key = dict(zip(first_keys, table.header, strict=True))
    remarks = list(table.remarks)
    block_keys = [first_keys]
    starts = [0]
    ends = []
    for row, header in headers.items():
        time_above = block_keys[-1].index(first_keys[time]) if first_keys[time] in block_keys[-1] else time
        titles = _titles_above(table, row, starts[-1], time_above)
        remarks += titles
        ends.append(row - len(titles))

        names, start = _with_units(table, row, header)
        keys = _matching_keys(names, name_of_key)
        name_of_key |= {key: name for key, name in zip(keys, names, strict=True) if key not in name_of_key}
        block_keys.append(keys)
        starts.append(start)
    ends.append(len(table))
    limits.require_cells(len(name_of_key) * len(table))
    limits.require_cells(len(name_of_key) * len(starts), limits.MAX_BLOCK_COLUMNS)

    blocks = [table.part(start, max(start, end)) for start, end in zip(starts, ends, strict=True)]
    joined = replace(
        table,
        header=list(name_of_key.values()),
        columns=[_join_column(key, blocks, block_keys) for key in name_of_key],
        lines=np.concatenate([block.lines for block in blocks]),
        remarks=tuple(remarks),
        header_lines=tuple(table.lines[list(headers)]),
    )
    return joined.noting(count_notice(len(headers), "Left out {} further headers, and the titles above them."))


def _rows_naming_times(table: Table, time: int) -> tuple[Ints, bool]:
    """Return the rows that hold the time column's name and no time, and whether all of them equal the header."""
    codes, texts = table.labels(time)
    timeless = ~texts.str.match(r"\d")[codes]
    if not timeless.any() or not table.header[time]:
        return np.empty(0, np.int64), True

    suspects = table.where(timeless)
    named = np.zeros(len(suspects), bool)
    for column in range(len(table.header)):
        codes, texts = suspects.labels(column)
        named |= (texts.str.casefold() == table.header[time].casefold())[codes]
    return np.flatnonzero(timeless)[named], bool(_rows_equal_to(suspects, table.header)[named].all())


def _further_headers(table: Table, rows: Ints) -> dict[int, list[str]]:
    """Return the cells of those rows that are headers, with several names and no time."""
    limits.require_cells(len(rows) * len(table.header), limits.MAX_BLOCK_COLUMNS)
    found = {int(row): table.row(row) for row in rows}
    return {row: cells for row, cells in found.items() if not any(map(is_time, cells)) and sum(map(bool, cells)) > 1}


def _titles_above(table: Table, header_row: int, block_start: int, time: int) -> list[str]:
    """Return the text of the rows between a block's data and the next header, from the bottom up."""
    titles = []
    for row in reversed(range(max(block_start, header_row - _TITLES_WITHIN), header_row)):
        cells = table.row(row)
        # What only begins like a time is a damaged row, and gets its error later.
        is_data = is_time(cells[time]) or cells[time][:1].isdigit()
        if is_data and not cells[0].startswith("#"):
            break
        titles.append(" ".join(filter(None, cells)))
    return titles


def _with_units(table: Table, row: int, header: list[str]) -> tuple[list[str], int]:
    """Return a further header's names, with their units if a row of them follows, and the block's first row."""
    below = table.row(row + 1) if row + 1 < len(table) else []
    if not any(below) or not is_units(below):
        return header, row + 1
    return [f"{name} ({unit})" if unit else name for name, unit in zip(header, below, strict=True)], row + 2


def _column_keys(header: list[str]) -> list[str]:
    """Return a distinct key for each column, by which blocks are matched."""
    return list(numbered(name.lstrip("# ").casefold() for name in header))


def _matching_keys(header: list[str], name_of_key: dict[str, str]) -> list[str]:
    """Return a further header's keys. A bare name matches an earlier one with a unit, which may be stated only once."""
    keys = []
    for key, name in zip(_column_keys(header), header, strict=True):
        if name and key not in name_of_key:
            earlier = (known for known, full in name_of_key.items() if fold(split_remark(full)[0]) == fold(name))
            key = next(earlier, key)
        keys.append(key)
    return keys


def _join_column(key: str, blocks: list[Table], block_keys: list[list[str]]) -> pa.ChunkedArray:
    """Return one column's text from all blocks, with empty cells for a block that lacks it."""
    chunks: list[pa.Array] = []
    for block, keys in zip(blocks, block_keys, strict=True):
        if key in keys:
            chunks += as_text(block.columns[keys.index(key)]).chunks
        else:
            chunks.append(pa.repeat("", len(block)))
    return pa.chunked_array(chunks, pa.string())


def refuse_conflicting_blocks(samples: Samples, table: Table, id_key: str) -> None:
    """Refuse blocks with the same columns and times but other values: they are series that only their titles name."""
    blocks = np.resize(np.searchsorted(table.header_lines, table.lines), len(samples.values))
    rows = pd.DataFrame({"series": samples.series, "time": samples.times, "value": samples.values, "block": blocks})
    rows = rows.dropna().drop_duplicates(["series", "time", "block"])

    conflicts = rows.duplicated(["series", "time"]) & ~rows.duplicated(["series", "time", "value"])
    mostly_conflicts = conflicts.groupby(rows["block"]).mean() > 0.5
    if mostly_conflicts.any():
        raise FaultAt(
            f"line {table.header_lines[mostly_conflicts.idxmax() - 1]}: begins a table with other values for the same "
            f"series and times. Give each table's columns their own names, or add a column for {id_key}."
        )
