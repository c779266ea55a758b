"""The steps that turn the current plan into a new one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

from placement.errors import PlacementError
from placement.model.checker import route_violation
from placement.model.plan import Instance, Plan, PooledInstance, Route
from placement.model.problem import Problem


class Verb(StrEnum):
    START = "start"  # an instance, which carries nothing yet
    MIGRATE = "migrate"  # the same, taking over the state of the instance on `from_server`, which stops later
    REROUTE = "reroute"  # a demand, onto running instances; without a route, it is no longer served
    STOP = "stop"  # an instance that carries nothing


@dataclass(frozen=True, slots=True)
class Action:
    step: int
    action: Verb
    service: str  # empty for a pooled instance
    position: int | None = None
    function: str | None = None
    server: str | None = None
    from_server: str | None = None
    demand: str | None = None
    route: Route | None = None
    interrupts: bool = False  # the service loses traffic here that the new plan serves
    instance: str | None = None  # the id of a pooled one
    group: int | None = None  # steps with the same number can run at once, after those with lower numbers
    temporary: bool = False  # this instance or route only makes room, and is not in the new plan
    below_minimum: bool = False  # this stop takes its position below `min_instances` for a while


def moves(previous: Plan, plan: Plan) -> dict[Instance, str]:
    """Each new instance that replaces an old one, with the old one's server. Other old ones are scale-ins."""
    found: dict[Instance, str] = {}
    for slot, servers in plan.hosts.items():
        before = previous.hosts.get(slot, [])
        new = (name for name in servers if name not in before)
        gone = (name for name in before if name not in servers)
        found |= {Instance(*slot, name): source for name, source in zip(new, gone, strict=False)}
    return found


def apply_actions(problem: Problem, previous: Plan, actions: Iterable[Action]) -> Plan:
    """Carry out a list of actions. What runs and carries nothing is on standby.

    Raises PlacementError at a step that cannot be taken.
    """
    routes = dict(previous.route)
    running = set(previous.instances)
    pooled = set(previous.pooled)
    for action in actions:
        if action.instance is not None:
            member = PooledInstance(action.instance, action.function or "", action.server or "")
            possible = (member in pooled) == (action.action is Verb.STOP)
            pooled ^= {member}
        elif action.demand is not None:
            routes.pop(action.demand, None)
            routes |= {action.demand: action.route} if action.route else {}
            possible = action.route is None or _can_carry(problem, action.demand, action.route, running)
        else:
            instance = Instance(action.service, action.position or 0, action.server or "")
            in_use = any(instance in route.instances for route in routes.values() if route.service == action.service)
            possible = (instance in running) == (action.action is Verb.STOP) and not in_use
            running ^= {instance}
        if not possible:
            raise PlacementError(f"Step {action.step} cannot be taken. Check that the list was made from this plan.")
    standby = [i for i in running if problem.has_slot(i.slot) and i.server in problem.network.server]
    live = (route for route in routes.values() if route_violation(problem, route) is None)
    return replace(Plan.serving(problem, live, standby=standby), pooled=tuple(sorted(pooled)))


def _can_carry(problem: Problem, demand: str, route: Route, running: set[Instance]) -> bool:
    return route.demand == demand and route_violation(problem, route) is None and running.issuperset(route.instances)
