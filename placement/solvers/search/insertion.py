"""Put demands back, on the cheapest walk for each segment of their service."""

from math import inf

from placement.solvers.kernel.booking import HOP_DELAY, assign, serve
from placement.solvers.kernel.jit import Record, helper
from placement.solvers.kernel.priced_terms import distance_cost
from placement.solvers.kernel.router import add_walk_load, set_request
from placement.solvers.kernel.routing import cheapest_walk
from placement.solvers.kernel.scenarios import add_to_request, total_risk
from placement.solvers.kernel.segments import ANYWHERE, OWN_END
from placement.solvers.kernel.tables import RELOCATION, TRANSMISSION
from placement.solvers.kernel.walks import NEXT_SEGMENT, server_at, steps_of
from placement.solvers.search.annealer import Annealer, random_uniform
from placement.solvers.search.offers import (
    add_running_costs,
    favour_previous_server,
    make_offers,
    make_pool_offers,
    switching_price,
)

_LEAST_NODE_SHARE = 0.3  # of a node's price, that a hop is charged
_FARTHEST_DRAWN = 16.0  # hops
_KEEPING_LINKS = 0.7  # the chance that a demand on its previous servers is tried on its previous links


@helper
def insert_party(annealer: Annealer, entry: int, max_cost: float, delay_price: float) -> bool:
    """Serve the journal's party at `entry` on its cheapest walk, and return whether one costs less than `max_cost`.

    `delay_price` is charged for each ms, in the choice of the walk only.
    """
    tables = annealer.tables
    load_state = annealer.load_state
    router = annealer.router
    request = router.request[0]
    party = annealer.journal[entry].party
    lead = tables.demands[annealer.journal[entry].line]
    service = tables.services[lead.service]
    rate = 0.0
    for member in range(entry, entry + party):
        rate += tables.demands[annealer.journal[member].line].rate

    _price_request(annealer, party, delay_price)
    relocation_price = _draw_hop_price(annealer, tables.curves[RELOCATION])
    if len(load_state.scenarios.hours):
        _request_in_scenarios(annealer, entry)

    cost = 0.0
    steps = 0
    for number in range(service.first_segment, service.end_segment):
        segment = tables.segments[number]
        set_request(tables, router, lead.service, segment, rate, 1.0)
        cost = _offer_segment(annealer, lead, segment, rate, relocation_price, cost)
        if tables.costs[0].reroute:
            for slot in range(segment.first_slot, segment.end_slot):
                favour_previous_server(annealer, annealer.journal[entry].line, slot, slot - segment.first_slot)
        if steps and service.distinct:
            _close_nodes_in_use(annealer, steps)

        source = _end_node(annealer, segment.start, lead.source, steps)
        target = _end_node(annealer, segment.end, lead.target, steps)
        cost += cheapest_walk(tables.graph, load_state.rows, router, lead, source, target)
        more_follow = number + 1 < service.end_segment
        if cost == inf or steps + request.steps + int(more_follow) > len(annealer.draft):
            cost = inf
            break

        for step in router.walk[: request.steps]:
            annealer.draft[steps] = step
            steps += 1
        if more_follow:  # They must see the load of this one.
            annealer.draft[steps] = NEXT_SEGMENT
            steps += 1
            _book_held(annealer, -1.0)
            add_walk_load(tables.graph, router, annealer.held)
            _book_held(annealer, 1.0)

    if service.end_segment - service.first_segment > 1:
        _book_held(annealer, -1.0)
        for row in range(len(annealer.held)):
            annealer.held[row] = 0.0
    if not cost < max_cost:
        return False
    for member in range(entry, entry + party):
        demand = annealer.journal[member].line
        if tables.costs[0].reroute and _keeps_previous_links(annealer, demand, steps):
            assign(tables, load_state, demand, tables.previous_walks)
        else:
            serve(tables, load_state, demand, annealer.draft[:steps])
    return True


@helper
def _keeps_previous_links(annealer: Annealer, demand: int, steps: int) -> bool:
    """Decide whether a demand whose draft has its previous servers takes its previous links too.

    The router cannot see that this saves a reroute. So annealing tries it at random, and the energy decides.
    """
    previous = steps_of(annealer.tables.previous_walks, demand)
    if not (annealer.state[0].noise and len(previous)):
        return False
    service = annealer.tables.services[annealer.tables.demands[demand].service]
    for position in range(service.end_slot - service.first_slot):
        if server_at(previous, position) != server_at(annealer.draft[:steps], position):
            return False
    return random_uniform(annealer.random) < _KEEPING_LINKS


