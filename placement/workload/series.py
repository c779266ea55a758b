"""The nodes that a series' name stands for."""

import re
from collections.abc import Collection, Iterable

from placement.errors import PlacementError, suggestion
from placement.model.network import Hop
from placement.networks.topology import Topology


def endpoints(names: Iterable[str], topology: Topology) -> dict[str, Hop]:
    """The source and target of each series. `A>B`, `A>B#2` and `A > B` all run from A to B."""
    nodes = {node.id for node in topology.nodes}
    found = {name: next((ends for ends in _readings(name) if nodes.issuperset(ends)), None) for name in names}
    if lost := [name for name, ends in found.items() if ends is None]:
        raise PlacementError(
            f"{len(lost)} of {len(found)} series match no pair of nodes in the network {topology.name}. "
            f"{_diagnosis(lost[0], sorted(nodes))} Rename the series, or choose the network that they belong to."
        )
    return {name: ends for name, ends in found.items() if ends}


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
