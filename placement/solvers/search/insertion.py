"""Putting demands back: the price of each server for each function, and then the cheapest walk."""

from math import inf

from placement.kernel.jit import Record, helper, inlined
from placement.kernel.ledger import first_at_node, serve
from placement.kernel.routing import cheapest_walk, describe
from placement.kernel.tariff import surcharge, utilisation
from placement.kernel.walks import contains
from placement.solvers.search.chain import Chain, between, uniform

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
    describe(tables, router, lead.service, rate, 1.0)
    tie = chain.state[0].tie  # Of two walks that cost the same, the quicker wins.
    request.hop_price, request.delay_price = costs.hops * party + tie * HOP_DELAY, delay_price + tie
    cost = 0.0
    for slot in range(service.first_slot, service.end_slot):
        _make_offers(chain, lead, slot, account.rate + rate)
        if not account.served:
            # Offers treat every new instance as a replica, and every previous one as gone until it is opened again.
            gone = tables.slots[slot].previous_count
            cost += (costs.migrations + request.delay_price * costs.downtime) * gone - costs.replications
    cost += cheapest_walk(tables.graph, ledger.rows, router, lead)
    if not cost < worth * party or request.steps >= ledger.walks.shape[1]:
        return False
    for member in range(entry, entry + party):
        serve(tables, ledger, chain.journal[member].demand, router.walk[: request.steps])
    return True


@inlined
def _make_offers(chain: Chain, lead: Record, slot: int, service_rate: float) -> None:
    tables, ledger, request = chain.tables, chain.ledger, chain.router.request[0]
    spec, costs, servers = tables.slots[slot], tables.costs[0], tables.graph.servers
    position = slot - tables.services[lead.service].first_slot
    offers, rate = chain.router.offers[position], chain.router.rates[position]
    reach, allowed = tables.reach[lead.first_reach : lead.end_reach], tables.allowed[slot]
    opened, noise = ledger.open_count[slot], chain.state[0].noise
    urgency = ledger.services[lead.service].urgency * request.strictness
    loaded = spec.rate_delay > 0.0 or spec.server_delay > 0.0 or spec.base_delay > spec.max_delay

    # This loop is the search's hottest, so it reads nothing through the chain and draws from a generator of its own.
    opening, cloud = costs.replications - noise / 2 if spec.replicable or not opened else inf, costs.cloud
    draw, least = between(chain.random, 0, 1 << 31), inf
    for server in reach:
        draw = (draw * 1664525 + 1013904223) & 0xFFFFFFFF
        price = (
            opening + cloud * servers[server].cloud + noise * 2.0**-32 * draw if allowed[servers[server].kind] else inf
        )
        offers[server].price, offers[server].fresh = price, True
        least = price if price < least else least
    node, sync = -1, 0.0
    for server in reach if opened and spec.sync_ratio else reach[:0]:
        if servers[server].node != node:
            node = servers[server].node
            sync = _sync_price(chain, slot, node, spec.sync_ratio * service_rate)
        offers[server].price += sync
    for server in reach if loaded else reach[:0]:
        offers[server].price += _delay_price(chain, slot, server, rate, urgency)
    for server in tables.previous[spec.first_previous : spec.end_previous]:
        if contains(reach, server):
            offers[server].price -= costs.migrations + request.delay_price * costs.downtime + chain.state[0].tie
            least = min(least, offers[server].price)
    for instance in ledger.instances[spec.first_instance : spec.first_instance + opened]:
        offer = offers[instance.server]
        offer.price, offer.fresh = noise * (uniform(chain.random) - 0.5), False
        if loaded:
            offer.price += _delay_price(chain, slot, instance.server, instance.rate + rate, urgency)
        least = min(least, offer.price)
    request.least_offers += least


@inlined
def _delay_price(chain: Chain, slot: int, server: int, rate: float, urgency: float) -> float:
    spec, first_row = chain.tables.slots[slot], chain.tables.graph.servers[server].first_row
    busy = min(1.0, utilisation(chain.ledger.rows, first_row, chain.tables.needs.shape[1]))
    delay = spec.rate_delay * rate + spec.server_delay * busy
    beyond = spec.base_delay + delay - spec.max_delay
    return chain.router.request[0].delay_price * delay + (urgency * (1.0 + beyond) if beyond > 1e-7 else 0.0)


@inlined
def _sync_price(chain: Chain, slot: int, node: int, volume: float) -> float:
    """What the sync traffic costs if this node joins those that host the slot."""
    tables, ledger, price = chain.tables, chain.ledger, 0.0
    first = tables.slots[slot].first_instance
    for instance in range(first, first + ledger.open_count[slot] if volume else first):
        other = first_at_node(tables.graph.servers, ledger.instances, first, instance)
        if other == node:
            return 0.0
        for direction in range(2 if other >= 0 else 0):
            start, end = (node, other) if direction else (other, node)
            while end != start and price < inf:
                link = tables.toward[start, end]
                price += surcharge(ledger.rows[link], 0.0, volume, chain.router.request[0]) if link >= 0 else inf
                end = tables.graph.links[link].tail if link >= 0 else start
    return price
