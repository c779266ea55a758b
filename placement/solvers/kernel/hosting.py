"""The step from one layer to the next: running a function on a node's cheapest server."""

from math import inf

from placement.solvers.kernel.graph import Graph
from placement.solvers.kernel.jit import Table, helper, inlined
from placement.solvers.kernel.load_prices import surcharge
from placement.solvers.kernel.router import UNKNOWN, Router, amount_of
from placement.solvers.kernel.scenarios import added_risk


@inlined
def choose_server(graph: Graph, rows: Table, router: Router, position: int, station: int, node: int) -> None:
    """Add the node's cheapest server to the cost of arriving, which starts the next layer at this station."""
    needs = router.needs
    offers = router.offers
    pending = router.pending
    cases = router.cases
    above = router.labels[position + 1, station]
    request = router.request[0]
    resources = router.needs.shape[1]
    first = graph.nodes[node].first_server
    end = graph.nodes[node].end_server
    arrival = above.start
    above.start = inf
    if arrival == inf or first == end:
        return

    origin = above.parent
    revisited = False
    for earlier in range(-1 if request.forgetful else position - 1, -1, -1):
        label = router.labels[earlier + 1, origin]
        if first <= label.server < end:
            revisited = True
            _note_visit(graph, router, earlier, label.server)
        origin = label.parent

    best = inf
    chosen = first
    for server in range(first, end):
        offer = offers[position, server]
        first_row = graph.servers[server].first_row
        cost = arrival + offer.price + (0.0 if router.visited[server] else router.switching_on[server])
        for resource in range(resources if cost < best else 0):
            row = first_row + resource
            cost += surcharge(rows[row], pending[row], amount_of(needs[position, resource], offer), request)
        if cost < best and len(cases.hours):
            cost += _risk(router, position, server, first_row)
        if cost < best:
            best = cost
            chosen = server
    above.start = best
    above.server = chosen
    if revisited:
        _forget_visits(graph, router, first, end)


@helper
def _risk(router: Router, position: int, server: int, first_row: int) -> float:
    """A demand's paths share many nodes, so the answer is kept, unless it depends on the walk so far."""
    offer = router.offers[position, server]
    alone = not router.visited[server]
    if alone and offer.risk != UNKNOWN:
        return offer.risk
    risk = 0.0
    for resource in range(router.needs.shape[1]):
        need = router.needs[position, resource]
        risk += added_risk(router.cases, first_row + resource, need.per_rate, need.fixed if offer.fresh else 0.0)
    if alone:
        offer.risk = risk
    return risk


@inlined
def _note_visit(graph: Graph, router: Router, position: int, server: int) -> None:
    """An earlier function of the same walk runs on this server."""
    offer = router.offers[position, server]
    router.visited[server] = True
    for resource in range(router.needs.shape[1]):
        need = router.needs[position, resource]
        row = graph.servers[server].first_row + resource
        router.pending[row] += amount_of(need, offer)
        if len(router.cases.hours):
            router.cases.rows[row].pending_per_rate += need.per_rate
            router.cases.rows[row].pending_fixed += need.fixed if offer.fresh else 0.0


@helper
def _forget_visits(graph: Graph, router: Router, first: int, end: int) -> None:
    for server in range(first, end):
        router.visited[server] = False
    first_row = graph.servers[first].first_row
    for row in range(first_row, first_row + (end - first) * router.needs.shape[1]):
        router.pending[row] = 0.0
        if len(router.cases.hours):
            router.cases.rows[row].pending_per_rate = router.cases.rows[row].pending_fixed = 0.0
