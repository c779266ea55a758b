"""Routes through the instances that already run, found by the search on a problem that has no other choice."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from math import inf

from placement.model.forwarding import Edge
from placement.model.function import Delay, Function
from placement.model.network import Network, Server
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.model.service import Service
from placement.model.usage import Usage, measure
from placement.solvers.base import Stop, uninterrupted
from placement.solvers.search.solver import Search

_MOVES = 30  # for each demand that is fitted
_FEWEST_MOVES = 2_000
# What still has no route gets one with more and more overload, and at last without its delay limit.
_SHARES = (1.0, 1.25, 2.0, inf)


def fit_routes(problem: Problem, running: Plan, *, seed: int = 0) -> Plan:
    """A plan with exactly the instances of `running`. It keeps the limits where it can, and breaks them where it must.

    A demand is rejected only if no route at all leads through its service's instances.
    """
    plan = with_routes(problem, running, ())
    stages = [(share, True) for share in dict.fromkeys((problem.rules.fill, *_SHARES))]
    for share, timed in (*stages, (1.0, False), (inf, False)):
        if plan.rejected:
            stop = Stop(iterations=max(_FEWEST_MOVES, _MOVES * len(plan.rejected)))
            rest = _Confinement(problem, plan, share, timed).problem()
            found, _ = uninterrupted(Search(1, bound=False).solve(rest, stop=stop, seed=seed)).solved()
            plan = with_routes(problem, plan, (*plan.routes, *found.routes))
    return plan


def confined(problem: Problem, running: Plan) -> Problem:
    """The problem of routing every demand through the instances of `running`, within `fill`."""
    return _Confinement(problem, with_routes(problem, running, ()), problem.rules.fill, timed=True).problem()


def with_routes(problem: Problem, running: Plan, routes: Iterable[Route]) -> Plan:
    """The instances of `running` with these routes. Those that no route uses stand by."""
    return replace(Plan.serving(problem, routes, standby=running.instances), pooled=running.pooled)


class _Confinement:
    """The problem of routing a plan's rejected demands through its own instances, up to a `share` of each capacity.

    Each position becomes a function that only its present hosts may run, and a pool becomes a resource of its server.
    Unless `timed`, delay limits do not count.
    """

    def __init__(self, problem: Problem, plan: Plan, share: float, timed: bool) -> None:
        self._whole = problem
        self._plan = plan
        self._share = share
        self._timed = timed
        self._usage: Usage = measure(problem, plan)
        self._allowed: dict[str, list[str]] = defaultdict(list)  # by server
        self._functions: list[Function] = []

    def problem(self) -> Problem:
        network = self._whole.network
        waiting = set(self._plan.rejected)
        services = [self._service(s, waiting) for s in self._whole.services if any(d.id in waiting for d in s.demands)]
        links = tuple(
            replace(link, capacity=self._left(link.capacity, self._usage.link_load.get(hop, 0.0)), price=0.0, risk=0.0)
            for hop, link in network.link.items()
        )
        servers = tuple(
            self._server(server) for server in network.servers if self._allowed[server.id] or server.forwarding
        )
        # Short routes, but a fifth less load on the fullest server is worth a hop for every demand.
        weights = {"hops": 1 / max(1, len(waiting)), "max_server": 5.0, "max_link": 2.0}
        return Problem(Network(network.nodes, links, servers), tuple(self._functions), tuple(services), weights=weights)

    def _service(self, service: Service, waiting: Collection[str]) -> Service:
        chain = tuple(self._position(service, position) for position in range(len(service.chain)))
        edges = None
        if service.edges is not None:
            names: dict[int | None, str | None] = {None: None}
            names.update(enumerate(chain))
            edges = tuple(Edge(names[tail], names[head], share) for tail, head, share in service.graph.arcs)
        demands = tuple(demand for demand in service.demands if demand.id in waiting)
        max_delay = service.max_delay if self._timed else inf
        return Service(service.id, chain, demands, max_delay, edges, service.distinct_nodes)

    def _position(self, service: Service, position: int) -> str:
        function = self._whole.function[service.chain[position]]
        name = f"f{len(self._functions)}"
        hosts = self._plan.hosts.get((service.id, position), [])
        load = function.load
        if function.pool:
            hosts = [server for pooled, server in self._plan.pool_sizes if pooled == function.id]
            load = {**load, _pool_resource(function.id): 1.0}
        for server in hosts:
            self._allowed[server].append(name)
        delay = self._delay(function.delay, hosts)
        self._functions.append(Function(name, load, {}, function.sync_ratio, True, function.rate_ratio, delay))
        return name

    def _delay(self, delay: Delay, hosts: Iterable[str]) -> Delay:
        """Utilisation is now that of what is left. The result is never below the true delay within capacity."""
        if not self._timed:
            return Delay()
        most = min(1.0, self._share)
        taken = min(most, max((self._usage.server_share.get(server, 0.0) for server in hosts), default=0.0))
        return replace(delay, base=delay.base + delay.server * taken, server=delay.server * (most - taken))

    def _server(self, server: Server) -> Server:
        used = self._usage.server_load.get(server.id, {})
        capacity = {name: self._left(server.holds(name), used.get(name, 0.0)) for name in self._whole.resources}
        for function, pool in self._whole.pools.items():
            site = function, server.id
            size = (
                pool.size * self._plan.pool_sizes[site] * max(1.0, self._share) if site in self._plan.pool_sizes else 0
            )
            capacity[_pool_resource(function)] = max(0.0, size - self._usage.pool_rate.get(site, 0.0))
        return Server(server.id, server.node, capacity, tuple(self._allowed[server.id]), forwarding=server.forwarding)

    def _left(self, capacity: float, used: float) -> float:
        return inf if self._share == inf else max(0.0, self._share * capacity - used)


def _pool_resource(function: str) -> str:
    return f"pool of {function}"
