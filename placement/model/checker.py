"""The one judge of a plan. It is plain Python on the model's own types, and shares no logic with the solvers."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

from placement.errors import PlacementError
from placement.model.core_rules import overloads as overloads
from placement.model.limit import SLACK as SLACK
from placement.model.measured_plan import MeasuredPlan
from placement.model.network import passes_transit_only
from placement.model.plan import Instance, Plan, PoolSite, Route, pool_counts
from placement.model.problem import Problem
from placement.model.rule_types import RuleKind, Violation
from placement.model.terms import score_terms
from placement.model.usage import Usage, measure


@dataclass(frozen=True, slots=True)
class Assessment:
    """What the checker found: a plan's cost, loads and delays, and the limits and rules that it breaks.

    Attributes:
        terms: The value of each cost term, before weighting.
        objective: The weighted sum of the terms.
        usage: The loads on links, servers, instances and pools.
        delays: The delay of each served demand, in ms.
        faults: The sentence of each violation.
        violations: Each broken limit or rule, with where and by how much.
    """

    terms: Mapping[str, float]
    objective: float
    usage: Usage
    delays: Mapping[str, float]
    faults: tuple[str, ...]
    violations: tuple[Violation, ...] = ()

    @property
    def valid(self) -> bool:
        """Return whether the plan keeps every limit and rule."""
        return not self.faults


def check(problem: Problem, plan: Plan, previous: Plan | None = None) -> Assessment:
    """Score a plan, and list the limits and rules that it breaks.

    Args:
        problem: The problem that the plan answers.
        plan: The plan to judge.
        previous: The plan that it replaces, from which moves are counted. None if nothing runs yet.

    Returns:
        The plan's cost, loads, delays and violations.

    Raises:
        PlacementError: If it is no plan for this problem, as when it omits a demand or uses a link that is gone.
    """
    if mismatch := next(mismatches(problem, plan), None):
        raise PlacementError(f"The plan does not fit the problem: {mismatch}.")

    measured = MeasuredPlan(problem, plan, previous or Plan(), measure(problem, plan))
    terms = score_terms(measured)
    objective = sum(problem.weight(term) * value for term, value in terms.items() if problem.weight(term))

    violations = tuple(violation for rule in problem.rules_in_use for violation in rule.violations(measured))
    sentences = tuple(violation.message for violation in violations)
    return Assessment(terms, float(objective), measured.usage, measured.demand_delays, sentences, violations)


def operator_violations(problem: Problem, plan: Plan, previous: Plan) -> Iterator[Violation]:
    """List what a plan's instances break of an operator's rules. Loads and fallbacks are not judged.

    The plan may be a part of one, such as a single service's.
    """
    measured = MeasuredPlan(problem, plan, previous, measure(problem, plan))
    for rule in problem.rules_in_use:
        if rule.kind is RuleKind.OPERATOR and not rule.needs_fallbacks:
            yield from rule.violations(measured)


def route_violation(problem: Problem, route: Route) -> str | None:
    """Return why a route cannot be used in this problem whatever the load, or None if it can."""
    network = problem.network
    demand = problem.demand.get(route.demand)
    if demand is None:
        return "the demand is gone"

    service = problem.service_of[demand.id]
    arcs = service.graph.arcs
    if route.service != service.id or len(route.servers) != len(service.chain) or len(route.legs) != len(arcs):
        return "its service has changed"

    for name, function in zip(route.servers, service.chain, strict=True):
        if function in problem.site_pools:
            if name not in network.node:
                return f"{function} is now a site-wide pool" if name in network.server else f"site {name} is gone"
        elif name not in network.server:
            was_site_wide = function in problem.pools and name in network.node
            return f"{function} is not a site-wide pool" if was_site_wide else f"server {name} is gone"
        elif not network.server[name].runs(function):
            return f"server {name} cannot run {function}"

    nodes = list(map(problem.node_of, service.chain, route.servers))
    if service.distinct_nodes and len(set(nodes)) < len(nodes):
        return "two of its functions share a node"

    for (tail, head, _), leg in zip(arcs, route.legs, strict=True):
        start = demand.source if tail is None else nodes[tail]
        end = demand.target if head is None else nodes[head]
        if not leg or leg[0] != start or leg[-1] != end:
            return "its legs do not join source, servers and target in order"
        for hop in pairwise(leg):
            if hop not in network.link:
                return f"link {hop[0]}>{hop[1]} is gone"
        if demand.paths is None and not passes_transit_only(network, leg):
            return "it passes through a node that allows no transit"

    if demand.paths is not None and route.walk not in demand.paths:
        return "it is not on one of its paths"
    return None


def instance_violation(problem: Problem, instance: Instance) -> str | None:
    """Return why an instance cannot run in this problem whatever the load, or None if it can."""
    if not problem.has_slot(instance.slot):
        return "its service has no such position of its own"
    if instance.server not in problem.network.server:
        return f"server {instance.server} is gone"

    function = problem.function_at(instance.slot).id
    if not problem.network.server[instance.server].runs(function):
        return f"server {instance.server} cannot run {function}"
    return None


def pool_can_run(problem: Problem, site: PoolSite) -> bool:
    """Return whether the function is pooled in this problem, and the server exists and may run it."""
    function, name = site
    server = problem.network.server.get(name)
    return function in problem.pools and server is not None and server.runs(function)


def mismatches(problem: Problem, plan: Plan) -> Iterator[str]:
    """List what makes a plan no plan for this problem at all, so that it cannot even be measured."""
    yield from _demand_mismatches(problem, plan)
    yield from _route_mismatches(problem, plan)
    yield from _instance_mismatches(problem, plan)
    yield from _sync_mismatches(problem, plan)


def _demand_mismatches(problem: Problem, plan: Plan) -> Iterator[str]:
    """List the demands that are unknown, are not either routed or rejected once, or whose shares are wrong."""
    mentions = Counter(plan.rejected)
    for name, routes in plan.routes_of.items():
        service = problem.service_of.get(name)
        if service is None or service.split == 1:
            mentions[name] += len(routes)
        else:
            mentions[name] += 1
            if len(routes) > service.split:
                yield f"demand {name} has {len(routes)} routes, above split {service.split}"
        shares = [route.share for route in routes]
        if mentions[name] == 1 and not (min(shares) > 0 and abs(sum(shares) - 1) <= SLACK):
            yield f"the shares of demand {name} are not all above 0, or do not add up to 1"

    for name in {**mentions, **problem.demand}:
        expected = 1 if name in problem.demand else 0
        if mentions[name] != expected:
            yield f"demand {name} is listed {mentions[name]} times, not {expected}"


def _route_mismatches(problem: Problem, plan: Plan) -> Iterator[str]:
    """List the routes that cannot be used, or that disagree with the plan's pools."""
    running = pool_counts(problem, plan.pool_sizes)
    for route in plan.routes:
        if reason := route_violation(problem, route):
            yield f"demand {route.demand} has a route, but {reason}"
            continue

        service = problem.service[route.service]
        pooled = problem.pooled_positions(service)
        if route.pooled != pooled:
            yield f"the route of demand {route.demand} must list the positions {list(pooled)} as pooled"
            continue

        for position in pooled:
            function = service.chain[position]
            server = route.servers[position]
            if (function, server) not in running:
                yield f"demand {route.demand} uses {function} on {server}, where none runs"
                break


def _instance_mismatches(problem: Problem, plan: Plan) -> Iterator[str]:
    """List the standby and pooled instances that cannot run."""
    for spare in plan.standby:
        if reason := instance_violation(problem, spare):
            yield f"{problem.label(spare.slot)} stands by on {spare.server}, but {reason}"

    mentions = Counter(instance.id for instance in plan.pooled)
    for instance in plan.pooled:
        if mentions[instance.id] > 1 or not pool_can_run(problem, instance.site):
            yield f"instance {instance.id} is listed twice, has no pool, or is on a server that cannot run it"


def _sync_mismatches(problem: Problem, plan: Plan) -> Iterator[str]:
    """List the sync paths that leave the links, or belong to a position that does not run."""
    for sync in plan.sync:
        is_on_links = len(sync.path) > 1 and all(hop in problem.network.link for hop in pairwise(sync.path))
        if not is_on_links or (sync.service, sync.position) not in plan.hosts:
            yield f"the sync path {list(sync.path)} of {sync.service} names a link or function that does not exist"
