"""Among plans of equal cost, the one with less delay."""

from math import inf

from placement.solvers.kernel.booking import HOP_DELAY
from placement.solvers.kernel.jit import Array, Table, helper
from placement.solvers.kernel.walks import UNSERVED, same_walk, steps_of
from placement.solvers.search.annealer import Annealer, audit_taken, between, close, take, uniform
from placement.solvers.search.energy import evaluate
from placement.solvers.search.insertion import insert
from placement.solvers.search.standby import complete_standby

_TRIES = 6  # at most, for each service
_LARGEST_SERVICE = 32  # demands; routing more at once hardly ever gives a plan that is as cheap
_HASTE = 0.1  # of the slack: what a quicker walk may cost


@helper
def hasten(annealer: Annealer, demand: int) -> bool:
    """Try the quickest of a served demand's cheapest walks."""
    state = annealer.state[0]
    totals = annealer.load_state.totals[0]
    objective = state.objective
    delay = totals.delay
    allowance = _HASTE * state.slack
    if not _could_be_quicker(annealer, demand):
        return False
    own = _duration(annealer.tables.graph.links, steps_of(annealer.load_state.walks, demand))
    take(annealer, demand)
    served = insert(annealer, 0, inf, allowance / own)
    return keep_if_no_worse(annealer, objective, allowance, served and totals.delay < delay - 1e-6)


@helper
def hasten_service(annealer: Annealer, previous: Array, owner: int) -> int:
    """Try other servers for the instances that a service's changed demands share, since none can leave them alone."""
    service = annealer.tables.services[owner]
    walks = annealer.load_state.walks
    state = annealer.state[0]
    totals = annealer.load_state.totals[0]
    size = 0
    changed = 0
    slow = False
    own = 0.0
    for demand in range(service.first_demand, service.end_demand):
        if walks[demand, 0] != UNSERVED and not same_walk(walks[demand], previous[demand]):
            size += 1
            slow |= _could_be_quicker(annealer, demand)
            own += _duration(annealer.tables.graph.links, steps_of(walks, demand))
    for attempt in range(min(size, _TRIES) if slow and 1 < size <= _LARGEST_SERVICE else 0):
        objective = state.objective
        delay = totals.delay
        served = True
        count = service.end_demand - service.first_demand
        start = between(annealer.random, 0, count)
        for number in range(count):
            demand = service.first_demand + (start + number) % count
            if walks[demand, 0] != UNSERVED and not same_walk(walks[demand], previous[demand]):
                take(annealer, demand)
        for entry in range(state.taken):
            # The first demand chooses the servers. Noise lets it go out of its way for the others.
            state.noise = state.tie * own * uniform(annealer.random) if attempt and entry == 0 else 0.0
            served &= insert(annealer, entry, inf, 0.0)
        changed += keep_if_no_worse(annealer, objective, 0.0, served and totals.delay < delay - 1e-6)
    return changed


@helper
def keep_if_no_worse(annealer: Annealer, objective: float, allowance: float, wanted: bool) -> bool:
    """End a move that began at this objective."""
    state = annealer.state[0]
    complete_standby(annealer)
    audit_taken(annealer)
    evaluate(annealer)
    keep = wanted and state.valid and state.objective <= objective + 1e-12 * objective + allowance
    close(annealer, keep)
    if not keep:
        state.objective = objective
    return keep


@helper
def _could_be_quicker(annealer: Annealer, demand: int) -> bool:
    graph = annealer.tables.graph
    spec = annealer.tables.demands[demand]
    quickest = 0.0 if spec.free else inf
    for path in range(spec.first_path, spec.end_path):
        links = graph.path_links[graph.path_start[path] : graph.path_start[path + 1]]
        quickest = min(quickest, _duration(graph.links, links))
    return _duration(graph.links, steps_of(annealer.load_state.walks, demand)) > quickest


@helper
def _duration(links: Table, steps: Array) -> float:
    total = 0.0
    for step in steps:
        total += links[step].delay + HOP_DELAY if step >= 0 else 0.0
    return total
