"""Making a Network of a topology: servers, a cloud, and whatever capacities and delays have to be assumed."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Container, Iterator, Mapping
from dataclasses import dataclass, replace
from math import ceil, floor, inf, log10
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from forecasting.files.wording import listed
from placement.errors import PlacementError, require_amounts
from placement.model.network import Hop, Link, Network, Node, Server
from placement.networks.exits import exit_nodes, with_exits
from placement.networks.link_values import FASTEST
from placement.networks.memory_units import with_memory_in_gib
from placement.networks.resources import is_in_bytes
from placement.networks.server_table import ServerKeys, ServerTable, read_server_table
from placement.networks.servers import servers_in
from placement.networks.topology import Topology, fibre_delay
from placement.wording import bit_rate

# Traffic of this many Mbit/s in all is in the same unit as capacities that are too large, whichever that is.
_TRAFFIC_IN_OTHER_UNIT = FASTEST / 10
_OTHER_UNIT = 1000  # times what all services use, which one server hardly has


class Need(NamedTuple):
    """How much of one resource the services need.

    Attributes:
        usual: The load of all services at their usual rates.
        least: The overhead of one whole chain. A server whose size is assumed holds at least that.
    """

    usual: float
    least: float = 0.0


@dataclass(frozen=True, slots=True)
class Equipment:
    """The servers, capacities and cloud to install on a topology.

    A value that is set here replaces the topology's own. One that neither gives is sized from the usual traffic.

    Attributes:
        link_capacity: The Mbit/s of every link.
        server_capacity: The capacity of each server, by resource. A number is cpu.
        servers_per_node: How many servers stand at each node.
        capacity_factor: The capacity to assume for all servers together, over the usual load.
        link_factor: The capacity to assume for each link, over the busiest link's usual load on lowest-delay paths.
        link_delay: The ms to assume for a link where neither a delay nor coordinates are known.
        cloud: Whether there is a cloud. None adds one only where the servers are made up too.
        cloud_delay: The ms from each node to the cloud, where its place is not known.
        servers: A table of the planner's own servers.
        server_columns: The title that a column or a resource has in that table, as in `{"node": "Cluster"}`.
        in_service: Further words in its columns of status that mean "in service".
    """

    link_capacity: float | None = None
    server_capacity: float | Mapping[str, float] | None = None
    servers_per_node: int | None = None
    capacity_factor: float = 1.25
    link_factor: float = 2.0
    link_delay: float = 1.0
    cloud: bool | None = None
    cloud_delay: float = 5.0
    servers: str | Path | None = None
    server_columns: Mapping[str, str] | None = None
    in_service: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        require_amounts(
            "The network",
            capacity_factor=self.capacity_factor,
            link_factor=self.link_factor,
            link_delay=self.link_delay,
            cloud_delay=self.cloud_delay,
        )
        if self.servers_per_node is not None and self.servers_per_node < 1:
            raise PlacementError(f"The network has servers_per_node {self.servers_per_node}. Give 1 or more.")
        for key in ("servers_per_node", "server_capacity"):
            if self.servers is not None and getattr(self, key) is not None:
                raise PlacementError(f"{self.servers} lists the servers. Drop network.{key}, or network.servers.")

    def out_of_service(self, topology: Topology) -> tuple[str, ...]:
        """Return the names of the servers that the table lists, but that are left out for their status.

        Args:
            topology: The nodes at which the servers stand.
        """
        return () if self.servers is None else self._read_table(self.servers, topology).out_of_service

    def install(
        self,
        topology: Topology,
        traffic: Mapping[Hop, float],
        load: Mapping[str, Need],
        functions: Collection[str] | None = None,
        exits: Collection[Collection[str]] = (),
    ) -> tuple[Network, list[str]]:
        """Build the network that has this equipment on a topology.

        Args:
            topology: The nodes and links.
            traffic: The usual Mbit/s between pairs of nodes.
            load: What the services need, by resource.
            functions: The services' functions, against which a table of servers is checked.
            exits: The sets of exits whose nodes are targets in `traffic`. These nodes are not added here.

        Returns:
            The network, and a sentence for each thing that was assumed.

        Raises:
            PlacementError: If the capacities' unit is in doubt, or the table of servers does not fit.
        """
        if topology.doubt and self.link_capacity is None and sum(traffic.values()) < _TRAFFIC_IN_OTHER_UNIT:
            raise PlacementError(topology.doubt)
        for key in ("server_columns", "in_service"):
            if self.servers is None and getattr(self, key):
                raise PlacementError(f"network.{key} is for reading a file. Give network.servers, or drop it.")
        assumed = list(topology.notices)
        links = self._links_with_delays(topology, assumed)
        if exits:
            traffic = _to_nearest_exits(with_exits(Network(topology.nodes, links), exits), traffic)
        links = self._with_capacities(topology, links, traffic, assumed)

        if self.servers is not None:
            servers = self._servers_of_table(Path(self.servers), topology, load, functions, assumed)
            rented = [server.id for server in servers if server.cloud]
            if rented and self.cloud is False:
                assumed.append(f"Left out the cloud servers {listed(rented)} (network.cloud).")
                servers = tuple(server for server in servers if not server.cloud)
            adds_cloud = bool(self.cloud)
        elif topology.servers is not None:
            servers = self._servers_of_network_file(topology.servers, load, assumed)
            adds_cloud = False
        else:
            servers = self._assumed_servers(topology, load, assumed)
            adds_cloud = self.cloud is not False

        network = Network(topology.nodes, links, servers)
        if adds_cloud:
            network = self._with_cloud(network, topology, assumed)
        return network, assumed

    def _links_with_delays(self, topology: Topology, assumed: list[str]) -> tuple[Link, ...]:
        """Return a link for each span, with its own delay, or else that of its length, or else the assumed one."""
        nodes = {node.id: node for node in topology.nodes}
        given = {(link.source, link.target): link for link in topology.links}
        links = []
        unknown = 0
        for span in topology.spans:
            delay = span.delay
            if delay is None:
                delay = fibre_delay(nodes[span.source], nodes[span.target])
            if delay is None:
                delay = self.link_delay
                unknown += 1
            links.append(given.get((span.source, span.target)) or Link(span.source, span.target, inf, delay))
        if unknown:
            assumed.append(f"Assumed a delay of {self.link_delay:g} ms on {unknown} links (network.link_delay).")
        return tuple(links)

    def _with_capacities(
        self, topology: Topology, links: tuple[Link, ...], traffic: Mapping[Hop, float], assumed: list[str]
    ) -> tuple[Link, ...]:
        """Give each link the capacity that is set here, or else its span's, or else one sized from the traffic."""
        clouds = {server.node for server in topology.servers or () if server.cloud}
        capacities = []
        for span in topology.spans:
            keeps_own = self.link_capacity is None or span.source in clouds or span.target in clouds
            capacities.append(span.capacity if keeps_own else self.link_capacity)

        sized = 0.0
        if unknown := capacities.count(None):
            sized = _round_up(self.link_factor * _busiest_link_load(Network(topology.nodes, links), traffic))
            assumed.append(
                f"Assumed {bit_rate(sized)} on {unknown} links: {self.link_factor:g} times the busiest link's usual "
                "load (network.link_capacity)."
            )
        return tuple(
            replace(link, capacity=sized if capacity is None else capacity)
            for link, capacity in zip(links, capacities, strict=True)
        )

    def _read_table(self, path: str | Path, topology: Topology) -> ServerTable:
        """Read the rows of the planner's servers."""
        keys = ServerKeys(self.server_columns or {}, self.in_service or ())
        return read_server_table(path, keys, [node.id for node in topology.nodes])

    def _servers_of_table(
        self,
        path: Path,
        topology: Topology,
        load: Mapping[str, Need],
        functions: Collection[str] | None,
        assumed: list[str],
    ) -> tuple[Server, ...]:
        """Read the planner's servers, and check that they have the resources that the services use."""
        table = self._read_table(path, topology)
        needed = [resource for resource, need in load.items() if any(need)]
        servers = servers_in(table, (node.id for node in topology.nodes), load, functions, needed)
        one_chain = {resource: need.least or need.usual for resource, need in load.items()}
        servers = with_memory_in_gib(table.sheet, servers, one_chain)
        assumed += table.sheet.source.notices
        assumed += _doubts_of_units(path.name, servers, load)
        if topology.servers:
            assumed.append(f"The servers of {path.name} replace those of {topology.name} (network.servers).")
        return servers

    def _servers_of_network_file(
        self, given: tuple[Server, ...], load: Mapping[str, Need], assumed: list[str]
    ) -> tuple[Server, ...]:
        """Return the topology's own servers, with any capacity that is set here. None is added, not even a cloud."""
        if self.servers_per_node is not None:
            raise PlacementError("The network file lists its servers. Leave out servers_per_node, or edit the file.")
        capacity = _by_resource(self.server_capacity)
        servers = []
        for server in given:
            if server.cloud and self.cloud is False:
                continue
            if capacity and not server.cloud:
                server = replace(server, capacity={**(server.capacity or {}), **capacity})
            servers.append(server)

        for resource in load:
            if not any(server.holds(resource) for server in servers if not server.cloud):
                assumed.append(f"The services use {resource}, which no server outside a cloud has in the network file.")
        return tuple(servers)

    def _assumed_servers(self, topology: Topology, load: Mapping[str, Need], assumed: list[str]) -> tuple[Server, ...]:
        """Make up equal servers at every host. A resource that is not given is sized from the usual load."""
        count = self.servers_per_node or topology.servers_per_node
        hosts = topology.hosts or [node.id for node in topology.nodes]
        capacity = _by_resource(topology.server_capacity if self.server_capacity is None else self.server_capacity)
        for resource, need in load.items():
            if resource in capacity:
                continue
            share = need.usual / count / len(hosts)
            capacity[resource] = _round_up(self.capacity_factor * max(share, need.least), digits=4)
            if share >= need.least:
                basis = f"together {self.capacity_factor:g} times the usual load"
            else:
                basis = f"{self.capacity_factor:g} times one chain's overhead"
            assumed.append(
                f"Assumed {capacity[resource]:,.10g} {resource} on each server, with {count} at a node: "
                f"{basis} (network.server_capacity)."
            )
        return tuple(Server(f"{host}/{number}", host, capacity) for host in hosts for number in range(count))

    def _with_cloud(self, network: Network, topology: Topology, assumed: list[str]) -> Network:
        """Add a cloud without limits. Each island gets its own, since one for all would join what no link does."""
        graph = nx.empty_graph(node.id for node in network.nodes)
        graph.add_edges_from((link.source, link.target) for link in network.links)
        clouds = []
        links = list(network.links)
        servers = list(network.servers)
        for island, name in zip(nx.connected_components(graph), _cloud_names(graph), strict=False):
            cloud = replace(topology.cloud or Node(name), id=name, transit=False)
            clouds.append(cloud)
            servers.append(Server(f"{name}/0", name, cloud=True))
            for node in network.nodes:
                if node.id in island:
                    delay = fibre_delay(node, cloud) or self.cloud_delay
                    links += [Link(node.id, name, inf, delay), Link(name, node.id, inf, delay)]

        if topology.cloud is None:
            each = f" on each of {len(clouds)} islands" if len(clouds) > 1 else ""
            assumed.append(
                f"Assumed a cloud without limits{each}, {self.cloud_delay:g} ms from every node (network.cloud)."
            )
        return Network((*network.nodes, *clouds), tuple(links), tuple(servers))


