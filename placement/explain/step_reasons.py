"""The reason for each step of a change list."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import isfinite
from operator import itemgetter
from typing import TYPE_CHECKING

from placement.explain.change_list.staging import share_on
from placement.explain.move_reasons import Move
from placement.explain.pool_reasons import PoolReasons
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
            For a split demand it has all the routes, each with its weight.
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
    actions = list(actions)
    explainer = _StepExplainer(
        problem, current_plan, plan, actions, current_usage, move_reasons, rejections, by_expected_cost
    )

    exits = exit_nodes(problem.network)
    steps = []
    for action in actions:
        route = _describe_routes(problem, action, exits)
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


def _describe_routes(problem: Problem, action: Action, exits: Collection[str]) -> str | None:
    """Write a step's routes, if it has any, as in "weight 60 of 100: a > b on b/0 (fw) | weight 40 of 100: ..."."""
    texts = [_describe_route(problem, route, exits) for route in action.new_routes]
    if action.weights:
        total = sum(action.weights)
        texts = [f"weight {weight} of {total}: {text}" for weight, text in zip(action.weights, texts, strict=True)]
    return " | ".join(texts) or None


def _describe_route(problem: Problem, route: Route, exits: Collection[str]) -> str:
    """Write a route as its nodes, its hosts and its exit, as in "a > b > c on b/0 (fw, nat), leaves at c"."""
    service = problem.service[route.service]
    if service.edges:
        legs = []
        for edge, leg in zip(service.edges, route.legs, strict=True):
            nodes = " > ".join(node for node in leg if node not in exits)
            legs.append(f"{edge.source or 'source'} to {edge.target or 'target'}: {nodes}")
        text = "; ".join(legs)
    else:
        text = " > ".join(node for node in route.walk if node not in exits)

    text += _describe_hosts(problem, route)
    if exits_taken := dict.fromkeys(leg[-2] for leg in route.legs if len(leg) > 1 and leg[-1] in exits):
        text += f", leaves at {' and '.join(exits_taken)}"
    return text


def _describe_hosts(problem: Problem, route: Route) -> str:
    """Write where a route's functions run: " on b/0 (fw, nat)", or with a site's pool " through upf at b"."""
    service = problem.service[route.service]
    if not problem.site_pools.isdisjoint(service.chain):
        stops = zip(service.chain, route.servers, strict=True)
        return f" through {', '.join(pool_name(stop, problem.site_pools) for stop in stops)}"

    hosts = []
    for server, visits in groupby(zip(route.servers, service.chain, strict=True), key=itemgetter(0)):
        functions = ", ".join(function for _, function in visits)
        hosts.append(f"{server} ({functions})")
    return f" on {', '.join(hosts)}" if hosts else ""


@dataclass
class _StepExplainer:
    """Finds the reason for a step, from the two plans and from what is known of the moves and rejections."""

    problem: Problem
    current_plan: Plan
    plan: Plan
    actions: Sequence[Action]
    current_usage: Usage
    move_reasons: Mapping[Instance, str]
    rejections: Mapping[str, str]
    by_expected_cost: bool

    def __post_init__(self) -> None:
        self._closed = closed_servers(self.problem)
        self._standby = set(self.plan.standby)
        self._default_reason = (
            "lowers the expected cost" if self.by_expected_cost else "makes room, or lowers the objective"
        )
        self._pool_reasons = PoolReasons(
            self.problem,
            self.current_plan,
            self.plan,
            self.actions,
            reason_to_leave=self._reason_to_leave,
            default_reason=self._default_reason,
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
            return self._reason_to_leave(instance.server) or "carries nothing any more"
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
        if instance in self.move_reasons:
            return self.move_reasons[instance]
        if instance in self._standby:
            return "stands by, as the rules demand"
        if instance.slot not in self.current_plan.hosts:
            return "newly served"

        if self.problem.service[instance.service].split > 1:
            for server in self.current_plan.hosts[instance.slot]:
                if overload := self._overload(f"server {server}", self.current_usage.server_share.get(server, 0.0)):
                    return f"a further instance: {overload}"
        return "a further instance"

    def _reason_to_reroute(self, demand: str, routes: Routes) -> str:
        old_routes = self.current_plan.routes_of.get(demand, ())
        for old_route in old_routes:
            if unusable := route_violation(self.problem, old_route):
                is_rebalanced = route_violation(self.problem, with_site_hosts(self.problem, old_route)) is None
                return "its pool now balances over the whole site" if is_rebalanced else unusable
        if not routes:
            return f"not served: {self.rejections.get(demand, 'it has changed service')}"
        if not old_routes:
            return "newly served"

        split = self.problem.service_of[demand].split
        if len(old_routes) > split:
            return f"it has {len(old_routes)} routes, above split {split}"

        for old_route in old_routes:
            if share_on(routes, old_route) >= old_route.share:
                continue
            if reason := self._reason_to_leave_route(old_route, old_routes, routes):
                return reason

        if any(instance in self.move_reasons for route in routes for instance in route.instances):
            return "follows its moved instance"
        return self._default_reason

    def _reason_to_leave_route(self, route: Route, old_routes: Routes, new_routes: Routes) -> str | None:
        """Return what is wrong with a link of a route, or with a host that gets less of the demand than it did."""
        for source, target in route.hops:
            share = self.current_usage.link_share.get((source, target), 0.0)
            if overload := self._overload(f"link {source}>{target}", share):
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
        share = self.current_usage.pool_share[pool]
        if overload := self._overload(name, share):
            return overload if share > 1 + SLACK else f"{overload}, above fill {self.problem.rules.fill:g}"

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
