"""The steps that turn the plan in force into a new one, making before breaking wherever capacity allows."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

from placement.errors import PlacementError
from placement.model.checker import SLACK, route_misfit
from placement.model.footprint import Row, capacity_of, footprint
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem


class Verb(StrEnum):
    START = "start"  # an instance, which carries nothing yet
    MIGRATE = "migrate"  # the same, taking over the state of the instance on `from_server`, which stops later
    REROUTE = "reroute"  # a demand, onto running instances; without a route, it is no longer served
    STOP = "stop"  # an instance that carries nothing


@dataclass(frozen=True, slots=True)
class Action:
    step: int
    action: Verb
    service: str
    position: int | None = None
    function: str | None = None
    server: str | None = None
    from_server: str | None = None
    demand: str | None = None
    route: Route | None = None
    interrupts: bool = False  # the service loses traffic here that the new plan serves


def moves(previous: Plan, plan: Plan) -> dict[Instance, str]:
    """Each new instance that replaces an old one, with the old one's server. Other old ones are scale-ins."""
    found: dict[Instance, str] = {}
    for slot, servers in plan.hosts.items():
        before = previous.hosts.get(slot, [])
        new, gone = (name for name in servers if name not in before), (name for name in before if name not in servers)
        found |= {Instance(*slot, name): source for name, source in zip(new, gone, strict=False)}
    return found


def list_actions(problem: Problem, previous: Plan, plan: Plan) -> list[Action]:
    """Order the changes so that, at the problem's rates, no step takes a link or server over capacity.

    What is over capacity already is never loaded further. Where no demand can go next, the smallest one that stands in
    the way is taken down until there is room, and that step says so.
    """
    return _Changeover(problem, previous, plan).run()


def apply_actions(problem: Problem, previous: Plan, actions: Iterable[Action]) -> Plan:
    """Carry out a list of actions. Raises PlacementError at a step that cannot be taken."""
    routes, running = dict(previous.route), set(previous.instances)
    for action in actions:
        if action.demand is not None:
            routes.pop(action.demand, None)
            routes |= {action.demand: action.route} if action.route else {}
            possible = running.issuperset(action.route.instances if action.route else ())
        else:
            instance = Instance(action.service, action.position or 0, action.server or "")
            in_use = any(instance in route.instances for route in routes.values() if route.service == action.service)
            possible = (instance in running) == (action.action is Verb.STOP) and not in_use
            running ^= {instance}
        if not possible:
            raise PlacementError(f"Step {action.step} cannot be taken. Check that the list was made from this plan.")
    return Plan.serving(problem, routes.values())


class _Changeover:
    def __init__(self, problem: Problem, previous: Plan, plan: Plan) -> None:
        self._problem, self._plan, self._sources = problem, plan, moves(previous, plan)
        self._wanted, self._running = set(plan.instances), set(previous.instances)
        self._routes: dict[str, dict[str, Route]] = defaultdict(dict)  # by service and demand
        for route in previous.routes:
            self._routes[route.service][route.demand] = route
        self._before = previous
        self._loads = {name: self._load_of(name, routes.values()) for name, routes in self._routes.items()}
        self._total: Counter[Row] = Counter()
        for load in self._loads.values():
            self._total.update(load)
        self._actions: list[Action] = []

    def run(self) -> list[Action]:
        for route in self._before.routes:
            successor = self._plan.route.get(route.demand)
            if successor is None or successor.service != route.service:
                self._switch(route.service, route.demand, None)
        waiting = [route for route in self._plan.routes if route != self._before.route.get(route.demand)]
        while waiting:
            blocked = []
            for route in waiting:
                if self._shortages(route):
                    blocked.append(route)
                else:
                    self._switch(route.service, route.demand, route)
            if len(blocked) == len(waiting):
                self._make_room(blocked)
            waiting = blocked
        return self._actions

    def _make_room(self, blocked: list[Route]) -> None:
        """Take down what holds the room that the most nearly ready demand lacks."""
        up = [route for route in blocked if route.demand in self._routes[route.service]]
        if not up:  # Everything else is in place, so only the checker's slack can be in the way.
            route = blocked.pop(0)
            self._switch(route.service, route.demand, route)
            return
        short = min((self._shortages(route) for route in blocked), key=len)
        holders = [route for route in up if any(self._loads[route.service].get(row) for row in short)]
        victim = min(holders or up, key=lambda route: self._problem.demand[route.demand].rate)
        self._switch(victim.service, victim.demand, None, interrupts=True)

    def _shortages(self, route: Route) -> list[Row]:
        """The rows that would go over capacity once the route's instances run, or once its traffic is switched."""
        service, routes = route.service, self._routes[route.service]
        now, instances = self._loads.get(service, {}), self._instances(routes.values()) | set(route.instances)
        stages = routes.values(), {**routes, route.demand: route}.values()
        return [
            row
            for stage in stages
            for row, amount in self._load_of(service, stage, instances).items()
            if (added := amount - now.get(row, 0.0)) > 1e-9 * amount
            and self._total[row] + added > capacity_of(self._problem.network, row) * (1 + SLACK)
        ]

    def _switch(self, service: str, demand: str, route: Route | None, *, interrupts: bool = False) -> None:
        routes = self._routes[service]
        for instance in route.instances if route else ():
            if instance not in self._running:
                self._running.add(instance)
                source = self._sources.get(instance)
                source = source if Instance(*instance.slot, source or "") in self._running else None
                self._add(self._for_instance(Verb.MIGRATE if source else Verb.START, instance), from_server=source)
        old = routes.pop(demand, None)
        routes |= {demand: route} if route else {}
        self._add(Action(0, Verb.REROUTE, service, demand=demand, route=route, interrupts=interrupts))
        used = self._instances(routes.values())
        for instance in old.instances if old else ():
            if instance not in used and instance not in self._wanted:
                self._running.remove(instance)
                self._add(self._for_instance(Verb.STOP, instance))
        self._total.subtract(self._loads.get(service, {}))
        self._loads[service] = self._load_of(service, routes.values())
        self._total.update(self._loads[service])

    def _add(self, action: Action, from_server: str | None = None) -> None:
        self._actions.append(replace(action, step=len(self._actions) + 1, from_server=from_server))

    def _for_instance(self, verb: Verb, instance: Instance) -> Action:
        chain = self._problem.service[instance.service].chain if instance.service in self._problem.service else ()
        function = chain[instance.position] if instance.position < len(chain) else None
        return Action(0, verb, instance.service, instance.position, function, instance.server)

    @staticmethod
    def _instances(routes: Iterable[Route]) -> set[Instance]:
        return {instance for route in routes for instance in route.instances}

    def _load_of(self, name: str, routes: Iterable[Route], starting: Iterable[Instance] = ()) -> dict[Row, float]:
        """One service's load on each row, with its idle instances. What cannot exist any more has none."""
        problem, load = self._problem, defaultdict[Row, float](float)
        if (service := problem.service.get(name)) is None:
            return load
        slots = [(name, position) for position in range(len(service.chain))]
        kept = {Instance(*slot, server) for slot in slots for server in self._plan.hosts.get(slot, ())} & self._running
        idle = [item for item in (*starting, *kept) if item.server in problem.network.server and item.slot in slots]
        live = [route for route in routes if route_misfit(problem, route) is None]
        for row, demand, amount in footprint(problem, service, live, sorted(idle)):
            load[row] += amount if demand is None else amount * problem.demand[demand].rate
        return load
