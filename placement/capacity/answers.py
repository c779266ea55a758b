"""The capacity questions put together: each builds on the plans that those before it found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from placement.capacity.frontier import scale_at, step_of
from placement.capacity.items import Item, enlarged
from placement.capacity.offers import Offer
from placement.capacity.purchases import Purchase, cheapest_purchase
from placement.capacity.room import Room, room_as_placed, room_with_moves, without_cloud
from placement.capacity.runway import Growth
from placement.capacity.schedule import in_order_of_need, needless_servers
from placement.capacity.study import CapacityStudy, Rates
from placement.model.current_plan import left_alone
from placement.model.plan import Plan


@dataclass(frozen=True, slots=True)
class Rooms:
    moved: Room
    kept: Room | None  # None without a current plan
    own: Room | None  # without the cloud; None if there is no cloud
    today: Plan  # at today's rates: the current plan if it holds, and else the least change of it that was found
    replanned: bool

    @property
    def placed(self) -> Plan:
        """With today's instances, even if they are overloaded."""
        return self.kept.plan if self.replanned and self.kept and self.kept.plan else self.today


@dataclass(frozen=True, slots=True)
class Order:
    """An item to buy, and when the infrastructure runs short without it."""

    item: Item
    day: int | None  # at the high end of the growth; None without a forecast, or beyond it
    scale: float | None  # without a forecast: the factor on today's rates that is carried before it


@dataclass(frozen=True, slots=True)
class Shopping:
    purchase: Purchase
    orders: tuple[Order, ...] = ()
    needless: tuple[str, ...] = ()  # the servers that the purchase's plan leaves idle


def find_rooms(study: CapacityStudy) -> Rooms:
    problem = study.problem
    previous = study.previous
    kept = None if previous is None else room_as_placed(study, previous)
    candidates = [left_alone(problem, previous), kept.plan] if previous is not None and kept else []
    today = next(filter(None, (study.carried(plan, study.rates) for plan in filter(None, candidates))), None)
    first = today or study.search(problem, study.clock())
    moved = room_with_moves(study, [first, kept.plan if kept else None])
    if first.rejected and moved.plan:
        first = study.carried(moved.plan, study.rates) or first
    own = None
    if any(server.cloud for server in problem.network.servers):
        own = room_with_moves(without_cloud(study), [first, moved.plan])
    return Rooms(moved, kept, own, first, replanned=today is None)


def plan_purchases(
    study: CapacityStudy, rooms: Rooms, offers: Sequence[Offer], rates: Rates, growth: Growth | None
) -> Shopping:
    """What it takes to carry these rates. Without offers, only whether the infrastructure does."""
    start = rooms.moved.plan or rooms.today
    if offers:
        purchase = cheapest_purchase(study, offers, rates, start)
    else:
        purchase = Purchase((), study.serve(rates, study.clock(), start))
    if purchase.plan is None:
        return Shopping(purchase)
    plan = purchase.plan if purchase.items else study.carried(rooms.today, rates) or purchase.plan
    needless, plan = needless_servers(study.on(enlarged(study.problem, purchase.items)), rates, plan)
    # A plan that does without a new server shows that it need not be bought.
    items = tuple(item for item in purchase.items if item.server not in needless)
    purchase = replace(purchase, items=items, plan=plan)
    owned = tuple(name for name in needless if name in study.problem.network.server)
    return Shopping(purchase, _orders(study, purchase, rates, growth, start) if items else (), owned)


def _orders(
    study: CapacityStudy, purchase: Purchase, rates: Rates, growth: Growth | None, start: Plan
) -> tuple[Order, ...]:
    if growth is None:
        last = step_of(rates.sum() / study.rates.sum())
        steps = in_order_of_need(study, purchase, rates, lambda step: study.rates * scale_at(step), last, start)
        return tuple(Order(item, None, scale_at(step) if step >= 0 else 0.0) for item, step in steps)
    days = in_order_of_need(study, purchase, rates, growth.path(growth.high), growth.last_day, start)
    return tuple(Order(item, day + 1 if day < growth.last_day else None, None) for item, day in days)
