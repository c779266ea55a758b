"""Plan the purchases: what to buy, when each item is needed, and which servers are not needed at all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from placement.capacity.frontier import RatePath, find_frontier, scale_at, scaling_path, step_of
from placement.capacity.growth import GrowthCurves
from placement.capacity.headroom import HeadroomAnalysis
from placement.capacity.items import Item, enlarged
from placement.capacity.offers import Offer
from placement.capacity.purchases import Purchase, cheapest_purchase, servers_in_use, with_fixed_costs
from placement.capacity.shortlist import Shortlist
from placement.capacity.study import CapacityStudy, Rates, serving_all
from placement.model.plan import Plan

_EFFORT_FOR_DATES = 0.25  # of the usual: a shorter search can only make a date earlier
_OWN_SERVER_COST = 0.01  # beside its running cost, so that each server counts alike where none is given
_CLOUD_SERVER_COST = 2.0  # more than any other, so that no work is pushed into a cloud


@dataclass(frozen=True, slots=True)
class PurchaseOrder:
    """An item to buy, and when the infrastructure runs short without it.

    Attributes:
        item: The offer, and its place.
        day: The day on which it is needed, at the high end of the growth. None without a forecast, or beyond it.
        scale: Without a forecast, the factor on today's rates that is carried before it.
    """

    item: Item
    day: int | None
    scale: float | None


@dataclass(frozen=True, slots=True)
class PurchasePlan:
    """What to buy for some rates, in the order of need, and what could be switched off."""

    purchase: Purchase
    orders: tuple[PurchaseOrder, ...] = ()
    idle_servers: tuple[str, ...] = ()  # those of today's that the purchase's plan does without


def plan_purchases(
    study: CapacityStudy, headroom: HeadroomAnalysis, offers: Sequence[Offer], rates: Rates, growth: GrowthCurves | None
) -> PurchasePlan:
    """Return what it takes to carry these rates. Without offers, it only tells whether the infrastructure does."""
    start = headroom.with_moves.plan or headroom.todays_plan
    if offers:
        purchase = cheapest_purchase(study, offers, rates, start)
    else:
        purchase = Purchase((), study.serve(rates, study.clock(), start))
    if purchase.plan is None:
        return PurchasePlan(purchase)

    plan = purchase.plan
    if not purchase.items:
        plan = study.checked(headroom.todays_plan, rates) or plan
    needless, plan = needless_servers(study.on(enlarged(study.problem, purchase.items)), rates, plan)

    # A plan that does without a new server shows that it need not be bought.
    items = tuple(item for item in purchase.items if item.server not in needless)
    purchase = replace(purchase, items=items, plan=plan)
    orders = _orders(study, purchase, rates, growth, start) if items else []
    idle = tuple(name for name in needless if name in study.problem.network.server)
    return PurchasePlan(purchase, tuple(orders), idle)


def in_order_of_need(
    study: CapacityStudy, purchase: Purchase, rates: Rates, path: RatePath, last: int, start: Plan | None = None
) -> list[tuple[Item, int]]:
    """Return each item, and the last step of the path that a checked plan carries with only the items before it."""
    clock = study.clock()
    shortlist = Shortlist(study.at(rates), purchase.items)
    waiting = list(purchase.items)
    ordered: list[tuple[Item, int]] = []
    while waiting:
        bought = [item for item, _ in ordered]
        so_far = study
        if bought:
            so_far = replace(study, problem=enlarged(study.problem, bought), effort=study.effort * _EFFORT_FOR_DATES)
        step, plan = find_frontier(so_far, path, last, [start], clock)

        item = shortlist.most_useful(bought, waiting, clock)
        waiting.remove(item)
        ordered.append((item, step))
        start = plan or start
    return ordered


def needless_servers(study: CapacityStudy, rates: Rates, plan: Plan) -> tuple[list[str], Plan]:
    """Return servers that can all be switched off together, and the checked plan that does without them."""
    problem = study.at(rates)
    servers = problem.network.servers
    cloud = {server.id for server in servers if server.cloud}
    dearest = max((server.fixed_cost for server in servers), default=0.0) or 1.0
    costs = {
        server.id: _CLOUD_SERVER_COST if server.cloud else _OWN_SERVER_COST + server.fixed_cost / dearest
        for server in servers
    }

    def running_cost(option: Plan) -> float:
        in_use = servers_in_use(option)
        return sum(cost for name, cost in costs.items() if name in in_use)

    weight = 0.1 / max(1, len(servers))  # All servers together count less than one rejection.
    thrifty = serving_all(
        with_fixed_costs(problem, costs), servers=weight, cloud=2 * weight, replications=weight / 1000
    )
    fewer = study.checked(study.search(thrifty, study.clock(), plan), rates)
    if fewer and cloud.isdisjoint(servers_in_use(fewer) - servers_in_use(plan)):
        plan = min(fewer, plan, key=running_cost)

    needed = cloud | servers_in_use(plan)
    return [server.id for server in servers if server.id not in needed], plan


def _orders(
    study: CapacityStudy, purchase: Purchase, rates: Rates, growth: GrowthCurves | None, start: Plan
) -> list[PurchaseOrder]:
    """Return the items in the order of need, each with its day, or without a forecast with its factor."""
    if growth is None:
        last = step_of(rates.sum() / study.rates.sum())
        steps = in_order_of_need(study, purchase, rates, scaling_path(study), last, start)
        return [PurchaseOrder(item, None, scale_at(step) if step >= 0 else 0.0) for item, step in steps]

    days = in_order_of_need(study, purchase, rates, growth.path(growth.high), growth.last_day, start)
    return [PurchaseOrder(item, day + 1 if day < growth.last_day else None, None) for item, day in days]
