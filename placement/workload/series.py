"""Finding the two nodes between which each series runs."""

import re
from collections.abc import Collection, Iterable
from random import Random

from forecasting.files.names import Names
from forecasting.files.wording import suggestion
from placement.errors import PlacementError
from placement.model.network import Hop
from placement.networks.topology import Topology


def endpoints(names: Iterable[str], topology: Topology, *, lenient: bool = False) -> dict[str, Hop]:
    """Return the source and target that each series' name stands for.

    Args:
        names: The series. `A>B`, `A>B#2` and `a > b` all run from A to B.
        topology: The network whose nodes they name.
        lenient: Whether a series that names no pair of nodes is left out.

    Raises:
        PlacementError: If a series names no pair of nodes, unless `lenient`.
    """
    nodes = [node.id for node in topology.nodes]
    known = Names("node", nodes)
    found = {name: _find_ends(name, known) for name in names}
    unmatched = [name for name, ends in found.items() if ends is None]
    if unmatched and not lenient:
        raise PlacementError(
            f"{len(unmatched)} of {len(found)} series match no pair of nodes in the network {topology.name}. "
            f"{_explain_mismatch(unmatched[0], sorted(nodes))} "
            "Rename the series, choose their network, or give mapping.path."
        )
    return {name: ends for name, ends in found.items() if ends}


def draw_endpoints(names: Iterable[str], topology: Topology, seed: int) -> dict[str, Hop]:
    """Draw a source and a target for each series, from the seed and its own name, whatever the other series are."""
    nodes = [node.id for node in topology.nodes if node.transit]
    if len(nodes) < 2:
        raise PlacementError(f"The network {topology.name} has no two nodes for a series to join. Choose another.")
    pairs = {name: Random(f"{seed} ends {name}").sample(nodes, 2) for name in names}
    return {name: (source, target) for name, (source, target) in pairs.items()}


def _find_ends(name: str, nodes: Names) -> Hop | None:
    """Return the first pair of known nodes that a name can be split into, or None."""
    for first, second in _possible_ends(name):
        source = nodes.find(first)
        target = nodes.find(second)
        if source is not None and target is not None:
            return source, target
    return None


def _possible_ends(name: str) -> list[Hop]:
    """Return every way to split a name in two, since a node's own name may hold `>` or `#`."""
    without_number = re.sub(r"#\d+$", "", name)
    pairs = []
    for stem in dict.fromkeys([without_number, name]):
        for arrow in re.finditer(">", stem):
            pairs.append((stem[: arrow.start()].strip(), stem[arrow.end() :].strip()))
    return pairs


def _explain_mismatch(name: str, nodes: Collection[str]) -> str:
    """Say why a series' name stands for no pair of nodes."""
    pairs = _possible_ends(name)
    if not pairs:
        return f'"{name}" is not of the form SOURCE>TARGET.'
    unknown = next(end for end in pairs[0] if end not in nodes)
    return f'"{name}" names "{unknown}", which is not a node. {suggestion(unknown, nodes)}'
