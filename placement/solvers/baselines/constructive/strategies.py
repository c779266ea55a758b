"""The order in which each heuristic tries paths and servers."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from random import Random

import networkx as nx

from placement.model.network import Walk
from placement.model.plan import Plan
from placement.model.service import Demand
from placement.solvers.baselines.constructive.partial_solution import Chooser, PartialRoute, PartialSolution, Spot

Attempts = Iterator[tuple[Walk, Chooser]]


def first_fit(partial_solution: PartialSolution, demand: Demand) -> Attempts:
    """Algorithm 1: the first path, and on it the first server with room."""
    return ((path, partial_solution.first_spot) for path in partial_solution.paths(demand))


def random_fit(partial_solution: PartialSolution, random: Random, demand: Demand) -> Attempts:
    """Algorithm 1: a random path, and random servers that leave room for the rest of the chain."""

    def choose(draft: PartialRoute) -> Spot | None:
        spots = list(partial_solution.spots(draft))
        random.shuffle(spots)
        return next(
            (spot for spot in spots if partial_solution.complete(draft.then(spot), partial_solution.first_spot)), None
        )

    paths = partial_solution.paths(demand)
    random.shuffle(paths)
    return (
        (path, choose)
        for path in paths
        if partial_solution.complete(PartialRoute(demand, path), partial_solution.first_spot)
    )


def route_first(partial_solution: PartialSolution, most: int, demand: Demand) -> Attempts:
    """The paths with room, fewest hops first, and on each the first servers with room."""
    if demand.paths is not None:
        return ((path, partial_solution.first_spot) for path in sorted(partial_solution.paths(demand), key=len))
    network = partial_solution.problem.network
    rate = demand.rate * min(partial_solution.problem.gains(partial_solution.problem.service_of[demand.id]).legs)
    graph = nx.empty_graph(network.node, nx.DiGraph)
    graph.add_edges_from(hop for hop, room in partial_solution.link_room().items() if room >= rate * (1 - 1e-9))
    if not nx.has_path(graph, demand.source, demand.target):
        return iter(())
    paths = islice(nx.shortest_simple_paths(graph, demand.source, demand.target), most)
    return ((tuple(path), partial_solution.first_spot) for path in paths)


def greedy(partial_solution: PartialSolution, previous: Plan, demand: Demand) -> Attempts:
    """Algorithms 3 and 4: prefer what the demand had, then what its service had, then what its service has now.

    The paper opens a new instance only on the last path, which would send every first placement down the longest one.
    Here all paths are tried first without opening one, then with, and last with the paper's rule for the cloud.
    """
    problem = partial_solution.problem
    service = partial_solution.problem.service_of[demand.id]
    own = previous.route.get(demand.id)
    before = {previous.route[sibling.id].walk for sibling in service.demands if sibling.id in previous.route}
    now = {route.walk for route in partial_solution.routes[service.id].values()}

    def preference(path: Walk) -> tuple[bool, bool, bool, float]:
        return not (own and own.walk == path), path not in before, path not in now, problem.network.delay_of(path)

    def choose(draft: PartialRoute, *, may_open: bool, guard_cloud: bool) -> Spot | None:
        position = len(draft.spots)
        mine = own.servers[position : position + 1] if own else ()
        liked = (mine, previous.hosts.get((service.id, position), ()), partial_solution.hosts(service.id, position))
        spot = next((spot for servers in liked if servers for spot in partial_solution.spots(draft, servers)), None)
        spot = spot or (partial_solution.first_spot(draft) if may_open else None)
        if spot and guard_cloud:
            # Once past the cloud, the rest of the chain could no longer fall back on it.
            return next(
                (other for other in partial_solution.spots(draft) if other.server.cloud and other.hops < spot.hops),
                spot,
            )
        return spot

    paths = sorted(partial_solution.paths(demand), key=preference)
    for may_open, guard_cloud in ((False, False), (True, False), (True, True)):
        yield from ((path, partial(choose, may_open=may_open, guard_cloud=guard_cloud)) for path in paths)
    yield from ((path, partial_solution.first_spot) for path in paths)
