"""Units of traffic, as people and monitoring systems write them."""

import re
from dataclasses import dataclass, field, replace
from typing import Literal

from forecasting.files.names import fold, split_remark
from forecasting.traces.vocabulary import DATA, DIRECTIONS, PLAIN_WORDS

_DATA = (
    r"(?i:(?P<prefix>kilo|mega|giga|tera|[kmgt])(?P<binary>i)?)?"
    r"(?:(?P<bytes>(?i:bytes?|octets?)|B(?!PS|/S))|(?i:bits?)|b|B(?=PS))"
)
_TIME = r"(?P<count>[1-9]\d{0,5})? ?(?P<period>s(?:ec(?:ond)?s?)?|min(?:ute)?s?|h(?:r|ours?)?|d(?:ays?)?|interval)"
_PER = rf"(?i:ps|(?:\s*/\s*|[ _-]?per[ _-]?){_TIME}|(?<=t)[ _]s|_sec)"
_UNIT = re.compile(rf"{_DATA}(?P<rate>{_PER})?")
_STATED_UNIT = re.compile(rf"{_DATA}(?P<rate>{_PER})(?![a-z])")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}

# A unit may begin a word, or be glued to a plain one: "Peakbps" is no kbps, and "Outbps" no Tbps.
_GLUED = "|".join(sorted(PLAIN_WORDS - DATA - {"bit"}, key=len, reverse=True))
_WORD_START = re.compile(rf"(?:(?<![^\W_])|(?<=[a-z\d])(?=[A-Z]))(?i:{_GLUED}){{0,3}}")
_SPLIT_UNIT = re.compile(rf"(?i)(bytes|bits|octets)[ _]?({'|'.join(DIRECTIONS)}|total)(?=[ _]?(?:/|per))")
_LABELS = re.compile(r"\s*\{.*\}")
_NAME_LABEL = re.compile(r'__name__="([^"]*)"')
_COUNTER = re.compile(
    r"(?i)(?<![a-z])(?:(bytes|bits|octets)_total|if[ _]?(?:hc[ _]?)?(?:in|out)[ _]?(octets))(?![a-z])"
)
_DERIVED = re.compile(r"(?i)(?<![a-z])(?:i?rate|increase|i?delta|deriv\w*|diff\w*)(?![a-z])")
_TOOLS_OWN = {
    r"[rt]x ?k ?B[/ ]s": "KiB/s",  # sysstat's kB has 1,024 bytes
    r"Traffic .*\(speed\) ?\(RAW\)": "B/s",  # PRTG
}


@dataclass(frozen=True, slots=True)
class Unit:
    name: str
    megabits: float | None  # in one of it; None where it is not known to be an amount of data
    kind: Literal["rate", "amount", "counter"] = "rate"  # an amount is what passed in one step
    origin: str = field(default="", compare=False)  # what shows it, as in "the column's name"

    def shown_by(self, origin: str) -> "Unit":
        return replace(self, origin=origin)


MBITS = Unit("Mbit/s", 1.0)
UNKNOWN = Unit("", None)


def parse_unit(text: str) -> Unit | None:
    """A capital B is a byte, as in MB/s and MBps.

    >>> parse_unit("kB/s").megabits, parse_unit("Gbps").megabits, parse_unit("bytes").kind
    (0.008, 1000.0, 'amount')
    >>> parse_unit("Mbit/5min").megabits * 300
    1.0
    """
    match = _UNIT.fullmatch(text.strip())
    return _matched(match) if match else None


def _matched(match: re.Match[str]) -> Unit:
    power = " kmgt".index((match["prefix"] or " ")[0].lower())
    megabits = (1024 if match["binary"] else 1000) ** power * (8 if match["bytes"] else 1) / 1e6
    period = (match["period"] or "s").casefold()
    if not match["rate"] or period[0] not in _SECONDS:
        return Unit(
            match.string[match.start() : match.start("rate")] if match["rate"] else match[0], megabits, "amount"
        )
    return Unit(match[0], megabits / (int(match["count"] or 1) * _SECONDS[period[0]]))


def stated_units(text: str) -> list[tuple[Unit, int, int]]:
    """Each unit in a text that says what time it is for, with where it starts and ends.

    >>> [unit.name for unit, _, _ in stated_units("In_Peakbps, rxkB/s and bytes")]
    ['bps', 'kB/s']
    """
    found: list[tuple[Unit, int, int]] = []
    if "b" not in text.lower() and "octet" not in text.lower():
        return found
    for word in _WORD_START.finditer(text):
        match = _STATED_UNIT.match(text, word.start()) or _STATED_UNIT.match(text, word.end())
        if match and (not found or match.start() >= found[-1][2]):
            found.append((_matched(match), *match.span()))
    return found


def follows_number(text: str, start: int) -> bool:
    """In "the 10 Gbps uplink", the unit is that of a speed, not of the values."""
    return bool(re.search(r"(?<![\w/.:-])\d[\d.,]*[ -]?$", text[:start]))


def metric_name(name: str) -> str:
    """Without labels in braces, as Grafana heads a column."""
    if labelled := _NAME_LABEL.search(name):
        return labelled[1]
    return _LABELS.sub("", name[:500])


def unit_in(name: str, given: Unit | None = None) -> Unit:
    """What a column's or metric's name shows, unless a unit is `given`.

    A bare "bytes" shows too little: it may be a rate, the amount in a step, or a counter.

    >>> [unit_in(name).name for name in ("Rate (Gbit/s)", "in_kbps", 'ifHCInOctets{ifName="xe0"}', "bytes")]
    ['Gbit/s', 'kbps', 'Octets', '']
    """
    name = metric_name(name)
    stated = _stated_in(name)
    counter = _COUNTER.search(name)
    if counter and not stated and not _DERIVED.search(name):
        unit = given or (parse_unit(counter[1] or counter[2]) or UNKNOWN).shown_by("the name of a counter")
        return replace(unit, kind="counter")
    if given:
        return given
    if fold(name) == "y":
        return MBITS.shown_by("the name y")
    return stated.shown_by("the name") if stated else UNKNOWN


def _stated_in(name: str) -> Unit | None:
    for pattern, meant in _TOOLS_OWN.items():
        if re.fullmatch(pattern, name, re.IGNORECASE):
            return parse_unit(meant)
    remark = parse_unit(split_remark(name)[1])
    if remark and remark.kind == "rate":
        return remark
    name = _SPLIT_UNIT.sub(r"\2 \1", name)  # "Bytes Received/sec"
    for unit, start, end in reversed(stated_units(name)):
        closes_name = end == len(name) and not name[start - 1 : start].isdigit()
        if closes_name or not (follows_number(name, start) or ">" in name[start:]):
            return unit
    return None
