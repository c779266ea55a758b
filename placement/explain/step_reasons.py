"""The reason for each step of a change list."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from placement.explain.change_list.staging import share_on
from placement.explain.evidence import Evidence
from placement.explain.gains import Gains
from placement.explain.move_reasons import Move
from placement.explain.pool_reasons import PoolReasons
from placement.explain.step_text import describe_routes, describe_step, short_function_name, step_name
from placement.model.actions import Action, Routes, Verb
from placement.model.checker import route_violation
from placement.model.core_rules import pool_name
from placement.model.current_plan import left_alone
from placement.model.limit import SLACK
from placement.model.plan import Instance, Plan, PoolId, Route
from placement.model.problem import Problem
from placement.model.routing import with_site_hosts
from placement.model.rulebook import MINIMUM_RULE_NAMES, closed_servers
from placement.model.usage import Usage, measure
from placement.networks.exits import exit_nodes
from placement.wording import bit_rate

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (
    "step", "action", "service", "function", "from_server", "server", "demand", "route", "why", "interrupts", "group",
    "name", "not_before", "at_latest",
)  # fmt: skip
_LEAST_WORTH = 0.005  # A smaller saving is less than a cent.


@dataclass(frozen=True, slots=True)
class ExplainedStep:
    """One step of a change list, with the words that an operator reads beside it.

    Attributes:
        action: What is done.
        route: The nodes and servers of the route that a demand is put on, or None if the step has no route.
            For a split demand it has all the routes, each with its weight.
        reason: Why it is done.
        instruction: What is done, in words.
        name: What to give `turn_down` for a plan without this step.
    """

    action: Action
    route: str | None
    reason: str
    instruction: str
    name: str


def explain_steps(
    problem: Problem,
    current_plan: Plan | None,
    plan: Plan,
    actions: Iterable[Action],
    *,
    moves: Iterable[Move],
    rejections: Mapping[str, str],
    evidence: Evidence | None = None,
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
        evidence: What a policy chose the plan by. It gives each load its time, and each saving its sum.
        current_usage: The loads of the current plan if it is left alone. They are measured if they are not given.

    Returns:
        The steps, in the same order.
    """
    current_plan = current_plan or Plan()
    if current_usage is None:
        current_usage = measure(problem, left_alone(problem, current_plan))
    actions = list(actions)
    gains = Gains(problem, current_plan, plan, actions, current_usage, evidence)
    moved = {move.instance: move for move in moves}
    explainer = _StepExplainer(problem, current_plan, plan, actions, current_usage, moved, rejections, gains)

    exits = exit_nodes(problem.network)
    steps = []
    for action in actions:
        route = describe_routes(problem, action, exits)
        reason = explainer.reason_for(action)
        instruction = describe_step(problem, current_plan, action)
        steps.append(ExplainedStep(action, route, reason, instruction, step_name(problem, action)))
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
            "name": step.name,
            "not_before": step.action.not_before and str(step.action.not_before),
            "at_latest": step.action.at_latest and str(step.action.at_latest),
        }
        for step in steps
    ]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).fillna("")


