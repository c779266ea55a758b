"""Serving and releasing demands in a load state, with all that follows from their walks."""

from placement.solvers.kernel.instances import book_pool, book_visit
from placement.solvers.kernel.jit import Array, helper
from placement.solvers.kernel.load_state import LoadState
from placement.solvers.kernel.priced_terms import along
from placement.solvers.kernel.scenarios import add_load, add_multiple
from placement.solvers.kernel.sync import book_sync
from placement.solvers.kernel.tables import TRANSMISSION, Tables
from placement.solvers.kernel.walks import NEXT_SEGMENT, UNSERVED, owner_of, steps_of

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
        book_sync(tables, load_state, owner, -1)
    book_visit(tables, load_state, slot, server, 0.0, sign)
    if load_state.services[owner].replicas:
        book_sync(tables, load_state, owner, 1)


@helper
def _book(tables: Tables, load_state: LoadState, line: int, sign: int) -> None:
    """Add (sign 1) or subtract (-1) all that follows from a line's steps."""
    if line >= len(tables.demands):
        for step in steps_of(load_state.walks, line):
            book_standby(tables, load_state, tables.standby[line - len(tables.demands)], ~step, sign)
        return
    owner = owner_of(tables, line)
    account = load_state.services[owner]
    totals = load_state.totals[0]
    rate = tables.demands[line].rate
    priority = tables.services[owner].priority
    if account.replicas:
        book_sync(tables, load_state, owner, -1)
    account.served += sign
    account.rate = account.rate + sign * rate if account.served else 0.0
    totals.unplaced -= sign
    totals.rejected = totals.rejected - sign * priority if totals.unplaced else 0.0
    totals.unserved = totals.unserved - sign * priority * rate if totals.unplaced else 0.0
    _book_steps(tables, load_state, line, sign)
    if tables.costs[0].nodes:
        totals.nodes += sign * _count_nodes(tables, load_state, line)
    if len(load_state.cases.hours):
        _book_cases(tables, load_state, line, sign)
    if account.replicas:
        book_sync(tables, load_state, owner, 1)


@helper
def _book_steps(tables: Tables, load_state: LoadState, demand: int, sign: int) -> None:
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
            book_visit(tables, load_state, slot, ~step, rate * tables.slots[slot].gain, sign)
        else:
            book_pool(tables, load_state, slot, ~step, rate * tables.slots[slot].gain, sign)
        slot += 1
    totals.hops += sign * hops
    totals.priced += sign * along(tables.curves[TRANSMISSION], hops)


@helper
def _book_cases(tables: Tables, load_state: LoadState, demand: int, sign: int) -> None:
    cases = load_state.cases
    graph = tables.graph
    owner = tables.demands[demand].service
    rates = cases.rates[demand]
    slot = tables.services[owner].first_slot
    leg = tables.services[owner].first_leg
    if len(cases.service_rates):
        add_multiple(cases.service_rates[owner], float(sign), rates)
    for step in steps_of(load_state.walks, demand):
        if step >= 0:
            gain = sign * tables.legs[leg].gain
            add_load(cases, step, gain, rates)
            for relay in range(graph.links[step].first_relay, graph.links[step].end_relay):
                add_load(cases, graph.relays[relay].row, gain * graph.relays[relay].amount, rates)
            continue
        leg += 1
        if step == NEXT_SEGMENT:
            continue
        for resource in range(tables.needs.shape[1]):
            row = graph.servers[~step].first_row + resource
            add_load(cases, row, sign * tables.needs[slot, resource].per_rate, rates)
        slot += 1


@helper
def _count_nodes(tables: Tables, load_state: LoadState, demand: int) -> int:
    """Mark the nodes of a walk, and then count them as the marks are cleared."""
    graph = tables.graph
    seen = load_state.seen
    count = 0
    for mark in (True, False):
        for step in steps_of(load_state.walks, demand):
            for end in range(0 if step == NEXT_SEGMENT else 2):
                node = (
                    graph.servers[~step].node if step < 0 else graph.links[step].head if end else graph.links[step].tail
                )
                count += int(seen[node] and not mark)
                seen[node] = mark
    return max(1, count)
