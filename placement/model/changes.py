"""Count and price what changes from one plan to the next. The objective, the bill and the change list all ask here."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

from placement.errors import require_amounts

if TYPE_CHECKING:
    from placement.model.actions import Action
    from placement.model.function import Function
    from placement.model.plan import Instance, Plan, PoolSite, Route, Slot
    from placement.model.problem import Problem


class InstancePrices(NamedTuple):
    """What it costs to move, to start and to stop an instance of one function."""

    move: float
    start: float
    stop: float


@dataclass(frozen=True, slots=True)
class ChangePrices:
    """The prices of the steps from one plan to the next.

    Attributes:
        move: Moving an instance, unless its function has a `move_cost`.
        start: Starting an instance of a service's own that replaces none. None is half of its function's move.
        stop: Stopping one that none replaces. None is what a start leaves of a move's price.
        reroute: Giving a demand other routes or other shares.
    """

    move: float = 0.0
    start: float | None = None
    stop: float | None = None
    reroute: float = 0.0

    def __post_init__(self) -> None:
        require_amounts("A change", move=self.move, start=self.start or 0, stop=self.stop or 0, reroute=self.reroute)

    def of(self, function: Function | None) -> InstancePrices:
        """Return the prices for a function, or for one that the problem no longer has.

        Unless both are given, a stop and a start together cost at least a move.

        >>> ChangePrices(move=6.0).of(None), ChangePrices(move=6.0, stop=1.0).of(None).start
        (InstancePrices(move=6.0, start=3.0, stop=3.0), 5.0)
        """
        move = self.move if function is None or function.move_cost is None else function.move_cost
        start = self.start
        if start is None:
            start = move / 2 if self.stop is None else max(0.0, move - self.stop)
        stop = max(0.0, move - start) if self.stop is None else self.stop
        return InstancePrices(move, start, stop)


class ChangeKind(StrEnum):
    """What happens to an instance or a demand."""

    MOVE = "move"  # An instance, pooled or not, is replaced by one on another server.
    START = "start"
    STOP = "stop"
    REROUTE = "reroute"
    SCALE_UP = "scale up"  # A server gets a pooled instance, at the pool's `deploy_cost`.
    SCALE_DOWN = "scale down"  # The `deploy_cost` has paid for this too.


class PricedChange(NamedTuple):
    """One change, with its price.

    Attributes:
        kind: What happens.
        subject: A demand's id, a service's instance (of a move, the new one), or a pooled function and a server.
        price: What it costs.
        steps: How many steps it takes in a change list.
    """

    kind: ChangeKind
    subject: str | Instance | PoolSite
    price: float
    steps: int = 1

    @property
    def is_pooled(self) -> bool:
        """Whether it is about a pooled instance."""
        return isinstance(self.subject, tuple) and len(self.subject) == 2


@dataclass(frozen=True, slots=True)
class Changes:
    """All that changes from one plan to the next."""

    items: tuple[PricedChange, ...] = ()

    @property
    def steps(self) -> int:
        """The length of the change list, without any temporary steps that only make room."""
        return sum(change.steps for change in self.items)

    def count(self, kind: ChangeKind) -> int:
        """Count the changes of one kind."""
        return sum(change.kind is kind for change in self.items)

    def cost(self, *kinds: ChangeKind) -> float:
        """Add up the prices of the changes of these kinds."""
        return float(sum(change.price for change in self.items if change.kind in kinds))

    def of_steps(self, actions: Iterable[Action]) -> tuple[float, ...]:
        """Return the price of each step of the change list. A change that takes several is paid with its first."""
        unpaid: dict[Hashable, list[float]] = defaultdict(list)
        for change in self.items:
            unpaid[change.subject].append(change.price)
        due = (unpaid[_subject_of(action)] for action in actions)
        return tuple(prices.pop() if prices else 0.0 for prices in due)


def price_changes(problem: Problem, prices: ChangePrices, previous: Plan | None, plan: Plan) -> Changes:
    """List what changes from the previous plan to this one, at these prices. Without a previous plan, nothing does."""
    if previous is None or previous is plan:
        return Changes()
    own = _instance_changes(problem, prices, previous, plan)
    pooled = _pool_changes(problem, prices, previous, plan)
    return Changes((*own, *pooled, *_reroutes(prices, previous, plan)))


def prices_in_objective(problem: Problem, previous: Plan) -> ChangePrices | None:
    """Return the prices that the objective charges for leaving a plan. A first plan is free."""
    runs_anything = previous.routes or previous.standby or previous.pooled
    return problem.change_prices if runs_anything else None


def clearing_cost(problem: Problem, previous: Plan) -> float:
    """Return what the objective charges for the steps to a plan in which nothing runs."""
    prices = prices_in_objective(problem, previous)
    if prices is None:
        return 0.0
    stops = sum(_prices_at(problem, prices, instance.slot).stop for instance in previous.instances)
    return problem.weight("changes") * stops + reroute_price(problem) * len(previous.routes_of)


def move_price(problem: Problem, function: Function | None = None) -> float:
    """Return what the objective charges for a move of this function, or of one with no price of its own."""
    return problem.weight("changes") * problem.change_prices.of(function).move if problem.change_prices else 0.0


def reroute_price(problem: Problem) -> float:
    """Return what the objective charges for a reroute."""
    return problem.weight("reroutes") * problem.change_prices.reroute if problem.change_prices else 0.0


def move_group(problem: Problem, site: PoolSite) -> tuple[str, str]:
    """Return the function and the node within which a pooled instance that stops and one that starts are a move.

    Site-wide pools follow their own sites' traffic, so one that grows while another shrinks moves nothing.
    The pools of single servers are one group, whose node is empty.
    """
    function, server = site
    if function in problem.site_pools and server in problem.network.server:
        return function, problem.network.server[server].node
    return function, ""


def _instance_changes(problem: Problem, prices: ChangePrices, previous: Plan, plan: Plan) -> Iterator[PricedChange]:
    """Yield the moves, starts and stops of the services' own instances."""
    gone = _missing_from(plan, previous)
    new = _missing_from(previous, plan)
    for slot in {**gone, **new}:
        price = _prices_at(problem, prices, slot)
        moved = min(len(gone[slot]), len(new[slot]))
        for instance in new[slot][:moved]:
            yield PricedChange(ChangeKind.MOVE, instance, price.move, steps=2)
        for instance in new[slot][moved:]:
            yield PricedChange(ChangeKind.START, instance, price.start)
        for instance in gone[slot][moved:]:
            yield PricedChange(ChangeKind.STOP, instance, price.stop)


