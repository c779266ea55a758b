"""What stands around and between a table's rows: footers, comments, empty rows, and further titles and headers."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from forecasting.errors import ForecastError, counted
from forecasting.files.names import fold
from forecasting.files.table import Table, as_text
from forecasting.traces.tables.blocks import joined_blocks
from forecasting.traces.tables.header import is_time

FOOTER_WITHIN = 50  # rows
_SUMMARY = re.compile(
    r"(grand )?(totals?|sums?|summary|summen?|gesamt\w*|means?|averages?|avg|durchschnitte?|mittelwerte?|median"
    r"|min(imum|ima)?|max(imum|ima)?|peak|\d+(th)? percentile|percentile|count|exported|generated|created)\b"
)


def without_footer(table: Table) -> Table:
    """Totals and remarks below the data have no time. The first of them begins the footer."""
    if not len(table) or not table.header:
        raise no_rows()
    opening = [table.row(row) for row in range(min(len(table), 5))]
    timed = next(filter(None, ([at for at, cell in enumerate(row) if is_time(cell)] for row in opening)), [])
    end = len(table)
    below = []
    for number in reversed(range(max(0, len(table) - FOOTER_WITHIN), len(table))):
        row = table.row(number)
        cells = list(filter(None, row))
        dated = [at for at, cell in enumerate(row) if is_time(cell) and (at in timed or not cell.isdigit())]
        if dated and (timed[:1] == dated[:1] or not timed or not opens_footer(cells)):
            break
        if cells:
            below.append(cells)
        if opens_footer(cells) or (not cells and end == number + 1):
            end = number
            dropped = list(below)
    if end == len(table):
        return table
    if not end:
        raise no_rows()
    remarks = [cells[0] for cells in dropped if len(cells) == 1 and not re.search(r"\d", cells[0])]
    table = replace(table.part(0, end), remarks=(*table.remarks, *remarks))
    return table.noting(counted(len(dropped), "Left out {} rows of totals or remarks below the table."))


def opens_footer(cells: list[str]) -> bool:
    if len(cells) == 1 and not cells[0][0].isdigit() and ">" not in cells[0]:
        return True
    if len(cells) == 2 and not re.search(r"[\d>]", "".join(cells)):  # "Period, last week"
        return True
    ends = (cells[0], cells[-1]) if cells else ()
    return any(">" not in cell and (_SUMMARY.match(cell.casefold()) or _SUMMARY.fullmatch(fold(cell))) for cell in ends)


def without_filler(table: Table, time: int) -> Table:
    """Without empty rows and comments, and with the blocks below further headers as one table."""
    if not pa.types.is_string(table.columns[time].type):
        return table
    texts = table.labels(time)[1]
    if texts.str.contains(r"^[^#]*\d").all():
        return table
    table = joined_blocks(table, time)
    codes, texts = table.labels(time)
    timeless = ~texts.str.contains(r"^[^#]*\d")[codes]
    rows = table.where(timeless)
    empty = np.ones(len(rows), bool)
    for column in range(len(table.header)) if len(rows) else ():
        empty &= (rows.labels(column)[1] == "")[rows.labels(column)[0]]
    first: pd.Series = as_text(rows.columns[0]).fill_null("").to_pandas().str.strip()
    comments = first.str.startswith("#").to_numpy(bool) | texts.str.startswith("#")[codes][timeless]
    filler = timeless.copy()
    filler[timeless] = comments | empty
    if filler.all():
        raise no_rows()
    return table.where(~filler).noting(counted(comments.sum(), "Left out {} comments."))


def no_rows() -> ForecastError:
    return ForecastError("has a header but no rows. Export it again.")
