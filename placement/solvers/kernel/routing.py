"""Find a chain's placement and route as one shortest path.

The layered graph holds a copy of the network for each leg. Crossing a link stays in a layer, and running the next
function on a server leads to the next. The answer is a *walk*: a list of steps, each a link `l` or a server `~s`.

The result is exact when costs add up. Where a server's price rises with its load, each label also pays for what its
own earlier functions put on that server, so the cost found is true but may not be the least. The same
holds where each function needs a node of its own.
"""

from math import inf

from placement.solvers.kernel.graph import Graph
from placement.solvers.kernel.jit import Array, Record, Table, helper, inlined
from placement.solvers.kernel.router import (
    Router,
    choose_server,
    crossing_cost,
    crossing_risk,
    price_links,
    prices_change_at,
)
from placement.solvers.kernel.segments import ANYWHERE


@helper
def cheapest_walk(graph: Graph, rows: Table, router: Router, demand: Record, source: int, target: int) -> float:
    """Leave the demand's cheapest walk in the router and return its cost, or inf if it has none."""
    if demand.free:
        return _free_walk(graph, rows, router, source, target)

    # Start with the path whose links cost least. Its walk often rules out the others without a search.
    best = inf
    count = demand.end_path - demand.first_path
    first = 0
    least = inf
    for option in range(count):
        floor = _path_floor(graph, rows, router, demand.first_path + option)
        if floor < least:
            first = option
            least = floor

    for option in range(count):
        path = demand.first_path + (first + option) % count
        if option == 0 or _path_floor(graph, rows, router, path) < best:
            links = graph.path_links[graph.path_start[path] : graph.path_start[path + 1]]
            cost = _search_path(graph, rows, router, demand.source, links)
            if cost < best:
                best = cost
                _trace_walk(graph, router, len(links), False)
    return best


# On a given path


@helper
def _path_floor(graph: Graph, rows: Table, router: Router, path: int) -> float:
    """Return a lower bound on the cost of any walk on this path."""
    request = router.request[0]
    floor = request.least_offers
    for link in graph.path_links[graph.path_start[path] : graph.path_start[path + 1]]:
        floor += crossing_cost(graph, rows, request, link, request.least_rate)
    return floor


@helper
def _search_path(graph: Graph, rows: Table, router: Router, source: int, links: Array) -> float:
    """Label the stations of one path in every layer, and return the cost of the cheapest walk along it."""
    labels = router.labels
    request = router.request[0]
    link_cost = router.link_cost
    for station in range(len(links) + 1):
        labels[0, station].start = inf if station else 0.0

    for leg in range(request.length + 1):
        if prices_change_at(router, leg):
            _price_path(graph, rows, router, links, leg)
        for station in range(len(links) + 1):
            label = labels[leg, station]
            label.cost = label.start
            label.link = -1
            label.origin = station
            before = labels[leg, max(0, station - 1)]
            if station and before.cost + link_cost[station - 1] < label.cost:
                label.cost = before.cost + link_cost[station - 1]
                label.link = links[station - 1]
                label.origin = before.origin
            if leg == request.length:
                continue

            above = labels[leg + 1, station]
            node = graph.links[links[station - 1]].head if station else source
            if not (request.distinct and leg):
                _set_start(above, label.cost, label.origin, -1)
            elif station and before.cost < inf and not _has_hosted(graph, router, leg, before.origin, node):
                _set_start(above, before.cost + link_cost[station - 1], before.origin, links[station - 1])
            else:
                above.start = inf
            choose_server(graph, rows, router, leg, station, node)
    return labels[request.length, len(links)].cost


@inlined
def _price_path(graph: Graph, rows: Table, router: Router, links: Array, leg: int) -> None:
    """Set `link_cost` for each hop of a path."""
    request = router.request[0]
    link_cost = router.link_cost
    rate = router.rates[leg]
    for hop in range(len(links)):
        link_cost[hop] = crossing_cost(graph, rows, request, links[hop], rate)
        if len(router.scenarios.hours):
            link_cost[hop] += crossing_risk(graph, router, links[hop], leg)
    for ban in router.bans[: request.bans]:
        for hop in range(len(links)):
            if ban.leg == leg and ban.link == links[hop]:
                link_cost[hop] = inf


# On any path


