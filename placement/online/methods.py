"""The ways to find one request's route (Nguyen, sections 5.4 and 5.5)."""

from dataclasses import dataclass, replace
from math import inf
from typing import Literal, Protocol, runtime_checkable
from zlib import crc32

import numpy as np

from placement.errors import PlacementError
from placement.model.network import Network
from placement.model.problem import Problem
from placement.online.expanded import ExpandedNetwork
from placement.online.request import Blocking, Decision, Request
from placement.solvers.base import Stop, uninterrupted
from placement.solvers.milp.solver import Milp

_HOP_TIE = 1e-9  # a hop's price where links have no limit, and so no cost
_CLOUD_PRICE = 1.0  # a function in the cloud costs as much as the last of a server
# Prices for a whole row that only choose among the walks of fewest hops, and how many of those walks are tried.
_RANDOM_TIE = 1e-5
_OVERLOAD_TIE = 1e-3
_MOST_TIES = 8


@runtime_checkable
class Admission(Protocol):
    """A way to find a route for one request."""

    def decide(self, network: ExpandedNetwork, request: Request) -> Decision:
        """Return a route that fits, or why there is none.

        Args:
            network: The network with its loads, which must be left as they were.
            request: The connection to route.
        """
        ...


@dataclass(frozen=True, slots=True)
class Subgradient:
    """Takes the shortest path in the expanded network. If that overloads a row, it raises its price and tries again.

    This is Nguyen's subgradient heuristic (sections 5.5.2 to 5.5.4).

    Attributes:
        costs: What a path's length is. "hops" counts links and functions. "unequal" is equation 5.11: the share that
            each takes of what is left. "full" adds the share that forwarding takes of each node, and spares the cloud.
        iterations: The most paths to try.
        lengthening: How much longer a step makes the route that did not fit. It is the thesis's δ.
    """

    costs: Literal["full", "unequal", "hops"] = "full"
    iterations: int = 4
    lengthening: float = 10.0

    def __post_init__(self) -> None:
        if self.iterations < 1 or not self.lengthening > 0:
            raise PlacementError(f"{self} cannot route. Give 1 or more iterations, and a lengthening above 0.")

    def decide(self, network: ExpandedNetwork, request: Request) -> Decision:
        """Return a route that fits, or why there is none. `LiveState` calls this with its network."""
        if self.costs == "full":
            _set_full_costs(network, request)
        elif self.costs == "unequal":
            _set_unequal_costs(network, request)
        else:
            _set_hop_costs(network, request)

        for iteration in range(self.iterations):
            steps = self._shortest_walk(network, request)
            if steps is None:
                return Decision(blocking=Blocking.RETRIED if iteration else Blocking.NO_PATH)
            excess = network.excess(network.walk_load)
            if not excess.any():
                return Decision(network.route(request, steps))

            step_size = self.lengthening / (network.walk_load @ excess)  # equation 5.14
            rows = np.flatnonzero(excess)
            network.prices[rows] += step_size * excess[rows] * network.capacity[rows]
        return Decision(blocking=Blocking.OVERLOAD if self.iterations == 1 else Blocking.RETRIED)

    def _shortest_walk(self, network: ExpandedNetwork, request: Request) -> list[int] | None:
        """Return the shortest walk at the prices that are set, which may not fit, or None if none is found."""
        steps = network.cheapest_walk(request.source, request.target, request.max_delay)
        if self.costs == "hops":
            steps = _equally_short_walk_that_fits(network, request, steps)
        if steps is not None:
            return steps

        # A node keeps only its cheapest walk, and that may be the one that has filled its servers.
        if self.costs == "full":
            return network.detour(request)
        return network.cheapest_walk(request.source, request.target, request.max_delay, forgetful=True)


@dataclass(frozen=True, slots=True)
class GreedyForward:
    """Takes the fewest hops to a server for the next function, with no thought for the rest (Nguyen, algorithm 4)."""

    def decide(self, network: ExpandedNetwork, request: Request) -> Decision:
        """Return a route that fits, or why there is none. `LiveState` calls this with its network."""
        load_before = network.load.copy()
        steps = _walk_forward(network, request)
        network.load[:] = load_before

        if steps is not None:
            route = network.route(request, steps)
            if not network.is_late(request, route):
                return Decision(route)
        return Decision(blocking=_solve_relaxed(network, request).blocking or Blocking.OVERLOAD)


