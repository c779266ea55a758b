"""Moves that switch whole servers off and on, for all services or for one that has many demands.

No demand alone can save the cost of a server or an instance that it shares with many, or justify a new one.
"""

from placement.solvers.kernel.booking import book_standby
from placement.solvers.kernel.jit import Array, helper
from placement.solvers.kernel.walks import NEXT_SEGMENT, contains, owner_of, steps_of
from placement.solvers.search.annealer import OFF, ON, Annealer, between, take, uniform
from placement.solvers.search.insertion import insert
from placement.solvers.search.removal import LARGEST_BUNDLE
from placement.solvers.search.server_choice import ALL, is_in_use, propose_switches
from placement.solvers.search.standby import complete_standby
from placement.solvers.search.users import NOWHERE, overloaded_step


@helper
def switch_servers(annealer: Annealer) -> bool:
    """Switch up to two servers off and up to two on, and route again. Returns whether there was such a move."""
    tables = annealer.tables
    random = annealer.random
    switches = annealer.switches
    owner = tables.demands[between(random, 0, len(tables.demands))].service
    shared = tables.services[owner].end_demand - tables.services[owner].first_demand > LARGEST_BUNDLE
    if not (shared or tables.costs[0].fixed_costs):
        return False
    if tables.costs[0].fixed_costs and (not shared or uniform(random) < 0.5):
        owner = ALL
    if not propose_switches(annealer, owner):
        return False
    for server in range(len(switches)):
        if switches[server] == ON:
            _hold_open(annealer, owner, server, 1)
    _route_again(annealer, owner)
    for server in range(len(switches)):
        if switches[server] == ON:
            _hold_open(annealer, owner, server, -1)
    complete_standby(annealer)
    for server in range(len(switches)):
        switches[server] = 0
    return True


@helper
def _route_again(annealer: Annealer, owner: int) -> None:
    """The users of the servers that are off. Then others, which may be in their way or suit a new server better."""
    tables = annealer.tables
    state = annealer.state[0]
    walks = annealer.load_state.walks
    for number in range(len(walks)):
        line = annealer.order[number] if number < len(annealer.order) else number
        if _concerns(annealer, owner, line) and _uses_one_that_is_off(annealer, steps_of(walks, line)):
            take(annealer, line)
    if uniform(annealer.random) < 0.8:  # Mostly, no other server may take the place of one that is off.
        for server in range(len(annealer.switches)):
            if annealer.switches[server] != ON and not is_in_use(annealer, owner, server):
                annealer.switches[server] = OFF
    state.noise = 0.0
    annealer.router.request[0].strictness = 1.0
    for entry in range(state.taken):
        if annealer.journal[entry].line < len(tables.demands):
            insert(annealer, entry, tables.demands[annealer.journal[entry].line].rejection_cost, 0.0)
    share = min(1.0, 2.0 * uniform(annealer.random)) if contains(annealer.switches, ON) else 0.0
    for line in annealer.order:
        if annealer.marks[line].taken or not _concerns(annealer, owner, line):
            continue
        if uniform(annealer.random) < share or overloaded_step(annealer, line) != NOWHERE:
            take(annealer, line)
            insert(annealer, state.taken - 1, tables.demands[line].rejection_cost, 0.0)


@helper
def _concerns(annealer: Annealer, owner: int, line: int) -> bool:
    return owner == ALL or owner_of(annealer.tables, line) == owner


@helper
def _hold_open(annealer: Annealer, owner: int, server: int, sign: int) -> None:
    """While a service's instances run on a server anyway, no demand has to pay for opening them."""
    tables = annealer.tables
    for slot in range(tables.services[owner].first_slot, tables.services[owner].end_slot if owner != ALL else 0):
        if tables.slots[slot].pool < 0 and tables.allowed[slot, tables.graph.servers[server].kind]:
            book_standby(tables, annealer.load_state, slot, server, sign)


@helper
def _uses_one_that_is_off(annealer: Annealer, steps: Array) -> bool:
    for step in steps:  # noqa: SIM110 - numba has no generator expressions
        if NEXT_SEGMENT < step < 0 and annealer.switches[~step] == OFF:
            return True
    return False
