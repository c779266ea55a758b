"""The nodes and links that a reader finds, and the one set of rules that makes them a Topology."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf
from typing import TypeVar

import networkx as nx

from placement.errors import suggestion
from placement.model.network import Hop, Node
from placement.networks.link_values import FASTEST
from placement.networks.topology import MAX_LINKS, MAX_NODES, Span, Topology
from placement.reading.names import counted, fold, listed
from placement.reading.source import Source

Key = TypeVar("Key")


class TopologyBuilder:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.nodes: dict[str, Node] = {}  # by the key that links use; a node's id is its label so far
        self._parallel: dict[Hop, list[Span]] = defaultdict(list)
        self._reversible: set[Hop] = set()
        self._links = self._loops = self._merged = self._plain_lines = 0

    def add_node(self, place: str, key: str, node: Node) -> None:
        if not key:
            raise self.source.error(place, "the node has no id. Give it one.")
        if key in self.nodes:
            raise self.source.error(place, f'the node id "{key[:40]}" appears twice. Give each node its own.')
        self.nodes[key] = node
        require_size(self.source, len(self.nodes), self._links)

    def add_link(self, place: str, span: Span, directed: bool | None) -> None:
        """Where `directed` is not known, a link stands for both directions unless the reverse is listed too."""
        hop = span.source, span.target
        if not all(hop):
            raise self.source.error(place, "the source or target is missing. Fill it in, or remove the link.")
        for end in hop:
            if end not in self.nodes:
                raise self.source.error(place, f'there is no node "{end[:40]}". {suggestion(end[:40], self.nodes)}')
        self._links += 1
        require_size(self.source, len(self.nodes), self._links)
        if span.source == span.target:
            self._loops += 1
            return
        self._merged += hop in self._parallel
        self._parallel[hop].append(span)
        if directed is None:
            self._reversible.add(hop)
        elif not directed:
            self._parallel[span.target, span.source].append(_reversed(span))

    def add_drawn_link(self, place: str, span: Span, arrow_at_source: bool, arrow_at_target: bool) -> None:
        """A line with one arrow runs that way. One with none or two runs both ways."""
        if arrow_at_source == arrow_at_target:
            self._plain_lines += 1
            self.add_link(place, span, directed=False)
        else:
            self.add_link(place, span if arrow_at_target else _reversed(span), directed=True)

    def finish(self, doubt: str | None = None) -> Topology:
        if not self.nodes:
            raise self.source.error(None, "has no nodes and no links. Check that it is the right file.")
        names = distinct_names({key: node.id for key, node in self.nodes.items()})
        nodes = tuple(replace(node, id=names[key]) for key, node in self.nodes.items())
        merged = {hop: _merged(group) for hop, group in self._parallel.items()}
        merged = {(b, a): _reversed(merged[a, b]) for a, b in self._reversible} | merged
        spans = [replace(span, source=names[a], target=names[b]) for (a, b), span in merged.items()]
        spans.sort(key=lambda span: (span.source, span.target))
        self._count(names, merged, doubt)
        return Topology(self.source.path.name, nodes, tuple(spans), notices=self.source.notices, doubt=doubt)

    def _count(self, names: Mapping[str, str], spans: Mapping[Hop, Span], doubt: str | None) -> None:
        renamed = [name for key, name in names.items() if name != self.nodes[key].id]
        unplaced = [names[key] for key, node in self.nodes.items() if node.lat is None]
        one_way = [f"{names[a]}>{names[b]}" for a, b in spans if (b, a) not in spans]
        partial = sum(len({span.capacity is None for span in group}) > 1 for group in self._parallel.values())
        graph = nx.empty_graph(self.nodes)
        graph.add_edges_from(spans)
        islands = nx.number_connected_components(graph)
        alike = _lookalikes(names.values())
        fastest = max((span.capacity for span in spans.values() if span.capacity and span.capacity < inf), default=0)
        for happened, text in (
            (self._plain_lines, f"took {counted(self._plain_lines, 'line')} with no arrow or two to run both ways."),
            (alike, f"has separate nodes named {listed(alike, 3)}. If they are meant to be one, merge them."),
            (fastest >= FASTEST and not doubt, f"has a link of {fastest / 1e6:,.0f} Tbit/s. Check the unit."),
            (self._merged, f"merged {counted(self._merged, 'parallel link')}; capacities add up."),
            (partial, f"on {counted(partial, 'merged link')}, parts of unknown capacity add nothing."),
            (self._loops, f"dropped {counted(self._loops, 'link')} from a node to itself."),
            (renamed, f"added the id to {counted(len(renamed), 'repeated label')}: {listed(renamed, 3)}."),
            (
                0 < len(unplaced) < len(names),
                f"no coordinates for {counted(len(unplaced), 'node')}: {listed(unplaced, 3)}.",
            ),
            (one_way, f"no reverse for {counted(len(one_way), 'directed link')}: {listed(one_way, 3)}."),
            (islands > 1, f"has {islands:,} islands. No link joins one to another."),
        ):
            if happened:
                self.source.note(text)


def distinct_names(labels: Mapping[Key, str]) -> dict[Key, str]:
    """A label that several nodes share gets each node's key.

    >>> distinct_names({1: "Bern", 2: "Bern", 3: "Basel"})
    {1: 'Bern-1', 2: 'Bern-2', 3: 'Basel'}
    """
    repeats = Counter(labels.values())
    names = dict(labels)
    taken = set(repeats)
    for key, label in labels.items():
        while repeats[label] > 1 and names[key] in taken:
            names[key] += f"-{key}"
        taken.add(names[key])
    return names


def require_size(source: Source, nodes: int, links: int) -> None:
    for count, limit, kind in ((nodes, MAX_NODES, "nodes"), (links, MAX_LINKS, "links")):
        if count > limit:
            raise source.error(None, f"has more than the limit of {limit:,} {kind}. Give a part of the network.")


def _reversed(span: Span) -> Span:
    return replace(span, source=span.target, target=span.source)


def _merged(group: list[Span]) -> Span:
    capacities = [span.capacity for span in group if span.capacity is not None]
    delay = max((span.delay for span in group if span.delay is not None), default=None)
    return replace(group[0], capacity=sum(capacities) if capacities else None, delay=delay)


def _lookalikes(names: Iterable[str]) -> list[str]:
    """Digits keep their breaks, since 1.11 and 11.1 are not alike.

    >>> _lookalikes(["Zürich", "Zurich", "Köln", "Koeln", "Bonn"])
    ['Zürich and Zurich', 'Köln and Koeln']
    """
    groups = defaultdict(list)
    for name in names:
        spelled_out = re.sub("(?<=[aou])e", "", fold(name))  # An umlaut may be written with an e.
        groups[spelled_out, tuple(re.findall(r"\d+", name))].append(name)
    return [" and ".join(group[:3]) for (letters, _), group in groups.items() if letters and len(group) > 1]
