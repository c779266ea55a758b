"""Price more load on a link or a server. Solvers differ by the prices that they set here."""

import numpy as np

from placement.solvers.kernel.jit import Array, Record, Table, helper, inlined, table

FULL = 1 + 1e-7  # a share above this is an overload; the checker allows a little more
CLOSED = 1e20  # a walk that costs this much overloads a row that `close_when_full` has priced


def new_rows(capacity: Array) -> Table:
    """Return an empty, unpriced row for each capacity.

    Prices apply to shares of capacity, so they do not depend on the unit.
    """
    rows = table(
        len(capacity),
        load=float,
        scale=float,  # share for each unit of load: 0 where there is no limit
        price=float,  # for each share added
        excess=float,  # for each share above capacity, times the request's strictness
        step=float,  # the least overload that `excess` charges for
        crowd=float,  # the price of the row's part in the smooth maximum, which is (share / norm) ** 2 ** sharpness
        per_norm=float,  # 1 / norm
        idle=float,  # the part of the load that stays when all rates are 0
        idle_pools=float,  # the part of that which is pooled instances
        soft=bool,  # whether only the idle load must fit, while the rest may pass the capacity at a fixed `excess`
    )
    nearly_zero = 1e-9 * capacity[(capacity > 0) & np.isfinite(capacity)].min(initial=1.0)
    rows["scale"] = 1 / np.maximum(capacity, nearly_zero)
    return rows


def close_when_full(rows: Table) -> None:
    """Price any overload of these rows above CLOSED, for a request whose strictness is 1."""
    rows["excess"] = 1e30
    rows["step"] = 1.0


def overloaded_by(rows: Table, added: Array) -> Array:
    """Return, for each row, whether this load touches it and leaves it above its capacity."""
    return ((rows["load"] + added) * rows["scale"] > FULL) & (added > 0)


@inlined
def breaks_limit(row: Record) -> bool:
    """Return whether the load that must fit a row is above its capacity."""
    return (row.idle if row.soft else row.load) * row.scale > FULL


@inlined
def surcharge(row: Record, pending: float, amount: float, request: Record) -> float:
    """Return the cost of adding `amount` to a row that also holds `pending` beyond its load."""
    low = (row.load + pending) * row.scale
    high = low + amount * row.scale
    cost = row.price * (high - low)
    if high > FULL:
        strictness = 1.0 if row.soft else request.strictness
        cost += strictness * row.excess * (high - low if low > FULL else high - 1.0 + row.step)
    if row.crowd > 0.0:
        sharpness = request.sharpness
        cost += row.crowd * (steep_power(high * row.per_norm, sharpness) - steep_power(low * row.per_norm, sharpness))
    return cost


@helper
def steep_power(ratio: float, sharpness: int) -> float:
    """Return ratio ** 2 ** sharpness up to a ratio of 1, and its tangent from there."""
    if ratio > 1.0:
        return 1.0 + (ratio - 1.0) * (1 << sharpness)
    if ratio < 1e-3:
        return 0.0  # Too small to matter. Rounding can also leave an empty row's load just below 0.
    for _ in range(sharpness):
        ratio *= ratio
    return ratio


@helper
def utilisation(rows: Table, first_row: int, resources: int) -> float:
    """Return the share that is in use of a server's fullest resource."""
    fullest = 0.0
    for row in range(first_row, first_row + resources):
        fullest = max(fullest, rows[row].load * rows[row].scale)
    return fullest
