"""Find the cheapest walk within a delay limit, by Lagrangian relaxation (LARAC: Jüttner et al., as used by Yao et al.).

Each try is one shortest path in the layered graph, at the router's quotes plus a price on delay.
"""

from math import inf

from placement.solvers.kernel.graph import Graph
from placement.solvers.kernel.jit import Array, Record, Table, helper, kernel
from placement.solvers.kernel.load_prices import CLOSED
from placement.solvers.kernel.reference import reference
from placement.solvers.kernel.router import Router, add_walk_load
from placement.solvers.kernel.routing import cheapest_walk

_MOST_TRIES = 30
_DELAY_FIRST = 1e7  # times the cheapest walk's cost for each ms: a price at which the quickest walk wins


@kernel
def quoted_walk(graph: Graph, rows: Table, router: Router, demand: Table, limit: float, load: Array) -> float:
    """Call `walk_within` from Python, and return the walk's cost or inf.

    `demand` is a table of one row, and `limit` is in ms. `load` (rows,) is set to what the walk puts on each row.
    """
    network = reference(graph)
    own = reference(router)
    cost = walk_within(network, rows, own, demand[0], limit)
    for row in range(len(load)):
        load[row] = 0.0
    if cost < inf:
        add_walk_load(network, own, load)
    return cost


@helper
def walk_within(graph: Graph, rows: Table, router: Router, demand: Record, limit: float) -> float:
    """Leave a walk that meets the limit in the router and return its cost, or inf if even the quickest is late."""
    request = router.request[0]
    late_cost, late_delay = _walk_at_price(graph, rows, router, demand, 0.0)
    if late_cost == inf or late_delay <= limit:
        return late_cost

    # Keep a walk that is late and one that is timely, and price delay so that the two tie, until none beats them.
    price = _DELAY_FIRST * (late_cost + 1.0) / late_delay
    timely_cost = inf
    timely_delay = inf
    steps = 0
    for _ in range(_MOST_TRIES):
        cost, delay = _walk_at_price(graph, rows, router, demand, price)
        no_better = cost + price * delay >= (late_cost + price * late_delay) * (1.0 - 1e-9)
        if cost == inf or (timely_cost < inf and no_better):
            break
        if delay <= limit:
            timely_cost = cost
            timely_delay = delay
            steps = request.steps
            for step in range(steps):
                router.spare[step] = router.walk[step]
        elif timely_cost == inf:
            break
        else:
            late_cost = cost
            late_delay = delay
        price = max(0.0, timely_cost - late_cost) / (late_delay - timely_delay)

    request.steps = steps
    for step in range(steps):
        router.walk[step] = router.spare[step]
    return timely_cost


@helper
def _walk_at_price(graph: Graph, rows: Table, router: Router, demand: Record, price: float) -> tuple[float, float]:
    """Return the cost and the delay of the best walk when each ms costs this much more than the request says."""
    request = router.request[0]
    usual = request.delay_price
    request.delay_price = usual + price
    request.least_offers = 0.0
    for position in range(request.length):
        for server in range(len(graph.servers)):
            quote = router.quotes[position, server]
            router.offers[position, server].price = quote.price + request.delay_price * quote.delay

    value = cheapest_walk(graph, rows, router, demand, demand.source, demand.target)
    request.delay_price = usual
    if not value < CLOSED:
        return inf, inf

    delay = 0.0
    position = 0
    for step in router.walk[: request.steps]:
        if step >= 0:
            delay += graph.links[step].delay
        else:
            delay += router.quotes[position, ~step].delay
            position += 1
    return value - price * delay, delay
