"""Hold the state of one annealer, its random numbers, and the journal that lets it undo an iteration."""

from math import inf
from typing import NamedTuple

import numpy as np

from placement.solvers.kernel.booking import assign, release
from placement.solvers.kernel.deadlines import update_exposed_lateness, update_lateness
from placement.solvers.kernel.jit import Array, Table, helper, table
from placement.solvers.kernel.load_state import LoadState, new_load_state
from placement.solvers.kernel.router import Router, router_for
from placement.solvers.kernel.scenarios import ScenarioLoads
from placement.solvers.kernel.tables import Tables
from placement.solvers.kernel.walks import copy_walk, new_walks, owner_of, same_walk

ON = 1  # in `Annealer.switches`
OFF = -1
STRICT = 1e12  # a strictness at which the router breaks no limit that it can keep
LARGEST_BUNDLE = 8  # demands that an iteration readily takes out together


class Annealer(NamedTuple):
    """All that one thread of the search works on.

    Attributes:
        tables: The problem, which all annealers share.
        load_state: The plan in hand, which may break limits.
        router: The annealer's own router.
        state: (1,): see `_new_state`.
        journal: Each `line` that this iteration has taken out. An entry's `party` is how many demands, from that entry
            on, go back on one walk together.
        marks: (lines,): whether each is `taken` in this iteration, and `unsaved` since `best` was written.
        saved: The walks that the journal's lines had before this iteration.
        best: The walks of the best valid plan.
        draft: The walk that is being put together, segment by segment.
        held: (rows,): what the draft's segments so far put on each.
        least_excess: (rows,): the floor of each one's penalty for overloads.
        room: (servers,): how many typical demands each holds.
        limited_links: The links' rows that have a limit.
        limited_servers: The servers' rows that have a limit.
        order: The demands by priority, and then the largest first.
        rank: (demands,): the place of each in that order.
        switches: (servers,): ON or OFF for those that this iteration switches, and else 0.
        proposal: (servers,): scratch space for choosing those.
        random: (1,): the state of the random number generator.
    """

    tables: Tables
    load_state: LoadState
    router: Router
    state: Table
    journal: Table
    marks: Table
    saved: Array
    best: Array
    draft: Array
    held: Array
    least_excess: Array
    room: Array
    limited_links: Array
    limited_servers: Array
    order: Array
    rank: Array
    switches: Array
    proposal: Array
    random: Array


def new_annealer(tables: Tables, capacity: Array, scenarios: ScenarioLoads, seed: np.random.SeedSequence) -> Annealer:
    """Return an annealer whose plan serves nothing. It keeps `scenarios` for itself."""
    walks = new_walks(tables)
    order = _largest_first(tables, scenarios)
    limited = np.flatnonzero(np.isfinite(capacity))
    links = len(tables.graph.links)
    servers = len(tables.graph.servers)
    return Annealer(
        tables=tables,
        load_state=new_load_state(tables, capacity, scenarios),
        router=router_for(tables, scenarios),
        state=_new_state(),
        journal=table(len(walks), line=int, party=int),
        marks=table(len(walks), taken=bool, unsaved=bool),
        saved=walks,
        best=walks.copy(),
        draft=np.zeros(walks.shape[1] - 1, np.int32),
        held=np.zeros(len(capacity)),
        least_excess=np.zeros(len(capacity)),
        room=np.zeros(servers),
        limited_links=limited[limited < links],
        limited_servers=limited[limited >= links],
        order=order,
        rank=np.argsort(order),
        switches=np.zeros(servers, np.int32),
        proposal=np.zeros(servers, np.int32),
        random=seed.generate_state(1, np.uint64) | np.uint64(1),
    )


