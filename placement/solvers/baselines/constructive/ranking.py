"""Placement before routing: Max-Min, Min-Min and Random (Nguyen, sections 3.3.1 and 3.4.2)."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random
from typing import ClassVar, Literal

import numpy as np

from placement.errors import PlacementError
from placement.model.network import Hop, Network, Walk
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.model.service import Demand
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.baselines.constructive.partial_solution import PartialSolution, spend, warm_up
from placement.solvers.baselines.constructive.reservations import Reservations
from placement.solvers.kernel.jit import Array
from placement.solvers.support import ABSORBED, refuse_unsupported

_UNLIMITED = 1e12  # stands for a capacity without limit, in sums


@dataclass(frozen=True, slots=True)
class Ranked:
    """Places every copy of every function on the best-ranked server, and then leads each demand to the nearest copies.

    `largest` first is Max-Min and `smallest` is Min-Min. `random` draws the servers, and a demand's copies too.
    """

    supports: ClassVar = ABSORBED
    first: Literal["largest", "smallest", "random"] = "smallest"
    alpha: float = 0.5  # the weight of price and sharing in the rank; the rest goes to bandwidth and distance

    def __post_init__(self) -> None:
        if not 0 <= self.alpha <= 1:
            raise PlacementError(f"{self} cannot rank servers. Give an alpha from 0 to 1.")

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        partial_solution = PartialSolution(problem, previous)
        reserved = self._place(partial_solution.problem, Random(seed), clock)
        for demand in problem.demand.values():
            left = reserved.copy()
            route = self._route(partial_solution, demand, left) if clock.remaining else None
            if route and partial_solution.offer(route):
                reserved = left
        return Result.checked(problem, previous, partial_solution.plan(), clock)

    def _place(self, problem: Problem, random: Random, clock: Clock) -> Reservations:
        """Algorithm 1."""
        needs: dict[str, list[Array]] = defaultdict(list)
        widest: dict[str, float] = defaultdict(float)
        for demand in problem.demand.values():
            for function, rate, need in _stages(problem, demand):
                needs[function].append(need)
                widest[function] = max(widest[function], rate)
        reserved = Reservations.none(problem)
        ranks = _Ranks(problem, self.alpha)
        # Resources have different units, so each counts as a share of what the servers hold.
        held = np.where(np.isfinite(reserved.free), reserved.free, 0.0).sum(axis=0)
        size = {name: max((need / np.where(held, held, 1.0)).sum() for need in own) for name, own in needs.items()}

        for function in sorted(needs, key=size.__getitem__, reverse=self.first == "largest"):
            allowed = np.array([server.runs(function) for server in problem.network.servers], bool)
            for need in needs[function] if clock.remaining else ():
                if len(fitting := np.flatnonzero(allowed & reserved.has_room(need))):
                    best = int(random.choice(fitting)) if self.first == "random" else ranks.best_of(fitting)
                    reserved.add(function, best, need)
                    ranks.charge(best, widest[function])
        return reserved

    def _route(self, partial_solution: PartialSolution, demand: Demand, reserved: Reservations) -> Route | None:
        """Algorithm 2. It takes the copies that it uses out of `reserved`."""
        problem = partial_solution.problem
        service = partial_solution.problem.service_of[demand.id]
        room = partial_solution.link_room()
        network = problem.network
        rates = [gain * demand.rate for gain in problem.gains(service).legs]
        here = demand.source
        servers = list[str]()
        legs = list[Walk]()
        for (function, _, need), rate in zip(_stages(problem, demand), rates, strict=False):
            paths = _paths_with_room(network, here, room, rate)
            nodes = {host: network.servers[host].node for host in reserved.hosts(function, need)}
            ways = {host: paths[node] for host, node in nodes.items() if node in paths}
            if not ways:
                return None
            host = next(iter(ways)) if self.first == "random" else min(ways, key=lambda host: len(ways[host]))
            reserved.take(function, host, need)
            spend(room, ways[host], rate)
            servers.append(network.servers[host].id)
            legs.append(ways[host])
            here = nodes[host]
        last = _paths_with_room(network, here, room, rates[-1]).get(demand.target)
        return Route(demand.id, service.id, tuple(servers), (*legs, last)) if last else None


class _Ranks:
    """Equation 3.15, for each server. The lowest is the best."""

    def __init__(self, problem: Problem, alpha: float) -> None:
        network = problem.network
        servers = problem.network.servers
        ends = Counter(end for demand in problem.demand.values() for end in (demand.source, demand.target))
        distance = np.array([sum(n * network.hops_between(end, s.node) for end, n in ends.items()) for s in servers])
        price = np.array([sum(server.price.values()) for server in servers], float)
        self._fixed = alpha * price / (price.sum() or 1.0) + (1 - alpha) * distance / (distance.sum() or 1.0)
        self._alpha = alpha
        self._hosted = np.zeros(len(servers))
        widths = [sum(min(link.capacity, _UNLIMITED) for link in network.links_from[s.node]) for s in servers]
        self._width = np.array(widths, float)
        self._total_width = sum(min(link.capacity, _UNLIMITED) for link in network.links)

    def best_of(self, servers: Array) -> int:
        narrowness = max(self._total_width, 0.0) / np.maximum(self._width, 1e-9)
        rank = self._fixed + self._alpha / (self._hosted + 1) + (1 - self._alpha) * narrowness
        return int(servers[np.argmin(rank[servers])])

    def charge(self, server: int, rate: float) -> None:
        self._hosted[server] += 1
        self._width[server] -= rate
        self._total_width -= rate


def _stages(problem: Problem, demand: Demand) -> list[tuple[str, float, Array]]:
    """Each function of the demand's chain, the Mbit/s that reach it, and what it needs of each resource."""
    service = problem.service_of[demand.id]
    stages = []
    for function, gain in zip(problem.chain(service), problem.gains(service).intakes, strict=True):
        uses = function.uses(rate := gain * demand.rate)
        stages.append((function.id, rate, np.array([uses.get(name, 0.0) for name in problem.resources])))
    return stages


def _paths_with_room(network: Network, start: str, room: Mapping[Hop, float], rate: float) -> Mapping[str, Walk]:
    return network.fewest_hops(start, lambda hop: room[hop] >= rate * (1 - 1e-9))
