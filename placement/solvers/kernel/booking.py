"""Serve and release demands in a load state, and book all that follows: loads, instances, prices and sync traffic.

Throughout, `sign` is 1 to add and -1 to subtract.
"""

from placement.solvers.kernel.jit import Array, helper, inlined
from placement.solvers.kernel.load_state import LoadState, find_instance, first_at_node, server_quota, was_host
from placement.solvers.kernel.priced_terms import distance_cost, instances_for, resizing_cost, running_cost
from placement.solvers.kernel.scenarios import add_load, add_multiple
from placement.solvers.kernel.tables import MOVES, RELOCATION, TRANSMISSION, Tables
from placement.solvers.kernel.walks import NEXT_SEGMENT, UNSERVED, owner_of, same_walk, steps_of

HOP_DELAY = 0.01  # ms; only to break ties


@helper
def serve(tables: Tables, load_state: LoadState, line: int, steps: Array) -> None:
    """Put an unserved demand on a walk, or fill an empty line of standby instances."""
    load_state.walks[line, 0] = len(steps)
    for column in range(len(steps)):
        load_state.walks[line, 1 + column] = steps[column]
    _book(tables, load_state, line, 1)


@helper
def release(tables: Tables, load_state: LoadState, line: int) -> None:
    """Take a line's walk out of the plan, if it has one."""
    if load_state.walks[line, 0] != UNSERVED:
        _book(tables, load_state, line, -1)
        load_state.walks[line, 0] = UNSERVED


@helper
def assign(tables: Tables, load_state: LoadState, line: int, walks: Array) -> None:
    """Give a line the steps that it has in `walks`, or none."""
    release(tables, load_state, line)
    if walks[line, 0] != UNSERVED:
        serve(tables, load_state, line, steps_of(walks, line))


@helper
def book_standby(tables: Tables, load_state: LoadState, slot: int, server: int, sign: int) -> None:
    """Hold an instance open whether or not a demand uses it (sign 1), or let it go (-1)."""
    owner = tables.slots[slot].service
    if load_state.services[owner].replicas:
        _book_sync(tables, load_state, owner, -1)
    _book_visit(tables, load_state, slot, server, 0.0, sign)
    if load_state.services[owner].replicas:
        _book_sync(tables, load_state, owner, 1)


@helper
def missing_domains(tables: Tables, load_state: LoadState, slot: int) -> int:
    """Return how many more servers, nodes or zones a slot must run in to meet `min_instances`."""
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
    """Return whether none of the slot's first `count` instances is in this server's domain."""
    spec = tables.slots[slot]
    for other in range(spec.first_instance, spec.first_instance + count):
        if tables.domains[spec.spread, load_state.instances[other].server] == tables.domains[spec.spread, server]:
            return False
    return True


# Walks


@helper
def _book(tables: Tables, load_state: LoadState, line: int, sign: int) -> None:
    """Book all that follows from a line's steps."""
    if line >= len(tables.demands):
        for step in steps_of(load_state.walks, line):
            book_standby(tables, load_state, tables.standby[line - len(tables.demands)], ~step, sign)
        return

    owner = owner_of(tables, line)
    account = load_state.services[owner]
    totals = load_state.totals[0]
    rate = tables.demands[line].rate
    priority = tables.services[owner].priority

    # Sync traffic depends on the service's rate and instances, so it comes off first and goes back on last.
    if account.replicas:
        _book_sync(tables, load_state, owner, -1)

    # A sum that has no terms left is set to 0, so that no rounding error stays behind.
    account.served += sign
    account.rate = account.rate + sign * rate if account.served else 0.0
    totals.unplaced -= sign
    totals.rejected = totals.rejected - sign * priority if totals.unplaced else 0.0
    totals.unserved = totals.unserved - sign * priority * rate if totals.unplaced else 0.0

    _book_steps(tables, load_state, line, sign)
    if tables.costs[0].reroute:
        totals.priced += sign * tables.costs[0].reroute * _reroutes_added(tables, load_state, line)
    if tables.costs[0].nodes:
        totals.nodes += sign * _count_nodes(tables, load_state, line)
    if len(load_state.scenarios.hours):
        _book_scenarios(tables, load_state, line, sign)
    if account.replicas:
        _book_sync(tables, load_state, owner, 1)


