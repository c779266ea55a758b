"""Reading a topology from a table with one link a row, which may be NetBox's table of circuits or of cables."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from unicodedata import is_normalized

from forecasting.files.decimals import is_blank
from forecasting.files.names import fold, plain
from forecasting.files.rows import Row
from forecasting.files.sheet import Columns, Sheet, find_sheet
from forecasting.files.source import Source
from forecasting.files.wording import counted, listed
from placement.model.network import Hop, Node
from placement.networks.builder import TopologyBuilder
from placement.networks.inventory import OtherKindError
from placement.networks.link_values import LinkKeys, LinkValues
from placement.networks.quantities import scale_of
from placement.networks.statuses import in_service
from placement.networks.topology import Topology

_THING = "(?:node|site|router|device|switch|city|pop|endpoint|end)"
_NAME = "(?:id|name)?"
# Patterns for the titles of the two ends, the surest first.
_END_TITLES = [
    ("source", "target"),
    (
        rf"{_THING}?(?:source|src|from|origin){_THING}?{_NAME}",
        rf"{_THING}?(?:target|dst|dest|destination|to){_THING}?{_NAME}",
    ),
    (rf"{_THING}[a1]|(?:side)?a{_THING}|u", rf"{_THING}[bz2]|(?:side)?[bz]{_THING}|v"),
    ("sidea|aside", "side[bz]|[bz]side"),
    ("terminationa", "termination[bz]"),
]
_UNIT_IN_PREAMBLE = re.compile(r"(?:\bin |[(\[]|units?[:=] ?)([a-zµμ/]+(?: per second)?)", re.IGNORECASE)
_LONGEST_PREAMBLE_LINE = 1000  # characters

_NETBOX_CIRCUIT_TITLES = frozenset({"circuitid", "cid"})
_NETBOX_CABLE_TITLES = frozenset({"sideatype", "sideaname", "terminationa"})
_NETBOX_TYPE_TITLES = frozenset({"type", "sideatype", "sidebtype"})  # of a cable, and of what each end is plugged into
_NETBOX_NO_TRAFFIC = ("power", "dcimpower", "dcimconsole")


def from_edge_list(source: Source, keys: LinkKeys) -> tuple[str, Topology]:
    """Read the columns `source` and `target`, and optionally `capacity` (Mbit/s) and `delay` (ms).

    A row stands for both directions, unless the reverse has a row of its own. Parallel rows are merged: capacities
    add up, and the longest delay holds.

    Returns:
        The name of the format, and the topology.
    """
    sheet = _find_links(source, keys)
    kind = "edge list"
    directed = None
    if _is_netbox(sheet):
        kind = "NetBox export"
        directed = False  # A circuit or a cable runs both ways, whichever of its ends is called A.
        sheet = _netbox_links(sheet)
    source.readings.update({sheet.titles[sheet.columns[end]]: end for end in ("source", "target")})

    values = LinkValues(source, keys, _units_in_preamble(sheet))
    others = sheet.others()
    measured = [position for position in others if values.measure(sheet.titles[position])]
    for position in measured:
        if sheet.titles.count(sheet.titles[position]) > 1:
            raise sheet.error(sheet.header, f"has two columns named {sheet.titles[position]}. Keep one.")
    values.decimal = sheet.decimal(measured)

    hops = _unify_spellings(source, [(sheet.cell(row, "source"), sheet.cell(row, "target")) for row in sheet.rows])
    builder = TopologyBuilder(source)
    for name in sorted({end for hop in hops for end in hop} - {""}):
        builder.add_node(name, name, Node(name))
    for row, hop in zip(sheet.rows, hops, strict=True):
        cells = {sheet.label(position): row.cells[position] for position in others}
        builder.add_link(sheet.place(row), values.span(sheet.place(row), hop, cells), directed)
    return f"{kind}, {sheet.form}", builder.finish(values.finish("columns"))


def _find_links(source: Source, keys: LinkKeys) -> Sheet:
    """Return the rows of the links that are in service, from a table that has just one pair of columns for the ends."""
    sheet = find_sheet(source, "links", partial(_locate_ends, keys))
    if sheet is None:
        ends = f"{keys.source_column or 'source'} and {keys.target_column or 'target'}"
        raise OtherKindError.about(
            source,
            f"is not GML, GraphML, SNDlib or JSON, and has no header with the columns {ends}. Add a first line such as "
            "source,target,capacity,delay, or set network.source_column and network.target_column.",
        )
    sheet = in_service(sheet, "link")

    pairs = _pairs_of_ends(keys, sheet.titles)
    if len(pairs) > 1:  # A table with both devices and sites gives two different networks.
        positions = sorted({end for pair in pairs for end in pair})
        titles = listed((sheet.titles[position] for position in positions), most=8)
        raise sheet.error(
            sheet.header,
            f"any of {titles} could hold a link's ends. Choose with network.source_column and network.target_column.",
        )
    return sheet


def _locate_ends(keys: LinkKeys, titles: Sequence[str]) -> Columns | None:
    """Return the positions of a link's source and target among these titles, or None."""
    pairs = _pairs_of_ends(keys, titles)
    if not pairs:
        return None
    source, target = pairs[0]
    return {"source": source, "target": target}


