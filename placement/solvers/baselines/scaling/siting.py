"""What it would mean to put the next new instance on each server, without routing anything.

An instance takes the flows for which it is the shortest detour, of those that still need its function. They are then
taken to go on from there, which draws the other functions of their chains to the same place.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from placement.model.plan import PoolSite
from placement.model.problem import Problem
from placement.solvers.baselines.scaling.geography import Catchment, Floats, Geography, Ints

Placement = tuple[PoolSite, ...]  # of the new instances, sorted

_SMALL = 500  # entries of `traffic`, up to which a siting remembers the ones that follow from it
_NEED_SLACK = 1 - 1e-9  # times what must fit, for rounding errors


@dataclass(frozen=True)
class Siting:
    """A placement of new instances in the making. Servers go by their positions in the network.

    Attributes:
        waiting: The function of each instance that is still to be placed, the next one first.
        placed: The function and server of each that is placed.
        free: (servers, resources) What is left when every instance so far is full.
        left: By function, the Mbit/s of each pair of nodes that no instance takes yet.
        at: (pairs,) The node that each pair has got to.
        traffic: (2, servers, nodes) The Mbit/s that each server gets from each node, and sends to each.
    """

    geography: Geography
    waiting: tuple[str, ...]
    placed: Placement
    free: Floats
    left: dict[str, Floats]
    at: Ints
    traffic: Floats

    @classmethod
    def around(cls, problem: Problem, running: Mapping[PoolSite, int], new: Mapping[str, int]) -> "Siting":
        """Begin to place new instances beside those that run. Functions take turns at the best places.

        Args:
            problem: The network, and the traffic that the pools serve.
            running: The number of instances by function and server. They must fit their servers.
            new: The number of instances to add, by function.
        """
        waiting: list[str] = []
        for turn in range(max(new.values(), default=0)):
            waiting += [function for function, count in new.items() if turn < count]

        geography = Geography(problem)
        servers = problem.network.servers
        capacity = np.array([server.holds(resource) for server in servers for resource in problem.resources], float)
        siting = cls(
            geography,
            waiting=tuple(waiting),
            placed=(),
            free=capacity.reshape(len(servers), len(problem.resources)),
            left=dict(geography.rates),
            at=geography.sources.copy(),
            traffic=np.zeros((2, len(servers), len(problem.network.nodes))),
        )
        for (function, server), count in running.items():
            siting._occupy(function, geography.server_numbers[server], count)
        return siting

    def with_next_on(self, server: int) -> "Siting":
        """Return the siting that has the next instance on this server."""
        if server in self._successors:
            return self._successors[server]

        function = self.waiting[0]
        site = (function, self.geography.problem.network.servers[server].id)
        successor = Siting(
            self.geography,
            waiting=self.waiting[1:],
            placed=tuple(sorted((*self.placed, site))),
            free=self.free.copy(),
            left=dict(self.left),
            at=self.at.copy(),
            traffic=self.traffic.copy(),
        )
        successor._occupy(function, server, 1)
        if self.traffic.size < _SMALL:
            self._successors[server] = successor
        return successor

    def without_next(self) -> "Siting":
        """Return the siting that leaves the next instance out."""
        return replace(self, waiting=self.waiting[1:])

    @cached_property
    def fits(self) -> NDArray[np.bool_]:
        """Whether each server may run the next instance and has room for it, as (servers,)."""
        function = self.waiting[0]
        allowed = np.array([server.runs(function) for server in self.geography.problem.network.servers], bool)
        return allowed & (self.free >= self._needs_when_full(function) * _NEED_SLACK).all(axis=1)

    @cached_property
    def cost(self) -> Floats:
        """What the next instance and its traffic add to the objective on each server, as (servers,)."""
        problem = self.geography.problem
        function = self.waiting[0]
        uses = problem.pools[function].uses
        running_costs = [
            problem.weight("resources") * server.charges(uses) + problem.weight("cloud") * server.cloud
            for server in problem.network.servers
        ]
        catchment = self._next_catchment
        return catchment.detour + self.geography.route_share[function] * catchment.direct + running_costs

    @cached_property
    def added_shares(self) -> Floats:
        """The share of each link that the next instance's traffic takes from each server, as (servers, links)."""
        geography = self.geography
        traffic = geography.traffic_by_node(self._next_catchment, self.at)
        return geography.route_share[self.waiting[0]] * geography.link_shares(traffic)

    @cached_property
    def link_shares(self) -> Floats:
        """The share of each link that the traffic of all instances so far takes, as (links,)."""
        return self.geography.link_shares(self.traffic).sum(axis=0)

    def placements(self, most: int) -> list[Placement] | None:
        """Return every way to finish, or None if there are more than `most`, dead ends included."""
        if most not in self._placements:
            endings = list(islice(self._endings({}), most + 1))
            complete = [placement for placement in endings if placement is not None]
            self._placements[most] = complete if len(endings) <= most else None
        return self._placements[most]

    @cached_property
    def _successors(self) -> dict[int, "Siting"]:
        """The answers of `with_next_on` so far."""
        return {}

    @cached_property
    def _placements(self) -> dict[int, list[Placement] | None]:
        """The answers of `placements` so far."""
        return {}

    @cached_property
    def _next_catchment(self) -> Catchment:
        """The traffic that the next instance would take on each server."""
        function = self.waiting[0]
        return self.geography.catchment(self.left[function], self.at, self.geography.problem.pools[function].size)

    def _endings(self, last_server: Mapping[str, int]) -> Iterator[Placement | None]:
        """Yield each way to place the waiting instances, and None for each dead end.

        Instances of one function are alike, so none goes to an earlier server than its function's `last_server`.
        """
        if not self.waiting:
            yield self.placed
            return

        function = self.waiting[0]
        servers = [server for server in np.flatnonzero(self.fits).tolist() if server >= last_server.get(function, 0)]
        if not servers:
            yield None
        for server in servers:
            yield from self.with_next_on(server)._endings({**last_server, function: server})

    def _needs_when_full(self, function: str) -> Floats:
        """Return what a full instance of a function uses, as (resources,)."""
        problem = self.geography.problem
        pool = problem.pools[function]
        uses = Counter(pool.uses)
        uses.update(problem.function[function].uses(pool.size))
        return np.array([uses[resource] for resource in problem.resources], float)

    def _occupy(self, function: str, server: int, count: int) -> None:
        """Put instances on a server, and give them their traffic. This changes a siting, so it must be a new one."""
        self.free[server] -= count * self._needs_when_full(function)
        if function not in self.left:
            return

        geography = self.geography
        left = self.left[function].copy()
        rate = count * geography.problem.pools[function].size
        catchment = geography.catchment(left, self.at, rate, slice(server, server + 1))
        self.traffic[:, server] += geography.route_share[function] * geography.traffic_by_node(catchment, self.at)[:, 0]

        (taken,) = catchment.taken
        mostly_taken = taken > left[catchment.pairs] / 2
        self.at[catchment.pairs[mostly_taken]] = geography.hosts[server]
        left[catchment.pairs] -= taken
        self.left[function] = left
