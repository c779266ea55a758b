"""What a solver answers: where each demand's functions run, and which way its traffic goes."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count, islice, pairwise, permutations
from typing import NamedTuple

from placement.model.limit import SLACK
from placement.model.network import Hop, Walk
from placement.model.problem import Problem
from placement.model.problem import Slot as Slot

PoolSite = tuple[str, str]  # a pooled function and a server
PoolId = tuple[
    str, str
]  # a pooled function and where its traffic is balanced: a node if it is site-wide, else a server

_SHARE_DIGITS = 12  # so that 0.1 and 0.2 join as 0.3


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
    """The servers and links that one demand's traffic passes, or a share of it.

    Attributes:
        demand: The id of the demand.
        service: The id of its service.
        servers: The server for each position of the service. For a site-wide pool, it is the node.
        legs: The nodes on the way, with both ends, for each edge of the service. A chain of n functions has n + 1.
        pooled: The positions that a pool serves.
        share: The part of the demand's traffic that takes this route. A demand's shares add up to 1.
    """

    demand: str
    service: str
    servers: tuple[str, ...]
    legs: tuple[Walk, ...]
    pooled: tuple[int, ...] = ()
    share: float = 1

    @property
    def way(self) -> tuple[tuple[str, ...], tuple[Walk, ...]]:
        """Return its servers and legs, by which two routes of one demand differ."""
        return self.servers, self.legs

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
        routes: All routes of each demand that the failure hits.
        sync: The sync paths in place of all of the plan's.
    """

    failed: str
    routes: tuple[Route, ...]
    sync: tuple[Sync, ...]


@dataclass(frozen=True)
class Plan:
    """Where each function runs and which way each demand goes. `Plan()` is the plan in which nothing runs.

    Attributes:
        routes: The route of each demand that is served, or its several routes if its service has `split`.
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
            routes: The routes of the demands to serve. Every other demand is rejected. A route that takes a whole
                demand replaces that demand's earlier ones, and shares that take the same way are joined.
            sizes: The fewest instances of each pool, by function and server. A site-wide pool gets exactly these,
                since its routes do not say on which servers it should run.
            standby: Further instances to run. Those that no route uses stand by.

        Returns:
            The plan, with its routes in the order of the problem's demands. It is not checked.
        """
        if problem.pools:
            routes = (_with_pooled_positions(problem, route) for route in routes)
        by_demand = _group_by_demand(routes)
        pool_sizes = Counter(sizes)
        if problem.pools:
            pool_sizes |= _pool_sizes_needed(problem, chain.from_iterable(by_demand.values()))

        plan = cls(tuple(chain.from_iterable(by_demand.get(name, ()) for name in problem.demand)))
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

    def with_pool_sizes(self, sizes: Mapping[PoolSite, int]) -> "Plan":
        """Return the same routes with so many pooled instances, by function and server. Those that stay keep ids."""
        if sizes == self.pool_sizes:
            return self
        return replace(self, pooled=_name_pooled_instances(sizes, self.pooled))

    @cached_property
    def pool_sizes(self) -> Counter[PoolSite]:
        """Count the instances of each pool, by function and server."""
        return Counter(instance.site for instance in self.pooled)

    @cached_property
    def route(self) -> Mapping[str, Route]:
        """Return each served demand's route, by the demand's id. Of several, it is the one with the largest share."""
        largest: dict[str, Route] = {}
        for route in self.routes:
            if route.demand not in largest or route.share >= largest[route.demand].share:
                largest[route.demand] = route
        return largest

    @cached_property
    def routes_of(self) -> Mapping[str, tuple[Route, ...]]:
        """Return all routes of each served demand, by the demand's id."""
        routes: dict[str, tuple[Route, ...]] = {}
        for route in self.routes:
            routes[route.demand] = (*routes.get(route.demand, ()), route)
        return routes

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


def pool_counts(problem: Problem, sizes: Mapping[PoolSite, int]) -> Counter[PoolId]:
    """Count the instances behind each load balancer, from those on each server. A server that is gone has none."""
    counts = Counter[PoolId]()
    for (function, server), size in sizes.items():
        if server in problem.network.server:
            counts[function, problem.pool_host(function, server)] += size
    return counts


def pool_rates(problem: Problem, routes: Iterable[Route]) -> dict[PoolId, float]:
    """Add up the Mbit/s that these routes bring to each pool."""
    rates: dict[PoolId, float] = defaultdict(float)
    for route in routes:
        service = problem.service[route.service]
        intakes = problem.gains(service).intakes
        rate = route.share * problem.demand[route.demand].rate
        for position in route.pooled:
            rates[service.chain[position], route.servers[position]] += intakes[position] * rate
    return dict(rates)


def with_whole_shares(routes: Collection[Route]) -> list[Route]:
    """Return one demand's remaining routes with their shares scaled to add up to 1, as a load balancer would."""
    if len(routes) == 1:
        return [replace(route, share=1) for route in routes]
    total = sum(route.share for route in routes)
    return [replace(route, share=route.share / total) for route in routes]


def _group_by_demand(routes: Iterable[Route]) -> dict[str, list[Route]]:
    """Return each demand's routes, with those that take the same way joined, and the largest share first."""
    by_demand: dict[str, list[Route]] = {}
    for route in routes:
        if route.share == 1:
            by_demand[route.demand] = [route]
        else:
            by_demand.setdefault(route.demand, []).append(route)

    for name, own in by_demand.items():
        if len(own) > 1:
            by_demand[name] = _join_same_ways(own)
    return by_demand


def _join_same_ways(routes: list[Route]) -> list[Route]:
    shares = defaultdict[object, float](float)
    for route in routes:
        shares[route.way] += route.share
    distinct = {route.way: route for route in routes}
    joined = [replace(route, share=round(shares[way], _SHARE_DIGITS)) for way, route in distinct.items()]
    if len(joined) == 1 and abs(joined[0].share - 1) <= SLACK:
        return with_whole_shares(joined)
    return sorted(joined, key=lambda route: (-route.share, route.way))


def _with_pooled_positions(problem: Problem, route: Route) -> Route:
    """Return the route with the positions marked that a pool serves in this problem."""
    pooled = problem.pooled_positions(problem.service[route.service])
    return route if route.pooled == pooled else replace(route, pooled=pooled)


def _pool_sizes_needed(problem: Problem, routes: Iterable[Route]) -> Counter[PoolSite]:
    """Return the instances that each server's own pool needs for the traffic of these routes."""
    sizes = Counter[PoolSite]()
    for (function, server), rate in pool_rates(problem, routes).items():
        if function not in problem.site_pools:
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
