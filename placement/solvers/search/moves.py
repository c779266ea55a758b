"""The search's inner loop: ruin and recreate, accepted by simulated annealing."""

from math import log

from placement.solvers.kernel.jit import Table, helper
from placement.solvers.search.annealer import STRICT, Annealer, audit_taken, between, close, save_best, take, uniform
from placement.solvers.search.energy import adapt_penalties, evaluate, price_crowding
from placement.solvers.search.insertion import insert
from placement.solvers.search.removal import pick_seed, rival, take_group
from placement.solvers.search.standby import complete_standby
from placement.solvers.search.switching import switch_servers
from placement.solvers.search.users import victim_of

_NOISE = 8.0  # the widest noise on an offer, in temperatures
_DRAWING = 10  # choosing which servers to switch takes about as long as routing this many demands


@helper
def anneal(annealer: Annealer, moves: int) -> None:
    """Make this many moves at the annealer's temperature, saving each best valid plan."""
    state = annealer.state[0]
    evaluate(annealer)
    price_crowding(annealer)
    for _ in range(moves):
        state.moves += 1
        if state.moves >= state.period:
            state.moves = 0
            adapt_penalties(annealer)
            evaluate(annealer)
        energy = state.energy
        valid = state.valid
        switching = False
        if state.credit > 0.0:
            switching = switch_servers(annealer)
            state.credit -= _DRAWING + state.taken
        if not switching:
            _ruin_and_recreate(annealer)
            state.credit = min(1.0, state.credit + state.switching_share * state.taken)
            annealer.router.request[0].strictness = 1.0
            complete_standby(annealer)
        audit_taken(annealer)
        evaluate(annealer)
        better = state.valid and state.objective < state.best - state.tie
        temperature = state.temperature * (state.switching_heat if switching else 1.0)
        keep = better or state.energy < energy - temperature * log(1.0 - uniform(annealer.random))
        state.switches_tried += int(switching)
        state.switches_gained += int(switching and state.energy < energy - state.temperature)
        close(annealer, keep)
        if better:
            save_best(annealer)
        if keep:
            price_crowding(annealer)
        else:
            state.energy = energy
            state.valid = valid


@helper
def sweep(annealer: Annealer, first: int, end: int) -> int:
    """Give each demand of a range of the order its best walk, where that gains. Returns how many changed."""
    state = annealer.state[0]
    changed = 0
    evaluate(annealer)
    price_crowding(annealer)
    for demand in annealer.order[first:end]:
        objective = state.objective
        take(annealer, demand)
        annealer.router.request[0].strictness = STRICT
        state.noise = 0.0
        insert(annealer, 0, annealer.tables.demands[demand].rejection_cost, 0.0)
        complete_standby(annealer)
        audit_taken(annealer)
        evaluate(annealer)
        keep = state.valid and state.objective < objective - state.tie - state.slack
        close(annealer, keep)
        changed += int(keep)
        state.objective = state.objective if keep else objective
    return changed


@helper
def _ruin_and_recreate(annealer: Annealer) -> None:
    """Take out a few rivals and put them back in random order, or let one group push others out in turn."""
    state = annealer.state[0]
    random = annealer.random
    journal = annealer.journal
    request = annealer.router.request[0]
    take_group(annealer, pick_seed(annealer))
    pushes = 0
    if uniform(random) < 0.6:
        pushes = between(random, 1, 4)
    else:
        for _ in range(between(random, 0, 3)):
            other = rival(annealer, journal[between(random, 0, state.taken)].line)
            if other >= 0:
                take_group(annealer, other)
        _shuffle(annealer)
    state.noise = state.temperature * _NOISE * uniform(random) if uniform(random) < 0.9 else 0.0
    entry = 0
    while entry < state.taken:
        lead = journal[entry].line
        if lead >= len(annealer.tables.demands):
            entry += 1
            continue
        request.strictness = uniform(random) ** 2 if pushes else 1.0
        urgency = annealer.load_state.services[annealer.tables.demands[lead].service].urgency
        worth = 0.0
        for member in range(entry, entry + journal[entry].party):
            worth += annealer.tables.demands[journal[member].line].rejection_cost
        worth *= 4.0 ** (2.0 * uniform(random) - 0.5)
        served = insert(annealer, entry, worth, urgency * max(0.0, 2.0 * uniform(random) - 1.0) ** 2)
        entry += journal[entry].party
        for _ in range(pushes if served else 0):
            victim = victim_of(annealer, lead)
            if victim < 0:
                break
            take_group(annealer, victim)
            pushes -= 1


@helper
def _shuffle(annealer: Annealer) -> None:
    """Rotate the journal to begin at a random party. It is in random order already, but for the seed."""
    journal = annealer.journal
    taken = annealer.state[0].taken
    target = between(annealer.random, 0, taken)
    cut = 0
    while cut + journal[cut].party <= target:
        cut += journal[cut].party
    _reverse(journal[:cut])
    _reverse(journal[cut:taken])
    _reverse(journal[:taken])


@helper
def _reverse(journal: Table) -> None:
    for entry in range(len(journal) // 2):
        left = journal[entry]
        right = journal[len(journal) - 1 - entry]
        left.line, right.line = right.line, left.line
        left.party, right.party = right.party, left.party
