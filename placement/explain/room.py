"""The Mbit/s that a function could take in at one server or one site, beside a given load."""

from collections.abc import Mapping
from math import floor, inf

from placement.model.footprint import Row
from placement.model.function import Function
from placement.model.limit import SLACK
from placement.model.network import Server
from placement.model.plan import PoolSite
from placement.model.problem import Problem
from placement.model.rulebook import closed_servers
from placement.model.usage import Usage


def loads_by_row(usage: Usage) -> dict[Row, float]:
    """Return the load on each link, on each resource of each server, and on each pool."""
    loads = {("link", *hop): load for hop, load in usage.link_load.items()}
    for server, uses in usage.server_load.items():
        for resource, load in uses.items():
            loads["server", server, resource] = load
    for (function, host), rate in usage.pool_rate.items():
        loads["pool", function, host] = rate
    return loads


class Room:
    """What is left of the servers within `fill`, beside the loads and pooled instances that it is given.

    It reads both as they are at each call. With neither, it measures the empty network.
    """

    def __init__(self, problem: Problem, load: Mapping[Row, float], sizes: Mapping[PoolSite, int]) -> None:
        self._problem = problem
        self._load = load
        self._sizes = sizes
        self._closed = closed_servers(problem)

    def able_servers(self, function: Function, node: str) -> list[Server]:
        """List the servers at a node that may run a function."""
        servers = self._problem.network.servers_at[node]
        return [server for server in servers if server.runs(function.id) and server.id not in self._closed]

    def at_site(self, function: Function, node: str) -> float:
        """Return the further Mbit/s that a site-wide pool could take in, or -inf if it could not even run.

        Under `survive=server` that is what it could carry without its largest server.
        """
        rules = self._problem.rules
        size = self._problem.pools[function.id].size
        counts = sorted(self._most_instances(function, server) for server in self.able_servers(function, node))
        capacity = sum(counts) * size * rules.fill
        if rules.survive == "server":
            capacity = min(capacity, sum(counts[:-1]) * size)
        return capacity - self._load.get(("pool", function.id, node), 0.0) if capacity else -inf

    def on_server(self, function: Function, server: Server, *, is_running: bool = False) -> float:
        """Return the further Mbit/s that a function could take in on a server, or -inf if it could not even run.

        `is_running` says that its overhead is in the load already. For a pool with a `load`, it is an upper bound.
        """
        rate = inf
        for resource in function.uses(0.0):
            free = self._free(server, resource) - (0.0 if is_running else function.overhead.get(resource, 0.0))
            if free < 0:
                return -inf
            if per_rate := function.load.get(resource):
                rate = min(rate, free / per_rate)

        if function.pool is None:
            return rate
        capacity = self._most_instances(function, server) * function.pool.size
        return min(rate, capacity - self._load.get(("pool", function.id, server.id), 0.0)) if capacity else -inf

    def _most_instances(self, function: Function, server: Server) -> float:
        """Return the instances that a pool could have on a server, with those that it has."""
        uses = self._problem.pools[function.id].uses
        further = min((self._free(server, name) / amount for name, amount in uses.items() if amount), default=inf)
        if further == inf:
            return inf
        return self._sizes.get((function.id, server.id), 0) + max(0, floor(further + SLACK))

    def _free(self, server: Server, resource: str) -> float:
        allowed = self._problem.rules.fill * server.holds(resource)
        return allowed - self._load.get(("server", server.id, resource), 0.0)
