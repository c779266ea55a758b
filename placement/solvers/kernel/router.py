"""Hold one request for a route, and price each step that its walk could take: a link, or a function on a server."""

from math import inf
from typing import NamedTuple

import numpy as np

from placement.solvers.kernel.graph import Graph
from placement.solvers.kernel.jit import Array, Record, Table, helper, inlined, table
from placement.solvers.kernel.load_prices import surcharge
from placement.solvers.kernel.scenarios import ScenarioLoads, added_risk, no_scenarios
from placement.solvers.kernel.tables import Tables

MOST_BANS = 32
UNKNOWN = -1.0  # an offer's risk, until a walk reaches it


class Router(NamedTuple):
    """One request for a route along a chain, and the space to answer it.

    Attributes:
        request: (1,): the chain's length and the prices of the route. See `new_router`.
        rates: (legs,), in Mbit/s.
        gains: (legs,): the same for each Mbit/s that the request brings.
        needs: (positions, resources): the `load` at this rate, and the `overhead` of an instance. For scenarios, the
            load `per_rate` and the `fixed` load.
        switching_on: (servers,): the price of running anything there, paid once by a walk. inf forbids it.
        visited: (servers,): whether an earlier function of the walk in hand runs there.
        offers: (positions, servers): the `price` of running that function there (inf forbids it), whether the
            instance is `fresh` so that its overhead is still to pay, and its `risk`.
        quotes: (positions, servers): the `price` and the `delay` from which the module `larac` makes offers.
        bans: Each is a `leg`, and a `link` that it may not cross.
        labels: (legs, stations): see `new_router`. A station is a node, or a place on a given path.
        stops: The nodes that have a server or allow transit, and room for the request's two ends.
        link_cost: The cost of each link, or of each hop of a given path, on the leg in hand.
        priced: (nodes,): whether `link_cost` is up to date for the links that leave each.
        pending: (rows,): what the earlier functions of the walk in hand put on each.
        queue: The nodes whose links are still to be tried, as a ring.
        walk: The answer. `request.steps` says how long it is.
        spare: Room for another walk.
        scenarios: The load state's scenario loads.
    """

    request: Table
    rates: Array
    gains: Array
    needs: Table
    switching_on: Array
    visited: Array
    offers: Table
    quotes: Table
    bans: Table
    labels: Table
    stops: Array
    link_cost: Array
    priced: Array
    pending: Array
    queue: Array
    walk: Array
    spare: Array
    scenarios: ScenarioLoads


def router_for(tables: Tables, scenarios: ScenarioLoads | None = None) -> Router:
    """Return a router that has room for any service of a problem."""
    lengths = tables.segments["end_slot"] - tables.segments["first_slot"]
    return new_router(tables.graph, int(lengths.max(initial=0)), scenarios)


def new_router(graph: Graph, length: int, scenarios: ScenarioLoads | None = None) -> Router:
    """Return a router for chains of up to `length` functions."""
    servers = len(graph.servers)
    stations = max(len(graph.nodes), int(np.diff(graph.path_start).max(initial=0)) + 1)
    most_steps = (length + 1) * (stations + 1)
    request = table(
        1,
        length=int,  # of the chain
        steps=int,  # of the answer
        hop_price=float,
        delay_price=float,  # for each ms
        duration=float,  # multiplies the links' prices
        strictness=float,  # multiplies the rows' penalties for overloads
        sharpness=int,  # of the smooth maximum; see `new_rows`
        bans=int,  # how many apply
        least_rate=float,  # of any leg
        least_offers=float,  # at most the sum of each position's lowest offer
        distinct=bool,  # whether each function needs a node of its own
        forgetful=bool,  # whether a label ignores what its earlier functions put on a server
    )
    labels = table(
        (length + 1, stations),
        start=float,  # the cost of entering the layer here, by running the function before it
        cost=float,  # the cost of being here, by any way
        server=int,  # which runs that function
        parent=int,  # the station where the leg to that function began
        via=int,  # the link on which that leg ended, if functions keep apart, or -1
        link=int,  # by which this leg arrives, or -1
        origin=int,  # the station where this leg began
        queued=bool,
    )
    return Router(
        request=request,
        rates=np.zeros(length + 1),
        gains=np.zeros(length + 1),
        needs=table((length, graph.fees.shape[1]), load=float, overhead=float, per_rate=float, fixed=float),
        switching_on=np.zeros(servers),
        visited=np.zeros(servers, np.bool_),
        offers=table((length, servers), price=float, fresh=bool, risk=float),
        quotes=table((length, servers), price=float, delay=float),
        bans=table(MOST_BANS, leg=int, link=int),
        labels=labels,
        stops=np.r_[np.flatnonzero(graph.nodes["inner"]), 0, 0],
        link_cost=np.zeros(max(len(graph.links), stations)),
        priced=np.zeros(len(graph.nodes), np.bool_),
        pending=np.zeros(len(graph.links) + graph.fees.size),
        queue=np.zeros(stations + 1, np.int32),
        walk=np.zeros(most_steps, np.int32),
        spare=np.zeros(most_steps, np.int32),
        scenarios=scenarios or no_scenarios(),
    )


