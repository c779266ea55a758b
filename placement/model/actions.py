"""The steps that turn the current plan into a new one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum
from math import floor

from placement.errors import PlacementError
from placement.model.checker import route_violation
from placement.model.limit import SLACK
from placement.model.plan import Instance, Plan, PooledInstance, Route, with_whole_shares
from placement.model.problem import Problem
from placement.model.routing import with_site_hosts

Routes = tuple[Route, ...]  # all of one demand's, and so none if it is not served

_WEIGHT_TOTALS = (100, 1_000, 10_000)
_ROUNDING = 1e-9  # of a share


class Verb(StrEnum):
    """What a step of a change list does."""

    START = "start"  # an instance, which carries nothing yet
    MIGRATE = "migrate"  # the same, taking over the state of the instance on `from_server`, which stops later
    REROUTE = "reroute"  # a demand, onto running instances; without a route, it is no longer served
    STOP = "stop"  # an instance that carries nothing


@dataclass(frozen=True, slots=True)
class Action:
    """One step of a change list. It is about a service's own instance, a pooled instance or a demand.

    Attributes:
        step: Its number, from 1.
        action: What it does: "start", "migrate", "reroute" or "stop".
        service: The service that it concerns. It is empty for a pooled instance.
        position: The instance's position in the service's chain, from 0.
        function: The instance's function.
        server: The instance's server.
        from_server: For a migration, the server whose instance hands over its state.
        demand: For a reroute, the demand.
        route: The demand's new route, or None if it is no longer served. Of several, it is the largest.
        interrupts: Whether the service loses traffic here that the new plan serves.
        instance: The id of a pooled instance.
        group: Steps with the same number can run at once, after those with lower numbers.
        temporary: Whether this instance, route or set of weights only makes room, and is not in the new plan.
        below_minimum: Whether this stop takes its position below its minimum number of instances for a while.
        routes: All routes of a demand after the step, if its service has `split`. The largest share is first.
        weights: The whole number to configure for each of those routes. They add up to 100, 1,000 or 10,000.
        not_before: The earliest time at which to take the step. None for a plan that no forecast dates.
        at_latest: The time by which it must have been taken. For a start, that is when the instance is ordered.
    """

    step: int
    action: Verb
    service: str
    position: int | None = None
    function: str | None = None
    server: str | None = None
    from_server: str | None = None
    demand: str | None = None
    route: Route | None = None
    interrupts: bool = False
    instance: str | None = None
    group: int | None = None
    temporary: bool = False
    below_minimum: bool = False
    routes: tuple[Route, ...] = ()
    weights: tuple[int, ...] = ()
    not_before: datetime | None = None
    at_latest: datetime | None = None

    @property
    def new_routes(self) -> Routes:
        """Return all routes of the demand after the step, whether or not it is split."""
        if self.routes or self.route is None:
            return self.routes
        return (self.route,)


def whole_weights(shares: Sequence[float]) -> tuple[int, ...]:
    """Return whole numbers for these shares: out of 100, or of 1,000 or 10,000 where a share needs it.

    Shares that are finer still are rounded, and none of them to 0.

    >>> whole_weights([0.6, 0.4]), whole_weights([0.875, 0.125]), whole_weights([1 / 3] * 3)
    ((60, 40), (875, 125), (3334, 3333, 3333))
    """
    for total in _WEIGHT_TOTALS:
        weights = [round(share * total) for share in shares]
        errors = (abs(weight / total - share) for weight, share in zip(weights, shares, strict=True))
        if all(weights) and sum(weights) == total and max(errors) <= _ROUNDING:
            return tuple(weights)

    total = _WEIGHT_TOTALS[-1]
    weights = [max(1, floor(share * total)) for share in shares]
    while sum(weights) < total:
        weights[max(range(len(shares)), key=lambda index: shares[index] * total - weights[index])] += 1
    weights[weights.index(max(weights))] -= sum(weights) - total
    return tuple(weights)


def carrying_routes(problem: Problem, routes: Routes) -> Routes:
    """Return those of a demand's routes that can still exist, with the traffic of the others shared among them.

    A route through a pool that has since become site-wide goes on carrying traffic to that site.
    """
    usable = []
    for route in routes:
        rebalanced = with_site_hosts(problem, route)
        if route_violation(problem, route) is None:
            usable.append(route)
        elif route_violation(problem, rebalanced) is None:
            usable.append(rebalanced)
    return tuple(usable if len(usable) == len(routes) else with_whole_shares(usable))


def moves(previous: Plan, plan: Plan) -> dict[Instance, str]:
    """Return each new instance that replaces an old one, with the old one's server. Other old ones are scale-ins."""
    sources: dict[Instance, str] = {}
    for slot, servers in plan.hosts.items():
        before = previous.hosts.get(slot, [])
        new = (name for name in servers if name not in before)
        gone = (name for name in before if name not in servers)
        for target, source in zip(new, gone, strict=False):
            sources[Instance(*slot, target)] = source
    return sources