def _prices_at(problem: Problem, prices: ChangePrices, slot: Slot) -> InstancePrices:
    """Return the prices for a service's position, which may be gone from the problem."""
    return prices.of(problem.function_at(slot) if problem.has_slot(slot) else None)


def _missing_from(plan: Plan, other: Plan) -> dict[Slot, list[Instance]]:
    """Return the other plan's instances that this one does not have, by service and position."""
    running = set(plan.instances)
    missing = defaultdict(list)
    for instance in other.instances:
        if instance not in running:
            missing[instance.slot].append(instance)
    return missing


def _pool_changes(problem: Problem, prices: ChangePrices, previous: Plan, plan: Plan) -> Iterator[PricedChange]:
    """Yield each pooled instance that a server gains, and each that one loses: as a move, if another gains for it."""
    gained = Counter[tuple[str, str]]()
    for site in (plan.pool_sizes - previous.pool_sizes).elements():
        gained[move_group(problem, site)] += 1
        yield PricedChange(ChangeKind.SCALE_UP, site, problem.pools[site[0]].deploy_cost)

    for site in (previous.pool_sizes - plan.pool_sizes).elements():
        group = move_group(problem, site)
        if gained[group]:
            gained[group] -= 1
            yield PricedChange(ChangeKind.MOVE, site, prices.of(problem.function[site[0]]).move)
        else:
            yield PricedChange(ChangeKind.SCALE_DOWN, site, 0.0)


def _reroutes(prices: ChangePrices, previous: Plan, plan: Plan) -> Iterator[PricedChange]:
    """Yield each demand whose routes or shares differ, also one that is served in only one of the plans."""
    for name in {**previous.routes_of, **plan.routes_of}:
        if _shares(previous.routes_of.get(name, ())) != _shares(plan.routes_of.get(name, ())):
            yield PricedChange(ChangeKind.REROUTE, name, prices.reroute)


def _shares(routes: Iterable[Route]) -> dict[Hashable, float]:
    return {route.way: route.share for route in routes}


def _subject_of(action: Action) -> Hashable:
    """Return what a step is about, in the form of `PricedChange.subject`."""
    if action.demand is not None:
        return action.demand
    if action.instance is not None:
        return action.function, action.server
    return action.service, action.position, action.server
