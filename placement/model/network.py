"""Nodes, directed links and the servers attached to the nodes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from heapq import heappop, heappush
from itertools import pairwise
from math import inf
from typing import Literal, get_args

from placement.errors import PlacementError, require_amounts, require_known, require_limit, require_unique
from placement.model.limit import Limit

Walk = tuple[str, ...]  # nodes, in the order in which traffic passes them
Hop = tuple[str, str]  # the source and target of a link
Domain = Literal["server", "node", "zone"]  # a kind of group of servers that fail together

# Starts the name of a resource, such as a host port, that one instance on a server has and no second can.
EXCLUSIVE = "exclusive "


def require_domain(claim: str, kind: str) -> None:
    """Refuse any kind of failure domain but "server", "node" or "zone". `claim` leads up to it in the message."""
    if kind not in get_args(Domain):
        raise PlacementError(f'{claim} "{kind}". Give server, node or zone.')


@dataclass(frozen=True, slots=True)
class Node:
    """A site or a router.

    Attributes:
        id: Its name.
        lat: Its latitude in degrees, if that is known.
        lon: Its longitude, likewise.
        transit: Whether sync traffic, or a demand that lists no paths, may pass through it.
    """

    id: str
    lat: float | None = None
    lon: float | None = None
    transit: bool = True


@dataclass(frozen=True, slots=True)
class Link:
    """A link in one direction.

    Attributes:
        source: The node at which it starts.
        target: The node at which it ends.
        capacity: The Mbit/s that it can carry, which is inf if there is no limit.
        delay: The ms that it takes to cross.
        price: The cost of each Mbit/s.
        risk: The chance that it is degraded at a step of the plan's life.
    """

    source: str
    target: str
    capacity: Limit = inf
    delay: float = 0.0
    price: float = 0.0
    risk: float = 0.0

    def __post_init__(self) -> None:
        require_limit(f"Link {self.id}", "capacity", self.capacity)
        require_amounts(f"Link {self.id}", delay=self.delay, price=self.price, risk=self.risk)

    @property
    def id(self) -> str:
        """Return its name in messages and files: "source>target"."""
        return f"{self.source}>{self.target}"


@dataclass(frozen=True, slots=True)
class Server:
    """A machine, or a cloud, that runs instances at a node.

    Attributes:
        id: Its name.
        node: The node at which it stands.
        capacity: The amount that it has of each resource, such as "cpu". None is unlimited.
        functions: The functions that it may run. None allows any.
        cloud: Whether its instances count in the term `cloud`.
        price: The cost of each unit of each resource that instances use.
        forwarding: The amount of each resource that it spends on each Mbit/s which reaches its node.
        throughput: The Mbit/s of its radio, if it is an access point.
        zone: The name of its failure zone. None is a zone named after its node.
        fixed_cost: What it costs while it runs anything.
        idle_watts: What it draws while it is awake and runs nothing. Asleep, it draws nothing.
        full_watts: What it draws when its cpu is all in use. Between the two, the draw rises in a straight line.
        wake_minutes: How long it takes to wake. With inf, it never sleeps.
    """

    id: str
    node: str
    capacity: Mapping[str, Limit] | None = None
    functions: tuple[str, ...] | None = None
    cloud: bool = False
    price: Mapping[str, float] = field(default_factory=dict)
    forwarding: Mapping[str, float] = field(default_factory=dict)
    throughput: Limit = inf
    zone: str | None = None
    fixed_cost: float = 0.0
    idle_watts: float = 0.0
    full_watts: float = 0.0
    wake_minutes: Limit = 0.0

    def __post_init__(self) -> None:
        for resource, amount in (self.capacity or {}).items():
            require_limit(f"Server {self.id}", resource, amount)
        require_limit(f"Server {self.id}", "throughput", self.throughput)
        require_amounts(
            f"Server {self.id}", fixed_cost=self.fixed_cost, idle_watts=self.idle_watts, full_watts=self.full_watts
        )
        require_limit(f"Server {self.id}", "wake_minutes", self.wake_minutes)
        require_amounts(f"Server {self.id}'s price", **self.price)
        require_amounts(f"Server {self.id}'s forwarding", **self.forwarding)
        if self.full_watts < self.idle_watts:
            raise PlacementError(f"Server {self.id} has full_watts below its idle_watts. Give at least as many.")

    @property
    def main_resource(self) -> str:
        """Return the resource whose use its draw follows: cpu, or else the first that it lists."""
        return "cpu" if not self.capacity or "cpu" in self.capacity else next(iter(self.capacity))

    @property
    def watts_per_unit(self) -> float:
        """Return what each unit of its main resource that is in use adds to its draw."""
        size = self.holds(self.main_resource)
        return (self.full_watts - self.idle_watts) / size if size else 0.0

    @property
    def can_sleep(self) -> bool:
        """Return whether it sleeps while it runs nothing. One that forwards its node's traffic never does."""
        return self.idle_watts > 0 and self.wake_minutes < inf and not self.forwarding

    def holds(self, resource: str) -> float:
        """Return its capacity of a resource. A limited server has none of one that it does not list."""
        return inf if self.capacity is None else self.capacity.get(resource, 0.0)

    def domain(self, kind: Domain) -> str:
        """Return the name of its failure domain of this kind: its own, its node's or its zone's."""
        if kind == "server":
            return self.id
        if kind == "node" or self.zone is None:
            return self.node
        return self.zone

    def charges(self, amounts: Mapping[str, float]) -> float:
        """Return the price of using these amounts of its resources."""
        return sum(price * amounts.get(resource, 0.0) for resource, price in self.price.items())

    def runs(self, function: str) -> bool:
        """Return whether it may run the function with this id."""
        return self.functions is None or function in self.functions


