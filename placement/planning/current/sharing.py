"""How a load balancer would share a split service's traffic among the instances that run at one site."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from math import lcm

from placement.model.footprint import Row, capacity_of, route_footprint
from placement.model.limit import SLACK
from placement.model.network import Walk
from placement.model.plan import Plan, Route, pool_counts
from placement.model.problem import Problem
from placement.model.service import Service
from placement.model.usage import measure, share_of


def shared_evenly(problem: Problem, plan: Plan, demands: Collection[str]) -> list[Route]:
    """Return the plan's routes, with these demands dealt evenly over the instances at the sites that they pass.

    No traffic changes its links, and no demand gets more routes than its `split`. A service is left as it is where even
    shares would overload a server or a pool more than its own routes do, as between servers of unlike sizes.
    """
    split_services = [service for service in problem.services if service.split > 1]
    if not split_services:
        return list(plan.routes)

    routes = dict(plan.routes_of)
    loads = _HostLoads(problem, plan)
    for service in split_services:
        own = [demand.id for demand in service.demands if demand.id in demands and demand.id in routes]
        balancer = _Balancer(problem, plan, service)
        even = {name: balancer.deal(routes[name]) for name in own}
        before = [route for name in own for route in routes[name]]
        after = [route for name in own for route in even[name]]
        if loads.swap_if_no_worse(before, after):
            routes.update(even)
    return [route for own_routes in routes.values() for route in own_routes]


class _Balancer:
    """Deals one service's routes to the instances at each site in turn."""

    def __init__(self, problem: Problem, plan: Plan, service: Service) -> None:
        self._problem = problem
        self._service = service
        self._turns = Counter[tuple[int, str]]()  # by position and node, like the next
        self._hosts: dict[tuple[int, str], list[str]] = defaultdict(list)

        pools = pool_counts(problem, plan.pool_sizes) if problem.pooled_positions(service) else ()
        for position, function in enumerate(service.chain):
            pool_hosts = [host for pooled, host in pools if pooled == function]
            for host in sorted(plan.hosts.get((service.id, position), pool_hosts)):
                self._hosts[position, problem.node_of(function, host)].append(host)

    def deal(self, routes: Iterable[Route]) -> tuple[Route, ...]:
        """Return one demand's routes, with the traffic of each way through the network in equal parts."""
        by_legs: dict[tuple[Walk, ...], list[Route]] = defaultdict(list)
        for route in routes:
            by_legs[route.legs].append(route)

        dealt = []
        spare = self._service.split - len(by_legs)
        for alike in by_legs.values():
            route = alike[0]
            stops = list(enumerate(map(self._problem.node_of, self._service.chain, route.servers)))
            parts = min(lcm(*(len(self._hosts[stop]) for stop in stops)), spare + 1)
            spare -= parts - 1
            share = sum(other.share for other in alike) / parts
            for _ in range(parts):
                dealt.append(replace(route, servers=tuple(map(self._next_host, stops)), share=share))
        return tuple(dealt)

    def _next_host(self, stop: tuple[int, str]) -> str:
        hosts = self._hosts[stop]
        turn = self._turns[stop]
        self._turns[stop] += 1
        return hosts[turn % len(hosts)]


class _HostLoads:
    """The load on each resource of each server, and on each pool, while routes are swapped."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem = problem
        self._pool_counts = pool_counts(problem, plan.pool_sizes)
        usage = measure(problem, plan)
        self._loads = defaultdict[Row, float](float)
        for server, amounts in usage.server_load.items():
            self._loads.update({("server", server, resource): amount for resource, amount in amounts.items()})
        self._loads.update({("pool", *pool): rate for pool, rate in usage.pool_rate.items()})

    def swap_if_no_worse(self, before: Iterable[Route], after: Iterable[Route]) -> bool:
        """Replace some routes by others, unless that raises the fullest load that changes to above `fill`."""
        changes = defaultdict[Row, float](float)
        for sign, routes in ((-1, before), (1, after)):
            for route in routes:
                rate = self._problem.demand[route.demand].rate
                for row, amount in route_footprint(self._problem, route):
                    changes[row] += sign * amount * rate

        changed = [row for row, change in changes.items() if abs(change) > SLACK]
        allowed = max([self._problem.rules.fill, *(self._share(row, 0.0) for row in changed)])
        if any(self._share(row, changes[row]) > allowed + SLACK for row in changed):
            return False
        for row in changed:
            self._loads[row] += changes[row]
        return True

    def _share(self, row: Row, change: float) -> float:
        """Return the share of a capacity that would be in use after a change of its load."""
        kind, function, host = row
        if kind == "pool":
            capacity = self._pool_counts[function, host] * self._problem.pools[function].size
        else:
            capacity = capacity_of(self._problem.network, row)
        return share_of(self._loads[row] + change, capacity)
