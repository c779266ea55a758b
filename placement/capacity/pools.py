"""Size a plan's pools for other rates, while its routes stay as they are."""

from collections import Counter
from dataclasses import replace
from math import inf

from placement.model.network import Server
from placement.model.plan import Plan, PoolId, PoolSite, pool_rates
from placement.model.problem import Problem
from placement.model.rulebook import closed_servers, fewest_instances
from placement.model.usage import measure


def with_pools_resized(problem: Problem, plan: Plan) -> Plan:
    """Return the plan with pools as large as its routes need at the problem's rates. It is not checked.

    A pool shrinks too, unless it is site-wide or a rule may be the reason for its idle instances.
    """
    rules = problem.rules
    has_rule_on_pools = bool(rules.survive or rules.pin or rules.max_moves is not None)
    kept = {
        name
        for name in problem.pools
        if has_rule_on_pools or name in problem.site_pools or fewest_instances(problem, problem.function[name]) > 1
    }
    sizes = {site: size for site, size in plan.pool_sizes.items() if site[0] in kept}
    resized = Plan.serving(problem, plan.routes, sizes, standby=plan.standby)
    if problem.site_pools:
        sizes = _SitePools(problem, resized).grown()
        resized = Plan.serving(problem, plan.routes, sizes, standby=plan.standby)
    return replace(resized, fallbacks=plan.fallbacks)


class _SitePools:
    """Adds instances to a plan's site-wide pools, each on the server of its site that has most room."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem = problem
        self._plan = plan
        self._closed = closed_servers(problem)
        self._sizes = plan.pool_sizes.copy()
        self._loads = {server: dict(loads) for server, loads in measure(problem, plan).server_load.items()}

    def grown(self) -> Counter[PoolSite]:
        """Return the instances on each server with which every pool carries its load, even if a server overflows."""
        for pool, rate in pool_rates(self._problem, self._plan.routes).items():
            if pool[0] in self._problem.site_pools:
                self._grow(pool, rate)
        return self._sizes

    def _grow(self, pool: PoolId, rate: float) -> None:
        function, node = pool
        servers = self._problem.network.servers_at[node]
        open_servers = [server for server in servers if server.runs(function) and server.id not in self._closed]
        while open_servers:
            missing = self._missing(function, servers, rate)
            if missing <= 0:
                break
            server = max(open_servers, key=lambda server: self._preference(function, server))
            # Large steps, so that a million times the rates takes no million turns.
            self._add(function, server, max(1, missing // (2 * len(open_servers))))

    def _missing(self, function: str, servers: list[Server], rate: float) -> int:
        """Return how many instances a site's pool lacks for a rate, within `fill` and after the loss of any server."""
        rules = self._problem.rules
        needed = self._problem.pools[function].needed
        counts = [self._sizes[function, server.id] for server in servers]
        missing = needed(rate / rules.fill) - sum(counts)
        if rules.survive == "server" and sum(map(bool, counts)) > 1:
            return max(missing, needed(rate) + max(counts) - sum(counts))
        return missing

    def _preference(self, function: str, server: Server) -> tuple[bool, int, float]:
        """Return a key that is largest for a server with room, then with fewest of the pool, then with most room."""
        loads = self._loads.get(server.id, {})
        fill = self._problem.rules.fill
        uses = {resource: amount for resource, amount in self._problem.pools[function].uses.items() if amount}
        room = min(((fill * server.holds(name) - loads.get(name, 0.0)) / uses[name] for name in uses), default=inf)
        return room >= 1, -self._sizes[function, server.id], room

    def _add(self, function: str, server: Server, count: int) -> None:
        self._sizes[function, server.id] += count
        loads = self._loads.setdefault(server.id, {})
        for resource, amount in self._problem.pools[function].uses.items():
            loads[resource] = loads.get(resource, 0.0) + count * amount
