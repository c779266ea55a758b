"""The reason for each step of a change list."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from math import isfinite
from operator import itemgetter
from typing import TYPE_CHECKING

from placement.explain.move_reasons import Move
from placement.model.actions import Action, Verb
from placement.model.checker import route_violation
from placement.model.current_plan import left_alone
from placement.model.limit import SLACK
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem
from placement.model.rulebook import MINIMUM_RULE_NAMES, closed_servers
from placement.model.usage import Usage, measure

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (
    "step", "action", "service", "function", "from_server", "server", "demand", "route", "why", "interrupts", "group",
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class ExplainedStep:
    """One step of a change list, with the words that an operator reads beside it.

    Attributes:
        action: What is done.
        route: The nodes and servers of the route that a demand is put on, or None if the step has no route.
        reason: Why it is done.
    """

    action: Action
    route: str | None
    reason: str


def explain_steps(
    problem: Problem,
    current_plan: Plan | None,
    plan: Plan,
    actions: Iterable[Action],
    *,
    moves: Iterable[Move],
    rejections: Mapping[str, str],
    by_expected_cost: bool = False,
    current_usage: Usage | None = None,
) -> list[ExplainedStep]:
    """Give each step of a change list its reason.

    Args:
        problem: The problem that the new plan answers.
        current_plan: What runs now, or None if nothing does.
        plan: The new plan.
        actions: The steps from the one to the other, as `list_actions` gives them.
        moves: The reason for each move, as `explain_moves` gives them.
        rejections: The reason for each demand that is not served, as `explain_rejections` gives them.
        by_expected_cost: Whether a policy chose the plan by its expected cost, and not a solver by the objective.
        current_usage: The loads of the current plan if it is left alone. They are measured if they are not given.

    Returns:
        The steps, in the same order.
    """
    current_plan = current_plan or Plan()
    if current_usage is None:
        current_usage = measure(problem, left_alone(problem, current_plan))
    move_reasons = {move.instance: move.reason for move in moves}
    explainer = _StepExplainer(problem, current_plan, plan, current_usage, move_reasons, rejections, by_expected_cost)

    steps = []
    for action in actions:
        route = None if action.route is None else _describe_route(problem, action.route)
        steps.append(ExplainedStep(action, route, explainer.reason_for(action)))
    return steps


def steps_frame(steps: Iterable[ExplainedStep]) -> "pd.DataFrame":
    """Return a change list as a table with a row for each step, in which what does not apply is an empty string."""
    import pandas as pd

    rows = [
        {
            "step": step.action.step,
            "action": str(step.action.action),
            "service": step.action.service,
            "function": step.action.function,
            "from_server": step.action.from_server,
            "server": step.action.server,
            "demand": step.action.demand,
            "route": step.route,
            "why": step.reason,
            "interrupts": "yes" if step.action.interrupts else None,
            "group": step.action.group,
        }
        for step in steps
    ]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).fillna("")


def _describe_route(problem: Problem, route: Route) -> str:
    """Write a route as its nodes and then its servers, as in "a > b > c on b/0 (fw, nat)"."""
    service = problem.service[route.service]
    if service.edges:
        legs = []
        for edge, leg in zip(service.edges, route.legs, strict=True):
            legs.append(f"{edge.source or 'source'} to {edge.target or 'target'}: {' > '.join(leg)}")
        text = "; ".join(legs)
    else:
        text = " > ".join(route.walk)

    hosts = []
    for server, visits in groupby(zip(route.servers, service.chain, strict=True), key=itemgetter(0)):
        functions = ", ".join(function for _, function in visits)
        hosts.append(f"{server} ({functions})")
    if hosts:
        text += f" on {', '.join(hosts)}"
    return text


@dataclass
class _StepExplainer:
    """Finds the reason for a step, from the two plans and from what is known of the moves and rejections."""

    problem: Problem
    current_plan: Plan
    plan: Plan
    current_usage: Usage
    move_reasons: Mapping[Instance, str]
    rejections: Mapping[str, str]
    by_expected_cost: bool

    def __post_init__(self) -> None:
        self._closed = closed_servers(self.problem)
        self._standby = set(self.plan.standby)

    def reason_for(self, action: Action) -> str:
        """Return why a step is taken."""
        if action.interrupts:
            return "taken down until there is room: no order was found that keeps every service up"
        if action.below_minimum:
            return f"stops early, below {MINIMUM_RULE_NAMES}: no order was found that keeps it"
        if action.temporary:
            return "waits on spare room, so that nothing is interrupted"
        if action.instance is not None:
            change = "shrinks" if action.action is Verb.STOP else "grows"
            return f"its pool {change}: {action.instance}"
        if action.demand is not None:
            return self._reason_to_reroute(action.demand, action.route)

        instance = Instance(action.service, action.position or 0, action.server or "")
        if action.action is Verb.STOP:
            return self._reason_to_leave(instance.server) or "carries nothing any more"
        return self._reason_to_start(instance)

    def _reason_to_start(self, instance: Instance) -> str:
        if instance in self.move_reasons:
            return self.move_reasons[instance]
        if instance in self._standby:
            return "stands by, as the rules demand"
        if instance.slot in self.current_plan.hosts:
            return "a further instance"
        return "newly served"

    def _reason_to_reroute(self, demand: str, route: Route | None) -> str:
        old_route = self.current_plan.route.get(demand)
        if old_route is not None:
            unusable = route_violation(self.problem, old_route)
            if unusable:
                return unusable
        if route is None:
            return f"not served: {self.rejections.get(demand, 'it has changed service')}"
        if old_route is None:
            return "newly served"

        for source, target in old_route.hops:
            share = self.current_usage.link_share.get((source, target), 0.0)
            if overload := self._overload(f"link {source}>{target}", share):
                return overload

        for old_server, new_server in zip(old_route.servers, route.servers, strict=True):
            if old_server == new_server:
                continue
            if reason := self._reason_to_leave(old_server):
                return reason

        if any(instance in self.move_reasons for instance in route.instances):
            return "follows its moved instance"
        if self.by_expected_cost:
            return "lowers the expected cost"
        return "makes room, or lowers the objective"

    def _reason_to_leave(self, server: str) -> str | None:
        """Return what is wrong with staying on a server, or None if nothing is."""
        servers = self.problem.network.server
        if server not in servers:
            return f"server {server} is gone"
        if server in self._closed:
            return f"{server} is {self._closed[server].participle}"
        if overload := self._overload(f"server {server}", self.current_usage.server_share.get(server, 0.0)):
            return overload
        if servers[server].cloud:
            return "leaves the cloud"
        return None

    def _overload(self, place: str, share: float) -> str | None:
        """Say how full a link or server would be, or return None if that share of its capacity is allowed."""
        if share <= self.problem.rules.fill + SLACK:
            return None
        percentage = f"{share:,.0%}" if isfinite(share) else "n/a"
        return f"{place} would be at {percentage}"
