"""Choosing the instances that run with no traffic.

They follow from the routes: after each move, every service that it touched gets those that `pin` and `min_instances`
call for, and keeps a previous instance where that is cheaper than to count it as gone.
"""

from math import inf

from placement.solvers.kernel.booking import book_standby, release
from placement.solvers.kernel.instances import is_new_domain, missing_domains
from placement.solvers.kernel.jit import helper
from placement.solvers.kernel.load_prices import surcharge
from placement.solvers.kernel.load_state import find_instance, was_host
from placement.solvers.kernel.priced_terms import along, running_cost
from placement.solvers.kernel.scenarios import added_risk
from placement.solvers.kernel.tables import MOVES, RELOCATION
from placement.solvers.kernel.walks import owner_of, steps_of
from placement.solvers.search.annealer import Annealer, take, uniform
from placement.solvers.search.offers import delay_penalty, licence_price, switching_price, sync_price


@helper
def complete_standby(annealer: Annealer) -> None:
    """For each service in the journal."""
    tables = annealer.tables
    done = -1
    for entry in range(annealer.state[0].taken if len(tables.standby) else 0):
        owner = owner_of(tables, annealer.journal[entry].line)
        for slot in range(tables.services[owner].first_slot, tables.services[owner].end_slot if owner != done else 0):
            if tables.slots[slot].standby_line >= 0:
                _refill(annealer, slot)
        done = owner


@helper
def _refill(annealer: Annealer, slot: int) -> None:
    """Those that stand by now come first, so that a move about something else leaves them where they are."""
    tables = annealer.tables
    load_state = annealer.load_state
    spec = annealer.tables.slots[slot]
    former = annealer.draft
    count = 0
    for step in steps_of(load_state.walks, spec.standby_line):
        former[count] = ~step
        count += 1
    if not (count or missing_domains(tables, load_state, slot) or load_state.kept_count[slot] < spec.previous_count):
        return
    take(annealer, spec.standby_line)
    release(tables, load_state, spec.standby_line)

    for server in tables.previous[spec.first_previous : spec.end_previous if spec.pinned else 0]:
        if _is_free(annealer, slot, server):
            _hold(annealer, slot, server)
    for server in former[:count]:
        if missing_domains(tables, load_state, slot) and _widens(annealer, slot, server):
            _hold(annealer, slot, server)
    for _ in range(missing_domains(tables, load_state, slot)):
        least = inf
        chosen = -1
        for server in range(len(tables.graph.servers)):
            price = _price(annealer, slot, server) if _widens(annealer, slot, server) else inf
            if price < least:
                least = price
                chosen = server
        if chosen >= 0:
            _hold(annealer, slot, chosen)
    for number in range(
        spec.first_previous, spec.end_previous if load_state.open_count[slot] and spec.replicable else 0
    ):
        server = tables.previous[number]
        if tables.may_stay[number] and _is_free(annealer, slot, server) and _price(annealer, slot, server) < 0.0:
            _hold(annealer, slot, server)


@helper
def _is_free(annealer: Annealer, slot: int, server: int) -> bool:
    """Whether the slot could have an instance here, and has none."""
    tables = annealer.tables
    load_state = annealer.load_state
    first = annealer.tables.slots[slot].first_instance
    end = first + load_state.open_count[slot]
    allowed = tables.allowed[slot, tables.graph.servers[server].kind]
    return allowed and find_instance(load_state.instances, first, end, server) == end


@helper
def _widens(annealer: Annealer, slot: int, server: int) -> bool:
    tables = annealer.tables
    load_state = annealer.load_state
    allowed = tables.allowed[slot, tables.graph.servers[server].kind]
    return allowed and is_new_domain(tables, load_state, slot, server, load_state.open_count[slot])


@helper
def _hold(annealer: Annealer, slot: int, server: int) -> None:
    walks = annealer.load_state.walks
    line = annealer.tables.slots[slot].standby_line
    walks[line, 0] = max(0, walks[line, 0]) + 1
    walks[line, walks[line, 0]] = ~server
    book_standby(annealer.tables, annealer.load_state, slot, server, 1)


@helper
def _price(annealer: Annealer, slot: int, server: int) -> float:
    """Of one more instance, which carries nothing."""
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
    price = costs.replications + costs.cloud * host.cloud + state.noise * (uniform(annealer.random) - 0.5)
    price += switching_price(annealer, server) + licence_price(annealer, slot, 1)
    price += running_cost(tables, slot, server, 0.0, 1, service.sla * service.duration)
    price += sync_price(annealer, slot, host.node, spec.sync_ratio * account.rate)
    price += delay_penalty(annealer, slot, server, 0.0, account.urgency * request.strictness)
    for resource in range(tables.needs.shape[1]):
        row = host.first_row + resource
        overhead = tables.needs[slot, resource].overhead
        price += surcharge(load_state.rows[row], 0.0, overhead, request)
        price += added_risk(load_state.cases, row, 0.0, overhead) if len(load_state.cases.hours) else 0.0
    if was_host(tables.previous, spec, server):
        price -= costs.migrations + state.tie
        if account.lateness:
            price -= account.urgency * costs.downtime
        if (
            load_state.open_count[slot] >= spec.previous_count
            and load_state.kept_count[slot] < load_state.open_count[slot]
        ):
            price -= costs.move + moves.price * request.strictness * (moves.used > tables.quotas[MOVES])
        return price
    if tables.curves[RELOCATION].weight:
        price += along(tables.curves[RELOCATION], tables.apart[slot, host.node])
    if load_state.open_count[slot] < spec.previous_count:
        price += costs.move + moves.price * request.strictness * (moves.used >= tables.quotas[MOVES])
    return price
