"""A topology from an SNDlib network, in the native text format or in XML.

A link's capacity is the one that is installed; modules that could be bought are not counted. Whether links are directed
is said in SNDlib's separate model file, so a link stands for both directions unless the reverse is listed too.
"""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

from placement.model.network import Node
from placement.networks.attributes import on_earth
from placement.networks.draft import TopologyBuilder
from placement.networks.link_values import LinkKeys, LinkValues
from placement.networks.markup import text_at
from placement.networks.topology import Topology
from placement.reading.names import tidy
from placement.reading.quantities import scale_of
from placement.reading.source import Source

_SECTION = re.compile(r"([A-Z_]+) \((?P<empty> \))?", re.IGNORECASE)
_LINES = {
    "META": (re.compile(r"(\w+) ?= ?(.*)"), "unit = MBITPERSEC"),
    "NODES": (re.compile(r"([^ ()]+)(?: \( (?:(\S+) (\S+) )?\))?(?: \( \))*"), "Bern ( 7.45 46.95 )"),
    "LINKS": (re.compile(r"[^ ()]+ \( ([^ ()]+) ([^ ()]+) \) ([^ ()]+)(?: .*)?"), "L1 ( Bern Chur ) 1000 0 0 0 ( )"),
}


class _Site(NamedTuple):
    place: str
    name: str
    x: str
    y: str


class _Line(NamedTuple):
    place: str
    source: str
    target: str
    installed: str


def from_sndlib_text(source: Source, keys: LinkKeys) -> Topology:
    kind = re.match(r"\s*\?SNDlib.*?type:\s*(\w+)", source.text, re.IGNORECASE)
    if kind and kind[1].lower() != "network":
        raise source.error("line 1", f"is an SNDlib {kind[1]} file. Give the network file.")
    sections = _sections(source)
    unit = next((value for _, key, value in sections["META"] if key == "unit"), "")
    sites = [_Site(*row) for row in sections["NODES"]]
    lines = [_Line(*row) for row in sections["LINKS"]]
    return _topology(source, keys, sites, lines, unit, coordinates=None)


def from_sndlib_xml(source: Source, root: Element, keys: LinkKeys) -> Topology:
    sites = [
        _Site(f"node {number}", tidy(node.get("id", "")), text_at(node, "*/x"), text_at(node, "*/y"))
        for number, node in enumerate(root.iterfind("networkStructure/nodes/node"), 1)
    ]
    parts = ("source", "target", "preInstalledModule/capacity")
    lines = [
        _Line(f"link {link.get('id', number)}", *(text_at(link, part) for part in parts))
        for number, link in enumerate(root.iterfind("networkStructure/links/link"), 1)
    ]
    coordinates = next((nodes.get("coordinatesType") for nodes in root.iterfind("networkStructure/nodes")), None)
    return _topology(source, keys, sites, lines, text_at(root, "meta/unit"), coordinates)


def _sections(source: Source) -> dict[str, list[tuple[str, ...]]]:
    """The place and the fields of each line, in the sections that describe the network. Demands and paths do not."""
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


def _topology(
    source: Source, keys: LinkKeys, sites: list[_Site], lines: list[_Line], unit: str, coordinates: str | None
) -> Topology:
    if not lines:
        raise source.error(None, "has no links, like a demand matrix. Give the network file.")
    if unit and not scale_of("capacity", unit):
        raise source.error(None, f'has the unknown unit "{unit[:40]}". Give one such as MBITPERSEC.')
    draft = TopologyBuilder(source)
    nodes = _nodes(source, sites, coordinates)
    for site, node in zip(sites, nodes, strict=True):
        draft.add_node(site.place, site.name, node)
    values = LinkValues(source, keys, {"capacity_unit": unit})
    spans = [values.span(line.place, (line.source, line.target), {"capacity": line.installed}) for line in lines]
    for line, span in zip(lines, spans, strict=True):
        draft.add_link(line.place, replace(span, capacity=span.capacity or None), directed=None)
    if bare := sum(not span.capacity for span in spans):
        source.note(f"{bare} of {len(spans)} links have no capacity installed, and are taken as of unknown capacity.")
    if bare < len(spans) and not unit and not keys.capacity_unit:
        source.note("states no unit, so capacities are taken as Mbit/s.")
    return draft.finish(values.finish("link attributes"))


def _nodes(source: Source, sites: list[_Site], coordinates: str | None) -> list[Node]:
    places = {}
    for site in (site for site in sites if site.x or site.y):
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
