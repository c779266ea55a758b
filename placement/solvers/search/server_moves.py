"""Switch whole servers off and on, for all services or for one that has many demands.

The search needs this neighbourhood because no demand alone can save the cost of a server or an instance that it shares
with many, or justify a new one. Routing again is slow, so many choices of servers are drawn for each that is tried.
"""

from math import inf

from placement.solvers.kernel.booking import book_standby
from placement.solvers.kernel.jit import Array, helper
from placement.solvers.kernel.load_prices import utilisation
from placement.solvers.kernel.load_state import find_instance
from placement.solvers.kernel.priced_terms import running_cost
from placement.solvers.kernel.walks import NEXT_SEGMENT, contains, owner_of, steps_of
from placement.solvers.search.annealer import LARGEST_BUNDLE, OFF, ON, Annealer, random_int, random_uniform, take_out
from placement.solvers.search.insertion import insert_party
from placement.solvers.search.removal import NOWHERE, pick_overloaded_step
from placement.solvers.search.standby import complete_standby

_ALL = -1  # in place of a service
_IN_USE = 2  # in a proposal, beside ON and OFF
_ALL_SERVICES_CHANCE = 0.5  # where it could be all or one
_NO_SUBSTITUTE_CHANCE = 0.8  # that no other server may take the place of one that is off
_MOST_DRAWS = 24
_MOST_COMPARED = 4  # draws that leave enough room
_MOST_SAMPLED_OFF = 3  # servers, of which the best is switched
_MOST_SAMPLED_ON = 8


@helper
def switch_servers(annealer: Annealer) -> bool:
    """Switch up to two servers off and up to two on, and route again. Return whether any could be switched."""
    tables = annealer.tables
    random = annealer.random
    switches = annealer.switches
    owner = tables.demands[random_int(random, 0, len(tables.demands))].service
    shared = tables.services[owner].end_demand - tables.services[owner].first_demand > LARGEST_BUNDLE
    if not (shared or tables.costs[0].fixed_costs):
        return False
    if tables.costs[0].fixed_costs and (not shared or random_uniform(random) < _ALL_SERVICES_CHANCE):
        owner = _ALL
    if not _propose_switches(annealer, owner):
        return False

    _hold_open(annealer, owner, 1)
    _route_again(annealer, owner)
    _hold_open(annealer, owner, -1)
    complete_standby(annealer)
    for server in range(len(switches)):
        switches[server] = 0
    return True


# Choosing the servers


@helper
def _propose_switches(annealer: Annealer, owner: int) -> bool:
    """Set the switches to the cheapest of a few draws that leave room for the load. Return whether there is one."""
    random = annealer.random
    proposal = annealer.proposal
    spare = 0.0
    for server in range(len(proposal)):
        proposal[server] = 0
        if _is_in_use(annealer, owner, server):
            proposal[server] = _IN_USE
            spare += annealer.room[server] - _load(annealer, server)

    wanted = random_int(random, 1, 1 + _MOST_COMPARED)
    least = inf
    for _ in range(_MOST_DRAWS):
        off, on = _draw_counts(random)
        room = spare
        cost = 0.0
        count = 0
        for number in range(off + on):
            switch = OFF if number < off else ON
            server = _draw_server(annealer, owner, switch)
            if server >= 0:
                proposal[server] = switch
                count += 1
                room += switch * annealer.room[server]
                cost += switch * _idle_cost(annealer, owner, server)

        fits = count > 0 and room >= min(spare, 0.0)
        _clear_proposal(annealer, fits and cost < least)
        if fits:
            least = min(least, cost)
            wanted -= 1
            if wanted == 0:
                break
    return least < inf


@helper
def _draw_counts(random: Array) -> tuple[int, int]:
    """Return how many servers to switch off, and how many on."""
    draw = random_uniform(random)
    if draw < 0.1:
        return 0, 1
    if draw < 0.25:
        return 1, 0
    if draw < 0.35:
        return 1, 2
    if draw <= 0.75:
        return 1, 1
    if draw <= 0.9:
        return 2, 1
    return 2, 2


@helper
def _draw_server(annealer: Annealer, owner: int, switch: int) -> int:
    """Return the best of a few servers to switch, or -1.

    One that carries least for its cost goes off, and one that holds most for its cost goes on.
    """
    proposal = annealer.proposal
    eligible = _IN_USE if switch == OFF else 0
    count = 0
    for server in range(len(proposal)):
        count += int(proposal[server] == eligible)
    if not count:
        return -1

    chosen = -1
    least = inf
    most_sampled = _MOST_SAMPLED_OFF if switch == OFF else _MOST_SAMPLED_ON
    for _ in range(random_int(annealer.random, 1, 1 + most_sampled)):
        server = -1
        to_skip = random_int(annealer.random, 0, count)
        while to_skip >= 0:
            server += 1
            to_skip -= int(proposal[server] == eligible)
        cost = _idle_cost(annealer, owner, server) + 1e-9
        score = _load(annealer, server) / cost if switch == OFF else cost / (annealer.room[server] + 1e-9)
        if score < least:
            chosen = server
            least = score
    return chosen


