"""Choose the instances that run with no traffic.

They follow from the routes: after each iteration, every service that it touched gets those that `pin` and
`min_instances` call for, and keeps a previous instance where that is cheaper than to count it as gone.
"""

from math import inf

from placement.solvers.kernel.booking import book_standby, is_new_domain, missing_domains, release
from placement.solvers.kernel.jit import helper
from placement.solvers.kernel.load_prices import surcharge
from placement.solvers.kernel.load_state import find_instance, server_quota, was_host
from placement.solvers.kernel.priced_terms import distance_cost, running_cost
from placement.solvers.kernel.scenarios import added_risk
from placement.solvers.kernel.tables import MOVES, RELOCATION
from placement.solvers.kernel.walks import owner_of, steps_of
from placement.solvers.search.annealer import Annealer, random_uniform, take_out
from placement.solvers.search.offers import delay_penalty, quota_price, switching_price, sync_price


@helper
def complete_standby(annealer: Annealer) -> None:
    """Choose the standby instances anew for each service in the journal."""
    tables = annealer.tables
    if not len(tables.standby):
        return
    done = -1
    for entry in range(annealer.state[0].taken):
        owner = owner_of(tables, annealer.journal[entry].line)
        if owner == done:
            continue
        for slot in range(tables.services[owner].first_slot, tables.services[owner].end_slot):
            if tables.slots[slot].standby_line >= 0:
                _refill(annealer, slot)
        done = owner


@helper
def _refill(annealer: Annealer, slot: int) -> None:
    """Empty a slot's line of standby instances, and fill it again."""
    tables = annealer.tables
    load_state = annealer.load_state
    spec = tables.slots[slot]
    former = annealer.draft
    count = 0
    for step in steps_of(load_state.walks, spec.standby_line):
        former[count] = ~step
        count += 1
    if not (count or missing_domains(tables, load_state, slot) or load_state.kept_count[slot] < spec.previous_count):
        return
    take_out(annealer, spec.standby_line)
    release(tables, load_state, spec.standby_line)

    if spec.pinned:
        for server in tables.previous[spec.first_previous : spec.end_previous]:
            if _may_open(annealer, slot, server):
                _hold(annealer, slot, server)

    # Those that stood by come first, so that an iteration about something else leaves them where they are.
    for server in former[:count]:
        if missing_domains(tables, load_state, slot) and _adds_domain(annealer, slot, server):
            _hold(annealer, slot, server)
    for _ in range(missing_domains(tables, load_state, slot)):
        server = _cheapest_in_new_domain(annealer, slot)
        if server >= 0:
            _hold(annealer, slot, server)

    if load_state.open_count[slot] and spec.replicable:
        for number in range(spec.first_previous, spec.end_previous):
            server = tables.previous[number]
            if tables.may_stay[number] and _may_open(annealer, slot, server) and _price(annealer, slot, server) < 0.0:
                _hold(annealer, slot, server)


@helper
def _cheapest_in_new_domain(annealer: Annealer, slot: int) -> int:
    """Return the cheapest server that brings a slot nearer to `min_instances`, or -1."""
    least = inf
    chosen = -1
    for server in range(len(annealer.tables.graph.servers)):
        if _adds_domain(annealer, slot, server):
            price = _price(annealer, slot, server)
            if price < least:
                least = price
                chosen = server
    return chosen


@helper
def _may_open(annealer: Annealer, slot: int, server: int) -> bool:
    """Return whether the slot could have an instance on this server, and has none."""
    tables = annealer.tables
    load_state = annealer.load_state
    first = annealer.tables.slots[slot].first_instance
    end = first + load_state.open_count[slot]
    allowed = tables.allowed[slot, tables.graph.servers[server].kind]
    return allowed and find_instance(load_state.instances, first, end, server) == end


@helper
def _adds_domain(annealer: Annealer, slot: int, server: int) -> bool:
    """Return whether the slot may run on this server, and has no instance in its domain yet."""
    tables = annealer.tables
    load_state = annealer.load_state
    allowed = tables.allowed[slot, tables.graph.servers[server].kind]
    return allowed and is_new_domain(tables, load_state, slot, server, load_state.open_count[slot])


@helper
def _hold(annealer: Annealer, slot: int, server: int) -> None:
    """Add a server to the slot's line of standby instances, and book the instance."""
    walks = annealer.load_state.walks
    line = annealer.tables.slots[slot].standby_line
    walks[line, 0] = max(0, walks[line, 0]) + 1
    walks[line, walks[line, 0]] = ~server
    book_standby(annealer.tables, annealer.load_state, slot, server, 1)


@helper
def _price(annealer: Annealer, slot: int, server: int) -> float:
    """Return the price of one more instance that carries nothing. It is negative if keeping a previous one pays."""
    tables = annealer.tables
    load_state = annealer.load_state
    state = annealer.state[0]
    request = annealer.router.request[0]
    spec = tables.slots[slot]
    host = tables.graph.servers[server]
    costs = tables.costs[0]
    service = tables.services[spec.service]
    account = load_state.services[spec.service]
    moves = load_state.quotas[MOVES]

    price = costs.replications + costs.cloud * host.cloud + state.noise * (random_uniform(annealer.random) - 0.5)
    price += switching_price(annealer, server) + quota_price(annealer, spec.quota, 1)
    price += quota_price(annealer, server_quota(tables, server), 1)
    price += running_cost(tables, slot, server, 0.0, 1, service.sla * service.duration)
    price += sync_price(annealer, slot, host.node, spec.sync_ratio * account.rate)
    price += delay_penalty(annealer, slot, server, 0.0, account.urgency * request.strictness)
    for resource in range(tables.needs.shape[1]):
        row = host.first_row + resource
        overhead = tables.needs[slot, resource].overhead
        price += surcharge(load_state.rows[row], 0.0, overhead, request)
        if len(load_state.scenarios.hours):
            price += added_risk(load_state.scenarios, row, 0.0, overhead)

    if was_host(tables.previous, spec, server):
        price -= costs.migrations + state.tie
        if account.lateness:
            price -= account.urgency * costs.downtime
        opened = load_state.open_count[slot]
        if opened >= spec.previous_count and load_state.kept_count[slot] < opened:  # It takes a move back.
            price -= costs.move + moves.price * request.strictness * (moves.used > tables.quotas[MOVES])
            price += spec.start_price - spec.move_price
        else:
            price -= spec.stop_price
        return price

    if tables.curves[RELOCATION].weight:
        price += distance_cost(tables.curves[RELOCATION], tables.apart[slot, host.node])
    if load_state.open_count[slot] < spec.previous_count:
        price += costs.move + moves.price * request.strictness * (moves.used >= tables.quotas[MOVES])
        price += spec.move_price - spec.stop_price
    else:
        price += spec.start_price
    return price
