"""What the rule `survive` asks for: the failures that hit a plan, and a valid fallback for each."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from placement.model.checker import check, mismatches
from placement.model.plan import Fallback, Plan, Route
from placement.model.problem import Problem
from placement.model.rule_types import Violation


def failure_domains(problem: Problem) -> dict[str, list[str]]:
    """Return the servers of each server, node or zone whose loss must be survived."""
    domains: dict[str, list[str]] = {}
    if kind := problem.rules.survive:
        for server in problem.network.servers:
            domains.setdefault(server.domain(kind), []).append(server.id)
    return domains


def demands_hit(problem: Problem, plan: Plan) -> dict[str, list[str]]:
    """Return, for each failure domain that some route uses, the demands of those routes."""
    domain_of = {server: name for name, servers in failure_domains(problem).items() for server in servers}
    if not domain_of:
        return {}

    hit = defaultdict(list)
    for route in plan.routes:
        for name in {domain_of[server] for server in route.servers}:
            hit[name].append(route.demand)
    return dict(sorted(hit.items()))


def in_emergency(problem: Problem) -> Problem:
    """Return the problem with only the rules that a fallback must keep, such as capacities and delay limits."""
    emergency = problem
    for rule in problem.rules_in_use:
        if not rule.holds_in_emergency:
            emergency = rule.relaxed(emergency)
    return emergency


def fallback_with(problem: Problem, plan: Plan, failed: str, routes: Sequence[Route]) -> Fallback:
    """Return the fallback for the loss of `failed` that has these routes, and the sync paths that go with them."""
    without_sync = Fallback(failed, tuple(routes), ())
    if not any(function.sync_ratio for function in problem.functions):
        return without_sync

    after = after_failure(problem, plan, without_sync)
    return replace(without_sync, sync=Plan.serving(problem, after.routes, standby=after.standby).sync)


def after_failure(problem: Problem, plan: Plan, fallback: Fallback) -> Plan:
    """Return the plan once it has switched to a fallback. That is a plan for the problem `in_emergency`."""
    down = failure_domains(problem).get(fallback.failed, ())
    routes = {**plan.route, **{route.demand: route for route in fallback.routes}}
    standby = tuple(instance for instance in plan.standby if instance.server not in down)
    return Plan(tuple(routes.values()), plan.rejected, fallback.sync, standby=standby)


def fallback_violations(problem: Problem, plan: Plan) -> Iterator[Violation]:
    """List the failures that have no complete fallback, and whatever the fallbacks of the others break."""
    kind = problem.rules.survive
    if kind is None:
        return

    emergency = in_emergency(problem)
    domains = failure_domains(problem)
    for failed, demands in demands_hit(problem, plan).items():
        fallbacks = [fallback for fallback in plan.fallbacks if fallback.failed == failed]
        if len(fallbacks) != 1 or sorted(route.demand for route in fallbacks[0].routes) != sorted(demands):
            message = f"{kind} {failed} needs one fallback with a route for each demand that it hits, under survive"
            yield Violation("survive", kind, failed, message, failure=failed)
            continue

        after = after_failure(problem, plan, fallbacks[0])
        for violation in _violations_after_failure(emergency, after, domains[failed]):
            message = f"without {kind} {failed}, under survive, {violation}"
            yield replace(violation, rule="survive", message=message, failure=failed)


def _violations_after_failure(emergency: Problem, after: Plan, down: list[str]) -> list[Violation]:
    """List what a plan breaks while the servers `down` have failed."""
    violations = [Violation("survive", "plan", "", mismatch) for mismatch in mismatches(emergency, after)]
    if not violations:
        violations += check(emergency, after).violations

    in_use = {instance.server for instance in after.instances}
    for name in down:
        if name in in_use:
            violations.append(Violation("survive", "server", name, f"server {name} is down but in use"))
    return violations
