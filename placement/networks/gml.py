"""A topology from GML, as the Internet Topology Zoo, networkx, igraph and yEd write it.

networkx's own parser refuses much of the Zoo: parallel links, repeated labels, and any letter outside ASCII.
"""

import html
import re
from collections import Counter
from dataclasses import dataclass, field

from placement.model.text import MAX_DEPTH
from placement.networks.attributes import flag, node_of
from placement.networks.draft import TopologyBuilder, require_size
from placement.networks.link_values import LinkKeys, LinkValues
from placement.networks.topology import Topology
from placement.reading.names import tidy
from placement.reading.source import Source

_TOKEN = re.compile(r'#.*|"[^"]*"|[^\s\[\]"]+|\S|\n')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_STRUCTURE = ("id", "source", "target", "directed")


@dataclass(slots=True)
class _Block:
    """`kind [ ... ]`"""

    kind: str
    place: str
    values: dict[str, str] = field(default_factory=dict)
    blocks: list["_Block"] = field(default_factory=list)

    def all(self, kind: str) -> list["_Block"]:
        return [block for block in self.blocks if block.kind == kind]


def from_gml(source: Source, keys: LinkKeys) -> Topology:
    file = _parse(source)
    drawn_by_yed = file.values.get("Creator", "").casefold().startswith("yfiles")
    if len(graphs := file.all("graph")) != 1:
        raise source.error(None, f"holds {len(graphs)} graphs. Give a file with one.")
    graph = graphs[0]
    draft = TopologyBuilder(source)
    values = LinkValues(source, keys, graph.values)
    directed = flag(source, graph.place, "directed", graph.values.get("directed", "0"))
    for node in graph.all("node"):
        key = node.values.get("id", "")
        draft.add_node(node.place, key, node_of(source, node.place, key, node.values))
    for edge in graph.all("edge"):
        ends = edge.values.get("source", ""), edge.values.get("target", "")
        span = values.span(edge.place, ends, edge.values)
        if drawn_by_yed and directed:
            draft.add_drawn_link(edge.place, span, *_arrows(edge))
        else:
            draft.add_link(edge.place, span, directed)
    return draft.finish(values.finish("link attributes"))


def _arrows(edge: _Block) -> tuple[bool, bool]:
    """Whether yEd draws one at the source, and at the target. It leaves out the key of an end that has none."""
    style = {name: text for block in edge.all("graphics") for name, text in block.values.items()}
    ends = style.get("arrow", "none")
    at_source = style.get("sourceArrow", "none") != "none" or ends in ("first", "both")
    at_target = style.get("targetArrow", "none") != "none" or ends in ("last", "both")
    return at_source, at_target


def _parse(source: Source) -> _Block:
    entered = [_Block("", "line 1")]
    key = None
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
            entered[-1].blocks.append(block := _Block(key.lower(), place))
            entered.append(block)
            key = None
            seen[block.kind] += 1
            require_size(source, seen["node"], seen["edge"])
            if len(entered) > MAX_DEPTH:
                raise source.error(place, f"is nested deeper than the limit of {MAX_DEPTH} levels. Check the brackets.")
        else:
            entered[-1].values.setdefault(key, _text(token))
            key = None
    if key is not None or len(entered) > 1:
        raise source.error(entered[-1].place, "the file ends before this block is closed. It may be cut short.")
    return entered[0]


def _text(token: str) -> str:
    # Only whole references are read, so that "R&D" and "A&copy" stay as they are.
    return tidy(re.sub(r"&#?\w{1,10};", lambda reference: html.unescape(reference[0]), token.strip('"')))
