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
    """A service's own copy of a function. Equal instances in two plans are the same one, left running.

    Attributes:
        service: The id of the service.
        position: The function's position in the service's chain, from 0.
        server: The id of the server that runs it.
    """

    service: str
    position: int
    server: str

    @property
    def slot(self) -> Slot:
        """Return its service and position, which its replicas share."""
        return self.service, self.position


@dataclass(frozen=True, slots=True, order=True)
class PooledInstance:
    """A copy of a function that any service may use. It can stand idle.

    Attributes:
        id: Its name, which it keeps from plan to plan.
        function: The id of the function.
        server: The id of the server that runs it.
    """

    id: str
    function: str
    server: str

    @property
    def site(self) -> PoolSite:
        """Return its function and server, which the instances of its pool share."""
        return self.function, self.server


@dataclass(frozen=True, slots=True)
class Route:
    """The servers and links that one demand's traffic passes.

    Attributes:
        demand: The id of the demand.
        service: The id of its service.
        servers: The server for each position of the service.
        legs: The nodes on the way, with both ends, for each edge of the service. A chain of n functions has n + 1.
        pooled: The positions that a pool serves.
    """

    demand: str
    service: str
    servers: tuple[str, ...]
    legs: tuple[Walk, ...]
    pooled: tuple[int, ...] = ()

    @property
    def instances(self) -> list[Instance]:
        """List the service's own instances that it uses, and so none for a pooled position."""
        visits = enumerate(self.servers)
        return [Instance(self.service, position, server) for position, server in visits if position not in self.pooled]

    @property
    def hops(self) -> list[Hop]:
        """List the links that it crosses, each as its source and target, once for each crossing."""
        return [hop for leg in self.legs for hop in pairwise(leg)]

    @property
    def walk(self) -> Walk:
        """Return a chain's legs joined into one walk from source to target."""
        nodes = list(self.legs[0][:1])
        for leg in self.legs:
            nodes += leg[1:]
        return tuple(nodes)


@dataclass(frozen=True, slots=True)
class Sync:
    """The path of state traffic from one node that hosts a function to another.

    Attributes:
        service: The id of the service.
        position: The function's position in the service's chain.
        path: The nodes on the way, with both ends.
    """

    service: str
    position: int
    path: Walk


@dataclass(frozen=True, slots=True)
class Fallback:
    """What to switch to when the servers of one server, node or zone fail.

    Attributes:
        failed: The name of that server, node or zone.
        routes: The routes in place of those that use the failed servers.
        sync: The sync paths in place of all of the plan's.
    """

    failed: str
    routes: tuple[Route, ...]
    sync: tuple[Sync, ...]


