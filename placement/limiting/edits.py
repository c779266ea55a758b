"""The edits from which a limited plan is put together: the parts of the way to a goal, and ways around them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from placement.model.actions import Routes
from placement.model.checker import route_violation
from placement.model.plan import Instance, Plan, PoolId, PoolSite, Route, pool_counts, pool_rates
from placement.model.problem import Problem
from placement.model.rulebook import closed_servers
from placement.model.usage import measure
from placement.planning.current.route_text import default_legs

_OTHER_HOSTS = 4  # of the nearest, and as many of the emptiest, are tried in place of a host


@dataclass(frozen=True)
class Edit:
    """A change to a plan that makes sense by itself. What its routes need starts with it.

    Attributes:
        routes: The new routes of some demands.
        start: Instances to run in any case.
        stop: Instances to stop, if they then carry nothing.
        resize: The pooled instances to add on each server, or to remove if the number is below 0.
    """

    routes: Mapping[str, Routes] = field(default_factory=dict)
    start: frozenset[Instance] = frozenset()
    stop: frozenset[Instance] = frozenset()
    resize: Mapping[PoolSite, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Editor:
    """Lists and applies the edits between two plans.

    Attributes:
        problem: What both plans answer.
        unchanged: The current plan, as it would stand if it were left alone.
        goal: The plan that would be made if there were no limits.
    """

    problem: Problem
    unchanged: Plan
    goal: Plan

    def apply(self, plan: Plan, edit: Edit) -> Plan:
        """Return a plan after an edit. It is not checked."""
        routes = [route for own in {**plan.routes_of, **edit.routes}.values() for route in own]
        kept = (set(plan.instances) & {*self.unchanged.instances, *plan.standby}) - edit.stop
        edited = Plan.serving(self.problem, routes, standby=kept | edit.start)
        if not self.problem.pools:
            return edited

        sizes = plan.pool_sizes.copy()
        sizes.update(edit.resize)
        self._grow_pools(sizes, plan, edited)
        return replace(edited, pooled=Plan.serving(self.problem, (), +sizes).pooled).continuing(self.unchanged)

    def parts(self) -> Iterator[Edit]:
        """Yield the parts of the way to the goal: whole services, then instances and pools, and then single demands."""
        changed = [name for name in self.goal.routes_of if self._differs(name)]
        groups: dict[object, list[str]] = defaultdict(list)
        for name in changed:
            groups[self.problem.service_of[name].id].append(name)
        for name in changed:
            for visit in sorted(_visits(self.unchanged, name) ^ _visits(self.goal, name)):
                groups[visit].append(name)

        yield from self._pool_parts()
        for instance in self.goal.standby:
            spares = frozenset(spare for spare in self._surplus if spare.slot == instance.slot)
            yield Edit(start=frozenset({instance}))
            yield Edit(start=frozenset({instance}), stop=spares)
        for instance in sorted(self._surplus):
            yield Edit(stop=frozenset({instance}))
        for names in dict.fromkeys([*map(tuple, groups.values()), *((name,) for name in changed)]):
            yield from self._switches({name: self.goal.routes_of[name] for name in names})

    def detours(self) -> Iterator[Edit]:
        """Yield edits that the goal does not have: others leave the hosts that it relieves, or go to other hosts."""
        before = set().union(*(_visits(self.unchanged, name) for name in self.unchanged.routes_of))
        left = set()
        for name in self.unchanged.routes_of:
            left |= {host for _, _, host in _visits(self.unchanged, name) - _visits(self.goal, name)}
        entered = {instance.server for instance in self.goal.instances if instance not in before}
        entered |= {server for _, server in self.goal.pool_sizes - self.unchanged.pool_sizes}

        shares = measure(self.problem, self.unchanged).server_share
        for plan, hosts in ((self.unchanged, left), (self.goal, entered)):
            for host, names in _users(plan, hosts):
                for other in self._other_hosts(host, shares):
                    routes = {name: self._relocated(plan.routes_of[name], host, other) for name in names}
                    if all(routes.values()):
                        yield from self._switches(routes)
        for spare in self.goal.standby:
            for other in self._other_hosts(spare.server, shares):
                yield Edit(start=frozenset({spare._replace(server=other)}))

    def rejections(self) -> Iterator[Edit]:
        """Yield the edits that stop serving one demand."""
        for name in self.unchanged.routes_of:
            yield from self._switches({name: ()})

    def without(self, services: set[str]) -> Plan:
        """Return the goal with these services left as they are. The service "" stands for all pools."""
        is_left = services.__contains__
        routes = {name: own for name, own in self.goal.routes_of.items() if not is_left(own[0].service)}
        start = frozenset(spare for spare in self.goal.standby if not is_left(spare.service))
        stop = frozenset(instance for instance in self._surplus if not is_left(instance.service))
        resize = {} if is_left("") else self._resizing
        return self.apply(self.unchanged, Edit(routes, start, stop, resize))

    @property
    def _surplus(self) -> set[Instance]:
        return set(self.unchanged.instances).difference(self.goal.instances)

    @property
    def _resizing(self) -> dict[PoolSite, int]:
        change = self.goal.pool_sizes.copy()
        change.subtract(self.unchanged.pool_sizes)
        return {site: count for site, count in sorted(change.items()) if count}

    def _differs(self, demand: str) -> bool:
        return set(self.goal.routes_of[demand]) != set(self.unchanged.routes_of.get(demand, ()))

    def _switches(self, routes: Mapping[str, Routes]) -> Iterator[Edit]:
        """Yield the edit to these routes that stops what they leave empty, and the one that leaves it for later."""
        old_routes = [route for name in routes for route in self.unchanged.routes_of.get(name, ())]
        left = frozenset(instance for route in old_routes for instance in route.instances)
        staying = [route for route in self.unchanged.routes if route.demand not in routes]
        in_use = pool_rates(self.problem, [*staying, *(route for own in routes.values() for route in own)])
        emptied = pool_rates(self.problem, old_routes).keys() - in_use.keys()
        sizes = self.unchanged.pool_sizes.items()
        resize = {site: -size for site, size in sizes if self._pool_of(site) in emptied}

        yield Edit(routes, stop=left, resize=resize)
        yield Edit(routes)

    def _pool_parts(self) -> Iterator[Edit]:
        """Yield one start or stop on each server, and each move of one instance within its pool."""
        resizing = self._resizing
        for site, count in resizing.items():
            yield Edit(resize={site: 1 if count > 0 else -1})
            for other, other_count in resizing.items():
                if count > 0 > other_count and self._pool_of(other) == self._pool_of(site):
                    yield Edit(resize={site: 1, other: -1})

    def _pool_of(self, site: PoolSite) -> PoolId:
        return site[0], self.problem.pool_host(*site)

    def _grow_pools(self, sizes: Counter[PoolSite], before: Plan, after: Plan) -> None:
        """Add the instances that pools need for the traffic that they gain. A site's go where the goal has them."""
        problem = self.problem
        old_rates = pool_rates(problem, before.routes)
        counts = pool_counts(problem, +sizes)
        for pool, rate in pool_rates(problem, after.routes).items():
            if rate <= old_rates.get(pool, -1.0):
                continue
            function, _ = pool
            is_site_wide = function in problem.site_pools
            needed = problem.pools[function].needed(rate / problem.rules.fill if is_site_wide else rate)
            lacking = max(0, needed - counts[pool])
            if is_site_wide:
                wanted = [site for site in (self.goal.pool_sizes - sizes).elements() if self._pool_of(site) == pool]
                sizes.update(wanted[:lacking])
            else:
                sizes[pool] += lacking

    def _other_hosts(self, host: str, shares: Mapping[str, float]) -> list[str]:
        """Choose the servers to try in place of a server, or the sites in place of a site."""
        network = self.problem.network
        if host not in network.server:
            return sorted({network.server[server].node for _, server in self.unchanged.pool_sizes} - {host})

        paths = network.quickest_from(network.server[host].node)
        closed = {host, *closed_servers(self.problem)}
        servers = [server for server in network.servers if server.id not in closed and server.node in paths]
        nearest = sorted(servers, key=lambda server: network.delay_of(paths[server.node]))
        emptiest = sorted(nearest, key=lambda server: shares.get(server.id, 0.0))
        return list(dict.fromkeys(server.id for server in nearest[:_OTHER_HOSTS] + emptiest[:_OTHER_HOSTS]))

    def _relocated(self, routes: Routes, host: str, other: str) -> Routes:
        """Return a demand's routes with one host in place of another, or none if there is no such way."""
        problem = self.problem
        relocated: list[Route] = []
        for route in routes:
            if host not in route.servers:
                relocated.append(route)
                continue
            hosts = tuple(other if name == host else name for name in route.servers)
            chain = problem.service[route.service].chain
            known = (problem.network.node if name in problem.site_pools else problem.network.server for name in chain)
            if not all(name in names for name, names in zip(hosts, known, strict=True)):
                return ()
            legs = default_legs(problem, problem.demand[route.demand], list(map(problem.node_of, chain, hosts)), None)
            relocated.append(replace(route, servers=hosts, legs=legs))
        return () if any(route_violation(problem, route) for route in relocated) else tuple(relocated)


def _visits(plan: Plan, demand: str) -> set[Instance]:
    """Return each position and host that a demand passes, with those of pools."""
    routes = plan.routes_of.get(demand, ())
    return {Instance(route.service, position, host) for route in routes for position, host in enumerate(route.servers)}


def _users(plan: Plan, hosts: Iterable[str]) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield each host with the demands of each service that pass it, and then with each of those demands alone."""
    for host in sorted(hosts):
        by_service = defaultdict(list)
        for name, routes in plan.routes_of.items():
            if any(host in route.servers for route in routes):
                by_service[routes[0].service].append(name)
        alone = [(name,) for names in by_service.values() for name in names]
        for names in dict.fromkeys([*map(tuple, by_service.values()), *alone]):
            yield host, names
