"""Reading a topology from an SNDlib network, in the native text format or in XML.

A link's capacity is the one that is installed; modules that could be bought are not counted. Whether links are directed
is said in SNDlib's separate model file, so a link stands for both directions unless the reverse is listed too.
"""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

from forecasting.files.documents import text_at
from forecasting.files.names import tidy
from forecasting.files.source import Source
from placement.model.network import Node
from placement.networks.builder import TopologyBuilder
from placement.networks.link_values import LinkKeys, LinkValues
from placement.networks.quantities import scale_of
from placement.networks.topology import Topology, on_earth

_SECTION = re.compile(r"([A-Z_]+) \((?P<empty> \))?", re.IGNORECASE)
# For each section that describes the network, the pattern of its lines, and an example.
_LINES = {
    "META": (re.compile(r"(\w+) ?= ?(.*)"), "unit = MBITPERSEC"),
    "NODES": (re.compile(r"([^ ()]+)(?: \( (?:(\S+) (\S+) )?\))?(?: \( \))*"), "Bern ( 7.45 46.95 )"),
    "LINKS": (re.compile(r"[^ ()]+ \( ([^ ()]+) ([^ ()]+) \) ([^ ()]+)(?: .*)?"), "L1 ( Bern Chur ) 1000 0 0 0 ( )"),
}


class _NodeEntry(NamedTuple):
    """A node as the file spells it, with its place in the file."""

    place: str
    name: str
    x: str
    y: str


class _LinkEntry(NamedTuple):
    """A link and its installed capacity as the file spells them, with their place in the file."""

    place: str
    source: str
    target: str
    installed: str


def from_sndlib_text(source: Source, keys: LinkKeys) -> Topology:
    """Return the topology of a network file in SNDlib's native format."""
    kind = re.match(r"\s*\?SNDlib.*?type:\s*(\w+)", source.text, re.IGNORECASE)
    if kind and kind[1].lower() != "network":
        raise source.error("line 1", f"is an SNDlib {kind[1]} file. Give the network file.")
    sections = _parse_sections(source)
    unit = next((value for _, key, value in sections["META"] if key == "unit"), "")
    sites = [_NodeEntry(*row) for row in sections["NODES"]]
    lines = [_LinkEntry(*row) for row in sections["LINKS"]]
    return _build_topology(source, keys, sites, lines, unit, coordinates=None)


def from_sndlib_xml(source: Source, root: Element, keys: LinkKeys) -> Topology:
    """Return the topology of a network file in SNDlib's XML."""
    sites = [
        _NodeEntry(f"node {number}", tidy(node.get("id", "")), text_at(node, "*/x"), text_at(node, "*/y"))
        for number, node in enumerate(root.iterfind("networkStructure/nodes/node"), 1)
    ]
    parts = ("source", "target", "preInstalledModule/capacity")
    lines = [
        _LinkEntry(f"link {link.get('id', number)}", *(text_at(link, part) for part in parts))
        for number, link in enumerate(root.iterfind("networkStructure/links/link"), 1)
    ]
    coordinates = next((nodes.get("coordinatesType") for nodes in root.iterfind("networkStructure/nodes")), None)
    return _build_topology(source, keys, sites, lines, text_at(root, "meta/unit"), coordinates)


def _parse_sections(source: Source) -> dict[str, list[tuple[str, ...]]]:
    """Return the place and the fields of each line, by section. Demands and paths are passed over."""
    found: dict[str, list[tuple[str, ...]]] = defaultdict(list)
    section = None
    for number, text in enumerate(source.text.split("\n"), 1):
        place = f"line {number}"
        line = " ".join(re.findall(r"[()]|[^\s()]+", tidy(text).partition("#")[0]))
        opening = _SECTION.fullmatch(line)
        if opening and (section is None or opening[1].upper() in _LINES):
            section = None if opening["empty"] else opening[1].upper()
        elif section in _LINES and line == ")":
            section = None
        elif section in _LINES and line:
            pattern, example = _LINES[section]
            if match := pattern.fullmatch(line):
                found[section].append((place, *match.groups("")))
            elif section != "META":
                raise source.error(place, f"is not a line of the {section} section. Write it like {example}.")
    if section in _LINES:
        raise source.error(None, f"ends before the {section} section is closed. It may be cut short.")
    return found


def _build_topology(
    source: Source, keys: LinkKeys, sites: list[_NodeEntry], lines: list[_LinkEntry], unit: str, coordinates: str | None
) -> Topology:
    """Build the topology from the entries of either format. `coordinates` is their type, if the file states it."""
    if not lines:
        raise source.error(None, "has no links, like a demand matrix. Give the network file.")
    if unit and not scale_of("capacity", unit):
        raise source.error(None, f'has the unknown unit "{unit[:40]}". Give one such as MBITPERSEC.')

    builder = TopologyBuilder(source)
    nodes = _build_nodes(source, sites, coordinates)
    for site, node in zip(sites, nodes, strict=True):
        builder.add_node(site.place, site.name, node)

    values = LinkValues(source, keys, {"capacity_unit": unit})
    spans = [values.span(line.place, (line.source, line.target), {"capacity": line.installed}) for line in lines]
    for line, span in zip(lines, spans, strict=True):
        builder.add_link(line.place, replace(span, capacity=span.capacity or None), directed=None)

    if unknown := sum(not span.capacity for span in spans):
        share = f"{unknown} of {len(spans)} links"
        source.note(f"{share} have no capacity installed, and are taken as of unknown capacity.")
    if unknown < len(spans) and not unit and not keys.capacity_unit:
        source.note("states no unit, so capacities are taken as Mbit/s.")
    return builder.finish(values.finish("link attributes"))


def _build_nodes(source: Source, sites: list[_NodeEntry], coordinates: str | None) -> list[Node]:
    """Return the nodes, with their coordinates unless those are a drawing's."""
    places = {}
    for site in sites:
        if not site.x and not site.y:
            continue
        try:
            places[site.name] = float(site.y), float(site.x)
        except ValueError:
            raise source.error(site.place, "the coordinates are not two numbers. Correct them.") from None
    if places and (coordinates == "pixel" or not all(on_earth(*place) for place in places.values())):
        source.note("ignored the coordinates, which are those of a drawing.")
        places = {}
    elif places and coordinates is None:
        source.note("took the coordinates as longitude and latitude.")
    return [Node(site.name, *places.get(site.name, (None, None))) for site in sites]