@dataclass
class _StepExplainer:
    """Finds the reason for a step, from the two plans and from what is known of the moves and rejections."""

    problem: Problem
    current_plan: Plan
    plan: Plan
    actions: Sequence[Action]
    current_usage: Usage
    moves: Mapping[Instance, Move]
    rejections: Mapping[str, str]
    gains: Gains

    def __post_init__(self) -> None:
        self._closed = closed_servers(self.problem)
        self._standby = set(self.plan.standby)
        self._successors = {new._replace(server=move.from_server): move for new, move in self.moves.items()}
        self._starts = {
            Instance(action.service, action.position or 0, action.server or ""): action
            for action in self.actions
            if action.action in (Verb.START, Verb.MIGRATE)
        }
        self._pool_reasons = PoolReasons(
            self.problem,
            self.current_plan,
            self.plan,
            self.actions,
            reason_to_leave=self._reason_to_leave,
            gains=self.gains,
        )

    def reason_for(self, action: Action) -> str:
        """Return why a step is taken."""
        if action.interrupts:
            return "taken down until there is room: no order was found that keeps every service up"
        if action.below_minimum:
            reason = f"stops early, below {MINIMUM_RULE_NAMES}: no order was found that keeps it"
            return reason if action.instance is None else f"{reason} ({action.instance})"
        if action.instance is not None:
            return self._pool_reasons.reason_for(action)
        if action.temporary:
            return self._reason_for_detour(action)
        if action.demand is not None:
            return self._reason_to_reroute(action.demand, action.new_routes)

        instance = Instance(action.service, action.position or 0, action.server or "")
        if action.action is Verb.STOP:
            return self._reason_to_stop(action, instance)
        return self._reason_to_start(instance)

    def _reason_for_detour(self, action: Action) -> str:
        """Return why a step leads to something that is not in the new plan."""
        reason = "waits on spare room, so that nothing is interrupted"
        if not action.routes or action.demand is None:
            return reason

        old_routes = self.current_plan.routes_of.get(action.demand, ())
        known_ways = {route.way for route in (*old_routes, *self.plan.routes_of[action.demand])}
        if all(route.way in known_ways for route in action.routes):
            reason = "shifts in stages, as far as there is room now, so that nothing is interrupted"
        split = self.problem.service[action.service].split
        if len(action.routes) > split:
            reason += f"; for a while it takes {len(action.routes)} routes, above split {split}"
        return reason

    def _reason_to_start(self, instance: Instance) -> str:
        if move := self.moves.get(instance):
            if self.gains.evidence and move.worth and move.worth > _LEAST_WORTH:
                return f"{move.reason}; the move saves {self.gains.over_the_hours(move.worth)}"
            return move.reason
        if instance in self._standby:
            return "stands by, as the rules demand"
        if instance.slot not in self.current_plan.hosts:
            return f"service {instance.service} has no instance of this function yet"
        if instance not in self.plan.instances:
            return "stands in while others make room"
        return self.gains.of_further_instance(instance)

    def _reason_to_stop(self, action: Action, instance: Instance) -> str:
        if instance.server not in self.problem.network.server or instance.server in self._closed:
            return self._reason_to_leave(instance.server) or ""
        if move := self._successors.get(instance):
            step = self._starts[move.instance].step if move.instance in self._starts else None
            successor = f"the one on {move.instance.server}" + (f" (step {step})" if step else "")
            return f"it is replaced by {successor}, and stopping it {self.gains.room(action)}"
        if not self.problem.has_slot(instance.slot):
            return f"service {instance.service} no longer has this function"
        return self._reason_to_leave(instance.server) or self.gains.of_stop(action)

    def _reason_to_reroute(self, demand: str, routes: Routes) -> str:
        old_routes = self.current_plan.routes_of.get(demand, ())
        for old_route in old_routes:
            if unusable := route_violation(self.problem, old_route):
                is_rebalanced = route_violation(self.problem, with_site_hosts(self.problem, old_route)) is None
                return "its pool now balances over the whole site" if is_rebalanced else unusable
        if not routes:
            return f"not served: {self.rejections.get(demand, 'it has changed service')}"
        if not old_routes:
            return f"its {bit_rate(self.problem.demand[demand].rate)} have no route yet"

        split = self.problem.service_of[demand].split
        if len(old_routes) > split:
            return f"it has {len(old_routes)} routes, above split {split}"

        shrinking = [route for route in old_routes if share_on(routes, route) < route.share]
        reasons = (self._reason_to_leave_route(route, old_routes, routes) for route in shrinking)
        forced = next(filter(None, reasons), None)

        used_before = {instance for route in old_routes for instance in route.instances}
        for instance in (instance for route in routes for instance in route.instances):
            if instance in self._starts and instance not in used_before:
                start = self._starts[instance]
                joins = f"takes its traffic to {short_function_name(start)} on {instance.server} (step {start.step})"
                return f"{joins}: {forced or self._reason_to_start(instance)}"
        return forced or self.gains.of_reroute(demand, routes)

    def _reason_to_leave_route(self, route: Route, old_routes: Routes, new_routes: Routes) -> str | None:
        """Return what is wrong with a link of a route, or with a host that gets less of the demand than it did."""
        for source, target in route.hops:
            if overload := self.gains.overload(f"link {source}>{target}"):
                return overload

        chain = self.problem.service[route.service].chain
        for position, (function, host) in enumerate(zip(chain, route.servers, strict=True)):
            before = sum(other.share for other in old_routes if other.servers[position] == host)
            after = sum(other.share for other in new_routes if other.servers[position] == host)
            if after >= before - SLACK:
                continue
            is_site_wide = function in self.problem.site_pools
            reason = self._reason_to_leave_site((function, host)) if is_site_wide else self._reason_to_leave(host)
            if reason:
                return reason
        return None

    def _reason_to_leave_site(self, pool: PoolId) -> str | None:
        """Return what is wrong with staying on a site-wide pool, or None if nothing is."""
        function, node = pool
        name = f"the pool of {pool_name(pool, self.problem.site_pools)}"
        servers = (server.id for server in self.problem.network.servers_at[node])
        hosts = [server for server in servers if (function, server) in self.current_plan.pool_sizes]
        if pool not in self.current_usage.pool_share:
            return f"{name} has no instance left"
        if overload := self.gains.overload(f"pool {pool_name(pool, self.problem.site_pools)}"):
            return overload

        for server in hosts:
            if server in self._closed:
                return f"{name} loses {server}, which is {self._closed[server].participle}"
        return None

    def _reason_to_leave(self, server: str) -> str | None:
        """Return what is wrong with staying on a server, or None if nothing is."""
        servers = self.problem.network.server
        if server not in servers:
            return f"server {server} is gone"
        if server in self._closed:
            return f"{server} is {self._closed[server].participle}"
        return self.gains.overload(f"server {server}")
