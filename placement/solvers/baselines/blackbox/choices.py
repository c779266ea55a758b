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
CACHE_SIZE = 200_000  # answers
_MS_PER_PRICE = 1e6  # so that delay only breaks ties between prices

ServerNumbers = tuple[int, ...]  # positions in `Choices.servers`, one for each function of a chain so far


class Choices:
    """What a solver may choose for each demand, whatever the load. Demands go by their ids.

    Attributes:
        problem: The problem with `fill` and `drain` absorbed into its capacities.
        previous: The plan that runs now, which may be empty.
        paths: How many paths a detour may try for each leg.
        services: The services in the order to place them, which is by priority.
        servers: The servers in the kernel's order.
        runs: By function, whether each server may run it.
        walks: Gives the steps of each walk to try for a demand and its servers.
    """

    def __init__(self, problem: Problem, previous: Plan | None, paths: int) -> None:
        problem = absorb_fill_and_drain(problem)
        self.problem = problem
        self.previous = previous or Plan()
        self.paths = paths
        self.tables, self.index = tabulate(problem, previous)
        self.services = sorted(problem.services, key=lambda service: -service.priority)
        self.servers = [problem.network.server[name] for name in self.index.servers]
        self.runs = {name: np.array([server.runs(name) for server in self.servers], bool) for name in problem.function}

        self._priced_network = _with_prices_as_delays(problem)
        self._finder = PathFinder(self._priced_network, paths)

        # The caches belong to this object, so that they end with it.
        self.walks = lru_cache(CACHE_SIZE)(self._find_walks)
        self._steps = lru_cache(CACHE_SIZE)(self._encode)
        self._legs_between = cache(self._find_legs)
        self._reached_from = cache(self._find_servers_reached_from)
        self._leading_to = cache(self._find_servers_leading_to)

    def open_servers(self, name: str, chosen: ServerNumbers) -> Array:
        """Return, for each server, whether it may run a demand's next function after those that are chosen."""
        demand = self.problem.demand[name]
        service = self.problem.service_of[name]
        nodes = self._nodes_of(chosen)
        allowed = self.runs[service.chain[len(chosen)]]
        if service.distinct_nodes:
            allowed = allowed & ~self._servers_at(set(nodes))

        if demand.paths is not None:
            ahead: set[str] = set()
            for path in demand.paths:
                if starts := _leg_starts(path, nodes):
                    ahead.update(path[starts[-1] :])
            return allowed & self._servers_at(ahead)

        if len(chosen) == len(service.chain) - 1:
            allowed = allowed & self._leading_to(demand.target)
        return allowed & self._reached_from(nodes[-1] if nodes else demand.source)

    def cheapest_leg(self, start: str, end: str) -> Walk | None:
        """Return the path between two nodes that costs an average demand least, or None if there is none."""
        return self._priced_network.quickest_from(start).get(end)

    def detour(self, name: str, servers: ServerNumbers, room: list[float]) -> Array | None:
        """Return the steps of a free walk whose legs each take the first of their `paths` with room, or None.

        `room` has the free Mbit/s of each link, and the legs are taken off it.
        """
        demand = self.problem.demand[name]
        gains = self.problem.gains(self.problem.service_of[name]).legs
        legs = []
        for (start, end), gain in zip(self._leg_ends(name, servers), gains, strict=True):
            rate = gain * demand.rate
            for leg, links in self._legs_between(start, end):
                if all(room[link] >= rate for link in links):
                    legs.append(leg)
                    break
            else:
                return None
            for link in links:
                room[link] -= rate
        return self._steps(name, servers, tuple(legs))

    def _find_walks(self, name: str, servers: ServerNumbers) -> list[Array]:
        """Return the steps of each given path that passes the servers in order, or else of the cheapest free walk."""
        paths = self.problem.demand[name].paths
        if paths is None:
            legs = [self.cheapest_leg(start, end) for start, end in self._leg_ends(name, servers)]
            return [self._steps(name, servers, tuple(legs))] if all(legs) else []

        walks = []
        for path in paths:
            if starts := _leg_starts(path, self._nodes_of(servers)):
                cuts = pairwise([*starts, len(path) - 1])
                walks.append(self._steps(name, servers, tuple(path[start : end + 1] for start, end in cuts)))
        return walks

    def _encode(self, name: str, servers: ServerNumbers, legs: tuple[Walk, ...]) -> Array:
        """Return a demand's route as the kernel's steps."""
        service = self.problem.service_of[name]
        route = Route(name, service.id, tuple(self.servers[number].id for number in servers), legs)
        return np.array(encode_route(route, service, self.index), np.int32)

    def _leg_ends(self, name: str, servers: ServerNumbers) -> Iterator[tuple[str, str]]:
        """Return the first and last node of each leg of a demand that uses these servers."""
        demand = self.problem.demand[name]
        return pairwise([demand.source, *self._nodes_of(servers), demand.target])

    def _find_legs(self, start: str, end: str) -> list[tuple[Walk, list[int]]]:
        """Return the cheapest few paths between two nodes that pass only transit nodes, each with its links."""
        nodes = self._priced_network.node
        legs = [leg for leg in self._finder.between(start, end) if all(nodes[name].transit for name in leg[1:-1])]
        return [(leg, [self.index.links[hop] for hop in pairwise(leg)]) for leg in legs]

    def _find_servers_reached_from(self, start: str) -> Array:
        return self._servers_at(set(self._priced_network.quickest_from(start)))

    def _find_servers_leading_to(self, end: str) -> Array:
        return self._servers_at({server.node for server in self.servers if self.cheapest_leg(server.node, end)})

    def _servers_at(self, nodes: set[str]) -> Array:
        """Return, for each server, whether it stands at one of these nodes."""
        return np.array([server.node in nodes for server in self.servers], bool)

    def _nodes_of(self, servers: ServerNumbers) -> list[str]:
        return [self.servers[number].node for number in servers]


def _leg_starts(path: Walk, nodes: list[str]) -> list[int] | None:
    """Return 0, and then how far along a path each node first comes in its turn, or None if one does not come."""
    starts = [0]
    for node in nodes:
        if node not in path[starts[-1] :]:
            return None
        starts.append(path.index(node, starts[-1]))
    return starts


def _with_prices_as_delays(problem: Problem) -> Network:
    """Return the open links, with delays such that the quickest path is the one that costs an average demand least."""
    weight = problem.weight
    mean_rate = fmean([demand.rate for demand in problem.demand.values()] or [0])
    links = []
    for link in problem.network.links:
        if link.capacity:
            price_per_rate = weight("bandwidth") * link.price + weight("risk") * link.risk
            price = weight("hops") + weight("nodes") + mean_rate * price_per_rate
            links.append(replace(link, delay=_MS_PER_PRICE * price + link.delay))
    return replace(problem.network, links=tuple(links))