@helper
def set_request(
    tables: Tables, router: Router, owner: int, segment: Record, rate: float, overhead_share: float
) -> None:
    """Set the router up for a route along one segment of a service at this rate.

    The caller then makes the offers, and adds any negative ones to `least_offers`.
    """
    request = router.request[0]
    request.length = segment.end_slot - segment.first_slot
    request.least_rate = rate
    request.least_offers = 0.0
    request.duration = tables.services[owner].duration
    request.distinct = tables.services[owner].distinct
    for leg in range(request.length + 1):
        router.gains[leg] = tables.legs[segment.first_leg + leg].gain
        router.rates[leg] = rate * router.gains[leg]
        request.least_rate = min(request.least_rate, router.rates[leg])

    for position in range(request.length):
        slot = segment.first_slot + position
        if len(router.scenarios.hours):
            for server in range(len(router.visited)):
                router.offers[position, server].risk = UNKNOWN
        for resource in range(tables.needs.shape[1]):
            need = tables.needs[slot, resource]
            asked = router.needs[position, resource]
            asked.load = need.load * rate * tables.slots[slot].gain
            asked.overhead = need.overhead * overhead_share
            asked.per_rate = need.per_rate
            asked.fixed = need.overhead if tables.slots[slot].pool < 0 else 0.0


@helper
def amount_of(need: Record, offer: Record) -> float:
    """Return what a function adds to a resource of the server that makes this offer."""
    return need.load + need.overhead if offer.fresh else need.load


@helper
def add_walk_load(graph: Graph, router: Router, load: Array) -> None:
    """Add what the router's walk puts on each row to `load`."""
    position = 0
    for step in router.walk[: router.request[0].steps]:
        if step >= 0:
            load[step] += router.rates[position]
            for relay in graph.relays[graph.links[step].first_relay : graph.links[step].end_relay]:
                load[relay.row] += router.rates[position] * relay.amount
            continue
        for resource in range(router.needs.shape[1]):
            amount = amount_of(router.needs[position, resource], router.offers[position, ~step])
            load[graph.servers[~step].first_row + resource] += amount
        position += 1


# Crossing a link


@inlined
def price_links(graph: Graph, rows: Table, router: Router, node: int, leg: int) -> None:
    """Set `link_cost` for the links that leave a node.

    It is `crossing_cost` plus `crossing_risk`, with all that the links share taken out of the loop.
    """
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

    if len(graph.relays):
        for number in range(first, end):
            link_cost[number] += _relay_cost(graph, rows, request, links[number], rate)
    if len(router.scenarios.hours):
        for number in range(first, end):
            link_cost[number] += crossing_risk(graph, router, number, leg)
    for number in range(request.bans):
        if router.bans[number].leg == leg:
            link_cost[router.bans[number].link] = inf


@inlined
def crossing_cost(graph: Graph, rows: Table, request: Record, number: int, rate: float) -> float:
    """Return what it costs a request to cross a link at this rate, apart from the risk in the scenarios."""
    link = graph.links[number]
    cost = request.hop_price + request.delay_price * link.delay + rate * (request.duration * link.price + link.risk)
    if link.end_relay > link.first_relay:
        cost += _relay_cost(graph, rows, request, link, rate)
    return cost + surcharge(rows[number], 0.0, rate, request)


