"""Turn a problem's network into flat tables, and number each named thing in them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from placement.model.footprint import Row, capacity_of
from placement.model.network import Hop, Network
from placement.model.problem import Problem, Slot
from placement.solvers.kernel.jit import Array, Table, ranges, table_of


class Graph(NamedTuple):
    """The network as tables. All prices are multiplied by their term's weight.

    Attributes:
        nodes: `first_link` and `end_link` give the outgoing links, and `first_server` and `end_server` the servers.
            `transit` is whether traffic may pass through, and `inner` whether it may or the node has a server.
        links: The nodes `tail` and `head`, the `delay` in ms, the `price` and the `risk` of each Mbit/s, and the
            range `first_relay` to `end_relay`.
        servers: The `node`, the `first_row` of its capacities, its `kind` (see `Index`), whether it is in a `cloud`,
            and its `fixed_cost`.
        relays: The server rows that a link's traffic loads at its head, link by link: the `row`, and the `amount` for
            each Mbit/s.
        fees: (servers, resources): the price of each unit.
        path_start: (paths + 1,): where each of the demands' given paths starts in `path_links`.
        path_links: The links of those paths.
    """

    nodes: Table
    links: Table
    servers: Table
    relays: Table
    fees: Array
    path_start: Array
    path_links: Array


@dataclass(frozen=True, slots=True)
class Index:
    """The number of each named thing in the tables."""

    nodes: dict[str, int]
    links: dict[Hop, int]
    servers: dict[str, int]
    kinds: dict[tuple[str, ...] | None, int]  # of server, by the functions that it may run
    demands: dict[str, int] = field(default_factory=dict)
    slots: dict[Slot, int] = field(default_factory=dict)

    @classmethod
    def of(cls, network: Network) -> "Index":
        """Number a network's nodes, and its links and servers node by node. `tabulate` adds demands and slots."""
        links = (link for node in network.nodes for link in network.links_from[node.id])
        servers = [server for node in network.nodes for server in network.servers_at[node.id]]
        return cls(
            {node.id: i for i, node in enumerate(network.nodes)},
            {(link.source, link.target): i for i, link in enumerate(links)},
            {server.id: i for i, server in enumerate(servers)},
            {kind: i for i, kind in enumerate(dict.fromkeys(server.functions for server in servers))},
        )


def graph_of(problem: Problem, index: Index) -> Graph:
    """Return the tables of a problem's network, without the demands' paths."""
    network = problem.network
    resources = problem.resources
    links = [network.link[hop] for hop in index.links]
    servers = [network.server[name] for name in index.servers]
    first_rows = len(links) + len(resources) * np.arange(len(servers))
    relays = [relay for link in links for relay in network.relays.get(link.target, ())]
    fees = [server.price.get(name, 0.0) for server in servers for name in resources]

    return Graph(
        nodes=table_of(
            **ranges("link", [len(network.links_from[name]) for name in index.nodes]),
            **ranges("server", [len(network.servers_at[name]) for name in index.nodes]),
            transit=(bool, [node.transit for node in network.nodes]),
            inner=(bool, [node.transit or bool(network.servers_at[node.id]) for node in network.nodes]),
        ),
        links=table_of(
            tail=(int, [index.nodes[link.source] for link in links]),
            head=(int, [index.nodes[link.target] for link in links]),
            delay=(float, [link.delay for link in links]),
            price=(float, problem.weight("bandwidth") * np.array([link.price for link in links])),
            risk=(float, problem.weight("risk") * np.array([link.risk for link in links])),
            **ranges("relay", [len(network.relays.get(link.target, ())) for link in links]),
        ),
        servers=table_of(
            node=(int, [index.nodes[server.node] for server in servers]),
            first_row=(int, first_rows),
            kind=(int, [index.kinds[server.functions] for server in servers]),
            cloud=(bool, [server.cloud for server in servers]),
            fixed_cost=(float, [problem.weight("servers") * server.fixed_cost for server in servers]),
        ),
        relays=table_of(
            row=(int, [first_rows[index.servers[server]] + resources.index(name) for server, name, _ in relays]),
            amount=(float, [amount for *_, amount in relays]),
        ),
        fees=problem.weight("resources") * np.array(fees, float).reshape(len(servers), len(resources)),
        path_start=np.zeros(1, np.int32),
        path_links=np.zeros(0, np.int32),
    )


def rows_of(problem: Problem, index: Index) -> list[Row]:
    """Return the link, or the server and resource, that each row stands for."""
    servers = (("server", name, resource) for name in index.servers for resource in problem.resources)
    return [*(("link", *hop) for hop in index.links), *servers]


def capacities(problem: Problem, index: Index) -> Array:
    """Return each row's capacity, in Mbit/s or in its resource's unit. It is inf where there is no limit."""
    return np.array([capacity_of(problem.network, row) for row in rows_of(problem, index)], float)
