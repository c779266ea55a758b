"""Write numbers and lists as they appear in sentences and tables."""

from math import isfinite

__all__ = ["count", "number", "percent"]


def number(value: float | None) -> str:
    """Write a number with about three significant digits, or "n/a" if it is not defined.

    >>> number(12345.6), number(0.01234), number(3.0), number(float("nan"))
    ('12,346', '0.0123', '3', 'n/a')
    """
    if value is None or not isfinite(value):
        return "n/a"
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.3g}"


def percent(share: float | None, digits: int = 0) -> str:
    """Write a share as a percentage, or "n/a" if it is not defined."""
    if share is None or not isfinite(share):
        return "n/a"
    return f"{share:,.{digits}%}"


def count(amount: float, noun: str) -> str:
    """Write an amount with its noun, in the plural unless the amount is 1.

    >>> count(1, "move"), count(1200, "move")
    ('1 move', '1,200 moves')
    """
    ending = "" if round(amount) == 1 else "s"
    return f"{amount:,.0f} {noun}{ending}"


def all_of(items: list[str]) -> str:
    """Join some items, with "and" before the last.

    >>> all_of(["a"]), all_of(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"