@helper
def _price_request(annealer: Annealer, party: int, delay_price: float) -> None:
    """Set the router's prices of a hop, of a ms, and of switching each server on, for a party of this size."""
    costs = annealer.tables.costs[0]
    request = annealer.router.request[0]
    tie = annealer.state[0].tie  # Of two walks that cost the same, the quicker wins.
    node_price = _draw_node_price(annealer, costs.nodes)
    transmission_price = _draw_hop_price(annealer, annealer.tables.curves[TRANSMISSION])
    request.hop_price = (costs.hops + node_price + transmission_price) * party + tie * HOP_DELAY
    request.delay_price = delay_price + tie
    if annealer.state[0].rented:
        for server in range(len(annealer.switches)):
            annealer.router.switching_on[server] = switching_price(annealer, server)


@helper
def _offer_segment(
    annealer: Annealer, lead: Record, segment: Record, rate: float, relocation_price: float, cost: float
) -> float:
    """Make the offers for a segment's slots, and return `cost` plus what those offers leave out."""
    tables = annealer.tables
    costs = tables.costs[0]
    request = annealer.router.request[0]
    for slot in range(segment.first_slot, segment.end_slot):
        position = slot - segment.first_slot
        if tables.slots[slot].pool >= 0:
            make_pool_offers(annealer, lead, slot, position, rate)
            continue
        make_offers(annealer, lead, slot, position, rate)
        if costs.priced:
            add_running_costs(annealer, lead, slot, position, rate, relocation_price)
        if not annealer.load_state.services[lead.service].served:
            # Offers treat every new instance as a replica, and every previous one as gone until it is reopened.
            gone = tables.slots[slot].previous_count
            cost += (costs.migrations + request.delay_price * costs.downtime) * gone - costs.replications
    return cost


@helper
def _request_in_scenarios(annealer: Annealer, entry: int) -> None:
    """Tell the router the rate of the party at `entry` in each scenario."""
    scenarios = annealer.load_state.scenarios
    peak = 0.0
    total_risk(scenarios, annealer.load_state.rows)
    for member in range(entry, entry + annealer.journal[entry].party):
        peak += add_to_request(scenarios, annealer.journal[member].line, member == entry)
    scenarios.curve[0].request_peak = peak
    scenarios.curve[0].caution = min(1.0, annealer.router.request[0].strictness)


@helper
def _draw_node_price(annealer: Annealer, price: float) -> float:
    """Return a random part of a node's price, to charge for a hop: a node that a walk passes twice counts once."""
    if not price:
        return 0.0
    return price * min(1.0, _LEAST_NODE_SHARE + 2.0 * random_uniform(annealer.random))


@helper
def _draw_hop_price(annealer: Annealer, curve: Record) -> float:
    """Return the cost of one more hop at a random, mostly short distance, as a shortest path needs a linear price."""
    if not curve.weight:
        return 0.0
    hops = int(_FARTHEST_DRAWN * random_uniform(annealer.random) ** 2)
    return distance_cost(curve, hops + 1) - distance_cost(curve, hops)


@helper
def _end_node(annealer: Annealer, end: int, own_end: int, steps: int) -> int:
    """Return the node at one end of a segment: the demand's own, ANYWHERE, or that of a function in the draft."""
    if end == OWN_END:
        return own_end
    if end == ANYWHERE:
        return ANYWHERE
    return annealer.tables.graph.servers[server_at(annealer.draft[:steps], end)].node


@helper
def _close_nodes_in_use(annealer: Annealer, steps: int) -> None:
    """Withdraw the offers of every node at which the draft already runs a function."""
    graph = annealer.tables.graph
    for step in annealer.draft[:steps]:
        if NEXT_SEGMENT < step < 0:
            node = graph.nodes[graph.servers[~step].node]
            for position in range(annealer.router.request[0].length):
                for server in range(node.first_server, node.end_server):
                    annealer.router.offers[position, server].price = inf


@helper
def _book_held(annealer: Annealer, sign: float) -> None:
    """Add the load of the draft's segments so far to the rows (sign 1), or take it off again (-1)."""
    for row in range(len(annealer.held)):
        annealer.load_state.rows[row].load += sign * annealer.held[row]
