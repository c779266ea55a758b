"""The one set of rules that makes a Topology of the nodes and links that any reader finds."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf
from typing import TypeVar

import networkx as nx

from forecasting.files.names import fold
from forecasting.files.source import Source
from forecasting.files.wording import counted, listed, suggestion
from placement.model.network import Hop, Node
from placement.networks.link_values import FASTEST
from placement.networks.topology import MAX_LINKS, MAX_NODES, Span, Topology

Key = TypeVar("Key")

_EXAMPLES = 3  # that a notice lists


class TopologyBuilder:
    """A collector of one file's nodes and links. It merges parallel links, drops loops, and makes names distinct."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._nodes: dict[str, Node] = {}  # by the key that links use; a node's id is its label so far
        self._parallel: dict[Hop, list[Span]] = defaultdict(list)
        self._reversible: set[Hop] = set()
        self._links = 0
        self._loops = 0
        self._merged = 0
        self._plain_lines = 0

    def add_node(self, place: str, key: str, node: Node) -> None:
        """Add the node at a place in the file, under the key by which its links name it."""
        if not key:
            raise self._source.error(place, "the node has no id. Give it one.")
        if key in self._nodes:
            raise self._source.error(place, f'the node id "{key[:40]}" appears twice. Give each node its own.')
        self._nodes[key] = node
        require_size(self._source, len(self._nodes), self._links)

    def add_link(self, place: str, span: Span, directed: bool | None) -> None:
        """Add a link. Where `directed` is not known, it stands for both directions unless the reverse is listed too."""
        hop = span.source, span.target
        if not all(hop):
            raise self._source.error(place, "the source or target is missing. Fill it in, or remove the link.")
        for end in hop:
            if end not in self._nodes:
                raise self._source.error(place, f'there is no node "{end[:40]}". {suggestion(end[:40], self._nodes)}')
        self._links += 1
        require_size(self._source, len(self._nodes), self._links)

        if span.source == span.target:
            self._loops += 1
            return
        if hop in self._parallel:
            self._merged += 1
        self._parallel[hop].append(span)
        if directed is None:
            self._reversible.add(hop)
        elif not directed:
            self._parallel[span.target, span.source].append(_reversed(span))

    def add_drawn_link(self, place: str, span: Span, arrow_at_source: bool, arrow_at_target: bool) -> None:
        """Add a line of a drawing. With one arrow it runs that way, and with none or two it runs both ways."""
        if arrow_at_source == arrow_at_target:
            self._plain_lines += 1
            self.add_link(place, span, directed=False)
        else:
            self.add_link(place, span if arrow_at_target else _reversed(span), directed=True)

    def finish(self, doubt: str | None = None) -> Topology:
        """Return the topology, with notices of all that was changed or looks wrong. `doubt` is passed on to it."""
        if not self._nodes:
            raise self._source.error(None, "has no nodes and no links. Check that it is the right file.")
        names = distinct_names({key: node.id for key, node in self._nodes.items()})
        nodes = tuple(replace(node, id=names[key]) for key, node in self._nodes.items())

        merged = {hop: _merge_parallel(group) for hop, group in self._parallel.items()}
        implied = {(target, source): _reversed(merged[source, target]) for source, target in self._reversible}
        by_hop = implied | merged
        spans = [replace(span, source=names[span.source], target=names[span.target]) for span in by_hop.values()]
        spans.sort(key=lambda span: (span.source, span.target))

        self._note_guesses(names, spans, doubt)
        self._note_changes(names)
        self._note_gaps(names, by_hop)
        return Topology(self._source.path.name, nodes, tuple(spans), notices=self._source.notices, doubt=doubt)

    def _note_guesses(self, names: Mapping[str, str], spans: Iterable[Span], doubt: str | None) -> None:
        """Tell the user of what may not be as it was meant."""
        note = self._source.note
        if self._plain_lines:
            note(f"took {counted(self._plain_lines, 'line')} with no arrow or two to run both ways.")
        if alike := _lookalikes(names.values()):
            note(f"has separate nodes named {listed(alike, _EXAMPLES)}. If they are meant to be one, merge them.")
        fastest = max((span.capacity for span in spans if span.capacity and span.capacity < inf), default=0)
        if fastest >= FASTEST and not doubt:
            note(f"has a link of {fastest / 1e6:,.0f} Tbit/s. Check the unit.")

    def _note_changes(self, names: Mapping[str, str]) -> None:
        """Tell the user of what was merged, dropped or renamed."""
        note = self._source.note
        if self._merged:
            note(f"merged {counted(self._merged, 'parallel link')}; capacities add up.")
        if partly_known := sum(map(_is_partly_known, self._parallel.values())):
            note(f"on {counted(partly_known, 'merged link')}, parts of unknown capacity add nothing.")
        if self._loops:
            note(f"dropped {counted(self._loops, 'link')} from a node to itself.")
        if renamed := [name for key, name in names.items() if name != self._nodes[key].id]:
            note(f"added the id to {counted(len(renamed), 'repeated label')}: {listed(renamed, _EXAMPLES)}.")

    def _note_gaps(self, names: Mapping[str, str], spans: Mapping[Hop, Span]) -> None:
        """Tell the user of missing coordinates, missing reverse links, and islands."""
        note = self._source.note
        unplaced = [names[key] for key, node in self._nodes.items() if node.lat is None]
        if 0 < len(unplaced) < len(names):
            note(f"no coordinates for {counted(len(unplaced), 'node')}: {listed(unplaced, _EXAMPLES)}.")

        one_way = [f"{names[source]}>{names[target]}" for source, target in spans if (target, source) not in spans]
        if one_way:
            note(f"no reverse for {counted(len(one_way), 'directed link')}: {listed(one_way, _EXAMPLES)}.")

        graph = nx.empty_graph(self._nodes)
        graph.add_edges_from(spans)
        islands = nx.number_connected_components(graph)
        if islands > 1:
            note(f"has {islands:,} islands. No link joins one to another.")


