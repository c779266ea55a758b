"""Find the unit of traffic in the name of a column or a metric, or in a title."""

import re
from dataclasses import replace

from forecasting.files.names import fold, split_remark
from forecasting.files.units import MBITS, RATE_UNIT, UNKNOWN, Unit, matched_unit, parse_unit
from forecasting.traces.vocabulary import DATA, DIRECTIONS, PLAIN_WORDS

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
_UNITS_OF_TOOLS = {
    r"[rt]x ?k ?B[/ ]s": "KiB/s",  # sysstat's kB has 1,024 bytes
    r"Traffic .*\(speed\) ?\(RAW\)": "B/s",  # PRTG
}
_LONGEST_NAME = 500  # characters


def unit_in(name: str, given: Unit | None = None) -> Unit:
    """Return the unit that a column's or metric's name shows, unless one is `given`.

    A bare "bytes" shows too little: it may be a rate, the amount in a step, or a counter.

    >>> [unit_in(name).name for name in ("Rate (Gbit/s)", "in_kbps", 'ifHCInOctets{ifName="xe0"}', "bytes")]
    ['Gbit/s', 'kbps', 'Octets', '']
    """
    name = metric_name(name)
    stated = _rate_unit_in(name)
    counter = _COUNTER.search(name)
    if counter and not stated and not _DERIVED.search(name):
        counted_in = parse_unit(counter[1] or counter[2]) or UNKNOWN
        return replace(given or counted_in.shown_by("the name of a counter"), kind="counter")
    if given:
        return given
    if fold(name) == "y":
        return MBITS.shown_by("the name y")
    return stated.shown_by("the name") if stated else UNKNOWN


def stated_units(text: str) -> list[tuple[Unit, int, int]]:
    """Return each unit in a text that says what time it is for, with where it starts and ends.

    >>> [unit.name for unit, _, _ in stated_units("In_Peakbps, rxkB/s and bytes")]
    ['bps', 'kB/s']
    """
    if "b" not in text.lower() and "octet" not in text.lower():
        return []
    found = []
    last_end = 0
    for word in _WORD_START.finditer(text):
        match = RATE_UNIT.match(text, word.start()) or RATE_UNIT.match(text, word.end())
        if match and match.start() >= last_end:
            found.append((matched_unit(match), match.start(), match.end()))
            last_end = match.end()
    return found


def follows_number(text: str, start: int) -> bool:
    """Return whether a number stands just before `start`. In "the 10 Gbps uplink", the unit is not the values'."""
    return bool(re.search(r"(?<![\w/.:-])\d[\d.,]*[ -]?$", text[:start]))


def metric_name(name: str) -> str:
    """Return a metric's name without the labels in braces with which Grafana heads a column."""
    if labelled := _NAME_LABEL.search(name):
        return labelled[1]
    return _LABELS.sub("", name[:_LONGEST_NAME])


def _rate_unit_in(name: str) -> Unit | None:
    """Return the unit that a name spells out with its time, or that the tool which wrote the name is known to use."""
    for pattern, meant in _UNITS_OF_TOOLS.items():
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
