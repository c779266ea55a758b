"""A chain's placement and route as one shortest path.

The layered graph holds a copy of the network for each leg. Crossing a link stays in a layer, and running the next
function on a server leads to the next. The answer is a *walk*: a list of steps, each a link `l` or a server `~s`.

The result is exact when costs add up. Where a server's price rises with its load, each label also pays for what its
own earlier functions put on that server, so the cost found is true but may not be the least.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from placement.kernel.jit import Array, Record, Table, helper, inlined, pasted, table
from placement.kernel.tables import Graph, Tables
from placement.kernel.tariff import surcharge


class Router(NamedTuple):
    """One request, and the space to answer it."""

    request: Table  # (1,)
    rates: Array  # (legs,)
    needs: Table  # (positions, resources): load at this rate, and overhead
    offers: Table  # (positions, servers): price (inf forbids), and whether the overhead is still to pay
    labels: Table  # (legs, stations); a station is a node, or a place on a given path
    link_cost: Array
    pending: Array  # (rows,)
    queue: Array
    walk: Array  # the answer; request.steps says how long it is


def new_router(tables: Tables, rows: int) -> Router:
    graph = tables.graph
    length = int((tables.services["end_slot"] - tables.services["first_slot"]).max(initial=0))
    stations = max(len(graph.nodes), int(np.diff(graph.path_start).max(initial=0)) + 1)
    # start: cost on entering the layer, through `server`. cost: on arriving, by `link`, on a leg from `origin`.
    labels = table((length + 1, stations), start=float, cost=float, server=int, link=int, origin=int, queued=bool)
    request = table(
        1,
        length=int,  # of the chain
        steps=int,  # of the answer
        hop_price=float,
        delay_price=float,  # for each ms
        strictness=float,  # see `tariff`, also for sharpness
        sharpness=int,
        least_rate=float,  # of any leg
        least_offers=float,  # at most the sum of each position's lowest offer
    )
    return Router(
        request,
        np.zeros(length + 1),
        table((length, tables.needs.shape[1]), load=float, overhead=float),
        table((length, len(graph.servers)), price=float, fresh=bool),
        labels,
        np.zeros(max(len(graph.links), stations)),
        np.zeros(rows),
        np.zeros(stations + 1, np.int32),
        np.zeros((length + 1) * stations, np.int32),
    )


@pasted
def cheapest_walk(graph: Graph, rows: Table, router: Router, demand: Record) -> float:
    """Leave the demand's cheapest walk in the router and return its cost, or inf if it has none."""
    if demand.free:
        cost = _search_network(graph, rows, router, demand.source, demand.target)
        if cost < inf:
            _trace(graph, router, demand.target, True)
        return cost
    # Start with the path whose links cost least. Its walk often rules out the others without a search.
    best, count, first, least = inf, demand.end_path - demand.first_path, 0, inf
    for option in range(count):
        floor = _path_floor(graph, rows, router, demand.first_path + option)
        if floor < least:
            first, least = option, floor
    for option in range(count):
        path = demand.first_path + (first + option) % count
        if option == 0 or _path_floor(graph, rows, router, path) < best:
            links = graph.path_links[graph.path_start[path] : graph.path_start[path + 1]]
            cost = _search_path(graph, rows, router, demand.source, links)
            if cost < best:
                best = cost
                _trace(graph, router, len(links), False)
    return best


@helper
def _path_floor(graph: Graph, rows: Table, router: Router, path: int) -> float:
    """No walk on this path costs less."""
    request = router.request[0]
    floor = request.least_offers
    for link in graph.path_links[graph.path_start[path] : graph.path_start[path + 1]]:
        floor += _crossing(rows[link], graph.links[link], request, request.least_rate)
    return floor


@helper
def _search_path(graph: Graph, rows: Table, router: Router, source: int, links: Array) -> float:
    labels, request, rates, link_cost = router.labels, router.request[0], router.rates, router.link_cost
    for station in range(len(links) + 1):
        labels[0, station].start = inf if station else 0.0
    for leg in range(request.length + 1):
        if leg == 0 or rates[leg] != rates[leg - 1]:
            for hop in range(len(links)):
                link_cost[hop] = _crossing(rows[links[hop]], graph.links[links[hop]], request, rates[leg])
        for station in range(len(links) + 1):
            label = labels[leg, station]
            label.cost, label.link, label.origin = label.start, -1, station
            if station:
                before = labels[leg, station - 1]
                if before.cost + link_cost[station - 1] < label.cost:
                    label.cost = before.cost + link_cost[station - 1]
                    label.link, label.origin = links[station - 1], before.origin
            if leg < request.length:
                _host(graph, rows, router, leg, station, graph.links[links[station - 1]].head if station else source)
    return labels[request.length, len(links)].cost


