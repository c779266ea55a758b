"""The search's inner loop: ruin and recreate, accepted by simulated annealing."""

from math import log

from placement.kernel.jit import Table, helper, kernel, pasted
from placement.kernel.reference import reference
from placement.solvers.search.chain import Chain, audit_taken, between, close, save_best, uniform
from placement.solvers.search.energy import adapt_penalties, evaluate, price_crowding
from placement.solvers.search.insertion import insert
from placement.solvers.search.removal import NOWHERE, overloaded_step, pick_seed, rival, take_group, tenant

_NOISE = 8.0  # the widest noise on an offer, in temperatures


@kernel
def anneal(whole: Chain, moves: int) -> None:
    """Make this many moves at the chain's temperature, saving each best valid plan."""
    chain = reference(whole)
    state = chain.state[0]
    evaluate(chain)
    price_crowding(chain)
    for _ in range(moves):
        state.moves += 1
        if state.moves >= state.period:
            state.moves = 0
            adapt_penalties(chain)
            evaluate(chain)
        energy, valid = state.energy, state.valid
        _ruin_and_recreate(chain)
        audit_taken(chain)
        evaluate(chain)
        better = state.valid and state.objective < state.best - state.tie
        keep = better or state.energy < energy - state.temperature * log(1.0 - uniform(chain.random))
        close(chain, keep)
        if better:
            save_best(chain)
        if keep:
            price_crowding(chain)
        else:
            state.energy, state.valid = energy, valid


@pasted
def _ruin_and_recreate(chain: Chain) -> None:
    """Take out a few rivals and put them back in random order, or let one group push others out in turn."""
    state, random, journal, request = chain.state[0], chain.random, chain.journal, chain.router.request[0]
    take_group(chain, pick_seed(chain))
    pushes = 0
    if uniform(random) < 0.6:
        pushes = between(random, 1, 4)
    else:
        for _ in range(between(random, 0, 3)):
            other = rival(chain, journal[between(random, 0, state.taken)].demand)
            if other >= 0:
                take_group(chain, other)
        _shuffle(chain)
    state.noise = state.temperature * _NOISE * uniform(random) if uniform(random) < 0.9 else 0.0
    entry = 0
    while entry < state.taken:
        lead = journal[entry].demand
        request.strictness = uniform(random) ** 2 if pushes else 1.0
        urgency = chain.ledger.services[chain.tables.demands[lead].service].urgency
        worth = chain.tables.costs[0].rejected * 4.0 ** (2.0 * uniform(random) - 0.5)
        served = insert(chain, entry, worth, urgency * max(0.0, 2.0 * uniform(random) - 1.0) ** 2)
        entry += journal[entry].party
        for _ in range(pushes if served else 0):
            step = overloaded_step(chain, lead)
            victim = -1 if step == NOWHERE else tenant(chain, step)
            if victim < 0:
                break
            take_group(chain, victim)
            pushes -= 1


@helper
def _shuffle(chain: Chain) -> None:
    """Rotate the journal to begin at a random party. It is in random order already, but for the seed."""
    journal, taken = chain.journal, chain.state[0].taken
    target, cut = between(chain.random, 0, taken), 0
    while cut + journal[cut].party <= target:
        cut += journal[cut].party
    _reverse(journal[:cut])
    _reverse(journal[cut:taken])
    _reverse(journal[:taken])


@helper
def _reverse(journal: Table) -> None:
    for entry in range(len(journal) // 2):
        left, right = journal[entry], journal[len(journal) - 1 - entry]
        left.demand, right.demand = right.demand, left.demand
        left.party, right.party = right.party, left.party