def without_assumed_cloud(network: Network) -> Network:
    """Return the network without the cloud that `Equipment` adds, which no file of the planner's has."""
    clouds = {
        server.node
        for server in network.servers
        if server.cloud and re.fullmatch(r"cloud\d*", server.node) and server.id == f"{server.node}/0"
    }
    return Network(
        tuple(node for node in network.nodes if node.id not in clouds),
        tuple(link for hop, link in network.link.items() if clouds.isdisjoint(hop)),
        tuple(server for server in network.servers if server.node not in clouds),
    )


def _cloud_names(taken: Container[str]) -> Iterator[str]:
    """Yield cloud, cloud2, cloud3 and so on, but no name that is taken."""
    for number in itertools.count(1):
        name = "cloud" if number == 1 else f"cloud{number}"
        if name not in taken:
            yield name


def _doubts_of_units(name: str, servers: Collection[Server], load: Mapping[str, Need]) -> Iterator[str]:
    """Yield a notice for memory or storage that is so ample that the file may count MB, and the services GB."""
    for resource, need in load.items():
        least = min((server.holds(resource) for server in servers if server.holds(resource)), default=inf)
        if is_in_bytes(resource) and 0 < _OTHER_UNIT * max(need) < least < inf:
            yield (
                f"{name}: each server has {least:,.0f} {resource} or more, and the services use {max(need):,.4g}. "
                "If the units differ, no plan keeps that limit: give both in one unit."
            )


