"""What runs partway through a change list, and what one more change would do to it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from placement.explain.change_list.resizing import PoolResizing, with_one_more
from placement.model.actions import Routes, carrying_routes
from placement.model.footprint import Row, capacity_of, instance_footprint, route_footprint, sync_footprint
from placement.model.limit import SLACK
from placement.model.plan import Instance, Plan, PoolId, PoolSite, Route, Slot
from placement.model.problem import Problem
from placement.model.rulebook import fewest_instances, missing_instances

Load = dict[Row, float]

_ROUNDING = 1e-9  # an addition below this share of a load is no addition


def add_load(load: Load, footprint: Iterable[tuple[Row, float]], factor: float = 1.0) -> None:
    """Add `factor` times a footprint to a load."""
    for row, amount in footprint:
        load[row] = load.get(row, 0.0) + factor * amount


def fits_within(capacity: float, load: float, added: float) -> bool:
    """Return whether a capacity with this load can take the addition. One that adds nothing always fits."""
    return added <= _ROUNDING * abs(load) or load + added <= capacity * (1 + SLACK)


def instances_on(routes: Routes) -> list[Instance]:
    """List the instances that a demand's routes use, each once."""
    return list(dict.fromkeys(instance for route in routes for instance in route.instances))


@dataclass
class Change:
    """A unit of the change list: start some instances, switch one demand, and stop some. Any part may be empty.

    Attributes:
        service: The service that it concerns, which is empty if it only resizes pools.
        start: The instances to start.
        demand: The demand to switch.
        routes: All new routes of the demand. None at all stops serving it.
        stop: The instances to stop.
        pools: The number of instances of each pooled function that each server starts (above 0) or stops.
        old_routes: The routes that the demand had.
        start_load: The load that the starts add.
        switch_load: The load that the switch then adds, with sync traffic.
        stop_load: The load that the stops then add, which is below 0.
        other_options: Further rows on which room would help, where a site-wide pool has too little to grow.
    """

    service: str
    start: list[Instance] = field(default_factory=list)
    demand: str | None = None
    routes: Routes = ()
    stop: list[Instance] = field(default_factory=list)
    pools: dict[PoolSite, int] = field(default_factory=dict)
    old_routes: Routes = ()
    start_load: Load = field(default_factory=dict)
    switch_load: Load = field(default_factory=dict)
    stop_load: Load = field(default_factory=dict)
    other_options: set[Row] = field(default_factory=set)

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
        routes: Each demand's routes now, even if they can no longer be used.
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
        self.routes: dict[str, Routes] = dict(previous.routes_of)
        carrying = {name: carrying_routes(problem, own) for name, own in self.routes.items()}
        self.live_routes = {name: own for name, own in carrying.items() if own}
        self.pools = PoolResizing(problem, previous, plan)

        self._instance_users = Counter(instance for own in self.routes.values() for instance in instances_on(own))
        self._pool_users = Counter[PoolId]()
        self._function_users = Counter[str]()  # of each pooled function
        self._leaving_rate: dict[PoolId, float] = defaultdict(float)  # that has still to leave each site-wide pool
        self._served_rate: dict[str, float] = defaultdict(float)
        self._demands_on: dict[Row, set[str]] = defaultdict(set)
        for own in self.live_routes.values():
            self._count_routes(own, +1)

        self.slots_with_surplus = set(filter(self.surplus, self.running))
        self.load = self._initial_load(previous)

    def _initial_load(self, previous: Plan) -> Load:
        load: Load = {}
        add_load(load, self.pools.footprint(previous.pool_sizes))
        for instance in previous.instances:
            add_load(load, self.overhead(instance))
        for name, own in self.live_routes.items():
            for route in own:
                add_load(load, route_footprint(self.problem, route), self.problem.demand[name].rate)
        for service, rate in self._served_rate.items():
            add_load(load, sync_footprint(self.problem, service, self._syncing_instances(service)), rate)
        return load

    def change_to_switch(self, service: str, demand: str, routes: Routes) -> Change:
        """Return the change that puts a demand on these routes, starts what they need and stops what that frees."""
        change = Change(service, demand=demand, routes=routes, old_routes=self.routes.get(demand, ()))
        needed = instances_on(routes)
        for instance in needed:
            if not self.runs(instance):
                change.start += [instance, *self._companions(instance)]
        change.start = list(dict.fromkeys(change.start))

        freed = defaultdict(list)
        for instance in instances_on(change.old_routes):
            if instance not in needed and self._instance_users[instance] == 1:
                freed[instance.slot].append(instance)
        for slot, instances in freed.items():
            change.stop += self._stoppable(slot, change.start, instances)
        return self.with_loads(change)

    def change_to_start(self, spare: Instance) -> Change:
        """Return the change that starts a standby instance, and stops those that it relieves."""
        return self.with_loads(Change(spare.service, start=[spare], stop=self._stoppable(spare.slot, [spare])))

    def change_to_stop_surplus(self, slot: Slot) -> Change:
        """Return the change that stops a position's surplus instances, as far as its minimum allows."""
        service, _ = slot
        return self.with_loads(Change(service, stop=self._stoppable(slot, [])))

    def change_to_grow(self, site: PoolSite) -> Change:
        """Return the change that starts a pooled instance on a server, and stops those of its pool that it relieves."""
        change = self.with_loads(Change("", pools={site: 1}))
        if pool := self.pools.pool_of(site):
            self._add_pooled_stops(change, pool)
        return change

    def change_to_shrink(self, site: PoolSite) -> Change:
        """Return the change that stops the pooled instances on a server which their pool can do without."""
        pool = self.pools.pool_of(site)
        if pool is None:
            return Change("", pools={site: -self.pools.stops_left(site, {})})

        change = Change("")
        self._add_pooled_stops(change, pool, [site])
        return change

    def add_early_stop(self, change: Change, site: PoolSite, *, keeps_minimum: bool = True) -> bool:
        """Add to a change the stop of a pooled instance whose room is needed, even if its replacement has yet to start.

        Returns:
            Whether it was added. It is not if the rest of the pool could not carry the load.
        """
        pool = self.pools.pool_of(site)
        if pool is None or not self.pools.stops_left(site, change.pools):
            return False
        if self.pools.count_after(pool, change.pools) <= self.pools.needed(pool, self.pool_rate(pool, change)):
            return False
        if keeps_minimum and self.breaks_minimum(change, site):
            return False
        self._book_pooled(change, site, -1)
        return True

    def with_loads(self, change: Change) -> Change:
        """Fill in a change's loads and the resizing of pools that its traffic needs, and return it."""
        self._add_switch_load(change)
        for instance in change.start:
            add_load(change.start_load, self.overhead(instance))
        for instance in change.stop:
            add_load(change.stop_load, self.overhead(instance), -1)
        for site, count in change.pools.items():
            add_load(change.start_load if count > 0 else change.stop_load, self.pools.footprint({site: count}))
        self._add_pool_resizing(change)
        return change

    def _add_switch_load(self, change: Change) -> None:
        """Fill in the load of taking the demand off its live routes and onto the new ones, with the change in sync."""
        problem = self.problem
        growth = 0.0  # of the rate that the service serves
        for routes, sign in ((self._routes_left_by(change), -1), (change.routes, +1)):
            if routes:
                rate = sign * problem.demand[routes[0].demand].rate
                growth += rate
                for route in routes:
                    add_load(change.switch_load, route_footprint(problem, route), rate)

        if (growth or change.start or change.stop) and change.service in problem.service:
            before = self._syncing_instances(change.service)
            remaining = [instance for instance in (*before, *change.start) if instance not in change.stop]
            after = filter(self.exists, remaining)
            served = self._served_rate[change.service]
            add_load(change.switch_load, sync_footprint(problem, change.service, before), -served)
            add_load(change.switch_load, sync_footprint(problem, change.service, after), served + growth)

    def _add_pool_resizing(self, change: Change) -> None:
        """Fill in how the pools on the old and new routes grow or shrink, and the load of that."""
        joined = self._pool_visits(change.routes)
        pools = dict.fromkeys([*joined, *self._pool_visits(self._routes_left_by(change))])
        for pool in pools:
            if pool[0] not in self.problem.site_pools or self._gains_traffic(pool, change):
                self._add_pooled_starts(change, pool)
        for function in dict.fromkeys(function for function, _ in joined):
            if not self._function_users[function]:
                self._add_pooled_companions(change, function)
        for pool in pools:
            self._add_pooled_stops(change, pool)

    def _gains_traffic(self, pool: PoolId, change: Change) -> bool:
        """Return whether a change brings a pool its first route, or more traffic."""
        row = ("pool", *pool)
        return not self._pool_users[pool] or change.switch_load[row] > _ROUNDING * abs(self.load.get(row, 0.0))

    def _add_pooled_starts(self, change: Change, pool: PoolId) -> None:
        """Start the instances that a pool needs for its traffic after a change, on servers with room if it has any."""
        pools = self.pools
        lacking = pools.needed(pool, self.pool_rate(pool, change)) - pools.counts[pool]
        if lacking <= 0:
            return

        sites = pools.growing_sites(pool)
        for site in sites:
            while lacking and pools.starts_left(site, change.pools) and self._has_room(change, site):
                self._book_pooled(change, site, +1)
                lacking -= 1

        full_sites = [site for site in sites if pools.starts_left(site, change.pools)]
        if lacking and pool[0] in self.problem.site_pools:
            change.other_options.add(("pool", *pool))
            change.other_options.update(row for row, _ in pools.footprint(dict.fromkeys(full_sites, 1)))
        for site in full_sites:
            if count := min(lacking, pools.starts_left(site, change.pools)):
                self._book_pooled(change, site, count)
                lacking -= count

    def _add_pooled_companions(self, change: Change, function: str) -> None:
        """Start what a pooled function needs to have its minimum before its first traffic comes."""
        minimums = self.pools.minimums
        if not minimums.missing(function, change.pools):
            return

        sites = [site for site, count in self.pools.remaining().items() if count > 0 and site[0] == function]
        for site in sorted(sites, key=lambda site: not self._has_room(change, site)):
            with_it = with_one_more(change.pools, site, +1)
            if minimums.missing(function, with_it) < minimums.missing(function, change.pools):
                self._book_pooled(change, site, +1)

    def _add_pooled_stops(self, change: Change, pool: PoolId, sites: list[PoolSite] | None = None) -> None:
        """Stop the instances that a pool can do without after a change, on these servers or on any."""
        pools = self.pools
        sites = pools.shrinking_sites(pool) if sites is None else sites
        if not sites:
            return

        leaving_rate = self._leaving_rate[pool]
        leaving_rate += self._rates_to_leave(change.routes).get(pool, 0.0)
        leaving_rate -= self._rates_to_leave(self._routes_left_by(change)).get(pool, 0.0)
        surplus = pools.count_after(pool, change.pools) - pools.to_keep(
            pool, self.pool_rate(pool, change), leaving_rate
        )
        for site in sites:
            if change.pools.get(site, 0) > 0:
                continue
            while surplus > 0 and pools.stops_left(site, change.pools) and not self.breaks_minimum(change, site):
                self._book_pooled(change, site, -1)
                surplus -= 1

    def breaks_minimum(self, change: Change, site: PoolSite) -> bool:
        """Return whether one more stop on a server would take a pooled function in use further below its minimum."""
        function, _ = site
        minimums = self.pools.minimums
        if function not in minimums:
            return False

        new_users = sum(count for (name, _), count in self._new_pool_users(change).items() if name == function)
        if not self._function_users[function] + new_users:
            return False
        without_it = with_one_more(change.pools, site, -1)
        return minimums.missing(function, without_it) > minimums.missing(function, change.pools)

    def _has_room(self, change: Change, site: PoolSite) -> bool:
        """Return whether a server has room for one more pooled instance, beside all else that a change adds."""
        for row, amount in self.pools.footprint({site: 1}):
            added = amount + change.start_load.get(row, 0.0) + max(0.0, change.switch_load.get(row, 0.0))
            if not self.fits(row, self.load.get(row, 0.0), added):
                return False
        return True

    def _book_pooled(self, change: Change, site: PoolSite, count: int) -> None:
        """Add to a change some starts (above 0) or stops of pooled instances on a server, with their load."""
        change.pools[site] = change.pools.get(site, 0) + count
        add_load(change.start_load if count > 0 else change.stop_load, self.pools.footprint({site: count}))

    def rows_without_room(self, change: Change) -> set[Row]:
        """Return the rows that the change would take over capacity, or load further while they are over it.

        If there are any, the rows on which room would do as well come with them.
        """
        rows = {row for row, added in change.peak_load.items() if not self.fits(row, self.load.get(row, 0.0), added)}
        return rows | change.other_options if rows else rows

    def fits(self, row: Row, load: float, added: float) -> bool:
        """Return whether a row with this load can take the addition. One that adds nothing always fits."""
        capacity = self.pools.capacity(row[1:]) if row[0] == "pool" else capacity_of(self.problem.network, row)
        return fits_within(capacity, load, added)

    def apply(self, change: Change) -> None:
        """Carry out a change, except for the resizing of pools, which `self.pools` carries out."""
        for instance in change.start:
            self.running[instance.slot].add(instance.server)
        for instance in change.stop:
            self.running[instance.slot].remove(instance.server)
        add_load(self.load, change.net_load.items())

        if change.demand is not None:
            self.routes.pop(change.demand, None)
            self._instance_users.subtract(instances_on(change.old_routes))
            if live_routes := self.live_routes.pop(change.demand, ()):
                self._count_routes(live_routes, -1)
            if change.routes:
                self.routes[change.demand] = change.routes
                self.live_routes[change.demand] = change.routes
                self._instance_users.update(instances_on(change.routes))
                self._count_routes(change.routes, +1)

        touched = {instance.slot for instance in (*change.start, *change.stop, *instances_on(change.old_routes))}
        self.slots_with_surplus -= touched
        self.slots_with_surplus.update(filter(self.surplus, touched))

    def demands_on(self, rows: Iterable[Row]) -> set[str]:
        """Return the demands whose traffic or instances load any of these rows."""
        return {name for row in rows for name in self._demands_on[row]}

    def rate_on(self, row: Row, demand: str) -> float:
        """Return the load that a demand's traffic puts on a row now."""
        footprint = (entry for route in self.live_routes[demand] for entry in route_footprint(self.problem, route))
        return self.problem.demand[demand].rate * sum(amount for loaded, amount in footprint if loaded == row)

    def rows_of(self, route: Route) -> set[Row]:
        """Return the rows that a live route's traffic or instances load, without the servers of site-wide pools."""
        visits = self._pool_visits((route,))
        own_pools = {pool: 1 for pool in visits if pool[0] not in self.problem.site_pools}
        footprint = [*route_footprint(self.problem, route), *self.pools.footprint(own_pools)]
        for instance in route.instances:
            footprint += self.overhead(instance)
        return {row for row, amount in footprint if amount} | {("pool", *pool) for pool in visits}

    def with_pools_in_the_way(self, rows: set[Row]) -> set[Row]:
        """Return these rows, and those of the site-wide pools that could free room on them if they had less traffic."""
        sites = (site for site in self.pools.stopping_on(rows) if site[0] in self.problem.site_pools)
        return rows | {("pool", function, self.problem.pool_host(function, server)) for function, server in sites}

    def is_final(self, demand: str, routes: Routes) -> bool:
        """Return whether these are the demand's routes in the new plan, in whatever order."""
        return set(routes) == set(self.plan.routes_of.get(demand, ()))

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

    def pool_rate(self, pool: PoolId, change: Change | None = None) -> float | None:
        """Return the Mbit/s that a pool takes in, now or after a change, or None if no route would use it."""
        row = ("pool", *pool)
        if change is None:
            return self.load.get(row, 0.0) if self._pool_users[pool] else None
        if not self._pool_users[pool] + self._new_pool_users(change)[pool]:
            return None
        return self.load.get(row, 0.0) + change.switch_load.get(row, 0.0)

    def is_short(self, pool: PoolId) -> bool:
        """Return whether a pool has too few instances for its traffic now."""
        return self.pools.counts[pool] < self.pools.needed(pool, self.pool_rate(pool))

    def _routes_left_by(self, change: Change) -> Routes:
        """Return the routes that carry the traffic of a change's demand now."""
        return () if change.demand is None else self.live_routes.get(change.demand, ())

    def _new_pool_users(self, change: Change) -> Counter[PoolId]:
        """Count by how many the routes through each pool rise with a change."""
        new_users = self._pool_visits(change.routes)
        new_users.subtract(self._pool_visits(self._routes_left_by(change)))
        return new_users

    def _rates_to_leave(self, routes: Routes) -> dict[PoolId, float]:
        """Return the Mbit/s that a demand's routes bring to each site-wide pool, beyond those of the new plan."""
        problem = self.problem
        if not routes or not problem.site_pools:
            return {}

        demand = problem.demand[routes[0].demand]
        service = problem.service_of[demand.id]
        intakes = problem.gains(service).intakes
        rates: dict[PoolId, float] = defaultdict(float)
        for own, sign in ((routes, +1), (self.plan.routes_of.get(demand.id, ()), -1)):
            for route in own:
                for function, host, gain in zip(service.chain, route.servers, intakes, strict=True):
                    rates[function, host] += sign * route.share * gain * demand.rate
        return {pool: rate for pool, rate in rates.items() if rate > 0 and pool[0] in problem.site_pools}

    def _missing(self, slot: Slot, servers: Collection[str]) -> int:
        """Return how many instances a position on these servers is below its minimum. One that is gone needs none."""
        if not self.problem.has_slot(slot):
            return 0
        return missing_instances(self.problem, self.problem.function_at(slot), servers)

    def _pool_visits(self, routes: Routes) -> Counter[PoolId]:
        """Count how often these routes pass each pool."""
        visits = Counter[PoolId]()
        if self.problem.pools:
            for route in routes:
                hosts = zip(self.problem.service[route.service].chain, route.servers, strict=True)
                visits.update(pool for pool in hosts if pool[0] in self.problem.pools)
        return visits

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

    def _stoppable(self, slot: Slot, starting: list[Instance], freed: Iterable[Instance] = ()) -> list[Instance]:
        """List the idle instances that can stop without taking the position further below its minimum.

        `starting` have started by then, and `freed` have lost their last user.
        """
        idle = self.surplus(slot)
        idle += [instance for instance in freed if instance not in self.wanted]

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

    def _count_routes(self, routes: Routes, sign: int) -> None:
        """Enter a demand's live routes (+1) in the served rates, the pools' users and each row, or remove them."""
        demand = self.problem.demand[routes[0].demand]
        self._served_rate[routes[0].service] += sign * demand.rate
        for pool, count in self._pool_visits(routes).items():
            self._pool_users[pool] += sign * count
            self._function_users[pool[0]] += sign * count
        for pool, rate in self._rates_to_leave(routes).items():
            self._leaving_rate[pool] += sign * rate

        for route in routes:
            for row in self.rows_of(route):
                if sign > 0:
                    self._demands_on[row].add(demand.id)
                else:
                    self._demands_on[row].discard(demand.id)
