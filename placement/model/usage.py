"""What a set of routes puts on links, servers and instances."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import inf

from placement.model.network import Hop
from placement.model.plan import Instance, Plan, PoolSite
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
    pool_rate: Mapping[PoolSite, float]  # Mbit/s that enter
    pool_share: Mapping[PoolSite, float]
    radio_bandwidth: Mapping[Instance, float]  # Mbit/s delivered, where radio was asked for as a bandwidth


def measure(problem: Problem, plan: Plan) -> Usage:
    """Add up the loads of a plan whose routes name only things that exist."""
    network = problem.network
    link_load: dict[Hop, float] = defaultdict(float)
    instance_rate: dict[Instance, float] = defaultdict(float)
    pool_rate: dict[PoolSite, float] = defaultdict(float)
    service_rate: dict[str, float] = defaultdict(float)
    for route in plan.routes:
        service = problem.service[route.service]
        rate = problem.demand[route.demand].rate
        service_rate[service.id] += rate
        gains = problem.gains(service)
        for leg, gain in zip(route.legs, gains.legs, strict=True):
            for hop in pairwise(leg):
                link_load[hop] += gain * rate
        for position, (server, gain) in enumerate(zip(route.servers, gains.intakes, strict=True)):
            if position in route.pooled:
                pool_rate[service.chain[position], server] += gain * rate
            else:
                instance_rate[Instance(service.id, position, server)] += gain * rate

    for instance in plan.standby:
        instance_rate.setdefault(instance, 0.0)
        service_rate.setdefault(instance.service, 0.0)

    server_load: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for (_, node), rate in link_load.items() if network.relays else ():
        for server, resource, amount in network.relays.get(node, ()):
            server_load[server][resource] += amount * rate
    for sync in plan.sync:
        function = problem.function[problem.service[sync.service].chain[sync.position]]
        for hop in pairwise(sync.path):
            link_load[hop] += function.sync_ratio * service_rate[sync.service]

    functions = {item: problem.function[problem.service[item.service].chain[item.position]] for item in instance_rate}
    uses: list[tuple[str, Mapping[str, float]]] = [(i.server, functions[i].uses(x)) for i, x in instance_rate.items()]
    uses += [(server, problem.function[name].uses(rate)) for (name, server), rate in pool_rate.items()]
    uses += [(instance.server, problem.pools[instance.function].uses) for instance in plan.pooled]
    for server, amounts in uses:
        for resource, amount in amounts.items():
            server_load[server][resource] += amount

    return Usage(
        dict(link_load),
        {hop: share_of(load, network.link[hop].capacity) for hop, load in link_load.items()},
        {server: dict(loads) for server, loads in server_load.items()},
        {
            server: max(share_of(load, network.server[server].holds(resource)) for resource, load in loads.items())
            for server, loads in server_load.items()
        },
        dict(instance_rate),
        dict(service_rate),
        dict(pool_rate),
        {site: share_of(rate, plan.pool_sizes[site] * problem.pools[site[0]].size) for site, rate in pool_rate.items()},
        {item: f.radio.delivered(network.server[item.server].throughput) for item, f in functions.items() if f.radio},
    )


def share_of(load: float, capacity: float) -> float:
    return load / capacity if capacity else (inf if load else 0.0)
