"""A problem's pools as the search sees them: those of a site on one made-up server, and without their rules."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import floor, inf

from placement.model.function import Function
from placement.model.network import Domain, Network, Server
from placement.model.plan import Plan, PooledInstance, PoolId, PoolSite, Route
from placement.model.problem import Problem
from placement.model.rulebook import closed_servers, held_services

MOST_ON_A_SERVER = 1_000_000  # instances, for a server that has no limit
_INSTANCES = "instances"  # the resource that stands for the rule `max_per_server`
_ROUNDING = 1e-7


@dataclass(frozen=True, slots=True)
class PoolLimits:
    """What earlier attempts have shown about the room for pools.

    Attributes:
        most: The most Mbit/s that some pools can carry.
        reserved: The instances whose room on each server is kept from everything else.
        fill: A factor on the rule `fill`, which leaves room for fallbacks.
        running: The pooled instances that stay whether or not they are needed, since moving them is not allowed.
        draft: The routes to go on from.
        taken: What the draft's other instances use of each server's resources, which is kept from the site-wide pools.
    """

    most: Mapping[PoolId, float] = field(default_factory=dict)
    reserved: Mapping[PoolSite, int] = field(default_factory=dict)
    fill: float = 1.0
    running: Mapping[PoolSite, int] = field(default_factory=dict)
    draft: Plan | None = None
    taken: Mapping[str, Mapping[str, float]] = field(default_factory=dict)


def open_servers_by_node(problem: Problem) -> dict[str, list[Server]]:
    """Return each node's servers that may run a site-wide pool."""
    closed = closed_servers(problem)
    by_node = defaultdict(list)
    for server in problem.network.servers:
        if server.id not in closed and any(map(server.runs, problem.site_pools)):
            by_node[server.node].append(server)
    return dict(by_node)


def loses_only_a_part(servers: Iterable[Server], survive: Domain | None) -> bool:
    """Say whether a pool on these servers must outlive a failure by itself, and not by other routes."""
    if survive is None:
        return False
    return survive == "server" or len({server.domain(survive) for server in servers}) > 1


def instances_after_loss(
    function: str, servers: Sequence[Server], sizes: Mapping[PoolSite, int], survive: Domain | None
) -> int:
    """Count a site-wide pool's instances on these servers, less those of the worst failure that it must outlive."""
    by_domain = Counter[str]()
    for server in servers:
        by_domain[server.domain(survive or "server")] += sizes.get((function, server.id), 0)
    return by_domain.total() - (max(by_domain.values(), default=0) if loses_only_a_part(servers, survive) else 0)


def instances_that_fit(uses: Mapping[str, float], room: Mapping[str, float]) -> int:
    """Count the instances that fit into some room, which has an amount of each resource that they use."""
    fitting = min((room[resource] / amount for resource, amount in uses.items() if amount), default=inf)
    return max(0, floor(min(fitting, MOST_ON_A_SERVER) + _ROUNDING))


def instance_price(problem: Problem, function: str, server: Server) -> float:
    """Return what one pooled instance on a server adds to the objective, apart from the server's fixed cost."""
    uses = problem.pools[function].uses
    return problem.weight("resources") * server.charges(uses) + problem.weight("cloud") * server.cloud


