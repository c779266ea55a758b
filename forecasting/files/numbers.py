"""Parsing whole columns of numbers, however a file spells them. What could be read two ways is an error."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from forecasting.errors import FaultAt
from forecasting.files.decimals import BLANK, GROUPING_MARK, proof_of
from forecasting.files.names import tidy
from forecasting.files.table import Table, as_text, dictionary_encode
from forecasting.files.units import MBITS, Unit, parse_unit
from forecasting.traffic import Floats, Ints

# In a time series, a monitor's words for a gap and a spreadsheet's errors are gaps too.
EMPTY = BLANK | {"-nan", "undefined", "no data", "--", "<na>", "#div/0!", "#value!", "#ref!", "#num!"}

_USUAL_EMPTY = pa.array(["", "null", "NULL", "NA", "N/A"])
_MARKS: dict[str | None, str] = {"point": ".", "comma": ","}
_NUMBER = re.compile(
    r"(?:< ?|[-+\u2212])?(?:[.,]?\d(?:[\d.,' \u2019]*\d)?\.?(?:[eE][-+]?\d+)?|inf)\s*([A-Za-z%][A-Za-z/]*)?"
)
_POINT_GROUPED = re.compile(r"-?\d{1,3}(\.\d{3})+(?![\d.])")
_PLAIN = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[Ii]nf(?:inity)?)|nan"
_SUFFIX = r"[A-Za-z%][A-Za-z/]*$"
_ACCOUNTANTS_MINUS = r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$"
_OTHER_UNITS = ("%", "ms", "dB", "dBm")
_UNIT_OF_KIND = {"rate": MBITS, "amount": Unit("Mbit", 1.0, "amount")}
_CELLS_SEARCHED = 10_000  # for proof of the decimal mark, on the fast path
_COLUMNS_SEARCHED = 100  # for the same, among cells with units

# Makes an error from the index of a spelling, and a message with {} in its place.
_ErrorAt = Callable[[int, str], FaultAt]


class NumberStyle(Protocol):
    """What a user has said about the numbers in a file."""

    @property
    def decimal(self) -> str | None:
        """Return "point" or "comma", or None if the numbers must show it."""

    @property
    def words(self) -> Mapping[str, float]:
        """Return the words that stand for values, in lower case."""


def is_number(cell: str) -> bool:
    """Return whether a cell is a number in any spelling. An address (10.0.0.1) or a date (13.03.2026) is none."""
    if cell[-1:] in ")-":
        cell = re.sub(_ACCOUNTANTS_MINUS, r"-\1\2", cell)
    return bool(_NUMBER.fullmatch(cell)) and (cell.count(".") < 2 or bool(_POINT_GROUPED.match(cell)))


def parse_numbers(
    table: Table, columns: list[int], style: NumberStyle, decimal_key: str = "data.decimal"
) -> tuple[Floats, list[Unit | None], list[str]]:
    """Parse some of a table's columns as numbers.

    Args:
        table: The table.
        columns: The positions of the columns.
        style: The decimal mark, if it was given, and the words that stand for values.
        decimal_key: The key with which a user gives the decimal mark, for messages.

    Returns:
        The columns' values end to end, of shape (columns * rows,) with NaN for a gap; the unit of each column, if its
        cells show one; and notices.

    Raises:
        FaultAt: If a cell is no number, or could be read in two ways.
    """
    parts = [table.columns[column] for column in columns]
    no_units: list[Unit | None] = [None] * len(columns)
    if all(pa.types.is_integer(part.type) or pa.types.is_floating(part.type) for part in parts):
        return np.concatenate([part.to_numpy().astype(float) for part in parts]), no_units, []

    cells = pa.chunked_array([chunk for part in parts for chunk in as_text(part).chunks], pa.string())
    mark = _MARKS.get(style.decimal)
    points_in_doubt = table.separator == ";"  # as in the locales where 1.250 is over a thousand
    bare = _parse_bare(cells, mark, points_in_doubt)
    if bare is not None:
        return bare, no_units, []

    # Each distinct spelling is parsed once.
    codes, distinct = dictionary_encode(cells)
    spellings = pd.Series(distinct.fill_null("").to_pandas())

    def error_at(spelling: int, message: str) -> FaultAt:
        column, row = divmod(int(np.argmax(codes == spelling)), len(table))
        place = table.place(row)
        if len(columns) > 1:
            place += f", column {table.header[columns[column]]}"
        return FaultAt(f"{place}: {message.replace('{}', spellings[spelling].strip()[:40])}")

    text, word_values = _normalise(spellings, style.words)
    text, suffixes = _split_suffixes(text)
    if suffixes is not None:  # Numbers that are formatted for people are often grouped in thousands.
        mark = mark or _mark_beside_units(table)
        points_in_doubt = True

    notices = []
    mark = mark or _proven_mark(text)
    if mark:
        text = _with_decimal_points(text, mark, error_at)
    else:
        notices = _check_unproven_marks(text, points_in_doubt, error_at, decimal_key)

    not_numbers = ~text.str.fullmatch(_PLAIN)
    if not_numbers.any():
        allowed = f"a number or a word such as {next(iter(style.words))}" if style.words else "a plain number"
        raise error_at(not_numbers.idxmax(), f'"{{}}" is not a number. Give {allowed}, or leave it empty.')

    numbers = np.where(np.isnan(word_values), _to_floats(pa.array(text, pa.string())), word_values)
    if suffixes is None:
        return numbers[codes], no_units, notices
    values, units = _convert_units(numbers, suffixes, codes.reshape(len(columns), -1), error_at)
    return values, units, notices


def _to_floats(cells: pa.Array | pa.ChunkedArray) -> Floats:
    """Cast text with decimal points to floats. The usual words for an empty cell become NaN."""
    try:
        numbers = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        numbers = pc.if_else(pc.is_in(cells, _USUAL_EMPTY), None, cells).cast(pa.float64())
    return numbers.to_numpy(zero_copy_only=False)


def _parse_bare(cells: pa.ChunkedArray, mark: str | None, points_in_doubt: bool) -> Floats | None:
    """Parse bare numbers the fast way, or return None if they are not bare or their decimal mark is in doubt."""

    def is_proven(candidate: str) -> bool:
        return bool(pc.any(pc.match_substring_regex(cells[:_CELLS_SEARCHED], proof_of(candidate))).as_py())

    def has_points() -> bool:
        return bool(pc.any(pc.match_substring(cells, ".")).as_py())

    with suppress(pa.ArrowInvalid):
        if mark == "," or (mark is None and is_proven(",")):
            if has_points():
                return None
            return np.concatenate([_to_floats(pc.replace_substring(block, ",", ".")) for block in cells.chunks])
        if mark == "." or not points_in_doubt or is_proven(".") or not has_points():
            return _to_floats(cells)
    return None


def _normalise(spellings: pd.Series, words: Mapping[str, float]) -> tuple[pd.Series, Floats]:
    """Return the spellings in plain characters, with "nan" for empty cells and words, and the words' values."""
    not_ascii = spellings.str.contains("[^ -~]")
    tidied = spellings[not_ascii].map(tidy).astype(spellings.dtype).str.normalize("NFKC")
    text = spellings.mask(not_ascii, tidied).str.strip()

    lower = text.str.lower()
    word_values = lower.map(words).to_numpy(float) if words else np.full(len(text), np.nan)
    text = text.mask(lower.isin([*EMPTY, *words]), "nan").str.replace("\u2212", "-")
    text = text.str.replace(r"^< ?(0[.,])", r"\1", regex=True)  # PRTG's "<0.01 Mbit/s"
    text = text.str.replace(_ACCOUNTANTS_MINUS, r"-\1\2", regex=True)
    return text.str.replace("[ '\u2019](\\d{3})", r"\1", regex=True), word_values


