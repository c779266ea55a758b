"""The load that routes, instances and sync traffic put on each capacity, as linear functions of the rates."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise, permutations

from placement.model.network import Network
from placement.model.plan import Instance, PoolSite, Route
from placement.model.problem import Problem

Row = tuple[str, str, str]  # ("link", source, target), ("server", id, resource) or ("pool", function, server)


def capacity_of(network: Network, row: Row) -> float:
    """Of a link or a server. A pool's is the plan's to say."""
    kind, first, second = row
    return network.link[first, second].capacity if kind == "link" else network.server[first].holds(second)


def with_capacities(network: Network, capacities: Mapping[Row, float]) -> Network:
    """The rows that are not given keep theirs."""

    def resized(row: Row) -> float:
        return max(0.0, capacities.get(row, capacity_of(network, row)))

    links = (replace(link, capacity=resized(("link", *hop))) for hop, link in network.link.items())
    servers = (
        replace(s, capacity={name: resized(("server", s.id, name)) for name in s.capacity}) if s.capacity else s
        for s in network.servers
    )
    return Network(network.nodes, tuple(links), tuple(servers))


def route_footprint(problem: Problem, route: Route) -> Iterator[tuple[Row, float]]:
    """For each Mbit/s of its demand."""
    service = problem.service[route.service]
    gains = problem.gains(service)
    for leg, gain in zip(route.legs, gains.legs, strict=True):
        for tail, head in pairwise(leg):
            yield ("link", tail, head), gain
            for server, resource, amount in problem.network.relays.get(head, ()):
                yield ("server", server, resource), gain * amount
    for server, function, gain in zip(route.servers, problem.chain(service), gains.intakes, strict=True):
        if function.pool:
            yield ("pool", function.id, server), gain
        for resource, load in function.load.items():
            yield ("server", server, resource), gain * load


def instance_footprint(problem: Problem, instance: Instance) -> Iterator[tuple[Row, float]]:
    """Whatever it carries."""
    function = problem.function[problem.service[instance.service].chain[instance.position]]
    for resource, amount in function.overhead.items():
        yield ("server", instance.server, resource), amount


def pool_footprint(problem: Problem, site: PoolSite) -> Iterator[tuple[Row, float]]:
    """For each instance of the pool."""
    for resource, amount in problem.pools[site[0]].uses.items():
        yield ("server", site[1], resource), amount


def sync_footprint(problem: Problem, service: str, in_use: Iterable[Instance]) -> Iterator[tuple[Row, float]]:
    """For each Mbit/s that the service serves."""
    network = problem.network
    chain = problem.chain(problem.service[service])
    hosts: list[set[str]] = [set() for _ in chain]
    for instance in in_use:
        hosts[instance.position].add(network.server[instance.server].node)
    for function, nodes in zip(chain, hosts, strict=True):
        if function.sync_ratio and len(nodes) > 1:
            paths = (network.quickest_from(start).get(end, ()) for start, end in permutations(sorted(nodes), 2))
            for (tail, head), count in Counter(hop for path in paths for hop in pairwise(path)).items():
                yield ("link", tail, head), count * function.sync_ratio
