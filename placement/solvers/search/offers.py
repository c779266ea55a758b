"""Price each server for each function of a demand, as the search sees it. The router chooses among these *offers*."""

from math import inf

from placement.solvers.kernel.deadlines import DELAY_TOLERANCE
from placement.solvers.kernel.jit import Record, helper, inlined
from placement.solvers.kernel.load_prices import surcharge, utilisation
from placement.solvers.kernel.load_state import first_at_node, server_quota
from placement.solvers.kernel.priced_terms import distance_cost, instances_for, resizing_cost, running_cost
from placement.solvers.kernel.tables import MOVES, RELOCATION
from placement.solvers.kernel.walks import contains, server_at, steps_of
from placement.solvers.search.annealer import OFF, ON, Annealer, random_int, random_uniform


@helper
def make_offers(annealer: Annealer, lead: Record, slot: int, position: int, brought: float) -> None:
    """Set each server's offer for a slot that is not pooled, to a party that is led by `lead` and brings this rate."""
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
    delay_matters = spec.rate_delay > 0.0 or spec.server_delay > 0.0 or spec.base_delay > spec.max_delay

    # The first instances that `min_instances` calls for are no replicas by choice.
    opening = (0.0 if 0 < opened < spec.min_instances else costs.replications) - noise / 2
    opening += quota_price(annealer, spec.quota, 1) if spec.replicable or not opened else inf
    # A new instance is a move if a previous one is gone for it. Reopening a previous one takes a move back.
    move_price = spec.move_price + _move_price(annealer) if spec.previous_count else 0.0
    opening += move_price - spec.stop_price if opened < spec.previous_count else spec.start_price

    # Offer a new instance everywhere. This loop is the search's hottest, so it reads nothing through the annealer,
    # and draws from a linear congruential generator of its own.
    cloud = costs.cloud
    draw = random_int(annealer.random, 0, 1 << 31)
    least = inf
    for server in reach:
        draw = (draw * 1664525 + 1013904223) & 0xFFFFFFFF
        price = inf
        if allowed[servers[server].kind]:
            price = opening + cloud * servers[server].cloud + noise * 2.0**-32 * draw
        offers[server].price = price
        offers[server].fresh = True
        least = price if price < least else least

    if opened and spec.sync_ratio:
        volume = spec.sync_ratio * (load_state.services[lead.service].rate + brought)
        node = -1
        sync = 0.0
        for server in reach:
            if servers[server].node != node:
                node = servers[server].node
                sync = sync_price(annealer, slot, node, volume)
            offers[server].price += sync
    if costs.server_quotas:
        for server in reach:
            offers[server].price += quota_price(annealer, server_quota(tables, server), 1)
    if delay_matters:
        for server in reach:
            offers[server].price += delay_penalty(annealer, slot, server, rate, urgency)

    # A server of the previous plan saves a migration.
    for server in tables.previous[spec.first_previous : spec.end_previous]:
        if contains(reach, server):
            offers[server].price -= costs.migrations + request.delay_price * costs.downtime + annealer.state[0].tie
            offers[server].price -= move_price
            least = min(least, offers[server].price)

    # An instance that is open already costs nothing to open.
    for instance in load_state.instances[spec.first_instance : spec.first_instance + opened]:
        offer = offers[instance.server]
        offer.price = noise * (random_uniform(annealer.random) - 0.5)
        offer.fresh = False
        if delay_matters:
            offer.price += delay_penalty(annealer, slot, instance.server, instance.rate + rate, urgency)
        least = min(least, offer.price)
    request.least_offers += least


@helper
def add_running_costs(
    annealer: Annealer, lead: Record, slot: int, position: int, brought: float, hop_price: float
) -> None:
    """Add the servers' prices to a slot's offers, and the cost of relocation at `hop_price` a hop."""
    tables = annealer.tables
    service = annealer.tables.services[lead.service]
    curve = annealer.tables.curves[RELOCATION]
    rate = brought * tables.slots[slot].gain
    for server in tables.reach[lead.first_reach : lead.end_reach]:
        offer = annealer.router.offers[position, server]
        offer.price += running_cost(tables, slot, server, rate, int(offer.fresh), service.sla * service.duration)
        if curve.weight and offer.fresh:
            hops = tables.apart[slot, tables.graph.servers[server].node]
            offer.price += distance_cost(curve, hops) if curve.per_function else hop_price * hops


