"""What a solver answers: where each demand's functions run, and which way its traffic goes."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice, pairwise, permutations
from typing import NamedTuple

from placement.model.network import Hop, Walk
from placement.model.problem import Problem
from placement.model.problem import Slot as Slot

PoolSite = tuple[str, str]  # a pooled function and a server


class Instance(NamedTuple):
    """A service's own copy of a function. Equal instances in two plans are the same one, left running."""

    service: str
    position: int
    server: str

    @property
    def slot(self) -> Slot:
        return self.service, self.position


@dataclass(frozen=True, slots=True, order=True)
class PooledInstance:
    """A copy of a function that any service may use. It can stand idle."""

    id: str
    function: str
    server: str

    @property
    def site(self) -> PoolSite:
        return self.function, self.server


@dataclass(frozen=True, slots=True)
class Route:
    demand: str
    service: str
    servers: tuple[str, ...]  # one for each position
    legs: tuple[Walk, ...]  # one for each edge of the service
    pooled: tuple[int, ...] = ()  # the positions that a pool serves

    @property
    def instances(self) -> list[Instance]:
        places = enumerate(self.servers)
        return [Instance(self.service, position, server) for position, server in places if position not in self.pooled]

    @property
    def hops(self) -> list[Hop]:
        return [hop for leg in self.legs for hop in pairwise(leg)]

    @property
    def walk(self) -> Walk:
        """Of a chain."""
        return (*self.legs[0][:1], *(node for leg in self.legs for node in leg[1:]))


@dataclass(frozen=True, slots=True)
class Sync:
    """The path of state traffic from one node that hosts a function to another."""

    service: str
    position: int
    path: Walk


@dataclass(frozen=True, slots=True)
class Fallback:
    """What to switch to when the servers of one server, node or zone fail."""

    failed: str
    routes: tuple[Route, ...]  # in place of those that use the failed servers
    sync: tuple[Sync, ...]  # in place of the plan's


@dataclass(frozen=True)
class Plan:
    routes: tuple[Route, ...] = ()
    rejected: tuple[str, ...] = ()
    sync: tuple[Sync, ...] = ()
    pooled: tuple[PooledInstance, ...] = ()
    standby: tuple[Instance, ...] = ()  # they run, but carry nothing
    fallbacks: tuple[Fallback, ...] = ()  # under the rule `survive`

    @classmethod
    def serving(
        cls,
        problem: Problem,
        routes: Iterable[Route],
        sizes: Mapping[PoolSite, int] | None = None,
        *,
        standby: Iterable[Instance] = (),
    ) -> "Plan":
        """The plan with these routes, and the sync paths and pooled instances that they need.

        It rejects every other demand. No pool is smaller than in `sizes`. Those of `standby` that no route uses
        stand by.
        """
        chosen = {route.demand: route for route in routes}
        needed = Counter(sizes)
        rates: dict[PoolSite, float] = defaultdict(float)
        for name, route in chosen.items() if problem.pools else ():
            owner = problem.service[route.service]
            pooled = problem.pooled_positions(owner)
            intakes = problem.gains(owner).intakes
            chosen[name] = route if route.pooled == pooled else replace(route, pooled=pooled)
            for position in pooled:
                rates[owner.chain[position], route.servers[position]] += intakes[position] * problem.demand[name].rate
        needed |= {site: problem.pools[site[0]].needed(rate) for site, rate in rates.items()}
        bare = cls(tuple(chosen[name] for name in problem.demand if name in chosen))
        if spare := set(standby):
            bare = cls(bare.routes, standby=tuple(sorted(spare.difference(bare.instances))))
        network = problem.network
        sync = []
        for (service, position), servers in bare.hosts.items():
            if len(servers) > 1 and problem.function_at((service, position)).sync_ratio:
                for start, end in permutations(sorted({network.server[name].node for name in servers}), 2):
                    if path := network.quickest_from(start).get(end):
                        sync.append(Sync(service, position, path))
        rejected = tuple(name for name in problem.demand if name not in chosen)
        return cls(bare.routes, rejected, tuple(sync), _named(needed, ()), bare.standby)

    def continuing(self, previous: "Plan") -> "Plan":
        """The same plan, in which each pooled instance that stays has the id that it had."""
        return replace(self, pooled=_named(self.pool_sizes, previous.pooled)) if self.pooled else self

    @cached_property
    def pool_sizes(self) -> Counter[PoolSite]:
        return Counter(instance.site for instance in self.pooled)

    @cached_property
    def route(self) -> Mapping[str, Route]:
        """By demand id."""
        return {route.demand: route for route in self.routes}

    @cached_property
    def instances(self) -> tuple[Instance, ...]:
        """The services' own instances, with those on standby."""
        in_use = (instance for route in self.routes for instance in route.instances)
        return tuple(dict.fromkeys([*in_use, *self.standby]))

    @cached_property
    def hosts(self) -> Mapping[Slot, list[str]]:
        """The servers that run each position of each service."""
        found = defaultdict(list)
        for service, position, server in self.instances:
            found[service, position].append(server)
        return dict(found)


def _named(sizes: Mapping[PoolSite, int], before: tuple[PooledInstance, ...]) -> tuple[PooledInstance, ...]:
    kept = defaultdict(list)
    taken = {instance.id for instance in before}
    for instance in before:
        kept[instance.site].append(instance.id)
    instances = []
    for (function, server), size in sizes.items():
        names = kept[function, server][:size]
        unused = (name for number in count(1) if (name := f"{function}@{server}#{number}") not in taken)
        instances += [PooledInstance(name, function, server) for name in (*names, *islice(unused, size - len(names)))]
    return tuple(sorted(instances))
