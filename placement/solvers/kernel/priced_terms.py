"""What the priced terms charge for an instance, a pool or a distance. All amounts are weighted."""

from math import ceil, sqrt

from placement.model.distance import FARTHEST
from placement.solvers.kernel.jit import Record, helper
from placement.solvers.kernel.tables import Tables


@helper
def along(curve: Record, hops: int) -> float:
    if hops <= 0 or not curve.weight:
        return 0.0
    exponential = curve.scale * curve.base ** float(min(hops, FARTHEST))
    return curve.weight * (curve.constant + exponential + curve.linear * hops + curve.root * sqrt(hops))


@helper
def running_cost(tables: Tables, slot: int, server: int, rate: float, instances: int, factor: float) -> float:
    """Of this much more traffic and this many more instances. `factor` multiplies the server's prices."""
    cost = 0.0
    for resource in range(tables.needs.shape[1]):
        need = tables.needs[slot, resource]
        cost += tables.graph.fees[server, resource] * (need.load * rate + need.overhead * instances)
    return factor * cost + tables.slots[slot].price * rate


@helper
def instances_for(slot: Record, rate: float) -> int:
    return max(1, ceil(rate / slot.size - 1e-7))


@helper
def resizing_cost(tables: Tables, slot: int, server: int, count: int, new_count: int) -> float:
    """Of the deployments that a pool of `new_count` needs beyond one of `count`."""
    spec = tables.slots[slot]
    before = tables.pools_before[spec.pool, server]
    return spec.deploy_cost * (max(0, new_count - before) - max(0, count - before))