@helper
def make_pool_offers(annealer: Annealer, lead: Record, slot: int, position: int, brought: float) -> None:
    """Set each server's offer for a pooled slot, by the instances that its pool would have to add."""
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
        price += quota_price(annealer, spec.quota, added) + quota_price(annealer, server_quota(tables, server), added)
        price += request.delay_price * spec.deploy_delay * (count > tables.pools_before[spec.pool, server])
        noise = annealer.state[0].noise * random_uniform(annealer.random)
        price += delay_penalty(annealer, slot, server, rate, urgency) + noise
        offer.price = price if tables.allowed[slot, host.kind] else inf
        offer.fresh = added > 0


@helper
def favour_previous_server(annealer: Annealer, demand: int, slot: int, position: int) -> None:
    """Take a slot's share of the price of a reroute off the offer of the server that the demand used before."""
    tables = annealer.tables
    service = tables.services[tables.demands[demand].service]
    server = server_at(steps_of(tables.previous_walks, demand), slot - service.first_slot)
    if server >= 0:
        discount = tables.costs[0].reroute / (service.end_slot - service.first_slot)
        annealer.router.offers[position, server].price -= discount
        annealer.router.request[0].least_offers -= discount


@inlined
def switching_price(annealer: Annealer, server: int) -> float:
    """Return the price of running anything on a server. An iteration that switches one on has paid it already."""
    if annealer.switches[server] == OFF:
        return inf
    if annealer.switches[server] == ON or annealer.load_state.hosted[server]:
        return 0.0
    return annealer.tables.graph.servers[server].fixed_cost


@helper
def quota_price(annealer: Annealer, quota: int, added: int) -> float:
    """Return the penalty that this many more instances bring under a quota. The quota -1 is no limit."""
    if quota < 0:
        return 0.0
    account = annealer.load_state.quotas[quota]
    beyond = min(added, max(0.0, account.used + added - annealer.tables.quotas[quota]))
    return beyond * account.price * annealer.router.request[0].strictness


@helper
def _move_price(annealer: Annealer) -> float:
    """Return the price of one more move, with its penalty under `max_moves`.

    Near that limit, the router cannot tell whether a walk will pass it, so a move there gets a random penalty.
    """
    account = annealer.load_state.quotas[MOVES]
    price = annealer.tables.costs[0].move
    left = annealer.tables.quotas[MOVES] - account.used
    strictness = annealer.router.request[0].strictness
    if left <= 0:
        return price + account.price * strictness
    if left < annealer.router.request[0].length:
        return price + account.price * min(1.0, strictness) * random_uniform(annealer.random)
    return price


@inlined
def delay_penalty(annealer: Annealer, slot: int, server: int, rate: float, urgency: float) -> float:
    """Return the price of the delay that load adds to a function on a server, with a penalty if it is then late."""
    spec = annealer.tables.slots[slot]
    first_row = annealer.tables.graph.servers[server].first_row
    busy = min(1.0, utilisation(annealer.load_state.rows, first_row, annealer.tables.needs.shape[1]))
    delay = spec.rate_delay * rate + spec.server_delay * busy
    beyond = spec.base_delay + delay - spec.max_delay
    return annealer.router.request[0].delay_price * delay + (
        urgency * (1.0 + beyond) if beyond > DELAY_TOLERANCE else 0.0
    )


@helper
def sync_price(annealer: Annealer, slot: int, node: int, volume: float) -> float:
    """Return what this much sync traffic costs, if this node joins those that host the slot."""
    if not volume:
        return 0.0
    tables = annealer.tables
    load_state = annealer.load_state
    first = tables.slots[slot].first_instance
    price = 0.0
    for instance in range(first, first + load_state.open_count[slot]):
        other = first_at_node(tables.graph.servers, load_state.instances, first, instance)
        if other == node:
            return 0.0
        if other >= 0:
            price = _add_path_price(annealer, other, node, volume, price)
            price = _add_path_price(annealer, node, other, volume, price)
    return price


@inlined
def _add_path_price(annealer: Annealer, start: int, end: int, volume: float, price: float) -> float:
    """Return `price` plus the cost of this much traffic on the sync path between two nodes, or inf if there is none."""
    tables = annealer.tables
    while end != start and price < inf:
        link = tables.toward[start, end]
        if link < 0:
            return inf
        price += surcharge(annealer.load_state.rows[link], 0.0, volume, annealer.router.request[0])
        end = tables.graph.links[link].tail
    return price
