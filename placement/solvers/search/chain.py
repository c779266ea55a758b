"""The state of one search chain, its random numbers, and the journal that lets it take a move back."""

from math import inf
from typing import NamedTuple

import numpy as np

from placement.kernel.booking import assign, release
from placement.kernel.deadlines import audit, audit_exposed
from placement.kernel.jit import Array, Table, helper, table
from placement.kernel.ledger import Ledger, new_ledger
from placement.kernel.router import Router, router_for
from placement.kernel.tables import Tables
from placement.kernel.walks import copy_walk, new_walks


class Chain(NamedTuple):
    tables: Tables
    ledger: Ledger
    router: Router
    state: Table  # (1,)
    journal: Table  # the demands that this move has taken; `party` of them, from here on, are placed together
    marks: Table  # (demands,): in the journal, and changed since `best` was saved
    saved: Array  # the walks that the journal's demands had before this move
    best: Array  # the walks of the best valid plan
    draft: Array  # the walk that is being put together, ear by ear
    held: Array  # (rows,): what its ears so far put on each
    random: Array


def new_chain(tables: Tables, capacity: Array, seed: np.random.SeedSequence) -> Chain:
    state = table(
        1,
        taken=int,  # entries in the journal
        objective=float,  # of the current plan
        energy=float,  # the objective with smooth maxima, plus penalties
        valid=bool,
        link_norm=float,  # the smooth maxima
        server_norm=float,
        best=float,  # objective
        temperature=float,
        noise=float,  # amplitude on each offer
        tie=float,  # a cost too small to matter to the objective
        least_excess=float,
        least_urgency=float,
        leniency=float,  # the share of time for which a limit may be broken
        period=int,  # moves between two adaptations of the penalties
        moves=int,  # since the last
    )
    state["best"] = inf
    demands = len(tables.demands)
    return Chain(
        tables,
        new_ledger(tables, capacity),
        router_for(tables),
        state,
        table(demands, demand=int, party=int),
        table(demands, taken=bool, unsaved=bool),
        new_walks(tables),
        new_walks(tables),
        np.zeros(new_walks(tables).shape[1] - 1, np.int32),
        np.zeros(len(capacity)),
        seed.generate_state(1, np.uint64) | np.uint64(1),
    )


@helper
def uniform(random: Array) -> float:
    """In [0, 1), by xorshift. Each chain owns its generator, so no result depends on which thread ran it."""
    x = random[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    random[0] = x
    return np.int64(x >> np.uint64(11)) * 2.0**-53


@helper
def between(random: Array, first: int, end: int) -> int:
    return first + int(uniform(random) * (end - first))


@helper
def take(chain: Chain, demand: int) -> None:
    """Release a demand and note it in the journal, as a party of one."""
    if chain.marks[demand].taken:
        return
    entry = chain.journal[chain.state[0].taken]
    entry.demand, entry.party = demand, 1
    chain.state[0].taken += 1
    chain.marks[demand].taken = True
    copy_walk(chain.ledger.walks, chain.saved, demand)
    release(chain.tables, chain.ledger, demand)


@helper
def audit_taken(chain: Chain) -> None:
    """Bring lateness up to date with this move."""
    done = -1
    for entry in range(chain.state[0].taken):
        owner = chain.tables.demands[chain.journal[entry].demand].service
        if owner != done:
            audit(chain.tables, chain.ledger, owner)
            done = owner
    audit_exposed(chain.tables, chain.ledger)


@helper
def close(chain: Chain, keep: bool) -> None:
    """End a move: keep it, or give each demand its old walk back."""
    for entry in range(chain.state[0].taken):
        demand = chain.journal[entry].demand
        chain.marks[demand].taken = False
        if keep:
            chain.marks[demand].unsaved = True
        else:
            assign(chain.tables, chain.ledger, demand, chain.saved)
    if not keep:
        audit_taken(chain)
    chain.state[0].taken = 0


@helper
def save_best(chain: Chain) -> None:
    chain.state[0].best = chain.state[0].objective
    for demand in range(len(chain.marks)):
        if chain.marks[demand].unsaved:
            copy_walk(chain.ledger.walks, chain.best, demand)
            chain.marks[demand].unsaved = False