@dataclass(frozen=True, slots=True)
class ExactRoute:
    """Finds the cheapest route that fits, by the MILP on the capacity that is left.

    This is Nguyen's integer program 5.5, at the costs of equation 5.11.

    Attributes:
        time_limit: The seconds for each request.
        shortcut: Whether to skip the MILP where the shortest path fits, and so is already its optimum.
    """

    time_limit: float = 60.0
    shortcut: bool = False

    def decide(self, network: ExpandedNetwork, request: Request) -> Decision:
        """Return a route that fits, or why there is none. `LiveState` calls this with its network."""
        relaxed = _solve_relaxed(network, request)
        is_optimum = relaxed.route is not None and request.max_delay == inf
        if self.shortcut and (is_optimum or relaxed.blocking is Blocking.NO_PATH):
            return relaxed

        plan = uninterrupted(Milp().solve(_priced_problem(network, request), stop=Stop(self.time_limit))).plan
        if plan and plan.routes:
            return Decision(plan.routes[0])
        return relaxed  # It may have a route even so, because a server without a limit is never slow.


def _set_full_costs(network: ExpandedNetwork, request: Request) -> None:
    """Price everything that the request uses by its share of what is left, and the cloud by the function."""
    network.prices[:] = 1 / network.spare
    network.set_request(request, hop_price=_HOP_TIE, function_price=0.0)
    network.charge_cloud(_CLOUD_PRICE)


def _set_unequal_costs(network: ExpandedNetwork, request: Request) -> None:
    """Price the request's links and functions by their shares of what is left. Forwarding is free."""
    scarcity = 1 / network.spare
    network.prices[: network.link_count] = scarcity[: network.link_count]
    network.prices[network.link_count :] = 0.0
    network.set_request(request, hop_price=_HOP_TIE, function_price=0.0, share_prices=scarcity)
    network.close_crowded_servers(request)


def _set_hop_costs(network: ExpandedNetwork, request: Request) -> None:
    """Price each link and function at 1, and break ties at random."""
    random = np.random.default_rng(crc32(request.id.encode(errors="replace")))  # so that a run repeats
    network.prices[:] = _RANDOM_TIE * random.random(len(network.prices))
    network.set_request(request, hop_price=1.0, function_price=1.0)
    network.close_crowded_servers(request)


def _equally_short_walk_that_fits(
    network: ExpandedNetwork, request: Request, steps: list[int] | None
) -> list[int] | None:
    """Steer the last walk away from the rows that it overloads, at no more hops. Return the last one tried.

    Algorithm 5 takes any shortest walk that fits, but listing them all is exponential.
    """
    for _ in range(_MOST_TIES):
        if steps is None:
            break
        excess = network.excess(network.walk_load)
        if not excess.any():
            break
        network.prices[excess > 0] += _OVERLOAD_TIE
        tried = steps
        steps = network.cheapest_walk(request.source, request.target, request.max_delay)
        if steps == tried:
            break
    return steps


def _solve_relaxed(network: ExpandedNetwork, request: Request) -> Decision:
    """Solve the program 5.5 without its capacities.

    No route that fits is cheaper than the one that this finds, and none exists where this finds no path.
    """
    _set_unequal_costs(network, request)
    steps = network.cheapest_walk(request.source, request.target, request.max_delay, forgetful=True)
    if steps is None:
        return Decision(blocking=Blocking.NO_PATH)
    if not network.fits(network.walk_load):
        return Decision(blocking=Blocking.OVERLOAD)
    return Decision(network.route(request, steps))


def _walk_forward(network: ExpandedNetwork, request: Request) -> list[int] | None:
    """Walk to the nearest server for each function, and on to the target. The legs stay in the network's load."""
    network.prices[:] = 0.0
    steps: list[int] = []
    here = request.source
    rate = request.rate
    for function in request.chain:
        leg = _take_fewest_hops(network, replace(request, chain=(function,), rate=rate), here, None)
        if leg is None:
            return None
        steps += leg
        here = network.last_host(leg)
        rate *= network.setting.function[function].rate_ratio

    leg = _take_fewest_hops(network, replace(request, chain=(), rate=rate), here, request.target)
    return None if leg is None else steps + leg


def _take_fewest_hops(network: ExpandedNetwork, part: Request, source: str, target: str | None) -> list[int] | None:
    """Add the shortest walk for one part of a request to the network's load. Return it, or None if it does not fit."""
    network.set_request(part, hop_price=1.0, function_price=0.0)
    steps = network.cheapest_walk(source, target, inf)
    if steps is None or not network.fits(network.walk_load):
        return None
    network.load += network.walk_load
    return steps


def _priced_problem(network: ExpandedNetwork, request: Request) -> Problem:
    """Return the request alone on the capacity that is left, where it pays for the share that it takes of that."""
    remaining = network.remaining_network()
    links = [replace(link, price=1 / link.capacity if link.capacity else 0.0, risk=0.0) for link in remaining.links]
    servers = []
    for server in remaining.servers:
        prices = {resource: 1 / free for resource, free in (server.capacity or {}).items() if free}
        servers.append(replace(server, price=prices))
    functions = [
        replace(function, price=0.0, delay=function.delay.when_full()) for function in network.setting.functions
    ]

    priced = Network(remaining.nodes, tuple(links), tuple(servers))
    return Problem(priced, tuple(functions), (replace(request, sla=1.0).service,), weights={})
