"""Reading a planner's file of events."""

import re
from pathlib import Path

import pandas as pd

from forecasting.errors import ForecastError
from forecasting.events.calendar import Event
from forecasting.files.cells import times_by_row
from forecasting.files.rows import Row
from forecasting.files.sheet import Sheet, explain_no_header, find_titled_sheet, title_key
from forecasting.files.source import Source
from forecasting.files.units import rate_scale
from forecasting.files.wording import listed

_REQUIRED = {"name": ("event",), "start": ("date",)}
_OPTIONAL = {"end": (), "series": ("unique_id",), "effect": ()}
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_LASTING = ("never", "ongoing")
_LEAVE_OUT = ("leave out", "ignore", "exclude")
_NUMBER = r"\d+(?:\.\d+)?"
_RATE = re.compile(r"(?P<sign>[+-]?)\s*(?P<amount>\d+(?:[.,]\d+)?)\s*(?P<unit>[A-Za-z].*)(?<!B)")
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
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
    starts = times_by_row(sheet, sheet.rows, "start")
    ends = times_by_row(sheet, ending, "end", are_ends=True)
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


def _event_at(sheet: Sheet, row: Row, start: pd.Timestamp, end: pd.Timestamp | None) -> Event:
    """Return the event in a row, whose times have been parsed."""
    name = sheet.cell(row, "name")
    if not name:
        raise ForecastError("the event has no name. Give it one.")

    if not sheet.cell(row, "end"):
        if start != start.normalize():
            raise ForecastError('the event has a time of day and no end. Give its end, or "never".')
        end = start + _DAY

    effect = re.sub(r"[\s_]+", " ", sheet.cell(row, "effect").lower()).replace("−", "-")
    leave_out = effect in _LEAVE_OUT
    rate = _parse_rate(sheet.cell(row, "effect"))
    factor = _parse_factor(effect) if effect and not leave_out and rate is None else None
    until = None if end is None else end.isoformat()
    return Event(name, start.isoformat(), until, sheet.cell(row, "series") or "*", factor, leave_out, rate)


def _parse_rate(effect: str) -> float | None:
    """Return the Mbit/s that an effect such as +5 Gbit/s adds, or None if it is no rate."""
    match = _RATE.fullmatch(effect.replace("−", "-"))
    scale = rate_scale(match["unit"]) if match else None
    if match is None or scale is None:
        return None
    if _MAY_BE_THOUSANDS.fullmatch(match["amount"]):
        raise ForecastError(f'"{effect}" may have decimals or thousands. Write it like +1500 Mbit/s or +1.5 Gbit/s.')
    return float(match["sign"] + match["amount"].replace(",", ".")) * scale


def _parse_factor(effect: str) -> float:
    """Return the factor that an effect such as +30% or x1.3 stands for.

    A bare number is refused: a spreadsheet stores +30% as 0.3, which as a factor would be a fall.
    """
    text = effect.replace(" ", "").replace(",", ".").replace("×", "x")
    if re.fullmatch(rf"[+-]{_NUMBER}%", text):
        return 1 + float(text[:-1]) / 100
    if re.fullmatch(rf"x{_NUMBER}|{_NUMBER}x", text):
        return float(text.strip("x"))
    raise ForecastError(
        f'"{effect[:40]}" is not a clear effect. Write it like x1.3, +30%, -20%, +5 Gbit/s or "leave out".'
    )