def distinct_names(labels: Mapping[Key, str]) -> dict[Key, str]:
    """Return each node's label, with its key added where several nodes share the label.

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
    """Refuse a file that has more nodes or links than the limits."""
    for count, limit, kind in ((nodes, MAX_NODES, "nodes"), (links, MAX_LINKS, "links")):
        if count > limit:
            raise source.error(None, f"has more than the limit of {limit:,} {kind}. Give a part of the network.")


def _reversed(span: Span) -> Span:
    return replace(span, source=span.target, target=span.source)


def _merge_parallel(group: list[Span]) -> Span:
    """Return one span for parallel ones: the known capacities add up, and the longest delay holds."""
    capacities = [span.capacity for span in group if span.capacity is not None]
    delay = max((span.delay for span in group if span.delay is not None), default=None)
    return replace(group[0], capacity=sum(capacities) if capacities else None, delay=delay)


def _is_partly_known(group: list[Span]) -> bool:
    """Return whether some of the parallel spans have a capacity, and some do not."""
    return len({span.capacity is None for span in group}) > 1


def _lookalikes(names: Iterable[str]) -> list[str]:
    """Return the groups of names that differ only in accents, case or punctuation. 1.11 and 11.1 are not alike.

    >>> _lookalikes(["Zürich", "Zurich", "Köln", "Koeln", "Bonn"])
    ['Zürich and Zurich', 'Köln and Koeln']
    """
    groups = defaultdict(list)
    for name in names:
        letters = re.sub("(?<=[aou])e", "", fold(name))  # An umlaut may be written with an e.
        if letters:
            groups[letters, tuple(re.findall(r"\d+", name))].append(name)
    return [" and ".join(group[:_EXAMPLES]) for group in groups.values() if len(group) > 1]
