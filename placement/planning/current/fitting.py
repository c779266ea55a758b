"""Routes through the instances that already run, found by the search on a problem that leaves no other choice."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from math import inf

from placement.model.forwarding import Edge
from placement.model.function import Delay, Function
from placement.model.network import Link, Network, Server
from placement.model.plan import Plan, Route, pool_counts
from placement.model.problem import Problem
from placement.model.service import Service
from placement.model.usage import measure
from placement.planning.current.sharing import shared_evenly
from placement.solvers.base import Stop, uninterrupted
from placement.solvers.search.solver import Search

_ITERATIONS_A_DEMAND = 30
_FEWEST_ITERATIONS = 2_000
_OVERLOADS = (1.0, 1.25, 2.0, inf)  # the shares of capacity that are tried in turn


def fit_routes(
    problem: Problem, running: Plan, *, known: Collection[Route] = (), unserved: Collection[str] = (), seed: int = 0
) -> Plan:
    """Find routes for a problem's demands through exactly the instances of `running`.

    The routes keep the limits where they can. What still has no route gets one with more and more overload, and at
    last without its delay limit. So a demand is rejected only if no route at all leads through its instances.
    The instances that a service with `split` has at one site share its traffic evenly, as behind a load balancer.

    Args:
        problem: The network, the services and the rates.
        running: Gives the instances. Its routes do not count.
        known: Routes through those instances, which stay as they are.
        unserved: The demands that are to get no route.
        seed: For the search.
    """
    attempts = [(share, True) for share in dict.fromkeys((problem.rules.fill, *_OVERLOADS))]
    attempts += [(1.0, False), (inf, False)]

    plan = with_routes(problem, running, known)
    to_fit = set(plan.rejected).difference(unserved)
    for share, keep_delays in attempts:
        waiting = to_fit.intersection(plan.rejected)
        if not waiting:
            break
        rest = _ConfinedProblem(problem, plan, share, keep_delays).build(waiting)
        stop = Stop(iterations=max(_FEWEST_ITERATIONS, _ITERATIONS_A_DEMAND * len(waiting)))
        found, _ = uninterrupted(Search(1, bound=False).solve(rest, stop=stop, seed=seed)).solved()
        plan = with_routes(problem, plan, (*plan.routes, *found.routes))
    return with_routes(problem, plan, shared_evenly(problem, plan, to_fit))


def confined(problem: Problem, running: Plan) -> Problem:
    """Pose the problem of routing every demand through the instances of `running`, within the rule `fill`.

    `with_routes` turns its routes into a plan for the whole problem, and `confined_routes` leads the other way.
    """
    idle = with_routes(problem, running, ())
    return _ConfinedProblem(problem, idle, problem.rules.fill, keep_delays=True).build(problem.demand)


def with_routes(problem: Problem, running: Plan, routes: Iterable[Route]) -> Plan:
    """Return a plan with the instances of `running` and these routes. Instances that no route uses stand by."""
    sites = {server: node for node, server in _site_servers(problem).items()}
    routes = (_with_sites_renamed(problem, route, sites) for route in routes)
    return replace(Plan.serving(problem, routes, standby=running.instances), pooled=running.pooled)


def confined_routes(problem: Problem, routes: Iterable[Route]) -> tuple[Route, ...]:
    """Restate routes of the whole problem as routes of the confined one, which has no pools."""
    servers = _site_servers(problem)
    return tuple(replace(_with_sites_renamed(problem, route, servers), pooled=()) for route in routes)


def _site_servers(problem: Problem) -> dict[str, str]:
    """Name the server that stands for each node's site-wide pools. It has the node's name, unless a real one does."""
    if not problem.site_pools:
        return {}
    network = problem.network
    return {node: f"the pools at {node}" if node in network.server else node for node in network.node}


def _with_sites_renamed(problem: Problem, route: Route, names: Mapping[str, str]) -> Route:
    """Return the route with these other names for the hosts of its site-wide pools."""
    if not problem.site_pools:
        return route
    visits = zip(problem.service[route.service].chain, route.servers, strict=True)
    hosts = (names.get(host, host) if function in problem.site_pools else host for function, host in visits)
    return replace(route, servers=tuple(hosts))


class _ConfinedProblem:
    """Builds the problem of routing some of a plan's rejected demands through its own instances.

    Each position becomes a function that only its present hosts may run, and a pool becomes a resource of its server.
    The site-wide pools at a node become the resources of a further server there.
    Each capacity is what the plan leaves of `share` times the real one.
    """

    def __init__(self, problem: Problem, plan: Plan, share: float, keep_delays: bool) -> None:
        self._whole = problem
        self._plan = plan
        self._share = share
        self._keep_delays = keep_delays
        self._usage = measure(problem, plan)
        self._pool_counts = pool_counts(problem, plan.pool_sizes)
        self._site_servers = _site_servers(problem)
        self._functions: list[Function] = []
        self._allowed: dict[str, list[str]] = defaultdict(list)  # the new functions that each server may run

    def build(self, waiting: Collection[str]) -> Problem:
        """Return the confined problem for the demands that are waiting for a route."""
        network = self._whole.network
        services = tuple(
            self._confine_service(service, waiting)
            for service in self._whole.services
            if any(demand.id in waiting for demand in service.demands)
        )
        links = tuple(map(self._remaining_link, network.links))
        servers = tuple(
            self._remaining_server(server)
            for server in network.servers
            if self._allowed[server.id] or server.forwarding
        )
        servers += tuple(self._site_server(node) for node, name in self._site_servers.items() if self._allowed[name])
        # Short routes, but a fifth less load on the fullest server is worth a hop for every demand.
        weights = {"hops": 1 / max(1, len(waiting)), "max_server": 5.0, "max_link": 2.0}
        return Problem(Network(network.nodes, links, servers), tuple(self._functions), services, weights=weights)

    def _confine_service(self, service: Service, waiting: Collection[str]) -> Service:
        """Return the service with its waiting demands only, and with a new function at each position."""
        chain = tuple(self._add_function(service, position) for position in range(len(service.chain)))
        edges = None
        if service.edges is not None:
            names: dict[int | None, str | None] = {None: None}
            names.update(enumerate(chain))
            edges = tuple(Edge(names[tail], names[head], share) for tail, head, share in service.graph.arcs)
        demands = tuple(demand for demand in service.demands if demand.id in waiting)
        max_delay = service.max_delay if self._keep_delays else inf
        return Service(service.id, chain, demands, max_delay, edges, service.distinct_nodes, split=service.split)

    def _add_function(self, service: Service, position: int) -> str:
        """Add a function that stands for one position, and that only its present hosts may run. Return its name."""
        function = self._whole.function[service.chain[position]]
        hosts = self._plan.hosts.get((service.id, position), [])
        load = function.load
        if function.pool:
            hosts = [host for pooled, host in self._pool_counts if pooled == function.id]
            load = {**load, _pool_resource(function.id): 1.0}
        if function.id in self._whole.site_pools:
            hosts = [self._site_servers[node] for node in hosts]

        name = f"f{len(self._functions)}"
        for server in hosts:
            self._allowed[server].append(name)
        delay = self._remaining_delay(function.delay, hosts)
        self._functions.append(
            Function(name, load, sync_ratio=function.sync_ratio, rate_ratio=function.rate_ratio, delay=delay)
        )
        return name

    def _remaining_delay(self, delay: Delay, hosts: Iterable[str]) -> Delay:
        """Restate a delay for the utilisation of what is left. Within capacity, it is never below the true delay."""
        if not self._keep_delays:
            return Delay()
        most = min(1.0, self._share)
        fullest = max((self._usage.server_share.get(server, 0.0) for server in hosts), default=0.0)
        taken = min(most, fullest)
        return replace(delay, base=delay.base + delay.server * taken, server=delay.server * (most - taken))

    def _remaining_link(self, link: Link) -> Link:
        used = self._usage.link_load.get((link.source, link.target), 0.0)
        return replace(link, capacity=self._remaining(link.capacity, used), price=0.0, risk=0.0)

    def _remaining_server(self, server: Server) -> Server:
        used = self._usage.server_load.get(server.id, {})
        capacity = {name: self._remaining(server.holds(name), used.get(name, 0.0)) for name in self._whole.resources}
        for function, pool in self._whole.pools.items():
            if function in self._whole.site_pools:
                continue
            site = function, server.id
            size = 0.0
            if site in self._plan.pool_sizes:
                size = pool.size * self._plan.pool_sizes[site] * max(1.0, self._share)
            capacity[_pool_resource(function)] = max(0.0, size - self._usage.pool_rate.get(site, 0.0))
        return Server(server.id, server.node, capacity, tuple(self._allowed[server.id]), forwarding=server.forwarding)

    def _site_server(self, node: str) -> Server:
        """Return the server whose resources are what is left of a node's site-wide pools."""
        capacity = {}
        for function in sorted(self._whole.site_pools):
            if count := self._pool_counts[function, node]:
                used = self._usage.pool_rate.get((function, node), 0.0)
                capacity[_pool_resource(function)] = self._remaining(count * self._whole.pools[function].size, used)
        name = self._site_servers[node]
        return Server(name, node, capacity, tuple(self._allowed[name]))

    def _remaining(self, capacity: float, used: float) -> float:
        return inf if self._share == inf else max(0.0, self._share * capacity - used)


def _pool_resource(function: str) -> str:
    """Name the resource that stands for a function's pool."""
    return f"pool of {function}"
