"""The price of each server for each function, as the search sees it."""

from math import inf

from placement.solvers.kernel.jit import Record, helper, inlined
from placement.solvers.kernel.load_prices import surcharge, utilisation
from placement.solvers.kernel.load_state import first_at_node
from placement.solvers.kernel.priced_terms import along, instances_for, resizing_cost, running_cost
from placement.solvers.kernel.tables import MOVES, RELOCATION
from placement.solvers.kernel.walks import contains
from placement.solvers.search.annealer import OFF, ON, Annealer, between, uniform


@helper
def make_offers(annealer: Annealer, lead: Record, slot: int, position: int, brought: float) -> None:
    tables = annealer.tables
    load_state = annealer.load_state
    request = annealer.router.request[0]
    spec = tables.slots[slot]
    costs = tables.costs[0]
    servers = tables.graph.servers
    offers = annealer.router.offers[position]
    rate = brought * spec.gain
    reach = tables.reach[lead.first_reach : lead.end_reach]
    allowed = tables.allowed[slot]
    opened = load_state.open_count[slot]
    noise = annealer.state[0].noise
    urgency = load_state.services[lead.service].urgency * request.strictness
    loaded = spec.rate_delay > 0.0 or spec.server_delay > 0.0 or spec.base_delay > spec.max_delay

    # The first instances that `min_instances` calls for are no replicas by choice.
    opening = (0.0 if 0 < opened < spec.min_instances else costs.replications) - noise / 2
    opening += licence_price(annealer, slot, 1) if spec.replicable or not opened else inf
    # A new instance is a move if a previous one is gone for it. Reopening a previous one takes a move back.
    moving = _move_price(annealer) if spec.previous_count else 0.0
    cloud = costs.cloud
    opening += moving if opened < spec.previous_count else 0.0

    # This loop is the search's hottest, so it reads nothing through the annealer and draws from a generator of its own.
    draw = between(annealer.random, 0, 1 << 31)
    least = inf
    for server in reach:
        draw = (draw * 1664525 + 1013904223) & 0xFFFFFFFF
        price = (
            opening + cloud * servers[server].cloud + noise * 2.0**-32 * draw if allowed[servers[server].kind] else inf
        )
        offers[server].price = price
        offers[server].fresh = True
        least = price if price < least else least
    node = -1
    sync = 0.0
    for server in reach if opened and spec.sync_ratio else reach[:0]:
        if servers[server].node != node:
            node = servers[server].node
            sync = sync_price(
                annealer, slot, node, spec.sync_ratio * (load_state.services[lead.service].rate + brought)
            )
        offers[server].price += sync
    for server in reach if loaded else reach[:0]:
        offers[server].price += delay_penalty(annealer, slot, server, rate, urgency)
    for server in tables.previous[spec.first_previous : spec.end_previous]:
        if contains(reach, server):
            offers[server].price -= costs.migrations + request.delay_price * costs.downtime + annealer.state[0].tie
            offers[server].price -= moving
            least = min(least, offers[server].price)
    for instance in load_state.instances[spec.first_instance : spec.first_instance + opened]:
        offer = offers[instance.server]
        offer.price = noise * (uniform(annealer.random) - 0.5)
        offer.fresh = False
        if loaded:
            offer.price += delay_penalty(annealer, slot, instance.server, instance.rate + rate, urgency)
        least = min(least, offer.price)
    request.least_offers += least


@helper
def price_offers(annealer: Annealer, lead: Record, slot: int, position: int, brought: float, moving: float) -> None:
    """Add the servers' prices, and the cost of relocation at `moving` a hop."""
    tables = annealer.tables
    service = annealer.tables.services[lead.service]
    curve = annealer.tables.curves[RELOCATION]
    rate = brought * tables.slots[slot].gain
    for server in tables.reach[lead.first_reach : lead.end_reach]:
        offer = annealer.router.offers[position, server]
        offer.price += running_cost(tables, slot, server, rate, int(offer.fresh), service.sla * service.duration)
        if curve.weight and offer.fresh:
            hops = tables.apart[slot, tables.graph.servers[server].node]
            offer.price += along(curve, hops) if curve.per_function else moving * hops