@helper
def _free_walk(graph: Graph, rows: Table, router: Router, source: int, target: int) -> float:
    """Do as `cheapest_walk` does, on any path between two nodes, of which each may be ANYWHERE."""
    labels = router.labels
    request = router.request[0]
    stops = router.stops
    count = len(stops) - 2
    for end in (source, target):
        listed = count == len(stops) - 1 and source == target
        if end != ANYWHERE and not graph.nodes[end].inner and not listed:
            stops[count] = end
            count += 1

    for node in stops[:count]:
        labels[0, node].start = 0.0 if source == node or source == ANYWHERE else inf  # noqa: SIM109

    for leg in range(request.length + 1):
        _search_layer(graph, rows, router, leg, count)
        if leg == request.length:
            break
        apart = request.distinct and leg > 0
        if apart:
            _set_distinct_starts(graph, router, leg, count)
        for node in stops[:count]:
            if not apart:
                _set_start(labels[leg + 1, node], labels[leg, node].cost, labels[leg, node].origin, -1)
            choose_server(graph, rows, router, leg, node, node)

    if target == ANYWHERE:
        least = inf
        for node in stops[:count]:
            if labels[request.length, node].start < least:
                least = labels[request.length, node].start
                target = node
        if least == inf:
            return inf

    if labels[request.length, target].cost < inf:
        _trace_walk(graph, router, target, True)
    return labels[request.length, target].cost


@helper
def _search_layer(graph: Graph, rows: Table, router: Router, leg: int, stops: int) -> None:
    """Find the shortest paths in one layer from every start at once.

    With so many sources, a plain queue beats a heap.
    """
    nodes = graph.nodes
    links = graph.links
    layer = router.labels[leg]
    link_cost = router.link_cost
    queue = router.queue
    front = 0
    back = 0
    priced = router.priced
    still_priced = not prices_change_at(router, leg)
    for node in router.stops[:stops]:
        label = layer[node]
        label.cost = label.start
        label.link = -1
        label.origin = node
        label.queued = label.start < inf
        priced[node] &= still_priced
        if label.queued:
            queue[back] = node
            back += 1

    while front != back:
        node = queue[front]
        front = front + 1 if front + 1 < len(queue) else 0
        label = layer[node]
        label.queued = False
        if not priced[node]:
            price_links(graph, rows, router, node, leg)
            priced[node] = True
        cost, origin = _departure(label, node, nodes[node].transit)
        for link in range(nodes[node].first_link, nodes[node].end_link):
            head = links[link].head
            reached = layer[head]
            if cost + link_cost[link] < reached.cost:
                reached.cost = cost + link_cost[link]
                reached.link = link
                reached.origin = origin
                if nodes[head].transit and not reached.queued:
                    reached.queued = True
                    queue[back] = head
                    back = back + 1 if back + 1 < len(queue) else 0


@helper
def _set_distinct_starts(graph: Graph, router: Router, leg: int, stops: int) -> None:
    """Start the next layer at each node by way of a link, on a walk that has run no function there yet."""
    labels = router.labels
    for node in router.stops[:stops]:
        labels[leg + 1, node].start = inf
    for node in router.stops[:stops]:
        label = labels[leg, node]
        cost, origin = _departure(label, node, graph.nodes[node].transit)
        for link in range(graph.nodes[node].first_link, graph.nodes[node].end_link):
            head = graph.links[link].head
            arrival = cost + router.link_cost[link]
            if arrival < labels[leg + 1, head].start and not _has_hosted(graph, router, leg, origin, head):
                _set_start(labels[leg + 1, head], arrival, origin, link)


@inlined
def _departure(label: Record, node: int, transit: bool) -> tuple[float, int]:
    """Return the cost and the origin of a leg that leaves a node. Without transit, the leg must begin there."""
    if transit:
        return label.cost, label.origin
    return label.start, node


# Labels


@inlined
def _set_start(above: Record, cost: float, parent: int, via: int) -> None:
    """Note how a station is reached, before `choose_server` adds the function that runs there."""
    above.start = cost
    above.parent = parent
    above.via = via


@helper
def _has_hosted(graph: Graph, router: Router, leg: int, origin: int, node: int) -> bool:
    """Return whether the walk whose leg began at `origin` has run a function at this node."""
    for layer in range(leg, 0, -1):
        if graph.servers[router.labels[layer, origin].server].node == node:
            return True
        origin = router.labels[layer, origin].parent
    return False


@helper
def _trace_walk(graph: Graph, router: Router, station: int, free: bool) -> None:
    """Follow the labels back from the last layer, and write the walk into the router."""
    walk = router.walk
    steps = 0
    leg = int(router.request[0].length)
    began = False
    via = -1
    while True:
        label = router.labels[leg, station]
        link = via if via >= 0 else label.link
        if link >= 0 and not began:
            walk[steps] = link
            via = -1
            station = graph.links[link].tail if free else station - 1
            # A leg that leaves a non-transit node began there, even if the node can also be reached more cheaply.
            began = free and not graph.nodes[station].transit
        elif leg:
            walk[steps] = ~label.server
            via = label.via
            leg -= 1
            began = False
        else:
            break
        steps += 1

    for step in range(steps // 2):
        walk[step], walk[steps - 1 - step] = walk[steps - 1 - step], walk[step]
    router.request[0].steps = steps
