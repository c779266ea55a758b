"""Put offers in their places, and add them to an infrastructure."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count
from math import inf
from typing import NamedTuple

from forecasting.files.names import plain
from placement.capacity.offers import Offer
from placement.model.network import Hop, Server
from placement.model.problem import Problem
from placement.networks.exits import without_exits


class Item(NamedTuple):
    """One offer in one place."""

    offer: Offer
    place: tuple[str, ...]  # a node, or a link's two ends
    server: str = ""  # the name that a server gets once it is bought

    @property
    def is_server(self) -> bool:
        return not self.offer.link_capacity

    @property
    def hops(self) -> tuple[Hop, ...]:
        """Return both directions of the link that it upgrades, or nothing for a server."""
        if self.is_server:
            return ()
        one_end, other_end = self.place
        return (one_end, other_end), (other_end, one_end)


def items_on_offer(problem: Problem, offers: Iterable[Offer], *, new_sites: bool = False) -> list[Item]:
    """Return every offer in every place. With `new_sites`, servers may also go to nodes that have none."""
    network = without_exits(problem.network)
    sites = [
        name
        for name, servers in network.servers_at.items()
        if any(not server.cloud for server in servers) or (new_sites and not servers)
    ]
    links = sorted({tuple(sorted(hop)) for hop, link in network.link.items() if link.capacity < inf})

    items = []
    for offer in offers:
        if offer.link_capacity:
            items += [Item(offer, ends) for ends in links if offer.link is None or set(offer.link) == set(ends)]
        else:
            items += [Item(offer, (node,)) for node in offer.nodes or sites]
    return items


def with_server_names(problem: Problem, items: Sequence[Item]) -> tuple[Item, ...]:
    """Give each server that has no name yet the first free one of NODE-MODEL-1, NODE-MODEL-2 and so on."""
    taken = {plain(name) for name in problem.network.server} | {plain(item.server) for item in items}
    named = []
    for item in items:
        if item.is_server and not item.server:
            names = (f"{item.place[0]}-{item.offer.model}-{number}" for number in count(1))
            item = item._replace(server=next(name for name in names if plain(name) not in taken))
            taken.add(plain(item.server))
        named.append(item)
    return tuple(named)


def server_of(problem: Problem, item: Item) -> Server:
    """Return the server that an item becomes. It joins the zone of the servers at its node."""
    offer = item.offer
    node = item.place[0]
    zone = next((server.zone for server in problem.network.servers_at[node] if not server.cloud), None)
    return Server(
        item.server, node, offer.capacity, offer.functions, price=offer.price, zone=zone, fixed_cost=offer.fixed_cost
    )


def enlarged(problem: Problem, items: Iterable[Item]) -> Problem:
    """Return the problem once these items are bought. Their servers must have names."""
    network = problem.network
    servers = list(network.servers)
    added = Counter[Hop]()
    for item in items:
        if item.is_server:
            servers.append(server_of(problem, item))
        else:
            added.update(dict.fromkeys(item.hops, item.offer.link_capacity))

    links = tuple(replace(link, capacity=link.capacity + added[hop]) for hop, link in network.link.items())
    return replace(problem, network=replace(network, links=links, servers=tuple(servers)))


def total_cost(items: Iterable[Item]) -> float:
    """Return the price of all the items."""
    return sum(item.offer.cost for item in items)
