"""What the text of a query shows of its result, which has no metric name after a function or a sum."""

import re
from dataclasses import replace
from functools import lru_cache

from forecasting.files.units import UNKNOWN, Unit, parse_unit, unit_in

_QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`""")
_NO_OPERANDS = re.compile(r"\{[^{}]*\}|\[[^\[\]]*\]|\b(?:by|without)\s*\([^()]*\)|\boffset\s+\w+")
_KEEP_UNIT = {"sum", "avg", "min", "max", "label_replace", "label_join"}
_TIMES_EIGHT = re.compile(r"^\s*8\s*\*|\*\s*8\s*$")


@lru_cache(maxsize=8)
def query_unit(query: str, given: Unit | None) -> Unit:
    """That of one counter, of its rate, or of that times 8, also under sums. Other arithmetic leaves it unknown.

    >>> query_unit("sum by (site) (rate(ifHCInOctets[5m])) * 8", None).name
    'bit/s'
    >>> query_unit("rate(sent_bytes_total[5m]) / 2", None).name
    ''
    """
    bare = _NO_OPERANDS.sub(" ", _QUOTED.sub(" ", query))
    bare, eights = _TIMES_EIGHT.subn("", bare)
    names = [name for name in re.findall(r"[\w:]+|[^\s(),]", bare) if name not in _KEEP_UNIT]
    is_rate = names[:1] in (["rate"], ["irate"])
    if len(names) != 1 + is_rate:
        return given or UNKNOWN
    metric = names[-1]
    unit = unit_in(metric)
    if not is_rate and (unit.kind == "counter" or metric.endswith("_total")):
        return replace(given or (UNKNOWN if eights else unit), kind="counter")
    if given or not is_rate or unit.kind != "counter" or eights > (unit.megabits == 8e-6):
        return given or UNKNOWN
    return (parse_unit("B/s" if unit.megabits == 8e-6 and not eights else "bit/s") or UNKNOWN).shown_by("the query")
