"""The room that Max-Min and Min-Min set aside for each function, before any demand is routed."""

from dataclasses import dataclass

import numpy as np

from placement.model.problem import Problem
from placement.solvers.kernel.jit import Array


@dataclass(slots=True)
class Reservations:
    """Servers go by their position in the network."""

    free: Array  # (servers, resources): neither reserved nor used
    sites: dict[str, tuple[int, ...]]  # by function: the servers that were chosen for it, the thesis's g(f)
    unused: dict[str, tuple[tuple[int, Array], ...]]  # by function: each copy's server, and what it holds there

    @classmethod
    def none(cls, problem: Problem) -> "Reservations":
        servers = problem.network.servers
        resources = problem.resources
        free = np.array([server.holds(name) for server in servers for name in resources], float)
        return cls(free.reshape(len(servers), len(resources)), {}, {})

    def copy(self) -> "Reservations":
        return Reservations(self.free.copy(), dict(self.sites), dict(self.unused))

    def has_room(self, need: Array) -> Array:
        return (self.free >= need).all(axis=1)

    def add(self, function: str, server: int, need: Array) -> None:
        self.free[server] -= need
        self.unused[function] = (*self.unused.get(function, ()), (server, need))
        if server not in self.sites.get(function, ()):
            self.sites[function] = (*self.sites.get(function, ()), server)

    def hosts(self, function: str, need: Array) -> list[int]:
        """First those with an unused copy, in the order of their copies. Then its other sites that have room."""
        with_copy = [server for server, _ in self.unused.get(function, ())]
        has_room = self.has_room(need)
        return list(dict.fromkeys([*with_copy, *(site for site in self.sites.get(function, ()) if has_room[site])]))

    def take(self, function: str, server: int, need: Array) -> None:
        """A demand runs the function on this server. It frees a copy there, or else the last to be placed."""
        copies = list(self.unused[function])
        if copies:
            own = next((number for number, (site, _) in enumerate(copies) if site == server), -1)
            site, held = copies.pop(own)
            self.free[site] += held
        self.unused[function] = tuple(copies)
        self.free[server] -= need
