"""Write a forecast's values, which are Mbit/s unless they are a cluster's load in a unit of its own."""

from placement.wording import RateUnit, bit_rate, number, rate_unit

MBITS = "Mbit/s"


def with_unit(value: float, unit: str) -> str:
    """Write a value with its unit. A rate gets the unit that suits its size.

    >>> with_unit(45_000, "Mbit/s"), with_unit(45_000, "units")
    ('45 Gbit/s', '45,000 units')
    """
    return bit_rate(value) if unit == MBITS else f"{number(value)} {unit}"


def unit_for(largest: float, unit: str) -> RateUnit:
    """Choose the unit for an axis or a range, whose values are in `unit` and reach `largest`."""
    return rate_unit(largest) if unit == MBITS else RateUnit(unit, 1.0)