def apply_actions(problem: Problem, previous: Plan, actions: Iterable[Action]) -> Plan:
    """Carry out a change list, or the first part of one.

    Args:
        problem: The problem that the new plan answers.
        previous: The plan from which the list was made.
        actions: The steps, in order.

    Returns:
        The plan after the last step. What runs and carries nothing is on standby.

    Raises:
        PlacementError: At a step that cannot be taken.
    """
    routes = dict(previous.routes_of)
    running = set(previous.instances)
    pooled = set(previous.pooled)
    for action in actions:
        if action.instance is not None:
            _apply_to_pool(action, PooledInstance(action.instance, action.function or "", action.server or ""), pooled)
        elif action.demand is not None:
            _apply_to_demand(problem, action, action.demand, routes, running)
        else:
            _apply_to_instance(action, routes, running)

    standby = [spare for spare in running if problem.has_slot(spare.slot) and spare.server in problem.network.server]
    live_routes = (route for own in routes.values() for route in carrying_routes(problem, own))
    return replace(Plan.serving(problem, live_routes, standby=standby), pooled=tuple(sorted(pooled)))


def _apply_to_pool(action: Action, instance: PooledInstance, pooled: set[PooledInstance]) -> None:
    """Stop a pooled instance that runs, or start one that does not."""
    if action.action is Verb.STOP:
        _require_possible(action, instance in pooled)
        pooled.remove(instance)
    else:
        _require_possible(action, instance not in pooled)
        pooled.add(instance)


def _apply_to_demand(
    problem: Problem, action: Action, demand: str, routes: dict[str, Routes], running: set[Instance]
) -> None:
    """Take a demand off its routes, and put it on the step's routes, all of whose instances must run."""
    routes.pop(demand, None)
    for route in action.new_routes:
        is_usable = route.demand == demand and route_violation(problem, route) is None
        _require_possible(action, is_usable and running.issuperset(route.instances))

    if shares := [route.share for route in action.new_routes]:
        _require_possible(action, min(shares) > 0 and abs(sum(shares) - 1) <= SLACK)
        if action.routes and action.weights != whole_weights(shares):
            raise PlacementError(
                f"Step {action.step} has the weights {list(action.weights)}, but the shares of its routes need "
                f"{list(whole_weights(shares))}. Change both together."
            )
        routes[demand] = action.new_routes


def _apply_to_instance(action: Action, routes: dict[str, Routes], running: set[Instance]) -> None:
    """Stop a service's instance that runs, or start one that does not. No route may use it."""
    instance = Instance(action.service, action.position or 0, action.server or "")
    of_service = (route for own in routes.values() for route in own if route.service == action.service)
    in_use = any(instance in route.instances for route in of_service)
    _require_possible(action, not in_use)
    if action.action is Verb.STOP:
        _require_possible(action, instance in running)
        running.remove(instance)
    else:
        _require_possible(action, instance not in running)
        running.add(instance)


def _require_possible(action: Action, is_possible: bool) -> None:
    if not is_possible:
        raise PlacementError(f"Step {action.step} cannot be taken. Check that the list was made from this plan.")
