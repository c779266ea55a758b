"""One demand's cheapest route in plain Python, for explanations and detours. The solvers have a compiled router."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from itertools import pairwise
from math import inf
from typing import NamedTuple

from placement.model.network import Link, Server, Walk
from placement.model.plan import Route
from placement.model.problem import Problem
from placement.model.service import Demand


class _Partial(NamedTuple):
    """The first part of a route."""

    cost: float
    servers: tuple[str, ...] = ()
    legs: tuple[Walk, ...] = ()


@dataclass(frozen=True, slots=True)
class Routing:
    """Each server and link has a cost of 0 or more, which is inf where it may not be used."""

    problem: Problem
    host_cost: Callable[[Server, int], float]  # of running a position there
    link_cost: Callable[[Link, int], float]  # of crossing it on a leg

    def cheapest(self, demand: Demand) -> Route | None:
        """The best route of a chain, or a good one of a forwarding graph. It does not heed `distinct_nodes`."""
        service = self.problem.service_of[demand.id]
        if service.edges is not None:
            best = self._branching(demand)
        elif demand.paths is None:
            best = self._free(demand)
        else:
            best = min((self._along(demand, path) for path in demand.paths), default=_Partial(inf))
        if best.cost == inf:
            return None
        return Route(demand.id, service.id, best.servers, best.legs, self.problem.pooled_positions(service))

    def _hosted(self, partial: _Partial, node: str, position: int) -> _Partial:
        """With the cheapest server at this node."""
        if partial.cost == inf:
            return partial
        options = [(self.host_cost(server, position), server.id) for server in self.problem.network.servers_at[node]]
        cost, name = min(options, default=(inf, ""))
        return _Partial(partial.cost + cost, (*partial.servers, name), partial.legs)

    def _leg(self, starts: Mapping[str, _Partial], leg: int) -> dict[str, _Partial]:
        """One leg further, to each node that it can reach through transit nodes."""
        network = self.problem.network
        reached = dict[str, _Partial]()
        queue: list[tuple[float, int, Walk]] = [(partial.cost, 0, (node,)) for node, partial in starts.items()]
        heapify(queue)
        while queue:
            cost, hops, path = heappop(queue)
            here = path[-1]
            start = starts[path[0]]
            if cost == inf:
                break
            first = here not in reached
            if first:
                reached[here] = _Partial(cost, start.servers, (*start.legs, path))
            # A leg leaves a node that allows no transit only if it starts there.
            if first if network.node[here].transit else not hops:
                for link in network.links_from[here]:
                    if link.target not in reached:
                        heappush(queue, (cost + self.link_cost(link, leg), hops + 1, (*path, link.target)))
        return reached

    def _free(self, demand: Demand) -> _Partial:
        length = len(self.problem.service_of[demand.id].chain)
        starts = {demand.source: _Partial(0.0)}
        for position in range(length):
            starts = {node: self._hosted(part, node, position) for node, part in self._leg(starts, position).items()}
        return self._leg(starts, length).get(demand.target, _Partial(inf))

    def _along(self, demand: Demand, path: Walk) -> _Partial:
        length = len(self.problem.service_of[demand.id].chain)
        links = [self.problem.network.link[hop] for hop in pairwise(path)]
        starts = [_Partial(0.0), *[_Partial(inf)] * len(links)]  # by stop
        for leg in range(length + 1):
            reached = [start._replace(legs=(*start.legs, (node,))) for start, node in zip(starts, path, strict=True)]
            for stop, link in enumerate(links):
                cost, servers, legs = reached[stop]
                if cost == inf:
                    continue
                onward = _Partial(cost + self.link_cost(link, leg), servers, (*legs[:-1], (*legs[-1], link.target)))
                reached[stop + 1] = min(reached[stop + 1], onward)
            if leg < length:
                starts = [self._hosted(part, node, leg) for part, node in zip(reached, path, strict=True)]
        return reached[-1]

    def _branching(self, demand: Demand) -> _Partial:
        """Each position in turn takes the server that is cheapest with the first leg that leads to it."""
        network = self.problem.network
        graph = self.problem.service_of[demand.id].graph
        servers: dict[int, Server] = {}
        legs: dict[int, Walk] = {}
        cost = 0.0

        def place(position: int, arrivals: Mapping[str, _Partial]) -> float:
            best = min((self._hosted(part, node, position) for node, part in arrivals.items()), default=_Partial(inf))
            if best.cost == inf:
                return inf
            servers[position] = network.server[best.servers[-1]]
            return self.host_cost(servers[position], position)

        for root in graph.roots:
            cost += place(root, dict.fromkeys(network.node, _Partial(0.0)))
        for leg in graph.order:
            if cost == inf:
                break
            tail, head, _ = graph.arcs[leg]
            reached = self._leg({demand.source if tail is None else servers[tail].node: _Partial(0.0)}, leg)
            if head is not None and head not in servers and (cost := cost + place(head, reached)) == inf:
                break
            arrival = reached.get(demand.target if head is None else servers[head].node, _Partial(inf, (), ((),)))
            cost = cost + arrival.cost
            legs[leg] = arrival.legs[0]
        if cost == inf:
            return _Partial(inf)
        return _Partial(cost, tuple(servers[k].id for k in sorted(servers)), tuple(legs[k] for k in sorted(legs)))


def crowded_visit(problem: Problem, route: Route) -> tuple[str, int] | None:
    """A server and position that share a node with an earlier position, against `distinct_nodes`."""
    nodes = [problem.network.server[name].node for name in route.servers]
    for position, node in enumerate(nodes) if problem.service[route.service].distinct_nodes else ():
        if node in nodes[:position]:
            return route.servers[position], position
    return None