@dataclass(frozen=True)
class Plan:
    """Where each function runs and which way each demand goes. `Plan()` is the plan in which nothing runs.

    Attributes:
        routes: The route of each demand that is served.
        rejected: The ids of the other demands.
        sync: The paths on which replicas exchange their state.
        pooled: The instances of the pools.
        standby: The services' own instances that run but carry nothing.
        fallbacks: What to switch to after each failure, under the rule `survive`.
    """

    routes: tuple[Route, ...] = ()
    rejected: tuple[str, ...] = ()
    sync: tuple[Sync, ...] = ()
    pooled: tuple[PooledInstance, ...] = ()
    standby: tuple[Instance, ...] = ()
    fallbacks: tuple[Fallback, ...] = ()

    @classmethod
    def serving(
        cls,
        problem: Problem,
        routes: Iterable[Route],
        sizes: Mapping[PoolSite, int] | None = None,
        *,
        standby: Iterable[Instance] = (),
    ) -> "Plan":
        """Build the plan with these routes, and with the sync paths and pooled instances that they need.

        Args:
            problem: The problem that the plan answers.
            routes: The routes of the demands to serve. Every other demand is rejected.
            sizes: The fewest instances of each pool, by function and server.
            standby: Further instances to run. Those that no route uses stand by.

        Returns:
            The plan, with its routes in the order of the problem's demands. It is not checked.
        """
        by_demand = {route.demand: route for route in routes}
        pool_sizes = Counter(sizes)
        if problem.pools:
            by_demand = {name: _with_pooled_positions(problem, route) for name, route in by_demand.items()}
            pool_sizes |= _pool_sizes_needed(problem, by_demand.values())

        plan = cls(tuple(by_demand[name] for name in problem.demand if name in by_demand))
        if spares := set(standby):
            plan = cls(plan.routes, standby=tuple(sorted(spares.difference(plan.instances))))

        rejected = tuple(name for name in problem.demand if name not in by_demand)
        pooled = _name_pooled_instances(pool_sizes, previous=())
        return cls(plan.routes, rejected, _sync_paths(problem, plan), pooled, plan.standby)

    def continuing(self, previous: "Plan") -> "Plan":
        """Return the same plan, in which each pooled instance that stays has the id that it had in `previous`."""
        if not self.pooled:
            return self
        return replace(self, pooled=_name_pooled_instances(self.pool_sizes, previous.pooled))

    @cached_property
    def pool_sizes(self) -> Counter[PoolSite]:
        """Count the instances of each pool, by function and server."""
        return Counter(instance.site for instance in self.pooled)

    @cached_property
    def route(self) -> Mapping[str, Route]:
        """Return the routes by the id of their demand."""
        return {route.demand: route for route in self.routes}

    @cached_property
    def instances(self) -> tuple[Instance, ...]:
        """Return the services' own instances: first those that routes use, and then those on standby."""
        in_use = (instance for route in self.routes for instance in route.instances)
        return tuple(dict.fromkeys([*in_use, *self.standby]))

    @cached_property
    def hosts(self) -> Mapping[Slot, list[str]]:
        """Return the servers that run each position, by service and position."""
        hosts = defaultdict(list)
        for service, position, server in self.instances:
            hosts[service, position].append(server)
        return dict(hosts)


def _with_pooled_positions(problem: Problem, route: Route) -> Route:
    """Return the route with the positions marked that a pool serves in this problem."""
    pooled = problem.pooled_positions(problem.service[route.service])
    return route if route.pooled == pooled else replace(route, pooled=pooled)


def _pool_sizes_needed(problem: Problem, routes: Iterable[Route]) -> Counter[PoolSite]:
    """Return the instances that each pool needs for the traffic of these routes."""
    rates: dict[PoolSite, float] = defaultdict(float)
    for route in routes:
        service = problem.service[route.service]
        intakes = problem.gains(service).intakes
        for position in route.pooled:
            site = (service.chain[position], route.servers[position])
            rates[site] += intakes[position] * problem.demand[route.demand].rate

    sizes = Counter[PoolSite]()
    for (function, server), rate in rates.items():
        sizes[function, server] = problem.pools[function].needed(rate)
    return sizes


def _sync_paths(problem: Problem, plan: Plan) -> tuple[Sync, ...]:
    """Return the quickest path each way between each two nodes that host a position with state to exchange."""
    network = problem.network
    paths = []
    for slot, servers in plan.hosts.items():
        if len(servers) == 1 or not problem.function_at(slot).sync_ratio:
            continue
        nodes = sorted({network.server[name].node for name in servers})
        for start, end in permutations(nodes, 2):
            if path := network.quickest_from(start).get(end):
                paths.append(Sync(*slot, path))
    return tuple(paths)


def _name_pooled_instances(
    sizes: Mapping[PoolSite, int], previous: tuple[PooledInstance, ...]
) -> tuple[PooledInstance, ...]:
    """Return this many instances for each pool. They take the ids of the previous ones there, and then unused ids."""
    taken = {instance.id for instance in previous}
    previous_ids = defaultdict(list)
    for instance in previous:
        previous_ids[instance.site].append(instance.id)

    instances = []
    for (function, server), size in sizes.items():
        ids = previous_ids[function, server][:size]
        numbered = (f"{function}@{server}#{number}" for number in count(1))
        unused = (name for name in numbered if name not in taken)
        ids += islice(unused, size - len(ids))
        instances += [PooledInstance(name, function, server) for name in ids]
    return tuple(sorted(instances))
