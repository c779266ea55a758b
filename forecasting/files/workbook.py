"""Reading an Excel workbook's cells. They give their stored values: no formula or macro is run."""

import io
import re
import zipfile
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from forecasting.errors import ForecastError
from forecasting.files import limits
from forecasting.files.content import unpacking

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]{0,500}?\s)?r=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>]*+(?<!/)>""")
_UNPLACED_CELL = re.compile(rb"""<(?:\w+:)?c(?:>|\s(?![^<>]{0,500}?\br=))""")
_ROW = re.compile(rb"""<(?:\w+:)?row\b(?:[^<>]{0,500}?\sr=["'](\d{1,12}))?""")
_ERROR_CELL = re.compile(rb"""t=["']e["'](?<=\st=.e.)""")
_LETTERS = 26


class Worksheet(NamedTuple):
    """One sheet of a workbook.

    Attributes:
        rows: The stored values, as a rectangle that starts at A1.
        merged: The first and the last cell of each merged range, as a row and a column counted from 0.
    """

    rows: Sequence[Sequence[object]]
    merged: Sequence[tuple[tuple[int, int], tuple[int, int]]]


class Workbook(NamedTuple):
    """The content of an xlsx file.

    Attributes:
        sheets: Its sheets, by name.
        has_errors: Whether any cell holds an error such as #REF!, which is read as empty.
    """

    sheets: dict[str, Worksheet]
    has_errors: bool


def load_workbook(raw: bytes, max_bytes: int, max_cells: int) -> Workbook:
    """Read every sheet of an xlsx file.

    Args:
        raw: The file's content.
        max_bytes: The most that it may hold when unpacked.
        max_cells: The most cells that its sheets may span together, each from A1 to its last filled row and column. A
            sheet is loaded as a whole rectangle, so one far cell could take all memory.

    Raises:
        ForecastError: If it is no workbook, is damaged, or is too large.
    """
    cells = 0
    has_errors = False
    with unpacking():
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if "xl/workbook.xml" not in archive.namelist():
            raise ForecastError("is an archive, not an xlsx workbook. Unpack it, or save the table as xlsx or CSV.")
        limits.require_size(sum(part.file_size for part in archive.infolist()), max_bytes)
        for part in archive.infolist():
            xml = archive.read(part)
            cells += _cells_spanned(xml)
            limits.require_cells(cells, max_cells)
            has_errors |= bool(_ERROR_CELL.search(xml))
    return Workbook(_load_sheets(raw), has_errors)


def cell_text(value: object) -> str:
    """Return a cell's stored value as a CSV file would spell it.

    >>> cell_text(7.0), cell_text(1.125), cell_text(datetime(2026, 3, 13, 9, 59, 59, 999000))
    ('7', '1.1250', '2026-03-13 10:00:00')
    """
    if isinstance(value, datetime):  # It is stored as a fraction of a day, and comes back a little off.
        return (min(value, datetime(9999, 1, 1)) + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if not isinstance(value, float):
        return str(value)
    if value.is_integer():
        return str(int(value))
    # With a fourth decimal, the point cannot be taken for one that groups thousands.
    text = str(value)
    return f"{text}0" if text[-4:-3] == "." else text


def _cells_spanned(xml: bytes) -> int:
    """Return an upper bound on the cells in the rectangle that a sheet's XML fills."""
    places = _FILLED_CELL.findall(xml)
    width = max(map(_column_number, {letters for letters, _ in places}), default=0)
    height = max((int(row) for _, row in places), default=0)
    if _UNPLACED_CELL.search(xml):  # Such a cell follows the one before it, in a row that may say where it is.
        pieces = _ROW.split(xml)
        row_numbers = [int(number) for number in pieces[1::2] if number]
        width += max(row.count(b"<") for row in pieces[::2])
        height = max([height, *row_numbers]) + len(pieces) // 2
    return width * height


def _column_number(letters: bytes) -> int:
    """Return 1 for column A, and 27 for column AA."""
    return sum((letter - ord("A") + 1) * _LETTERS**power for power, letter in enumerate(reversed(letters.upper())))


def _load_sheets(raw: bytes) -> dict[str, Worksheet]:
    from python_calamine import CalamineWorkbook

    sheets = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            sheets[name] = Worksheet(sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or ())
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust library is no Exception.
        raise ForecastError(f"the workbook is damaged ({str(error)[:80]}). Save it again.") from None
    return sheets
