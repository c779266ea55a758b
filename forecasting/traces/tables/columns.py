"""Find a column by its name or by what it holds, in a table of time series or of flow records."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints
from forecasting.errors import ForecastError
from forecasting.files.names import fold
from forecasting.files.numbers import EMPTY, is_number
from forecasting.files.table import Table
from forecasting.files.times import SECOND, parse_times
from forecasting.files.wording import listed
from forecasting.traces.options import Options
from forecasting.traces.tables.header import TIME_NAMES, columns_named, is_time

_TIME_OF_DAY_NAMES = ("time", "timeofday", "hour", "zeit", "uhrzeit")

# The columns of flow records, as nfdump, pmacct, SiLK and the clouds' flow logs name them.
SOURCE_ADDRESSES = ("sa", "sip", "srcaddr", "srcip", "ipsrc", "sourceip", "sourceaddress", "ipv4srcaddr")
TARGET_ADDRESSES = ("da", "dip", "dstaddr", "dstip", "ipdst", "destinationip", "destinationaddress", "ipv4dstaddr")
FLOW_BYTES = ("bytes", "octets", "ibyt", "inbytes", "byt", "doctets", "octetdeltacount")
_SIDE = "(?:src|dst|dest|source|destination|s|d)"
_FLOW_KEY = re.compile(rf"(?:l4)?{_SIDE}(?:transport)?port|port{_SIDE}|[sd]p|pr|(?:ip)?proto(?:col)?|(?:tcp)?flags")
_STARTS = ("ts", "start", "starttime", "stime", "first", "firstseen", "timestampstart")
_ENDS = ("te", "end", "endtime", "etime", "last", "lastseen", "timestampend")
_DURATIONS = (
    "td", "dur", "duration", "durations", "durationsec", "durationseconds", "durationms", "interval", "period",
)  # fmt: skip
_LONGEST_USUAL_FLOW = 3600  # seconds: exporters cut a longer flow into several records


class Durations(NamedTuple):
    """How long each row took, and the column that shows it."""

    column: int
    seconds: Floats  # (rows,); 0 where the column shows none


def given_column(table: Table, name: str, key: str) -> int:
    """Return the one column with the name that the config `key` gives, spelled exactly or else loosely."""
    found = [column for column, heading in enumerate(table.header) if heading == name]
    if not found and fold(name):
        found = [column for column, heading in enumerate(table.header) if fold(heading) == fold(name)]
    if not found:
        found = columns_named(table.header, [name])

    if len(found) > 1:
        raise ForecastError(f'has {len(found)} columns named "{name}". Rename or remove all but one.')
    if not found:
        near = get_close_matches(name, table.header, n=1)
        hint = f'Did you mean "{near[0]}"?' if near else f"Choose from {listed(table.header, 12)}."
        raise ForecastError(f'has no column "{name}", which {key} names. {hint}')
    return found[0]


def given_or_usual_column(table: Table, given: str | None, key: str, usual: Sequence[str]) -> int | None:
    """Return the column that the user gave, or else the one with the first of the `usual` names, if any."""
    if given:
        return given_column(table, given, key)
    found = columns_named(table.header, usual)
    return given_column(table, table.header[found[0]], key) if found else None


def missing_column(table: Table, content: str, key: str) -> ForecastError:
    """Return the error for a table that does not show which column has this content, such as "times"."""
    return ForecastError(
        f"does not show which column has the {content}: its header has {listed(table.header, 12)}. Set {key}."
    )


def is_stamped_at_end(table: Table, time: int) -> bool:
    """Return whether the times end their steps: by the format, by the column's name, or as Cacti's and sadf's do."""
    is_from_cacti = any(fold(remark).startswith("verticallabel") for remark in table.remarks)
    is_from_sadf = [fold(name) for name in table.header[:3]] == ["hostname", "interval", "timestamp"]
    return (
        table.stamped_at_end or is_from_cacti or is_from_sadf or time in columns_named(table.header, (*_ENDS, "stop"))
    )


def time_columns(table: Table, options: Options) -> list[int]:
    """Return the column of times, or the two of a date and a time of day."""
    if options.time_column:
        named = [given_column(table, options.time_column, options.key("time_column"))]
    else:
        named = columns_named(table.header, TIME_NAMES)

    candidates = named or range(len(table.header))
    timed = [column for column in candidates if _mostly(map(is_time, table.some(column)))]
    dated = [column for column in timed if holds_dates(table, column)]
    # Where no name helps, a date is surer than a number that might be a Unix time.
    found = [*timed, *named] if named else [*dated, *timed]
    if not found:
        raise missing_column(table, "times", options.key("time_column"))

    first = found[0]
    if first in dated and not any(":" in cell for cell in table.some(first)):
        for clock in columns_named(table.header, _TIME_OF_DAY_NAMES):
            if _mostly(bool(re.fullmatch(r"\d\d?(:\d\d.*)?", cell)) for cell in table.some(clock)):
                return [first, clock]
    return [first]


def is_numeric(table: Table, column: int, options: Options) -> bool:
    """Return whether a column is empty, or mostly holds numbers and the words that stand for them."""
    cells = [cell for cell in table.some(column) if cell.casefold() not in EMPTY]
    if not cells:
        cells = [cell for cell in table.labels(column)[1][:40] if cell.casefold() not in EMPTY]
    return not cells or _mostly(is_number(cell) or cell.casefold() in options.words for cell in cells)


def holds_dates(table: Table, column: int) -> bool:
    """Return whether a column mostly holds written dates, as against Unix times."""
    return _mostly(is_time(cell) and not is_number(cell) for cell in table.some(column))


def _mostly(tests: Iterable[bool]) -> bool:
    return bool(np.mean(list(tests)) >= 0.5)


def has_flow_keys(header: Sequence[str]) -> bool:
    """Return whether a column tells flows between the same two ends apart: a port, the protocol or flags."""
    return any(_FLOW_KEY.fullmatch(fold(name)) for name in header)


def find_durations(table: Table, time: int, starts: Ints, day_first: bool | None) -> Durations | None:
    """Return how long each row took, if a column of ends or of durations shows it. `starts` is `time` in ns."""
    end_columns = columns_named(table.header, _ENDS)
    if time in end_columns:
        return None

    if time in columns_named(table.header, _STARTS):
        for column in end_columns:
            with suppress(ForecastError):
                ends = parse_times(table, [column], day_first)[0]
                return Durations(column, np.maximum(ends - starts, 0) / SECOND)

    for column in columns_named(table.header, _DURATIONS):
        seconds = _parse_durations(table, column)
        if np.median(seconds) <= _LONGEST_USUAL_FLOW:
            return Durations(column, seconds)
    return None


def _parse_durations(table: Table, column: int) -> Floats:
    """Return the seconds in each row of a column of numbers or of texts like 0:05:00, and 0 for any other cell."""
    codes, texts = table.labels(column)
    if texts.str.contains(":").any():
        seconds = pd.to_timedelta(texts.where(texts.str.len() < 20), errors="coerce").total_seconds().to_numpy()
    else:
        seconds = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float)

    seconds = np.nan_to_num(seconds, posinf=0, neginf=0).clip(0, 1e9)[codes]
    if fold(table.header[column]).endswith("ms"):
        seconds /= 1000
    return seconds