def _split_suffixes(text: pd.Series) -> tuple[pd.Series, pd.Series | None]:
    """Split the numbers from the units behind them. The units are None if no number has one."""
    if not text.str.contains(r"\d ?[A-Za-z%/]+$").any():
        return text, None
    suffixes = text.str.extract(rf"[\d.] ?({_SUFFIX})")[0].fillna("")
    return text.mask(suffixes != "", text.str.replace(rf" ?{_SUFFIX}", "", regex=True)), suffixes


def _mark_beside_units(table: Table) -> str | None:
    """Return the decimal mark that the cells with a unit show, in any column.

    Beside "2,600,098 KByte", "43,000 kbit/s" is 43 Mbit/s.
    """
    numbers = []
    for column in range(min(len(table.header), _COLUMNS_SEARCHED)):
        with_unit = [cell for cell in table.some(column) if is_number(cell) and re.search(_SUFFIX, cell)]
        numbers += [re.sub(rf" ?{_SUFFIX}", "", cell) for cell in with_unit]
    proven = [mark for mark in ".," if any(re.search(proof_of(mark), number) for number in numbers)]
    return proven[0] if len(proven) == 1 else None


def _proven_mark(text: pd.Series) -> str | None:
    """Return the decimal mark that some number proves, or None."""
    return next((mark for mark in ",." if text.str.contains(proof_of(mark)).any()), None)


