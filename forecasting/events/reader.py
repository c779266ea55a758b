"""A planner's file of events."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, in_file, listed
from forecasting.events.calendar import Event
from forecasting.files.content import as_utf8, read_bytes
from forecasting.files.times import parse_times
from forecasting.traces.options import Options
from forecasting.traces.tables import Table, read_delimited, read_workbook
from forecasting.traces.tables.header import columns_named

_COLUMNS = {
    "name": ("name", "event"),
    "start": ("start", "date"),
    "end": ("end",),
    "series": ("series", "unique_id"),
    "effect": ("effect",),
}
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_LASTING = ("never", "ongoing")
_LEAVE_OUT = ("leave out", "ignore", "exclude")
_NUMBER = r"\d+(?:\.\d+)?"
_HAS_CLOCK = re.compile(r"\d:\d\d|T\d")
# The shared readers name the keys of a traffic file, which an events file does not have.
_REMEDIES = {
    r"needs a header.*": "needs a header such as name,start,end,series,effect, and a row for each event.",
    r"Set data\.day_first.*|Check it, and data\.day_first.*": "Write it like 2026-01-31.",
    r"Set data\.encoding.*": "Save it as UTF-8.",
    r"Set data\.sheet.*": "Keep the events on one.",
    r"data\.timezone": "calendar.timezone",
}


def read_events(path: str | Path) -> tuple[Event, ...]:
    """From CSV or xlsx with the columns `name` and `start`, and any of `end`, `series` and `effect`."""
    try:
        with in_file(Path(path)):
            raw = read_bytes(Path(path))
            if raw.startswith(b"PK\x03\x04"):
                return _events(read_workbook(raw, Options()))
            return _events(read_delimited(as_utf8(raw, None)[0], Options()))
    except ForecastError as error:
        message = str(error)
        for theirs, ours in _REMEDIES.items():
            message = re.sub(theirs, ours, message)
        raise ForecastError(message) from None


def _events(table: Table) -> tuple[Event, ...]:
    columns = _columns(table)
    table = table.where(np.array([any(table.row(row)) for row in range(len(table))], bool))
    rows = [{key: table.row(row)[at] for key, at in columns.items()} for row in range(len(table))]
    starts = _times(table, columns["start"], [True] * len(rows))
    ends = _times(table, columns.get("end", 0), [row.get("end", "").lower() not in ("", *_LASTING) for row in rows])
    events = []
    for number, row in enumerate(rows):
        try:
            events.append(_event(row, starts[number], ends.get(number)))
        except ForecastError as error:
            raise table.fault(number, str(error)) from None
    return tuple(events)


def _columns(table: Table) -> dict[str, int]:
    columns = {key: found[0] for key, names in _COLUMNS.items() if (found := columns_named(table.header, names))}
    understood = {*columns.values(), *columns_named(table.header, _REMARKS)}
    if unknown := [name for at, name in enumerate(table.header) if name and at not in understood]:
        raise ForecastError(f"has the unknown or repeated columns {listed(unknown)}. Use {', '.join(_COLUMNS)}, note.")
    if missing := [key for key in ("name", "start") if key not in columns]:
        raise ForecastError(f"has no column {missing[0]}. Add it.")
    return columns


def _times(table: Table, column: int, wanted: list[bool]) -> dict[int, pd.Timestamp]:
    """By row."""
    if not any(wanted):
        return {}
    times, zoned, _ = parse_times(table.where(np.array(wanted)), [column], None)
    return dict(zip(np.flatnonzero(wanted).tolist(), pd.to_datetime(times, unit="ns", utc=zoned), strict=True))


def _event(row: dict[str, str], start: pd.Timestamp, end: pd.Timestamp | None) -> Event:
    if not row["name"]:
        raise ForecastError("the event has no name. Give it one.")
    if not row.get("end"):
        if start != start.normalize():
            raise ForecastError('the event has a time of day and no end. Give its end, or "never".')
        end = start + pd.Timedelta(days=1)
    elif end is not None and end == end.normalize() and not _HAS_CLOCK.search(row["end"]):
        end += pd.Timedelta(days=1)  # A date as the end takes in that day.
    effect = re.sub(r"[\s_]+", " ", row.get("effect", "").lower()).replace("−", "-")
    leave_out = effect in _LEAVE_OUT
    factor = None if leave_out or not effect else _factor(effect)
    until = None if end is None else end.isoformat()
    return Event(row["name"], start.isoformat(), until, row.get("series") or "*", factor, leave_out)


def _factor(effect: str) -> float:
    """A bare number is refused: a spreadsheet stores +30% as 0.3, which as a factor would be a fall."""
    text = effect.replace(" ", "").replace(",", ".").replace("×", "x")
    if re.fullmatch(rf"[+-]{_NUMBER}%", text):
        return 1 + float(text[:-1]) / 100
    if re.fullmatch(rf"x{_NUMBER}|{_NUMBER}x", text):
        return float(text.strip("x"))
    raise ForecastError(f'"{effect[:40]}" is not a clear effect. Write it like x1.3, +30%, -20% or "leave out".')
