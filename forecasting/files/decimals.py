"""How numbers are spelled, with either decimal mark and perhaps a unit, and how one cell is read.

`numbers` applies the same rules to whole columns.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable
from math import inf

from forecasting.errors import ForecastError

BLANK = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", "\u2014", "\\n"})
UNLIMITED = frozenset({"inf", "+inf", "infinity", "unlimited"})
GROUPING_MARK = {".": ",", ",": "."}  # by decimal mark

_NUMBER = re.compile(r"\+?([\d.,' \u2019]{0,40}\d[.,]?(?:e[-+]?\d{1,3})?)\s{0,9}(\D{0,20})", re.IGNORECASE)
_LEADING_CURRENCY = re.compile(r"^([$€£¥]|USD|EUR|GBP|CHF) ?(.+)")
_GROUPED = re.compile(r"\d{1,3}(?:\D\d{2,3})*\D\d{3}")  # in thousands, or in India's lakhs
_LONGEST_NUMBER = 100  # characters


def proof_of(mark: str) -> str:
    """Return a pattern, for Python and Arrow alike, for the numbers in which this mark must be the decimal one."""
    other = GROUPING_MARK[mark]
    proofs = (
        rf"\d\{mark}$|\{mark}(?:\d{{1,2}}|\d{{4,}})$",  # Not three digits follow it.
        rf"\{mark}\d*[eE][-+]?\d",  # An exponent follows it.
        rf"^-?(?:0\d*|\d{{4,}})?\{mark}\d",  # What stands before it is no group of thousands.
        rf"\{other}\d+\{mark}",  # It follows the other mark.
        rf"\{other}\d+\{other}\d{{3}}$",  # The other mark comes twice.
    )
    return "|".join(proofs)


_PROOFS = {mark: re.compile(proof_of(mark)) for mark in GROUPING_MARK}


def is_blank(cell: str) -> bool:
    """Return whether a cell is empty, or has a word such as n/a that stands for no value."""
    return cell.casefold() in BLANK


def looks_numeric(cell: str) -> bool:
    """Return whether a cell holds a number, with any sign and any unit."""
    return _digits_and_unit(cell.lstrip("-\u2212")) is not None


def decimal_mark(cell: str) -> str | None:
    """Return the decimal mark that a number shows its file to use, or None. `1,250` shows nothing.

    >>> [decimal_mark(cell) for cell in ("0,5", "1,250.5", "1.000.000", "1,250", "7", "10.0.0.1")]
    [',', '.', ',', None, None, None]
    """
    parts = _digits_and_unit(cell)
    if parts is None:
        return None
    digits = re.sub(r"[ '\u2019]", "", parts[0])
    last_first = sorted(_PROOFS, key=digits.rfind, reverse=True)
    return next((mark for mark in last_first if digits.count(mark) <= 1 and _PROOFS[mark].search(digits)), None)


def decimal_of(cells: Iterable[str], separator: str) -> str | None:
    """Return the decimal mark of a table's numbers, or None if it is in doubt.

    Where no number shows it, it is the point, unless a comma in a number or a semicolon as the separator casts doubt.
    """
    numbers = [cell for cell in cells if _digits_and_unit(cell)]
    marks = {decimal_mark(cell) for cell in numbers} - {None}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    if separator == ";" or any("," in cell for cell in numbers):
        return None
    return "."


def number_and_unit(cell: str, decimal: str | None = ".") -> tuple[float, str] | None:
    """Split a cell into its number and its unit or currency.

    >>> number_and_unit("1.250,5 GB"), number_and_unit("1.250", ","), number_and_unit("many")
    ((1250.5, 'GB'), (1250.0, ''), None)

    Args:
        cell: The text.
        decimal: The file's decimal mark, or None if that is in doubt.

    Returns:
        The two, or None unless the cell holds a finite number, 0 or more.

    Raises:
        ForecastError: If the number could be read in two ways. The message names no file.
    """
    parts = _digits_and_unit(cell)
    if parts is None:
        return None
    digits, unit = parts
    decimal = decimal_mark(digits) or decimal
    if decimal is None and re.search("[.,]", digits):
        raise ForecastError(f'"{digits}" could have a decimal or a thousands mark. Write 1500, or 1.5.')

    whole, mark, fraction = digits.partition(decimal or ".")
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"\D", "", whole)
    try:
        number = float(f"{whole}.{fraction}" if mark else whole)
    except ValueError:
        return None
    return (number, unit) if number < inf else None


def converted_number(
    cell: str, decimal: str | None, bare_scale: float | None, scale_of: Callable[[str], float | None]
) -> float | None:
    """Return a cell's number times the scale of its unit, or None if either is not understood.

    Args:
        cell: The text.
        decimal: As for `number_and_unit`.
        bare_scale: The scale of a number without a unit.
        scale_of: Gives the scale of a unit, or None if it is not known.
    """
    parts = number_and_unit(cell, decimal)
    if parts is None:
        return None
    number, unit = parts
    scale = scale_of(unit) if unit else bare_scale
    if not scale or number * scale == inf:
        return None
    # Rounding removes the error of the product, so that 1.2505 Gbit/s is exactly 1250.5 Mbit/s.
    return number if scale == 1 else float(f"{number * scale:.12g}")


def _digits_and_unit(cell: str) -> tuple[str, str] | None:
    """Split a cell into the text of its number and its unit. A currency may stand before the digits."""
    text = unicodedata.normalize("NFKC", cell[:_LONGEST_NUMBER])
    match = _NUMBER.fullmatch(_LEADING_CURRENCY.sub(r"\2\1", text))
    return (match[1], match[2]) if match else None
