"""Units of traffic, as people and monitoring systems write them."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from forecasting.traces.names import fold, split_remark

_UNIT = re.compile(
    r"(?i:(?P<prefix>kilo|mega|giga|tera|[kmgt])(?P<binary>i)?)?"
    r"(?:(?P<bytes>(?i:bytes?|octets?)|B(?!PS|/S))|(?i:bits?)|b|B(?=PS))"
    r"(?P<rate>(?i:ps|\s*/\s*s(?:ec(?:ond)?)?|[ _]?per[ _]?s(?:ec(?:ond)?)?|(?<=t)[ _]s))?"
)
_COUNTER = re.compile(r"(?:\w+_)?(bytes|bits)_total(?:\{.*\})?|if(?:hc)?(?:in|out)(octets)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Unit:
    name: str
    megabits: float | None  # in one of it; None where it is not known to be an amount of data
    kind: Literal["rate", "amount", "counter"] = "rate"  # an amount is what passed in one step


MBITS = Unit("Mbit/s", 1.0)
UNKNOWN = Unit("", None)


def parse_unit(text: str) -> Unit | None:
    """A capital B is a byte, as in MB/s and MBps.

    >>> parse_unit("kB/s").megabits, parse_unit("Gbps").megabits, parse_unit("bytes").kind
    (0.008, 1000.0, 'amount')
    """
    if not (match := _UNIT.fullmatch(text := text.strip())):
        return None
    power = " kmgt".index((match["prefix"] or " ")[0].lower())
    bits = (1024 if match["binary"] else 1000) ** power * (8 if match["bytes"] else 1)
    return Unit(text, bits / 1e6, "rate" if match["rate"] else "amount")


def unit_in(name: str, given: Unit | None = None) -> Unit:
    """What a column's or metric's name shows, unless a unit is `given`.

    A bare "bytes" shows too little: it may be a rate, the amount in a step, or a counter.

    >>> [unit_in(name).name for name in ("Rate (Gbit/s)", "in_kbps", "ifHCInOctets", "bytes")]
    ['Gbit/s', 'kbps', 'Octets', '']
    """
    if (counter := _COUNTER.fullmatch(name)) and (unit := given or parse_unit(counter[1] or counter[2])):
        return replace(unit, kind="counter")
    if given or fold(name) == "y":
        return given or MBITS
    endings = (name[gap.end() :] for gap in re.finditer(r"^|[\s_,:]+", name) if len(name) - gap.end() < 30)
    units = map(parse_unit, (split_remark(name)[1], *endings))
    return next((unit for unit in units if unit and unit.kind == "rate"), UNKNOWN)
