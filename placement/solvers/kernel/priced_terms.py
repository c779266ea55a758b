"""Work out what the priced terms charge for an instance, a pool or a distance. All amounts are weighted."""

from math import ceil, sqrt

from placement.model.distance import FARTHEST
from placement.solvers.kernel.jit import Record, helper
from placement.solvers.kernel.tables import Tables


@helper
def distance_cost(curve: Record, hops: int) -> float:
    """Return the cost of this many hops, by one of `Tables.curves`."""
    if hops <= 0 or not curve.weight:
        return 0.0
    exponential = curve.scale * curve.base ** float(min(hops, FARTHEST))
    return curve.weight * (curve.constant + exponential + curve.linear * hops + curve.root * sqrt(hops))


@helper
def running_cost(tables: Tables, slot: int, server: int, rate: float, instances: int, factor: float) -> float:
    """Return the cost of this much more traffic and this many more instances of a slot on a server.

    `factor` multiplies the server's prices.
    """
    cost = 0.0
    for resource in range(tables.needs.shape[1]):
        need = tables.needs[slot, resource]
        cost += tables.graph.fees[server, resource] * (need.load * rate + need.overhead * instances)
    return factor * cost + tables.slots[slot].price * rate


@helper
def instances_for(slot: Record, rate: float) -> int:
    """Return how many pooled instances this rate needs, and at least one."""
    return max(1, ceil(rate / slot.size - 1e-7))


@helper
def resizing_cost(tables: Tables, slot: int, server: int, count: int, new_count: int) -> float:
    """Return the cost of the deployments that a pool of `new_count` needs beyond one of `count`."""
    spec = tables.slots[slot]
    before = tables.pools_before[spec.pool, server]
    return spec.deploy_cost * (max(0, new_count - before) - max(0, count - before))