def _by_resource(capacity: float | Mapping[str, float] | None) -> dict[str, float]:
    """Return a capacity as a dict by resource. A number is cpu."""
    if capacity is None:
        return {}
    return dict(capacity) if isinstance(capacity, Mapping) else {"cpu": capacity}


def _to_nearest_exits(network: Network, traffic: Mapping[Hop, float]) -> Counter[Hop]:
    """Return the traffic with each choice of exits replaced by the one that is quickest to reach."""
    choices = exit_nodes(network)
    settled: Counter[Hop] = Counter()
    for (source, target), rate in traffic.items():
        path = network.quickest_from(source).get(target)
        end = path[-2] if path and target in choices else target
        settled.update({(source, end): rate})
    return settled


def _busiest_link_load(network: Network, traffic: Mapping[Hop, float]) -> float:
    """Return the most Mbit/s on any link when all traffic takes its lowest-delay path."""
    load: Counter[Hop] = Counter()
    for (source, target), rate in traffic.items():
        path = network.quickest_from(source).get(target, ())
        load.update(dict.fromkeys(itertools.pairwise(path), rate))
    return max(load.values(), default=0.0)


def _round_up(amount: float, digits: int = 2) -> float:
    """Round up to so many significant digits. An amount of 0 becomes 1."""
    if amount <= 0:
        return 1.0
    exponent = floor(log10(amount)) - digits + 1
    return float(f"{ceil(amount / 10.0**exponent - 1e-9)}e{exponent}")
