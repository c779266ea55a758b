"""One demand's cheapest route in plain Python, for explanations and detours. The solvers have a compiled router."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from heapq import heapify, heappop, heappush
from itertools import pairwise
from math import inf
from typing import NamedTuple

from placement.model.network import Link, Server, Walk
from placement.model.plan import Route
from placement.model.problem import Problem
from placement.model.service import Demand


class _PartialRoute(NamedTuple):
    """The first part of a route. Of two that cost the same, the one whose names sort first is taken."""

    cost: float
    servers: tuple[str, ...] = ()
    legs: tuple[Walk, ...] = ()


_START = _PartialRoute(0.0)
_NO_ROUTE = _PartialRoute(inf)


@dataclass(frozen=True, slots=True)
class Routing:
    """A search for routes under given costs. Each cost is 0 or more, and inf forbids the server or link.

    Attributes:
        problem: The network and the services.
        host_cost: The cost of running a position on a server.
        link_cost: The cost of crossing a link on a leg.
    """

    problem: Problem
    host_cost: Callable[[Server, int], float]
    link_cost: Callable[[Link, int], float]

    def cheapest(self, demand: Demand) -> Route | None:
        """Return the best route of a chain or a good one of a forwarding graph, or None if none is found.

        It does not heed `distinct_nodes`: see `crowded_visit`. It names a server for a site-wide pool too: see
        `with_site_hosts`.
        """
        service = self.problem.service_of[demand.id]
        if service.edges is not None:
            best = self._route_graph(demand)
        elif demand.paths is None:
            best = self._route_on_any_walk(demand)
        else:
            best = min((self._route_on_path(demand, path) for path in demand.paths), default=_NO_ROUTE)

        if best.cost == inf:
            return None
        return Route(demand.id, service.id, best.servers, best.legs, self.problem.pooled_positions(service))

    def _add_host(self, partial: _PartialRoute, node: str, position: int) -> _PartialRoute:
        """Extend a partial route by the cheapest server at this node for the position."""
        if partial.cost == inf:
            return partial
        options = [(self.host_cost(server, position), server.id) for server in self.problem.network.servers_at[node]]
        cost, server = min(options, default=(inf, ""))
        return _PartialRoute(partial.cost + cost, (*partial.servers, server), partial.legs)

    def _add_leg(self, starts: Mapping[str, _PartialRoute], leg: int) -> dict[str, _PartialRoute]:
        """Extend the partial routes that end at some nodes by one leg, to each node that transit nodes lead to.

        This is Dijkstra's algorithm from all the starts at once. It is not networkx's, which can neither give each
        start its own cost nor break ties by fewer hops and then by name.
        """
        network = self.problem.network
        reached: dict[str, _PartialRoute] = {}
        queue: list[tuple[float, int, Walk]] = [(partial.cost, 0, (node,)) for node, partial in starts.items()]
        heapify(queue)
        while queue:
            cost, hops, path = heappop(queue)
            if cost == inf:
                break

            here = path[-1]
            is_first_arrival = here not in reached
            if is_first_arrival:
                start = starts[path[0]]
                reached[here] = _PartialRoute(cost, start.servers, (*start.legs, path))

            # A leg leaves a node that allows no transit only if it starts there.
            goes_on = is_first_arrival if network.node[here].transit else hops == 0
            if not goes_on:
                continue
            for link in network.links_from[here]:
                if link.target not in reached:
                    heappush(queue, (cost + self.link_cost(link, leg), hops + 1, (*path, link.target)))
        return reached

    def _route_on_any_walk(self, demand: Demand) -> _PartialRoute:
        """Return a chain's cheapest route, by adding a leg and then a host for each position in turn."""
        length = len(self.problem.service_of[demand.id].chain)
        starts = {demand.source: _START}
        for position in range(length):
            arrivals = self._add_leg(starts, position)
            starts = {node: self._add_host(partial, node, position) for node, partial in arrivals.items()}
        return self._add_leg(starts, length).get(demand.target, _NO_ROUTE)

    def _route_on_path(self, demand: Demand, path: Walk) -> _PartialRoute:
        """Return a chain's cheapest route that follows this path."""
        length = len(self.problem.service_of[demand.id].chain)
        starts = [_START] + [_NO_ROUTE] * (len(path) - 1)  # by stop on the path
        for position in range(length):
            arrivals = self._add_leg_on_path(starts, path, position)
            starts = [self._add_host(partial, node, position) for partial, node in zip(arrivals, path, strict=True)]
        return self._add_leg_on_path(starts, path, length)[-1]

    def _add_leg_on_path(self, starts: list[_PartialRoute], path: Walk, leg: int) -> list[_PartialRoute]:
        """Extend the partial route that ends at each stop by one leg, and return the cheapest arrival at each stop."""
        arrivals = [start._replace(legs=(*start.legs, (node,))) for start, node in zip(starts, path, strict=True)]
        for stop, hop in enumerate(pairwise(path)):
            cost, servers, legs = arrivals[stop]
            if cost == inf:
                continue

            link = self.problem.network.link[hop]
            longer_leg = (*legs[-1], link.target)
            onward = _PartialRoute(cost + self.link_cost(link, leg), servers, (*legs[:-1], longer_leg))
            arrivals[stop + 1] = min(arrivals[stop + 1], onward)
        return arrivals

    def _route_graph(self, demand: Demand) -> _PartialRoute:
        """Route a forwarding graph greedily: each position takes the server that is cheapest with its first leg."""
        graph = self.problem.service_of[demand.id].graph
        hosts: dict[int, Server] = {}
        legs: dict[int, Walk] = {}
        cost = 0.0

        for root in graph.roots:
            host = self._cheapest_host(root, dict.fromkeys(self.problem.network.node, _START))
            if host is None:
                return _NO_ROUTE
            hosts[root] = host
            cost += self.host_cost(host, root)

        for leg in graph.order:
            tail, head, _ = graph.arcs[leg]
            start = demand.source if tail is None else hosts[tail].node
            arrivals = self._add_leg({start: _START}, leg)
            if head is not None and head not in hosts:
                host = self._cheapest_host(head, arrivals)
                if host is None:
                    return _NO_ROUTE
                hosts[head] = host
                cost += self.host_cost(host, head)

            end = demand.target if head is None else hosts[head].node
            if end not in arrivals:
                return _NO_ROUTE
            cost += arrivals[end].cost
            legs[leg] = arrivals[end].legs[0]

        servers = tuple(hosts[position].id for position in sorted(hosts))
        return _PartialRoute(cost, servers, tuple(legs[leg] for leg in sorted(legs)))

    def _cheapest_host(self, position: int, arrivals: Mapping[str, _PartialRoute]) -> Server | None:
        """Return the server that is cheapest for a position, with the cost of arriving there. None if there is none."""
        best = min((self._add_host(partial, node, position) for node, partial in arrivals.items()), default=_NO_ROUTE)
        if best.cost == inf:
            return None
        return self.problem.network.server[best.servers[-1]]


