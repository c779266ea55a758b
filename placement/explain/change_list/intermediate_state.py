"""What runs partway through a change list, and what one more change would do to it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from placement.explain.change_list.resizing import PoolResizing
from placement.model.checker import route_violation
from placement.model.footprint import Row, capacity_of, instance_footprint, route_footprint, sync_footprint
from placement.model.limit import SLACK
from placement.model.plan import Instance, Plan, PoolSite, Route, Slot
from placement.model.problem import Problem
from placement.model.rulebook import fewest_instances, missing_instances

Load = dict[Row, float]

_ROUNDING = 1e-9  # an addition below this share of a load is no addition


def add_load(load: Load, footprint: Iterable[tuple[Row, float]], factor: float = 1.0) -> None:
    """Add `factor` times a footprint to a load."""
    for row, amount in footprint:
        load[row] = load.get(row, 0.0) + factor * amount


def instances_on(route: Route | None) -> list[Instance]:
    """List the instances that a route uses, which are none if there is no route."""
    return [] if route is None else route.instances


@dataclass
class Change:
    """A unit of the change list: start some instances, switch one demand, and stop some. Any part may be empty.

    Attributes:
        service: The service that it concerns, which is empty if it only resizes pools.
        start: The instances to start.
        demand: The demand to switch.
        route: The demand's new route. None stops serving it.
        stop: The instances to stop.
        pools: The number of instances that each pool starts (above 0) or stops.
        old_route: The route that the demand leaves.
        start_load: The load that the starts add.
        switch_load: The load that the switch then adds, with sync traffic.
        stop_load: The load that the stops then add, which is below 0.
    """

    service: str
    start: list[Instance] = field(default_factory=list)
    demand: str | None = None
    route: Route | None = None
    stop: list[Instance] = field(default_factory=list)
    pools: dict[PoolSite, int] = field(default_factory=dict)
    old_route: Route | None = None
    start_load: Load = field(default_factory=dict)
    switch_load: Load = field(default_factory=dict)
    stop_load: Load = field(default_factory=dict)

    @property
    def peak_load(self) -> Load:
        """Return the most that the change adds to each row on the way."""
        after_switch = dict(self.start_load)
        add_load(after_switch, self.switch_load.items())
        return {row: max(amount, self.start_load.get(row, 0.0)) for row, amount in after_switch.items()}

    @property
    def net_load(self) -> Load:
        """Return what the change has added to each row once it is complete."""
        net = dict(self.start_load)
        add_load(net, self.switch_load.items())
        add_load(net, self.stop_load.items())
        return net


class IntermediateState:
    """The instances, routes and loads at some point on the way from one plan to the next.

    Attributes:
        problem: The problem that the new plan answers, at whose rates all loads are taken.
        plan: The new plan.
        wanted: The instances of the new plan.
        running: The servers that run each position now.
        routes: Each demand's route now, even if it can no longer be used.
        live_routes: Those of them that can still exist, and so carry traffic.
        pools: The sizes of the pools.
        slots_with_surplus: The positions that run an instance which carries nothing and is not wanted.
        load: The load on each row now.
    """

    def __init__(self, problem: Problem, previous: Plan, plan: Plan) -> None:
        self.problem = problem
        self.plan = plan
        self.wanted = set(plan.instances)
        self.running: dict[Slot, set[str]] = defaultdict(set)
        self.running.update((slot, set(servers)) for slot, servers in previous.hosts.items())
        self.routes = dict(previous.route)
        self.live_routes = {name: route for name, route in self.routes.items() if not route_violation(problem, route)}
        self.pools = PoolResizing(problem, previous, plan)

        self._instance_users = Counter(instance for route in self.routes.values() for instance in route.instances)
        self._pool_users = Counter[PoolSite]()
        self._served_rate: dict[str, float] = defaultdict(float)
        self._demands_on: dict[Row, set[str]] = defaultdict(set)
        for route in self.live_routes.values():
            self._count_route(route, +1)

        self.slots_with_surplus = set(filter(self.surplus, self.running))
        self.load = self._initial_load(previous)

    def _initial_load(self, previous: Plan) -> Load:
        load: Load = {}
        add_load(load, self.pools.footprint(previous.pool_sizes))
        for instance in previous.instances:
            add_load(load, self.overhead(instance))
        for route in self.live_routes.values():
            add_load(load, route_footprint(self.problem, route), self.problem.demand[route.demand].rate)
        for service, rate in self._served_rate.items():
            add_load(load, sync_footprint(self.problem, service, self._syncing_instances(service)), rate)
        return load

    def change_to_switch(self, service: str, demand: str, route: Route | None) -> Change:
        """Return the change that puts a demand on a route, starts what that needs and stops what it frees."""
        change = Change(service, demand=demand, route=route, old_route=self.routes.get(demand))
        needed = instances_on(route)
        for instance in needed:
            if not self.runs(instance):
                change.start += [instance, *self._companions(instance)]

        for instance in instances_on(change.old_route):
            if instance not in needed and self._instance_users[instance] == 1:
                change.stop += self._stoppable(instance.slot, change.start, freed=instance)
        return self.with_loads(change)

    def change_to_start(self, spare: Instance) -> Change:
        """Return the change that starts a standby instance, and stops those that it relieves."""
        return self.with_loads(Change(spare.service, start=[spare], stop=self._stoppable(spare.slot, [spare])))

    def change_to_stop_surplus(self, slot: Slot) -> Change:
        """Return the change that stops a position's surplus instances, as far as its minimum allows."""
        service, _ = slot
        return self.with_loads(Change(service, stop=self._stoppable(slot, [])))

    def with_loads(self, change: Change) -> Change:
        """Fill in a change's loads and the resizing of pools that its traffic needs, and return it."""
        old_route = None if change.demand is None else self.live_routes.get(change.demand)
        self._add_switch_load(change, old_route)
        self._add_pool_resizing(change, old_route)
        for instance in change.start:
            add_load(change.start_load, self.overhead(instance))
        for instance in change.stop:
            add_load(change.stop_load, self.overhead(instance), -1)
        return change

    def _add_switch_load(self, change: Change, old_route: Route | None) -> None:
        """Fill in the load of taking the demand off its live route and onto the new one, with the change in sync."""
        problem = self.problem
        growth = 0.0  # of the rate that the service serves
        for route, sign in ((old_route, -1), (change.route, +1)):
            if route is not None:
                rate = sign * problem.demand[route.demand].rate
                add_load(change.switch_load, route_footprint(problem, route), rate)
                growth += rate

        if (growth or change.start or change.stop) and change.service in problem.service:
            before = self._syncing_instances(change.service)
            remaining = [instance for instance in (*before, *change.start) if instance not in change.stop]
            after = filter(self.exists, remaining)
            served = self._served_rate[change.service]
            add_load(change.switch_load, sync_footprint(problem, change.service, before), -served)
            add_load(change.switch_load, sync_footprint(problem, change.service, after), served + growth)

    def _add_pool_resizing(self, change: Change, old_route: Route | None) -> None:
        """Fill in how the pools on the two routes grow or shrink, and the load of that."""
        new_users = self._pool_visits(change.route)
        new_users.subtract(self._pool_visits(old_route))
        rates = {}
        for site, count in new_users.items():
            rates[site] = self.pool_rate(site, count, change.switch_load.get(("pool", *site), 0.0))

        change.pools |= self.pools.resizing_for(rates)
        for site, count in change.pools.items():
            load = change.start_load if count > 0 else change.stop_load
            add_load(load, self.pools.footprint({site: count}))

    def rows_without_room(self, change: Change) -> set[Row]:
        """Return the rows that the change would take over capacity, or load further while they are over it."""
        return {row for row, added in change.peak_load.items() if not self.fits(row, self.load.get(row, 0.0), added)}

    def fits(self, row: Row, load: float, added: float) -> bool:
        """Return whether a row with this load can take the addition. One that adds nothing always fits."""
        capacity = self.pools.capacity(row[1:]) if row[0] == "pool" else capacity_of(self.problem.network, row)
        return added <= _ROUNDING * abs(load) or load + added <= capacity * (1 + SLACK)

    def apply(self, change: Change) -> None:
        """Carry out a change, except for the resizing of pools, which `self.pools` carries out."""
        for instance in change.start:
            self.running[instance.slot].add(instance.server)
        for instance in change.stop:
            self.running[instance.slot].remove(instance.server)
        add_load(self.load, change.net_load.items())

        if old_route := change.old_route:
            del self.routes[old_route.demand]
            self._instance_users.subtract(old_route.instances)
            if old_route.demand in self.live_routes:
                del self.live_routes[old_route.demand]
                self._count_route(old_route, -1)
        if route := change.route:
            self.routes[route.demand] = route
            self.live_routes[route.demand] = route
            self._instance_users.update(route.instances)
            self._count_route(route, +1)

        touched = {instance.slot for instance in (*change.start, *change.stop, *instances_on(change.old_route))}
        self.slots_with_surplus -= touched
        self.slots_with_surplus.update(filter(self.surplus, touched))

    def demands_on(self, rows: Iterable[Row]) -> set[str]:
        """Return the demands whose traffic or instances load any of these rows."""
        return {name for row in rows for name in self._demands_on[row]}

    def runs(self, instance: Instance) -> bool:
        """Return whether the instance runs now."""
        return instance.server in self.running[instance.slot]

    def exists(self, instance: Instance) -> bool:
        """Return whether the instance's position and server are both still in the problem."""
        return self.problem.has_slot(instance.slot) and instance.server in self.problem.network.server

    def surplus(self, slot: Slot) -> list[Instance]:
        """List the position's instances that carry nothing and are not in the new plan."""
        instances = (Instance(*slot, server) for server in sorted(self.running[slot]))
        idle = (instance for instance in instances if not self._instance_users[instance])
        return [instance for instance in idle if instance not in self.wanted]

    def all_surplus(self) -> list[Instance]:
        """List the surplus instances of every position."""
        return [instance for slot in sorted(self.slots_with_surplus) for instance in self.surplus(slot)]

    def overhead(self, instance: Instance) -> Iterable[tuple[Row, float]]:
        """List what an instance uses with no traffic, which is nothing if its position or server is gone."""
        return instance_footprint(self.problem, instance) if self.exists(instance) else ()

    def is_overdue(self, spare: Instance) -> bool:
        """Return whether the spare's position runs already, and needs it to reach its minimum."""
        servers = self.running[spare.slot]
        if not servers:
            return False
        return self._missing(spare.slot, [*servers, spare.server]) < self._missing(spare.slot, servers)

    def pool_rate(self, site: PoolSite, new_users: int = 0, added_rate: float = 0.0) -> float | None:
        """Return the Mbit/s that a pool takes in with these additions, or None if no route would use it."""
        if not self._pool_users[site] + new_users:
            return None
        return self.load.get(("pool", *site), 0.0) + added_rate

    def _missing(self, slot: Slot, servers: Collection[str]) -> int:
        """Return how many instances a position on these servers is below its minimum. One that is gone needs none."""
        if not self.problem.has_slot(slot):
            return 0
        return missing_instances(self.problem, self.problem.function_at(slot), servers)

    def _pool_visits(self, route: Route | None) -> Counter[PoolSite]:
        """Count how often a route passes each pool."""
        if route is None or not self.problem.pools:
            return Counter()
        visits = zip(self.problem.service[route.service].chain, route.servers, strict=True)
        return Counter((function, server) for function, server in visits if function in self.problem.pools)

    def _companions(self, first: Instance) -> list[Instance]:
        """List what must start with the first instance of a position, so that it has its minimum from the outset."""
        slot = first.slot
        if self.running[slot]:
            return []

        servers = [first.server]
        for name in self.plan.hosts.get(slot, ()):
            if self._missing(slot, [*servers, name]) < self._missing(slot, servers):
                servers.append(name)
        return [Instance(*slot, name) for name in servers[1:]]

    def _stoppable(self, slot: Slot, starting: list[Instance], freed: Instance | None = None) -> list[Instance]:
        """List the idle instances that can stop without taking the position further below its minimum.

        `starting` have started by then, and `freed` has lost its last user.
        """
        idle = self.surplus(slot)
        if freed and freed not in self.wanted:
            idle.append(freed)

        servers = self.running[slot] | {instance.server for instance in starting if instance.slot == slot}
        if len(idle) == len(servers) and self._may_stop_entirely(slot):
            return idle

        missing = self._missing(slot, servers)
        stoppable = []
        for instance in idle:
            if self._missing(slot, servers - {instance.server}) == missing:
                servers.remove(instance.server)
                stoppable.append(instance)
        return stoppable

    def _may_stop_entirely(self, slot: Slot) -> bool:
        """Return whether the new plan does without the position, or can start it again with a single instance."""
        return slot not in self.plan.hosts or fewest_instances(self.problem, self.problem.function_at(slot)) == 1

    def _syncing_instances(self, service: str) -> list[Instance]:
        """List the service's running instances that exchange sync traffic."""
        instances = []
        for position, function in enumerate(self.problem.chain(self.problem.service[service])):
            if function.sync_ratio:
                instances += [Instance(service, position, server) for server in self.running[service, position]]
        return list(filter(self.exists, instances))

    def _count_route(self, route: Route, sign: int) -> None:
        """Enter a live route (+1) in the served rates, the pools' users and the demands on each row, or remove it."""
        pool_visits = self._pool_visits(route)
        self._served_rate[route.service] += sign * self.problem.demand[route.demand].rate
        self._pool_users.update({site: sign * count for site, count in pool_visits.items()})

        footprint = [*route_footprint(self.problem, route), *self.pools.footprint(pool_visits)]
        for instance in route.instances:
            footprint += self.overhead(instance)
        for row in {row for row, amount in footprint if amount}:
            if sign > 0:
                self._demands_on[row].add(route.demand)
            else:
                self._demands_on[row].discard(route.demand)
