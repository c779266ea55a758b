"""The servers that a demand may use, and the routes that follow from a choice of them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache
from itertools import pairwise
from statistics import fmean

import numpy as np

from placement.model.network import Network, Walk
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.networks.paths import PathFinder
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.tables import tabulate
from placement.solvers.kernel.walks import encode_route
from placement.solvers.support import ABSORBED, absorb_fill_and_drain

SUPPORTED = ABSORBED | {"priority", "paths", "distinct_nodes"}
REMEMBERED = 200_000  # answers that a cache holds
Servers = tuple[int, ...]  # numbers in `Choices.servers`, one for each function of a chain so far


class Choices:
    """Nothing here depends on the load. Demands go by their ids."""

    def __init__(self, problem: Problem, previous: Plan | None, paths: int) -> None:
        self.problem = problem = absorb_fill_and_drain(problem)
        self.previous = previous or Plan()
        self.paths = paths
        self.tables, self.index = tabulate(problem, previous)
        self.services = sorted(problem.services, key=lambda service: -service.priority)
        self.servers = [problem.network.server[name] for name in self.index.servers]
        self.runs = {name: np.array([x.runs(name) for x in self.servers], bool) for name in problem.function}
        self._nodes = np.array([server.node for server in self.servers], object)
        self._priced = _with_prices_as_delays(problem)
        self._finder = PathFinder(self._priced, paths)
        # The caches belong to this object, so that they end with it.
        self._reached_from, self._leading_to = cache(self._find_reached), cache(self._find_leading)
        self._legs_between = cache(self._find_legs)
        self.walks = lru_cache(REMEMBERED)(self._find_walks)
        self._steps = lru_cache(REMEMBERED)(self._encode)

    def open_servers(self, name: str, chosen: Servers) -> Array:
        """(servers,): whether each may run the demand's next function, after those that are chosen."""
        demand = self.problem.demand[name]
        service = self.problem.service_of[name]
        nodes = [self.servers[number].node for number in chosen]
        allowed = self.runs[service.chain[len(chosen)]]
        if service.distinct_nodes:
            allowed = allowed & ~self._at(set(nodes))
        if demand.paths is not None:
            ahead: set[str] = set()
            for path in demand.paths:
                if cuts := _cuts(path, nodes):
                    ahead.update(path[cuts[-1] :])
            return allowed & self._at(ahead)
        if len(chosen) == len(service.chain) - 1:
            allowed = allowed & self._leading_to(demand.target)
        return allowed & self._reached_from(nodes[-1] if nodes else demand.source)

    def cheapest_leg(self, start: str, end: str) -> Walk | None:
        return self._priced.quickest_from(start).get(end)

    def detour(self, name: str, servers: Servers, room: list[float]) -> Array | None:
        """The steps of a free walk on which each leg takes the first of its `paths` with enough Mbit/s of `room`."""
        demand = self.problem.demand[name]
        gains = self.problem.gains(self.problem.service_of[name]).legs
        legs = []
        for (start, end), gain in zip(self._ends(name, servers), gains, strict=True):
            for leg, links in self._legs_between(start, end):
                if all(room[link] >= gain * demand.rate for link in links):
                    legs.append(leg)
                    break
            else:
                return None
            for link in links:
                room[link] -= gain * demand.rate
        return self._steps(name, servers, tuple(legs))

    def _find_walks(self, name: str, servers: Servers) -> list[Array]:
        """The steps of each given path that passes the servers in order, or else of the cheapest walk."""
        paths = self.problem.demand[name].paths
        routes = []
        if paths is None:
            legs = [self.cheapest_leg(start, end) for start, end in self._ends(name, servers)]
            if all(legs):
                routes.append(tuple(leg for leg in legs if leg))
        for path in paths or ():
            if cuts := _cuts(path, [self.servers[number].node for number in servers]):
                routes.append(tuple(path[start : end + 1] for start, end in pairwise([*cuts, len(path) - 1])))
        return [self._steps(name, servers, legs) for legs in routes]

    def _encode(self, name: str, servers: Servers, legs: tuple[Walk, ...]) -> Array:
        service = self.problem.service_of[name]
        route = Route(name, service.id, tuple(self.servers[number].id for number in servers), legs)
        return np.array(encode_route(route, service, self.index), np.int32)

    def _ends(self, name: str, servers: Servers) -> Iterator[tuple[str, str]]:
        demand = self.problem.demand[name]
        return pairwise([demand.source, *(self.servers[number].node for number in servers), demand.target])

    def _find_legs(self, start: str, end: str) -> list[tuple[Walk, list[int]]]:
        node = self._priced.node
        legs = [leg for leg in self._finder.between(start, end) if all(node[name].transit for name in leg[1:-1])]
        return [(leg, [self.index.links[hop] for hop in pairwise(leg)]) for leg in legs]

    def _find_reached(self, start: str) -> Array:
        return self._at(set(self._priced.quickest_from(start)))

    def _find_leading(self, end: str) -> Array:
        return self._at({node for node in set(self._nodes) if self.cheapest_leg(node, end)})

    def _at(self, nodes: set[str]) -> Array:
        return np.array([node in nodes for node in self._nodes], bool)


def _cuts(path: Walk, nodes: list[str]) -> list[int] | None:
    """0, and then how far along the path each node first comes in its turn. None if the path does not pass them so."""
    cuts = [0]
    for node in nodes:
        if node not in path[cuts[-1] :]:
            return None
        cuts.append(path.index(node, cuts[-1]))
    return cuts


def _with_prices_as_delays(problem: Problem) -> Network:
    """The open links, such that the quickest path is the one that costs an average demand least. Delay breaks ties."""
    weight = problem.weight
    rate = fmean([demand.rate for demand in problem.demand.values()] or [0])
    links = []
    for link in problem.network.links:
        per_rate = weight("bandwidth") * link.price + weight("risk") * link.risk
        price = weight("hops") + weight("nodes") + rate * per_rate
        if link.capacity:
            links.append(replace(link, delay=1e6 * price + link.delay))
    return replace(problem.network, links=tuple(links))
