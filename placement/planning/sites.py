"""The load on each site: all servers at one node together."""

from collections import defaultdict
from math import inf

from placement.model.problem import Problem
from placement.model.rulebook import closed_servers
from placement.model.usage import Usage


def site_loads(problem: Problem, usage: Usage) -> dict[tuple[str, str], tuple[float, float]]:
    """Return the load and the capacity of each limited resource, by node and resource.

    Drained servers add no capacity.
    """
    loads = defaultdict[tuple[str, str], float](float)
    capacities = defaultdict[tuple[str, str], float](float)
    closed = closed_servers(problem)
    for server in problem.network.servers:
        for resource in problem.resources:
            loads[server.node, resource] += usage.server_load.get(server.id, {}).get(resource, 0.0)
            if server.id not in closed:
                capacities[server.node, resource] += server.holds(resource)
    return {key: (load, capacities[key]) for key, load in loads.items() if 0 < capacities[key] < inf}


def site_shares(problem: Problem, usage: Usage) -> dict[str, float]:
    """Return the share in use of each site's fullest resource, by node."""
    shares: dict[str, float] = {}
    for (node, _), (load, capacity) in site_loads(problem, usage).items():
        shares[node] = max(shares.get(node, 0.0), load / capacity)
    return shares
