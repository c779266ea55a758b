"""Excel workbooks. Cells give their stored values: no formula or macro is run."""

import io
import re
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook

from forecasting.errors import ForecastError, listed
from forecasting.files import limits
from forecasting.files.content import unpacking
from forecasting.files.names import fold, tidy
from forecasting.files.table import Table
from forecasting.traces.options import Options
from forecasting.traces.tables.header import HEADER_WITHIN, find_header, no_header

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*?\s)?r=["']([A-Za-z]{1,9})(\d{1,12})["'][^>]*(?<!/)>""")


def read_workbook(raw: bytes, options: Options) -> Table:
    """The one sheet that holds a table of times, or the one that is named."""
    _check_size(raw)
    sheets = _sheets(raw)
    if options.sheet is not None:
        if not (chosen := {name: rows for name, rows in sheets.items() if fold(name) == fold(options.sheet)}):
            raise ForecastError(f'has no sheet "{options.sheet}". Set data.sheet to one of {listed(sheets, 12)}.')
        sheets = chosen
    openings = {name: [[tidy(_text(c)) for c in row] for row in rows[:HEADER_WITHIN]] for name, rows in sheets.items()}
    found = {name: header for name, rows in openings.items() if (header := find_header(rows, options.time_column))}
    if not found:
        raise no_header([row for rows in openings.values() for row in rows])
    name, *rivals = (name for name in found if found[name].merit[:2] == max(found.values()).merit[:2])
    if rivals:
        raise ForecastError(f"has tables on several sheets. Set data.sheet to one of {listed([name, *rivals], 12)}.")
    header = found[name]
    body = sheets[name][found[name].body :]
    columns = [pa.chunked_array([[_text(row[at]) for row in body]], pa.string()) for at in range(len(header.names))]
    notices = (f"Read the sheet {name}, and left out the other {len(sheets) - 1}.",) * (len(sheets) > 1)
    lines = np.arange(len(body)) + header.body + 1
    titles = header.titles(openings[name])
    return Table(header.names, columns, lines, f"sheet {name}, row", notices=notices, format="xlsx", remarks=titles)


def _check_size(raw: bytes) -> None:
    """A sheet is loaded as a whole rectangle, so one far cell could take all memory."""
    with unpacking():
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if "xl/workbook.xml" not in archive.namelist():
            raise ForecastError("is an archive, not an xlsx workbook. Unpack it, or save the table as xlsx or CSV.")
        limits.require_size(sum(part.file_size for part in archive.infolist()), limits.MAX_DOCUMENT_BYTES)
        cells = 0
        for part in archive.infolist():
            if places := _FILLED_CELL.findall(archive.read(part)):
                letters = max({letters.upper() for letters, _ in places}, key=lambda letters: (len(letters), letters))
                width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
                cells += width * max(int(row) for _, row in places)
                limits.require_cells(cells, limits.MAX_SHEET_CELLS)


def _sheets(raw: bytes) -> dict[str, list[list[object]]]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}  # type: ignore[misc]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust library is no Exception.
        raise ForecastError(f"the workbook is damaged ({str(error)[:80]}). Save it again.") from None


def _text(cell: object) -> str:
    if isinstance(cell, datetime):  # It is stored as a fraction of a day, and comes back a little off.
        return (min(cell, datetime(9999, 1, 1)) + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, float):
        # With a fourth decimal, the point cannot be taken for one that groups thousands.
        return str(int(cell)) if cell.is_integer() else str(cell) + "0" * (str(cell)[-4:-3] == ".")
    return str(cell)
