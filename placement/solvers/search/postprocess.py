"""Post-process a valid plan: reroute single demands, undo changes that gain nothing, and break ties by delay.

These passes keep a change only if the plan stays valid and gets no worse. Each works on a range of demands, so that
the module `engine` can look at the clock in between.
"""

from math import inf

import numpy as np

from placement.solvers.kernel.booking import HOP_DELAY, assign, serve
from placement.solvers.kernel.jit import Array, Table, helper
from placement.solvers.kernel.walks import UNSERVED, same_walk, steps_of
from placement.solvers.search.annealer import (
    STRICT,
    Annealer,
    end_iteration,
    random_int,
    random_uniform,
    refresh_lateness,
    take_out,
)
from placement.solvers.search.energy import evaluate, price_crowding
from placement.solvers.search.insertion import insert_party
from placement.solvers.search.removal import NOWHERE, pick_overloaded_step, pick_user
from placement.solvers.search.standby import complete_standby

_MOST_DISPLACED = 8  # other demands that go back to their previous walks, to make room for a range
_DISPLACED_TRIES = 8  # to find one of those
_SERVICE_TRIES = 6  # at most, to find quicker servers for a whole service
_LARGEST_SERVICE = 32  # demands; routing more at once hardly ever gives a plan that is as cheap
_DELAY_ALLOWANCE = 0.1  # of the slack: what a quicker walk may cost
_LEAST_DELAY_GAIN = 1e-6  # ms


@helper
def reroute_demands(annealer: Annealer, first: int, end: int) -> int:
    """Give each demand in a range of the annealer's order its best walk, where that gains. Return how many changed."""
    state = annealer.state[0]
    changed = 0
    evaluate(annealer)
    price_crowding(annealer)
    for demand in annealer.order[first:end]:
        objective = state.objective
        take_out(annealer, demand)
        annealer.router.request[0].strictness = STRICT
        state.noise = 0.0
        insert_party(annealer, 0, annealer.tables.demands[demand].rejection_cost, 0.0)
        complete_standby(annealer)
        refresh_lateness(annealer)
        evaluate(annealer)

        keep = state.valid and state.objective < objective - state.tie - state.slack
        end_iteration(annealer, keep)
        if keep:
            changed += 1
        else:
            state.objective = objective
    return changed


@helper
def undo_changes(annealer: Annealer, previous: Array, first: int, end: int, relink: bool) -> int:
    """Give a range of demands their previous walks where that is no worse, and return how many changed.

    With `relink`, a demand on new servers gets at least its previous links back, or else the quickest ones.
    """
    tables = annealer.tables
    changed = 0
    evaluate(annealer)
    for demand in range(first, end):
        spec = tables.demands[demand]
        service = tables.services[spec.service]
        annealer.router.request[0].strictness = STRICT
        annealer.state[0].noise = 0.0
        if relink and demand == service.first_demand and service.end_demand - service.first_demand > 1:
            changed += _try_quicker_service(annealer, previous, spec.service)

        # Try the demand alone, then with its bundle, and then with its service, each after its last demand.
        ends_bundle = demand + 1 == spec.end_sibling
        ends_service = demand + 1 == service.end_demand
        changed += _restore(annealer, previous, demand, demand + 1)
        if ends_bundle and spec.first_sibling < demand:
            changed += _restore(annealer, previous, spec.first_sibling, spec.end_sibling)
        if ends_service and service.first_demand < spec.first_sibling:
            changed += _restore(annealer, previous, service.first_demand, service.end_demand)

        if relink and _is_rerouted(annealer, previous, demand):
            changed += int(_restore_links(annealer, previous, demand) or _try_quicker_walk(annealer, demand))
        if ends_service:
            for slot in range(service.first_slot, service.end_slot):
                if tables.slots[slot].standby_line >= 0:
                    _restore_standby(annealer, previous, tables.slots[slot].standby_line)
    return changed


@helper
def _keep_if_no_worse(annealer: Annealer, objective: float, allowance: float, wanted: bool) -> bool:
    """End an iteration, and return whether it is kept: if `wanted`, valid, and within `allowance` of `objective`."""
    state = annealer.state[0]
    complete_standby(annealer)
    refresh_lateness(annealer)
    evaluate(annealer)
    keep = wanted and state.valid and state.objective <= objective + 1e-12 * objective + allowance
    end_iteration(annealer, keep)
    if not keep:
        state.objective = objective
    return keep


@helper
def _is_rerouted(annealer: Annealer, previous: Array, demand: int) -> bool:
    """Return whether a demand is served, and not on its previous walk."""
    walks = annealer.load_state.walks
    return walks[demand, 0] != UNSERVED and not same_walk(walks[demand], previous[demand])


# Going back to the previous plan


@helper
def _restore(annealer: Annealer, previous: Array, first: int, end: int) -> bool:
    """Try the previous walks for a range of demands, and for any others that have taken their room since."""
    state = annealer.state[0]
    objective = state.objective
    for demand in range(first, end):
        if _has_left_walk(annealer, previous, demand):
            take_out(annealer, demand)

    entry = 0
    while entry < state.taken:
        demand = annealer.journal[entry].line
        assign(annealer.tables, annealer.load_state, demand, previous)
        entry += 1
        step = pick_overloaded_step(annealer, demand)
        if step == NOWHERE or state.taken >= end - first + _MOST_DISPLACED:
            continue
        for _ in range(_DISPLACED_TRIES):
            other = pick_user(annealer, step)
            if other >= 0 and _has_left_walk(annealer, previous, other):
                take_out(annealer, other)
                break
    return entry > 0 and _keep_if_no_worse(annealer, objective, state.slack, True)


