"""A route's servers and path as the text of a table's cells, and the legs that such a path stands for."""

from collections.abc import Collection, Sequence

from forecasting.files.names import Names
from placement.model.network import Walk
from placement.model.plan import Route
from placement.model.problem import Problem
from placement.model.service import Demand

BETWEEN_NAMES = " > "
BETWEEN_LEGS = " | "
_SEPARATORS = (BETWEEN_NAMES, "->", "→", ">", ";", ",", "|", "\n", " - ", " ", "-")  # the likeliest first


def path_text(problem: Problem, route: Route, exits: Collection[str]) -> str:
    """Join a route's nodes, less `exits`: as one walk, or leg by leg if a walk would hide where the functions run.

    `exits` are the nodes that stand for a choice of exits. They are left out, so that the path ends at the real one.
    """
    service = problem.service[route.service]
    legs: Sequence[Walk] = route.legs
    nodes = list(map(problem.node_of, service.chain, route.servers))
    if service.edges is None and cut_into_legs(route.walk, nodes) == route.legs:
        legs = [route.walk]
    return BETWEEN_LEGS.join(BETWEEN_NAMES.join(node for node in leg if node not in exits) for leg in legs)


def names_in(cell: str, *kinds: Names) -> list[str]:
    """Split a cell at the separator that leaves only names of these kinds, or else at the one that leaves most."""

    def count_known(names: list[str]) -> int:
        return sum(any(kind.find(name) for kind in kinds) for name in names)

    readings = []
    for separator in _SEPARATORS:
        names = [name.strip() for name in cell.split(separator) if name.strip()]
        if count_known(names) == len(names):
            return names
        readings.append(names)
    return max(readings, key=count_known)


def cut_into_legs(walk: Walk, nodes: Sequence[str]) -> tuple[Walk, ...] | None:
    """Cut a walk where it first reaches each of these nodes in turn. Return None if it does not pass them in order.

    >>> cut_into_legs(("a", "b", "c"), ["b", "b"])
    (('a', 'b'), ('b',), ('b', 'c'))
    """
    legs = []
    start = 0
    for node in nodes:
        if node not in walk[start:]:
            return None
        end = walk.index(node, start)
        legs.append(walk[start : end + 1])
        start = end
    return (*legs, walk[start:])


def default_legs(problem: Problem, demand: Demand, nodes: Sequence[str], leaves_at: str | None) -> tuple[Walk, ...]:
    """Return the legs through these nodes: on the first of the demand's own paths that has them, or else the quickest.

    `leaves_at` is the exit to take, where the demand has a choice. The result is empty if there is no way.
    """
    if demand.paths is not None:
        return next(filter(None, (cut_into_legs(path, nodes) for path in demand.paths)), ())

    legs = []
    for tail, head, _ in problem.service_of[demand.id].graph.arcs:
        paths = problem.network.quickest_from(demand.source if tail is None else nodes[tail])
        if head is not None:
            leg = paths.get(nodes[head])
        elif leaves_at is None:
            leg = paths.get(demand.target)
        else:
            leg = (*paths[leaves_at], demand.target) if leaves_at in paths else None
        if leg is None:
            return ()
        legs.append(leg)
    return tuple(legs)
