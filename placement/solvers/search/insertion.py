"""Putting demands back, on the cheapest walk for each ear of their service."""

from math import inf

from placement.kernel.booking import serve
from placement.kernel.ears import OWN_END
from placement.kernel.jit import Record, helper
from placement.kernel.prices import along
from placement.kernel.router import charge, describe
from placement.kernel.routing import cheapest_walk
from placement.kernel.tables import RELOCATION, TRANSMISSION
from placement.kernel.walks import NEXT_EAR, server_at
from placement.solvers.search.chain import Chain, uniform
from placement.solvers.search.offers import make_offers, make_pool_offers, price_offers

HOP_DELAY = 0.01  # ms; only to break ties


@helper
def insert(chain: Chain, entry: int, worth: float, delay_price: float) -> bool:
    """Serve the journal's party at `entry` on its cheapest walk, unless that costs more than `worth` a demand."""
    tables, ledger, router, party = chain.tables, chain.ledger, chain.router, chain.journal[entry].party
    lead, costs, request = tables.demands[chain.journal[entry].demand], tables.costs[0], router.request[0]
    service, account = tables.services[lead.service], ledger.services[lead.service]
    rate = 0.0
    for member in range(entry, entry + party):
        rate += tables.demands[chain.journal[member].demand].rate
    tie = chain.state[0].tie  # Of two walks that cost the same, the quicker wins.
    hop_price = costs.hops + _some(chain, costs.nodes) + _slope(chain, tables.curves[TRANSMISSION])
    request.hop_price, request.delay_price = hop_price * party + tie * HOP_DELAY, delay_price + tie
    moving = _slope(chain, tables.curves[RELOCATION])

    cost, steps = 0.0, 0
    for number in range(service.first_ear, service.end_ear):
        ear = tables.ears[number]
        describe(tables, router, lead.service, ear, rate, 1.0)
        for slot in range(ear.first_slot, ear.end_slot):
            if tables.slots[slot].pool >= 0:
                make_pool_offers(chain, lead, slot, slot - ear.first_slot, rate)
                continue
            make_offers(chain, lead, slot, slot - ear.first_slot, rate)
            if costs.priced:
                price_offers(chain, lead, slot, slot - ear.first_slot, rate, moving)
            if not account.served:
                # Offers treat every new instance as a replica, and every previous one as gone until it is reopened.
                gone = tables.slots[slot].previous_count
                cost += (costs.migrations + request.delay_price * costs.downtime) * gone - costs.replications
        if steps and service.distinct:
            _close_nodes_in_use(chain, steps)
        source, target = _node(chain, ear.start, lead.source, steps), _node(chain, ear.end, lead.target, steps)
        cost += cheapest_walk(tables.graph, ledger.rows, router, lead, source, target)
        if cost == inf or steps + request.steps + (number + 1 < service.end_ear) > len(chain.draft):
            cost = inf
            break
        for step in router.walk[: request.steps]:
            chain.draft[steps] = step
            steps += 1
        if number + 1 < service.end_ear:
            chain.draft[steps] = NEXT_EAR
            steps += 1
            _hold(chain, -1.0)
            charge(tables.graph, router, chain.held)
            _hold(chain, 1.0)
    if service.end_ear - service.first_ear > 1:
        _hold(chain, -1.0)
        for row in range(len(chain.held)):
            chain.held[row] = 0.0
    if not cost < worth * party:
        return False
    for member in range(entry, entry + party):
        serve(tables, ledger, chain.journal[member].demand, chain.draft[:steps])
    return True


@helper
def _some(chain: Chain, price: float) -> float:
    """A node that a walk passes twice counts once, so a hop may cost less than a node does."""
    return price * min(1.0, 0.3 + 2.0 * uniform(chain.random)) if price else 0.0


@helper
def _slope(chain: Chain, curve: Record) -> float:
    """The cost of one more hop at a random distance, mostly a short one. A shortest path needs a linear price."""
    if not curve.weight:
        return 0.0
    hops = int(16.0 * uniform(chain.random) ** 2)
    return along(curve, hops + 1) - along(curve, hops)


@helper
def _node(chain: Chain, end: int, own: int, steps: int) -> int:
    if end < 0:
        return own if end == OWN_END else end
    return chain.tables.graph.servers[server_at(chain.draft[:steps], end)].node


@helper
def _close_nodes_in_use(chain: Chain, steps: int) -> None:
    graph = chain.tables.graph
    for step in chain.draft[:steps]:
        if NEXT_EAR < step < 0:
            node = graph.nodes[graph.servers[~step].node]
            for position in range(chain.router.request[0].length):
                for server in range(node.first_server, node.end_server):
                    chain.router.offers[position, server].price = inf


@helper
def _hold(chain: Chain, sign: float) -> None:
    """Let the next ear see the load of those before it."""
    for row in range(len(chain.held)):
        chain.ledger.rows[row].load += sign * chain.held[row]