@helper
def crossing_risk(graph: Graph, router: Router, number: int, leg: int) -> float:
    """Return the risk that a leg adds to a link, and to the servers that forward its traffic."""
    risk = added_risk(router.scenarios, number, router.gains[leg], 0.0)
    for relay in range(graph.links[number].first_relay, graph.links[number].end_relay):
        risk += added_risk(
            router.scenarios, graph.relays[relay].row, router.gains[leg] * graph.relays[relay].amount, 0.0
        )
    return risk


@inlined
def prices_change_at(router: Router, leg: int) -> bool:
    """Return whether links may cost something else on this leg than on the one before."""
    if leg == 0 or router.request[0].bans:
        return True
    return router.rates[leg] != router.rates[leg - 1] or router.gains[leg] != router.gains[leg - 1]


@helper
def _relay_cost(graph: Graph, rows: Table, request: Record, link: Record, rate: float) -> float:
    """Return the cost of the load on the servers that forward a link's traffic."""
    cost = 0.0
    for relay in graph.relays[link.first_relay : link.end_relay]:
        cost += surcharge(rows[relay.row], 0.0, rate * relay.amount, request)
    return cost


# Running a function


@inlined
def choose_server(graph: Graph, rows: Table, router: Router, position: int, station: int, node: int) -> None:
    """Add the node's cheapest server to the cost of arriving, which starts the next layer at this station."""
    needs = router.needs
    offers = router.offers
    pending = router.pending
    scenarios = router.scenarios
    above = router.labels[position + 1, station]
    request = router.request[0]
    resources = router.needs.shape[1]
    first = graph.nodes[node].first_server
    end = graph.nodes[node].end_server
    arrival = above.start
    above.start = inf
    if arrival == inf or first == end:
        return

    # Follow the walk back, to see what its earlier functions put on this node's servers.
    origin = above.parent
    revisited = False
    if not request.forgetful:
        for earlier in range(position - 1, -1, -1):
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
        if cost < best:
            for resource in range(resources):
                row = first_row + resource
                cost += surcharge(rows[row], pending[row], amount_of(needs[position, resource], offer), request)
        if cost < best and len(scenarios.hours):
            cost += _hosting_risk(router, position, server, first_row)
        if cost < best:
            best = cost
            chosen = server

    above.start = best
    above.server = chosen
    if revisited:
        _forget_visits(graph, router, first, end)


@helper
def _hosting_risk(router: Router, position: int, server: int, first_row: int) -> float:
    """Return the risk that a function adds to a server.

    A demand's paths share many nodes, so the answer is kept, unless it depends on the walk so far.
    """
    offer = router.offers[position, server]
    alone = not router.visited[server]
    if alone and offer.risk != UNKNOWN:
        return offer.risk
    risk = 0.0
    for resource in range(router.needs.shape[1]):
        need = router.needs[position, resource]
        risk += added_risk(router.scenarios, first_row + resource, need.per_rate, need.fixed if offer.fresh else 0.0)
    if alone:
        offer.risk = risk
    return risk


@inlined
def _note_visit(graph: Graph, router: Router, position: int, server: int) -> None:
    """Note the load of an earlier function of the same walk as pending on its server."""
    offer = router.offers[position, server]
    router.visited[server] = True
    for resource in range(router.needs.shape[1]):
        need = router.needs[position, resource]
        row = graph.servers[server].first_row + resource
        router.pending[row] += amount_of(need, offer)
        if len(router.scenarios.hours):
            router.scenarios.rows[row].pending_per_rate += need.per_rate
            router.scenarios.rows[row].pending_fixed += need.fixed if offer.fresh else 0.0


@helper
def _forget_visits(graph: Graph, router: Router, first: int, end: int) -> None:
    """Clear the pending loads of a range of servers."""
    for server in range(first, end):
        router.visited[server] = False
    first_row = graph.servers[first].first_row
    for row in range(first_row, first_row + (end - first) * router.needs.shape[1]):
        router.pending[row] = 0.0
        if len(router.scenarios.hours):
            router.scenarios.rows[row].pending_per_rate = 0.0
            router.scenarios.rows[row].pending_fixed = 0.0
