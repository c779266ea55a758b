"""Finding the header below titles and remarks, and the column of times in it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from forecasting.errors import ForecastError, listed
from forecasting.files.names import fold, split_remark
from forecasting.files.units import parse_unit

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

Rows = Sequence[Sequence[str]]


class Header(NamedTuple):
    merit: tuple[int, ...]  # the higher, the surer
    row: int
    body: int  # the first row below it and its units
    names: list[str]

    def titles(self, rows: Rows) -> tuple[str, ...]:
        """The text of each row above it."""
        return tuple(" ".join(filter(None, row)) for row in rows[: self.row])


def is_time(cell: str) -> bool:
    return bool(_TIME.fullmatch(cell))


def columns_named(header: Sequence[str], names: Sequence[str]) -> list[int]:
    """The columns with any of these names, in the order of the names. Case, spaces and a remark do not matter."""
    ranks = {fold(name): rank for rank, name in reversed(list(enumerate(names)))}
    found = ((ranks.get(fold(name), ranks.get(fold(split_remark(name)[0]))), at) for at, name in enumerate(header))
    return [at for _, at in sorted((rank, at) for rank, at in found if rank is not None)]


def find_header(rows: Rows, time_column: str | None) -> Header | None:
    """The row that best fits: one that names a column of times, or failing that, one that has times below it."""
    filled = [number for number, row in enumerate(rows) if any(row) and not (row[0][:1] == "#" and not any(row[1:]))]
    best = None
    for index, number in enumerate(filled):
        names = list(rows[number])
        below = filled[index + 1 : index + 5]
        body = number + 1
        if len(names) < 2:
            continue
        if below and is_units(rows[below[0]]):
            units = [*rows[below[0]], *[""] * len(names)]
            names = [f"{name} ({unit})" if parse_unit(unit) else name for name, unit in zip(names, units, strict=False)]
            body = below[0] + 1
            below = below[1:]
        named = columns_named(names, [time_column] if time_column else TIME_NAMES) if sum(map(bool, names)) > 1 else []
        if not named and any(map(is_time, names)):
            continue
        columns = named or range(min(len(names), 50))
        timed = max(_leading_times([rows[other] for other in below[:3]], column) for column in columns)
        merit = (bool(named and timed), bool(named and not any(map(is_time, names))), timed, sum(map(bool, names)))
        if (named or timed) and (best is None or merit > best.merit):
            best = Header(merit, number, body, names)
        if named and timed == 3:
            break
    return best


def _leading_times(rows: Rows, column: int) -> int:
    return next((count for count, row in enumerate(rows) if column >= len(row) or not is_time(row[column])), len(rows))


def is_units(row: Sequence[str]) -> bool:
    cells = [cell.strip("()[]") for cell in row if cell]
    return all(parse_unit(cell) or cell in ("-", "%", "s", "ms", "dB", "dBm", "UTC") for cell in cells)


def no_header(rows: Rows) -> ForecastError:
    widest = max(rows, key=lambda row: sum(map(bool, row)), default=[])
    return ForecastError(
        f"needs a header with a column of times and one of values, and its header has "
        f"{listed(map(repr, filter(None, widest)), 8) or 'nothing'}. Add one such as unique_id,ds,y or set "
        "data.time_column. For Alibaba's traces, use data=alibaba."
    )
