"""Work that keeps a plan valid: mending a broken one, and undoing changes that gain nothing."""

from math import inf

from placement.kernel.deadlines import audit
from placement.kernel.jit import Array, Table, helper, kernel, pasted
from placement.kernel.ledger import assign
from placement.kernel.reference import reference
from placement.kernel.tariff import FULL
from placement.kernel.walks import UNSERVED, same_walk, steps_of
from placement.solvers.search.chain import Chain, audit_taken, close, save_best, take
from placement.solvers.search.energy import evaluate, price_crowding
from placement.solvers.search.insertion import HOP_DELAY, insert
from placement.solvers.search.removal import NOWHERE, overloaded_step, step_of_row, tenant

_STRICT = 1e12  # times the price of an overload
_ATTEMPTS = 4


@kernel
def load(whole: Chain, walks: Array) -> None:
    """Make these walks the current plan. Adding it up from nothing also clears rounding errors."""
    chain = reference(whole)
    ledger = chain.ledger
    for demand in range(len(walks)):
        take(chain, demand)
    close(chain, True)
    for row in ledger.rows:
        row.load = 0.0
    for demand in range(len(walks)):
        assign(chain.tables, ledger, demand, walks)
    for owner in range(len(ledger.services)):
        audit(chain.tables, ledger, owner)
    _settle(chain)


@kernel
def mend(whole: Chain) -> None:
    """Drop demands until every limit holds, then serve each unserved one that fits."""
    chain = reference(whole)
    tables, ledger = chain.tables, chain.ledger
    evaluate(chain)
    while not chain.state[0].valid:
        _drop_offenders(chain)
        audit_taken(chain)
        close(chain, True)
        evaluate(chain)
    for demand in range(len(ledger.walks)):
        for together in (True, False):
            if ledger.walks[demand, 0] == UNSERVED:
                _serve_strictly(chain, demand, tables.demands[demand].end_sibling if together else demand + 1)
    _settle(chain)


@kernel
def tidy(whole: Chain, previous: Array, first: int, end: int, hasten: bool) -> int:
    """Give a range of demands their previous walks where that is no worse, and return how many changed.

    With `hasten`, a demand that keeps a new walk gets the quickest one that is no worse.
    """
    chain = reference(whole)
    tables, walks, changed = chain.tables, chain.ledger.walks, 0
    evaluate(chain)
    for demand in range(first, end):
        spec = tables.demands[demand]
        service = tables.services[spec.service]
        changed += _restore(chain, previous, demand, demand + 1)
        if demand + 1 == spec.end_sibling > spec.first_sibling + 1:
            changed += _restore(chain, previous, spec.first_sibling, spec.end_sibling)
        if demand + 1 == service.end_demand and service.first_demand < spec.first_sibling:
            changed += _restore(chain, previous, service.first_demand, service.end_demand)
        if hasten and walks[demand, 0] != UNSERVED and not same_walk(walks[demand], previous[demand]):
            changed += _hasten(chain, demand)
    return changed


@helper
def _settle(chain: Chain) -> None:
    evaluate(chain)
    if chain.state[0].valid and chain.state[0].objective < chain.state[0].best - chain.state[0].tie:
        save_best(chain)


@pasted
def _drop_offenders(chain: Chain) -> None:
    tables, ledger = chain.tables, chain.ledger
    for row in range(len(ledger.rows)):
        while ledger.rows[row].load * ledger.rows[row].scale > FULL:
            demand = tenant(chain, step_of_row(chain, row))
            if demand < 0:
                break
            for sibling in range(tables.demands[demand].first_sibling, tables.demands[demand].end_sibling):
                take(chain, sibling)
    # What is left is lateness, or the doing of replicas: forbidden ones, or sync traffic on a link with no other user.
    for late_only in (True, False):
        for demand in range(len(ledger.walks) if chain.state[0].taken == 0 else 0):
            account = ledger.services[tables.demands[demand].service]
            if account.lateness > 0.0 if late_only else account.replicas > 0:
                take(chain, demand)


@pasted
def _serve_strictly(chain: Chain, first: int, end: int) -> None:
    """Serve the unserved demands of this range on one walk that breaks no limit, if one can be found."""
    state, request = chain.state[0], chain.router.request[0]
    price_crowding(chain)
    for attempt in range(_ATTEMPTS):
        for demand in range(first, end):
            if chain.ledger.walks[demand, 0] == UNSERVED:
                take(chain, demand)
        chain.journal[0].party = state.taken
        request.strictness, state.noise = _STRICT, state.least_urgency * 100 * max(0, attempt - 1)
        served = insert(chain, 0, inf, state.least_urgency * 1e3 if attempt % 2 else 0.0)
        audit_taken(chain)
        evaluate(chain)
        close(chain, state.valid)
        if state.valid or not served:
            return


@helper
def _restore(chain: Chain, previous: Array, first: int, end: int) -> bool:
    """Try the previous walks for a range of demands, and for any others that have taken their room since."""
    walks, objective, entry = chain.ledger.walks, chain.state[0].objective, 0
    for demand in range(first, end):
        if previous[demand, 0] != UNSERVED and not same_walk(walks[demand], previous[demand]):
            take(chain, demand)
    while entry < chain.state[0].taken:
        demand = chain.journal[entry].demand
        assign(chain.tables, chain.ledger, demand, previous)
        entry += 1
        step = overloaded_step(chain, demand)
        for _ in range(8 if step != NOWHERE and chain.state[0].taken < end - first + 8 else 0):
            other = tenant(chain, step)
            if other >= 0 and previous[other, 0] != UNSERVED and not same_walk(walks[other], previous[other]):
                take(chain, other)
                break
    return entry > 0 and _keep_if_no_worse(chain, objective, True)


@pasted
def _hasten(chain: Chain, demand: int) -> bool:
    graph, spec, objective = chain.tables.graph, chain.tables.demands[demand], chain.state[0].objective
    before, quickest = _duration(graph.links, steps_of(chain.ledger.walks, demand)), 0.0 if spec.free else inf
    for path in range(spec.first_path, spec.end_path):
        quickest = min(
            quickest, _duration(graph.links, graph.path_links[graph.path_start[path] : graph.path_start[path + 1]])
        )
    if before <= quickest:
        return False
    take(chain, demand)
    chain.router.request[0].strictness, chain.state[0].noise = _STRICT, 0.0
    served = insert(chain, 0, inf, 0.0)
    return _keep_if_no_worse(
        chain, objective, served and _duration(graph.links, steps_of(chain.ledger.walks, demand)) < before
    )


@helper
def _duration(links: Table, steps: Array) -> float:
    total = 0.0
    for step in steps:
        total += links[step].delay + HOP_DELAY if step >= 0 else 0.0
    return total


@helper
def _keep_if_no_worse(chain: Chain, objective: float, wanted: bool) -> bool:
    state = chain.state[0]
    audit_taken(chain)
    evaluate(chain)
    keep = wanted and state.valid and state.objective <= objective + 1e-12 * objective
    close(chain, keep)
    if not keep:
        state.objective = objective
    return keep
