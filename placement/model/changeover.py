"""The order of the steps from one plan to the next: make before break, wherever capacity allows."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

from placement.model.actions import Action, Verb, moves
from placement.model.checker import SLACK, route_misfit
from placement.model.footprint import Row, capacity_of, instance_footprint, route_footprint, sync_footprint
from placement.model.plan import Instance, Plan, PoolSite, Route
from placement.model.problem import Problem
from placement.model.resizing import Resizing

Load = dict[Row, float]


def list_actions(problem: Problem, previous: Plan, plan: Plan) -> list[Action]:
    """Order the changes so that, at the problem's rates, no step takes a link or server over capacity.

    What is over capacity already is never loaded further. Where no demand can go next, the smallest one that stands in
    the way is taken down until there is room, and that step says so.
    """
    return _Changeover(problem, previous, plan).run()


def _add(load: Load, footprint: Iterable[tuple[Row, float]], factor: float = 1.0) -> Load:
    for row, amount in footprint:
        load[row] = load.get(row, 0.0) + factor * amount
    return load


class _Changeover:
    def __init__(self, problem: Problem, previous: Plan, plan: Plan) -> None:
        self._problem, self._previous, self._plan = problem, previous, plan
        self._sources, self._wanted, self._running = moves(previous, plan), set(plan.instances), set(previous.instances)
        self._users = Counter(instance for route in previous.routes for instance in route.instances)
        self._routes = dict(previous.route)
        self._actions: list[Action] = []
        # Only a route that can still exist carries traffic.
        self._live: dict[str, Route] = {}
        self._carrying: dict[str, Counter[Instance]] = defaultdict(Counter)  # users, by service and instance
        self._served: dict[str, float] = defaultdict(float)
        self._pools, self._pool_users = Resizing(problem, previous, plan), Counter[PoolSite]()
        self._load = _add({}, self._pools.footprint(previous.pool_sizes))
        for instance in previous.instances:
            _add(self._load, self._overhead(instance))
        for route in previous.routes:
            if route_misfit(problem, route) is None:
                self._carry(route, 1)
        for service, carrying in self._carrying.items():
            _add(self._load, sync_footprint(problem, service, carrying), self._served[service])
        for route in self._live.values():
            _add(self._load, route_footprint(problem, route), problem.demand[route.demand].rate)

    def run(self) -> list[Action]:
        self._resize(self._pools.changes({site: self._pool_rate(site) for site in self._pools.remaining()}), Verb.STOP)
        for route in self._previous.routes:
            successor = self._plan.route.get(route.demand)
            if successor is None or successor.service != route.service:
                self._switch(route.service, route.demand, None)
        # The rows that each waiting route lacked room on, when it was last tried.
        waiting: dict[Route, set[Row]] = {r: set() for r in self._plan.routes if r != self._routes.get(r.demand)}
        ready = list(waiting)
        while waiting:
            relieved: set[Row] = set()
            for route in ready:
                if short := self._shortages(route):
                    waiting[route] = short
                else:
                    del waiting[route]
                    relieved |= self._switch(route.service, route.demand, route)
            if not ready:
                relieved = self._make_room(waiting)
            ready = [route for route, short in waiting.items() if not short.isdisjoint(relieved)]
        for verb in (Verb.STOP, Verb.START):
            self._resize(self._pools.remaining(), verb)
        return self._actions

    def _make_room(self, waiting: dict[Route, set[Row]]) -> set[Row]:
        """Take down what holds the room that the most nearly ready demand lacks. Returns the rows to look at again."""
        up = [route for route in waiting if route.demand in self._routes]
        # A sibling's step can also lower what a route needs, without relieving any row.
        siblings = (route for route in waiting if len(self._problem.service[route.service].demands) > 1)
        free = next((route for route in siblings if not self._shortages(route)), None)
        if free or not up:  # With all else in place, only the checker's slack can be in the way.
            route = free or next(iter(waiting))
            del waiting[route]
            return self._switch(route.service, route.demand, route)
        short = min(waiting.values(), key=len)
        up.sort(key=lambda route: self._problem.demand[route.demand].rate)
        victim = next((route for route in up if not short.isdisjoint(self._held_by(route.demand))), up[0])
        return self._switch(victim.service, victim.demand, None, interrupts=True) | waiting[victim]

    def _held_by(self, demand: str) -> set[Row]:
        if (route := self._live.get(demand)) is None:
            return set()
        overheads = (row for instance in route.instances for row, _ in self._overhead(instance))
        pools = (row for row, _ in self._pools.footprint(self._sites(route)))
        return {*overheads, *pools, *(row for row, _ in route_footprint(self._problem, route))}

    def _shortages(self, route: Route) -> set[Row]:
        """The rows that would go over capacity once the route's instances run, or once its traffic is switched."""
        started: Load = {}
        for instance in (instance for instance in route.instances if instance not in self._running):
            _add(started, self._overhead(instance))
        shift = self._shift(route.service, route.demand, route)
        growth = {site: n for site, n in self._pool_changes(route.demand, route, shift).items() if n > 0}
        switched = _add(shift, _add(started, self._pools.footprint(growth)).items())
        return {
            row
            for row, added in (*started.items(), *switched.items())
            if added > 1e-9 * self._load.get(row, 0.0)
            and self._load.get(row, 0.0) + added > self._capacity(row) * (1 + SLACK)
        }

    def _capacity(self, row: Row) -> float:
        return self._pools.most(row[1:]) if row[0] == "pool" else capacity_of(self._problem.network, row)

    def _sites(self, route: Route | None) -> Counter[PoolSite]:
        if route is None or not self._problem.pools:
            return Counter()
        sites = zip(self._problem.service[route.service].chain, route.servers, strict=True)
        return Counter(site for site in sites if site[0] in self._problem.pools)

    def _pool_rate(self, site: PoolSite, users: int = 0, added: float = 0.0) -> float | None:
        return self._load.get(("pool", *site), 0.0) + added if self._pool_users[site] + users else None

    def _pool_changes(self, demand: str, route: Route | None, shift: Load) -> dict[PoolSite, int]:
        users = self._sites(route)
        users.subtract(self._sites(self._live.get(demand)))
        return self._pools.changes({s: self._pool_rate(s, n, shift.get(("pool", *s), 0.0)) for s, n in users.items()})

    def _resize(self, changes: dict[PoolSite, int], verb: Verb) -> set[Row]:
        """Returns the rows whose load fell."""
        changes = {site: change for site, change in changes.items() if (change > 0) == (verb is Verb.START)}
        for action in self._pools.apply(changes):
            self._note(action)
        _add(self._load, footprint := list(self._pools.footprint(changes)))
        return {row for row, amount in footprint if amount < 0}

    def _shift(self, service: str, demand: str, new: Route | None) -> Load:
        """How the load of traffic and sync changes if the demand takes this route."""
        problem, old, shift = self._problem, self._live.get(demand), dict[Row, float]()
        if old is None and new is None:
            return shift
        rate, before = problem.demand[demand].rate, self._carrying[service]
        after = before - Counter(old.instances if old else ()) + Counter(new.instances if new else ())
        for route, sign in ((old, -1), (new, 1)):
            _add(shift, route_footprint(problem, route) if route else (), sign * rate)
        if not (old and new and before.keys() == after.keys()):
            _add(shift, sync_footprint(problem, service, before), -self._served[service])
            _add(shift, sync_footprint(problem, service, after), self._served[service] + rate * (bool(new) - bool(old)))
        return shift

    def _carry(self, route: Route, sign: int) -> None:
        self._served[route.service] += sign * self._problem.demand[route.demand].rate
        self._carrying[route.service] += Counter(dict.fromkeys(route.instances, sign))
        self._pool_users.update({site: sign * count for site, count in self._sites(route).items()})
        if sign > 0:
            self._live[route.demand] = route
        else:
            del self._live[route.demand]

    def _switch(self, service: str, demand: str, route: Route | None, *, interrupts: bool = False) -> set[Row]:
        """Start, reroute and stop. Returns the rows whose load fell."""
        shift, old = self._shift(service, demand, route), self._routes.pop(demand, None)
        self._resize(resized := self._pool_changes(demand, route, shift), Verb.START)
        if demand in self._live:
            self._carry(self._live[demand], -1)
        if route:
            self._routes[demand] = route
            self._carry(route, 1)
            self._users.update(route.instances)
            for instance in (instance for instance in route.instances if instance not in self._running):
                self._running.add(instance)
                _add(shift, self._overhead(instance))
                source = self._sources.get(instance)
                source = source if instance._replace(server=source or "") in self._running else None
                self._note(replace(self._about(Verb.MIGRATE if source else Verb.START, instance), from_server=source))
        self._note(Action(0, Verb.REROUTE, service, demand=demand, route=route, interrupts=interrupts))
        for instance in old.instances if old else ():
            self._users[instance] -= 1
            if not self._users[instance] and instance not in self._wanted:
                self._running.remove(instance)
                _add(shift, self._overhead(instance), -1)
                self._note(self._about(Verb.STOP, instance))
        _add(self._load, shift.items())
        return {row for row, amount in shift.items() if amount < 0} | self._resize(resized, Verb.STOP)

    def _note(self, action: Action) -> None:
        self._actions.append(replace(action, step=len(self._actions) + 1))

    def _about(self, verb: Verb, instance: Instance) -> Action:
        return Action(0, verb, instance.service, instance.position, self._function(instance), instance.server)

    def _function(self, instance: Instance) -> str | None:
        service = self._problem.service.get(instance.service)
        return service.chain[instance.position] if service and instance.position < len(service.chain) else None

    def _overhead(self, instance: Instance) -> Iterable[tuple[Row, float]]:
        exists = self._function(instance) is not None and instance.server in self._problem.network.server
        return instance_footprint(self._problem, instance) if exists else ()
