"""Times, however a file spells them. What could be read two ways is an error."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from forecasting.errors import FaultAt
from forecasting.files.table import Table
from forecasting.traces.samples import EARLIEST, LATEST, SECOND
from forecasting.traffic import Ints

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
_SERIAL_DAYS, _SERIAL_1970 = (32_874, 73_051), 25_569  # as spreadsheets count days: 1990 to 2100

Fault = Callable[[pd.Series, str], FaultAt]  # from the spellings that are wrong, and a message with {} for the first
Parsed = tuple[Ints, bool, list[str]]


def parse_times(table: Table, columns: list[int], day_first: bool | None) -> Parsed:
    """Each row's time in ns since 1970, whether those are UTC, and notices. Epoch numbers are UTC."""
    codes, spellings = _spellings(table, columns)

    def fault(wrong: pd.Series, message: str) -> FaultAt:
        row = np.argmax(wrong.to_numpy(bool)[codes])
        return table.fault(row, message.replace("{}", spellings[codes[row]][:40]))

    if (empty := spellings == "").any():
        raise fault(empty, "the time is missing. Fill it in, or remove the row.")
    numeric = spellings.str.fullmatch(r"\d+([.,]\d*)?([eE]\+?\d+)?")
    compact = r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?"
    if numeric.mean() > 0.5 and not spellings.str.fullmatch(compact).all():
        times, zoned, notices = _from_numbers(spellings.where(numeric, "nan"), fault)
    else:
        times, zoned, notices = _from_text(spellings, day_first, fault)
    return times[codes], zoned, notices


