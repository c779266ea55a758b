"""The order in which each heuristic tries paths and servers."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from random import Random

import networkx as nx

from placement.model.network import Walk
from placement.model.plan import Plan
from placement.model.service import Demand
from placement.solvers.fit.board import Board, Chooser, Draft, Spot

Attempts = Iterator[tuple[Walk, Chooser]]


def first_fit(board: Board, demand: Demand) -> Attempts:
    """Algorithm 1: the first path, and on it the first server with room."""
    return ((path, board.first_spot) for path in board.paths(demand))


def random_fit(board: Board, random: Random, demand: Demand) -> Attempts:
    """Algorithm 1: a random path, and random servers that leave room for the rest of the chain."""

    def choose(draft: Draft) -> Spot | None:
        spots = list(board.spots(draft))
        random.shuffle(spots)
        return next((spot for spot in spots if board.complete(draft.then(spot), board.first_spot)), None)

    paths = board.paths(demand)
    random.shuffle(paths)
    return ((path, choose) for path in paths if board.complete(Draft(demand, path), board.first_spot))


def route_first(board: Board, most: int, demand: Demand) -> Attempts:
    """The paths with room, fewest hops first, and on each the first servers with room."""
    if demand.paths is not None:
        return ((path, board.first_spot) for path in sorted(board.paths(demand), key=len))
    network, rate = (
        board.problem.network,
        demand.rate * min(board.problem.gains(board.problem.service_of[demand.id]).legs),
    )
    graph = nx.empty_graph(network.node, nx.DiGraph)
    graph.add_edges_from(hop for hop, room in board.link_room().items() if room >= rate * (1 - 1e-9))
    if not nx.has_path(graph, demand.source, demand.target):
        return iter(())
    paths = islice(nx.shortest_simple_paths(graph, demand.source, demand.target), most)
    return ((tuple(path), board.first_spot) for path in paths)


def greedy(board: Board, previous: Plan, demand: Demand) -> Attempts:
    """Algorithms 3 and 4: prefer what the demand had, then what its service had, then what its service has now.

    The paper opens a new instance only on the last path, which would send every first placement down the longest one.
    Here all paths are tried first without opening one, then with, and last with the paper's rule for the cloud.
    """
    problem, service = board.problem, board.problem.service_of[demand.id]
    own = previous.route.get(demand.id)
    before = {previous.route[sibling.id].walk for sibling in service.demands if sibling.id in previous.route}
    now = {route.walk for route in board.routes[service.id].values()}

    def preference(path: Walk) -> tuple[bool, bool, bool, float]:
        return not (own and own.walk == path), path not in before, path not in now, problem.network.delay_of(path)

    def choose(draft: Draft, *, may_open: bool, guard_cloud: bool) -> Spot | None:
        position = len(draft.spots)
        mine = own.servers[position : position + 1] if own else ()
        liked = (mine, previous.hosts.get((service.id, position), ()), board.hosts(service.id, position))
        spot = next((spot for servers in liked if servers for spot in board.spots(draft, servers)), None)
        spot = spot or (board.first_spot(draft) if may_open else None)
        if spot and guard_cloud:
            # Once past the cloud, the rest of the chain could no longer fall back on it.
            return next((other for other in board.spots(draft) if other.server.cloud and other.hops < spot.hops), spot)
        return spot

    paths = sorted(board.paths(demand), key=preference)
    for may_open, guard_cloud in ((False, False), (True, False), (True, True)):
        yield from ((path, partial(choose, may_open=may_open, guard_cloud=guard_cloud)) for path in paths)
    yield from ((path, board.first_spot) for path in paths)
