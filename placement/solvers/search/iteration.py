"""Run the search's inner loop: ruin and recreate, accepted by simulated annealing."""

from math import log

from placement.solvers.kernel.jit import Table, helper
from placement.solvers.search.annealer import (
    Annealer,
    end_iteration,
    random_int,
    random_uniform,
    refresh_lateness,
    save_best,
)
from placement.solvers.search.energy import adapt_penalties, evaluate, price_crowding
from placement.solvers.search.insertion import insert_party
from placement.solvers.search.removal import pick_rival, pick_seed, pick_victim, take_group
from placement.solvers.search.server_moves import switch_servers
from placement.solvers.search.standby import complete_standby

_DRAWING = 10  # choosing which servers to switch takes about as long as routing this many demands
_PUSH_CHANCE = 0.6  # that a group pushes others out in turn, and is not taken out with its rivals
_MOST_PUSHES = 3
_MOST_RIVALS = 2
_NOISE = 8.0  # the widest noise on an offer, in temperatures
_NOISE_CHANCE = 0.9


@helper
def run_iterations(annealer: Annealer, count: int) -> None:
    """Run this many iterations at the annealer's temperature, saving each best valid plan."""
    state = annealer.state[0]
    evaluate(annealer)
    price_crowding(annealer)
    for _ in range(count):
        state.iterations += 1
        if state.iterations >= state.period:
            state.iterations = 0
            adapt_penalties(annealer)
            evaluate(annealer)
        energy = state.energy
        valid = state.valid

        switching = _perturb(annealer)
        refresh_lateness(annealer)
        evaluate(annealer)

        better = state.valid and state.objective < state.best - state.tie
        temperature = state.temperature * (state.switching_heat if switching else 1.0)
        keep = better or state.energy < energy - temperature * log(1.0 - random_uniform(annealer.random))
        if switching:
            state.switches_tried += 1
            state.switches_gained += int(state.energy < energy - state.temperature)

        end_iteration(annealer, keep)
        if better:
            save_best(annealer)
        if keep:
            price_crowding(annealer)
        else:
            state.energy = energy
            state.valid = valid


@helper
def _perturb(annealer: Annealer) -> bool:
    """Change the plan in one of the two neighbourhoods, and return whether that was by switching servers."""
    state = annealer.state[0]
    if state.credit > 0.0:
        switched = switch_servers(annealer)
        state.credit -= _DRAWING + state.taken
        if switched:
            return True

    pushes = _ruin(annealer)
    _recreate(annealer, pushes)
    state.credit = min(1.0, state.credit + state.switching_share * state.taken)
    annealer.router.request[0].strictness = 1.0
    complete_standby(annealer)
    return False


@helper
def _ruin(annealer: Annealer) -> int:
    """Take out one group, alone or with a few rivals. Return how many others it may push out when it goes back."""
    random = annealer.random
    take_group(annealer, pick_seed(annealer))
    if random_uniform(random) < _PUSH_CHANCE:
        return random_int(random, 1, 1 + _MOST_PUSHES)

    for _ in range(random_int(random, 0, 1 + _MOST_RIVALS)):
        entry = random_int(random, 0, annealer.state[0].taken)
        rival = pick_rival(annealer, annealer.journal[entry].line)
        if rival >= 0:
            take_group(annealer, rival)
    _rotate_journal(annealer)
    return 0


@helper
def _recreate(annealer: Annealer, pushes: int) -> None:
    """Put the journal's demands back at randomised prices, and then up to `pushes` groups that they push out."""
    tables = annealer.tables
    state = annealer.state[0]
    random = annealer.random
    journal = annealer.journal
    state.noise = 0.0
    if random_uniform(random) < _NOISE_CHANCE:
        state.noise = state.temperature * _NOISE * random_uniform(random)

    entry = 0
    while entry < state.taken:
        lead = journal[entry].line
        if lead >= len(tables.demands):  # a line of standby instances
            entry += 1
            continue

        annealer.router.request[0].strictness = random_uniform(random) ** 2 if pushes else 1.0
        max_cost = 0.0
        for member in range(entry, entry + journal[entry].party):
            max_cost += tables.demands[journal[member].line].rejection_cost
        max_cost *= 4.0 ** (2.0 * random_uniform(random) - 0.5)  # from 0.5 to 8 times the cost of rejection
        urgency = annealer.load_state.services[tables.demands[lead].service].urgency
        delay_price = urgency * max(0.0, 2.0 * random_uniform(random) - 1.0) ** 2  # 0 in half of the draws
        served = insert_party(annealer, entry, max_cost, delay_price)
        entry += journal[entry].party

        while served and pushes:
            victim = pick_victim(annealer, lead)
            if victim < 0:
                break
            take_group(annealer, victim)
            pushes -= 1


@helper
def _rotate_journal(annealer: Annealer) -> None:
    """Rotate the journal to begin at a random party. It is in random order already, but for the seed."""
    journal = annealer.journal
    taken = annealer.state[0].taken
    target = random_int(annealer.random, 0, taken)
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
