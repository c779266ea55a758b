"""Find the table of times in a CSV file or a workbook."""

import re
from functools import partial
from itertools import chain, islice

import numpy as np
import pyarrow as pa

from forecasting.errors import ForecastError
from forecasting.files import limits
from forecasting.files.delimited import read_columns
from forecasting.files.names import fold, tidy
from forecasting.files.rows import SEPARATORS, split_line
from forecasting.files.table import Table
from forecasting.files.wording import listed
from forecasting.files.workbook import Worksheet, cell_text, load_workbook
from forecasting.traces.options import Options
from forecasting.traces.tables.header import HEADER_WITHIN, find_header, is_time, no_header
from forecasting.traces.tables.margins import FOOTER_WITHIN, opens_footer

_LINE = re.compile(rb"[^\r\n]*(?:\r*\n|\r|\Z)")
_OPENING = 2**23  # bytes in which to look for the header
_MOST_SHEETS = 12  # that a message lists


def read_delimited(text: bytes, options: Options) -> Table:
    """Return the table in UTF-8 text, split at the separator that gives the best header."""
    lines = [line[0] for line in islice(_LINE.finditer(text, 0, _OPENING), HEADER_WITHIN)]
    openings = {separator: [_fields(line, separator) for line in lines] for separator in SEPARATORS}
    headers = {separator: find_header(rows, options.time_column) for separator, rows in openings.items()}
    found = [(header, separator) for separator, header in headers.items() if header]
    if not found:
        raise no_header(list(chain.from_iterable(openings.values())), options.key("time_column"))
    header, separator = max(found, key=lambda pair: pair[0].merit)

    width = max(len(header.names), _widest_influx_header(text, header.names, separator))
    limits.require_series(width, id_key=options.key("id_column"))
    if width * len(text) > limits.MAX_CELLS:  # Once parsed, an empty line takes as many cells as a full one.
        limits.require_cells(width * text.count(lines[header.row][-1:]))

    start = sum(map(len, lines[: header.body]))
    trim_footer = partial(_trim_footer, separator=separator, width=width)
    body = read_columns(text, start, separator, width, lines_above=header.body, trim_footer=trim_footer)
    return Table(
        header.names + [""] * (width - len(header.names)),
        body.columns,
        np.arange(len(body)) + header.body + 1,
        separator=separator,
        format="CSV",
        remarks=header.titles(openings[separator]),
    )


def read_workbook(raw: bytes, options: Options) -> Table:
    """Return the table on the sheet that is named, or else on the one sheet that holds a table of times."""
    sheet_key = options.key("sheet")
    sheets = load_workbook(raw, limits.MAX_DOCUMENT_BYTES, limits.MAX_SHEET_CELLS).sheets
    if options.sheet is not None:
        named = {name: sheet for name, sheet in sheets.items() if fold(name) == fold(options.sheet)}
        if not named:
            choices = listed(sheets, _MOST_SHEETS)
            raise ForecastError(f'has no sheet "{options.sheet}". Set {sheet_key} to one of {choices}.')
        sheets = named

    openings = {name: _opening_rows(sheet) for name, sheet in sheets.items()}
    headers = {name: find_header(rows, options.time_column) for name, rows in openings.items()}
    found = {name: header for name, header in headers.items() if header}
    if not found:
        raise no_header(list(chain.from_iterable(openings.values())), options.key("time_column"))
    best_merit = max(found.values()).merit[:2]
    best = [name for name, header in found.items() if header.merit[:2] == best_merit]
    if len(best) > 1:
        raise ForecastError(f"has tables on several sheets. Set {sheet_key} to one of {listed(best, _MOST_SHEETS)}.")

    name = best[0]
    header = found[name]
    body = sheets[name].rows[header.body :]
    columns = [[cell_text(row[position]) for row in body] for position in range(len(header.names))]
    notices = [f"Read the sheet {name}, and left out the other {len(sheets) - 1}."] if len(sheets) > 1 else []
    return Table(
        header.names,
        [pa.chunked_array([cells], pa.string()) for cells in columns],
        np.arange(len(body)) + header.body + 1,
        f"sheet {name}, row",
        notices=tuple(notices),
        format="xlsx",
        remarks=header.titles(openings[name]),
    )


def _opening_rows(sheet: Worksheet) -> list[list[str]]:
    """Return the rows among which a sheet's header must be, as tidy text."""
    return [[tidy(cell_text(value)) for value in row] for row in sheet.rows[:HEADER_WITHIN]]


def _fields(line: bytes, separator: str) -> list[str]:
    """Split a line of UTF-8, which may have been cut in the middle of a letter."""
    return split_line(line.decode(errors="ignore"), separator)


def _widest_influx_header(text: bytes, names: list[str], separator: str) -> int:
    """Return the most columns of any table in InfluxDB's annotated CSV, where each has its own, or 0 for other text."""
    if names[:3] != ["", "result", "table"]:
        return 0
    opening = re.escape(separator.join(["\n", "result", "table"]).encode())
    return max((len(_fields(line[1:], separator)) for line in re.findall(opening + rb"[^\r\n]*", text)), default=0)


def _trim_footer(text: bytes, separator: str, width: int) -> bytes:
    """Replace the lines of a summary that are wider than the table. It is left out later, so a remark will do."""
    above, *lines = text.rsplit(b"\n", FOOTER_WITHIN)
    too_wide = []
    in_footer = []
    for number in reversed(range(len(lines))):
        cells = _fields(lines[number], separator)
        if any(is_time(cell) and (len(cells) == width or not cell.isdigit()) for cell in cells):
            break
        if len(cells) > width:
            too_wide.append(number)
        if opens_footer(list(filter(None, cells))):
            in_footer = list(too_wide)
    for number in in_footer:
        lines[number] = b"(summary)"
    return b"\n".join([above, *lines]) if in_footer else text
