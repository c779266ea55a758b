"""Reading a topology from GML, as the Internet Topology Zoo, networkx, igraph and yEd write it.

networkx's own parser refuses much of the Zoo: parallel links, repeated labels, and any letter outside ASCII.
"""

import html
import re
from collections import Counter
from dataclasses import dataclass, field

from forecasting.files.limits import MAX_SOURCE_NESTING
from forecasting.files.names import tidy
from forecasting.files.source import Source
from placement.networks.attributes import node_of, parse_flag
from placement.networks.builder import TopologyBuilder, require_size
from placement.networks.link_values import LinkKeys, LinkValues
from placement.networks.topology import Topology

_TOKEN = re.compile(r'#.*|"[^"]*"|[^\s\[\]"]+|\S|\n')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_STRUCTURE = ("id", "source", "target", "directed")


@dataclass(slots=True)
class _Block:
    """A `kind [ ... ]` of the file, with the values and the blocks inside it."""

    kind: str
    place: str
    values: dict[str, str] = field(default_factory=dict)
    blocks: list["_Block"] = field(default_factory=list)

    def children(self, kind: str) -> list["_Block"]:
        """Return the blocks of one kind that are directly inside this one."""
        return [block for block in self.blocks if block.kind == kind]


def from_gml(source: Source, keys: LinkKeys) -> Topology:
    """Return the topology of a GML file's one graph."""
    file = _parse(source)
    graphs = file.children("graph")
    if len(graphs) != 1:
        raise source.error(None, f"holds {len(graphs)} graphs. Give a file with one.")
    graph = graphs[0]
    drawn_by_yed = file.values.get("Creator", "").casefold().startswith("yfiles")

    builder = TopologyBuilder(source)
    values = LinkValues(source, keys, graph.values)
    directed = parse_flag(source, graph.place, "directed", graph.values.get("directed", "0"))
    for node in graph.children("node"):
        key = node.values.get("id", "")
        builder.add_node(node.place, key, node_of(source, node.place, key, node.values))
    for edge in graph.children("edge"):
        ends = edge.values.get("source", ""), edge.values.get("target", "")
        span = values.span(edge.place, ends, edge.values)
        if drawn_by_yed and directed:
            builder.add_drawn_link(edge.place, span, *_arrows(edge))
        else:
            builder.add_link(edge.place, span, directed)
    return builder.finish(values.finish("link attributes"))


def _arrows(edge: _Block) -> tuple[bool, bool]:
    """Return whether yEd draws an arrow at the source, and at the target. It leaves out the key of an end with none."""
    style = {name: text for block in edge.children("graphics") for name, text in block.values.items()}
    ends = style.get("arrow", "none")
    at_source = style.get("sourceArrow", "none") != "none" or ends in ("first", "both")
    at_target = style.get("targetArrow", "none") != "none" or ends in ("last", "both")
    return at_source, at_target


def _parse(source: Source) -> _Block:
    """Return the whole file as one block, and stop as soon as it passes a limit."""
    entered = [_Block("", "line 1")]
    key = None  # that waits for its value
    line = 1
    seen: Counter[str] = Counter()
    for match in _TOKEN.finditer(source.text):
        token = match[0]
        place = f"line {line}"
        line += token.count("\n")
        if token[0] in "\n#":
            continue

        if key is None and token == "]" and len(entered) > 1:
            entered.pop()
        elif key is None and _KEY.fullmatch(token):
            key = token.lower() if token.lower() in _STRUCTURE else token
        elif key is None or token in ("]", '"'):
            raise source.error(place, f"not valid GML at {token[:40]!r}. Check the quotes and brackets up to there.")
        elif token == "[":
            block = _Block(key.lower(), place)
            entered[-1].blocks.append(block)
            entered.append(block)
            key = None
            seen[block.kind] += 1
            require_size(source, seen["node"], seen["edge"])
            if len(entered) > MAX_SOURCE_NESTING:
                cause = f"is nested deeper than the limit of {MAX_SOURCE_NESTING} levels. Check the brackets."
                raise source.error(place, cause)
        else:
            entered[-1].values.setdefault(key, _unquote(token))
            key = None

    if key is not None or len(entered) > 1:
        raise source.error(entered[-1].place, "the file ends before this block is closed. It may be cut short.")
    return entered[0]


def _unquote(token: str) -> str:
    """Return a value's text. Only whole HTML references are read, so that "R&D" and "A&copy" stay as they are."""
    return tidy(re.sub(r"&#?\w{1,10};", lambda reference: html.unescape(reference[0]), token.strip('"')))
