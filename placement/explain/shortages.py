"""How much traffic a plan does not serve, and what it would take to serve it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from math import floor, inf
from typing import Literal

from placement.explain.room import Room, loads_by_row
from placement.model.footprint import Row, capacity_of, instance_footprint, pool_footprint, route_footprint
from placement.model.function import Function
from placement.model.limit import SLACK
from placement.model.network import Link, Server
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem
from placement.model.routing import Routing, crowded_visit, with_site_hosts
from placement.model.rulebook import (
    QUOTA_RULES,
    adds_redundancy,
    closed_servers,
    exhausted_quota,
    fewest_instances,
    missing_instances,
    quota_counts,
    quotas_for,
)
from placement.model.service import Demand
from placement.model.usage import measure
from placement.wording import bit_rate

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
        lacking = bit_rate(self.amount) if self.resource == "Mbit/s" else f"{amount} {self.resource}"
        return f"{self.kind} {self.name} is short of {lacking}"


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
        return f"{bit_rate(self.rate)}, {100 * self.share:.3g}% of the traffic"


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
    for row, load in loads_by_row(measure(problem, plan)).items():
        if row[0] == "pool":
            continue  # It has been grown to its load, and so what it lacks shows on its servers.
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


class _Overbooking:
    """A plan to which demands are added whether or not they fit."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem = problem
        self._plan = plan
        self._closed = closed_servers(problem)
        self._load: dict[Row, float] = defaultdict(float, loads_by_row(measure(problem, plan)))
        self._hosts = defaultdict(set, {slot: set(servers) for slot, servers in plan.hosts.items()})
        self._quota_counts = quota_counts(problem, plan)
        self._sizes = plan.pool_sizes.copy()
        self._room = Room(problem, self._load, self._sizes)

    def serve_rejected(self) -> Plan:
        """Return the plan with each rejected demand, the largest first, on the route that overloads least."""
        problem = self._problem
        routes = list(self._plan.routes)
        rejected = [problem.demand[name] for name in self._plan.rejected]
        for demand in sorted(rejected, key=lambda demand: -demand.rate):
            routes += self._serve(demand)

        running = [Instance(*slot, name) for slot, servers in self._hosts.items() for name in servers]
        return Plan.serving(problem, routes, self._sizes, standby=running)

    def _serve(self, demand: Demand) -> list[Route]:
        """Book a demand. If it may be split, each route takes what it has room for, and the last takes the rest."""
        routes: list[Route] = []
        percent_left = 100
        for routes_left in range(self._problem.service_of[demand.id].split, 0, -1):
            route = self._least_overloading_route(
                replace(demand, rate=demand.rate * (percent_left / 100 / routes_left))
            )
            if route is None and not routes:
                return []

            route = route or routes[-1]
            percent = self._percent_with_room(route) if routes_left > 1 else 0
            percent = min(percent, percent_left) or percent_left
            routes.append(replace(route, share=percent / 100))
            self._book(routes[-1])
            percent_left -= percent
            if not percent_left:
                break
        return routes

    def _percent_with_room(self, route: Route) -> int:
        """Return how many percent of its demand a route could take without overloading anything."""
        problem = self._problem
        needs: dict[Row, float] = defaultdict(float)  # for each Mbit/s
        for row, amount in route_footprint(problem, replace(route, share=1)):
            needs[row] += amount
        overheads: dict[Row, float] = defaultdict(float)
        for instance in route.instances:
            if instance.server not in self._hosts[instance.slot]:
                for row, amount in instance_footprint(problem, instance):
                    overheads[row] += amount

        whole = problem.demand[route.demand].rate
        rate = whole
        for row, amount in needs.items():
            if amount:
                rate = min(rate, (self._room_on(row) - overheads[row]) / amount)
        return floor(100 * rate / whole + SLACK) if rate > 0 else 0

    def _room_on(self, row: Row) -> float:
        """Return the further load that a row can take within `fill`. A pool may grow for it."""
        kind, name, host = row
        if kind != "pool":
            return capacity_of(self._problem.network, row) * self._problem.rules.fill - self._load[row]
        function = self._problem.function[name]
        if name in self._problem.site_pools:
            return self._room.at_site(function, host)
        return self._room.on_server(function, self._problem.network.server[host])

    def _least_overloading_route(self, demand: Demand) -> Route | None:
        """Return the route that overloads least, or the quickest if that one is late. None if both are."""
        problem = self._problem
        service = problem.service_of[demand.id]
        gains = problem.gains(service)
        chain = problem.chain(service)
        banned = set[tuple[str, int]]()

        @cache
        def site_cost(node: str, position: int) -> float:
            return self._site_cost(chain[position], node, demand.rate * gains.intakes[position])

        def host_cost(server: Server, position: int) -> float:
            function = chain[position].id
            if (server.id, position) in banned or (problem.pool_host(function, server.id), position) in banned:
                return inf
            if function in problem.site_pools:
                return site_cost(server.node, position)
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
                return with_site_hosts(problem, route)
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

    def _site_cost(self, function: Function, node: str, rate: float) -> float:
        """Return the cost of sending this many more Mbit/s through a site-wide pool, or inf if it may not run."""
        needed_servers = 2 if self._problem.rules.survive == "server" else 1
        if len(self._room.able_servers(function, node)) < needed_servers:
            return inf

        load = self._load["pool", function.id, node]
        room = self._room.at_site(function, node)
        excess = min(rate, rate - room)
        cost = excess / max(load + room, rate) if excess > 0 else 0.0
        return cost if load else cost + _COST_PER_INSTANCE

    def _overload_share(self, row: Row, amount: float) -> float:
        """Return the part of an added load that does not fit, as a share of the capacity, and at most 1."""
        room = capacity_of(self._problem.network, row) * self._problem.rules.fill
        excess = min(amount, self._load[row] + amount - room)
        return excess / max(room, amount) if excess > 0 else 0.0

    def _book(self, route: Route) -> None:
        """Add a route's load, with the instances and spares that it needs."""
        for row, amount in route_footprint(self._problem, route):
            self._load[row] += amount * self._problem.demand[route.demand].rate

        service = self._problem.service[route.service]
        for function, host in zip(self._problem.chain(service), route.servers, strict=True):
            if function.id in self._problem.site_pools:
                self._grow_site_pool(function, host)
            elif function.pool and service.split > 1:  # Its next route must find this room taken.
                while self._sizes[function.id, host] < function.pool.needed(self._load["pool", function.id, host]):
                    self._start_pooled(function, host)
            if function.pool:
                self._spread_pool(function, host)

        for instance in route.instances:
            self._start(instance)
            while spare := self._next_spare(instance):
                self._start(spare)

    def _grow_site_pool(self, function: Function, node: str) -> None:
        """Add instances to a site-wide pool until it carries its load within `fill`, and survives if it has to."""
        rules = self._problem.rules
        needed = self._problem.pools[function.id].needed
        rate = self._load["pool", function.id, node]
        counts = {server.id: self._sizes[function.id, server.id] for server in self._room.able_servers(function, node)}
        while True:
            total = sum(counts.values())
            largest = max(counts.values())
            lacks_spare = rules.survive == "server" and total - largest < needed(rate)
            if total >= needed(rate / rules.fill) and not lacks_spare:
                return

            smaller = [name for name, count in counts.items() if count < largest and lacks_spare]
            server = min(smaller or counts, key=lambda name: (self._pooled_cost(function, name), counts[name]))
            self._start_pooled(function, server)
            counts[server] += 1

    def _spread_pool(self, function: Function, host: str) -> None:
        """Add idle instances of a pooled function, which a route passes at this host, until it has its minimum."""
        problem = self._problem
        if fewest_instances(problem, function) == 1:
            return

        servers = [server for name, server in self._sizes if name == function.id]
        if function.id not in problem.site_pools:
            servers.append(host)
        while missing_instances(problem, function, servers):
            able = (server.id for node in problem.network.node for server in self._room.able_servers(function, node))
            options = [name for name in able if adds_redundancy(problem, function, servers, name)]
            if not options:
                return
            servers.append(min(options, key=lambda name: self._pooled_cost(function, name)))
            self._start_pooled(function, servers[-1])

    def _pooled_cost(self, function: Function, server: str) -> float:
        """Return the cost of one more pooled instance on a server."""
        footprint = pool_footprint(self._problem, (function.id, server))
        cost = sum(self._overload_share(row, amount) for row, amount in footprint)
        is_above_quota = exhausted_quota(self._problem, function, server, self._quota_counts)
        return cost + _COST_ABOVE_QUOTA if is_above_quota else cost

    def _start_pooled(self, function: Function, server: str) -> None:
        self._sizes[function.id, server] += 1
        self._quota_counts.update(quotas_for(self._problem, function, server))
        for row, amount in pool_footprint(self._problem, (function.id, server)):
            self._load[row] += amount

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