def crowded_visit(problem: Problem, route: Route) -> tuple[str, int] | None:
    """Return the first server and position that share a node with an earlier position against `distinct_nodes`."""
    if not problem.service[route.service].distinct_nodes:
        return None

    nodes = [problem.network.server[name].node for name in route.servers]
    for position, node in enumerate(nodes):
        if node in nodes[:position]:
            return route.servers[position], position
    return None


def with_site_hosts(problem: Problem, route: Route) -> Route:
    """Return the route with the node in place of the server, wherever it names a server for a site-wide pool."""
    service = problem.service.get(route.service)
    if not problem.site_pools or service is None or len(service.chain) != len(route.servers):
        return route

    hosts = []
    for function, host in zip(service.chain, route.servers, strict=True):
        hosts.append(problem.pool_host(function, host) if host in problem.network.server else host)
    return replace(route, servers=tuple(hosts))


def quickest_route(problem: Problem, route: Route) -> Route | None:
    """Return a route with the same hosts and share on the links of least delay, or None if no links join its hosts."""
    chain = problem.service[route.service].chain

    def host_cost(server: Server, position: int) -> float:
        return 0.0 if problem.pool_host(chain[position], server.id) == route.servers[position] else inf

    found = Routing(problem, host_cost, link_cost=lambda link, _: link.delay).cheapest(problem.demand[route.demand])
    return found and replace(with_site_hosts(problem, found), share=route.share)
