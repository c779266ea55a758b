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
from placement.solvers.baselines.scaling.geography import Catch, Floats, Geography, Ints

Placement = tuple[PoolSite, ...]  # of the new instances, sorted
_SMALL = 500  # entries of `traffic`, up to which a siting remembers what follows from it


@dataclass(frozen=True)
class Siting:
    """A placement in the making. Arrays have a line for each server of the network."""

    geography: Geography
    waiting: tuple[str, ...]  # the function of each instance that is still to be placed
    placed: Placement
    free: Floats  # (servers, resources)
    left: dict[str, Floats]  # by function: the Mbit/s of each pair that no instance takes yet
    at: Ints  # (pairs,): the node that each has got to
    traffic: Floats  # (2, servers, nodes): see Geography.by_node

    @classmethod
    def around(cls, problem: Problem, running: Mapping[PoolSite, int], new: Mapping[str, int]) -> "Siting":
        """The `running` instances must fit their servers. Functions take turns at the best places."""
        geography = Geography(problem)
        servers = problem.network.servers
        free = np.array([server.holds(name) for server in servers for name in problem.resources], float)
        waiting = tuple(name for turn in range(max(new.values(), default=0)) for name in new if turn < new[name])
        siting = cls(
            geography,
            waiting,
            (),
            free.reshape(len(servers), len(problem.resources)),
            dict(geography.rates),
            geography.sources.copy(),
            np.zeros((2, len(servers), len(problem.network.nodes))),
        )
        number = {server.id: row for row, server in enumerate(servers)}
        for (function, server), count in running.items():
            siting._occupy(function, number[server], count)
        return siting

    def then(self, server: int) -> "Siting":
        """With the next instance on this server."""
        if server in self._following:
            return self._following[server]
        site = self.waiting[0], self.geography.problem.network.servers[server].id
        copies = self.free.copy(), dict(self.left), self.at.copy(), self.traffic.copy()
        following = Siting(self.geography, self.waiting[1:], tuple(sorted((*self.placed, site))), *copies)
        following._occupy(site[0], server, 1)
        if self.traffic.size < _SMALL:
            self._following[server] = following
        return following

    @cached_property
    def _following(self) -> dict[int, "Siting"]:
        return {}

    def skipping(self) -> "Siting":
        """Without the next instance, which fits nowhere."""
        return replace(self, waiting=self.waiting[1:])

    @cached_property
    def fits(self) -> NDArray[np.bool_]:
        runs = [server.runs(self.waiting[0]) for server in self.geography.problem.network.servers]
        return (self.free >= self._needs(self.waiting[0]) * (1 - 1e-9)).all(axis=1) & np.array(runs, bool)

    @cached_property
    def cost(self) -> Floats:
        """What the next instance and its traffic add to the objective."""
        problem = self.geography.problem
        pool = self.geography.problem.pools[self.waiting[0]]
        own = [
            problem.weight("resources") * s.charges(pool.uses) + problem.weight("cloud") * s.cloud
            for s in problem.network.servers
        ]
        return self._next.detour + self.geography.part[self.waiting[0]] * self._next.direct + own

    @cached_property
    def added(self) -> Floats:
        """(servers, links): the share of each link that the next instance's traffic takes."""
        return self.geography.part[self.waiting[0]] * self.geography.link_shares(
            self.geography.by_node(self._next, self.at)
        )

    @cached_property
    def shares(self) -> Floats:
        """(links,): the same for all instances so far."""
        return self.geography.link_shares(self.traffic).sum(axis=0)

    def placements(self, most: int) -> list[Placement] | None:
        """Every way to finish, or None if there are more than `most`, dead ends included."""
        if most not in self._placements:
            tried = list(islice(self._finishes({}), most + 1))
            self._placements[most] = [found for found in tried if found is not None] if len(tried) <= most else None
        return self._placements[most]

    @cached_property
    def _placements(self) -> dict[int, list[Placement] | None]:
        return {}

    def _finishes(self, last: Mapping[str, int]) -> Iterator[Placement | None]:
        """Instances of one function are alike, so each goes no further forward than the one before."""
        if not self.waiting:
            yield self.placed
            return
        if not (servers := [s for s in np.flatnonzero(self.fits).tolist() if s >= last.get(self.waiting[0], 0)]):
            yield None
        for server in servers:
            yield from self.then(server)._finishes({**last, self.waiting[0]: server})

    @cached_property
    def _next(self) -> Catch:
        function = self.waiting[0]
        return self.geography.nearest(self.left[function], self.at, self.geography.problem.pools[function].size)

    def _needs(self, function: str) -> Floats:
        """Of a full instance."""
        problem = self.geography.problem
        uses = Counter(problem.pools[function].uses)
        uses.update(problem.function[function].uses(problem.pools[function].size))
        return np.array([uses[name] for name in problem.resources], float)

    def _occupy(self, function: str, server: int, count: int) -> None:
        self.free[server] -= count * self._needs(function)
        if function in self.left:
            geography = self.geography
            left = self.left[function].copy()
            rate = count * geography.problem.pools[function].size
            catch = geography.nearest(left, self.at, rate, slice(server, server + 1))
            self.traffic[:, server] += geography.part[function] * geography.by_node(catch, self.at)[:, 0]
            self.at[catch.pairs[catch.taken[0] > left[catch.pairs] / 2]] = geography.hosts[server]
            left[catch.pairs] -= catch.taken[0]
            self.left[function] = left
