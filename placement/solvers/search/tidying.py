"""Undoing the changes from the previous plan that gain nothing."""

import numpy as np

from placement.solvers.kernel.booking import assign, serve
from placement.solvers.kernel.jit import Array, helper
from placement.solvers.kernel.walks import UNSERVED, same_walk, steps_of
from placement.solvers.search.annealer import STRICT, Annealer, take
from placement.solvers.search.energy import evaluate
from placement.solvers.search.hastening import hasten, hasten_service, keep_if_no_worse
from placement.solvers.search.users import NOWHERE, overloaded_step, user_of


@helper
def tidy(annealer: Annealer, previous: Array, first: int, end: int, relink: bool) -> int:
    """Give a range of demands their previous walks where that is no worse, and return how many changed.

    With `relink`, a demand on new servers gets at least its previous links back, or else the quickest ones.
    """
    tables = annealer.tables
    walks = annealer.load_state.walks
    changed = 0
    evaluate(annealer)
    for demand in range(first, end):
        spec = tables.demands[demand]
        service = tables.services[spec.service]
        annealer.router.request[0].strictness = STRICT
        annealer.state[0].noise = 0.0
        if relink and demand == service.first_demand < service.end_demand - 1:
            changed += hasten_service(annealer, previous, spec.service)
        changed += _restore(annealer, previous, demand, demand + 1)
        if demand + 1 == spec.end_sibling > spec.first_sibling + 1:
            changed += _restore(annealer, previous, spec.first_sibling, spec.end_sibling)
        if demand + 1 == service.end_demand and service.first_demand < spec.first_sibling:
            changed += _restore(annealer, previous, service.first_demand, service.end_demand)
        if relink and walks[demand, 0] != UNSERVED and not same_walk(walks[demand], previous[demand]):
            changed += _keep_links(annealer, previous, demand) or hasten(annealer, demand)
        for slot in range(service.first_slot, service.end_slot if demand + 1 == service.end_demand else 0):
            if tables.slots[slot].standby_line >= 0:
                _restore_standby(annealer, previous, tables.slots[slot].standby_line)
    return changed


@helper
def _restore_standby(annealer: Annealer, previous: Array, line: int) -> None:
    if not same_walk(annealer.load_state.walks[line], previous[line]):
        objective = annealer.state[0].objective
        take(annealer, line)
        assign(annealer.tables, annealer.load_state, line, previous)
        keep_if_no_worse(annealer, objective, 0.0, True)


@helper
def _restore(annealer: Annealer, previous: Array, first: int, end: int) -> bool:
    """Try the previous walks for a range of demands, and for any others that have taken their room since."""
    walks = annealer.load_state.walks
    objective = annealer.state[0].objective
    entry = 0
    for demand in range(first, end):
        if previous[demand, 0] != UNSERVED and not same_walk(walks[demand], previous[demand]):
            take(annealer, demand)
    while entry < annealer.state[0].taken:
        demand = annealer.journal[entry].line
        assign(annealer.tables, annealer.load_state, demand, previous)
        entry += 1
        step = overloaded_step(annealer, demand)
        for _ in range(8 if step != NOWHERE and annealer.state[0].taken < end - first + 8 else 0):
            other = user_of(annealer, step)
            if other >= 0 and previous[other, 0] != UNSERVED and not same_walk(walks[other], previous[other]):
                take(annealer, other)
                break
    return entry > 0 and keep_if_no_worse(annealer, objective, annealer.state[0].slack, True)


@helper
def _keep_links(annealer: Annealer, previous: Array, demand: int) -> bool:
    """Try the demand's present servers on its previous links."""
    objective = annealer.state[0].objective
    walk = annealer.router.walk
    steps = _graft(annealer, steps_of(annealer.load_state.walks, demand), steps_of(previous, demand), demand)
    if previous[demand, 0] == UNSERVED or steps < 0:
        return False
    take(annealer, demand)
    serve(annealer.tables, annealer.load_state, demand, walk[:steps])
    return keep_if_no_worse(annealer, objective, annealer.state[0].slack, True)


@helper
def _graft(annealer: Annealer, present: Array, previous: Array, demand: int) -> int:
    """Write the servers of one walk along the links of another into the router. Returns the steps, or -1."""
    graph = annealer.tables.graph
    spec = annealer.tables.demands[demand]
    walk = annealer.router.walk
    service = annealer.tables.services[spec.service]
    if len(previous) > len(walk) or service.branched or service.distinct:
        return -1
    node = np.int64(spec.source)
    steps = 0
    cursor = 0
    may_leave = True
    for old in range(len(previous) + 1):
        while cursor < len(present) and (present[cursor] >= 0 or graph.servers[~present[cursor]].node == node):
            if present[cursor] < 0:
                walk[steps] = present[cursor]
                may_leave = True
                steps += 1
            cursor += 1
        if old < len(previous) and previous[old] >= 0:
            if not may_leave:
                return -1
            walk[steps] = previous[old]
            node = np.int64(graph.links[previous[old]].head)
            may_leave = graph.nodes[node].transit or not spec.free
            steps += 1
    return steps if cursor == len(present) else -1
