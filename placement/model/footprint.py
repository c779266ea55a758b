"""A service's load on each capacity, as a linear function of its demands' rates."""

from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise, permutations

from placement.model.network import Network
from placement.model.plan import Instance, Route
from placement.model.problem import Problem
from placement.model.service import Service

Row = tuple[str, str, str]  # ("link", source, target) or ("server", id, resource)


def capacity_of(network: Network, row: Row) -> float:
    kind, first, second = row
    return network.link[first, second].capacity if kind == "link" else network.server[first].holds(second)


def footprint(
    problem: Problem, service: Service, routes: Collection[Route], idle: Iterable[Instance] = ()
) -> Iterator[tuple[Row, str | None, float]]:
    """A row, a demand, and the load for each of its Mbit/s; or a row, None and a fixed load."""
    network, chain, gains = problem.network, problem.chain(service), problem.gains(service)
    for route in routes:
        for leg, gain in zip(route.legs, gains, strict=True):
            yield from ((("link", *hop), route.demand, gain) for hop in pairwise(leg))
        for server, function, gain in zip(route.servers, chain, gains, strict=False):
            yield from ((("server", server, name), route.demand, gain * load) for name, load in function.load.items())
    for _, position, server in dict.fromkeys([*idle, *(instance for route in routes for instance in route.instances)]):
        yield from ((("server", server, name), None, amount) for name, amount in chain[position].overhead.items())
    for position, function in enumerate(chain if len(routes) > 1 else ()):
        for start, end in permutations(sorted({network.server[route.servers[position]].node for route in routes}), 2):
            for hop in pairwise(network.quickest_from(start).get(end, ()) if function.sync_ratio else ()):
                yield from ((("link", *hop), route.demand, function.sync_ratio) for route in routes)