def _with_decimal_points(text: pd.Series, mark: str, error_at: _ErrorAt) -> pd.Series:
    """Rewrite numbers that have this decimal mark with a point, and with no mark between thousands."""
    grouping = GROUPING_MARK[mark]
    grouped = text.str.fullmatch(rf"-?[1-9]\d{{0,2}}(\{grouping}\d{{2,3}})*\{grouping}\d{{3}}(\{mark}\d*)?")
    stray = text.str.contains(grouping, regex=False) & ~grouped
    if stray.any():
        message = f'"{{}}" is not a number with the decimal mark "{mark}". Use one mark throughout.'
        raise error_at(stray.idxmax(), message)
    return text.str.replace(grouping, "").str.replace(",", ".")


def _check_unproven_marks(text: pd.Series, points_in_doubt: bool, error_at: _ErrorAt, key: str) -> list[str]:
    """Refuse marks that could as well group thousands, and return a notice if points are only likely to be decimal."""
    doubt = f"could mark decimals or thousands. Set {key}=comma or point."
    commas = text.str.contains(",", regex=False)
    if commas.any():
        raise error_at(commas.idxmax(), f'in "{{}}" the comma {doubt}')

    points = text.str.contains(".", regex=False)
    if not (points_in_doubt and points.any()):
        return []
    if text.str.fullmatch(r"[1-9]\d{0,2}").any():  # 980 beside 1.250 suggests whole numbers.
        raise error_at(points.idxmax(), f'in "{{}}" the point {doubt}')
    return [f'The point in "{text[points].iloc[0]}" is read as decimal. If it is not, set {key}=comma.']


def _convert_units(
    numbers: Floats, suffixes: pd.Series, codes: Ints, error_at: _ErrorAt
) -> tuple[Floats, list[Unit | None]]:
    """Convert cells such as "9.3 kB/s", each with its own prefix, to Mbit/s or Mbit.

    `numbers` and `suffixes` are by distinct spelling, and `codes`, of shape (columns, rows), indexes them.
    """
    parsed = {suffix: parse_unit(suffix) for suffix in suffixes.unique()}
    unknown = [suffix for suffix, unit in parsed.items() if not unit and suffix not in ("", *_OTHER_UNITS)]
    if unknown:
        raise error_at(suffixes.isin(unknown).idxmax(), '"{}" is not a number in a known unit. Export it unformatted.')
    factors = suffixes.map({suffix: unit.megabits if unit else 1.0 for suffix, unit in parsed.items()}).to_numpy(float)
    kinds = suffixes.map({suffix: unit.kind if unit else suffix for suffix, unit in parsed.items()}).to_numpy(object)

    units: list[Unit | None] = []
    for column in codes:
        used = pd.unique(column)
        # A bare 0, or a gap, fits any unit.
        used = used[(np.nan_to_num(numbers[used], posinf=0, neginf=0) != 0) | (kinds[used] != "")]
        of_other_kind = used[kinds[used] != kinds[used[:1]]]
        if len(of_other_kind):
            raise error_at(of_other_kind[0], '"{}" is not in the unit of the cells above it. Give all a unit, or none.')
        units.append(_UNIT_OF_KIND.get(kinds[used[0]]) if len(used) else None)
    with np.errstate(over="ignore"):
        return (numbers * factors)[codes.ravel()], units
