"""What a set of routes puts on links, servers and instances."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import inf

from placement.model.network import Hop
from placement.model.plan import Instance, Plan
from placement.model.problem import Problem


@dataclass(frozen=True, slots=True)
class Usage:
    """Only what is in use is listed. A share is the fraction of capacity in use, and 0 where there is no limit."""

    link_load: Mapping[Hop, float]  # Mbit/s
    link_share: Mapping[Hop, float]
    server_load: Mapping[str, Mapping[str, float]]  # by resource
    server_share: Mapping[str, float]  # of the fullest resource
    instance_rate: Mapping[Instance, float]  # Mbit/s that enter
    service_rate: Mapping[str, float]  # Mbit/s served


def measure(problem: Problem, plan: Plan) -> Usage:
    """Add up the loads of a plan whose routes name only things that exist."""
    link_load: dict[Hop, float] = defaultdict(float)
    instance_rate: dict[Instance, float] = defaultdict(float)
    service_rate: dict[str, float] = defaultdict(float)
    for route in plan.routes:
        service, rate = problem.service[route.service], problem.demand[route.demand].rate
        service_rate[service.id] += rate
        instances, chain = route.instances, problem.chain(service)
        leaving: dict[int | None, float] = {None: rate}
        for (tail, head), leg in zip(service.edges, route.legs, strict=True):
            for hop in pairwise(leg):
                link_load[hop] += leaving[tail]
            if head is not None:
                instance_rate[instances[head]] += leaving[tail]
                leaving[head] = leaving[tail] * chain[head].rate_ratio
    for sync in plan.sync:
        function = problem.function[problem.service[sync.service].chain[sync.position]]
        for hop in pairwise(sync.path):
            link_load[hop] += function.sync_ratio * service_rate[sync.service]

    server_load: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for (name, position, server), rate in instance_rate.items():
        for resource, amount in problem.function[problem.service[name].chain[position]].uses(rate).items():
            server_load[server][resource] += amount

    network = problem.network
    return Usage(
        dict(link_load),
        {hop: _share(load, network.link[hop].capacity) for hop, load in link_load.items()},
        {server: dict(loads) for server, loads in server_load.items()},
        {
            server: max(_share(load, network.server[server].holds(resource)) for resource, load in loads.items())
            for server, loads in server_load.items()
        },
        dict(instance_rate),
        dict(service_rate),
    )


def _share(load: float, capacity: float) -> float:
    return load / capacity if capacity else (inf if load else 0.0)
