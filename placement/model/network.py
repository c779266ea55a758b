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

Walk = tuple[str, ...]
Hop = tuple[str, str]
Domain = Literal["server", "node", "zone"]  # a kind of group of servers that fail together


def require_domain(claim: str, kind: str) -> None:
    if kind not in get_args(Domain):
        raise PlacementError(f'{claim} "{kind}". Give server, node or zone.')


@dataclass(frozen=True, slots=True)
class Node:
    id: str
    lat: float | None = None
    lon: float | None = None
    transit: bool = True  # whether a free walk or sync traffic may pass through


@dataclass(frozen=True, slots=True)
class Link:
    source: str
    target: str
    capacity: Limit = inf  # Mbit/s
    delay: float = 0.0  # ms
    price: float = 0.0  # for each Mbit/s
    risk: float = 0.0  # the chance that it is degraded at a step of the plan's life

    def __post_init__(self) -> None:
        require_limit(f"Link {self.id}", "capacity", self.capacity)
        require_amounts(f"Link {self.id}", delay=self.delay, price=self.price, risk=self.risk)

    @property
    def id(self) -> str:
        return f"{self.source}>{self.target}"


@dataclass(frozen=True, slots=True)
class Server:
    id: str
    node: str
    capacity: Mapping[str, Limit] | None = None  # by resource; None is unlimited
    functions: tuple[str, ...] | None = None  # None runs any
    cloud: bool = False
    price: Mapping[str, float] = field(default_factory=dict)  # by resource, for each unit that instances use
    forwarding: Mapping[str, float] = field(default_factory=dict)  # by resource, for each Mbit/s that reaches its node
    throughput: Limit = inf  # Mbit/s of its radio
    zone: str | None = None  # None is a zone named after its node
    fixed_cost: float = 0.0  # while it runs anything

    def __post_init__(self) -> None:
        for resource, amount in (self.capacity or {}).items():
            require_limit(f"Server {self.id}", resource, amount)
        require_limit(f"Server {self.id}", "throughput", self.throughput)
        require_amounts(f"Server {self.id}", fixed_cost=self.fixed_cost)
        require_amounts(f"Server {self.id}'s price", **self.price)
        require_amounts(f"Server {self.id}'s forwarding", **self.forwarding)

    def holds(self, resource: str) -> float:
        """A limited server has none of a resource that it does not list."""
        return inf if self.capacity is None else self.capacity.get(resource, 0.0)

    def domain(self, kind: Domain) -> str:
        """Its own name, its node's or its zone's."""
        if kind == "server":
            return self.id
        return self.node if kind == "node" or self.zone is None else self.zone

    def charges(self, amounts: Mapping[str, float]) -> float:
        return sum(price * amounts.get(resource, 0.0) for resource, price in self.price.items())

    def runs(self, function: str) -> bool:
        return self.functions is None or function in self.functions


@dataclass(frozen=True)
class Network:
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
        return {node.id: node for node in self.nodes}

    @cached_property
    def link(self) -> Mapping[Hop, Link]:
        return {(link.source, link.target): link for link in self.links}

    @cached_property
    def server(self) -> Mapping[str, Server]:
        return {server.id: server for server in self.servers}

    @cached_property
    def servers_at(self) -> Mapping[str, list[Server]]:
        found: dict[str, list[Server]] = {node.id: [] for node in self.nodes}
        for server in self.servers:
            found[server.node].append(server)
        return found

    @cached_property
    def links_from(self) -> Mapping[str, list[Link]]:
        found: dict[str, list[Link]] = {node.id: [] for node in self.nodes}
        for link in self.links:
            found[link.source].append(link)
        return found

    @cached_property
    def relays(self) -> Mapping[str, list[tuple[str, str, float]]]:
        """By node: the server, resource and amount that each Mbit/s uses on reaching it by a link."""
        found: dict[str, list[tuple[str, str, float]]] = {}
        for server in self.servers:
            for resource, amount in server.forwarding.items():
                found.setdefault(server.node, []).append((server.id, resource, amount))
        return found

    def fewest_hops(self, start: str, usable: Callable[[Hop], bool] = lambda _: True) -> Mapping[str, Walk]:
        """A path through transit nodes to each node that `start` reaches."""
        paths: dict[str, Walk] = {start: (start,)}
        queue = [start]
        for here in queue:
            for link in self.links_from[here] if here == start or self.node[here].transit else ():
                if link.target not in paths and usable((here, link.target)):
                    paths[link.target] = (*paths[here], link.target)
                    queue.append(link.target)
        return paths

    def hops_between(self, start: str, end: str) -> int:
        """The number of nodes stands in where no path leads."""
        if start not in self._hops:
            self._hops[start] = {node: len(path) - 1 for node, path in self.fewest_hops(start).items()}
        return self._hops[start].get(end, len(self.nodes))

    def delay_of(self, walk: Walk) -> float:
        return sum(self.link[hop].delay for hop in pairwise(walk))

    def quickest_from(self, start: str) -> Mapping[str, Walk]:
        """The lowest-delay path, through transit nodes, to each node that `start` reaches. Fewer hops break ties."""
        if start not in self._quickest:
            paths: dict[str, Walk] = {}
            queue: list[tuple[float, int, Walk]] = [(0.0, 0, (start,))]
            while queue:
                delay, hops, path = heappop(queue)
                if (here := path[-1]) in paths:
                    continue
                paths[here] = path
                if here == start or self.node[here].transit:
                    for link in self.links_from[here]:
                        if link.target not in paths:
                            heappush(queue, (delay + link.delay, hops + 1, (*path, link.target)))
            self._quickest[start] = paths
        return self._quickest[start]

    @cached_property
    def _quickest(self) -> dict[str, Mapping[str, Walk]]:
        return {}

    @cached_property
    def _hops(self) -> dict[str, Mapping[str, int]]:
        return {}


def passes_transit_only(network: Network, path: Walk) -> bool:
    """Return whether every node between a path's ends allows transit."""
    return all(network.node[name].transit for name in path[1:-1])
