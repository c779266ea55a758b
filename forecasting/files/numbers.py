"""Numbers, however a file spells them. What could be read two ways is an error."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from forecasting.errors import FaultAt
from forecasting.files.names import tidy
from forecasting.files.table import Table, as_text, encoded
from forecasting.files.units import MBITS, Unit, parse_unit
from forecasting.traces.options import Options
from forecasting.traffic import Floats, Ints

EMPTY = frozenset((
    "", "nan", "-nan", "na", "n/a", "null", "none", "undefined", "no data", "-", "--", "\u2013", "\u2014", "\\n",
    "<na>", "#n/a", "#div/0!", "#value!", "#ref!", "#num!",
))  # fmt: skip
_USUAL_EMPTY = pa.array(["", "null", "NULL", "NA", "N/A"])
_NUMBER = re.compile(
    r"(?:< ?|[-+\u2212])?(?:[.,]?\d(?:[\d.,' \u2019]*\d)?\.?(?:[eE][-+]?\d+)?|inf)\s*([A-Za-z%][A-Za-z/]*)?"
)
_POINT_GROUPED = re.compile(r"-?\d{1,3}(\.\d{3})+(?![\d.])")
_PLAIN = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[Ii]nf(?:inity)?)|nan"
_SUFFIX = r"[A-Za-z%][A-Za-z/]*$"
_ACCOUNTANTS_MINUS = r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$"
_OTHER_UNITS = ("%", "ms", "dB", "dBm")

Fault = Callable[[int, str], FaultAt]  # from the index of a spelling, and a message with {} in its place


def is_number(cell: str) -> bool:
    """In any spelling. An address such as 10.0.0.1, or a date such as 13.03.2026, is none."""
    cell = re.sub(_ACCOUNTANTS_MINUS, r"-\1\2", cell) if cell[-1:] in ")-" else cell
    return bool(_NUMBER.fullmatch(cell)) and (cell.count(".") < 2 or bool(_POINT_GROUPED.match(cell)))


def parse_numbers(table: Table, columns: list[int], options: Options) -> tuple[Floats, list[Unit | None], list[str]]:
    """The columns' values end to end, the unit that each column's cells show, and notices."""
    parts = [table.columns[column] for column in columns]
    no_units = [None] * len(columns)
    if all(pa.types.is_integer(part.type) or pa.types.is_floating(part.type) for part in parts):
        return np.concatenate([part.to_numpy().astype(float) for part in parts]), [*no_units], []
    cells = pa.chunked_array([chunk for part in parts for chunk in as_text(part).chunks], pa.string())
    doubt_points = table.separator == ";"  # as in the locales where 1.250 is over a thousand
    if (plain := _plain(cells, options.decimal, doubt_points)) is not None:
        return plain, [*no_units], []

    codes, distinct = encoded(cells)
    given = pd.Series(distinct.fill_null("").to_pandas())

    def fault(spelling: int, message: str) -> FaultAt:
        column, row = divmod(int(np.argmax(codes == spelling)), len(table))
        place = table.place(row) + f", column {table.header[columns[column]]}" * (len(columns) > 1)
        return FaultAt(f"{place}: {message.replace('{}', given[spelling].strip()[:40])}")

    text, words = _normalised(given, options.words)
    suffixes = (
        text.str.extract(rf"[\d.] ?({_SUFFIX})")[0].fillna("") if text.str.contains(r"\d ?[A-Za-z%/]+$").any() else None
    )
    text = text if suffixes is None else text.mask(suffixes != "", text.str.replace(rf" ?{_SUFFIX}", "", regex=True))
    decimal = options.decimal
    if suffixes is not None:  # Numbers that are formatted for people are often grouped in thousands.
        decimal = decimal or _formatted_decimal(table)
        doubt_points = True
    text, notices = _with_points(text, decimal, doubt_points, fault)
    if (bad := ~text.str.fullmatch(_PLAIN)).any():
        allowed = f"a number or a word such as {next(iter(options.words))}" if options.words else "a plain number"
        raise fault(bad.idxmax(), f'"{{}}" is not a number. Give {allowed}, or leave it empty.')
    numbers = np.where(np.isnan(words), _floats(pa.array(text, pa.string())), words)
    if suffixes is None:
        return numbers[codes], [*no_units], notices
    return *_with_units(numbers, suffixes, codes.reshape(len(columns), -1), fault), notices


def _formatted_decimal(table: Table) -> str | None:
    """What the cells with a unit show, in any column: beside "2,600,098 KByte", "43,000 kbit/s" is 43 Mbit/s."""
    cells = [cell for column in range(min(len(table.header), 100)) for cell in table.some(column) if is_number(cell)]
    numbers = [re.sub(rf" ?{_SUFFIX}", "", cell) for cell in cells if re.search(_SUFFIX, cell)]
    marks = {"point": ".", "comma": ","}
    shown = [name for name, mark in marks.items() if any(re.search(_shows(mark), number) for number in numbers)]
    return shown[0] if len(shown) == 1 else None


def _floats(cells: pa.Array | pa.ChunkedArray) -> Floats:
    try:
        numbers = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        numbers = pc.if_else(pc.is_in(cells, _USUAL_EMPTY), None, cells).cast(pa.float64())
    return numbers.to_numpy(zero_copy_only=False)


def _plain(cells: pa.ChunkedArray, decimal: str | None, doubt_points: bool) -> Floats | None:
    """The fast way, for bare numbers whose decimal mark is not in doubt."""

    def shown(mark: str) -> bool:
        return bool(pc.any(pc.match_substring_regex(cells[:10_000], _shows(mark))).as_py())

    def has_points() -> bool:
        return bool(pc.any(pc.match_substring(cells, ".")).as_py())

    with suppress(pa.ArrowInvalid):
        if decimal == "comma" or (decimal is None and shown(",")):
            blocks = (_floats(pc.replace_substring(block, ",", ".")) for block in cells.chunks)
            return None if has_points() else np.concatenate(list(blocks))
        if decimal == "point" or not doubt_points or shown(".") or not has_points():
            return _floats(cells)
    return None


def _normalised(given: pd.Series, words: Mapping[str, float]) -> tuple[pd.Series, Floats]:
    """The spellings in plain characters, with "nan" for empty cells and words; and the words' values."""
    odd = given.str.contains("[^ -~]")
    text = given.mask(odd, given[odd].map(tidy).astype(given.dtype).str.normalize("NFKC")).str.strip()
    lower = text.str.lower()
    meant = lower.map(words).to_numpy(float) if words else np.full(len(text), np.nan)
    text = text.mask(lower.isin([*EMPTY, *words]), "nan").str.replace("\u2212", "-")
    text = text.str.replace(r"^< ?(0[.,])", r"\1", regex=True)  # PRTG's "<0.01 Mbit/s"
    text = text.str.replace(_ACCOUNTANTS_MINUS, r"-\1\2", regex=True)
    return text.str.replace("[ '\u2019](\\d{3})", r"\1", regex=True), meant