@helper
def _reroutes_added(tables: Tables, load_state: LoadState, demand: int) -> int:
    """Return how many more reroutes a demand's walk takes than to leave the demand unserved."""
    if not tables.demands[demand].was_served:
        return 1
    if demand < len(tables.previous_walks) and same_walk(load_state.walks[demand], tables.previous_walks[demand]):
        return -1
    return 0


@helper
def _book_steps(tables: Tables, load_state: LoadState, demand: int, sign: int) -> None:
    """Book the links and the functions of a demand's walk."""
    rate = tables.demands[demand].rate
    service = tables.services[tables.demands[demand].service]
    slot = service.first_slot
    leg = service.first_leg
    hops = 0
    graph = tables.graph
    totals = load_state.totals[0]
    for step in steps_of(load_state.walks, demand):
        if step >= 0:
            link = graph.links[step]
            carried = sign * rate * tables.legs[leg].gain
            load_state.rows[step].load += carried
            totals.priced += carried * (service.duration * link.price + link.risk)
            totals.delay += sign * (link.delay + HOP_DELAY)
            for relay in range(link.first_relay, link.end_relay):
                load_state.rows[graph.relays[relay].row].load += carried * graph.relays[relay].amount
            hops += 1
            continue
        leg += 1
        if step == NEXT_SEGMENT:
            continue
        if tables.slots[slot].pool < 0:
            _book_visit(tables, load_state, slot, ~step, rate * tables.slots[slot].gain, sign)
        else:
            _book_pool(tables, load_state, slot, ~step, rate * tables.slots[slot].gain, sign)
        slot += 1

    totals.hops += sign * hops
    totals.priced += sign * distance_cost(tables.curves[TRANSMISSION], hops)


@helper
def _book_scenarios(tables: Tables, load_state: LoadState, demand: int, sign: int) -> None:
    """Book the load of a demand's walk in every scenario."""
    scenarios = load_state.scenarios
    graph = tables.graph
    owner = tables.demands[demand].service
    rates = scenarios.rates[demand]
    slot = tables.services[owner].first_slot
    leg = tables.services[owner].first_leg
    if len(scenarios.service_rates):
        add_multiple(scenarios.service_rates[owner], float(sign), rates)
    for step in steps_of(load_state.walks, demand):
        if step >= 0:
            gain = sign * tables.legs[leg].gain
            add_load(scenarios, step, gain, rates)
            for relay in range(graph.links[step].first_relay, graph.links[step].end_relay):
                add_load(scenarios, graph.relays[relay].row, gain * graph.relays[relay].amount, rates)
            continue
        leg += 1
        if step == NEXT_SEGMENT:
            continue
        for resource in range(tables.needs.shape[1]):
            row = graph.servers[~step].first_row + resource
            add_load(scenarios, row, sign * tables.needs[slot, resource].per_rate, rates)
        slot += 1


@helper
def _count_nodes(tables: Tables, load_state: LoadState, demand: int) -> int:
    """Count the different nodes of a demand's walk: mark them, and then count the marks as they are cleared."""
    graph = tables.graph
    seen = load_state.seen
    count = 0
    for mark in (True, False):
        for step in steps_of(load_state.walks, demand):
            if step == NEXT_SEGMENT:
                continue
            if step >= 0:
                tail = graph.links[step].tail
                head = graph.links[step].head
            else:
                tail = head = graph.servers[~step].node
            for node in (tail, head):
                count += int(seen[node] and not mark)
                seen[node] = mark
    return max(1, count)


# Instances


@helper
def _book_visit(tables: Tables, load_state: LoadState, slot: int, server: int, rate: float, sign: int) -> None:
    """Book one user of a service's own instance, which opens with its first user and closes with its last."""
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

    toggled = found == end or instance.users == 0  # whether it opens or closes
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

    _book_slot_counts(tables, load_state, slot, -1)
    load_state.open_count[slot] += sign
    if was_host(tables.previous, spec, server):
        load_state.kept_count[slot] += sign
    if sign < 0:  # The slot's last open instance fills the gap.
        last = instances[end - 1]
        instance.server = last.server
        instance.users = last.users
        instance.rate = last.rate
    _book_slot_counts(tables, load_state, slot, 1)

    others = end - spec.first_instance - int(sign < 0)
    if others:  # It is a replica.
        load_state.services[spec.service].replicas += sign
        totals.replications += sign
        if not spec.replicable:
            totals.broken += sign
    _count_instances(tables, load_state, slot, server, sign)


