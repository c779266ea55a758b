"""Placement before routing: reserve room for every function, and then lead the demands there."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from placement.errors import PlacementError
from placement.model.network import Hop, Network, Walk
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.model.service import Demand
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.baselines.constructive.partial_solution import (
    RATE_SLACK,
    PartialSolution,
    use_bandwidth,
    warm_up,
)
from placement.solvers.kernel.jit import Array
from placement.solvers.support import ABSORBED, refuse_unsupported

_UNLIMITED = 1e12  # stands for a capacity without limit, in sums


@dataclass(frozen=True, slots=True)
class Ranked:
    """Places every copy of every function on the best-ranked server, and then leads each demand to the nearest copies.

    These are Max-Min, Min-Min and Random (Nguyen, sections 3.3.1 and 3.4.2).

    Attributes:
        first: Which functions are placed first: "largest" is Max-Min, and "smallest" is Min-Min. "random" draws the
            servers, and a demand's copies too.
        alpha: The weight of price and sharing in a server's rank, from 0 to 1. Bandwidth and distance have the rest.
    """

    supports: ClassVar = ABSORBED
    first: Literal["largest", "smallest", "random"] = "smallest"
    alpha: float = 0.5

    def __post_init__(self) -> None:
        if not 0 <= self.alpha <= 1:
            raise PlacementError(f"{self} cannot rank servers. Give an alpha from 0 to 1.")

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        """Return a checked plan, which rejects the demands that the time limit cuts off. See `Solver.solve`."""
        refuse_unsupported(self, problem)
        warm_up()
        clock = Clock(stop)
        solution = PartialSolution(problem, previous)
        reservations = self._reserve(solution.problem, Random(seed), clock)

        for demand in problem.demand.values():
            if not clock.remaining:
                break
            afterwards = reservations.copy()
            route = self._route(solution, demand, afterwards)
            if route and solution.offer(route):
                reservations = afterwards
        return Result.checked(problem, previous, solution.plan(), clock)

    def _reserve(self, problem: Problem, random: Random, clock: Clock) -> "_Reservations":
        """Reserve room for a copy of each function of each demand, as far as there is any (algorithm 1)."""
        needs: dict[str, list[Array]] = defaultdict(list)
        highest_rate: dict[str, float] = defaultdict(float)
        for demand in problem.demand.values():
            for function, rate, need in _chain_needs(problem, demand):
                needs[function].append(need)
                highest_rate[function] = max(highest_rate[function], rate)

        reservations = _Reservations.none(problem)
        ranks = _Ranks(problem, self.alpha)
        # Resources have different units, so each counts as a share of what the servers hold.
        held = np.where(np.isfinite(reservations.free), reservations.free, 0.0).sum(axis=0)
        units = np.where(held, held, 1.0)
        size = {function: max((need / units).sum() for need in copies) for function, copies in needs.items()}

        for function in sorted(needs, key=lambda function: size[function], reverse=self.first == "largest"):
            if not clock.remaining:
                break
            allowed = np.array([server.runs(function) for server in problem.network.servers], bool)
            for need in needs[function]:
                fitting = np.flatnonzero(allowed & reservations.has_room(need))
                if not len(fitting):
                    continue
                server = int(random.choice(fitting)) if self.first == "random" else ranks.best_of(fitting)
                reservations.add(function, server, need)
                ranks.add_copy(server, highest_rate[function])
        return reservations

    def _route(self, solution: PartialSolution, demand: Demand, reservations: "_Reservations") -> Route | None:
        """Lead a demand from copy to copy, and take those out of `reservations` (algorithm 2)."""
        problem = solution.problem
        network = problem.network
        service = problem.service_of[demand.id]
        room = solution.link_room()
        rates = [gain * demand.rate for gain in problem.gains(service).legs]

        here = demand.source
        servers: list[str] = []
        legs: list[Walk] = []
        for (function, _, need), rate in zip(_chain_needs(problem, demand), rates, strict=False):
            paths = _paths_with_room(network, here, room, rate)
            nodes = {host: network.servers[host].node for host in reservations.hosts(function, need)}
            leg_to = {host: paths[node] for host, node in nodes.items() if node in paths}
            if not leg_to:
                return None
            host = next(iter(leg_to)) if self.first == "random" else min(leg_to, key=lambda host: len(leg_to[host]))

            reservations.take(function, host, need)
            use_bandwidth(room, leg_to[host], rate)
            servers.append(network.servers[host].id)
            legs.append(leg_to[host])
            here = nodes[host]

        last_leg = _paths_with_room(network, here, room, rates[-1]).get(demand.target)
        if last_leg is None:
            return None
        return Route(demand.id, service.id, tuple(servers), (*legs, last_leg))


@dataclass(slots=True)
class _Reservations:
    """The room that is set aside for each function. Servers go by their positions in the network."""

    free: Array  # (servers, resources): neither reserved nor used
    sites: dict[str, tuple[int, ...]]  # by function: the servers that were chosen for it, the thesis's g(f)
    unused: dict[str, tuple[tuple[int, Array], ...]]  # by function: each copy's server, and what it holds there

    @classmethod
    def none(cls, problem: Problem) -> "_Reservations":
        """Return the state in which every server is wholly free."""
        servers = problem.network.servers
        free = np.array([server.holds(resource) for server in servers for resource in problem.resources], float)
        return cls(free.reshape(len(servers), len(problem.resources)), {}, {})

    def copy(self) -> "_Reservations":
        """Return a copy that can be changed without changing this one."""
        return _Reservations(self.free.copy(), dict(self.sites), dict(self.unused))

    def has_room(self, need: Array) -> Array:
        """Return, for each server, whether it has this much of every resource free."""
        return (self.free >= need).all(axis=1)

    def add(self, function: str, server: int, need: Array) -> None:
        """Reserve room for one more copy of a function."""
        self.free[server] -= need
        self.unused[function] = (*self.unused.get(function, ()), (server, need))
        if server not in self.sites.get(function, ()):
            self.sites[function] = (*self.sites.get(function, ()), server)

    def hosts(self, function: str, need: Array) -> list[int]:
        """Return the servers with an unused copy of a function, in order, and then its other sites that have room."""
        with_copy = [server for server, _ in self.unused.get(function, ())]
        has_room = self.has_room(need)
        with_room = [server for server in self.sites.get(function, ()) if has_room[server]]
        return list(dict.fromkeys([*with_copy, *with_room]))

    def take(self, function: str, server: int, need: Array) -> None:
        """Run a function on a server. That frees a copy there, or else the last copy to be placed."""
        copies = list(self.unused[function])
        if copies:
            freed = next((number for number, (site, _) in enumerate(copies) if site == server), -1)
            site, held = copies.pop(freed)
            self.free[site] += held
        self.unused[function] = tuple(copies)
        self.free[server] -= need


class _Ranks:
    """The rank of each server, by equation 3.15. The lowest is the best."""

    def __init__(self, problem: Problem, alpha: float) -> None:
        network = problem.network
        ends = Counter(end for demand in problem.demand.values() for end in (demand.source, demand.target))

        def hops_from_ends(node: str) -> int:
            return sum(count * network.hops_between(end, node) for end, count in ends.items())

        def bandwidth_from(node: str) -> float:
            return sum(min(link.capacity, _UNLIMITED) for link in network.links_from[node])

        distance = np.array([hops_from_ends(server.node) for server in network.servers])
        price = np.array([sum(server.price.values()) for server in network.servers], float)
        self._alpha = alpha
        self._fixed_part = alpha * price / (price.sum() or 1.0) + (1 - alpha) * distance / (distance.sum() or 1.0)
        self._copies = np.zeros(len(network.servers))
        self._bandwidth = np.array([bandwidth_from(server.node) for server in network.servers], float)
        self._total_bandwidth = sum(min(link.capacity, _UNLIMITED) for link in network.links)

    def best_of(self, servers: Array) -> int:
        """Return the best-ranked of these servers."""
        narrowness = max(self._total_bandwidth, 0.0) / np.maximum(self._bandwidth, 1e-9)
        rank = self._fixed_part + self._alpha / (self._copies + 1) + (1 - self._alpha) * narrowness
        return int(servers[np.argmin(rank[servers])])

    def add_copy(self, server: int, rate: float) -> None:
        """Count one more copy on a server, which takes `rate` Mbit/s of its bandwidth."""
        self._copies[server] += 1
        self._bandwidth[server] -= rate
        self._total_bandwidth -= rate


class _FunctionNeed(NamedTuple):
    """What one function needs in order to serve one demand."""

    function: str
    rate: float  # Mbit/s that reach it
    amounts: Array  # (resources,)


def _chain_needs(problem: Problem, demand: Demand) -> list[_FunctionNeed]:
    """Return what each function of a demand's chain needs."""
    service = problem.service_of[demand.id]
    needs = []
    for function, gain in zip(problem.chain(service), problem.gains(service).intakes, strict=True):
        rate = gain * demand.rate
        uses = function.uses(rate)
        needs.append(_FunctionNeed(function.id, rate, np.array([uses.get(name, 0.0) for name in problem.resources])))
    return needs


def _paths_with_room(network: Network, start: str, room: Mapping[Hop, float], rate: float) -> Mapping[str, Walk]:
    """Return the path of fewest hops to each node, over links with `rate` Mbit/s of room."""
    return network.fewest_hops(start, lambda hop: room[hop] >= rate * RATE_SLACK)