@helper
def _search_network(graph: Graph, rows: Table, router: Router, source: int, target: int) -> float:
    labels, request, rates = router.labels, router.request[0], router.rates
    for node in range(len(graph.nodes)):
        labels[0, node].start = 0.0 if node == source else inf
    for leg in range(request.length + 1):
        if leg == 0 or rates[leg] != rates[leg - 1]:
            for link in range(len(graph.links)):
                router.link_cost[link] = _crossing(rows[link], graph.links[link], request, rates[leg])
        _spread(graph.nodes, graph.links, labels[leg], router.link_cost, router.queue)
        if leg < request.length:
            for node in range(len(graph.nodes)):
                _host(graph, rows, router, leg, node, node)
    return labels[request.length, target].cost


@helper
def _spread(nodes: Table, links: Table, layer: Table, link_cost: Array, queue: Array) -> None:
    """Shortest paths in one layer from every start at once. With so many sources a plain queue beats a heap."""
    front = back = 0
    for node in range(len(nodes)):
        label = layer[node]
        label.cost, label.link, label.origin, label.queued = label.start, -1, node, label.start < inf
        if label.queued:
            queue[back] = node
            back += 1
    while front != back:
        node = queue[front]
        front = front + 1 if front + 1 < len(queue) else 0
        label = layer[node]
        label.queued = False
        cost, origin = (label.cost, label.origin) if nodes[node].transit else (label.start, node)
        for link in range(nodes[node].first_link, nodes[node].end_link):
            head = links[link].head
            reached = layer[head]
            if cost + link_cost[link] < reached.cost:
                reached.cost, reached.link, reached.origin = cost + link_cost[link], link, origin
                if nodes[head].transit and not reached.queued:
                    reached.queued = True
                    queue[back] = head
                    back = back + 1 if back + 1 < len(queue) else 0


@helper
def _crossing(row: Record, link: Record, request: Record, rate: float) -> float:
    return request.hop_price + request.delay_price * link.delay + surcharge(row, 0.0, rate, request)


@inlined
def _host(graph: Graph, rows: Table, router: Router, position: int, station: int, node: int) -> None:
    """Start the next layer at this station, on the node's cheapest server."""
    labels, needs, offers, pending = router.labels, router.needs, router.offers, router.pending
    label, above = labels[position, station], labels[position + 1, station]
    first, end = graph.nodes[node].first_server, graph.nodes[node].end_server
    above.start = inf
    if label.cost == inf or first == end:
        return
    resources, first_row, origin, revisited = needs.shape[1], graph.servers[first].first_row, label.origin, False
    for earlier in range(position - 1, -1, -1):
        server = labels[earlier + 1, origin].server
        if first <= server < end:
            revisited = True
            for resource in range(resources):
                amount = _amount(needs[earlier, resource], offers[earlier, server])
                pending[first_row + (server - first) * resources + resource] += amount
        origin = labels[earlier, origin].origin
    arrival, best, chosen, request = label.cost, inf, first, router.request[0]
    for server in range(first, end):
        cost = arrival + offers[position, server].price
        for resource in range(resources if cost < best else 0):
            row = first_row + (server - first) * resources + resource
            cost += surcharge(
                rows[row], pending[row], _amount(needs[position, resource], offers[position, server]), request
            )
        if cost < best:
            best, chosen = cost, server
    above.start, above.server = best, chosen
    for row in range(first_row, first_row + (end - first) * resources if revisited else first_row):
        pending[row] = 0.0


@helper
def _amount(need: Record, offer: Record) -> float:
    return need.load + need.overhead if offer.fresh else need.load


@helper
def _trace(graph: Graph, router: Router, station: int, free: bool) -> None:
    """Follow the labels back from the last layer, and write the walk."""
    walk, steps, leg, began = router.walk, 0, int(router.request[0].length), False
    while True:
        label = router.labels[leg, station]
        if label.link >= 0 and not began:
            walk[steps] = label.link
            station = graph.links[label.link].tail if free else station - 1
            # A leg that leaves a non-transit node began there, even if the node can also be reached more cheaply.
            began = free and not graph.nodes[station].transit
        elif leg:
            walk[steps] = ~label.server
            leg, began = leg - 1, False
        else:
            break
        steps += 1
    for step in range(steps // 2):
        walk[step], walk[steps - 1 - step] = walk[steps - 1 - step], walk[step]
    router.request[0].steps = steps


@helper
def describe(tables: Tables, router: Router, owner: int, rate: float, overhead_share: float) -> None:
    """Ask for a route through a service's chain at this rate. The caller then makes the offers, and adds any negative
    ones to `least_offers`.
    """
    service = tables.services[owner]
    request = router.request[0]
    request.length, request.least_rate, request.least_offers = service.end_slot - service.first_slot, rate, 0.0
    router.rates[0] = rate
    for position in range(request.length):
        slot = service.first_slot + position
        for resource in range(tables.needs.shape[1]):
            router.needs[position, resource].load = tables.needs[slot, resource].load * router.rates[position]
            router.needs[position, resource].overhead = tables.needs[slot, resource].overhead * overhead_share
        router.rates[position + 1] = router.rates[position] * tables.slots[slot].rate_ratio
        request.least_rate = min(request.least_rate, router.rates[position + 1])
