"""A topology from a table with one link a row."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from unicodedata import is_normalized

from placement.model.network import Hop, Node
from placement.networks.draft import TopologyBuilder
from placement.networks.link_values import LinkKeys, LinkValues
from placement.networks.netbox import is_netbox, netbox_links
from placement.networks.topology import Topology
from placement.reading.names import fold, listed, plain
from placement.reading.quantities import scale_of
from placement.reading.sheet import Columns, Sheet, find_sheet
from placement.reading.source import Source
from placement.reading.status import in_service

_THING = "(?:node|site|router|device|switch|city|pop|endpoint|end)"
_NAME = "(?:id|name)?"
# The titles of the two ends, the surest first.
_ENDS = [
    (re.compile(first), re.compile(second))
    for first, second in (
        ("source", "target"),
        (
            rf"{_THING}?(?:source|src|from|origin){_THING}?{_NAME}",
            rf"{_THING}?(?:target|dst|dest|destination|to){_THING}?{_NAME}",
        ),
        (rf"{_THING}[a1]|(?:side)?a{_THING}|u", rf"{_THING}[bz2]|(?:side)?[bz]{_THING}|v"),
        ("sidea|aside", "side[bz]|[bz]side"),
        ("terminationa", "termination[bz]"),
    )
]
_UNIT_IN_TITLE = re.compile(r"(?:\bin |[(\[]|units?[:=] ?)([a-zµμ/]+(?: per second)?)", re.IGNORECASE)


def from_edge_list(source: Source, keys: LinkKeys) -> tuple[str, Topology]:
    """Read the columns `source` and `target`, and optionally `capacity` (Mbit/s) and `delay` (ms).

    A row stands for both directions, unless the reverse has a row of its own. Parallel rows are merged: capacities
    add up, and the longest delay holds. The format's name comes with the topology.
    """
    ends = f"{keys.source_column or 'source'} and {keys.target_column or 'target'}"
    no_header = (
        f"is not GML, GraphML, SNDlib or JSON, and has no header with the columns {ends}. Add a first line such as "
        "source,target,capacity,delay, or set network.source_column and network.target_column."
    )
    sheet = in_service(find_sheet(source, "links", partial(_ends, keys), no_header), "link")
    _require_one_pair_of_ends(sheet, keys)
    kind = "edge list"
    directed = None
    if is_netbox(sheet):
        # A circuit or a cable runs both ways, whichever of its ends is called A.
        kind = "NetBox export"
        directed = False
        sheet = netbox_links(sheet)
    source.readings.update({sheet.titles[sheet.columns[end]]: end for end in ("source", "target")})

    values = LinkValues(source, keys, _units_in_title(sheet))
    others = sheet.others()
    read = [position for position in others if values.column(sheet.titles[position])]
    for title in (sheet.titles[position] for position in read):
        if sheet.titles.count(title) > 1:
            raise sheet.error(sheet.header, f"has two columns named {title}. Keep one.")
    values.decimal = sheet.decimal(read)

    hops = _respelled(source, [(sheet.cell(row, "source"), sheet.cell(row, "target")) for row in sheet.rows])
    draft = TopologyBuilder(source)
    for name in sorted({end for hop in hops for end in hop} - {""}):
        draft.add_node(name, name, Node(name))
    for row, hop in zip(sheet.rows, hops, strict=True):
        cells = {sheet.titles[position] or f"number {position + 1}": row.cells[position] for position in others}
        draft.add_link(sheet.place(row), values.span(sheet.place(row), hop, cells), directed)
    return f"{kind}, {sheet.form}", draft.finish(values.finish("columns"))


def _ends(keys: LinkKeys, titles: Sequence[str]) -> Columns | None:
    pairs = _pairs_of_ends(keys, titles)
    return dict(zip(("source", "target"), pairs[0], strict=True)) if pairs else None


def _pairs_of_ends(keys: LinkKeys, titles: Sequence[str]) -> list[tuple[int, int]]:
    """All that the surest kind of title gives."""
    folded = [fold(title) for title in titles]
    kinds = _ENDS
    if keys.source_column and keys.target_column:
        kinds = [(re.compile(fold(keys.source_column)), re.compile(fold(keys.target_column)))]
    for first, second in kinds:
        sources = [position for position, title in enumerate(folded) if first.fullmatch(title)]
        targets = [position for position, title in enumerate(folded) if second.fullmatch(title)]
        if sources and targets:
            return [(source, target) for source in sources for target in targets]
    return []


def _require_one_pair_of_ends(sheet: Sheet, keys: LinkKeys) -> None:
    """A table with both devices and sites gives two different networks."""
    pairs = _pairs_of_ends(keys, sheet.titles)
    if len(pairs) > 1:
        titles = listed((sheet.titles[position] for position in sorted({end for pair in pairs for end in pair})), 8)
        raise sheet.error(
            sheet.header,
            f"any of {titles} could hold a link's ends. Choose with network.source_column and network.target_column.",
        )


def _units_in_title(sheet: Sheet) -> dict[str, str]:
    """As in "Backbone links, capacities in Gbit/s". One letter, as in "(M)", is too little to go by."""
    words = [word for line in sheet.preamble for word in _UNIT_IN_TITLE.findall(line[:1000]) if len(word) > 1]
    rates = {word for word in words if scale_of("capacity", word) and word.casefold().endswith(("s", "second"))}
    # "in US" is a country.
    times = {word for word in words if scale_of("delay", word) and word.islower()}
    units = {}
    for quantity, found in (("capacity", rates), ("delay", times)):
        if len(found) > 1:
            sheet.source.note(f"took no unit from the title, which names {listed(sorted(found))}.")
        elif found:
            units[f"{quantity} unit"] = found.pop()
            sheet.source.note(f"the title gives the {quantity} in {units[f'{quantity} unit']}.")
    return units


def _respelled(source: Source, hops: list[Hop]) -> list[Hop]:
    """Names that differ only in case or form become the commonest of them, unless a link shows them to be two nodes."""
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for hop in hops:
        for name in hop:
            spellings[plain(name)][name] += 1
    apart = {plain(first) for first, second in hops if first != second and plain(first) == plain(second)}
    for key, counts in spellings.items():
        usual = max(counts.items(), key=lambda item: (is_normalized("NFKC", item[0]), item[1]))[0]
        source.respelled.update({name: usual for name in counts if name != usual and key not in apart})
    return [(source.respelled.get(first, first), source.respelled.get(second, second)) for first, second in hops]
