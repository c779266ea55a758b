"""Finding the nodes between which each series runs."""

import re
from collections.abc import Collection, Iterable, Mapping
from random import Random

from forecasting.files.names import SOURCES, TARGETS, Names, fold
from forecasting.files.series_names import SITE_LABELS, Labels, shorter_names, stem
from forecasting.files.wording import suggestion
from placement.errors import PlacementError
from placement.model.network import Hop
from placement.networks.topology import Topology

ANY_EXIT = ""  # the target of a series that has none, and so leaves at any of its service's exits


def endpoints(
    names: Iterable[str], topology: Topology, *, lenient: bool = False, labels: Mapping[str, Labels] | None = None
) -> dict[str, Hop]:
    """Return the source and target that each series' name stands for.

    Args:
        names: The series. `A>B`, `A>B#2`, `A>B#service=voice` and `a > b` all run from A to B.
        topology: The network whose nodes they name.
        lenient: Whether a series that names no nodes is left out.
        labels: Those of each series. With them, one that has a single node as its name or its site runs from there
            to `ANY_EXIT`.

    Raises:
        PlacementError: If a series names no nodes, unless `lenient`.
    """
    nodes = [node.id for node in topology.nodes]
    known = Names("node", nodes)
    found = {}
    for name in names:
        found[name] = _find_ends(name, known)
        if found[name] is None and labels is not None:
            found[name] = _find_lone_source(name, labels.get(name, {}), known)

    unmatched = [name for name, ends in found.items() if ends is None]
    if unmatched and not lenient:
        site = site_label((labels or {}).get(unmatched[0], {}))
        raise PlacementError(
            f"{len(unmatched)} of {len(found)} series match no pair of nodes in the network {topology.name}. "
            f"{_explain_mismatch(unmatched[0], site, sorted(nodes))} "
            "Rename the series, choose their network, or give mapping.path."
        )
    return {name: ends for name, ends in found.items() if ends}


def site_label(labels: Labels) -> str:
    """Return the one node that a series' labels give, or "" if they give none or also a target."""
    values = {fold(label): value for label, value in labels.items()}
    if not values.keys().isdisjoint(TARGETS):
        return ""
    return next((values[label] for label in (*SITE_LABELS, *SOURCES) if label in values), "")


def spell_ends(ends: Hop) -> str:
    """Return "source>target", or only the source of traffic that leaves at any exit."""
    return ends[0] if ends[1] == ANY_EXIT else ">".join(ends)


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


def _find_lone_source(name: str, labels: Labels, nodes: Names) -> Hop | None:
    """Return the ends of a series that has one known node as its name or its site, or None."""
    candidates = shorter_names(name)
    if ">" not in stem(name):
        candidates.append(site_label(labels))
    for candidate in filter(None, candidates):
        source = nodes.find(candidate)
        if source is not None:
            return source, ANY_EXIT
    return None


def _possible_ends(name: str) -> list[Hop]:
    """Return every way to split a name in two, since a node's own name may hold `>` or `#`."""
    pairs = []
    for form in reversed(shorter_names(name)):
        for arrow in re.finditer(">", form):
            pairs.append((form[: arrow.start()].strip(), form[arrow.end() :].strip()))
    return pairs


def _explain_mismatch(name: str, site: str, nodes: Collection[str]) -> str:
    """Say why a series' name, and the site among its labels if it has one, stand for no nodes."""
    pairs = _possible_ends(name)
    if not pairs and site and site not in nodes:
        return f'"{name}" is not of the form SOURCE>TARGET, and its site is not a node. {suggestion(site, nodes)}'
    if not pairs:
        return f'"{name}" is not of the form SOURCE>TARGET.'
    unknown = next(end for end in pairs[0] if end not in nodes)
    return f'"{name}" names "{unknown}", which is not a node. {suggestion(unknown, nodes)}'
