"""The compiled loop that routes flows one after another."""

from math import inf

from placement.solvers.kernel.booking import release, serve
from placement.solvers.kernel.deadlines import DELAY_TOLERANCE, update_exposed_lateness, update_lateness
from placement.solvers.kernel.jit import Table, helper, kernel
from placement.solvers.kernel.larac import walk_within
from placement.solvers.kernel.load_prices import FULL
from placement.solvers.kernel.load_state import LoadState, find_instance, was_host
from placement.solvers.kernel.priced_terms import instances_for, resizing_cost, running_cost
from placement.solvers.kernel.reference import reference
from placement.solvers.kernel.router import Router, amount_of, set_request
from placement.solvers.kernel.tables import Tables
from placement.solvers.kernel.walks import UNSERVED

# The price of a new instance: for a router that does not count money, and between equal prices for one that does.
_LAST_RESORT = 1e6
_TIE = 1e-7


@kernel
def route_in_turn(
    all_tables: Tables, whole: LoadState, own_router: Router, first: int, end: int, counts_cost: bool
) -> int:
    """Put each unserved demand of a range on its cheapest walk within its delay limit, until one has none that fits.

    Args:
        all_tables: The problem.
        whole: The load state, which is changed.
        own_router: The router, with its prices for hops and delay set.
        first: The number of the first demand.
        end: The number after the last.
        counts_cost: Whether links and servers have their prices. If not, a new instance is just the last resort.

    Returns:
        The number of the demand that did not fit, whose quotes stay in the router, or else `end`.
    """
    tables = reference(all_tables)
    load_state = reference(whole)
    router = reference(own_router)
    demand = first
    while demand < end:
        if load_state.walks[demand, 0] == UNSERVED and not _route_one(tables, load_state, router, demand, counts_cost):
            break
        demand += 1
    _audit_all(tables, load_state)
    return demand


@helper
def _route_one(tables: Tables, load_state: LoadState, router: Router, demand: int, counts_cost: bool) -> bool:
    """Serve a demand on its cheapest walk if that breaks no limit, and return whether it is served."""
    record = tables.demands[demand]
    service = tables.services[record.service]
    request = router.request[0]
    set_request(tables, router, record.service, tables.segments[service.first_segment], record.rate, 1.0)
    if not counts_cost:
        request.duration = 0.0

    slows_siblings = False
    for slot in range(service.first_slot, service.end_slot):
        _quote_servers(tables, load_state, router, slot, slot - service.first_slot, demand, counts_cost)
        slows_siblings |= tables.slots[slot].rate_delay > 0.0 or tables.slots[slot].previous_count > 0
    cost = walk_within(tables.graph, load_state.rows, router, record, service.max_delay + DELAY_TOLERANCE)
    if cost == inf or request.steps >= load_state.walks.shape[1]:
        return False

    growing_before = _count_growing_pools(tables, load_state, router, service.first_slot)
    serve(tables, load_state, demand, router.walk[: request.steps])
    # A quote knows the demand's own delay. Others get slower only through a load or a pool that they share.
    if _count_growing_pools(tables, load_state, router, service.first_slot) > growing_before:
        _audit_all(tables, load_state)
    elif slows_siblings or tables.costs[0].crowding:
        update_lateness(tables, load_state, record.service)
        update_exposed_lateness(tables, load_state)

    if load_state.totals[0].late or load_state.totals[0].broken or _any_overloaded(load_state.rows):
        release(tables, load_state, demand)
        return False
    return True


@helper
def _audit_all(tables: Tables, load_state: LoadState) -> None:
    """Bring the lateness of every service up to date."""
    for service in range(len(tables.services)):
        update_lateness(tables, load_state, service)


@helper
def _any_overloaded(rows: Table) -> bool:
    overloaded = False
    for row in rows:
        overloaded |= row.load * row.scale > FULL
    return overloaded


@helper
def _count_growing_pools(tables: Tables, load_state: LoadState, router: Router, first_slot: int) -> int:
    """Count the pools on the router's walk that are larger than before, and delay their traffic for that."""
    count = 0
    slot = first_slot
    for step in router.walk[: router.request[0].steps]:
        if step >= 0:  # a link
            continue
        server = ~step
        spec = tables.slots[slot]
        if spec.deploy_delay and load_state.pools[spec.pool, server].instances > tables.pools_before[spec.pool, server]:
            count += 1
        slot += 1
    return count


@helper
def _quote_servers(
    tables: Tables, load_state: LoadState, router: Router, slot: int, position: int, demand: int, counts_cost: bool
) -> None:
    """Give the router the price and delay of running one function of a demand on each server."""
    spec = tables.slots[slot]
    costs = tables.costs[0]
    service = tables.services[tables.demands[demand].service]
    rate = tables.demands[demand].rate * spec.gain
    resources = tables.needs.shape[1]
    end = spec.first_instance + load_state.open_count[slot]
    has_instances = end > spec.first_instance
    if spec.pool >= 0:
        for resource in range(resources):
            router.needs[position, resource].overhead *= instances_for(spec, rate)

    for server in range(len(tables.graph.servers)):
        host = tables.graph.servers[server]
        allowed = tables.allowed[slot, host.kind]
        delay = spec.base_delay
        wait = 0.0  # for a deployment or a migration, which the function's own delay limit does not count
        if spec.pool >= 0:
            pool = load_state.pools[spec.pool, server]
            size = max(pool.instances, instances_for(spec, pool.rate + rate))
            added = size - pool.instances
            factor = 1.0
            price = resizing_cost(tables, slot, server, pool.instances, size)
            if size > tables.pools_before[spec.pool, server]:
                wait = spec.deploy_delay
        else:
            found = find_instance(load_state.instances, spec.first_instance, end, server)
            added = int(found == end)
            factor = service.sla * service.duration
            price = 0.0
            if added and has_instances:
                price += costs.replications
                allowed &= spec.replicable
            if added and spec.previous_count > 0 and not was_host(tables.previous, spec, server):
                price += costs.migrations
                wait = costs.downtime
            delay += spec.rate_delay * (rate if added else rate + load_state.instances[found].rate)

        offer = router.offers[position, server]
        offer.fresh = added > 0
        if spec.server_delay:
            utilisation = 0.0
            for resource in range(resources):
                row = load_state.rows[host.first_row + resource]
                amount = amount_of(router.needs[position, resource], offer)
                utilisation = max(utilisation, (row.load + amount) * row.scale)
            delay += spec.server_delay * min(1.0, utilisation)

        price += running_cost(tables, slot, server, rate, added, factor) + costs.cloud * host.cloud * added
        price = price + _TIE * added if counts_cost else _LAST_RESORT * added
        quote = router.quotes[position, server]
        quote.price = price if allowed and delay <= spec.max_delay + DELAY_TOLERANCE else inf
        quote.delay = delay + wait
