"""The state of one annealer, its random numbers, and the journal that lets it take a move back."""

from math import inf
from typing import NamedTuple

import numpy as np

from placement.solvers.kernel.booking import assign, release
from placement.solvers.kernel.deadlines import audit, audit_exposed
from placement.solvers.kernel.jit import Array, Table, helper, table
from placement.solvers.kernel.load_state import LoadState, new_ledger
from placement.solvers.kernel.router import Router, router_for
from placement.solvers.kernel.scenarios import ScenarioLoads
from placement.solvers.kernel.tables import Tables
from placement.solvers.kernel.walks import copy_walk, new_walks, owner_of, same_walk

ON = 1
OFF = -1
STRICT = 1e12  # times the price of a broken limit


class Annealer(NamedTuple):
    tables: Tables
    load_state: LoadState
    router: Router
    state: Table  # (1,)
    journal: Table  # the lines that this move has taken; `party` demands, from here on, are placed together
    marks: Table  # (lines,): in the journal, and changed since `best` was saved
    saved: Array  # the walks that the journal's lines had before this move
    best: Array  # the walks of the best valid plan
    draft: Array  # the walk that is being put together, segment by segment
    held: Array  # (rows,): what its segments so far put on each
    least_excess: Array  # (rows,): below which no penalty falls
    room: Array  # (servers,): how many typical demands each holds
    limited_links: Array  # the rows that have a limit
    limited_servers: Array
    order: Array  # the demands by priority, and then the largest first
    rank: Array  # (demands,): the place of each in that order
    switches: Array  # (servers,): ON or OFF for those that this move switches
    proposal: Array  # the same, to work in
    random: Array


def new_annealer(tables: Tables, capacity: Array, cases: ScenarioLoads, seed: np.random.SeedSequence) -> Annealer:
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
        slack=float,  # what a change of route must gain, in the end, to be worth making
        least_quota_price=float,
        least_urgency=float,
        leniency=float,  # the share of time for which a limit may be broken
        period=int,  # moves between two adaptations of the penalties
        moves=int,  # since the last
        rented=bool,  # whether a server, or an instance that many share, costs something to keep running
        settled=bool,  # whether this cycle leaves alone which of those run
        switching_share=float,  # demands routed by moves of whole servers, for each that other moves route
        switching_heat=float,  # multiplies the temperature for them
        switches_tried=int,
        switches_gained=int,
        credit=float,  # how many demands the moves of whole servers may still route
    )
    state["best"] = inf
    walks = new_walks(tables)
    order = _largest_first(tables, cases)
    limited = np.flatnonzero(np.isfinite(capacity))
    return Annealer(
        tables,
        new_ledger(tables, capacity, cases),
        router_for(tables, cases),
        state,
        table(len(walks), line=int, party=int),
        table(len(walks), taken=bool, unsaved=bool),
        walks,
        walks.copy(),
        np.zeros(walks.shape[1] - 1, np.int32),
        np.zeros(len(capacity)),
        np.zeros(len(capacity)),
        np.zeros(len(tables.graph.servers)),
        limited[limited < len(tables.graph.links)],
        limited[limited >= len(tables.graph.links)],
        order,
        np.argsort(order),
        np.zeros(len(tables.graph.servers), np.int32),
        np.zeros(len(tables.graph.servers), np.int32),
        seed.generate_state(1, np.uint64) | np.uint64(1),
    )


def _largest_first(tables: Tables, cases: ScenarioLoads) -> Array:
    """A demand's size is its share of all the use of a resource, by the one where that is most."""
    rates = tables.demands["rate"]
    owners = tables.demands["service"]
    resources = tables.needs.shape[1]
    if cases.hours.any():
        rates = np.sqrt(cases.rates**2 @ cases.hours / cases.hours.sum())  # A burst counts for more than its mean.
    load, overhead = np.zeros((2, len(tables.services), resources))
    np.add.at(load, tables.slots["service"], tables.needs["per_rate"])
    np.add.at(overhead, tables.slots["service"], tables.needs["overhead"])
    uses = np.column_stack([rates[:, None] * load[owners] + overhead[owners], rates])
    totals = uses.sum(axis=0)
    size = (uses / np.where(totals > 0, totals, 1.0)).max(axis=1)
    return np.lexsort((-size, -tables.services["priority"][owners]))


@helper
def uniform(random: Array) -> float:
    """In [0, 1), by xorshift. Each annealer owns its generator, so no result depends on which thread ran it."""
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
def take(annealer: Annealer, line: int) -> None:
    """Release a line and note it in the journal, as a party of one."""
    if annealer.marks[line].taken:
        return
    entry = annealer.journal[annealer.state[0].taken]
    entry.line = line
    entry.party = 1
    annealer.state[0].taken += 1
    annealer.marks[line].taken = True
    copy_walk(annealer.load_state.walks, annealer.saved, line)
    release(annealer.tables, annealer.load_state, line)


@helper
def audit_taken(annealer: Annealer) -> None:
    """Bring lateness up to date with this move."""
    done = -1
    for entry in range(annealer.state[0].taken):
        owner = owner_of(annealer.tables, annealer.journal[entry].line)
        if owner != done:
            audit(annealer.tables, annealer.load_state, owner)
            done = owner
    audit_exposed(annealer.tables, annealer.load_state)


@helper
def close(annealer: Annealer, keep: bool) -> None:
    """End a move: keep it, or give each line its old walk back."""
    for entry in range(annealer.state[0].taken):
        line = annealer.journal[entry].line
        annealer.marks[line].taken = False
        if keep:
            annealer.marks[line].unsaved = True
        elif not same_walk(annealer.load_state.walks[line], annealer.saved[line]):
            assign(annealer.tables, annealer.load_state, line, annealer.saved)
    if not keep:
        audit_taken(annealer)
    annealer.state[0].taken = 0


@helper
def save_best(annealer: Annealer) -> None:
    annealer.state[0].best = annealer.state[0].objective
    for line in range(len(annealer.marks)):
        if annealer.marks[line].unsaved:
            copy_walk(annealer.load_state.walks, annealer.best, line)
            annealer.marks[line].unsaved = False
