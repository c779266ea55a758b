"""What runs partway through a change list, and what one more change would do to it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from placement.explain.change_list.resizing import PoolResizing
from placement.model.checker import SLACK, route_violation
from placement.model.footprint import Row, capacity_of, instance_footprint, route_footprint, sync_footprint
from placement.model.plan import Instance, Plan, PoolSite, Route, Slot
from placement.model.problem import Problem

Load = dict[Row, float]


def add(load: Load, footprint: Iterable[tuple[Row, float]], factor: float = 1.0) -> Load:
    for row, amount in footprint:
        load[row] = load.get(row, 0.0) + factor * amount
    return load


@dataclass
class Change:
    """Start some instances, switch one demand, and stop some instances. Any part may be empty."""

    service: str
    start: list[Instance] = field(default_factory=list)
    demand: str | None = None
    route: Route | None = None  # None stops serving the demand
    stop: list[Instance] = field(default_factory=list)
    pools: dict[PoolSite, int] = field(default_factory=dict)  # instances to start (above 0) or stop
    old: Route | None = None  # the route that the demand leaves
    started: Load = field(default_factory=dict)  # the load that its starts add
    switched: Load = field(default_factory=dict)  # and then its traffic, with sync
    stopped: Load = field(default_factory=dict)  # and then its stops

    @property
    def peak(self) -> Load:
        """The most that it adds to each row on the way."""
        both = add(dict(self.started), self.switched.items())
        return {row: max(amount, self.started.get(row, 0.0)) for row, amount in both.items()}

    @property
    def net(self) -> Load:
        return add(add(dict(self.started), self.switched.items()), self.stopped.items())


class IntermediateState:
    def __init__(self, problem: Problem, previous: Plan, plan: Plan) -> None:
        self.problem = problem
        self.plan = plan
        self.wanted = set(plan.instances)
        self.routes = dict(previous.route)
        self.running: dict[Slot, set[str]] = defaultdict(set, {slot: set(on) for slot, on in previous.hosts.items()})
        self.users = Counter(instance for route in self.routes.values() for instance in route.instances)
        self.pools = PoolResizing(problem, previous, plan)
        self._pool_users = Counter[PoolSite]()
        # Only a route that can still exist carries traffic.
        self.live = {name: route for name, route in self.routes.items() if route_violation(problem, route) is None}
        self._served: dict[str, float] = defaultdict(float)
        self._demands_on: dict[Row, set[str]] = defaultdict(set)
        self.idle = set(filter(self.surplus, self.running))  # the positions that have a surplus
        self.load = add({}, self.pools.footprint(previous.pool_sizes))
        for instance in previous.instances:
            add(self.load, self.overhead(instance))
        for route in self.live.values():
            self._carry(route, 1)
            add(self.load, route_footprint(problem, route), problem.demand[route.demand].rate)
        for service, rate in self._served.items():
            add(self.load, sync_footprint(problem, service, self._instances_of(service)), rate)

    def switching(self, service: str, demand: str, route: Route | None) -> Change:
        """The change that puts a demand on a route: with the instances that it needs, and without those it frees."""
        change = Change(service, demand=demand, route=route, old=self.routes.get(demand))
        new, old = (own.instances if own else [] for own in (route, change.old))
        for instance in new:
            if not self.runs(instance):
                change.start += [instance, *self._companions(instance)]
        for instance in old:
            if instance not in new and self.users[instance] == 1:
                change.stop += self._stoppable(instance.slot, change.start, freed=instance)
        return self.priced(change)

    def starting(self, instance: Instance) -> Change:
        """The change that starts a standby instance, and stops those that it relieves."""
        return self.priced(Change(instance.service, [instance], stop=self._stoppable(instance.slot, [instance])))

    def tidying(self, slot: Slot) -> Change:
        """The change that stops a position's idle instances, as far as `min_instances` allows."""
        return self.priced(Change(slot[0], stop=self._stoppable(slot, [])))

    def priced(self, change: Change) -> Change:
        """Fills in the change's loads, and the resizing of pools that its traffic needs."""
        problem = self.problem
        old = self.live.get(change.demand or "")
        new = change.route
        rate = problem.demand[change.demand].rate if change.demand and (old or new) else 0.0
        for route, sign in ((old, -1), (new, 1)):
            add(change.switched, route_footprint(problem, route) if route else (), sign * rate)
        growth = rate * (bool(new) - bool(old))
        if (growth or change.start or change.stop) and change.service in problem.service:
            before = self._instances_of(change.service)
            served = self._served[change.service]
            after = [i for i in (*before, *change.start) if i not in change.stop and self.exists(i)]
            add(change.switched, sync_footprint(problem, change.service, before), -served)
            add(change.switched, sync_footprint(problem, change.service, after), served + growth)
        users = self.sites(new)
        users.subtract(self.sites(old))
        rates = {site: self.pool_rate(site, n, change.switched.get(("pool", *site), 0.0)) for site, n in users.items()}
        change.pools |= self.pools.changes(rates)
        for site, count in change.pools.items():
            add(change.started if count > 0 else change.stopped, self.pools.footprint({site: count}))
        for instance in change.start:
            add(change.started, self.overhead(instance))
        for instance in change.stop:
            add(change.stopped, self.overhead(instance), -1)
        return change

    def shortages(self, change: Change) -> set[Row]:
        """The rows that the change would take over capacity, or load further while they are over it."""
        return {row for row, added in change.peak.items() if not self.fits(row, self.load.get(row, 0.0), added)}

    def fits(self, row: Row, load: float, added: float) -> bool:
        capacity = self.pools.most(row[1:]) if row[0] == "pool" else capacity_of(self.problem.network, row)
        return added <= 1e-9 * abs(load) or load + added <= capacity * (1 + SLACK)

    def apply(self, change: Change) -> None:
        """All but the resizing of pools, which `self.pools` carries out."""
        for instance in change.start:
            self.running[instance.slot].add(instance.server)
        for instance in change.stop:
            self.running[instance.slot].remove(instance.server)
        add(self.load, change.net.items())
        if change.old:
            self.users.subtract(self.routes.pop(change.old.demand).instances)
            if self.live.pop(change.old.demand, None):
                self._carry(change.old, -1)
        if route := change.route:
            self.routes[route.demand] = self.live[route.demand] = route
            self.users.update(route.instances)
            self._carry(route, 1)
        touched = {i.slot for i in (*change.start, *change.stop, *(change.old.instances if change.old else ()))}
        self.idle = self.idle - touched | set(filter(self.surplus, touched))

    def demands_on(self, rows: Iterable[Row]) -> set[str]:
        """Those whose traffic or instances load any of these rows."""
        return {name for row in rows for name in self._demands_on[row]}

    def runs(self, instance: Instance) -> bool:
        return instance.server in self.running[instance.slot]

    def exists(self, instance: Instance) -> bool:
        return self.problem.has_slot(instance.slot) and instance.server in self.problem.network.server

    def surplus(self, slot: Slot) -> list[Instance]:
        """The position's instances that carry nothing and are not in the new plan."""
        instances = (Instance(*slot, server) for server in sorted(self.running[slot]))
        return [instance for instance in instances if not self.users[instance] and instance not in self.wanted]

    def overhead(self, instance: Instance) -> Iterable[tuple[Row, float]]:
        return instance_footprint(self.problem, instance) if self.exists(instance) else ()

    def spread(self, slot: Slot, servers: Collection[str]) -> int:
        """How far these servers go toward the position's `min_instances`."""
        if not self.problem.has_slot(slot):
            return 0
        function = self.problem.function_at(slot)
        known = self.problem.network.server
        domains = {known[name].domain(function.spread) for name in servers if name in known}
        return min(function.min_instances, len(domains))

    def is_overdue(self, spare: Instance) -> bool:
        """Whether its position runs already, and needs it for `min_instances`."""
        servers = self.running[spare.slot]
        return bool(servers) and self.spread(spare.slot, [*servers, spare.server]) > self.spread(spare.slot, servers)

    def sites(self, route: Route | None) -> Counter[PoolSite]:
        if route is None or not self.problem.pools:
            return Counter()
        sites = zip(self.problem.service[route.service].chain, route.servers, strict=True)
        return Counter(site for site in sites if site[0] in self.problem.pools)

    def pool_rate(self, site: PoolSite, users: int = 0, added: float = 0.0) -> float | None:
        """None for a pool that nothing uses."""
        return self.load.get(("pool", *site), 0.0) + added if self._pool_users[site] + users else None

    def _companions(self, first: Instance) -> list[Instance]:
        """What must start with the first instance of a position, so that it has its `min_instances` from the outset."""
        slot = first.slot
        servers = [first.server]
        for name in () if self.running[slot] else self.plan.hosts.get(slot, ()):
            if self.spread(slot, [*servers, name]) > self.spread(slot, servers):
                servers.append(name)
        return [Instance(*slot, name) for name in servers[1:]]

    def _stoppable(self, slot: Slot, starting: list[Instance], freed: Instance | None = None) -> list[Instance]:
        idle = self.surplus(slot)
        if freed and freed not in self.wanted:
            idle.append(freed)
        servers = self.running[slot] | {instance.server for instance in starting if instance.slot == slot}
        if len(idle) == len(servers) and (slot not in self.plan.hosts or self._least(slot) == 1):
            return idle
        needed = self.spread(slot, servers)
        stop = []
        for instance in idle:
            if self.spread(slot, servers - {instance.server}) == needed:
                servers.remove(instance.server)
                stop.append(instance)
        return stop

    def _least(self, slot: Slot) -> int:
        return self.problem.function_at(slot).min_instances

    def _instances_of(self, service: str) -> list[Instance]:
        """Those that exchange sync traffic."""
        chain = self.problem.chain(self.problem.service[service])
        slots = [(service, position) for position, function in enumerate(chain) if function.sync_ratio]
        return [i for slot in slots for server in self.running[slot] if self.exists(i := Instance(*slot, server))]

    def _carry(self, route: Route, sign: int) -> None:
        self._served[route.service] += sign * self.problem.demand[route.demand].rate
        self._pool_users.update({site: sign * count for site, count in self.sites(route).items()})
        footprint = [*route_footprint(self.problem, route), *self.pools.footprint(self.sites(route))]
        footprint += [entry for instance in route.instances for entry in self.overhead(instance)]
        for row in {row for row, amount in footprint if amount}:
            self._demands_on[row] ^= {route.demand}
