"""The load that routes, instances and sync traffic put on each capacity, as linear functions of the rates."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise, permutations

from placement.model.network import Hop, Network
from placement.model.plan import Instance, PoolSite, Route
from placement.model.problem import Problem

# One capacity: ("link", source, target), ("server", id, resource) or ("pool", function, server or node).
Row = tuple[str, str, str]


def capacity_of(network: Network, row: Row) -> float:
    """Return the capacity of a link, or of a server's resource. That of a pool depends on the plan."""
    kind, first, second = row
    if kind == "link":
        return network.link[first, second].capacity
    return network.server[first].holds(second)


def with_capacities(network: Network, capacities: Mapping[Row, float]) -> Network:
    """Return the network with these capacities, none below 0. The rows that are not given keep theirs."""

    def new_capacity(row: Row) -> float:
        return max(0.0, capacities.get(row, capacity_of(network, row)))

    links = tuple(replace(link, capacity=new_capacity(("link", *hop))) for hop, link in network.link.items())
    servers = []
    for server in network.servers:
        if server.capacity:
            capacity = {resource: new_capacity(("server", server.id, resource)) for resource in server.capacity}
            servers.append(replace(server, capacity=capacity))
        else:
            servers.append(server)
    return Network(network.nodes, links, tuple(servers))


def route_footprint(problem: Problem, route: Route) -> Iterator[tuple[Row, float]]:
    """List the load that a route puts on each row for each Mbit/s of its demand. A row can come more than once."""
    service = problem.service[route.service]
    gains = problem.gains(service)
    share = route.share
    for leg, gain in zip(route.legs, gains.legs, strict=True):
        for tail, head in pairwise(leg):
            yield ("link", tail, head), share * gain
            for server, resource, amount in problem.network.relays.get(head, ()):
                yield ("server", server, resource), share * gain * amount

    for server, function, gain in zip(route.servers, problem.chain(service), gains.intakes, strict=True):
        if function.pool:
            yield ("pool", function.id, server), share * gain
        if function.id not in problem.site_pools:
            for resource, load in function.load.items():
                yield ("server", server, resource), share * gain * load


def instance_footprint(problem: Problem, instance: Instance) -> Iterator[tuple[Row, float]]:
    """List the load that an instance puts on its server whatever it carries."""
    for resource, amount in problem.function_at(instance.slot).overhead.items():
        yield ("server", instance.server, resource), amount


def pool_footprint(problem: Problem, site: PoolSite) -> Iterator[tuple[Row, float]]:
    """List the load that each instance of a pool puts on its server."""
    function, server = site
    for resource, amount in problem.pools[function].uses.items():
        yield ("server", server, resource), amount


def sync_footprint(problem: Problem, service: str, in_use: Iterable[Instance]) -> Iterator[tuple[Row, float]]:
    """List the load that these instances' sync traffic puts on each link, for each Mbit/s that their service serves."""
    network = problem.network
    chain = problem.chain(problem.service[service])
    host_nodes: list[set[str]] = [set() for _ in chain]
    for instance in in_use:
        host_nodes[instance.position].add(network.server[instance.server].node)

    for function, nodes in zip(chain, host_nodes, strict=True):
        if not function.sync_ratio or len(nodes) < 2:
            continue
        crossings = Counter[Hop]()
        for start, end in permutations(sorted(nodes), 2):
            crossings.update(pairwise(network.quickest_from(start).get(end, ())))
        for (tail, head), count in crossings.items():
            yield ("link", tail, head), count * function.sync_ratio