def _spellings(table: Table, columns: list[int]) -> tuple[Ints, pd.Series]:
    codes, texts = table.labels(columns[0])
    if len(columns) > 1:
        clock_codes, clocks = table.labels(columns[1])
        if (clocks == "").any():
            raise table.fault(np.argmax((clocks == "")[clock_codes]), "the time of day is missing. Fill it in.")
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(clocks) + clock_codes)
        clocks = clocks.str.replace(r"^(\d\d?)$", r"\1:00", regex=True)
        texts = texts[pairs // len(clocks)] + " " + clocks[pairs % len(clocks)]
    return codes, pd.Series(texts)


def _from_numbers(spellings: pd.Series, fault: Fault) -> Parsed:
    """Seconds, ms, µs or ns since 1970, of which only one gives a year from 1973 to 2100; or a spreadsheet's days."""
    numbers = pd.Series(pa.array(spellings.str.replace(",", ".")).cast(pa.float64()).to_numpy())
    if numbers.between(*_SERIAL_DAYS).all():
        seconds = ((numbers - _SERIAL_1970) * 86_400).round().to_numpy(np.int64)
        return seconds * SECOND, False, ["The times are read as a spreadsheet's day numbers."]
    seconds = numbers / 1000.0 ** np.clip(np.log10(np.clip(numbers.median(), 1, 1e30) / 1e8) // 3, 0, 3)
    if (odd := ~seconds.between(1e8, 4.1e9)).any():
        raise fault(odd, '"{}" is not a time. Write times like 2026-01-31 14:00, or as seconds since 1970.')
    return (seconds * 1000).round().to_numpy(np.int64) * 10**6, True, []


def _from_text(spellings: pd.Series, day_first: bool | None, fault: Fault) -> Parsed:
    spellings = _range_starts(spellings)
    times, zoned = _from_iso(spellings) or _from_any(spellings, day_first, fault)
    if (bad := ~times.between(*pd.to_datetime([EARLIEST, LATEST], unit="s"))).any():
        raise fault(bad, '"{}" is not a time. Write it like 2026-01-31 14:00.')
    return times.to_numpy("datetime64[ns]").astype(np.int64), zoned, []


def _range_starts(spellings: pd.Series) -> pd.Series:
    """Of times such as "8:00 AM - 8:05 AM". In "08:00-08:05" the end looks like a zone, but no file has so many."""
    some = spellings.iloc[:: len(spellings) // 200 + 1]
    if some.str.match(_RANGE).any():
        parts = spellings.str.extract(_RANGE)
        # A zone at the end is that of the start too. An AM or PM there leaves the start in doubt.
        zone = (
            parts["zone"]
            .fillna("")
            .mask(parts["start"].str.contains(r"(?:Z|[+-]\d\d:?\d\d| [A-Z]{3,4})$", na=False), "")
        )
        doubtful = parts["half"].notna() & ~parts["start"].str.contains("[AaPp][Mm]", na=False)
        return (parts["start"] + zone).fillna(spellings).mask(doubtful, "")
    if some.str.extract(r":\d\d-(\d\d:\d\d)$")[0].nunique() > 2:
        return spellings.str.replace(r"(:\d\d)-\d\d:\d\d$", r"\1", regex=True)
    return spellings


def _from_iso(spellings: pd.Series) -> tuple[pd.Series, bool] | None:
    """The fast way. Arrow takes only ISO 8601, with a zone on all times or on none."""
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            times = pa.array(spellings).cast(pa.timestamp("us", zone))
            return pd.Series(times.to_numpy(zero_copy_only=False)), zone is not None
    return None


def _from_any(spellings: pd.Series, day_first: bool | None, fault: Fault) -> tuple[pd.Series, bool]:
    text = spellings.str.normalize("NFKC").str.replace(r"([+-]\d\d:?\d\d) ?(?:[A-Z]{3,4}|\(.*\))$", r"\1", regex=True)
    text = text.str.replace(" @ ", " ").str.replace(r"(\d)(?:st|nd|rd|th)\b", r"\1", regex=True)  # Kibana's
    text = text.str.replace(r"^(\d{8})-(\d{4})$", r"\1T\2", regex=True)
    text = text.str.replace(r"(\d)t(\d)", r"\1T\2", regex=True).str.replace(r"(\d)z$", r"\1Z", regex=True)
    text = text.str.replace(
        re.compile(rf" ({'|'.join(_OFFSETS)})$"), lambda name: f"{_OFFSETS[name[1]]:+03}:00", regex=True
    )
    if (
        named := text.str.contains(r"\d:\d\d.* [A-Z]{2,5}\b")
        & ~text.str.contains(r" (?:[AP]M|UTC|GMT)[-+:\d]*$|M [-+]\d|M (?:UTC|GMT)")
    ).any():
        raise fault(
            named, 'the zone of "{}" is not known. Write it like +01:00, or leave it out and set data.timezone.'
        )
    zoned = text.str.contains(_ZONE)
    dated = text.str.contains(_WITH_YEAR) & (text.str.count(r"\d+|[A-Za-z]{3,}").ge(3) | text.str.match(r"\d{8}"))
    times = pd.to_datetime(text.where(dated), format="ISO8601", utc=True, errors="coerce").dt.as_unit("us")
    if (others := times.isna() & dated).any():
        first = _day_comes_first(text.where(others), day_first, fault)
        # dateutil reads "UTC+2" the POSIX way round, and would apply day-first after a leading year as well.
        rest = text[others].str.replace(r"(?:UTC|GMT)([+-])", r"\1", regex=True)
        for leading_year, some in rest.groupby(rest.str.match(r"\d{4}")):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                parsed = pd.to_datetime(
                    some, format="mixed", dayfirst=first and not leading_year, utc=True, errors="coerce"
                )
            times = times.fillna(parsed.dt.as_unit("us"))
    if times.notna().all() and zoned.nunique() > 1:
        raise fault(zoned != zoned.iloc[0], "some times have a zone and some have none. Give one to all, or to none.")
    return times.dt.tz_localize(None), bool(zoned.all())


def _day_comes_first(spellings: pd.Series, day_first: bool | None, fault: Fault) -> bool:
    parts = spellings.str.extract(_DAY_MONTH).astype(float)
    if day_first is None and not (parts > 12).any(axis=None) and (unequal := (parts[0] - parts[1]).abs() > 0).any():
        raise fault(unequal, '"{}" could have the day or the month first. Set data.day_first=true or false.')
    first = bool((parts[0] > 12).any()) if day_first is None else day_first
    if (wrong := parts[int(first)] > 12).any():
        raise fault(
            wrong, f'"{{}}" is no date with the {"day" if first else "month"} first. Check it, and data.day_first.'
        )
    return first
