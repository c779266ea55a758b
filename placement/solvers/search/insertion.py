"""Putting demands back, on the cheapest walk for each segment of their service."""

from math import inf

from placement.solvers.kernel.booking import HOP_DELAY, serve
from placement.solvers.kernel.jit import Record, helper
from placement.solvers.kernel.priced_terms import along
from placement.solvers.kernel.router import charge, describe
from placement.solvers.kernel.routing import cheapest_walk
from placement.solvers.kernel.scenarios import add_to_request, total_risk
from placement.solvers.kernel.segments import OWN_END
from placement.solvers.kernel.tables import RELOCATION, TRANSMISSION
from placement.solvers.kernel.walks import NEXT_SEGMENT, server_at
from placement.solvers.search.annealer import Annealer, uniform
from placement.solvers.search.offers import make_offers, make_pool_offers, price_offers, switching_price


@helper
def insert(annealer: Annealer, entry: int, worth: float, delay_price: float) -> bool:
    """Serve the journal's party at `entry` on its cheapest walk, unless that costs more than `worth`."""
    tables = annealer.tables
    load_state = annealer.load_state
    router = annealer.router
    party = annealer.journal[entry].party
    lead = tables.demands[annealer.journal[entry].line]
    costs = tables.costs[0]
    request = router.request[0]
    service = tables.services[lead.service]
    account = load_state.services[lead.service]
    rate = 0.0
    for member in range(entry, entry + party):
        rate += tables.demands[annealer.journal[member].line].rate
    tie = annealer.state[0].tie  # Of two walks that cost the same, the quicker wins.
    hop_price = costs.hops + _some(annealer, costs.nodes) + _slope(annealer, tables.curves[TRANSMISSION])
    request.hop_price = hop_price * party + tie * HOP_DELAY
    request.delay_price = delay_price + tie
    moving = _slope(annealer, tables.curves[RELOCATION])
    for server in range(len(annealer.switches) if annealer.state[0].rented else 0):
        router.switching_on[server] = switching_price(annealer, server)
    if len(load_state.cases.hours):
        _ask_in_cases(annealer, entry)

    cost = 0.0
    steps = 0
    for number in range(service.first_segment, service.end_segment):
        segment = tables.segments[number]
        describe(tables, router, lead.service, segment, rate, 1.0)
        for slot in range(segment.first_slot, segment.end_slot):
            if tables.slots[slot].pool >= 0:
                make_pool_offers(annealer, lead, slot, slot - segment.first_slot, rate)
                continue
            make_offers(annealer, lead, slot, slot - segment.first_slot, rate)
            if costs.priced:
                price_offers(annealer, lead, slot, slot - segment.first_slot, rate, moving)
            if not account.served:
                # Offers treat every new instance as a replica, and every previous one as gone until it is reopened.
                gone = tables.slots[slot].previous_count
                cost += (costs.migrations + request.delay_price * costs.downtime) * gone - costs.replications
        if steps and service.distinct:
            _close_nodes_in_use(annealer, steps)
        source = _node(annealer, segment.start, lead.source, steps)
        target = _node(annealer, segment.end, lead.target, steps)
        cost += cheapest_walk(tables.graph, load_state.rows, router, lead, source, target)
        if cost == inf or steps + request.steps + (number + 1 < service.end_segment) > len(annealer.draft):
            cost = inf
            break
        for step in router.walk[: request.steps]:
            annealer.draft[steps] = step
            steps += 1
        if number + 1 < service.end_segment:
            annealer.draft[steps] = NEXT_SEGMENT
            steps += 1
            _hold(annealer, -1.0)
            charge(tables.graph, router, annealer.held)
            _hold(annealer, 1.0)
    if service.end_segment - service.first_segment > 1:
        _hold(annealer, -1.0)
        for row in range(len(annealer.held)):
            annealer.held[row] = 0.0
    if not cost < worth:
        return False
    for member in range(entry, entry + party):
        serve(tables, load_state, annealer.journal[member].line, annealer.draft[:steps])
    return True


@helper
def _ask_in_cases(annealer: Annealer, entry: int) -> None:
    cases = annealer.load_state.cases
    peak = 0.0
    total_risk(cases, annealer.load_state.rows)
    for member in range(entry, entry + annealer.journal[entry].party):
        peak += add_to_request(cases, annealer.journal[member].line, member == entry)
    cases.curve[0].request_peak = peak
    cases.curve[0].caution = min(1.0, annealer.router.request[0].strictness)


@helper
def _some(annealer: Annealer, price: float) -> float:
    """A node that a walk passes twice counts once, so a hop may cost less than a node does."""
    return price * min(1.0, 0.3 + 2.0 * uniform(annealer.random)) if price else 0.0


@helper
def _slope(annealer: Annealer, curve: Record) -> float:
    """The cost of one more hop at a random distance, mostly a short one. A shortest path needs a linear price."""
    if not curve.weight:
        return 0.0
    hops = int(16.0 * uniform(annealer.random) ** 2)
    return along(curve, hops + 1) - along(curve, hops)


@helper
def _node(annealer: Annealer, end: int, own: int, steps: int) -> int:
    if end < 0:
        return own if end == OWN_END else end
    return annealer.tables.graph.servers[server_at(annealer.draft[:steps], end)].node


@helper
def _close_nodes_in_use(annealer: Annealer, steps: int) -> None:
    graph = annealer.tables.graph
    for step in annealer.draft[:steps]:
        if NEXT_SEGMENT < step < 0:
            node = graph.nodes[graph.servers[~step].node]
            for position in range(annealer.router.request[0].length):
                for server in range(node.first_server, node.end_server):
                    annealer.router.offers[position, server].price = inf


@helper
def _hold(annealer: Annealer, sign: float) -> None:
    """Let the next segment see the load of those before it."""
    for row in range(len(annealer.held)):
        annealer.load_state.rows[row].load += sign * annealer.held[row]