def _pairs_of_ends(keys: LinkKeys, titles: Sequence[str]) -> list[tuple[int, int]]:
    """Return every pair of positions for source and target that the surest kind of title gives."""
    folded = [fold(title) for title in titles]
    patterns = _END_TITLES
    if keys.source_column and keys.target_column:
        patterns = [(fold(keys.source_column), fold(keys.target_column))]
    for first, second in patterns:
        sources = [position for position, title in enumerate(folded) if re.fullmatch(first, title)]
        targets = [position for position, title in enumerate(folded) if re.fullmatch(second, title)]
        if sources and targets:
            return list(product(sources, targets))
    return []


def _units_in_preamble(sheet: Sheet) -> dict[str, str]:
    """Return the units that the text above the header states, as in "Backbone links, capacities in Gbit/s"."""
    words = set()
    for line in sheet.preamble:
        # One letter, as in "(M)", is too little to go by.
        words |= {word for word in _UNIT_IN_PREAMBLE.findall(line[:_LONGEST_PREAMBLE_LINE]) if len(word) > 1}
    rates = {word for word in words if scale_of("capacity", word) and word.casefold().endswith(("s", "second"))}
    times = {word for word in words if scale_of("delay", word) and word.islower()}  # "in US" is a country.

    units = {}
    for quantity, found in (("capacity", rates), ("delay", times)):
        if len(found) > 1:
            sheet.source.note(f"took no unit from the title, which names {listed(sorted(found))}.")
        elif found:
            unit = found.pop()
            units[f"{quantity} unit"] = unit
            sheet.source.note(f"the title gives the {quantity} in {unit}.")
    return units


def _unify_spellings(source: Source, hops: list[Hop]) -> list[Hop]:
    """Give names that differ only in case or form their commonest spelling, unless a link joins them as two nodes."""
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for hop in hops:
        for name in hop:
            spellings[plain(name)][name] += 1
    distinct = {plain(first) for first, second in hops if first != second and plain(first) == plain(second)}

    for key, counts in spellings.items():
        if key not in distinct:
            usual, _ = max(counts.items(), key=lambda item: (is_normalized("NFKC", item[0]), item[1]))
            source.respelled.update({name: usual for name in counts if name != usual})
    return [(source.respelled.get(first, first), source.respelled.get(second, second)) for first, second in hops]


def _is_netbox(sheet: Sheet) -> bool:
    """Return whether a table is NetBox's of circuits or of cables, as it exports or imports them."""
    return not (_NETBOX_CIRCUIT_TITLES | _NETBOX_CABLE_TITLES).isdisjoint(map(fold, sheet.titles))


def _netbox_links(sheet: Sheet) -> Sheet:
    """Leave out power and console cables, and whatever has only one end, as a circuit to the internet does."""
    source = sheet.source
    titles = [fold(title) for title in sheet.titles]
    noun = "cable" if _NETBOX_CIRCUIT_TITLES.isdisjoint(titles) else "circuit"

    carrying = list(sheet.rows)
    if noun == "cable":
        if titles[sheet.columns["source"]] == "terminationa":
            cause = "names the cables' ports, but not their devices. Export it with Device A and Device B."
            raise sheet.error(sheet.header, cause)
        types = [position for position, title in enumerate(titles) if title in _NETBOX_TYPE_TITLES]
        carrying = [row for row in sheet.rows if _carries_traffic(row, types)]
    if len(carrying) < len(sheet.rows):
        source.note(f"left out {counted(len(sheet.rows) - len(carrying), 'power or console cable')}.")

    rows = [row for row in carrying if not any(is_blank(sheet.cell(row, end)) for end in ("source", "target"))]
    if len(rows) < len(carrying):
        source.note(f"left out {counted(len(carrying) - len(rows), noun)} without two ends.")
    if not rows:
        raise source.error(None, "has no link with two ends. Export the columns of both sides.")

    # NetBox keeps every speed in kbit/s, and exports the bare number.
    with_units = [f"{title} (kbit/s)" if fold(title) in ("portspeed", "speed") else title for title in sheet.titles]
    return replace(sheet, header=Row(sheet.header.number, with_units), rows=tuple(rows))


def _carries_traffic(cable: Row, type_positions: list[int]) -> bool:
    return not any(fold(cable.cells[position]).startswith(_NETBOX_NO_TRAFFIC) for position in type_positions)
