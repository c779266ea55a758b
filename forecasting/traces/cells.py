"""Times and rates, however a file spells them. What could be read two ways is an error."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype

from forecasting.traces.table import Table

_EMPTY = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "\\n")
_DAY_MONTH = re.compile(r"^(\d{1,2})[./-](\d{1,2})[./-]\d{2,4}\b")
_ZONE = re.compile(r"(?:\d:?\d\d(?:[.,]\d+)?|[AaPp][Mm])\s*(?:Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)$")


def parse_times(table: Table, day_first: bool | None) -> pd.DatetimeIndex:
    """Times with a zone become UTC, and so do epoch numbers. Others stay as they are."""
    column = table.rows["ds"]
    if column.isna().any():
        raise table.error(column.isna().idxmax(), "the time is missing. Fill it in, or remove the row.")
    if is_datetime64_any_dtype(column):
        times = pd.DatetimeIndex(column)
        return times.tz_convert("UTC") if times.tz else times
    codes, distinct = pd.factorize(column.astype(str))
    spellings = pd.Series(distinct, column.index[np.unique(codes, return_index=True)[1]])
    if (
        spellings.str.fullmatch(r"\d+(\.\d*)?([eE]\+?\d+)?").all()
        and not spellings.str.fullmatch(r"(19|20)\d{6}(\d{4}|\d{6})?").all()
    ):
        return _from_epoch(table, spellings.astype(float))[codes]
    return _from_text(table, spellings, day_first)[codes]


def _from_epoch(table: Table, numbers: pd.Series) -> pd.DatetimeIndex:
    """Seconds, ms, µs or ns since 1970: only one of them gives a year from 1973 to 2100."""
    seconds = numbers / 1000.0 ** np.clip(np.log10(max(numbers.median(), 1) / 1e8) // 3, 0, 3)
    if (odd := ~seconds.between(1e8, 4.1e9)).any():
        raise table.error(odd.idxmax(), f"{numbers[odd].iloc[0]:g} is not a time. Write times like 2026-01-31 14:00.")
    return pd.DatetimeIndex(pd.to_datetime((seconds * 1000).round().astype("int64"), unit="ms", utc=True))


def _from_text(table: Table, spellings: pd.Series, day_first: bool | None) -> pd.DatetimeIndex:
    spellings = spellings.str.replace("[\u00a0\u202f]", " ", regex=True)
    zoned = spellings.map(lambda text: bool(_ZONE.search(text))).astype(bool)
    if zoned.any() and not zoned.all():
        odd = zoned != zoned.iloc[0]
        raise table.error(odd.idxmax(), "some times have a zone and some have none. Give one to all, or to none.")
    times = pd.to_datetime(spellings, format="ISO8601", utc=True, errors="coerce")
    if len(others := spellings[times.isna()]):
        first = _day_comes_first(table, others, day_first)
        # dateutil reads "UTC+2" the POSIX way round, and would apply day-first after a leading year as well.
        others = others.str.replace(r"(?:UTC|GMT)(?=[+-])", "", regex=True)
        dated = others.str.count(r"\d+|[A-Za-z]{3,}") >= 3
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = pd.to_datetime(others.where(dated), format="mixed", dayfirst=first, utc=True, errors="coerce")
        times = times.astype("datetime64[us, UTC]").fillna(parsed.astype("datetime64[us, UTC]"))
    if (bad := times.isna() | ~times.dt.year.between(1970, 2200)).any():
        raise table.error(
            bad.idxmax(), f'"{spellings[bad].iloc[0][:40]}" is not a time. Write it like 2026-01-31 14:00.'
        )
    return pd.DatetimeIndex(times if zoned.all() else times.dt.tz_localize(None))


def _day_comes_first(table: Table, spellings: pd.Series, day_first: bool | None) -> bool:
    parts = spellings.str.extract(_DAY_MONTH).dropna().astype(int)
    if parts.empty:
        return False
    if day_first is None and (parts <= 12).all(axis=None) and (unequal := parts[0] != parts[1]).any():
        row = unequal.idxmax()
        raise table.error(
            row, f'"{spellings[row]}" could have the day or the month first. Set data.day_first=true or false.'
        )
    first = bool((parts[0] > 12).any()) if day_first is None else day_first
    if (wrong := parts[int(first)] > 12).any():
        row, order = wrong.idxmax(), "day" if first else "month"
        raise table.error(row, f'"{spellings[row]}" is no date with the {order} first. Check it, and data.day_first.')
    return first


def parse_rates(table: Table, decimal: str | None) -> pd.Series:
    """NaN for an empty cell."""
    column = table.rows["y"]
    rates = (
        column.astype(float)
        if is_numeric_dtype(column)
        else _from_digits(table, column.fillna("").astype(str), decimal)
    )
    if (bad := (rates < 0) | np.isinf(rates)).any():
        raise table.error(
            bad.idxmax(), f"{rates[bad].iloc[0]:g} is not a rate. Leave the cell empty if it is not known."
        )
    return rates


def _from_digits(table: Table, text: pd.Series, decimal: str | None) -> pd.Series:
    given, text = text, text.mask(text.str.casefold().isin(_EMPTY), "nan")
    text = text.str.replace("[ '\u2019\u00a0\u202f](\\d{3})", r"\1", regex=True).str.replace("\u2212", "-")
    if decimal == "," or text.str.contains(",", regex=False).any():
        decimal = decimal or _decimal_mark(table, text)
        grouping = "." if decimal == "," else ","
        grouped = text.str.fullmatch(rf"\d{{1,3}}(\{grouping}\d{{3}})+(\{decimal}\d*)?")
        text = text.mask(text.str.contains(grouping, regex=False) & ~grouped, "?")
        text = text.str.replace(grouping, "").str.replace(",", ".")
    try:
        return text.astype(float)
    except ValueError:
        row = (pd.to_numeric(text, errors="coerce").isna() & (text != "nan")).idxmax()
        raise table.error(row, f'"{given[row][:40]}" is not a number. Give a plain rate, or leave it empty.') from None


def _decimal_mark(table: Table, text: pd.Series) -> str:
    """Told by any number in which a mark cannot be grouping thousands."""
    for mark in ",.":
        if text.str.contains(
            rf"\{mark}(?:\d{{1,2}}|\d{{4,}})(?:[eE].*)?$|^(?:0|\d{{4,}})\{mark}|\{'.' if mark == ',' else ','}.*\{mark}"
        ).any():
            return mark
    if text.str.contains(",.*,").any():
        return "."
    row = text.str.contains(",", regex=False).idxmax()
    raise table.error(
        row, f'in "{text[row]}" the comma could mark decimals or thousands. Set data.decimal=comma or point.'
    )
