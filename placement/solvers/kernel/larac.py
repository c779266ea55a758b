"""The cheapest walk within a delay limit, by Lagrangian relaxation (LARAC: Jüttner et al., as used by Yao et al.).

Each try is one shortest path in the layered graph, at the router's quotes plus a price on delay.
"""

from math import inf

from placement.solvers.kernel.graph import Graph
from placement.solvers.kernel.jit import Array, Record, Table, helper, kernel
from placement.solvers.kernel.load_prices import CLOSED
from placement.solvers.kernel.reference import reference
from placement.solvers.kernel.router import Router, charge
from placement.solvers.kernel.routing import cheapest_walk

_MOST_TRIES = 30


@kernel
def quoted_walk(graph: Graph, rows: Table, router: Router, demand: Table, limit: float, load: Array) -> float:
    """`walk_within` for a table of one demand. Leaves what the walk puts on each row in `load`."""
    network = reference(graph)
    own = reference(router)
    cost = walk_within(network, rows, own, demand[0], limit)
    for row in range(len(load)):
        load[row] = 0.0
    if cost < inf:
        charge(network, own, load)
    return cost


@helper
def walk_within(graph: Graph, rows: Table, router: Router, demand: Record, limit: float) -> float:
    """Leave a walk that meets the limit in the router and return its cost, or inf if even the quickest is late."""
    request = router.request[0]
    cheap, slow = _try(graph, rows, router, demand, 0.0)
    if cheap == inf or slow <= limit:
        return cheap
    price = 1e7 * (cheap + 1.0) / slow
    dear = inf
    quick = inf
    steps = 0
    for _ in range(_MOST_TRIES):
        cost, delay = _try(graph, rows, router, demand, price)
        if cost == inf or (dear < inf and cost + price * delay >= (cheap + price * slow) * (1.0 - 1e-9)):
            break
        if delay <= limit:
            dear = cost
            quick = delay
            steps = request.steps
            for step in range(steps):
                router.spare[step] = router.walk[step]
        elif dear == inf:
            break
        else:
            cheap = cost
            slow = delay
        price = max(0.0, dear - cheap) / (slow - quick)
    request.steps = steps
    for step in range(steps):
        router.walk[step] = router.spare[step]
    return dear


@helper
def _try(graph: Graph, rows: Table, router: Router, demand: Record, price: float) -> tuple[float, float]:
    """The cost and the delay of the best walk when each ms costs this much more than the request says."""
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
        delay += graph.links[step].delay if step >= 0 else router.quotes[position, ~step].delay
        position += int(step < 0)
    return value - price * delay, delay
