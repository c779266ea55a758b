"""What it costs a request to cross a link."""

from math import inf

from placement.solvers.kernel.graph import Graph
from placement.solvers.kernel.jit import Record, Table, helper, inlined
from placement.solvers.kernel.load_prices import surcharge
from placement.solvers.kernel.router import Router
from placement.solvers.kernel.scenarios import added_risk


@inlined
def price_links(graph: Graph, rows: Table, router: Router, node: int, leg: int) -> None:
    """`crossing_cost` and risk for the links that leave a node, with all that they share taken out of the loop."""
    links = graph.links
    request = router.request[0]
    rate = router.rates[leg]
    link_cost = router.link_cost
    hop_price = request.hop_price
    delay_price = request.delay_price
    duration = request.duration
    first = graph.nodes[node].first_link
    end = graph.nodes[node].end_link
    for number in range(first, end):
        link = links[number]
        cost = hop_price + delay_price * link.delay + rate * (duration * link.price + link.risk)
        link_cost[number] = cost + surcharge(rows[number], 0.0, rate, request)
    for number in range(first, end if len(graph.relays) else first):
        link_cost[number] += _relay_cost(graph, rows, request, links[number], rate)
    for number in range(first, end if len(router.cases.hours) else first):
        link_cost[number] += crossing_risk(graph, router, number, leg)
    for number in range(request.bans):
        if router.bans[number].leg == leg:
            link_cost[router.bans[number].link] = inf


@inlined
def crossing_cost(graph: Graph, rows: Table, request: Record, number: int, rate: float) -> float:
    link = graph.links[number]
    cost = request.hop_price + request.delay_price * link.delay + rate * (request.duration * link.price + link.risk)
    if link.end_relay > link.first_relay:
        cost += _relay_cost(graph, rows, request, link, rate)
    return cost + surcharge(rows[number], 0.0, rate, request)


@helper
def crossing_risk(graph: Graph, router: Router, number: int, leg: int) -> float:
    risk = added_risk(router.cases, number, router.gains[leg], 0.0)
    for relay in range(graph.links[number].first_relay, graph.links[number].end_relay):
        risk += added_risk(router.cases, graph.relays[relay].row, router.gains[leg] * graph.relays[relay].amount, 0.0)
    return risk


@inlined
def prices_change_at(router: Router, leg: int) -> bool:
    """Whether links may cost something else on this leg than on the one before."""
    if leg == 0 or router.request[0].bans:
        return True
    return router.rates[leg] != router.rates[leg - 1] or router.gains[leg] != router.gains[leg - 1]


@helper
def _relay_cost(graph: Graph, rows: Table, request: Record, link: Record, rate: float) -> float:
    cost = 0.0
    for relay in graph.relays[link.first_relay : link.end_relay]:
        cost += surcharge(rows[relay.row], 0.0, rate * relay.amount, request)
    return cost
