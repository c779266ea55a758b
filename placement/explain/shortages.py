"""How much traffic a plan does not serve, and what it would take to serve it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Literal

from placement.model.checker import SLACK
from placement.model.footprint import Row, capacity_of, instance_footprint, route_footprint
from placement.model.network import Link, Server
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem
from placement.model.routing import Routing, crowded_visit
from placement.model.rule_faults import instance_counts
from placement.model.service import Demand
from placement.model.usage import Usage, measure

_PER_MS = 1e-6  # beside the cost of an overload, which is its share of the capacity
_PER_INSTANCE = 1e-4
_PER_LICENCE = 1.0


@dataclass(frozen=True, slots=True)
class Shortage:
    kind: Literal["server", "link", "function"]
    name: str
    resource: str  # a server's resource, "Mbit/s", or "max_instances"
    amount: float  # of capacity to add, allowing for `fill`

    def __str__(self) -> str:
        amount = f"{self.amount:,.0f}" if self.amount >= 1000 else f"{self.amount:.3g}"
        if self.kind == "function":
            return f"{self.name} needs a max_instances that is {amount} higher"
        return f"{self.kind} {self.name} is short of {amount} {self.resource}"


@dataclass(frozen=True, slots=True)
class Shortfall:
    rate: float  # Mbit/s that are not served
    share: float  # of all traffic
    shortages: tuple[Shortage, ...]  # additions that together would carry it; the largest of each kind first

    def __str__(self) -> str:
        return f"{self.rate:,.6g} Mbit/s, {100 * self.share:.3g}% of the traffic"


def shortfall(problem: Problem, plan: Plan, *, with_shortages: bool = True) -> Shortfall:
    """Each rejected demand in turn is added to the plan where it overloads least, and the overloads are the shortages.

    They are enough for links, servers and licences, but other additions may be smaller. A demand that something else
    keeps out, such as a delay limit, adds none: see `explain_rejections`.
    """
    rate = sum(problem.demand[name].rate for name in plan.rejected)
    total = sum(demand.rate for demand in problem.demand.values())
    shortages = tuple(_Overloading(problem, plan).shortages()) if plan.rejected and with_shortages else ()
    return Shortfall(rate, rate / total if total else 0.0, shortages)


class _Overloading:
    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem = problem
        self._plan = plan
        self._load: dict[Row, float] = defaultdict(float, _rows(measure(problem, plan)))
        self._hosts = defaultdict(set, {slot: set(servers) for slot, servers in plan.hosts.items()})
        self._licences = instance_counts(problem, plan)

    def shortages(self) -> Iterator[Shortage]:
        problem = self._problem
        routes = list(self._plan.routes)
        for demand in sorted((problem.demand[name] for name in self._plan.rejected), key=lambda d: -d.rate):
            if route := self._route(demand):
                routes.append(route)
                self._book(route)
        running = [Instance(*slot, name) for slot, servers in self._hosts.items() for name in servers]
        whole = Plan.serving(problem, routes, self._plan.pool_sizes, standby=running)
        lacking = {}
        for row, load in _rows(measure(problem, whole)).items():
            if load > capacity_of(problem.network, row) * (problem.rules.fill + SLACK):
                lacking[row] = load / problem.rules.fill - capacity_of(problem.network, row)
        ranked = sorted(lacking.items(), key=lambda entry: -entry[1])
        yield from (Shortage("server", name, what, amount) for (kind, name, what), amount in ranked if kind == "server")
        yield from (Shortage("link", f"{a}>{b}", "Mbit/s", amount) for (kind, a, b), amount in ranked if kind == "link")
        for name, count in instance_counts(problem, whole).items():
            if (most := problem.function[name].max_instances) is not None and count > most:
                yield Shortage("function", name, "max_instances", count - most)

    def _route(self, demand: Demand) -> Route | None:
        problem = self._problem
        service = self._problem.service_of[demand.id]
        gains = problem.gains(service)
        banned = set[tuple[str, int]]()

        def host_cost(server: Server, position: int) -> float:
            if (server.id, position) in banned:
                return inf
            return self._hosting(Instance(service.id, position, server.id), demand.rate * gains.intakes[position])

        def link_cost(link: Link, leg: int) -> float:
            excess = self._excess(("link", link.source, link.target), demand.rate * gains.legs[leg])
            return excess + _PER_MS * link.delay

        by_room = Routing(problem, host_cost, link_cost)
        by_delay = Routing(problem, lambda *visit: _PER_MS * host_cost(*visit), lambda link, _: link.delay)
        allowed = service.max_delay - sum(function.delay.base for function in problem.chain(service))
        for routing in (by_room, by_delay):
            while (route := routing.cheapest(demand)) and (visit := crowded_visit(problem, route)):
                banned.add(visit)
            if route and (service.edges or sum(map(problem.network.delay_of, route.legs)) <= allowed + SLACK):
                return route
        return None

    def _hosting(self, instance: Instance, rate: float) -> float:
        """The cost of running this much more traffic there."""
        problem = self._problem
        hosts = self._hosts[instance.slot]
        function = problem.function_at(instance.slot)
        fresh = instance.server not in hosts
        if not problem.network.server[instance.server].runs(function.id) or instance.server in problem.rules.drain:
            return inf
        if fresh and hosts and not function.replicable:
            return inf
        uses = Counter(function.uses(rate) if fresh else {name: load * rate for name, load in function.load.items()})
        if function.pool:
            uses.update({name: amount * rate / function.pool.size for name, amount in function.pool.uses.items()})
        cost = sum(self._excess(("server", instance.server, name), amount) for name, amount in uses.items())
        unlicensed = function.max_instances is not None and self._licences[function.id] >= function.max_instances
        return cost + fresh * (_PER_INSTANCE + _PER_LICENCE * unlicensed)

    def _excess(self, row: Row, amount: float) -> float:
        room = capacity_of(self._problem.network, row) * self._problem.rules.fill
        over = min(amount, self._load[row] + amount - room)
        return over / max(room, amount) if over > 0 else 0.0

    def _book(self, route: Route) -> None:
        for row, amount in route_footprint(self._problem, route):
            self._load[row] += amount * self._problem.demand[route.demand].rate
        for instance in route.instances:
            self._start(instance)
            while spare := self._next_spare(instance):
                self._start(spare)

    def _start(self, instance: Instance) -> None:
        if instance.server not in self._hosts[instance.slot]:
            self._hosts[instance.slot].add(instance.server)
            self._licences[self._problem.function_at(instance.slot).id] += 1
            for row, amount in instance_footprint(self._problem, instance):
                self._load[row] += amount

    def _next_spare(self, instance: Instance) -> Instance | None:
        """A standby instance that its position needs for `min_instances`."""
        function = self._problem.function_at(instance.slot)
        servers = self._problem.network.server
        covered = {servers[name].domain(function.spread) for name in self._hosts[instance.slot]}
        if len(covered) >= function.min_instances:
            return None
        spares = [instance._replace(server=s.id) for s in servers.values() if s.domain(function.spread) not in covered]
        costs = {spare: cost for spare in spares if (cost := self._hosting(spare, 0.0)) < inf}
        return min(costs, key=costs.__getitem__, default=None)


def _rows(usage: Usage) -> dict[Row, float]:
    links = {("link", *hop): load for hop, load in usage.link_load.items()}
    return links | {("server", name, r): use for name, uses in usage.server_load.items() for r, use in uses.items()}
