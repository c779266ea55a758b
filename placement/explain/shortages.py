"""How much traffic a plan does not serve, and what it would take to serve it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Literal

from placement.model.footprint import Row, capacity_of, instance_footprint, route_footprint
from placement.model.limit import SLACK
from placement.model.network import Link, Server
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem
from placement.model.routing import Routing, crowded_visit
from placement.model.rulebook import (
    QUOTA_RULES,
    adds_redundancy,
    closed_servers,
    exhausted_quota,
    missing_instances,
    quota_counts,
    quotas_for,
)
from placement.model.service import Demand
from placement.model.usage import Usage, measure

# What a route pays, beside each overload's share of the capacity
_COST_PER_MS = 1e-6
_COST_PER_INSTANCE = 1e-4
_COST_ABOVE_QUOTA = 1.0


@dataclass(frozen=True, slots=True)
class Shortage:
    """One thing of which more is needed to serve all traffic. It prints as a sentence.

    Attributes:
        kind: What is short: a server, a link or a function.
        name: Its id, which for a link is "source>target".
        resource: A server's resource, "Mbit/s", or the name of a rule that limits instances, such as "max_instances".
        amount: How much of that to add. A capacity allows for `fill`.
    """

    kind: Literal["server", "link", "function"]
    name: str
    resource: str
    amount: float

    def __str__(self) -> str:
        amount = f"{self.amount:,.0f}" if self.amount >= 1000 else f"{self.amount:.3g}"
        if any(rule.name == self.resource for rule in QUOTA_RULES):
            return f"{self.name} needs a {self.resource} that is {amount} higher"
        return f"{self.kind} {self.name} is short of {amount} {self.resource}"


@dataclass(frozen=True, slots=True)
class Shortfall:
    """The traffic that a plan does not serve.

    Attributes:
        rate: The Mbit/s that are not served.
        share: Their share of all traffic, from 0 to 1.
        shortages: Additions that together would carry them, with the largest of each kind first.
    """

    rate: float
    share: float
    shortages: tuple[Shortage, ...]

    def __str__(self) -> str:
        return f"{self.rate:,.6g} Mbit/s, {100 * self.share:.3g}% of the traffic"


def shortfall(problem: Problem, plan: Plan, *, with_shortages: bool = True) -> Shortfall:
    """Measure the traffic that a plan does not serve, and find what ran short.

    Each rejected demand in turn is added to the plan where it overloads least, and the overloads are the shortages.
    They are enough for links, servers and licences, but other additions may be smaller. A demand that something else
    keeps out, such as a delay limit, adds none: see `explain_rejections`.

    Args:
        problem: The problem that the plan answers.
        plan: The plan.
        with_shortages: Whether to look for the shortages, which is the slow part.

    Returns:
        The unserved rate and share, and the shortages.
    """
    rate = sum(problem.demand[name].rate for name in plan.rejected)
    total = sum(demand.rate for demand in problem.demand.values())
    share = rate / total if total else 0.0
    if not plan.rejected or not with_shortages:
        return Shortfall(rate, share, ())

    overbooked = _Overbooking(problem, plan).serve_rejected()
    return Shortfall(rate, share, (*_capacity_shortages(problem, overbooked), *_quota_shortages(problem, overbooked)))


def _capacity_shortages(problem: Problem, plan: Plan) -> list[Shortage]:
    """List the capacity that a plan lacks: first on servers and then on links, the largest first."""
    fill = problem.rules.fill
    servers = []
    links = []
    for row, load in _loads_by_row(measure(problem, plan)).items():
        capacity = capacity_of(problem.network, row)
        if load <= capacity * (fill + SLACK):
            continue

        kind, first, second = row
        lacking = load / fill - capacity
        if kind == "server":
            servers.append(Shortage("server", first, second, lacking))
        else:
            links.append(Shortage("link", f"{first}>{second}", "Mbit/s", lacking))

    servers.sort(key=lambda shortage: -shortage.amount)
    links.sort(key=lambda shortage: -shortage.amount)
    return servers + links


def _quota_shortages(problem: Problem, plan: Plan) -> Iterator[Shortage]:
    """List the instances that a plan has above each quota."""
    for quota, count in quota_counts(problem, plan).items():
        if count > quota.most:
            yield Shortage(quota.kind, quota.name, quota.rule, count - quota.most)


def _loads_by_row(usage: Usage) -> dict[Row, float]:
    """Return the load on each link, and on each resource of each server."""
    loads = {("link", *hop): load for hop, load in usage.link_load.items()}
    for server, uses in usage.server_load.items():
        for resource, load in uses.items():
            loads["server", server, resource] = load
    return loads


class _Overbooking:
    """A plan to which demands are added whether or not they fit."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem = problem
        self._plan = plan
        self._closed = closed_servers(problem)
        self._load: dict[Row, float] = defaultdict(float, _loads_by_row(measure(problem, plan)))
        self._hosts = defaultdict(set, {slot: set(servers) for slot, servers in plan.hosts.items()})
        self._quota_counts = quota_counts(problem, plan)

    def serve_rejected(self) -> Plan:
        """Return the plan with each rejected demand, the largest first, on the route that overloads least."""
        problem = self._problem
        routes = list(self._plan.routes)
        rejected = [problem.demand[name] for name in self._plan.rejected]
        for demand in sorted(rejected, key=lambda demand: -demand.rate):
            if route := self._least_overloading_route(demand):
                routes.append(route)
                self._book(route)

        running = [Instance(*slot, name) for slot, servers in self._hosts.items() for name in servers]
        return Plan.serving(problem, routes, self._plan.pool_sizes, standby=running)

    def _least_overloading_route(self, demand: Demand) -> Route | None:
        """Return the route that overloads least, or the quickest if that one is late. None if both are."""
        problem = self._problem
        service = problem.service_of[demand.id]
        gains = problem.gains(service)
        banned = set[tuple[str, int]]()

        def host_cost(server: Server, position: int) -> float:
            if (server.id, position) in banned:
                return inf
            return self._hosting_cost(Instance(service.id, position, server.id), demand.rate * gains.intakes[position])

        def link_cost(link: Link, leg: int) -> float:
            overload = self._overload_share(("link", link.source, link.target), demand.rate * gains.legs[leg])
            return overload + _COST_PER_MS * link.delay

        by_room = Routing(problem, host_cost, link_cost)
        by_delay = Routing(
            problem,
            host_cost=lambda server, position: _COST_PER_MS * host_cost(server, position),
            link_cost=lambda link, _: link.delay,
        )
        for routing in (by_room, by_delay):
            route = _route_on_distinct_nodes(routing, demand, banned)
            if route and self._is_in_time(route):
                return route
        return None

    def _is_in_time(self, route: Route) -> bool:
        """Return whether a chain's links and idle functions keep its delay limit. A forwarding graph always passes."""
        problem = self._problem
        service = problem.service[route.service]
        if service.edges:
            return True

        left_for_links = service.max_delay - sum(function.delay.base for function in problem.chain(service))
        return sum(map(problem.network.delay_of, route.legs)) <= left_for_links + SLACK

    def _hosting_cost(self, instance: Instance, rate: float) -> float:
        """Return the cost of sending this many more Mbit/s through an instance, or inf if it may not run."""
        problem = self._problem
        function = problem.function_at(instance.slot)
        if not problem.network.server[instance.server].runs(function.id) or instance.server in self._closed:
            return inf

        hosts = self._hosts[instance.slot]
        is_new = instance.server not in hosts
        if is_new and hosts and not function.replicable:
            return inf

        if is_new:
            uses = Counter(function.uses(rate))
        else:
            uses = Counter({resource: load * rate for resource, load in function.load.items()})
        if pool := function.pool:
            uses.update({resource: amount * rate / pool.size for resource, amount in pool.uses.items()})

        cost = sum(self._overload_share(("server", instance.server, name), amount) for name, amount in uses.items())
        if not is_new:
            return cost
        if exhausted_quota(problem, function, instance.server, self._quota_counts):
            return cost + (_COST_PER_INSTANCE + _COST_ABOVE_QUOTA)
        return cost + _COST_PER_INSTANCE

    def _overload_share(self, row: Row, amount: float) -> float:
        """Return the part of an added load that does not fit, as a share of the capacity, and at most 1."""
        room = capacity_of(self._problem.network, row) * self._problem.rules.fill
        excess = min(amount, self._load[row] + amount - room)
        return excess / max(room, amount) if excess > 0 else 0.0

    def _book(self, route: Route) -> None:
        """Add a route's load, with the instances and spares that it needs."""
        for row, amount in route_footprint(self._problem, route):
            self._load[row] += amount * self._problem.demand[route.demand].rate

        for instance in route.instances:
            self._start(instance)
            while spare := self._next_spare(instance):
                self._start(spare)

    def _start(self, instance: Instance) -> None:
        """Add an instance, unless it runs already."""
        if instance.server in self._hosts[instance.slot]:
            return

        problem = self._problem
        self._hosts[instance.slot].add(instance.server)
        self._quota_counts.update(quotas_for(problem, problem.function_at(instance.slot), instance.server))
        for row, amount in instance_footprint(problem, instance):
            self._load[row] += amount

    def _next_spare(self, instance: Instance) -> Instance | None:
        """Return the cheapest standby instance that brings this one's position nearer to its minimum, if any does."""
        problem = self._problem
        function = problem.function_at(instance.slot)
        hosts = self._hosts[instance.slot]
        if not missing_instances(problem, function, hosts):
            return None

        cheapest = None
        least_cost = inf
        for server in problem.network.server:
            if not adds_redundancy(problem, function, hosts, server):
                continue
            spare = instance._replace(server=server)
            cost = self._hosting_cost(spare, 0.0)
            if cost < least_cost:
                cheapest = spare
                least_cost = cost
        return cheapest


def _route_on_distinct_nodes(routing: Routing, demand: Demand, banned: set[tuple[str, int]]) -> Route | None:
    """Route a demand again and again, and add to `banned` each visit that shares a node which it may not share."""
    while route := routing.cheapest(demand):
        visit = crowded_visit(routing.problem, route)
        if visit is None:
            return route
        banned.add(visit)
    return None
