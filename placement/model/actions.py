"""The steps that turn the current plan into a new one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

from placement.errors import PlacementError
from placement.model.checker import route_violation
from placement.model.plan import Instance, Plan, PooledInstance, Route
from placement.model.problem import Problem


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
        route: The demand's new route, or None if it is no longer served.
        interrupts: Whether the service loses traffic here that the new plan serves.
        instance: The id of a pooled instance.
        group: Steps with the same number can run at once, after those with lower numbers.
        temporary: Whether this instance or route only makes room, and is not in the new plan.
        below_minimum: Whether this stop takes its position below its minimum number of instances for a while.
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
    routes = dict(previous.route)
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
    live_routes = (route for route in routes.values() if route_violation(problem, route) is None)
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
    problem: Problem, action: Action, demand: str, routes: dict[str, Route], running: set[Instance]
) -> None:
    """Take a demand off its route, and put it on the step's route, all of whose instances must run."""
    routes.pop(demand, None)
    if route := action.route:
        is_usable = route.demand == demand and route_violation(problem, route) is None
        _require_possible(action, is_usable and running.issuperset(route.instances))
        routes[demand] = route


def _apply_to_instance(action: Action, routes: dict[str, Route], running: set[Instance]) -> None:
    """Stop a service's instance that runs, or start one that does not. No route may use it."""
    instance = Instance(action.service, action.position or 0, action.server or "")
    in_use = any(instance in route.instances for route in routes.values() if route.service == action.service)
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
