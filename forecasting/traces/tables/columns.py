"""Finding a column by its name or by what it holds."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

import numpy as np

from forecasting.errors import ForecastError, listed
from forecasting.files.names import fold
from forecasting.files.numbers import EMPTY, is_number
from forecasting.files.table import Table
from forecasting.traces.options import Options
from forecasting.traces.tables.header import TIME_NAMES, columns_named, is_time


def time_columns(table: Table, options: Options) -> list[int]:
    """One column, or a date and a time of day."""
    if options.time_column:
        named = given_column(table, options.time_column, "time_column")
    else:
        named = columns_named(table.header, TIME_NAMES)
    timed = [column for column in named or range(len(table.header)) if _mostly(map(is_time, table.some(column)))]
    dated = [column for column in timed if holds_dates(table, column)]
    if not (found := (timed or named) if named else (dated or timed)):
        raise lacking(table, "times", "time_column")
    if found[0] in dated and not any(":" in cell for cell in table.some(found[0])):
        for clock in columns_named(table.header, ("time", "timeofday", "hour", "zeit", "uhrzeit")):
            if _mostly(bool(re.fullmatch(r"\d\d?(:\d\d.*)?", cell)) for cell in table.some(clock)):
                return [found[0], clock]
    return found[:1]


def is_numeric(table: Table, column: int, options: Options) -> bool:
    cells = [cell for cell in table.some(column) if cell.casefold() not in EMPTY]
    cells = cells or [cell for cell in table.labels(column)[1][:40] if cell.casefold() not in EMPTY]
    return not cells or _mostly(is_number(cell) or cell.casefold() in options.words for cell in cells)


def holds_dates(table: Table, column: int) -> bool:
    return _mostly(is_time(cell) and not is_number(cell) for cell in table.some(column))


def _mostly(tests: Iterable[bool]) -> bool:
    return bool(np.mean(list(tests)) >= 0.5)


def chosen_column(table: Table, given: str | None, key: str, usual: Sequence[str]) -> list[int]:
    names = [given] if given else [table.header[column] for column in columns_named(table.header, usual)]
    return given_column(table, names[0], key) if names else []


def given_column(table: Table, name: str, key: str) -> list[int]:
    found = [column for column, own in enumerate(table.header) if own == name]
    found = found or [column for column, own in enumerate(table.header) if fold(own) == fold(name) != ""]
    found = found or columns_named(table.header, [name])
    if len(found) > 1:
        raise ForecastError(f'has {len(found)} columns named "{name}". Rename or remove all but one.')
    if not found:
        near = get_close_matches(name, table.header, n=1)
        hint = f'Did you mean "{near[0]}"?' if near else f"Choose from {listed(table.header, 12)}."
        raise ForecastError(f'has no column "{name}", which data.{key} names. {hint}')
    return found


def lacking(table: Table, what: str, key: str) -> ForecastError:
    return ForecastError(
        f"does not show which column has the {what}: its header has {listed(table.header, 12)}. Set data.{key}."
    )
