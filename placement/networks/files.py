"""Reading a topology from a file in any of the formats, which are told apart by content."""

import re
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from xml.etree.ElementTree import Element

from forecasting.files.documents import walk_xml
from forecasting.files.limits import MAX_SOURCE_NESTING
from forecasting.files.records import parse_document
from forecasting.files.source import Source
from placement.errors import PlacementError
from placement.networks.builder import require_size
from placement.networks.edge_list import from_edge_list
from placement.networks.gml import from_gml
from placement.networks.graphml import from_graphml
from placement.networks.inventory import OtherKindError
from placement.networks.link_values import LinkKeys
from placement.networks.node_link import from_node_link
from placement.networks.problem_format import from_own_form, is_own_form
from placement.networks.sndlib import from_sndlib_text, from_sndlib_xml
from placement.networks.topology import Topology

_OPENING = 100_000  # characters within which a format shows itself
_DOCUMENT_NAME = re.compile(r"\.(json|ya?ml)(\.gz)?$", re.IGNORECASE)
_YAML_LINE = r"(nodes|links):\s*[-\[#&]"
_SNDLIB_LINE = r"\?SNDlib|NODES[ \t]*\([ \t]*$"
_GML_LINE = r'(?:\w+[ \t]+(?:"[^"\n]*"|[\d.]+)[ \t]+)*graph\s*\['


def read_topology(path: str | Path, keys: LinkKeys | None = None) -> Topology:
    """Read a network's nodes and links from a file.

    Args:
        path: GML, GraphML, SNDlib text or XML, node-link JSON, a problem file, or an edge list in CSV or xlsx.
        keys: The columns and units, where the file leaves them open.

    Returns:
        The topology. Whatever was dropped, merged or assumed is in its `notices`.

    Raises:
        PlacementError: If the file cannot be read. The message names the place, the cause and the remedy.
    """
    _, topology = topology_in(Source.open(path, PlacementError), keys or LinkKeys())
    return topology


def topology_in(source: Source, keys: LinkKeys) -> tuple[str, Topology]:
    """Return the name of a file's format, and the topology in it."""
    if source.is_empty:
        raise source.error(None, "is empty. Check that it is the right file.")
    opening = source.text.lstrip()[:_OPENING]

    def has_line(pattern: str) -> bool:
        return bool(re.search(rf"^[ \t]*+(?:{pattern})", opening, re.IGNORECASE | re.MULTILINE))

    if opening.startswith("<"):
        form, topology = _from_xml(source, keys)
    elif opening.startswith("{") or _DOCUMENT_NAME.search(source.path.name) or has_line(_YAML_LINE):
        form, topology = _from_document(source, keys)
    elif has_line(_SNDLIB_LINE):
        form = "SNDlib text"
        topology = from_sndlib_text(source, keys)
    elif has_line(_GML_LINE):
        form = "GML"
        topology = from_gml(source, keys)
    else:
        return from_edge_list(source, keys)

    if keys.source_column:
        raise source.error(None, f"is {form}, not a table. Drop network.source_column and network.target_column.")
    return form, topology


def _from_xml(source: Source, keys: LinkKeys) -> tuple[str, Topology]:
    root = _parse_xml(source)
    if root.tag == "graphml":
        return "GraphML", from_graphml(source, root, keys)
    if root.tag == "network":
        return "SNDlib XML", from_sndlib_xml(source, root, keys)
    raise OtherKindError.about(source, f"is XML with the root <{root.tag[:40]}>. Give GraphML, or an SNDlib network.")


def _parse_xml(source: Source) -> Element:
    """Return a file's root element, and stop as soon as it has too many nodes or links."""
    seen: Counter[str] = Counter()
    with source.naming_errors():
        for element in walk_xml(source.text, MAX_SOURCE_NESTING):
            seen[element.tag] += 1
            require_size(source, seen["node"], seen["edge"] + seen["link"])
    return element


def _from_document(source: Source, keys: LinkKeys) -> tuple[str, Topology]:
    """Read JSON or YAML, which is either in the problem format or node-link data."""
    content = parse_document(source)
    if not isinstance(content, dict):
        raise OtherKindError.about(source, 'expected the keys "nodes" and "links" at the top level. Check the file.')
    if not is_own_form(content):
        return "node-link JSON", from_node_link(source, content, keys)
    if given := [key for key, value in asdict(keys).items() if value is not None]:
        raise source.error(None, f"is in the problem format, whose names and units are fixed. Drop network.{given[0]}.")
    return "the problem format", from_own_form(source, content)
