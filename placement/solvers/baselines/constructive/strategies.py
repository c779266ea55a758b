"""The order in which each heuristic tries paths and servers. The simplest is `PartialSolution.first_fit`."""

from functools import partial
from itertools import islice
from random import Random

import networkx as nx

from placement.model.network import Walk
from placement.model.plan import Plan
from placement.model.service import Demand
from placement.solvers.baselines.constructive.partial_solution import (
    RATE_SLACK,
    Attempts,
    PartialRoute,
    PartialSolution,
    Spot,
    least_rate,
)


def random_fit(solution: PartialSolution, random: Random, demand: Demand) -> Attempts:
    """Try a demand's paths in random order, with random servers that leave room for the rest of the chain."""

    def can_finish(draft: PartialRoute) -> bool:
        return solution.complete(draft, solution.first_spot) is not None

    def choose(draft: PartialRoute) -> Spot | None:
        spots = list(solution.spots(draft))
        random.shuffle(spots)
        return next((spot for spot in spots if can_finish(draft.then(spot))), None)

    paths = solution.paths(demand)
    random.shuffle(paths)
    for path in paths:
        if can_finish(PartialRoute(demand, path)):
            yield path, choose


def route_first(solution: PartialSolution, most_paths: int, demand: Demand) -> Attempts:
    """Try the paths that have room, fewest hops first, and on each the first servers with room."""
    if demand.paths is not None:
        for path in sorted(solution.paths(demand), key=len):
            yield path, solution.first_spot
        return

    rate = least_rate(solution.problem, demand)
    graph = nx.empty_graph(solution.problem.network.node, nx.DiGraph)
    graph.add_edges_from(hop for hop, room in solution.link_room().items() if room >= rate * RATE_SLACK)
    if nx.has_path(graph, demand.source, demand.target):
        for nodes in islice(nx.shortest_simple_paths(graph, demand.source, demand.target), most_paths):
            yield tuple(nodes), solution.first_spot


def greedy(solution: PartialSolution, previous: Plan, demand: Demand) -> Attempts:
    """Try first what the demand had, then what its service had, and then what its service has now.

    The paper opens a new instance only on the last path, which would send every first placement down the longest one.
    Here all paths are tried first without opening one, then with, and then with the paper's rule for the cloud. First
    fit is the last resort.
    """
    paths = _paths_by_preference(solution, previous, demand)

    def reuse_or_open(draft: PartialRoute) -> Spot | None:
        return _reused_spot(solution, previous, draft) or solution.first_spot(draft)

    def stop_at_cloud(draft: PartialRoute) -> Spot | None:
        """Take a cloud server rather than pass it, after which the rest of the chain could not fall back on it."""
        spot = reuse_or_open(draft)
        if spot is None:
            return None
        clouds_before = (other for other in solution.spots(draft) if other.server.cloud and other.hops < spot.hops)
        return next(clouds_before, spot)

    for choose in (partial(_reused_spot, solution, previous), reuse_or_open, stop_at_cloud, solution.first_spot):
        for path in paths:
            yield path, choose


def _paths_by_preference(solution: PartialSolution, previous: Plan, demand: Demand) -> list[Walk]:
    """Sort a demand's paths: its old one, its service's old ones, its service's new ones, and then the quickest."""
    service = solution.problem.service_of[demand.id]
    old_walk = previous.route[demand.id].walk if demand.id in previous.route else None
    service_before = {previous.route[sibling.id].walk for sibling in service.demands if sibling.id in previous.route}
    service_now = {route.walk for route in solution.routes[service.id].values()}

    def rank(path: Walk) -> tuple[bool, bool, bool, float]:
        delay = solution.problem.network.delay_of(path)
        return path != old_walk, path not in service_before, path not in service_now, delay

    return sorted(solution.paths(demand), key=rank)


def _reused_spot(solution: PartialSolution, previous: Plan, draft: PartialRoute) -> Spot | None:
    """Return a server with room that ran the next function for this demand or its service, or runs it now."""
    service = solution.problem.service_of[draft.demand.id]
    position = len(draft.spots)
    old_route = previous.route.get(draft.demand.id)
    demand_before = old_route.servers[position : position + 1] if old_route else ()
    service_before = previous.hosts.get((service.id, position), ())
    service_now = solution.hosts(service.id, position)

    for servers in (demand_before, service_before, service_now):
        if not servers:
            continue
        if spot := next(solution.spots(draft, servers), None):
            return spot
    return None
