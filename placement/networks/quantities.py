"""A link's capacity, delay and length, under the names and in the units that exports give them."""

import re
from functools import lru_cache, partial
from math import inf
from typing import Literal, NamedTuple

from forecasting import ForecastError
from forecasting.files.decimals import UNLIMITED, converted_number, is_blank
from forecasting.files.units import rate_scale
from placement.networks.topology import FIBRE_SPEED

Quantity = Literal["capacity", "delay", "length"]

_NAMES: dict[Quantity, str] = {
    "capacity": "(?:port ?|line ?|max ?)?(?:capacity|bandwidth|speed|bw|cap)|(?:commit|line|bit|data) ?rate",
    "delay": "(?:propagation ?)?delay|latency",
    "length": "length|distance|dist",
}
# These names have a unit of their own: in SNMP's IF-MIB, in the Topology Zoo and in NetBox.
_IMPLIED_UNITS = {"ifspeed": "bit/s", "ifhighspeed": "Mbit/s", "linkspeedraw": "bit/s", "commitrate": "kbit/s"}
_MILLISECONDS = {
    **dict.fromkeys(("s", "sec", "seconds"), 1e3),
    **dict.fromkeys(("ms", "msec", "millisec", "milliseconds"), 1.0),
    **dict.fromkeys(("us", "μs", "usec", "microsec", "microseconds"), 1e-3),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-6),
}
_KILOMETRES = {
    **dict.fromkeys(("km", "kilometers", "kilometres"), 1.0),
    **dict.fromkeys(("m", "meters", "metres"), 1e-3),
    **dict.fromkeys(("cm", "centimeters", "centimetres"), 1e-5),
    **dict.fromkeys(("mi", "miles"), 1.609344),
    **dict.fromkeys(("ft", "feet"), 0.0003048),
    **dict.fromkeys(("in", "inches"), 0.0000254),
}
_EXAMPLES = {"capacity": "2500 or 2.5 Gbit/s", "delay": "4 or 4 ms", "length": "80 or 80 km"}
_LONGEST_NAME = 100  # characters


class Measure(NamedTuple):
    """What a column or an attribute holds.

    Attributes:
        quantity: What it says about a link.
        unit: Its unit, or "" where none is stated.
    """

    quantity: Quantity
    unit: str = ""

    @property
    def scale(self) -> float | None:
        """Return the factor to Mbit/s or ms, or None for a bare length, which may be in any unit or a drawing's."""
        if self.unit:
            return scale_of(self.quantity, self.unit)
        return None if self.quantity == "length" else 1.0


@lru_cache(maxsize=1024)
def measure_of(name: str) -> Measure | None:
    """Return what a column or attribute of this name holds, or None if it is nothing known.

    >>> measure_of("Bandwidth (Gbit/s)"), measure_of("latency_us").scale, measure_of("weight")
    (Measure(quantity='capacity', unit='Gbit/s'), 0.001, None)
    """
    words = _words_of(name)
    if unit := _IMPLIED_UNITS.get("".join(words).casefold()):
        return Measure("capacity", unit)
    for quantity, names in _NAMES.items():
        match = re.fullmatch(rf"(?:link ?)?(?:{names})[ /]*(?:in )?(.*)", " ".join(words), re.IGNORECASE)
        if match and (not match[1] or scale_of(quantity, match[1])):
            return Measure(quantity, match[1])
    return None


def closing_unit(name: str, quantity: Quantity) -> str:
    """Return the unit of this quantity that ends a name, or "" if there is none.

    >>> closing_unit("load [Gbit/s]", "capacity"), closing_unit("rtt_us", "delay"), closing_unit("load", "capacity")
    ('Gbit/s', 'us', '')
    """
    words = _words_of(name)
    endings = (" ".join(words[start:]) for start in range(1, len(words)))
    return next((ending for ending in endings if len(ending) > 1 and scale_of(quantity, ending)), "")


def parse_value(cell: str, measure: Measure, decimal: str | None = ".") -> float | None:
    """Return a cell's value in Mbit/s or ms, or None for a blank. A unit in the cell overrules the measure's.

    >>> parse_value("2.5 Gbps", Measure("capacity")), parse_value("1.250,5", Measure("delay", "us"))
    (2500.0, 1.2505)

    Raises:
        ForecastError: If it is not understood. The caller adds the file and the place, as for any shared parser.
    """
    if is_blank(cell):
        return None
    if cell.casefold() in UNLIMITED and measure.quantity == "capacity":
        return inf
    value = converted_number(cell, decimal, measure.scale, partial(scale_of, measure.quantity))
    if value is None:
        example = _EXAMPLES[measure.quantity]
        raise ForecastError(f'"{cell[:40]}" is not a number of 0 or more. Write it like {example}, or leave it empty.')
    return value


@lru_cache(maxsize=1024)
def scale_of(quantity: Quantity, unit: str) -> float | None:
    """Return what one of a unit is in Mbit/s or ms, or None. A length counts as the delay of that much fibre.

    >>> scale_of("capacity", "Gbps"), scale_of("delay", "us"), scale_of("capacity", "ms")
    (1000.0, 0.001, None)
    """
    if quantity == "capacity":
        return rate_scale(unit)
    key = re.sub(r"[\s/]", "", unit).casefold()
    if quantity == "delay":
        return _MILLISECONDS.get(key)
    return _KILOMETRES[key] / FIBRE_SPEED if key in _KILOMETRES else None


def _words_of(name: str) -> list[str]:
    """Split a name at all punctuation but the slash of a unit."""
    return re.sub(r"[^\w/]+|_", " ", name[:_LONGEST_NAME]).split()
