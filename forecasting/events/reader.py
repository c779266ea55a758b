"""Reading a planner's file of events."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from forecasting.errors import ForecastError
from forecasting.events.calendar import Event
from forecasting.files.rows import Row
from forecasting.files.sheet import Sheet, explain_no_header, find_titled_sheet, title_key
from forecasting.files.source import Source
from forecasting.files.table import Table
from forecasting.files.times import parse_times
from forecasting.files.wording import listed

_REQUIRED = {"name": ("event",), "start": ("date",)}
_OPTIONAL = {"end": (), "series": ("unique_id",), "effect": ()}
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_LASTING = ("never", "ongoing")
_LEAVE_OUT = ("leave out", "ignore", "exclude")
_NUMBER = r"\d+(?:\.\d+)?"
_HAS_CLOCK = re.compile(r"\d:\d\d|T\d")
_DAY = pd.Timedelta(days=1)


def read_events(path: str | Path) -> tuple[Event, ...]:
    """Read a planner's table of events.

    Args:
        path: A CSV or xlsx file with the columns `name` and `start`, and any of `end`, `series` and `effect`.

    Returns:
        One event for each row.

    Raises:
        ForecastError: If the file cannot be read. The message names the line, the cause and the remedy.
    """
    source = Source.open(path, ForecastError)
    sheet = find_titled_sheet(source, "events", _REQUIRED, _OPTIONAL, may_be_empty=True)
    if sheet is None:
        raise source.error(None, explain_no_header(source, _REQUIRED))
    _refuse_unknown_columns(sheet)

    ending = [row for row in sheet.rows if sheet.cell(row, "end").lower() not in ("", *_LASTING)]
    starts = _times_by_row(sheet, sheet.rows, "start")
    ends = _times_by_row(sheet, ending, "end")
    events = []
    for row in sheet.rows:
        try:
            events.append(_event_at(sheet, row, starts[row.number], ends.get(row.number)))
        except ForecastError as error:
            raise sheet.error(row, str(error)) from None
    return tuple(events)


def _refuse_unknown_columns(sheet: Sheet) -> None:
    """Refuse any further column but one of remarks, since a mistyped title would drop what is below it."""
    titles = [sheet.titles[position] for position in sheet.others()]
    unknown = [title for title in titles if title and title_key(title) not in _REMARKS]
    if unknown:
        known = ", ".join([*_REQUIRED, *_OPTIONAL, "note"])
        raise sheet.source.error(None, f"has the unknown or repeated columns {listed(unknown)}. Use {known}.")


def _times_by_row(sheet: Sheet, rows: Sequence[Row], column: str) -> dict[int, pd.Timestamp]:
    """Parse the times that these rows have in a column, and return them by the row's number."""
    if not rows:
        return {}
    numbers = [row.number for row in rows]
    cells = pa.chunked_array([[sheet.cell(row, column) for row in rows]], pa.string())
    table = Table([column], [cells], np.array(numbers), sheet.row_word)
    with sheet.source.naming_errors():
        times, zoned, _ = parse_times(table, [0], None, day_first_key=None, timezone_key="calendar.timezone")
    return dict(zip(numbers, pd.to_datetime(times, unit="ns", utc=zoned), strict=True))


def _event_at(sheet: Sheet, row: Row, start: pd.Timestamp, end: pd.Timestamp | None) -> Event:
    """Return the event in a row, whose times have been parsed."""
    name = sheet.cell(row, "name")
    if not name:
        raise ForecastError("the event has no name. Give it one.")

    written_end = sheet.cell(row, "end")
    if not written_end:
        if start != start.normalize():
            raise ForecastError('the event has a time of day and no end. Give its end, or "never".')
        end = start + _DAY
    elif end is not None and end == end.normalize() and not _HAS_CLOCK.search(written_end):
        end += _DAY  # A date as the end takes in that day.

    effect = re.sub(r"[\s_]+", " ", sheet.cell(row, "effect").lower()).replace("−", "-")
    leave_out = effect in _LEAVE_OUT
    factor = _parse_factor(effect) if effect and not leave_out else None
    until = None if end is None else end.isoformat()
    return Event(name, start.isoformat(), until, sheet.cell(row, "series") or "*", factor, leave_out)


def _parse_factor(effect: str) -> float:
    """Return the factor that an effect such as +30% or x1.3 stands for.

    A bare number is refused: a spreadsheet stores +30% as 0.3, which as a factor would be a fall.
    """
    text = effect.replace(" ", "").replace(",", ".").replace("×", "x")
    if re.fullmatch(rf"[+-]{_NUMBER}%", text):
        return 1 + float(text[:-1]) / 100
    if re.fullmatch(rf"x{_NUMBER}|{_NUMBER}x", text):
        return float(text.strip("x"))
    raise ForecastError(f'"{effect[:40]}" is not a clear effect. Write it like x1.3, +30%, -20% or "leave out".')