@helper
def make_pool_offers(annealer: Annealer, lead: Record, slot: int, position: int, brought: float) -> None:
    tables = annealer.tables
    request = annealer.router.request[0]
    spec = annealer.tables.slots[slot]
    rate = brought * spec.gain
    urgency = annealer.load_state.services[lead.service].urgency * request.strictness
    for resource in range(tables.needs.shape[1]):
        annealer.router.needs[position, resource].overhead *= instances_for(spec, rate)
    for server in tables.reach[lead.first_reach : lead.end_reach]:
        offer = annealer.router.offers[position, server]
        pool = annealer.load_state.pools[spec.pool, server]
        host = tables.graph.servers[server]
        count = instances_for(spec, pool.rate + rate)
        added = count - pool.instances
        price = running_cost(tables, slot, server, rate, added, 1.0) + tables.costs[0].cloud * host.cloud * added
        price += resizing_cost(tables, slot, server, pool.instances, count) + annealer.state[0].tie * added
        price += licence_price(annealer, slot, added)
        price += request.delay_price * spec.deploy_delay * (count > tables.pools_before[spec.pool, server])
        price += delay_penalty(annealer, slot, server, rate, urgency) + annealer.state[0].noise * uniform(
            annealer.random
        )
        offer.price = price if tables.allowed[slot, host.kind] else inf
        offer.fresh = added > 0


@inlined
def switching_price(annealer: Annealer, server: int) -> float:
    """Of running anything on a server. A move that switches one on has paid for it already."""
    if annealer.switches[server] == OFF:
        return inf
    if annealer.switches[server] == ON or annealer.load_state.hosted[server]:
        return 0.0
    return annealer.tables.graph.servers[server].fixed_cost


@helper
def licence_price(annealer: Annealer, slot: int, added: int) -> float:
    """The penalty that this many more instances bring under `max_instances`."""
    quota = annealer.tables.slots[slot].quota
    if quota < 0:
        return 0.0
    account = annealer.load_state.quotas[quota]
    beyond = min(added, max(0.0, account.used + added - annealer.tables.quotas[quota]))
    return beyond * account.price * annealer.router.request[0].strictness


@helper
def _move_price(annealer: Annealer) -> float:
    """Near `max_moves`, the router cannot tell whether a walk will pass it, so a move there gets a random penalty."""
    account = annealer.load_state.quotas[MOVES]
    price = annealer.tables.costs[0].move
    left = annealer.tables.quotas[MOVES] - account.used
    strictness = annealer.router.request[0].strictness
    if left <= 0:
        return price + account.price * strictness
    if left < annealer.router.request[0].length:
        return price + account.price * min(1.0, strictness) * uniform(annealer.random)
    return price


@inlined
def delay_penalty(annealer: Annealer, slot: int, server: int, rate: float, urgency: float) -> float:
    spec = annealer.tables.slots[slot]
    first_row = annealer.tables.graph.servers[server].first_row
    busy = min(1.0, utilisation(annealer.load_state.rows, first_row, annealer.tables.needs.shape[1]))
    delay = spec.rate_delay * rate + spec.server_delay * busy
    beyond = spec.base_delay + delay - spec.max_delay
    return annealer.router.request[0].delay_price * delay + (urgency * (1.0 + beyond) if beyond > 1e-7 else 0.0)


@helper
def sync_price(annealer: Annealer, slot: int, node: int, volume: float) -> float:
    """What the sync traffic costs if this node joins those that host the slot."""
    tables = annealer.tables
    load_state = annealer.load_state
    price = 0.0
    first = tables.slots[slot].first_instance
    for instance in range(first, first + load_state.open_count[slot] if volume else first):
        other = first_at_node(tables.graph.servers, load_state.instances, first, instance)
        if other == node:
            return 0.0
        for direction in range(2 if other >= 0 else 0):
            start, end = (node, other) if direction else (other, node)
            while end != start and price < inf:
                link = tables.toward[start, end]
                price += surcharge(load_state.rows[link], 0.0, volume, annealer.router.request[0]) if link >= 0 else inf
                end = tables.graph.links[link].tail if link >= 0 else start
    return price
