"""From a topology to a Network: servers, a cloud, and whatever capacities and delays have to be assumed."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, floor, inf, log10
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from placement.errors import PlacementError, require_amounts, suggestion
from placement.model.network import Hop, Link, Network, Node, Server
from placement.networks.link_values import FASTEST
from placement.networks.servers import read_servers
from placement.networks.topology import Topology, fibre_delay
from placement.reading.names import listed


class Need(NamedTuple):
    """Of one resource."""

    usual: float  # for all services at their usual rates
    least: float = 0.0  # the overhead of one whole chain: a sized server holds at least that


@dataclass(frozen=True, slots=True)
class Equipment:
    """A value that is set here replaces the topology's own. One that neither gives is sized from the usual traffic."""

    link_capacity: float | None = None  # Mbit/s
    server_capacity: float | Mapping[str, float] | None = None  # of each server; a number is cpu
    servers_per_node: int | None = None
    capacity_factor: float = 1.25  # all servers together, over the usual load
    link_factor: float = 2.0  # each link, over the busiest link's usual load on lowest-delay paths
    link_delay: float = 1.0  # ms, where neither a delay nor coordinates are known
    cloud: bool | None = None  # None adds one only where the servers are made up too
    cloud_delay: float = 5.0  # ms from each node, where the cloud's place is not known
    servers: str | Path | None = None  # a table of the planner's own

    def __post_init__(self) -> None:
        names = ("capacity_factor", "link_factor", "link_delay", "cloud_delay")
        require_amounts("The network", **{name: getattr(self, name) for name in names})
        if self.servers_per_node is not None and self.servers_per_node < 1:
            raise PlacementError(f"The network has servers_per_node {self.servers_per_node}. Give 1 or more.")
        for key in ("servers_per_node", "server_capacity"):
            if self.servers is not None and getattr(self, key) is not None:
                raise PlacementError(f"{self.servers} lists the servers. Drop network.{key}, or network.servers.")

    def install(
        self,
        topology: Topology,
        traffic: Mapping[Hop, float],
        load: Mapping[str, Need],
        functions: Collection[str] | None = None,
    ) -> tuple[Network, list[str]]:
        """The network, and what was assumed.

        `traffic` is the usual rate between nodes, and `load` is by resource. `functions` are the services'.
        """
        # Traffic that is as large is in the same unit as the capacities, whichever that is.
        if topology.doubt and self.link_capacity is None and sum(traffic.values()) < FASTEST / 10:
            raise PlacementError(topology.doubt)
        assumed = list(topology.notices)
        nodes = topology.nodes
        links = self._links(topology, traffic, assumed)
        if self.servers is not None:
            own = Network(nodes, tuple(links), _from_table(Path(self.servers), topology, load, functions, assumed))
            if self.cloud is False and (rented := [server.id for server in own.servers if server.cloud]):
                assumed.append(f"Left out the cloud servers {listed(rented)} (network.cloud).")
                own = replace(own, servers=tuple(server for server in own.servers if not server.cloud))
            return self._with_cloud(own, topology, assumed) if self.cloud else own, assumed
        if topology.servers is not None:
            return Network(nodes, tuple(links), self._listed(topology.servers, load, assumed)), assumed
        count = self.servers_per_node or topology.servers_per_node
        capacity = self._server_capacity(topology, load, count, assumed)
        hosts = topology.hosts or [node.id for node in nodes]
        servers = [Server(f"{name}/{number}", name, capacity) for name in hosts for number in range(count)]
        network = Network(nodes, tuple(links), tuple(servers))
        return network if self.cloud is False else self._with_cloud(network, topology, assumed), assumed

    def _with_cloud(self, network: Network, topology: Topology, assumed: list[str]) -> Network:
        """Each island has a cloud of its own, which would otherwise join what no link does."""
        nodes = network.nodes
        links = list(network.links)
        servers = list(network.servers)
        graph = nx.empty_graph(node.id for node in nodes)
        graph.add_edges_from((link.source, link.target) for link in links)
        names = (name for n in itertools.count(1) if (name := "cloud" if n == 1 else f"cloud{n}") not in graph)
        clouds = []
        for island, name in zip(nx.connected_components(graph), names, strict=False):
            clouds.append(cloud := replace(topology.cloud or Node(name), id=name, transit=False))
            servers.append(Server(f"{name}/0", name, cloud=True))
            for node in (node for node in nodes if node.id in island):
                delay = fibre_delay(node, cloud) or self.cloud_delay
                links += [Link(node.id, name, inf, delay), Link(name, node.id, inf, delay)]
        if topology.cloud is None:
            each = f" on each of {len(clouds)} islands" * (len(clouds) > 1)
            assumed.append(
                f"Assumed a cloud without limits{each}, {self.cloud_delay:g} ms from every node (network.cloud)."
            )
        return Network((*nodes, *clouds), tuple(links), tuple(servers))

    def _links(self, topology: Topology, traffic: Mapping[Hop, float], assumed: list[str]) -> list[Link]:
        node = {node.id: node for node in topology.nodes}
        spans = topology.spans
        delays = [fibre_delay(node[s.source], node[s.target]) if s.delay is None else s.delay for s in spans]
        if unknown := delays.count(None):
            assumed.append(f"Assumed a delay of {self.link_delay:g} ms on {unknown} links (network.link_delay).")
        given = {(link.source, link.target): link for link in topology.links}
        links = [
            given.get((span.source, span.target))
            or Link(span.source, span.target, inf, self.link_delay if delay is None else delay)
            for span, delay in zip(spans, delays, strict=True)
        ]
        clouds = {server.node for server in topology.servers or () if server.cloud}
        capacities = [
            span.capacity if self.link_capacity is None or clouds & {span.source, span.target} else self.link_capacity
            for span in spans
        ]
        sized = 0.0
        if unknown := capacities.count(None):
            sized = _rounded_up(self.link_factor * _busiest(Network(topology.nodes, tuple(links)), traffic))
            assumed.append(
                f"Assumed {sized:,.10g} Mbit/s on {unknown} links: {self.link_factor:g} times the busiest link's usual "
                "load (network.link_capacity)."
            )
        return [replace(link, capacity=sized if c is None else c) for link, c in zip(links, capacities, strict=True)]

    def _listed(self, servers: tuple[Server, ...], load: Mapping[str, Need], assumed: list[str]) -> tuple[Server, ...]:
        """The topology's own servers. None is added to them, not even a cloud."""
        if self.servers_per_node is not None:
            raise PlacementError("The network file lists its servers. Leave out servers_per_node, or edit the file.")
        if capacity := _by_resource(self.server_capacity):
            servers = tuple(s if s.cloud else replace(s, capacity={**(s.capacity or {}), **capacity}) for s in servers)
        servers = tuple(server for server in servers if self.cloud is not False or not server.cloud)
        for resource in load:
            if not any(server.holds(resource) for server in servers if not server.cloud):
                assumed.append(f"The services use {resource}, which no server outside a cloud has in the network file.")
        return servers

    def _server_capacity(
        self, topology: Topology, load: Mapping[str, Need], count: int, assumed: list[str]
    ) -> dict[str, float]:
        capacity = _by_resource(topology.server_capacity if self.server_capacity is None else self.server_capacity)
        for resource in (resource for resource in load if resource not in capacity):
            share = load[resource].usual / count / len(topology.hosts or topology.nodes)
            least = load[resource].least
            capacity[resource] = _rounded_up(self.capacity_factor * max(share, least), 4)
            basis = "together {:g} times the usual load" if share >= least else "{:g} times one chain's overhead"
            assumed.append(
                f"Assumed {capacity[resource]:,.10g} {resource} on each server, with {count} at a node: "
                f"{basis.format(self.capacity_factor)} (network.server_capacity)."
            )
        return capacity


