"""A topology from a CSV file with one link a line."""

import re
from dataclasses import replace
from io import StringIO
from itertools import islice

from placement.model.network import Node
from placement.networks.attributes import span_of
from placement.networks.draft import Draft, require_size
from placement.networks.quantities import column_of
from placement.networks.records import Line, decimal_of, records
from placement.networks.source import Source
from placement.networks.topology import Topology

_HEADER_WITHIN = 50  # lines that are not empty
_SEPARATORS = ",;\t| "
_THING = "(?:node|site|router|device|switch|city|pop|endpoint|end)"
_ENDS = [
    (re.compile(first), re.compile(second))
    for first, second in (
        ("source", "target"),
        (
            rf"{_THING}?(?:source|src|from|origin){_THING}?(?:id|name)?",
            rf"{_THING}?(?:target|dst|dest|destination|to){_THING}?(?:id|name)?",
        ),
        (rf"{_THING}[a1]|a{_THING}|u", rf"{_THING}[bz2]|[bz]{_THING}|v"),
    )
]
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


def from_edge_list(source: Source) -> Topology:
    """Read the columns `source` and `target`, and optionally `capacity` (Mbit/s) and `delay` (ms).

    A line stands for both directions, unless the reverse has a line of its own. Parallel lines are merged: capacities
    add up, and the longest delay holds.
    """
    separator, start, header, ends = _header(source)
    rows = _rows(source, separator, start, header, ends)
    header, rows = _with_units(header, rows, ends)
    read = {name: position for position, name in enumerate(header) if column_of(name)}
    if repeated := [name for name in read if header.count(name) > 1]:
        raise source.error(f"line {start}", f"has two columns named {repeated[0]}. Keep one.")
    if ignored := [name for position, name in enumerate(header) if name and position not in (*ends, *read.values())]:
        source.note(f"ignored the columns {', '.join(ignored[:20])}.")
    decimal = decimal_of([cells[position] for _, cells in rows for position in read.values()], separator)
    draft = Draft(source)
    for name in sorted({cells[end] for _, cells in rows for end in ends} - {""}):
        draft.add_node(name, name, Node(name))
    for number, cells in rows:
        place, values = f"line {number}", {name: cells[position] for name, position in read.items()}
        hop = cells[ends[0]], cells[ends[1]]
        draft.add_link(place, span_of(source, place, hop, values, decimal), directed=None)
    return draft.finish()


def _header(source: Source) -> tuple[str, int, list[str], tuple[int, int]]:
    """The separator, the header's line and fields, and the positions of the two ends."""
    lines = (line for line in enumerate(StringIO(source.text), 1) if line[1].strip())
    for number, line in islice(lines, _HEADER_WITHIN):
        for separator in _SEPARATORS:
            for _, fields in records(replace(source, text=line[:10_000].lstrip("# ")), separator):
                # A title such as "Links from A to B" must not pass for a header with spaces between its fields.
                if (ends := _ends(fields)) and (separator != " " or ends == (0, 1)):
                    return separator, number, fields, ends
    raise source.error(
        None,
        "is not GML, GraphML, SNDlib or JSON, and has no header with the columns source and target. "
        "For an edge list, add a first line such as source,target,capacity,delay.",
    )


def _ends(header: list[str]) -> tuple[int, int] | None:
    folded = ["".join(filter(str.isalnum, name)).casefold() for name in header]
    for patterns in _ENDS:
        first, second = ([n for n, name in enumerate(folded) if pattern.fullmatch(name)] for pattern in patterns)
        if len(first) == len(second) == 1:
            return first[0], second[0]
    return None


def _rows(source: Source, separator: str, start: int, header: list[str], ends: tuple[int, int]) -> list[Line]:
    rows, comments, stray_quote = [], 0, source.text.count('"') % 2
    for number, cells in records(source, separator, start):
        if any("\n" in cell and (stray_quote or position in ends) for position, cell in enumerate(cells)):
            raise source.error(f"line {number}", "opens a quote that is not closed on that line. Close it.")
        if cells[0].startswith("#") and (cells[0].startswith("# ") or cells[0] == "#" or not any(cells[1:])):
            comments += 1
        elif any(cells[len(header) :]):
            raise source.error(f"line {number}", f"has more fields than the header. Quote values with {separator!r}.")
        elif cells != header:
            rows.append((number, cells + [""] * (len(header) - len(cells))))
            require_size(source, 0, len(rows))
    if rows and not all(rows[-1][1][end] for end in ends) and _TOTAL.fullmatch(next(filter(None, rows[-1][1]))):
        source.note(f"skipped the total on line {rows.pop()[0]}.")
    if comments:
        source.note(f"skipped {comments} comment line{'s' * (comments > 1)}.")
    if not rows:
        raise source.error(None, "has a header but no links. Add a line for each link.")
    return rows


def _with_units(header: list[str], rows: list[Line], ends: tuple[int, int]) -> tuple[list[str], list[Line]]:
    """A row of units below the header becomes part of it."""
    first = rows[0][1]
    joined = [f"{name} {unit}".strip() for name, unit in zip(header, first, strict=False)]
    known = all(column_of(both) for name, both in zip(header, joined, strict=True) if column_of(name))
    return (joined, rows[1:]) if known and joined != header and not any(first[end] for end in ends) else (header, rows)
