"""What a solver answers: where each demand's functions run, and which way its traffic goes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

from placement.model.network import Walk
from placement.model.problem import Problem

Slot = tuple[str, int]  # a service and a position in its chain


class Instance(NamedTuple):
    """One running copy of a function. Equal instances in two plans are the same one, left running."""

    service: str
    position: int
    server: str

    @property
    def slot(self) -> Slot:
        return self.service, self.position


@dataclass(frozen=True, slots=True)
class Route:
    demand: str
    service: str
    servers: tuple[str, ...]  # one for each position
    legs: tuple[Walk, ...]  # one for each edge of the service

    @property
    def instances(self) -> list[Instance]:
        return [Instance(self.service, position, server) for position, server in enumerate(self.servers)]

    @property
    def walk(self) -> Walk:
        return (*self.legs[0][:1], *(node for leg in self.legs for node in leg[1:]))


@dataclass(frozen=True, slots=True)
class Sync:
    """The path of state traffic from one node that hosts a function to another."""

    service: str
    position: int
    path: Walk


@dataclass(frozen=True)
class Plan:
    routes: tuple[Route, ...] = ()
    rejected: tuple[str, ...] = ()
    sync: tuple[Sync, ...] = ()

    @classmethod
    def serving(cls, problem: Problem, routes: Iterable[Route]) -> "Plan":
        """The plan with these routes and the sync paths that they need. It rejects every other demand."""
        chosen = {route.demand: route for route in routes}
        bare = cls(tuple(chosen[name] for name in problem.demand if name in chosen))
        network, sync = problem.network, []
        for (service, position), servers in bare.hosts.items():
            if len(servers) > 1 and problem.function[problem.service[service].chain[position]].sync_ratio:
                for start, end in permutations(sorted({network.server[name].node for name in servers}), 2):
                    if path := network.quickest_from(start).get(end):
                        sync.append(Sync(service, position, path))
        return cls(bare.routes, tuple(name for name in problem.demand if name not in chosen), tuple(sync))

    @cached_property
    def route(self) -> Mapping[str, Route]:
        """By demand id."""
        return {route.demand: route for route in self.routes}

    @cached_property
    def instances(self) -> tuple[Instance, ...]:
        """Everything that runs."""
        return tuple(dict.fromkeys(instance for route in self.routes for instance in route.instances))

    @cached_property
    def hosts(self) -> Mapping[Slot, list[str]]:
        """The servers that run each position of each service."""
        found = defaultdict(list)
        for service, position, server in self.instances:
            found[service, position].append(server)
        return dict(found)
