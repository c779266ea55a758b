"""A problem's network as flat tables, and the number of each named thing in them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from placement.model.footprint import Row, capacity_of
from placement.model.network import Hop, Network
from placement.model.problem import Problem, Slot
from placement.solvers.kernel.jit import Array, Table, ranges, table_of


class Graph(NamedTuple):
    nodes: Table  # the ranges of a node's outgoing links and of its servers
    links: Table  # prices are weighted
    servers: Table
    relays: Table  # the server rows that a link's traffic loads at its head, link by link
    fees: Array  # (servers, resources): the weighted price of each unit
    path_start: Array  # (paths + 1,) into path_links
    path_links: Array


@dataclass(frozen=True, slots=True)
class Index:
    """The position of each named thing in the tables."""

    nodes: dict[str, int]
    links: dict[Hop, int]
    servers: dict[str, int]
    kinds: dict[tuple[str, ...] | None, int]  # of server, by the functions that it may run
    demands: dict[str, int] = field(default_factory=dict)
    slots: dict[Slot, int] = field(default_factory=dict)

    @classmethod
    def of(cls, network: Network) -> "Index":
        links = (link for node in network.nodes for link in network.links_from[node.id])
        servers = [server for node in network.nodes for server in network.servers_at[node.id]]
        return cls(
            {node.id: i for i, node in enumerate(network.nodes)},
            {(link.source, link.target): i for i, link in enumerate(links)},
            {server.id: i for i, server in enumerate(servers)},
            {kind: i for i, kind in enumerate(dict.fromkeys(server.functions for server in servers))},
        )


def graph_of(problem: Problem, index: Index) -> Graph:
    """With no paths yet."""
    network = problem.network
    resources = problem.resources
    links = [network.link[hop] for hop in index.links]
    servers = [network.server[name] for name in index.servers]
    first_rows = len(links) + len(resources) * np.arange(len(servers))
    relays = [relay for link in links for relay in network.relays.get(link.target, ())]
    fees = [server.price.get(name, 0.0) for server in servers for name in resources]
    return Graph(
        table_of(
            **ranges("link", [len(network.links_from[name]) for name in index.nodes]),
            **ranges("server", [len(network.servers_at[name]) for name in index.nodes]),
            transit=(bool, [node.transit for node in network.nodes]),
            inner=(bool, [node.transit or bool(network.servers_at[node.id]) for node in network.nodes]),
        ),
        table_of(
            tail=(int, [index.nodes[link.source] for link in links]),
            head=(int, [index.nodes[link.target] for link in links]),
            delay=(float, [link.delay for link in links]),
            price=(float, problem.weight("bandwidth") * np.array([link.price for link in links])),
            risk=(float, problem.weight("risk") * np.array([link.risk for link in links])),
            **ranges("relay", [len(network.relays.get(link.target, ())) for link in links]),
        ),
        table_of(
            node=(int, [index.nodes[server.node] for server in servers]),
            first_row=(int, first_rows),
            kind=(int, [index.kinds[server.functions] for server in servers]),
            cloud=(bool, [server.cloud for server in servers]),
            fixed_cost=(float, [problem.weight("servers") * server.fixed_cost for server in servers]),
        ),
        table_of(
            row=(int, [first_rows[index.servers[server]] + resources.index(name) for server, name, _ in relays]),
            amount=(float, [amount for *_, amount in relays]),
        ),
        problem.weight("resources") * np.array(fees, float).reshape(len(servers), len(resources)),
        np.zeros(1, np.int32),
        np.zeros(0, np.int32),
    )


def rows_of(problem: Problem, index: Index) -> list[Row]:
    """What each row stands for."""
    servers = (("server", name, resource) for name in index.servers for resource in problem.resources)
    return [*(("link", *hop) for hop in index.links), *servers]


def capacities(problem: Problem, index: Index) -> Array:
    return np.array([capacity_of(problem.network, row) for row in rows_of(problem, index)], float)