@helper
def _clear_proposal(annealer: Annealer, adopt: bool) -> None:
    """Take the drawn switches out of the proposal. With `adopt`, they become the annealer's."""
    proposal = annealer.proposal
    for server in range(len(proposal)):
        switch = 0 if proposal[server] == _IN_USE else proposal[server]
        if adopt:
            annealer.switches[server] = switch
        if switch:
            proposal[server] = _IN_USE if switch == OFF else 0


@helper
def _load(annealer: Annealer, server: int) -> float:
    """Return a server's load, in typical demands."""
    first_row = annealer.tables.graph.servers[server].first_row
    resources = annealer.tables.needs.shape[1]
    return annealer.room[server] * utilisation(annealer.load_state.rows, first_row, resources)


@helper
def _idle_cost(annealer: Annealer, owner: int, server: int) -> float:
    """Return what it costs to keep a server running without traffic, or one service's instances on it."""
    tables = annealer.tables
    host = annealer.tables.graph.servers[server]
    if owner == _ALL:
        return host.fixed_cost
    costs = tables.costs[0]
    cost = 0.0 if annealer.load_state.hosted[server] else host.fixed_cost
    for slot in range(tables.services[owner].first_slot, tables.services[owner].end_slot):
        cost += costs.replications + costs.cloud * host.cloud + running_cost(tables, slot, server, 0.0, 1, 1.0)
    return cost


@helper
def _is_in_use(annealer: Annealer, owner: int, server: int) -> bool:
    """Return whether a server runs anything, or anything that one service could use."""
    tables = annealer.tables
    load_state = annealer.load_state
    if owner == _ALL or not load_state.hosted[server]:
        return load_state.hosted[server] > 0
    for slot in range(tables.services[owner].first_slot, tables.services[owner].end_slot):
        first = tables.slots[slot].first_instance
        end = tables.slots[slot].first_instance + load_state.open_count[slot]
        if tables.slots[slot].pool >= 0 or find_instance(load_state.instances, first, end, server) < end:
            return True
    return False


# Routing again


@helper
def _hold_open(annealer: Annealer, owner: int, sign: int) -> None:
    """Open a service's instances on the servers that are on (sign 1), so that no demand pays for it, or let go (-1)."""
    if owner == _ALL:
        return
    tables = annealer.tables
    for server in range(len(annealer.switches)):
        if annealer.switches[server] != ON:
            continue
        for slot in range(tables.services[owner].first_slot, tables.services[owner].end_slot):
            if tables.slots[slot].pool < 0 and tables.allowed[slot, tables.graph.servers[server].kind]:
                book_standby(tables, annealer.load_state, slot, server, sign)


@helper
def _route_again(annealer: Annealer, owner: int) -> None:
    """Reroute the users of the servers that are off, and then others that are in their way or may suit a new one."""
    tables = annealer.tables
    state = annealer.state[0]
    walks = annealer.load_state.walks
    for number in range(len(walks)):
        line = annealer.order[number] if number < len(annealer.order) else number
        if _concerns(annealer, owner, line) and _uses_one_that_is_off(annealer, steps_of(walks, line)):
            take_out(annealer, line)

    if random_uniform(annealer.random) < _NO_SUBSTITUTE_CHANCE:
        for server in range(len(annealer.switches)):
            if annealer.switches[server] != ON and not _is_in_use(annealer, owner, server):
                annealer.switches[server] = OFF

    state.noise = 0.0
    annealer.router.request[0].strictness = 1.0
    for entry in range(state.taken):
        if annealer.journal[entry].line < len(tables.demands):
            insert_party(annealer, entry, tables.demands[annealer.journal[entry].line].rejection_cost, 0.0)

    share = min(1.0, 2.0 * random_uniform(annealer.random)) if contains(annealer.switches, ON) else 0.0
    for line in annealer.order:
        if annealer.marks[line].taken or not _concerns(annealer, owner, line):
            continue
        if random_uniform(annealer.random) < share or pick_overloaded_step(annealer, line) != NOWHERE:
            take_out(annealer, line)
            insert_party(annealer, state.taken - 1, tables.demands[line].rejection_cost, 0.0)


@helper
def _concerns(annealer: Annealer, owner: int, line: int) -> bool:
    """Return whether a line belongs to the service whose servers are switched."""
    return owner == _ALL or owner_of(annealer.tables, line) == owner


@helper
def _uses_one_that_is_off(annealer: Annealer, steps: Array) -> bool:
    for step in steps:  # noqa: SIM110 - numba has no generator expressions
        if NEXT_SEGMENT < step < 0 and annealer.switches[~step] == OFF:
            return True
    return False