def without_assumed_cloud(network: Network) -> Network:
    """Without the cloud that `Equipment` adds, which no file of the planner's has."""
    clouds = {
        s.node for s in network.servers if s.cloud and re.fullmatch(r"cloud\d*", s.node) and s.id == f"{s.node}/0"
    }
    return Network(
        tuple(node for node in network.nodes if node.id not in clouds),
        tuple(link for hop, link in network.link.items() if clouds.isdisjoint(hop)),
        tuple(server for server in network.servers if server.node not in clouds),
    )


def _from_table(
    path: Path, topology: Topology, load: Mapping[str, Need], functions: Collection[str] | None, assumed: list[str]
) -> tuple[Server, ...]:
    servers, notices = read_servers(path, (node.id for node in topology.nodes), resources=load, functions=functions)
    offered = dict.fromkeys(resource for server in servers for resource in server.capacity or ())
    for resource, need in load.items():
        if offered and resource not in offered and (need.usual or need.least):
            raise PlacementError(
                f'{path}: has no column "{resource}", which the services use. Add it, or spell the two alike. '
                + suggestion(resource, offered)
            )
    assumed += notices
    if unused := [resource for resource in offered if resource not in load]:
        assumed.append(f"{path.name}: no service uses {listed(unused)}, so that limits nothing.")
    if topology.servers:
        assumed.append(f"The servers of {path.name} replace those of {topology.name} (network.servers).")
    return servers


def _by_resource(capacity: float | Mapping[str, float] | None) -> dict[str, float]:
    return dict(capacity) if isinstance(capacity, Mapping) else {} if capacity is None else {"cpu": capacity}


def _busiest(network: Network, traffic: Mapping[Hop, float]) -> float:
    load: Counter[Hop] = Counter()
    for (source, target), rate in traffic.items():
        load.update(dict.fromkeys(pairwise(network.quickest_from(source).get(target, ())), rate))
    return max(load.values(), default=0.0)


def _rounded_up(amount: float, digits: int = 2) -> float:
    if amount <= 0:
        return 1.0
    exponent = floor(log10(amount)) - digits + 1
    return float(f"{ceil(amount / 10.0**exponent - 1e-9)}e{exponent}")
