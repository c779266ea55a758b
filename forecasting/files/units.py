"""Units of data and of its rate, as people, monitoring systems and inventories write them."""

import re
from dataclasses import dataclass, field, replace
from typing import Literal

_DATA = (
    r"(?i:(?P<prefix>kilo|mega|giga|tera|[kmgt])(?P<binary>i)?)?"
    r"(?:(?P<bytes>(?i:bytes?|octets?)|B(?!PS|/S))|(?i:bits?)|b|B(?=PS))"
)
_TIME = r"(?P<count>[1-9]\d{0,5})? ?(?P<period>s(?:ec(?:ond)?s?)?|min(?:ute)?s?|h(?:r|ours?)?|d(?:ays?)?|interval)"
_PER = rf"(?i:ps|(?:\s*/\s*|[ _-]?per[ _-]?){_TIME}|(?<=t)[ _]s|_sec)"
_UNIT = re.compile(rf"{_DATA}(?P<rate>{_PER})?")
RATE_UNIT = re.compile(rf"{_DATA}(?P<rate>{_PER})(?![a-z])")  # finds one inside a longer text

_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_SHORT_WORDS = {"kilo": "k", "mega": "m", "giga": "g", "tera": "t", "persecond": "ps", "persec": "ps", "sec": "s"}
# Text that is all capitals, as in GBPS, does not tell bytes by its B.
_SHORT_BYTE_RATE = re.compile(r"((?i:[kmgt]?))(?:Bp?s|(?i:bytes?p?s))", re.ASCII)
_SHORT_BIT_RATE = re.compile(r"([kmgt]?)(?:bp?s|bits?p?s|bits?)|([kmgt])b?e?")


@dataclass(frozen=True, slots=True)
class Unit:
    """A unit of traffic.

    Attributes:
        name: How it was written.
        megabits: The Mbit, or Mbit/s, in one of it. None where it is not known to be an amount of data.
        kind: A rate, the amount that passed in one step, or a counter that adds those up.
        origin: What shows it, as in "the column's name".
    """

    name: str
    megabits: float | None
    kind: Literal["rate", "amount", "counter"] = "rate"
    origin: str = field(default="", compare=False)

    def shown_by(self, origin: str) -> "Unit":
        """Return the same unit with another origin."""
        return replace(self, origin=origin)


MBITS = Unit("Mbit/s", 1.0)
UNKNOWN = Unit("", None)


def parse_unit(text: str) -> Unit | None:
    """Return the unit that a text spells, or None. A capital B is a byte, as in MB/s and MBps.

    >>> parse_unit("kB/s").megabits, parse_unit("Gbps").megabits, parse_unit("bytes").kind
    (0.008, 1000.0, 'amount')
    >>> parse_unit("Mbit/5min").megabits * 300
    1.0
    """
    match = _UNIT.fullmatch(text.strip())
    return matched_unit(match) if match else None


def matched_unit(match: re.Match[str]) -> Unit:
    """Return the unit that a pattern of this module, such as `RATE_UNIT`, has matched."""
    base = 1024 if match["binary"] else 1000
    power = _POWERS[(match["prefix"] or "")[:1].lower()]
    bits = 8 if match["bytes"] else 1
    megabits = base**power * bits / 1e6
    if not match["rate"]:
        return Unit(match[0], megabits, "amount")

    period = (match["period"] or "s").casefold()[0]
    if period not in _SECONDS:  # per interval
        return Unit(match.string[match.start() : match.start("rate")], megabits, "amount")
    return Unit(match[0], megabits / (int(match["count"] or 1) * _SECONDS[period]))


def rate_scale(text: str) -> float | None:
    """Return the Mbit/s in one of a unit that is known to be of a rate, as a link's speed is, or None.

    Such a unit may be a shorthand that leaves out the time, as in 10G, 10 GbE and 100 Mbit.

    >>> [rate_scale(unit) for unit in ("Gbps", "MB/s", "GiB/s", "BITSPERSEC", "gigabits per second", "GbE", "ms")]
    [1000.0, 8.0, 8589.934592, 1e-06, 1000.0, 1000.0, None]
    """
    unit = parse_unit(_without_shorthand(text))
    return unit.megabits if unit and unit.kind == "rate" else None


def _without_shorthand(text: str) -> str:
    """Spell a rate's shorthand as `parse_unit` knows it, and leave any other text as it is."""
    short = re.sub(r"[\s/]", "", text)
    for word, letters in _SHORT_WORDS.items():
        short = re.sub(word, letters, short, flags=re.IGNORECASE)
    if match := _SHORT_BYTE_RATE.fullmatch(short):
        return f"{match[1]}byte/s"
    if match := _SHORT_BIT_RATE.fullmatch(short.lower()):
        return f"{match[1] or match[2] or ''}bit/s"
    return text
