"""Reading the cells of a small table as rates, numbers, times, flags and lists of names."""

import re
from collections.abc import Sequence
from math import inf

import numpy as np
import pandas as pd
import pyarrow as pa

from forecasting.errors import ForecastError
from forecasting.files.decimals import UNLIMITED, converted_number, is_blank, number_and_unit
from forecasting.files.names import split_remark
from forecasting.files.rows import Row
from forecasting.files.sheet import Sheet
from forecasting.files.table import Table
from forecasting.files.times import parse_times
from forecasting.files.units import rate_scale

_YES = ("true", "1", "yes", "y", "x")
_NO = ("false", "0", "no", "n")
_HAS_CLOCK = re.compile(r"\d:\d\d|T\d")
_MINUS = ("-", "−")
_MULTIPLIERS = ("k", "m", "%")  # These change a number's size, so they cannot be passed over as its unit.


def rate_at(sheet: Sheet, row: Row, column: str, decimal: str | None) -> float:
    """Return a cell's rate in Mbit/s, by the unit in the cell or else in its title. A blank is an error.

    `decimal` is the table's decimal mark, or None if that is in doubt.
    """
    title = sheet.titles[sheet.columns[column]]
    unit = split_remark(title)[1]
    scale = rate_scale(unit) if unit else 1.0
    if not scale:
        raise sheet.error(sheet.header, f'the unit of "{title}" is not known. Give Mbit/s, Gbit/s or the like.')

    cell = sheet.cell(row, column)
    if is_blank(cell) or cell.casefold() in UNLIMITED:
        raise sheet.error(row, "lacks a rate. Give one in Mbit/s, or remove the line.")
    try:
        rate = converted_number(cell, decimal, scale, rate_scale)
    except ForecastError as error:
        raise sheet.error(row, str(error)) from None
    if rate is None:
        raise sheet.error(row, f'"{cell[:40]}" is not a number of 0 or more. Write it like 2500 or 2.5 Gbit/s.')
    return rate


def numbers_in(
    sheet: Sheet, position: int, decimal: str | None, *, unlimited: bool = False, signed: bool = False
) -> list[float | None]:
    """Return a column's number for each row, and None for a blank.

    Nothing is converted, so all cells must be in one unit.

    Args:
        sheet: The table.
        position: The column's position.
        decimal: The table's decimal mark, or None if that is in doubt.
        unlimited: Whether a word such as "unlimited" is allowed. It becomes inf.
        signed: Whether a number may be below 0.
    """
    title = sheet.titles[position]
    title_unit = split_remark(title)[1].casefold()
    column_unit = title_unit or None  # until the first number shows it
    numbers: list[float | None] = []
    for row in sheet.rows:
        cell = row.cells[position]
        if unlimited and cell.casefold() in UNLIMITED:
            numbers.append(inf)
            continue
        if is_blank(cell):
            numbers.append(None)
            continue

        number, own_unit = number_at(sheet, row, position, decimal, signed)
        numbers.append(number)
        if number == 0:
            continue
        unit = own_unit.casefold() or title_unit
        if column_unit is None:
            column_unit = unit
        if unit != column_unit or own_unit.casefold() in _MULTIPLIERS:
            raise sheet.error(
                row,
                f'the {title} "{cell[:40]}" may be in another unit than the rest of its column. '
                "Give plain numbers, all in one unit.",
            )
    return numbers


def times_by_row(sheet: Sheet, rows: Sequence[Row], column: str, *, are_ends: bool = False) -> dict[int, pd.Timestamp]:
    """Parse the times that these rows have in a column, and return them by the row's number.

    If they `are_ends`, a bare date takes in that day.
    """
    if not rows:
        return {}
    numbers = [row.number for row in rows]
    cells = [sheet.cell(row, column) for row in rows]
    table = Table([column], [pa.chunked_array([cells], pa.string())], np.array(numbers), sheet.row_word)
    with sheet.source.naming_errors():
        parsed = parse_times(table, [0], None, day_first_key=None, timezone_key="calendar.timezone")

    times = {}
    for number, cell, time in zip(numbers, cells, pd.to_datetime(parsed.times, utc=parsed.zoned), strict=True):
        is_whole_day = are_ends and time == time.normalize() and not _HAS_CLOCK.search(cell)
        times[number] = time + pd.Timedelta(days=1) if is_whole_day else time
    return times


def flag_at(sheet: Sheet, row: Row, column: str) -> bool:
    """Return whether a cell says yes. A blank says no."""
    cell = sheet.cell(row, column)
    if not is_blank(cell) and cell.casefold() not in (*_YES, *_NO):
        raise sheet.error(row, f'{column} is "{cell[:40]}". Give yes or no.')
    return cell.casefold() in _YES


def names_at(sheet: Sheet, row: Row, column: str) -> list[str]:
    """Return the names in one cell, between commas, semicolons, bars or line ends."""
    return [name.strip() for name in re.split(r"[,;|\n]", sheet.cell(row, column)) if name.strip()]


def number_at(sheet: Sheet, row: Row, position: int, decimal: str | None, signed: bool = False) -> tuple[float, str]:
    """Return a cell's number, which must be 0 or more unless `signed`, and the unit or currency beside it."""
    cell = row.cells[position]
    title = sheet.titles[position]
    is_negative = signed and cell.startswith(_MINUS)
    try:
        parts = number_and_unit(cell[1:] if is_negative else cell, decimal)
    except ForecastError as error:
        raise sheet.error(row, f"the {title} {error}") from None
    if parts is None:
        raise sheet.error(row, f'the {title} "{cell[:40]}" is not a number of 0 or more. Correct it.')
    number, unit = parts
    return -number if is_negative else number, unit
