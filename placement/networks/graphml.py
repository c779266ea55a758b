"""Reading a topology from GraphML, as the Internet Topology Zoo, networkx, Gephi and yEd write it."""

from xml.etree.ElementTree import Element

from forecasting.files.documents import text_at
from forecasting.files.names import tidy
from forecasting.files.source import Source
from placement.networks.attributes import node_of, parse_flag
from placement.networks.builder import TopologyBuilder
from placement.networks.link_values import LinkKeys, LinkValues
from placement.networks.topology import Topology


class _Declarations:
    """The attributes that a file declares in its `key` elements, with their names and defaults."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {kind: {} for kind in ("graphml", "graph", "node", "edge")}
        for key in root.findall("key"):
            name = key.get("attr.name") or key.get("id", "")
            self._names[key.get("id", "")] = name
            default = text_at(key, "default")
            for kind, defaults in self._defaults.items():
                if default and key.get("for", "all") in (kind, "all"):
                    defaults[name] = default

    def attributes_of(self, element: Element) -> dict[str, str]:
        """Return an element's attributes by name, with their defaults, and without those that hold further XML."""
        attributes = dict(self._defaults[element.tag])
        for data in element.findall("data"):
            if not len(data):
                key = data.get("key", "")
                attributes[self._names.get(key, key)] = text_at(data, ".")
        return attributes


def from_graphml(source: Source, root: Element, keys: LinkKeys) -> Topology:
    """Return the topology of a GraphML file's one graph, with any nested graphs flattened."""
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise source.error(None, f"holds {len(graphs)} graphs. Give a file with one.")
    if root.find(".//hyperedge") is not None:
        raise source.error(None, "has hyperedges. Replace each with a node, and a link to each of its ends.")

    builder = TopologyBuilder(source)
    declared = _Declarations(root)
    values = LinkValues(source, keys, declared.attributes_of(root) | declared.attributes_of(graphs[0]))
    for number, node in enumerate(_nodes_without_groups(source, root), 1):
        place = f"node {number}"
        key = tidy(node.get("id", ""))
        drawn = {"name": text_at(node, "data//NodeLabel")}  # yEd's label
        builder.add_node(place, key, node_of(source, place, key, drawn | declared.attributes_of(node)))

    for graph in root.iter("graph"):
        directed_by_default = str(graph.get("edgedefault") == "directed")
        for edge in graph.findall("edge"):
            ends = tidy(edge.get("source", "")), tidy(edge.get("target", ""))
            place = f'edge from "{ends[0][:40]}" to "{ends[1][:40]}"'
            directed = parse_flag(source, place, "directed", edge.get("directed", directed_by_default))
            span = values.span(place, ends, declared.attributes_of(edge))
            arrows = edge.find("data//Arrows")
            # yEd calls every graph directed, and only its arrows tell what was meant.
            if directed and arrows is not None:
                at_source = arrows.get("source", "none") != "none"
                at_target = arrows.get("target", "none") != "none"
                builder.add_drawn_link(place, span, at_source, at_target)
            else:
                builder.add_link(place, span, directed)
    return builder.finish(values.finish("link attributes"))


def _nodes_without_groups(source: Source, root: Element) -> list[Element]:
    """Return the nodes at any depth, but not one that has no links and only groups others."""
    linked = {edge.get(end) for edge in root.iter("edge") for end in ("source", "target")}
    groups = {node for node in root.iter("node") if node.find("graph") is not None and node.get("id") not in linked}
    if groups:
        source.note(f"left out {len(groups)} groups, and kept the nodes inside them.")
    return [node for node in root.iter("node") if node not in groups]