def _with_points(text: pd.Series, decimal: str | None, doubt_points: bool, fault: Fault) -> tuple[pd.Series, list[str]]:
    """With a decimal point, and no mark between thousands."""
    mark = {"point": ".", "comma": ",", None: None}[decimal]
    notices = []
    mark = mark or next((mark for mark in ",." if text.str.contains(_shows(mark)).any()), None)
    if mark is None:
        commas, points = (text.str.contains(mark, regex=False) for mark in ",.")
        whole = text.str.fullmatch(r"[1-9]\d{0,2}")
        if commas.any() or (doubt_points and points.any() and whole.any()):
            raise fault(
                (commas if commas.any() else points).idxmax(),
                f'in "{{}}" the {"comma" if commas.any() else "point"} could mark decimals or thousands. '
                "Set data.decimal=comma or point.",
            )
        if doubt_points and points.any():
            notices.append(
                f'The point in "{text[points].iloc[0]}" is read as decimal. If it is not, set data.decimal=comma.'
            )
        return text, notices
    grouping = "." if mark == "," else ","
    grouped = text.str.fullmatch(rf"-?[1-9]\d{{0,2}}(\{grouping}\d{{2,3}})*\{grouping}\d{{3}}(\{mark}\d*)?")
    if (stray := text.str.contains(grouping, regex=False) & ~grouped).any():
        raise fault(stray.idxmax(), f'"{{}}" is not a number with the decimal mark "{mark}". Use one mark throughout.')
    return text.str.replace(grouping, "").str.replace(",", "."), notices


def _shows(mark: str) -> str:
    """A pattern for the numbers in which this mark must be the decimal one."""
    other = "." if mark == "," else ","
    return (
        rf"\{mark}(?:\d{{1,2}}|\d{{4,}})$|\{mark}\d+[eE]|^-?(?:0|\d{{4,}})?\{mark}\d|\{other}\d+\{mark}"
        rf"|\{other}\d+\{other}\d{{3}}$"
    )


def _with_units(numbers: Floats, suffixes: pd.Series, codes: Ints, fault: Fault) -> tuple[Floats, list[Unit | None]]:
    """Cells such as "9.3 kB/s", each with its own prefix, in Mbit/s. `codes` is (columns, rows)."""
    parsed = {suffix: parse_unit(suffix) for suffix in suffixes.unique()}
    if unknown := [suffix for suffix, unit in parsed.items() if not unit and suffix not in ("", *_OTHER_UNITS)]:
        raise fault(suffixes.isin(unknown).idxmax(), '"{}" is not a number in a known unit. Export it unformatted.')
    factors = suffixes.map({suffix: unit.megabits if unit else 1.0 for suffix, unit in parsed.items()}).to_numpy(float)
    kinds = suffixes.map({suffix: unit.kind if unit else suffix for suffix, unit in parsed.items()}).to_numpy(object)
    units: list[Unit | None] = []
    for column in codes:
        used = pd.unique(column)
        used = used[(np.nan_to_num(numbers[used], posinf=0, neginf=0) != 0) | (kinds[used] != "")]
        if len(odd := used[kinds[used] != kinds[used[:1]]]):
            raise fault(odd[0], '"{}" is not in the unit of the cells above it. Give all a unit, or none.')
        units.append({"rate": MBITS, "amount": Unit("Mbit", 1.0, "amount")}.get(kinds[used[0]]) if len(used) else None)
    with np.errstate(over="ignore"):
        return (numbers * factors)[codes.ravel()], units
