"""Capacities and delays under the names, units and number formats that exports give them."""

import re
from functools import lru_cache
from math import inf
from typing import Literal, NamedTuple

from placement.errors import PlacementError
from placement.networks.topology import FIBRE_SPEED

Quantity = Literal["capacity", "delay", "length"]

BLANK = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n"})
_UNLIMITED = frozenset({"inf", "+inf", "infinity", "unlimited"})
_NAMES: dict[Quantity, str] = {
    "capacity": "capacity|bandwidth|speed|bw|cap",
    "delay": "(?:propagation ?)?delay|latency",
    "length": "length|distance|dist",
}
_RATE_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_TIMES = {"s": 1e3, "sec": 1e3, "seconds": 1e3, "ms": 1.0, "msec": 1.0, "milliseconds": 1.0, "us": 1e-3, "μs": 1e-3}
_NUMBER = re.compile(r"\+?([\d.,' \u2019\u202f]{0,40}\d[.,]?(?:e[-+]?\d{1,3})?)\s{0,9}(\D{0,20})", re.IGNORECASE)


class Column(NamedTuple):
    quantity: Quantity
    scale: float  # to Mbit/s or ms


@lru_cache(maxsize=1024)
def column_of(name: str) -> Column | None:
    """What a column or attribute of this name holds, if it is anything known.

    >>> column_of("Bandwidth (Gbit/s)"), column_of("latency_us").scale, column_of("weight")
    (Column(quantity='capacity', scale=1000.0), 0.001, None)
    """
    words = re.sub(r"[\W_]+", " ", name[:100]).strip()
    for quantity, names in _NAMES.items():
        if not (match := re.fullmatch(rf"(?:link ?)?(?:{names}) ?(?:in )?(.*)", words, re.IGNORECASE)):
            continue
        # A bare length may be in any unit, or be a drawing's.
        if scale := _scale(quantity, match[1]) if match[1] or quantity == "length" else 1.0:
            return Column(quantity, scale)
    return None


def amount(cell: str, column: Column, decimal: str | None = ".") -> float | None:
    """Mbit/s or ms, or None for a blank. `decimal` is the file's decimal mark, or None if that is in doubt.

    >>> capacity = Column("capacity", 1.0)
    >>> amount("2.5 Gbps", capacity), amount("1.250,5", capacity), amount("1.250", capacity, ",")
    (2500.0, 1250.5, 1250.0)
    """
    if (folded := cell.casefold()) in BLANK:
        return None
    if folded in _UNLIMITED and column.quantity == "capacity":
        return inf
    if match := _NUMBER.fullmatch(cell):
        scale = _scale(column.quantity, match[2]) if match[2] else column.scale
        if scale and (number := _number(match[1], decimal)) is not None and number * scale < inf:
            return number if scale == 1 else float(f"{number * scale:.12g}")
    example = {"capacity": "2500 or 2.5 Gbit/s", "delay": "4 or 4 ms", "length": "80 or 80 km"}[column.quantity]
    raise PlacementError(f'"{cell[:40]}" is not a number of 0 or more. Write it like {example}, or leave it empty.')


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that a number shows its file to use. `1,250` shows nothing.

    >>> [decimal_mark(cell) for cell in ("0,5", "1,250.5", "1.000.000", "1,250", "7")]
    [',', '.', ',', None, None]
    """
    match = _NUMBER.fullmatch(cell)
    if not match or not (marks := re.findall("[.,]", match[1])) or re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", match[1]):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]


def _number(digits: str, decimal: str | None) -> float | None:
    if (decimal := decimal_mark(digits) or decimal) is None and re.search("[.,]", digits):
        raise PlacementError(f'"{digits}" could have a decimal or a thousands mark. Write 1500, or 1.5.')
    whole, mark, fraction = digits.partition(decimal or ".")
    if re.fullmatch(r"\d{1,3}(?:\D\d{2,3})*\D\d{3}", whole):
        whole = re.sub(r"\D", "", whole)
    try:
        return float(f"{whole}.{fraction}" if mark else whole)
    except ValueError:
        return None


def _scale(quantity: Quantity, unit: str) -> float | None:
    unit = re.sub(r"[\s/]", "", unit)
    if quantity == "length":
        return 1 / FIBRE_SPEED if unit.casefold() == "km" else None
    if quantity == "delay":
        return _TIMES.get(unit.casefold())
    if match := re.fullmatch(r"((?i:[kmgt]?))(?:Bp?s|(?i:bytes?p?s))", unit):
        return 8 * _RATE_PREFIXES[match[1].lower()]
    match = re.fullmatch(r"([kmgt]?)(?:bp?s|bits?p?s|bit|bitpersec)|([kmgt])b?e?", unit.lower())
    return _RATE_PREFIXES[match[1] or match[2] or ""] if match else None
