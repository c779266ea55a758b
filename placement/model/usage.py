"""What a plan's routes and instances put on links, servers and pools."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf

from placement.model.network import EXCLUSIVE, Hop
from placement.model.plan import Instance, Plan, PoolId, pool_counts
from placement.model.problem import Problem


@dataclass(frozen=True, slots=True)
class Usage:
    """The loads of a plan. Only what is in use is listed.

    A share is the fraction of the capacity that is in use, and 0 where there is no limit.

    Attributes:
        link_load: The Mbit/s on each link, by its source and target.
        link_share: The share of each link.
        server_load: The amount of each resource in use on each server.
        server_share: The share of each server's fullest resource.
        instance_rate: The Mbit/s that enter each of the services' own instances.
        service_rate: The Mbit/s that each service serves.
        pool_rate: The Mbit/s that enter each pool, by its function and its server, or its node if it is site-wide.
        pool_share: The share of each pool.
        radio_bandwidth: The Mbit/s delivered to each instance that asked for radio as a bandwidth.
        server_fullness: Like `server_share`, for people to read: a host port counts only if two instances want it.
    """

    link_load: Mapping[Hop, float]
    link_share: Mapping[Hop, float]
    server_load: Mapping[str, Mapping[str, float]]
    server_share: Mapping[str, float]
    instance_rate: Mapping[Instance, float]
    service_rate: Mapping[str, float]
    pool_rate: Mapping[PoolId, float]
    pool_share: Mapping[PoolId, float]
    radio_bandwidth: Mapping[Instance, float]
    server_fullness: Mapping[str, float] = field(default_factory=dict)


def measure(problem: Problem, plan: Plan) -> Usage:
    """Add up the loads of a plan at the problem's rates. Its routes must name only things that exist."""
    network = problem.network
    rates = _RouteRates(problem, plan)
    link_load = _with_sync_traffic(problem, plan, rates)

    server_load: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for name, amounts in _server_uses(problem, plan, rates):
        for resource, amount in amounts.items():
            server_load[name][resource] += amount

    server_share = {}
    server_fullness = {}
    for name, loads in server_load.items():
        server = network.server[name]
        shares = {resource: share_of(load, server.holds(resource)) for resource, load in loads.items()}
        server_share[name] = max(shares.values())
        shown = (share for resource, share in shares.items() if counts_as_load(resource, share))
        server_fullness[name] = max(shown, default=0.0)

    counts = pool_counts(problem, plan.pool_sizes)
    pool_share = {}
    for (function, name), rate in rates.pools.items():
        pool_share[function, name] = share_of(rate, counts[function, name] * problem.pools[function].size)

    return Usage(
        link_load=link_load,
        link_share={hop: share_of(load, network.link[hop].capacity) for hop, load in link_load.items()},
        server_load={name: dict(loads) for name, loads in server_load.items()},
        server_share=server_share,
        instance_rate=dict(rates.instances),
        service_rate=dict(rates.services),
        pool_rate=dict(rates.pools),
        pool_share=pool_share,
        radio_bandwidth=_radio_bandwidth(problem, rates),
        server_fullness=server_fullness,
    )


def counts_as_load(resource: str, share: float) -> bool:
    """Tell whether a share says how full a server is. That of a host port does only if two instances want the port."""
    return share > 1 or not resource.startswith(EXCLUSIVE)


def share_of(load: float, capacity: float) -> float:
    """Return a load as a share of a capacity. Any load on no capacity at all is an infinite share."""
    if capacity:
        return load / capacity
    return inf if load else 0.0


class _RouteRates:
    """The Mbit/s that a plan's routes bring to each link, instance, pool and service. Standby instances take in 0."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.links: dict[Hop, float] = defaultdict(float)
        self.instances: dict[Instance, float] = defaultdict(float)
        self.pools: dict[PoolId, float] = defaultdict(float)
        self.services: dict[str, float] = defaultdict(float)

        for route in plan.routes:
            service = problem.service[route.service]
            rate = route.share * problem.demand[route.demand].rate
            gains = problem.gains(service)
            self.services[service.id] += rate
            for leg, gain in zip(route.legs, gains.legs, strict=True):
                for hop in pairwise(leg):
                    self.links[hop] += gain * rate
            for position, (server, gain) in enumerate(zip(route.servers, gains.intakes, strict=True)):
                if position in route.pooled:
                    self.pools[service.chain[position], server] += gain * rate
                else:
                    self.instances[Instance(service.id, position, server)] += gain * rate

        for instance in plan.standby:
            self.instances.setdefault(instance, 0.0)
            self.services.setdefault(instance.service, 0.0)


def _with_sync_traffic(problem: Problem, plan: Plan, rates: _RouteRates) -> dict[Hop, float]:
    """Return the Mbit/s on each link, of routes and sync traffic together."""
    loads = dict(rates.links)
    for sync in plan.sync:
        rate = problem.function_at((sync.service, sync.position)).sync_ratio * rates.services[sync.service]
        for hop in pairwise(sync.path):
            loads[hop] = loads.get(hop, 0.0) + rate
    return loads


def _server_uses(problem: Problem, plan: Plan, rates: _RouteRates) -> Iterator[tuple[str, Mapping[str, float]]]:
    """List what forwarding, each instance and each pool use: the server, and the amount of each resource."""
    if relays := problem.network.relays:
        for (_, node), rate in rates.links.items():
            for server, resource, amount in relays.get(node, ()):
                yield server, {resource: amount * rate}

    for (service, position, server), rate in rates.instances.items():
        yield server, problem.function_at((service, position)).uses(rate)
    for (function, server), rate in rates.pools.items():
        if function not in problem.site_pools:
            yield server, problem.function[function].uses(rate)
    for pooled in plan.pooled:
        yield pooled.server, problem.pools[pooled.function].uses


def _radio_bandwidth(problem: Problem, rates: _RouteRates) -> dict[Instance, float]:
    """Return the Mbit/s of radio that each instance is delivered, where it asked for a bandwidth."""
    delivered: dict[Instance, float] = {}
    if not any(function.radio for function in problem.functions):
        return delivered

    for instance in rates.instances:
        if radio := problem.function_at(instance.slot).radio:
            delivered[instance] = radio.delivered(problem.network.server[instance.server].throughput)
    return delivered