@helper
def _has_left_walk(annealer: Annealer, previous: Array, line: int) -> bool:
    """Return whether a line had a walk in the previous plan, and is not on it."""
    return previous[line, 0] != UNSERVED and not same_walk(annealer.load_state.walks[line], previous[line])


@helper
def _restore_standby(annealer: Annealer, previous: Array, line: int) -> None:
    """Try the previous plan's standby instances for one line."""
    if not same_walk(annealer.load_state.walks[line], previous[line]):
        objective = annealer.state[0].objective
        take_out(annealer, line)
        assign(annealer.tables, annealer.load_state, line, previous)
        _keep_if_no_worse(annealer, objective, 0.0, True)


@helper
def _restore_links(annealer: Annealer, previous: Array, demand: int) -> bool:
    """Try the demand's present servers on its previous links."""
    objective = annealer.state[0].objective
    walk = annealer.router.walk
    steps = _graft(annealer, steps_of(annealer.load_state.walks, demand), steps_of(previous, demand), demand)
    if previous[demand, 0] == UNSERVED or steps < 0:
        return False
    take_out(annealer, demand)
    serve(annealer.tables, annealer.load_state, demand, walk[:steps])
    return _keep_if_no_worse(annealer, objective, annealer.state[0].slack, True)


@helper
def _graft(annealer: Annealer, present: Array, previous: Array, demand: int) -> int:
    """Write the servers of one walk along the links of another into the router. Return the number of steps, or -1."""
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
        # Run the present walk's next functions that are at this node, and then cross the next previous link.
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


# The delay tie-break


@helper
def _try_quicker_walk(annealer: Annealer, demand: int) -> bool:
    """Try the quickest of a served demand's cheapest walks, and return whether it is kept."""
    state = annealer.state[0]
    totals = annealer.load_state.totals[0]
    objective = state.objective
    delay = totals.delay
    allowance = _DELAY_ALLOWANCE * state.slack
    if not _could_be_quicker(annealer, demand):
        return False

    own_delay = _link_delay(annealer.tables.graph.links, steps_of(annealer.load_state.walks, demand))
    take_out(annealer, demand)
    served = insert_party(annealer, 0, inf, allowance / own_delay)
    return _keep_if_no_worse(annealer, objective, allowance, served and totals.delay < delay - _LEAST_DELAY_GAIN)


@helper
def _try_quicker_service(annealer: Annealer, previous: Array, owner: int) -> int:
    """Try other servers for the instances that a service's rerouted demands share, and return how often that gained.

    None of those demands can leave the instances alone.
    """
    service = annealer.tables.services[owner]
    state = annealer.state[0]
    totals = annealer.load_state.totals[0]
    size = 0
    slow = False
    own_delay = 0.0
    for demand in range(service.first_demand, service.end_demand):
        if _is_rerouted(annealer, previous, demand):
            size += 1
            slow |= _could_be_quicker(annealer, demand)
            own_delay += _link_delay(annealer.tables.graph.links, steps_of(annealer.load_state.walks, demand))
    if not (slow and 1 < size <= _LARGEST_SERVICE):
        return 0

    changed = 0
    count = service.end_demand - service.first_demand
    for attempt in range(min(size, _SERVICE_TRIES)):
        objective = state.objective
        delay = totals.delay
        start = random_int(annealer.random, 0, count)
        for number in range(count):
            demand = service.first_demand + (start + number) % count
            if _is_rerouted(annealer, previous, demand):
                take_out(annealer, demand)

        served = True
        for entry in range(state.taken):
            # The first demand chooses the servers. Noise lets it go out of its way for the others.
            state.noise = state.tie * own_delay * random_uniform(annealer.random) if attempt and entry == 0 else 0.0
            served &= insert_party(annealer, entry, inf, 0.0)
        changed += _keep_if_no_worse(annealer, objective, 0.0, served and totals.delay < delay - _LEAST_DELAY_GAIN)
    return changed


@helper
def _could_be_quicker(annealer: Annealer, demand: int) -> bool:
    """Return whether a demand's links take longer than its quickest given path, or any time at all if it is free."""
    graph = annealer.tables.graph
    spec = annealer.tables.demands[demand]
    quickest = 0.0 if spec.free else inf
    for path in range(spec.first_path, spec.end_path):
        links = graph.path_links[graph.path_start[path] : graph.path_start[path + 1]]
        quickest = min(quickest, _link_delay(graph.links, links))
    return _link_delay(graph.links, steps_of(annealer.load_state.walks, demand)) > quickest


@helper
def _link_delay(links: Table, steps: Array) -> float:
    """Return the ms that the links among these steps take, with a little for each hop to break ties."""
    total = 0.0
    for step in steps:
        if step >= 0:
            total += links[step].delay + HOP_DELAY
    return total
