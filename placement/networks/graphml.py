"""A topology from GraphML, as the Internet Topology Zoo, networkx, Gephi and yEd write it."""

from xml.etree.ElementTree import Element

from placement.networks.attributes import flag, node_of
from placement.networks.draft import TopologyBuilder
from placement.networks.link_values import LinkKeys, LinkValues
from placement.networks.markup import text_at
from placement.networks.topology import Topology
from placement.reading.names import tidy
from placement.reading.source import Source


def from_graphml(source: Source, root: Element, link_keys: LinkKeys) -> Topology:
    """Nested graphs are flattened. A node that only groups others is left out."""
    if len(graphs := root.findall("graph")) != 1:
        raise source.error(None, f"holds {len(graphs)} graphs. Give a file with one.")
    if root.find(".//hyperedge") is not None:
        raise source.error(None, "has hyperedges. Replace each with a node, and a link to each of its ends.")
    draft = TopologyBuilder(source)
    keys = _Keys(root)
    values = LinkValues(source, link_keys, keys.values_of(root) | keys.values_of(graphs[0]))
    linked = {edge.get(end) for edge in root.iter("edge") for end in ("source", "target")}
    groups = {node for node in root.iter("node") if node.find("graph") is not None and node.get("id") not in linked}
    if groups:
        source.note(f"left out {len(groups)} groups, and kept the nodes inside them.")
    for number, node in enumerate((node for node in root.iter("node") if node not in groups), 1):
        place = f"node {number}"
        key = tidy(node.get("id", ""))
        drawn = {"name": text_at(node, "data//NodeLabel")}  # yEd's label
        draft.add_node(place, key, node_of(source, place, key, drawn | keys.values_of(node)))
    for graph in root.iter("graph"):
        usual = str(graph.get("edgedefault") == "directed")
        for edge in graph.findall("edge"):
            ends = tidy(edge.get("source", "")), tidy(edge.get("target", ""))
            place = f'edge from "{ends[0][:40]}" to "{ends[1][:40]}"'
            directed = flag(source, place, "directed", edge.get("directed", usual))
            span = values.span(place, ends, keys.values_of(edge))
            arrows = edge.find("data//Arrows")
            # yEd calls every graph directed, and only its arrows tell what was meant.
            if directed and arrows is not None:
                draft.add_drawn_link(place, span, *(arrows.get(end, "none") != "none" for end in ("source", "target")))
            else:
                draft.add_link(place, span, directed)
    return draft.finish(values.finish("link attributes"))


class _Keys:
    """The attributes that the file declares."""

    def __init__(self, root: Element) -> None:
        keys = root.findall("key")
        self._names = {key.get("id", ""): key.get("attr.name") or key.get("id", "") for key in keys}
        self._defaults = {
            kind: {
                self._names[key.get("id", "")]: text_at(key, "default")
                for key in keys
                if key.get("for", "all") in (kind, "all") and text_at(key, "default")
            }
            for kind in ("graphml", "graph", "node", "edge")
        }

    def values_of(self, element: Element) -> dict[str, str]:
        given = ((data.get("key", ""), text_at(data, ".")) for data in element.findall("data") if not len(data))
        return self._defaults[element.tag] | {self._names.get(key, key): text for key, text in given}
