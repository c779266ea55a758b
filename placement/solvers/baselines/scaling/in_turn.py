"""The compiled loop that routes flows one after another."""

from math import inf

from placement.solvers.kernel.booking import release, serve
from placement.solvers.kernel.deadlines import GRACE, audit, audit_exposed
from placement.solvers.kernel.jit import Table, helper, kernel
from placement.solvers.kernel.larac import walk_within
from placement.solvers.kernel.load_prices import FULL
from placement.solvers.kernel.load_state import LoadState, find_instance, was_host
from placement.solvers.kernel.priced_terms import instances_for, resizing_cost, running_cost
from placement.solvers.kernel.reference import reference
from placement.solvers.kernel.router import Router, amount_of, describe
from placement.solvers.kernel.tables import Tables
from placement.solvers.kernel.walks import UNSERVED

_LAST_RESORT = 1e6  # the price of a new instance, for a router that does not count money


@kernel
def route_in_turn(all_tables: Tables, whole: LoadState, own_router: Router, first: int, end: int, thrifty: bool) -> int:
    """Serve the unserved of a range. Returns the first that finds no valid walk, its quotes in the router, or `end`."""
    tables = reference(all_tables)
    load_state = reference(whole)
    router = reference(own_router)
    request = router.request[0]
    demand = first
    while demand < end:
        if load_state.walks[demand, 0] != UNSERVED:
            demand += 1
            continue
        spec = tables.demands[demand]
        service = tables.services[spec.service]
        describe(tables, router, spec.service, tables.segments[service.first_segment], spec.rate, 1.0)
        request.duration = request.duration * thrifty
        coupled = False
        for slot in range(service.first_slot, service.end_slot):
            _quote(tables, load_state, router, slot, slot - service.first_slot, demand, thrifty)
            coupled |= tables.slots[slot].rate_delay > 0.0 or tables.slots[slot].previous_count > 0
        cost = walk_within(tables.graph, load_state.rows, router, spec, service.max_delay + GRACE)
        if cost == inf or request.steps >= load_state.walks.shape[1]:
            break
        grown = _growing_pools(tables, load_state, router, service.first_slot)
        serve(tables, load_state, demand, router.walk[: request.steps])
        # A quote knows the demand's own delay. Others get slower only through a load or a pool that they share.
        if _growing_pools(tables, load_state, router, service.first_slot) > grown:
            _audit_all(tables, load_state)
        elif coupled or tables.costs[0].crowding:
            audit(tables, load_state, spec.service)
            audit_exposed(tables, load_state)
        if load_state.totals[0].late or load_state.totals[0].broken or _overloaded(load_state.rows):
            release(tables, load_state, demand)
            break
        demand += 1
    _audit_all(tables, load_state)
    return demand


@helper
def _audit_all(tables: Tables, load_state: LoadState) -> None:
    for owner in range(len(tables.services)):
        audit(tables, load_state, owner)


@helper
def _overloaded(rows: Table) -> bool:
    over = False
    for row in rows:
        over |= row.load * row.scale > FULL
    return over


@helper
def _growing_pools(tables: Tables, load_state: LoadState, router: Router, slot: int) -> int:
    """Of those on the router's walk that delay their traffic as they grow."""
    count = 0
    for step in router.walk[: router.request[0].steps]:
        if step < 0:
            spec = tables.slots[slot]
            slot = slot + 1
            if spec.deploy_delay:
                count += int(load_state.pools[spec.pool, ~step].instances > tables.pools_before[spec.pool, ~step])
    return count


@helper
def _quote(
    tables: Tables, load_state: LoadState, router: Router, slot: int, position: int, demand: int, thrifty: bool
) -> None:
    spec = tables.slots[slot]
    costs = tables.costs[0]
    service = tables.services[tables.demands[demand].service]
    rate = tables.demands[demand].rate * spec.gain
    end = spec.first_instance + load_state.open_count[slot]
    for resource in range(tables.needs.shape[1] if spec.pool >= 0 else 0):
        router.needs[position, resource].overhead *= instances_for(spec, rate)
    for server in range(len(tables.graph.servers)):
        host = tables.graph.servers[server]
        quote = router.quotes[position, server]
        offer = router.offers[position, server]
        delay = spec.base_delay
        wait = 0.0
        allowed = tables.allowed[slot, host.kind]
        if spec.pool >= 0:
            pool = load_state.pools[spec.pool, server]
            count = max(pool.instances, instances_for(spec, pool.rate + rate))
            added = count - pool.instances
            factor = 1.0
            price = resizing_cost(tables, slot, server, pool.instances, count)
            wait = spec.deploy_delay * (count > tables.pools_before[spec.pool, server])
        else:
            found = find_instance(load_state.instances, spec.first_instance, end, server)
            added = int(found == end)
            factor = service.sla * service.duration
            moves = added and spec.previous_count > 0 and not was_host(tables.previous, spec, server)
            price = costs.replications * added * (end > spec.first_instance) + costs.migrations * moves
            delay += spec.rate_delay * (rate if added else rate + load_state.instances[found].rate)
            wait = costs.downtime * moves
            allowed &= spec.replicable or not added or end == spec.first_instance
        offer.fresh = added > 0
        busy = 0.0
        for resource in range(tables.needs.shape[1] if spec.server_delay else 0):
            row = load_state.rows[host.first_row + resource]
            busy = max(busy, (row.load + amount_of(router.needs[position, resource], offer)) * row.scale)
        delay += spec.server_delay * min(1.0, busy)
        price += running_cost(tables, slot, server, rate, added, factor) + costs.cloud * host.cloud * added
        price = price + 1e-7 * added if thrifty else _LAST_RESORT * added
        quote.price = price if allowed and delay <= spec.max_delay + GRACE else inf
        quote.delay = delay + wait
