"""Which servers a move switches off and on. Routing again is dear, so many choices are drawn for each that is tried."""

from math import inf

from placement.solvers.kernel.jit import helper
from placement.solvers.kernel.load_prices import utilisation
from placement.solvers.kernel.load_state import find_instance
from placement.solvers.kernel.priced_terms import running_cost
from placement.solvers.search.annealer import OFF, ON, Annealer, between, uniform

ALL = -1  # in place of a service
_IN_USE = 2  # in a proposal, beside ON and OFF
_DRAWS = 24


@helper
def propose_switches(annealer: Annealer, owner: int) -> bool:
    """Of a few draws that leave room for the load, the one that costs least to keep running. False if there is none."""
    random = annealer.random
    proposal = annealer.proposal
    spare = 0.0
    for server in range(len(proposal)):
        proposal[server] = int(is_in_use(annealer, owner, server)) * _IN_USE
        spare += annealer.room[server] - _load(annealer, server) if proposal[server] else 0.0
    wanted = between(random, 1, 5)
    least = inf
    for _ in range(_DRAWS):
        draw = uniform(random)
        off = 0 if draw < 0.1 else 2 if draw > 0.75 else 1
        on = 0 if 0.1 <= draw < 0.25 else 2 if 0.25 <= draw < 0.35 or draw > 0.9 else 1
        room = spare
        cost = 0.0
        count = 0
        for number in range(off + on):
            to = OFF if number < off else ON
            server = _draw(annealer, owner, to)
            if server >= 0:
                proposal[server] = to
                count = count + 1
                room = room + to * annealer.room[server]
                cost = cost + to * _idle_cost(annealer, owner, server)
        fits = count > 0 and room >= min(spare, 0.0)
        for server in range(len(proposal)):
            switch = 0 if proposal[server] == _IN_USE else proposal[server]
            if fits and cost < least:
                annealer.switches[server] = switch
            if switch:
                proposal[server] = _IN_USE if switch == OFF else 0
        least = min(least, cost) if fits else least
        wanted = wanted - int(fits)
        if wanted == 0:
            break
    return least < inf


@helper
def _draw(annealer: Annealer, owner: int, to: int) -> int:
    """The best of a few, or -1: one that carries least for its cost goes off, and one that holds most goes on."""
    proposal = annealer.proposal
    state = _IN_USE if to == OFF else 0
    count = 0
    for server in range(len(proposal)):
        count += int(proposal[server] == state)
    chosen = -1
    least = inf
    for _ in range(between(annealer.random, 1, 4 if to == OFF else 9) if count else 0):
        server = -1
        left = between(annealer.random, 0, count)
        while left >= 0:
            server += 1
            left -= int(proposal[server] == state)
        cost = _idle_cost(annealer, owner, server) + 1e-9
        score = _load(annealer, server) / cost if to == OFF else cost / (annealer.room[server] + 1e-9)
        if score < least:
            chosen = server
            least = score
    return chosen


@helper
def _load(annealer: Annealer, server: int) -> float:
    """In typical demands."""
    first_row = annealer.tables.graph.servers[server].first_row
    resources = annealer.tables.needs.shape[1]
    return annealer.room[server] * utilisation(annealer.load_state.rows, first_row, resources)


@helper
def _idle_cost(annealer: Annealer, owner: int, server: int) -> float:
    tables = annealer.tables
    host = annealer.tables.graph.servers[server]
    if owner == ALL:
        return host.fixed_cost
    costs = tables.costs[0]
    cost = 0.0 if annealer.load_state.hosted[server] else host.fixed_cost
    for slot in range(tables.services[owner].first_slot, tables.services[owner].end_slot):
        cost += costs.replications + costs.cloud * host.cloud + running_cost(tables, slot, server, 0.0, 1, 1.0)
    return cost


@helper
def is_in_use(annealer: Annealer, owner: int, server: int) -> bool:
    tables = annealer.tables
    load_state = annealer.load_state
    if owner == ALL or not load_state.hosted[server]:
        return load_state.hosted[server] > 0
    for slot in range(tables.services[owner].first_slot, tables.services[owner].end_slot):
        first = tables.slots[slot].first_instance
        end = tables.slots[slot].first_instance + load_state.open_count[slot]
        if tables.slots[slot].pool >= 0 or find_instance(load_state.instances, first, end, server) < end:
            return True
    return False
