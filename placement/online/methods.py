"""The ways to find one request's route (Nguyen, sections 5.4 and 5.5)."""

from dataclasses import dataclass, replace
from math import inf
from typing import Literal, Protocol, runtime_checkable
from zlib import crc32

import numpy as np

from placement.errors import PlacementError
from placement.model.network import Network
from placement.model.problem import Problem
from placement.online.expanded import Expanded
from placement.online.request import Blocking, Decision, Request
from placement.solvers.base import Stop, uninterrupted
from placement.solvers.milp.solver import Milp

_TIE = 1e-9  # a hop's price where links have no limit, and so no cost
_CLOUD = 1.0  # a function in the cloud costs as much as the last of a server
# Prices for a whole row that only choose among the walks of fewest hops, and how many of those are tried.
_BY_CHANCE = 1e-5
_AVOIDED = 1e-3
_MOST_TIES = 8


@runtime_checkable
class Admission(Protocol):
    def decide(self, network: Expanded, request: Request) -> Decision:
        """A route that fits, or why there is none. It leaves the loads as they were."""
        ...


@dataclass(frozen=True, slots=True)
class Subgradient:
    """The shortest path in the expanded network. If that overloads a row, raise the row's multiplier and try again.

    `hops` counts links and functions. `unequal` is equation 5.11: the share of what is left that each takes. `full`
    adds the share that forwarding takes of each node, and spares the cloud.
    """

    costs: Literal["full", "unequal", "hops"] = "full"
    iterations: int = 4
    lengthening: float = 10.0  # δ: how much longer a step makes the route that did not fit

    def __post_init__(self) -> None:
        if self.iterations < 1 or not self.lengthening > 0:
            raise PlacementError(f"{self} cannot route. Give 1 or more iterations, and a lengthening above 0.")

    def decide(self, network: Expanded, request: Request) -> Decision:
        _pose(network, request, self.costs)
        for iteration in range(self.iterations):
            steps = self._shortest(network, request)
            if steps is None:
                return Decision(blocking=Blocking.RETRIED if iteration else Blocking.NO_PATH)
            if not (excess := network.overload(network.added)).any():
                return Decision(network.route(request, steps))
            step_size = self.lengthening / (network.added @ excess)  # equation 5.14
            over = np.flatnonzero(excess)
            network.rows["price"][over] += step_size * excess[over] * network.capacity[over]
        return Decision(blocking=Blocking.OVERLOAD if self.iterations == 1 else Blocking.RETRIED)

    def _shortest(self, network: Expanded, request: Request) -> list[int] | None:
        ends = request.source, request.target, request.max_delay
        steps = network.walk(*ends)
        if self.costs == "hops":
            steps = _fitting_tie(network, request, steps)
        if steps is not None:
            return steps
        # A node keeps only its cheapest walk, and that may be the one that has filled its servers.
        return network.detour(request) if self.costs == "full" else network.walk(*ends, forgetful=True)


def _pose(network: Expanded, request: Request, costs: str) -> None:
    prices = network.rows["price"]
    scarcity = 1 / network.spare
    if costs == "full":
        prices[:] = scarcity
        network.pose(request, hop_price=_TIE, function_price=0.0, share_prices=None)
        network.router.quotes["price"] += _CLOUD * network.graph.servers["cloud"]
        return
    if costs == "unequal":
        prices[: network.links] = scarcity[: network.links]
        prices[network.links :] = 0.0
        network.pose(request, hop_price=_TIE, function_price=0.0, share_prices=scarcity)
    else:
        chance = np.random.default_rng(crc32(request.id.encode(errors="replace")))  # so that a run repeats
        prices[:] = _BY_CHANCE * chance.random(len(prices))
        network.pose(request, hop_price=1.0, function_price=1.0, share_prices=None)
    network.close_crowded_servers(request)


def _fitting_tie(network: Expanded, request: Request, steps: list[int] | None) -> list[int] | None:
    """Algorithm 5 takes any shortest walk that fits. Listing them all is exponential, so this steers among them."""
    for _ in range(_MOST_TIES):
        if steps is None or not (excess := network.overload(network.added)).any():
            break
        network.rows["price"][excess > 0] += _AVOIDED
        tried = steps
        steps = network.walk(request.source, request.target, request.max_delay)
        if steps == tried:
            break
    return steps


def _relaxed(network: Expanded, request: Request) -> Decision:
    """The program 5.5 without its capacities. No route that fits is cheaper, and none exists where this finds none."""
    _pose(network, request, "unequal")
    steps = network.walk(request.source, request.target, request.max_delay, forgetful=True)
    if steps is None:
        return Decision(blocking=Blocking.NO_PATH)
    if network.overload(network.added).any():
        return Decision(blocking=Blocking.OVERLOAD)
    return Decision(network.route(request, steps))


@dataclass(frozen=True, slots=True)
class GreedyForward:
    """Algorithm 4: the fewest hops to a server for the next function, with no thought for the rest."""

    def decide(self, network: Expanded, request: Request) -> Decision:
        before = network.load.copy()
        steps = []
        here = request.source
        rate = request.rate
        network.rows["price"], servers = 0.0, list(network.index.servers)
        for chain in [*((name,) for name in request.chain), ()]:
            network.pose(replace(request, chain=chain, rate=rate), hop_price=1.0, function_price=0.0, share_prices=None)
            part = network.walk(here, None if chain else request.target, inf)
            if part is None or network.overload(network.added).any():
                break
            network.load += network.added
            steps += part
            if chain:
                here = network.setting.network.server[servers[~part[-1]]].node
                rate *= network.setting.function[chain[0]].rate_ratio
            elif not network.is_late(request, route := network.route(request, steps)):
                network.load[:] = before
                return Decision(route)
        network.load[:] = before
        return Decision(blocking=_relaxed(network, request).blocking or Blocking.OVERLOAD)


@dataclass(frozen=True, slots=True)
class ExactRoute:
    """The integer program 5.5 at the costs 5.11, by the MILP on the capacity that is left."""

    time_limit: float = 60.0  # seconds for each request
    shortcut: bool = False  # skip the MILP where the shortest path fits, and so is already its optimum

    def decide(self, network: Expanded, request: Request) -> Decision:
        relaxed = _relaxed(network, request)
        if self.shortcut and (relaxed.blocking is Blocking.NO_PATH or (relaxed and request.max_delay == inf)):
            return relaxed
        left = network.network(network.capacity - network.load)
        links = (replace(link, price=1 / link.capacity if link.capacity else 0.0, risk=0.0) for link in left.links)
        servers = (replace(s, price={r: 1 / x for r, x in (s.capacity or {}).items() if x}) for s in left.servers)
        functions = (replace(f, price=0.0, delay=f.delay.when_full()) for f in network.setting.functions)
        services = (replace(request, sla=1.0).service,)
        problem = Problem(Network(left.nodes, tuple(links), tuple(servers)), tuple(functions), services, weights={})
        plan = uninterrupted(Milp().solve(problem, stop=Stop(self.time_limit))).plan
        if plan and plan.routes:
            return Decision(plan.routes[0])
        return relaxed  # It may have a route even so, because a server without a limit is never slow.
