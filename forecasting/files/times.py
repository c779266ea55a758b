"""Parsing whole columns of times, however a file spells them. What could be read two ways is an error."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from forecasting.errors import FaultAt
from forecasting.files.table import Table
from forecasting.traffic import Ints

SECOND = 10**9  # ns
EARLIEST = 0  # seconds since 1970
LATEST = 7_258_118_400  # the start of 2200

_NUMERIC = r"\d+([.,]\d*)?([eE]\+?\d+)?"
_COMPACT_DATE = r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?"
_DAY_MONTH = r"^(?:[A-Za-z]{3,9},? )?(\d{1,2})[./-](\d{1,2})[./-]\d{2,4}\b"
_ZONE = r"(?:\d:\d\d(?:[.,]\d+)?|T\d{4,6}|[AaPp][Mm])\s*(?:Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)$"
_WITH_YEAR = r"\d{4}|^\d\d?[./ -]\w+[./ -]\d\d(?:[ T,]|$)"
_RANGE = (
    r"^(?P<start>.*?\d:\d\d[^/\u2013]*?)(?: - | to | ?\u2013 ?|/)[^:]*\d:\d\d(?::\d\d(?:\.\d+)?)?"
    r"(?P<half> ?[AaPp][Mm])?(?P<zone> ?[A-Z+-][\w:+-]*)?$"
)
_OFFSETS = {
    "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9,
    "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
_KNOWN_ZONE = re.compile(rf" ({'|'.join(_OFFSETS)})$")
_SERIAL_DAYS = (32_874, 73_051)  # 1990 to 2100, as spreadsheets count days
_SERIAL_1970 = 25_569
_EPOCH_SECONDS = (1e8, 4.1e9)  # 1973 to 2100
_SECONDS_A_DAY = 86_400
_MONTHS = 12
_SPELLINGS_SEARCHED = 200  # for ranges of times

# Makes an error from a mask of the spellings that are wrong, and a message with {} in place of the first.
_ErrorAt = Callable[[pd.Series, str], FaultAt]


class ParsedTimes(NamedTuple):
    """The times of a table's rows.

    Attributes:
        times: ns since 1970, of shape (rows,).
        zoned: Whether they are UTC, and not a local clock's.
        notices: What was assumed.
    """

    times: Ints
    zoned: bool
    notices: list[str]


def parse_times(
    table: Table,
    columns: list[int],
    day_first: bool | None,
    day_first_key: str | None = "data.day_first",
    timezone_key: str = "data.timezone",
) -> ParsedTimes:
    """Parse each row's time. Numbers since 1970 are UTC.

    Args:
        table: The table.
        columns: The position of the times, or those of the dates and of the times of day.
        day_first: Whether 04/03/2026 is in March. None leaves it to the dates to show.
        day_first_key: The key with which a user gives that, for messages. None if there is no such key.
        timezone_key: The key with which a user gives the time zone, for messages.

    Raises:
        FaultAt: If a cell is no time, or could be read in two ways.
    """
    codes, spellings = _distinct_spellings(table, columns)

    def error_at(wrong: pd.Series, message: str) -> FaultAt:
        row = np.argmax(wrong.to_numpy(bool)[codes])
        return table.fault(row, message.replace("{}", spellings[codes[row]][:40]))

    _refuse(spellings == "", error_at, "the time is missing. Fill it in, or remove the row.")
    numeric = spellings.str.fullmatch(_NUMERIC)
    if numeric.mean() > 0.5 and not spellings.str.fullmatch(_COMPACT_DATE).all():
        parsed = _parse_numeric(spellings.where(numeric, "nan"), error_at)
        return parsed._replace(times=parsed.times[codes])

    starts = _range_starts(spellings)
    times, zoned = _parse_iso(starts) or _parse_any(starts, day_first, error_at, day_first_key, timezone_key)
    plausible = times.between(*pd.to_datetime([EARLIEST, LATEST], unit="s"))
    _refuse(~plausible, error_at, '"{}" is not a time. Write it like 2026-01-31 14:00.')
    return ParsedTimes(times.to_numpy("datetime64[ns]").astype(np.int64)[codes], zoned, [])


def _refuse(wrong: pd.Series, error_at: _ErrorAt, message: str) -> None:
    """Raise an error at the first row whose spelling is wrong, if there is one."""
    if wrong.any():
        raise error_at(wrong, message)


def _distinct_spellings(table: Table, columns: list[int]) -> tuple[Ints, pd.Series]:
    """Return each row's index into the distinct spellings, and those, with any time of day joined to its date."""
    codes, texts = table.labels(columns[0])
    if len(columns) > 1:
        clock_codes, clocks = table.labels(columns[1])
        if (clocks == "").any():
            raise table.fault(np.argmax((clocks == "")[clock_codes]), "the time of day is missing. Fill it in.")
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(clocks) + clock_codes)
        clocks = clocks.str.replace(r"^(\d\d?)$", r"\1:00", regex=True)
        texts = texts[pairs // len(clocks)] + " " + clocks[pairs % len(clocks)]
    return codes, pd.Series(texts)


def _parse_numeric(spellings: pd.Series, error_at: _ErrorAt) -> ParsedTimes:
    """Parse a spreadsheet's days, or seconds, ms, µs or ns since 1970, of which only one gives a plausible year."""
    numbers = pd.Series(pa.array(spellings.str.replace(",", ".")).cast(pa.float64()).to_numpy())
    if numbers.between(*_SERIAL_DAYS).all():
        seconds = ((numbers - _SERIAL_1970) * _SECONDS_A_DAY).round().to_numpy(np.int64)
        return ParsedTimes(seconds * SECOND, False, ["The times are read as a spreadsheet's day numbers."])

    excess_digits = np.log10(np.clip(numbers.median(), 1, 1e30) / _EPOCH_SECONDS[0])
    seconds = numbers / 1000.0 ** np.clip(excess_digits // 3, 0, 3)
    message = '"{}" is not a time. Write times like 2026-01-31 14:00, or as seconds since 1970.'
    _refuse(~seconds.between(*_EPOCH_SECONDS), error_at, message)
    milliseconds = (seconds * 1000).round().to_numpy(np.int64)
    return ParsedTimes(milliseconds * (SECOND // 1000), True, [])


def _range_starts(spellings: pd.Series) -> pd.Series:
    """Cut ranges such as "8:00 AM - 8:05 AM" down to their starts, and leave other times as they are."""
    sample = spellings.iloc[:: len(spellings) // _SPELLINGS_SEARCHED + 1]
    if sample.str.match(_RANGE).any():
        parts = spellings.str.extract(_RANGE)
        # A zone at the end is that of the start too. An AM or PM there leaves the start in doubt.
        has_own_zone = parts["start"].str.contains(r"(?:Z|[+-]\d\d:?\d\d| [A-Z]{3,4})$", na=False)
        zone = parts["zone"].fillna("").mask(has_own_zone, "")
        doubtful = parts["half"].notna() & ~parts["start"].str.contains("[AaPp][Mm]", na=False)
        return (parts["start"] + zone).fillna(spellings).mask(doubtful, "")

    # In "08:00-08:05" the end looks like a zone, but no file has more than two zones.
    if sample.str.extract(r":\d\d-(\d\d:\d\d)$")[0].nunique() > 2:
        return spellings.str.replace(r"(:\d\d)-\d\d:\d\d$", r"\1", regex=True)
    return spellings


def _parse_iso(spellings: pd.Series) -> tuple[pd.Series, bool] | None:
    """Parse the fast way, and say whether the times are UTC. Arrow takes only ISO 8601, with a zone on all or none."""
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            times = pa.array(spellings).cast(pa.timestamp("us", zone))
            return pd.Series(times.to_numpy(zero_copy_only=False)), zone is not None
    return None


def _parse_any(
    spellings: pd.Series, day_first: bool | None, error_at: _ErrorAt, day_first_key: str | None, timezone_key: str
) -> tuple[pd.Series, bool]:
    """Parse times in any spelling that pandas knows, and say whether they are UTC. What is no time becomes NaT."""
    text = _normalise(spellings)
    has_zone_name = text.str.contains(r"\d:\d\d.* [A-Z]{2,5}\b")
    understood = text.str.contains(r" (?:[AP]M|UTC|GMT)[-+:\d]*$|M [-+]\d|M (?:UTC|GMT)")
    message = f'the zone of "{{}}" is not known. Write it like +01:00, or leave it out and set {timezone_key}.'
    _refuse(has_zone_name & ~understood, error_at, message)

    dated = text.str.contains(_WITH_YEAR) & (text.str.count(r"\d+|[A-Za-z]{3,}").ge(3) | text.str.match(r"\d{8}"))
    times = pd.to_datetime(text.where(dated), format="ISO8601", utc=True, errors="coerce").dt.as_unit("us")
    not_iso = times.isna() & dated
    if not_iso.any():
        day_first = _day_comes_first(text.where(not_iso), day_first, error_at, day_first_key)
        times = _fill_by_dateutil(times, text[not_iso], day_first)

    zoned = text.str.contains(_ZONE)
    if times.notna().all():
        message = "some times have a zone and some have none. Give one to all, or to none."
        _refuse(zoned != zoned.iloc[0], error_at, message)
    return times.dt.tz_localize(None), bool(zoned.all())


def _normalise(spellings: pd.Series) -> pd.Series:
    """Rewrite the spellings that pandas does not know, and give the well-known zones as offsets."""
    text = spellings.str.normalize("NFKC").str.replace(r"([+-]\d\d:?\d\d) ?(?:[A-Z]{3,4}|\(.*\))$", r"\1", regex=True)
    text = text.str.replace(" @ ", " ").str.replace(r"(\d)(?:st|nd|rd|th)\b", r"\1", regex=True)  # Kibana's
    text = text.str.replace(r"^(\d{8})-(\d{4})$", r"\1T\2", regex=True)
    text = text.str.replace(r"(\d)t(\d)", r"\1T\2", regex=True).str.replace(r"(\d)z$", r"\1Z", regex=True)
    return text.str.replace(_KNOWN_ZONE, lambda name: f"{_OFFSETS[name[1]]:+03}:00", regex=True)


def _fill_by_dateutil(times: pd.Series, spellings: pd.Series, day_first: bool) -> pd.Series:
    """Fill in the times whose spellings are not ISO 8601."""
    # dateutil reads "UTC+2" the POSIX way round, and would apply day-first after a leading year as well.
    spellings = spellings.str.replace(r"(?:UTC|GMT)([+-])", r"\1", regex=True)
    for leading_year, group in spellings.groupby(spellings.str.match(r"\d{4}")):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = pd.to_datetime(
                group, format="mixed", dayfirst=day_first and not leading_year, utc=True, errors="coerce"
            )
        times = times.fillna(parsed.dt.as_unit("us"))
    return times


def _day_comes_first(spellings: pd.Series, day_first: bool | None, error_at: _ErrorAt, key: str | None) -> bool:
    """Return whether the day stands before the month, as given or as the dates show, and check that all dates agree."""
    parts = spellings.str.extract(_DAY_MONTH).astype(float)
    in_iso = "Write it like 2026-01-31."
    if day_first is None:
        if not (parts > _MONTHS).any(axis=None):
            remedy = f"Set {key}=true or false." if key else in_iso
            _refuse(
                (parts[0] - parts[1]).abs() > 0, error_at, f'"{{}}" could have the day or the month first. {remedy}'
            )
        day_first = bool((parts[0] > _MONTHS).any())

    months = parts[1] if day_first else parts[0]
    first = "day" if day_first else "month"
    remedy = f"Check it, and {key}." if key else in_iso
    _refuse(months > _MONTHS, error_at, f'"{{}}" is no date with the {first} first. {remedy}')
    return day_first
