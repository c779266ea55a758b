"""What it would mean to put the next new instance on each server, without routing anything.

A flow is taken to go from its source by way of one instance to its target, on the cheapest paths. An instance takes
the flows for which it is the shortest detour, of those that no other has taken.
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
from placement.solvers.flows.geography import Floats, Geography

Placement = tuple[PoolSite, ...]  # of the new instances, sorted
_SMALL = 2000  # servers times pairs, up to which a siting remembers what follows from it


@dataclass(frozen=True)
class Siting:
    """A placement in the making. Arrays have a line for each server of the network."""

    geography: Geography
    waiting: tuple[str, ...]  # the function of each instance that is still to be placed
    placed: Placement
    free: Floats  # (servers, resources)
    left: dict[str, Floats]  # by function: the Mbit/s of each pair that no instance takes yet
    taken: Floats  # (servers, pairs), for the links' load

    @classmethod
    def around(cls, problem: Problem, running: Mapping[PoolSite, int], new: Mapping[str, int]) -> "Siting":
        """The `running` instances must fit their servers. Functions take turns at the best places."""
        geography, servers = Geography(problem), problem.network.servers
        free = np.array([server.holds(name) for server in servers for name in problem.resources], float)
        waiting = tuple(name for turn in range(max(new.values(), default=0)) for name in new if turn < new[name])
        siting = cls(
            geography,
            waiting,
            (),
            free.reshape(len(servers), len(problem.resources)),
            dict(geography.rates),
            np.zeros(geography.cost.shape),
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
        copies = self.free.copy(), dict(self.left), self.taken.copy()
        following = Siting(self.geography, self.waiting[1:], tuple(sorted((*self.placed, site))), *copies)
        following._occupy(site[0], server, 1)
        if self.taken.size < _SMALL:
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
        problem, pool = self.geography.problem, self.geography.problem.pools[self.waiting[0]]
        own = [
            problem.weight("resources") * s.charges(pool.uses) + problem.weight("cloud") * s.cloud
            for s in problem.network.servers
        ]
        return (self._next * self.geography.cost).sum(axis=1) + own

    @cached_property
    def added(self) -> Floats:
        """(servers, links): the share of each link that the next instance's traffic takes."""
        return self.geography.link_shares(self._next)

    @cached_property
    def shares(self) -> Floats:
        """(links,): the same for all instances so far."""
        return self.geography.link_shares(self.taken).sum(axis=0)

    def placements(self, most: int) -> list[Placement] | None:
        """Every way to finish, or None if there are more than `most`."""
        if most not in self._placements:
            found = list(islice(self._finishes({}), most + 1))
            self._placements[most] = found if len(found) <= most else None
        return self._placements[most]

    @cached_property
    def _placements(self) -> dict[int, list[Placement] | None]:
        return {}

    def _finishes(self, last: Mapping[str, int]) -> Iterator[Placement]:
        """Instances of one function are alike, so each goes no further forward than the one before."""
        if not self.waiting:
            yield self.placed
            return
        for server in np.flatnonzero(self.fits).tolist():
            if server >= last.get(self.waiting[0], 0):
                yield from self.then(server)._finishes({**last, self.waiting[0]: server})

    @cached_property
    def _next(self) -> Floats:
        function, geography = self.waiting[0], self.geography
        return geography.part[function] * geography.take(self.left[function], geography.problem.pools[function].size)

    def _needs(self, function: str) -> Floats:
        """Of a full instance."""
        problem = self.geography.problem
        uses = Counter(problem.pools[function].uses)
        uses.update(problem.function[function].uses(problem.pools[function].size))
        return np.array([uses[name] for name in problem.resources], float)

    def _occupy(self, function: str, server: int, count: int) -> None:
        self.free[server] -= count * self._needs(function)
        if function in self.left:
            rate = count * self.geography.problem.pools[function].size
            (taken,) = self.geography.take(self.left[function], rate, slice(server, server + 1))
            self.left[function] = self.left[function] - taken
            self.taken[server] += self.geography.part[function] * taken
