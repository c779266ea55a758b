"""A topology from a file in any of the formats, told apart by content."""

import re
from pathlib import Path

from placement.model.syntax import parse
from placement.networks.edge_list import from_edge_list
from placement.networks.gml import from_gml
from placement.networks.graphml import from_graphml
from placement.networks.markup import parse_xml
from placement.networks.node_link import from_node_link
from placement.networks.own_form import from_own_form, is_own_form
from placement.networks.sndlib import from_sndlib_text, from_sndlib_xml
from placement.networks.source import Source
from placement.networks.topology import Topology

_OPENING = 100_000  # characters within which a format shows itself
_DOCUMENTS = re.compile(r"\.(json|ya?ml)(\.gz)?$", re.IGNORECASE)


def read_topology(path: str | Path) -> Topology:
    """Read GML, GraphML, SNDlib text or XML, node-link JSON, a problem file's network, or a CSV edge list.

    Whatever is dropped, merged or assumed is in the result's `notices`.
    """
    source = Source.open(path)
    if not (opening := source.text.lstrip()[:_OPENING]):
        raise source.error(None, "is empty. Check that it is the right file.")

    def has_line(pattern: str) -> bool:
        return bool(re.search(rf"^[ \t]*+(?:{pattern})", opening, re.IGNORECASE | re.MULTILINE))

    if opening.startswith("<"):
        return _from_xml(source)
    if opening.startswith("{") or _DOCUMENTS.search(source.path.name) or has_line(r"(nodes|links):\s*[-\[#&]"):
        return _from_document(source)
    if has_line(r"\?SNDlib|NODES[ \t]*\([ \t]*$"):
        return from_sndlib_text(source)
    if has_line(r'(?:\w+[ \t]+(?:"[^"\n]*"|[\d.]+)[ \t]+)*graph\s*\['):
        return from_gml(source)
    return from_edge_list(source)


def _from_xml(source: Source) -> Topology:
    root = parse_xml(source)
    if root.tag == "graphml":
        return from_graphml(source, root)
    if root.tag == "network":
        return from_sndlib_xml(source, root)
    raise source.error(None, f"is XML with the root <{root.tag[:40]}>. Give GraphML, or an SNDlib network.")


def _from_document(source: Source) -> Topology:
    if not isinstance(content := parse(source.path, source.text), dict):
        raise source.error(None, 'expected the keys "nodes" and "links" at the top level. Check the file.')
    return from_own_form(source, content) if is_own_form(content) else from_node_link(source, content)
