"""Find a table's header below titles and remarks, by its column of times."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from forecasting.errors import ForecastError
from forecasting.files.names import fold, split_remark
from forecasting.files.units import parse_unit
from forecasting.files.wording import listed

HEADER_WITHIN = 100  # rows
TIME_NAMES = (
    "ds", "timestamp", "datetime", "time", "date", "ts", "epoch", "unixtime", "timeutc", "timestamputc", "timems",
    "timestampms", "starttime", "start", "endtime", "end", "stop", "zeit", "zeitstempel", "datum", "clock",
    "firstseen", "stampinserted",
)  # fmt: skip
_DATE = (
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)"
    r"|(?:[A-Za-z]{3,9},? )?(?:\d\d?[ -][A-Za-z]{3,9}\.?[ ,-]+|[A-Za-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? )\d{2,4}"
)
_CLOCK = r"(?:T|,? )[\w :.+@/\u2013-]*(?:,\d{3})?"  # and the end of a range
_TIME = re.compile(rf"(?:{_DATE})(?:{_CLOCK})?|1\d{{9}}(?:\d{{3}}){{0,3}}(?:[.,]\d+)?")
_OTHER_UNITS = ("-", "%", "s", "ms", "dB", "dBm", "UTC")
_ROWS_CHECKED = 3  # below a header, for times
_COLUMNS_CHECKED = 50  # for times, where no name shows which has them

Rows = Sequence[Sequence[str]]


class Merit(NamedTuple):
    """How sure it is that a row is the header. Merits compare as tuples, and the higher is the surer."""

    has_times_below_their_name: bool
    names_times_and_holds_none: bool
    times_below: int
    filled_cells: int


class Header(NamedTuple):
    """A row that may be the header.

    Attributes:
        merit: How sure that is.
        row: Its number, from 0.
        body: The first row below it and its units.
        names: The columns' names, each with its unit from a row of units.
    """

    merit: Merit
    row: int
    body: int
    names: list[str]

    def titles(self, rows: Rows) -> tuple[str, ...]:
        """Return the text of each row above the header."""
        return tuple(" ".join(filter(None, row)) for row in rows[: self.row])


def is_time(cell: str) -> bool:
    """Return whether a cell looks like a date, a date with a time, or a Unix time."""
    return bool(_TIME.fullmatch(cell))


def is_units(row: Sequence[str]) -> bool:
    """Return whether a row holds nothing but units."""
    cells = [cell.strip("()[]") for cell in row if cell]
    return all(parse_unit(cell) or cell in _OTHER_UNITS for cell in cells)


def columns_named(header: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the columns with any of these names, in the names' order. Case, spaces and a remark do not matter."""
    ranks: dict[str, int] = {}
    for rank, name in enumerate(names):
        ranks.setdefault(fold(name), rank)

    found = []
    for column, name in enumerate(header):
        for spelling in (fold(name), fold(split_remark(name)[0])):
            if spelling in ranks:
                found.append((ranks[spelling], column))
                break
    return [column for _, column in sorted(found)]


def find_header(rows: Rows, time_column: str | None) -> Header | None:
    """Return the row that best fits: one that names a column of times, or failing that, one with times below it."""
    filled = [number for number, row in enumerate(rows) if any(row) and not _is_comment(row)]
    best = None
    for index, number in enumerate(filled):
        below = filled[index + 1 : index + 2 + _ROWS_CHECKED]  # One more, for a row of units.
        header = _as_header(rows, number, below, time_column)
        if header is None:
            continue
        if best is None or header.merit > best.merit:
            best = header
        if header.merit.has_times_below_their_name and header.merit.times_below == _ROWS_CHECKED:
            break
    return best


def no_header(rows: Rows, time_key: str) -> ForecastError:
    """Return the error for a table in which `find_header` finds none."""
    widest = max(rows, key=_count_filled, default=[])
    names = listed(map(repr, filter(None, widest)), 8) or "nothing"
    return ForecastError(
        f"needs a header with a column of times and one of values, and its header has {names}. Add one such as "
        f"unique_id,ds,y or set {time_key}. For Alibaba's traces, use data=alibaba."
    )


def _as_header(rows: Rows, number: int, below: list[int], time_column: str | None) -> Header | None:
    """Return a row as a header with its merit, or None if it cannot be one. `below` numbers the next filled rows."""
    names = list(rows[number])
    if len(names) < 2:
        return None

    body = number + 1
    if below and is_units(rows[below[0]]):
        for column, unit in enumerate(rows[below[0]][: len(names)]):
            if parse_unit(unit):
                names[column] += f" ({unit})"
        body = below[0] + 1
        below = below[1:]

    named = []
    if _count_filled(names) > 1:
        named = columns_named(names, [time_column] if time_column else TIME_NAMES)
    holds_time = any(map(is_time, names))
    if holds_time and not named:
        return None

    next_rows = [rows[other] for other in below[:_ROWS_CHECKED]]
    columns = named or range(min(len(names), _COLUMNS_CHECKED))
    times_below = max(_count_leading_times(next_rows, column) for column in columns)
    if not named and not times_below:
        return None
    merit = Merit(bool(named and times_below), bool(named and not holds_time), times_below, _count_filled(names))
    return Header(merit, number, body, names)


def _count_leading_times(rows: Rows, column: int) -> int:
    """Return how many of the first rows have a time in this column."""
    for count, row in enumerate(rows):
        if column >= len(row) or not is_time(row[column]):
            return count
    return len(rows)


def _count_filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _is_comment(row: Sequence[str]) -> bool:
    return row[0].startswith("#") and not any(row[1:])
