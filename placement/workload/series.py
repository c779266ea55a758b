"""The nodes that a series' name stands for."""

import re
from collections.abc import Collection, Iterable
from random import Random

from placement.errors import PlacementError, suggestion
from placement.model.network import Hop
from placement.networks.topology import Topology
from placement.reading.names import Names


def endpoints(names: Iterable[str], topology: Topology, *, lenient: bool = False) -> dict[str, Hop]:
    """The source and target of each series. `A>B`, `A>B#2` and `A > B` all run from A to B.

    A node's letter case does not matter. If `lenient`, one that names no nodes is left out, and is no error.
    """
    nodes = [node.id for node in topology.nodes]
    known = Names("node", nodes)
    found = {name: _ends(name, known) for name in names}
    if lost := [name for name, ends in found.items() if ends is None and not lenient]:
        raise PlacementError(
            f"{len(lost)} of {len(found)} series match no pair of nodes in the network {topology.name}. "
            f"{_diagnosis(lost[0], sorted(nodes))} Rename the series, choose their network, or give mapping.path."
        )
    return {name: ends for name, ends in found.items() if ends}


def drawn_endpoints(names: Iterable[str], topology: Topology, seed: int) -> dict[str, Hop]:
    """Two nodes for each series, whatever the other series are."""
    nodes = [node.id for node in topology.nodes if node.transit]
    if len(nodes) < 2:
        raise PlacementError(f"The network {topology.name} has no two nodes for a series to join. Choose another.")
    pairs = {name: Random(f"{seed} ends {name}").sample(nodes, 2) for name in names}
    return {name: (source, target) for name, (source, target) in pairs.items()}


def _ends(name: str, nodes: Names) -> Hop | None:
    for first, second in _readings(name):
        source = nodes.find(first)
        target = nodes.find(second)
        if source is not None and target is not None:
            return source, target
    return None


def _readings(name: str) -> list[Hop]:
    """Every way to read a name, since a node's own may hold `>` or `#`."""
    stems = dict.fromkeys([re.sub(r"#\d+$", "", name), name])
    cuts = [(stem, match.start()) for stem in stems for match in re.finditer(">", stem)]
    return [(stem[:cut].strip(), stem[cut + 1 :].strip()) for stem, cut in cuts]


def _diagnosis(name: str, nodes: Collection[str]) -> str:
    if not (readings := _readings(name)):
        return f'"{name}" is not of the form SOURCE>TARGET.'
    stranger = next(end for end in readings[0] if end not in nodes)
    return f'"{name}" names "{stranger}", which is not a node. {suggestion(stranger, nodes)}'
