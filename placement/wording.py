"""Write numbers and lists as they appear in sentences and tables."""

from collections.abc import Mapping
from math import isfinite
from typing import NamedTuple

from forecasting.files.wording import counted

__all__ = ["bit_rate", "count", "money", "number", "percent", "rate_unit", "small_percent"]


class RateUnit(NamedTuple):
    """A unit of traffic, with the Mbit/s in one of it."""

    name: str
    size: float


_RATE_UNITS = (RateUnit("Mbit/s", 1.0), RateUnit("Gbit/s", 1e3), RateUnit("Tbit/s", 1e6))
_ROUNDS_UP = 0.9995  # of a unit: three digits would show this much as 1,000 of the unit below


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


def money(amount: float | None, currency: str | None) -> str:
    """Write a sum with its currency, if there is one. Sums below 100 keep their cents, unless they have none.

    >>> money(12345.6, "EUR"), money(7.5, "€"), money(-6, "$"), money(0.004, None), money(None, "EUR")
    ('12,346 EUR', '€7.50', '-$6', '0.004', 'n/a')
    """
    if amount is None or not isfinite(amount):
        return "n/a"
    size = round(abs(amount), 4)
    if size >= 100 or round(size, 2) == round(size) > 0:
        digits = f"{size:,.0f}"
    elif size >= 0.01:
        digits = f"{size:.2f}"
    else:
        digits = f"{size:g}"

    sign = "-" if amount < 0 and size else ""
    if not currency:
        return f"{sign}{digits}"
    is_symbol = len(currency) == 1 and not currency.isalpha()
    return f"{sign}{currency}{digits}" if is_symbol else f"{sign}{digits} {currency}"


def rate_unit(largest: float) -> RateUnit:
    """Choose the unit for a column or an axis whose largest rate is so many Mbit/s.

    >>> rate_unit(45_000)
    RateUnit(name='Gbit/s', size=1000.0)
    """
    reached = [unit for unit in _RATE_UNITS if abs(largest) >= _ROUNDS_UP * unit.size]
    return reached[-1] if reached else _RATE_UNITS[0]


def bit_rate(mbits: float | None) -> str:
    """Write so many Mbit/s in the unit that suits their size, or "n/a" if they are not defined.

    >>> bit_rate(850), bit_rate(45_210), bit_rate(999.9), bit_rate(2.5e6), bit_rate(1e-9)
    ('850 Mbit/s', '45.2 Gbit/s', '1 Gbit/s', '2.5 Tbit/s', '0 Mbit/s')
    """
    if mbits is None or not isfinite(mbits):
        return "n/a"
    unit = rate_unit(mbits)
    return f"{number(round(mbits / unit.size, 4))} {unit.name}"


def describe_energy(totals: Mapping[str, float], currency: str | None) -> str:
    """Write kWh, money and CO2 beside always-on, from the `totals` of an `EnergyUse`. What is not known is left out."""

    def amounts(ending: str) -> str:
        parts = [f"{number(totals[f'kwh{ending}'])} kWh"]
        if totals["electricity_cost_always_on"]:
            parts.append(f"costing {money(totals[f'electricity_cost{ending}'], currency)}")
        if totals["co2_kg_always_on"]:
            parts.append(f"with {number(totals[f'co2_kg{ending}'])} kg of CO2")
        return ", ".join(parts)

    if amounts("") == amounts("_always_on"):
        return f"{amounts('')}, as if always on"
    return f"{amounts('')}; always on, it would be {amounts('_always_on')}"


def percent(share: float | None, digits: int = 0) -> str:
    """Write a share as a percentage, or "n/a" if it is not defined."""
    if share is None or not isfinite(share):
        return "n/a"
    return f"{share:,.{digits}%}"


def small_percent(share: float) -> str:
    """Write a share as a percentage that is never rounded to all or nothing.

    >>> [small_percent(share) for share in (0, 0.00002, 0.0123, 0.456, 0.998, 1)]
    ['0%', 'under 0.01%', '1.23%', '46%', 'over 99%', '100%']
    """
    if 0 < share < 0.0001:
        return "under 0.01%"
    if 0.99 < share < 1:
        return "over 99%"
    return percent(share, 2 if 0 < share < 0.1 else 0)


def count(amount: float, noun: str) -> str:
    """Write an amount, rounded to a whole number, with its noun in the singular or the plural.

    >>> count(1, "move"), count(1200, "move")
    ('1 move', '1,200 moves')
    """
    return counted(round(amount), noun)


def all_of(items: list[str]) -> str:
    """Join some items, with "and" before the last.

    >>> all_of(["a"]), all_of(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"