class SiteView:
    """A problem in which a site's site-wide pools run on one made-up server, with the room of all its real ones.

    Other functions still see the real servers, so the view can promise some room twice. Packing finds that out, and
    the `limits` of the next attempt prevent it. The rules on pools are left to packing too.

    Attributes:
        problem: The restated problem. It has no site-wide pool and no rule `survive`.
        site_servers: The id of each site's made-up server, by node.
    """

    def __init__(self, real: Problem, limits: PoolLimits, survive: Domain | None) -> None:
        self._real = real
        self._limits = limits
        self._survive = survive
        self._fill = real.rules.fill * limits.fill
        self._limited = {function for function, _ in limits.most}
        # The search's own limit on a server's instances would also bind a made-up server.
        self._most_per_server = real.rules.max_per_server if real.site_pools else None

        # The kernel would not keep `pin` and `max_moves` for pools. So under those it is not told what runs.
        held = {name for service in held_services(real) for name in real.service[service].chain}
        self._unseen = held if real.rules.max_moves is None else set(real.pools)

        self._sites = open_servers_by_node(real)
        self.site_servers = {node: f"the pools at {node}" for node in self._sites}
        self._nodes = {name: node for node, name in self.site_servers.items()}
        servers = [self._real_server(server) for server in real.network.servers if self._is_needed(server)]
        servers += [self._site_server(node, own) for node, own in self._sites.items()]

        rules = real.rules.among({server.id for server in servers}, real.service)
        if self._most_per_server:
            rules = replace(rules, max_per_server=None)
        self.problem = replace(
            real,
            network=Network(real.network.nodes, real.network.links, tuple(servers)),
            functions=tuple(map(self._function, real.functions)),
            rules=replace(rules, fill=self._fill, survive=None),
        )

    def plan_in_view(self, plan: Plan) -> Plan:
        """Restate a plan of the real problem, or one of an earlier problem. Spares are left out, lest they fill up."""
        real = self._real
        pooled = []
        usable = self._without_spares(plan)
        for instance in plan.pooled:
            if instance.function in self._unseen or instance.function not in real.pools:
                continue
            if instance.function not in real.site_pools:
                pooled.append(instance)
            elif instance.server in real.network.server:
                node = real.network.server[instance.server].node
                usable[instance.function, node] -= 1
                if usable[instance.function, node] >= 0:
                    pooled.append(PooledInstance(instance.id, instance.function, self.site_servers[node]))
        routes = self._with_hosts(plan.routes, self.site_servers)
        return Plan(tuple(routes), plan.rejected, plan.sync, tuple(pooled), plan.standby)

    def _without_spares(self, plan: Plan) -> Counter[PoolId]:
        """Count each site-wide pool's instances that traffic may use. In the view, they are only as large as `fill`."""
        usable = Counter[PoolId]()
        for node, servers in self._sites.items():
            for function in self._real.site_pools:
                running = sum(plan.pool_sizes[function, server.id] for server in servers)
                left = instances_after_loss(function, servers, plan.pool_sizes, self._survive)
                usable[function, node] = min(running, round(left / self._real.rules.fill))
        return usable

    def real_routes(self, routes: Iterable[Route]) -> list[Route]:
        """Return routes of the view as routes of the real problem."""
        return self._with_hosts(routes, self._nodes)

    def _with_hosts(self, routes: Iterable[Route], names: Mapping[str, str]) -> list[Route]:
        """Rename the host of each site-wide pool on these routes."""
        renamed = []
        for route in routes:
            service = self._real.service.get(route.service)
            if service is None or len(service.chain) != len(route.servers):
                renamed.append(route)
                continue
            hosts = [
                names.get(host, host) if function in self._real.site_pools else host
                for function, host in zip(service.chain, route.servers, strict=True)
            ]
            renamed.append(replace(route, servers=tuple(hosts)))
        return renamed

    def _function(self, function: Function) -> Function:
        """Return a function that uses the made-up resources, and whose pool is one that the kernel knows."""
        counted = {_INSTANCES: 1.0} if self._most_per_server else {}
        pool = function.pool
        if pool is None:
            return replace(function, overhead={**function.overhead, **counted})
        size = pool.size
        if function.id in self._real.site_pools:
            counted[_room_of(function.id)] = 1.0
            size *= self._real.rules.fill
        pool = replace(pool, size=size, uses={**pool.uses, **counted}, balance="server")
        if function.id in self._unseen:
            pool = replace(pool, deploy_cost=0.0, deploy_delay=0.0)
        load = {**function.load, _traffic_of(function.id): 1.0} if function.id in self._limited else function.load
        return replace(function, load=load, pool=pool, min_instances=1)

    def _is_needed(self, server: Server) -> bool:
        """Say whether a real server matters for anything but site-wide pools."""
        return bool(server.forwarding) or len(self._real.site_pools) < len(self._real.functions)

    def _real_server(self, server: Server) -> Server:
        """Return a server without the room that is reserved, and closed to the site-wide pools."""
        real = self._real
        functions = server.functions
        if real.site_pools:
            functions = tuple(name for name in real.function if name not in real.site_pools and server.runs(name))

        counted = {_traffic_of(name): self._limits.most.get((name, server.id), inf) for name in self._limited}
        if self._most_per_server:
            counted[_INSTANCES] = self._most_per_server
        if server.capacity is None and all(amount == inf for amount in counted.values()):
            return replace(server, functions=functions)

        reserved = Counter[str]()
        for name, pool in real.pools.items():
            size = self._limits.reserved.get((name, server.id), 0)
            reserved.update({resource: size * amount for resource, amount in {**pool.uses, _INSTANCES: 1}.items()})
        capacity = {resource: server.holds(resource) for resource in real.resources}
        capacity |= {resource: amount / self._fill for resource, amount in counted.items()}
        left = {resource: max(0.0, amount - reserved[resource] / self._fill) for resource, amount in capacity.items()}
        return replace(server, capacity=left, functions=functions)

    def _site_server(self, node: str, servers: list[Server]) -> Server:
        """Make up the server that has the room of a site's servers, less what one failure would take."""
        real = self._real
        rooms = {server.id: self._room_for_pools(server) for server in servers}
        capacity = {}
        for resource in real.resources:
            capacity[resource] = self._after_worst_loss({name: room[resource] for name, room in rooms.items()})
        if self._most_per_server:
            counts = {server.id: self._most_per_server for server in servers}
            capacity[_INSTANCES] = self._after_worst_loss(counts) / self._fill

        prices = {}
        allowed = []
        for name in sorted(real.site_pools):
            fitting = {server.id: self._fitting(name, server) for server in servers}
            most = self._after_worst_loss(fitting)
            traffic = self._limits.most.get((name, node), inf)
            capacity[_room_of(name)] = most / self._fill
            if name in self._limited:
                capacity[_traffic_of(name)] = traffic / self._fill
            if most and traffic:
                allowed.append(name)
            if most and real.weight("resources"):
                prices[_room_of(name)] = self._least_price(name, fitting) / real.weight("resources")
        return Server(self.site_servers[node], node, capacity, tuple(allowed), price=prices)

    def _room_for_pools(self, server: Server) -> dict[str, float]:
        """Return the capacity that a server has for site-wide pools. After a draft, it is what packing could use."""
        real = self._real
        if self._limits.draft is None:
            return {resource: server.holds(resource) for resource in real.resources}

        packed = defaultdict[str, float](float)
        for name in real.site_pools:
            for resource, amount in real.pools[name].uses.items():
                packed[resource] += amount * self._limits.reserved.get((name, server.id), 0)
        taken = self._limits.taken.get(server.id, {})
        free = {
            resource: max(0.0, real.rules.fill * server.holds(resource) - taken.get(resource, 0.0) - packed[resource])
            for resource in real.resources
        }
        is_usable = any(instances_that_fit(real.pools[name].uses, free) for name in real.site_pools)
        return {resource: (packed[resource] + (free[resource] if is_usable else 0.0)) / self._fill for resource in free}

    def _fitting(self, function: str, server: Server) -> int:
        """Count the instances of a pool that a server could run if it ran nothing else."""
        if not server.runs(function):
            return 0
        uses = self._real.pools[function].uses
        room = {resource: self._real.rules.fill * server.holds(resource) for resource in uses}
        return min(instances_that_fit(uses, room), self._most_per_server or MOST_ON_A_SERVER)

    def _least_price(self, function: str, fitting: Mapping[str, int]) -> float:
        """Return the least that an instance costs at a site, with its part of a full server's fixed cost."""
        real = self._real
        prices = []
        for name, count in fitting.items():
            server = real.network.server[name]
            if count:
                fixed = real.weight("servers") * server.fixed_cost
                prices.append(instance_price(real, function, server) + fixed / count)
        return min(prices)

    def _after_worst_loss(self, amounts: Mapping[str, float]) -> float:
        """Add up an amount over a site's servers, less that of the largest failure that a pool must outlive."""
        servers = [self._real.network.server[name] for name in amounts]
        if self._survive is None or not loses_only_a_part(servers, self._survive):
            return sum(amounts.values())
        by_domain = defaultdict[str, float](float)
        for server in servers:
            by_domain[server.domain(self._survive)] += amounts[server.id]
        left = sum(sorted(by_domain.values())[:-1])
        return min(sum(amounts.values()), left / self._real.rules.fill)  # After a failure, instances may be full.


def _room_of(function: str) -> str:
    """Name the resource that limits the number of a pool's instances."""
    return f"room for {function}"


def _traffic_of(function: str) -> str:
    """Name the resource that limits the Mbit/s that enter a pool."""
    return f"traffic of {function}"
