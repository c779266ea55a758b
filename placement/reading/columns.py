"""Small tables whose columns are known by name."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path

from placement.errors import PlacementError
from placement.reading.names import fold
from placement.reading.numbers import UNLIMITED, is_blank, number_and_unit
from placement.reading.quantities import Column, amount, scale_of
from placement.reading.rows import Row
from placement.reading.sheet import Columns, Sheet, find_sheet, open_source

Titles = Mapping[str, Sequence[str]]  # for each column, the other titles that it may have, the likeliest first

_YES = ("true", "1", "yes", "y", "x")
_NO = ("false", "0", "no", "n")


def read_sheet(
    path: str | Path, kind: str, required: Titles, optional: Titles | None = None, *, may_be_empty: bool = False
) -> Sheet:
    """Read a CSV or xlsx table of `kind`, such as "servers". Case, punctuation and a unit in a title do not matter.

    What the reader dropped or assumed is in the result's `source.notices`.
    """

    def locate(titles: Sequence[str]) -> Columns | None:
        found = _positions(titles, required)
        return found if len(found) == len(required) else None

    no_header = f"has no header with the columns {', '.join(required)}. Add a first line such as {','.join(required)}."
    sheet = find_sheet(open_source(path), kind, locate, no_header, may_be_empty=may_be_empty)
    sheet = replace(sheet, columns=_positions(sheet.titles, {**required, **(optional or {})}))
    keys = [fold(split_unit(title)[0]) for title in sheet.titles]
    for column, position in sheet.columns.items():
        if keys.count(keys[position]) > 1:
            raise sheet.error(sheet.header, f"has two columns named {sheet.titles[position]}. Keep one.")
        sheet.source.readings[sheet.titles[position]] = column
    return sheet


def read_rates(
    path: str | Path, names: Sequence[str], rates: Sequence[str] = ()
) -> tuple[dict[str, list[str | float]], tuple[str, ...]]:
    """Each row's cells by its place, such as "line 4", and the notices. `names` are text, and `rates` Mbit/s."""
    sheet = read_sheet(path, "rows", dict.fromkeys([*names, *rates], ()))
    decimal = sheet.decimal(sheet.columns[column] for column in rates)
    table: dict[str, list[str | float]] = {}
    for row in sheet.rows:
        table[sheet.place(row)] = [sheet.filled(row, column) for column in names]
        table[sheet.place(row)] += [rate_at(sheet, row, column, decimal) for column in rates]
    sheet.note_ignored(sheet.others())
    return table, sheet.source.notices


def rate_at(sheet: Sheet, row: Row, column: str, decimal: str | None) -> float:
    """Mbit/s, by the unit in the cell or else in the title."""
    title = sheet.titles[sheet.columns[column]]
    unit = split_unit(title)[1]
    if unit and not scale_of("capacity", unit):
        raise sheet.error(sheet.header, f'the unit of "{title}" is not known. Give Mbit/s, Gbit/s or the like.')
    try:
        rate = amount(sheet.cell(row, column), Column("capacity", unit), decimal)
    except PlacementError as error:
        raise sheet.error(row, str(error).replace(", or leave it empty", "")) from None
    if rate is None or rate == inf:
        raise sheet.error(row, "lacks a rate. Give one in Mbit/s, or remove the line.")
    return rate


def _number_at(sheet: Sheet, row: Row, position: int, decimal: str | None) -> tuple[float, str] | None:
    """A number of 0 or more, and the unit or currency beside it. None for a blank."""
    cell = row.cells[position]
    title = sheet.titles[position]
    if is_blank(cell):
        return None
    try:
        parts = number_and_unit(cell, decimal)
    except PlacementError as error:
        raise sheet.error(row, f"the {title} {error}") from None
    if parts is None:
        raise sheet.error(row, f'the {title} "{cell[:40]}" is not a number of 0 or more. Correct it.')
    return parts


def numbers_in(sheet: Sheet, position: int, decimal: str | None, *, unlimited: bool = False) -> list[float | None]:
    """One for each row, and None for a blank. Nothing is converted, so all cells must be in one unit."""
    numbers: list[float | None] = []
    stated = split_unit(sheet.titles[position])[1].casefold()
    usual = stated or None
    for row in sheet.rows:
        if unlimited and row.cells[position].casefold() in UNLIMITED:
            numbers.append(inf)
            continue
        parts = _number_at(sheet, row, position, decimal)
        numbers.append(parts[0] if parts else None)
        if parts is None or parts[0] == 0:
            continue
        unit = parts[1].casefold() or stated
        usual = unit if usual is None else usual
        if unit != usual or parts[1].casefold() in ("k", "m", "%"):
            raise sheet.error(
                row,
                f'the {sheet.titles[position]} "{row.cells[position][:40]}" may be in another unit than the rest of '
                "its column. Give plain numbers, all in one unit.",
            )
    return numbers


def flag_at(sheet: Sheet, row: Row, column: str) -> bool:
    cell = sheet.cell(row, column)
    if not is_blank(cell) and cell.casefold() not in (*_YES, *_NO):
        raise sheet.error(row, f'{column} is "{cell[:40]}". Give yes or no.')
    return cell.casefold() in _YES


def names_at(sheet: Sheet, row: Row, column: str) -> list[str]:
    """The names in one cell, between commas, semicolons, bars or line ends."""
    cell = sheet.cell(row, column)
    return [name.strip() for name in re.split(r"[,;|\n]", cell) if name.strip()]


def split_unit(title: str) -> tuple[str, str]:
    """
    >>> split_unit("Memory (GB)"), split_unit("cpu")
    (('Memory', 'GB'), ('cpu', ''))
    """
    match = re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]", title[:200])
    return (match[1], match[2].strip()) if match else (title, "")


def _positions(titles: Sequence[str], wanted: Titles) -> dict[str, int]:
    keys = [fold(split_unit(title)[0]) for title in titles]
    found = dict[str, int]()
    for column, others in wanted.items():
        for key in map(fold, (column, *others)):
            if key in keys and keys.index(key) not in found.values():
                found[column] = keys.index(key)
                break
    return found
