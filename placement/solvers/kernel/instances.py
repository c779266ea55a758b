"""The load state's account of instances: what they use and cost, and what the rules count of them."""

from placement.solvers.kernel.jit import helper, inlined
from placement.solvers.kernel.load_state import LoadState, find_instance, was_host
from placement.solvers.kernel.priced_terms import along, instances_for, resizing_cost, running_cost
from placement.solvers.kernel.tables import MOVES, RELOCATION, Tables


@helper
def book_visit(tables: Tables, load_state: LoadState, slot: int, server: int, rate: float, sign: int) -> None:
    """One user more or fewer for a service's own instance, which opens with its first and closes with its last."""
    spec = tables.slots[slot]
    instances = load_state.instances
    totals = load_state.totals[0]
    end = spec.first_instance + load_state.open_count[slot]
    found = find_instance(instances, spec.first_instance, end, server)
    instance = instances[found]
    if found == end:
        instance.server = server
        instance.users = 0
        instance.rate = 0.0
    instance.users += sign
    instance.rate += sign * rate
    toggled = found == end or instance.users == 0
    for resource in range(tables.needs.shape[1]):
        need = tables.needs[slot, resource]
        row = load_state.rows[tables.graph.servers[server].first_row + resource]
        overhead = need.overhead if toggled else 0.0
        row.load += sign * (need.load * rate + overhead)
        row.idle += sign * overhead
    if tables.costs[0].priced:
        _book_prices(tables, load_state, slot, server, sign * rate, sign if toggled else 0)
    if not toggled:
        return
    _tally(tables, load_state, slot, -1)
    load_state.open_count[slot] += sign
    load_state.kept_count[slot] += sign if was_host(tables.previous, spec, server) else 0
    if sign < 0:
        last = instances[end - 1]
        instance.server = last.server
        instance.users = last.users
        instance.rate = last.rate
    _tally(tables, load_state, slot, 1)
    if load_state.open_count[slot] > (1 if sign > 0 else 0):
        load_state.services[spec.service].replicas += sign
        totals.replications += sign
        totals.broken += 0 if spec.replicable else sign
    _count_instances(tables, load_state, slot, server, sign)


@helper
def book_pool(tables: Tables, load_state: LoadState, slot: int, server: int, rate: float, sign: int) -> None:
    pool = load_state.pools[tables.slots[slot].pool, server]
    host = tables.graph.servers[server]
    totals = load_state.totals[0]
    pool.users += sign
    pool.rate = pool.rate + sign * rate if pool.users else 0.0
    count = max(pool.floor, instances_for(tables.slots[slot], pool.rate) if pool.users else 0)
    added = count - pool.instances
    started = min(count, 1) - min(pool.instances, 1)
    for resource in range(tables.needs.shape[1]):
        need = tables.needs[slot, resource]
        row = load_state.rows[host.first_row + resource]
        row.load += sign * need.load * rate + added * need.overhead
        row.idle += started * need.overhead
        row.idle_pools += started * need.overhead
    totals.priced += running_cost(tables, slot, server, sign * rate, added, 1.0)
    totals.priced += resizing_cost(tables, slot, server, pool.instances, count)
    pool.instances = count
    _count_instances(tables, load_state, slot, server, added)


@helper
def missing_domains(tables: Tables, load_state: LoadState, slot: int) -> int:
    """How many more servers, nodes or zones `min_instances` calls for."""
    spec = tables.slots[slot]
    count = load_state.open_count[slot]
    if spec.min_instances == 1 or count == 0:
        return 0
    missing = spec.min_instances
    for number in range(count):
        server = load_state.instances[spec.first_instance + number].server
        missing -= int(is_new_domain(tables, load_state, slot, server, number))
    return max(0, missing)


@helper
def is_new_domain(tables: Tables, load_state: LoadState, slot: int, server: int, count: int) -> bool:
    """Whether none of the slot's first `count` instances is in this server's domain."""
    spec = tables.slots[slot]
    for other in range(spec.first_instance, spec.first_instance + count):
        if tables.domains[spec.spread, load_state.instances[other].server] == tables.domains[spec.spread, server]:
            return False
    return True


@helper
def _tally(tables: Tables, load_state: LoadState, slot: int, sign: int) -> None:
    """Add or subtract what depends on all of a slot's instances together."""
    spec = tables.slots[slot]
    totals = load_state.totals[0]
    gone = spec.previous_count - load_state.kept_count[slot]
    new = load_state.open_count[slot] - load_state.kept_count[slot]
    if load_state.open_count[slot]:
        load_state.services[spec.service].gone += sign * gone
        totals.migrations += sign * gone
        load_state.quotas[MOVES].used += sign * min(gone, new)
    totals.missing += sign * (missing_domains(tables, load_state, slot) + (gone if spec.pinned else 0))


@inlined
def _count_instances(tables: Tables, load_state: LoadState, slot: int, server: int, added: int) -> None:
    host = tables.graph.servers[server]
    totals = load_state.totals[0]
    was_on = load_state.hosted[server] > 0
    load_state.hosted[server] += added
    totals.priced += host.fixed_cost * (int(load_state.hosted[server] > 0) - int(was_on))
    totals.cloud += added if host.cloud else 0
    if tables.slots[slot].quota >= 0:
        load_state.quotas[tables.slots[slot].quota].used += added


@helper
def _book_prices(tables: Tables, load_state: LoadState, slot: int, server: int, rate: float, opened: int) -> None:
    owner = tables.slots[slot].service
    service = tables.services[owner]
    account = load_state.services[owner]
    totals = load_state.totals[0]
    totals.priced += running_cost(tables, slot, server, rate, opened, service.sla * service.duration)
    curve = tables.curves[RELOCATION]
    if opened and curve.weight:
        hops = tables.apart[slot, tables.graph.servers[server].node]
        if curve.per_function:
            totals.priced += opened * along(curve, hops)
        else:
            totals.priced += along(curve, account.moved + opened * hops) - along(curve, account.moved)
            account.moved += opened * hops
