"""Loading a plan into a chain, and mending one that breaks a limit."""

from math import inf

from placement.kernel.booking import assign
from placement.kernel.deadlines import audit
from placement.kernel.jit import Array, helper, kernel, pasted
from placement.kernel.reference import reference
from placement.kernel.tariff import FULL
from placement.kernel.walks import UNSERVED
from placement.solvers.search.chain import Chain, audit_taken, close, save_best, take
from placement.solvers.search.energy import evaluate, price_crowding
from placement.solvers.search.insertion import insert
from placement.solvers.search.removal import row_tenant

STRICT = 1e12  # times the price of an overload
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
    ledger.totals[0].priced = 0.0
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
            demand = row_tenant(chain, row)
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
        request.strictness, state.noise = STRICT, state.least_urgency * 100 * max(0, attempt - 1)
        served = insert(chain, 0, inf, state.least_urgency * 1e3 if attempt % 2 else 0.0)
        audit_taken(chain)
        evaluate(chain)
        close(chain, state.valid)
        if state.valid or not served:
            return
