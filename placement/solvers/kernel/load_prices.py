"""What it costs to add load to a link or a server. Solvers differ by the prices that they set here."""

import numpy as np

from placement.solvers.kernel.jit import Array, Record, Table, helper, inlined, table

FULL = 1 + 1e-7  # a share above this is an overload; the checker allows a little more
CLOSED = 1e20  # a walk that costs this much overloads a row that `close_when_full` has priced


def new_rows(capacity: Array) -> Table:
    """One row for each capacity. Prices apply to shares of capacity, so they do not depend on the unit.

    idle     the part of the load that stays when all rates are 0; `idle_pools` of it are pooled instances
    soft     whether only the idle load must fit, while the rest may pass the capacity at a fixed `excess`
    scale    share for each unit of load: 0 where there is no limit
    price    for each share added
    excess   for each share above capacity, times the request's strictness
    step     the least overload that `excess` charges for
    crowd    price of the row's part in the smooth maximum, which is (share / norm) ** 2 ** sharpness
    """
    amounts = ("load", "scale", "price", "excess", "step", "crowd", "per_norm", "idle", "idle_pools")
    rows = table(len(capacity), **dict.fromkeys(amounts, float), soft=bool)
    closed = 1e-9 * capacity[(capacity > 0) & np.isfinite(capacity)].min(initial=1.0)
    rows["scale"] = 1 / np.maximum(capacity, closed)
    return rows


def close_when_full(rows: Table) -> None:
    """With a strictness of 1."""
    rows["excess"] = 1e30
    rows["step"] = 1.0


def overloaded_by(rows: Table, added: Array) -> Array:
    """Whether this load touches each row and leaves it above its capacity."""
    return ((rows["load"] + added) * rows["scale"] > FULL) & (added > 0)


@inlined
def breaks_limit(row: Record) -> bool:
    return (row.idle if row.soft else row.load) * row.scale > FULL


@inlined
def surcharge(row: Record, pending: float, amount: float, request: Record) -> float:
    """The cost of adding `amount` to a row that also holds `pending` beyond its load."""
    low = (row.load + pending) * row.scale
    high = low + amount * row.scale
    cost = row.price * (high - low)
    if high > FULL:
        strictness = 1.0 if row.soft else request.strictness
        cost += strictness * row.excess * (high - low if low > FULL else high - 1.0 + row.step)
    if row.crowd > 0.0:
        sharpness = request.sharpness
        cost += row.crowd * (steep(high * row.per_norm, sharpness) - steep(low * row.per_norm, sharpness))
    return cost


@helper
def steep(x: float, sharpness: int) -> float:
    """x ** 2 ** sharpness up to 1, and its tangent from there."""
    if x > 1.0:
        return 1.0 + (x - 1.0) * (1 << sharpness)
    if x < 1e-3:
        return 0.0  # Too small to matter. Rounding can also leave an empty row's load just below 0.
    for _ in range(sharpness):
        x *= x
    return x


@helper
def utilisation(rows: Table, first_row: int, resources: int) -> float:
    """A server's share of its fullest resource."""
    fullest = 0.0
    for row in range(first_row, first_row + resources):
        fullest = max(fullest, rows[row].load * rows[row].scale)
    return fullest