@dataclass(frozen=True)
class Network:
    """Nodes, the directed links between them, and the servers at them.

    Attributes:
        nodes: The sites and routers.
        links: The links. A cable that carries traffic both ways is two of them.
        servers: The servers. A node can have any number.

    Raises:
        PlacementError: If an id or a link appears twice, or a link or server names a node that does not exist.
    """

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    servers: tuple[Server, ...] = ()

    def __post_init__(self) -> None:
        require_unique("Node", (node.id for node in self.nodes))
        require_unique("Server", (server.id for server in self.servers))
        for link in self.links:
            require_known(link.source, self.node, f"Link {link.id} starts at node")
            require_known(link.target, self.node, f"Link {link.id} ends at node")
            if self.link[link.source, link.target] is not link:
                raise PlacementError(f"Link {link.id} appears twice. Merge the two into one.")
        for server in self.servers:
            require_known(server.node, self.node, f"Server {server.id} stands at node")

    @cached_property
    def node(self) -> Mapping[str, Node]:
        """Return the nodes by id."""
        return {node.id: node for node in self.nodes}

    @cached_property
    def link(self) -> Mapping[Hop, Link]:
        """Return the links by their source and target."""
        return {(link.source, link.target): link for link in self.links}

    @cached_property
    def server(self) -> Mapping[str, Server]:
        """Return the servers by id."""
        return {server.id: server for server in self.servers}

    @cached_property
    def servers_at(self) -> Mapping[str, list[Server]]:
        """Return the servers at each node."""
        found: dict[str, list[Server]] = {node.id: [] for node in self.nodes}
        for server in self.servers:
            found[server.node].append(server)
        return found

    @cached_property
    def links_from(self) -> Mapping[str, list[Link]]:
        """Return the links that start at each node."""
        found: dict[str, list[Link]] = {node.id: [] for node in self.nodes}
        for link in self.links:
            found[link.source].append(link)
        return found

    @cached_property
    def relays(self) -> Mapping[str, list[tuple[str, str, float]]]:
        """Return, by node, the server, resource and amount that each Mbit/s uses on reaching it by a link."""
        found: dict[str, list[tuple[str, str, float]]] = {}
        for server in self.servers:
            for resource, amount in server.forwarding.items():
                found.setdefault(server.node, []).append((server.id, resource, amount))
        return found

    def fewest_hops(self, start: str, usable: Callable[[Hop], bool] | None = None) -> Mapping[str, Walk]:
        """Find a path with the fewest hops, through transit nodes, to each node that `start` reaches.

        Args:
            start: The node at which the paths start.
            usable: A test of whether a link, given as its source and target, may be crossed. By default all may.

        Returns:
            The nodes of each path, by the node at which it ends. The order of the links breaks ties.
        """
        paths: dict[str, Walk] = {start: (start,)}
        queue = [start]
        for here in queue:
            if here != start and not self.node[here].transit:
                continue
            for link in self.links_from[here]:
                if link.target not in paths and (usable is None or usable((here, link.target))):
                    paths[link.target] = (*paths[here], link.target)
                    queue.append(link.target)
        return paths

    def hops_between(self, start: str, end: str) -> int:
        """Return the fewest hops from one node to another, or the number of nodes if no path leads there."""
        if start not in self._hops:
            self._hops[start] = {node: len(path) - 1 for node, path in self.fewest_hops(start).items()}
        return self._hops[start].get(end, len(self.nodes))

    def delay_of(self, walk: Walk) -> float:
        """Return the ms that the links along a sequence of nodes take."""
        return sum(self.link[hop].delay for hop in pairwise(walk))

    def quickest_from(self, start: str) -> Mapping[str, Walk]:
        """Find the lowest-delay path, through transit nodes, to each node that `start` reaches.

        Returns:
            The nodes of each path, by the node at which it ends. Fewer hops break ties, and then the nodes' names.
        """
        if start not in self._quickest:
            self._quickest[start] = self._search_quickest(start)
        return self._quickest[start]

    def _search_quickest(self, start: str) -> dict[str, Walk]:
        """Run Dijkstra's algorithm on the links' delays.

        It is not networkx's, which breaks ties by the order of the links. Sync traffic takes these paths, so its load
        would then depend on the order of a file's lines.
        """
        paths: dict[str, Walk] = {}
        queue: list[tuple[float, int, Walk]] = [(0.0, 0, (start,))]
        while queue:
            delay, hops, path = heappop(queue)
            here = path[-1]
            if here in paths:
                continue

            paths[here] = path
            if here != start and not self.node[here].transit:
                continue
            for link in self.links_from[here]:
                if link.target not in paths:
                    heappush(queue, (delay + link.delay, hops + 1, (*path, link.target)))
        return paths

    @cached_property
    def _quickest(self) -> dict[str, Mapping[str, Walk]]:
        """Return the cache of `quickest_from`."""
        return {}

    @cached_property
    def _hops(self) -> dict[str, Mapping[str, int]]:
        """Return the cache of `hops_between`."""
        return {}


def passes_transit_only(network: Network, path: Walk) -> bool:
    """Return whether every node between a path's ends allows transit."""
    return all(network.node[name].transit for name in path[1:-1])
