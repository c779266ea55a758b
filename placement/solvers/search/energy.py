"""Work out what the search minimises: the objective with smooth maxima, plus adaptive penalties for broken limits."""

from placement.solvers.kernel.jit import Array, Table, helper
from placement.solvers.kernel.load_prices import FULL, breaks_limit, steep_power
from placement.solvers.kernel.load_state import over_quota
from placement.solvers.kernel.scenarios import total_risk
from placement.solvers.kernel.tables import MOVES
from placement.solvers.search.annealer import Annealer

_RISE = 0.05  # of a penalty, each time that its limit is found broken
_CEILING = 1e30  # of any penalty


@helper
def evaluate(annealer: Annealer) -> None:
    """Set the state's objective, energy and validity from the load state, whose lateness must be up to date."""
    load_state = annealer.load_state
    costs = annealer.tables.costs[0]
    totals = load_state.totals[0]
    state = annealer.state[0]
    rows = load_state.rows
    sharpness = annealer.router.request[0].sharpness

    link_peak, link_penalty, links_fit = _assess_rows(rows, annealer.limited_links)
    server_peak, server_penalty, servers_fit = _assess_rows(rows, annealer.limited_servers)
    if costs.max_link:
        state.link_norm = _norm(rows, annealer.limited_links, link_peak, sharpness)
    if costs.max_server:
        state.server_norm = _norm(rows, annealer.limited_servers, server_peak, sharpness)

    summed = (
        costs.migrations * totals.migrations
        + costs.replications * totals.replications
        + costs.cloud * totals.cloud
        + costs.rejected * totals.rejected
        + costs.hops * totals.hops
        + costs.nodes * totals.nodes
        + totals.priced
        + costs.unserved * totals.unserved
        + costs.move * load_state.quotas[MOVES].used
    )
    if len(load_state.scenarios.hours):
        summed += total_risk(load_state.scenarios, rows) + _soft_overload_cost(rows)

    violations = totals.broken + totals.missing
    penalty = link_penalty + server_penalty + (totals.lateness if totals.late else 0.0) + _CEILING * violations
    for quota in range(len(annealer.tables.quotas)):
        account = load_state.quotas[quota]
        penalty += account.price * max(0.0, account.used - annealer.tables.quotas[quota])

    state.objective = summed + costs.max_link * link_peak + costs.max_server * server_peak
    state.energy = summed + costs.max_link * state.link_norm + costs.max_server * state.server_norm + penalty
    over = over_quota(annealer.tables, load_state)
    state.valid = links_fit and servers_fit and not (totals.late or violations or over)


@helper
def price_crowding(annealer: Annealer) -> None:
    """Let the router see the smooth maxima, linearised around the plan that was last evaluated."""
    costs = annealer.tables.costs[0]
    state = annealer.state[0]
    rows = annealer.load_state.rows
    power = 1 << annealer.router.request[0].sharpness
    if costs.max_link:
        _set_crowding(rows, annealer.limited_links, costs.max_link / power, state.link_norm)
    if costs.max_server:
        _set_crowding(rows, annealer.limited_servers, costs.max_server / power, state.server_norm)


@helper
def adapt_penalties(annealer: Annealer) -> None:
    """Raise the price of each broken limit and lower the rest, so that each is broken `leniency` of the time."""
    state = annealer.state[0]
    totals = annealer.load_state.totals[0]
    up = 1.0 + _RISE * (1.0 - state.leniency)
    down = 1.0 - _RISE * state.leniency
    for numbers in (annealer.limited_links, annealer.limited_servers):
        for number in numbers:
            row = annealer.load_state.rows[number]
            if not row.soft:
                excess = row.excess * (up if breaks_limit(row) else down)
                row.excess = min(_CEILING, max(annealer.least_excess[number], excess))

    for quota in range(len(annealer.tables.quotas)):
        count = annealer.load_state.quotas[quota]
        price = count.price * (up if count.used > annealer.tables.quotas[quota] else down)
        count.price = min(_CEILING, max(state.least_quota_price, price))

    # Demands compete for capacity, so it pays to pass through overloads. Lateness rarely opens a way.
    totals.lateness = 0.0
    down = 1.0 - _RISE * state.leniency / 10
    for account in annealer.load_state.services:
        urgency = account.urgency * (up if account.lateness else down)
        account.urgency = min(_CEILING, max(state.least_urgency, urgency))
        totals.lateness += account.urgency * account.lateness


@helper
def _assess_rows(rows: Table, numbers: Array) -> tuple[float, float, bool]:
    """Return the highest share of these rows, the sum of their prices and penalties, and whether all fit."""
    peak = 0.0
    penalty = 0.0
    fit = True
    for number in numbers:
        row = rows[number]
        share = row.load * row.scale
        peak = max(peak, share)
        penalty += row.price * share
        if share > FULL and breaks_limit(row):
            penalty += _CEILING if row.soft else row.excess * (share - 1.0 + row.step)
            fit = False
    return peak, penalty, fit


@helper
def _soft_overload_cost(rows: Table) -> float:
    """Return the price of the load by which soft rows pass their capacities."""
    cost = 0.0
    for row in rows:
        if row.soft and row.load * row.scale > FULL:
            cost += row.excess * (row.load * row.scale - 1.0)
    return cost


@helper
def _norm(rows: Table, numbers: Array, peak: float, sharpness: int) -> float:
    """Return the p-norm of the shares, for p = 2 ** sharpness: near their maximum, and lower if fewer are near it."""
    total = 0.0
    per_peak = 1.0 / max(peak, 1e-12)
    for number in numbers:
        total += steep_power(rows[number].load * rows[number].scale * per_peak, sharpness)
    return peak * total ** (1.0 / (1 << sharpness))


@helper
def _set_crowding(rows: Table, numbers: Array, weight: float, norm: float) -> None:
    """Set the price that these rows charge for their part in a smooth maximum."""
    norm = max(norm, 1e-12)
    for number in numbers:
        rows[number].crowd = weight * norm
        rows[number].per_norm = 1.0 / norm