def _new_state() -> Table:
    """Return the table of one row that holds an annealer's single numbers."""
    state = table(
        1,
        taken=int,  # entries in the journal
        objective=float,  # of the plan in hand
        energy=float,  # the objective with smooth maxima, plus penalties
        valid=bool,
        link_norm=float,  # the smooth maxima
        server_norm=float,
        best=float,  # the objective of the best valid plan
        temperature=float,
        noise=float,  # amplitude on each offer
        tie=float,  # a cost too small to matter to the objective
        slack=float,  # what a change of route must gain, in the end, to be worth making
        least_quota_price=float,
        least_urgency=float,
        leniency=float,  # the share of time for which a limit may be broken
        period=int,  # iterations between two adaptations of the penalties
        iterations=int,  # since the last of those
        rented=bool,  # whether a server, or an instance that many share, costs something to keep running
        settled=bool,  # whether this cycle leaves alone which of those run
        switching_share=float,  # demands routed by switching servers, for each that other iterations route
        switching_heat=float,  # multiplies the temperature when servers are switched
        switches_tried=int,
        switches_gained=int,
        credit=float,  # how many demands the switching of servers may still route
    )
    state["best"] = inf
    return state


def _largest_first(tables: Tables, scenarios: ScenarioLoads) -> Array:
    """Return the demands by priority, and then the largest first.

    A demand's size is its share of all the use of a resource, by the one where that is most.
    """
    rates = tables.demands["rate"]
    owners = tables.demands["service"]
    resources = tables.needs.shape[1]
    if scenarios.hours.any():
        rates = np.sqrt(
            scenarios.rates**2 @ scenarios.hours / scenarios.hours.sum()
        )  # A burst counts for more than its mean.

    load = np.zeros((len(tables.services), resources))
    overhead = np.zeros_like(load)
    np.add.at(load, tables.slots["service"], tables.needs["per_rate"])
    np.add.at(overhead, tables.slots["service"], tables.needs["overhead"])
    uses = np.column_stack([rates[:, None] * load[owners] + overhead[owners], rates])

    totals = uses.sum(axis=0)
    size = (uses / np.where(totals > 0, totals, 1.0)).max(axis=1)
    return np.lexsort((-size, -tables.services["priority"][owners]))


@helper
def random_uniform(random: Array) -> float:
    """Return a random number in [0, 1), by xorshift.

    Each annealer owns its generator, so no result depends on which thread ran it.
    """
    bits = random[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    random[0] = bits
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@helper
def random_int(random: Array, first: int, end: int) -> int:
    """Return a random whole number from `first` to below `end`."""
    return first + int(random_uniform(random) * (end - first))


@helper
def take_out(annealer: Annealer, line: int) -> None:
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
def refresh_lateness(annealer: Annealer) -> None:
    """Bring lateness up to date with the lines that this iteration has taken out."""
    done = -1
    for entry in range(annealer.state[0].taken):
        owner = owner_of(annealer.tables, annealer.journal[entry].line)
        if owner != done:
            update_lateness(annealer.tables, annealer.load_state, owner)
            done = owner
    update_exposed_lateness(annealer.tables, annealer.load_state)


@helper
def end_iteration(annealer: Annealer, keep: bool) -> None:
    """Empty the journal, and either keep the iteration's changes or give each line its old walk back."""
    for entry in range(annealer.state[0].taken):
        line = annealer.journal[entry].line
        annealer.marks[line].taken = False
        if keep:
            annealer.marks[line].unsaved = True
        elif not same_walk(annealer.load_state.walks[line], annealer.saved[line]):
            assign(annealer.tables, annealer.load_state, line, annealer.saved)
    if not keep:
        refresh_lateness(annealer)
    annealer.state[0].taken = 0


@helper
def save_best(annealer: Annealer) -> None:
    """Record the plan in hand as the best, copying only the lines that have changed."""
    annealer.state[0].best = annealer.state[0].objective
    for line in range(len(annealer.marks)):
        if annealer.marks[line].unsaved:
            copy_walk(annealer.load_state.walks, annealer.best, line)
            annealer.marks[line].unsaved = False