@helper
def _book_pool(tables: Tables, load_state: LoadState, slot: int, server: int, rate: float, sign: int) -> None:
    """Book one user of a pool, which grows and shrinks with its traffic."""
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
def _book_slot_counts(tables: Tables, load_state: LoadState, slot: int, sign: int) -> None:
    """Book what depends on all of a slot's instances together: migrations, changes and missing instances."""
    spec = tables.slots[slot]
    totals = load_state.totals[0]
    gone = spec.previous_count - load_state.kept_count[slot]
    new = load_state.open_count[slot] - load_state.kept_count[slot]
    if load_state.open_count[slot]:
        load_state.services[spec.service].gone += sign * gone
        totals.migrations += sign * gone
        load_state.quotas[MOVES].used += sign * min(gone, new)

    moved = min(gone, new)
    stops_saved = spec.previous_count - (gone - moved)
    totals.priced += sign * (spec.move_price * moved + spec.start_price * (new - moved) - spec.stop_price * stops_saved)
    totals.missing += sign * (missing_domains(tables, load_state, slot) + (gone if spec.pinned else 0))


@inlined
def _count_instances(tables: Tables, load_state: LoadState, slot: int, server: int, added: int) -> None:
    """Count more or fewer instances towards a server's fixed cost, the term `cloud` and the quotas."""
    host = tables.graph.servers[server]
    totals = load_state.totals[0]
    was_on = load_state.hosted[server] > 0
    load_state.hosted[server] += added
    totals.priced += host.fixed_cost * (int(load_state.hosted[server] > 0) - int(was_on))
    if host.cloud:
        totals.cloud += added
    if tables.slots[slot].quota >= 0:
        load_state.quotas[tables.slots[slot].quota].used += added
    if server_quota(tables, server) >= 0:
        load_state.quotas[server_quota(tables, server)].used += added


@helper
def _book_prices(tables: Tables, load_state: LoadState, slot: int, server: int, rate: float, opened: int) -> None:
    """Book the running and relocation costs of this much more traffic and of `opened` more instances."""
    owner = tables.slots[slot].service
    service = tables.services[owner]
    account = load_state.services[owner]
    totals = load_state.totals[0]
    totals.priced += running_cost(tables, slot, server, rate, opened, service.sla * service.duration)
    curve = tables.curves[RELOCATION]
    if opened and curve.weight:
        hops = tables.apart[slot, tables.graph.servers[server].node]
        if curve.per_function:
            totals.priced += opened * distance_cost(curve, hops)
        else:
            totals.priced += distance_cost(curve, account.moved + opened * hops) - distance_cost(curve, account.moved)
            account.moved += opened * hops


# Sync traffic


@helper
def _book_sync(tables: Tables, load_state: LoadState, owner: int, sign: int) -> None:
    """Book the sync traffic between every two nodes that run the same slot of a service."""
    servers = tables.graph.servers
    instances = load_state.instances
    scenarios = load_state.scenarios
    uncertain = len(scenarios.service_rates) > 0
    for slot in range(tables.services[owner].first_slot, tables.services[owner].end_slot):
        ratio = tables.slots[slot].sync_ratio
        volume = ratio * load_state.services[owner].rate
        first = tables.slots[slot].first_instance
        end = first + load_state.open_count[slot]
        if end - first < 2 or not (volume > 0.0 or (uncertain and ratio != 0.0)):
            continue

        for sender in range(first, end):
            start = first_at_node(servers, instances, first, sender)
            if start < 0:
                continue
            for receiver in range(first, end):
                node = first_at_node(servers, instances, first, receiver)
                while node >= 0 and node != start:  # Follow the path back from the receiver.
                    link = tables.toward[start, node]
                    if link < 0:
                        if volume > 0.0:
                            load_state.totals[0].broken += sign
                        break
                    load_state.rows[link].load += sign * volume
                    if uncertain:
                        scenarios.sync[link] += ratio
                    node = tables.graph.links[link].tail

    if uncertain:
        for link in range(len(scenarios.sync)):
            add_load(scenarios, link, sign * scenarios.sync[link], scenarios.service_rates[owner])
            scenarios.sync[link] = 0.0
