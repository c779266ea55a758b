"""What the rule `survive` asks for: the failures that hit a plan, and a valid fallback for each."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

from placement.model.checker import check, mismatches
from placement.model.core_rules import pool_name
from placement.model.limit import SLACK
from placement.model.network import Domain
from placement.model.plan import Fallback, Plan, PoolId, Route, pool_rates
from placement.model.problem import Problem
from placement.model.rule_types import Violation
from placement.model.usage import share_of


def failure_domains(problem: Problem) -> dict[str, list[str]]:
    """Return the servers of each server, node or zone whose loss must be survived."""
    domains: dict[str, list[str]] = {}
    if kind := problem.rules.survive:
        for server in problem.network.servers:
            domains.setdefault(server.domain(kind), []).append(server.id)
    return domains


def demands_hit(problem: Problem, plan: Plan) -> dict[str, list[str]]:
    """Return, for each failure domain that some route depends on, the demands of those routes.

    A route depends on each of its servers. It depends on the node or zone of a site-wide pool only if all of the
    pool's instances are there, and never on one server of it: what is left of the pool must carry its load.
    """
    kind = problem.rules.survive
    if kind is None:
        return {}
    domain_of = {server.id: server.domain(kind) for server in problem.network.servers}
    pool_domain = _only_domains(problem, plan, domain_of) if kind != "server" else {}

    hit: dict[str, dict[str, None]] = defaultdict(dict)
    for route in plan.routes:
        for function, host in zip(problem.service[route.service].chain, route.servers, strict=True):
            domain = pool_domain.get((function, host)) if function in problem.site_pools else domain_of[host]
            if domain is not None:
                hit[domain][route.demand] = None
    return {domain: list(hit[domain]) for domain in sorted(hit)}


def _only_domains(problem: Problem, plan: Plan, domain_of: Mapping[str, str]) -> dict[PoolId, str]:
    """Return the failure domain of each site-wide pool whose instances are all in one."""
    by_pool = _instances_by_domain(problem, plan, domain_of)
    return {pool: next(iter(counts)) for pool, counts in by_pool.items() if len(counts) == 1}


def _instances_by_domain(problem: Problem, plan: Plan, domain_of: Mapping[str, str]) -> dict[PoolId, Counter[str]]:
    """Count each site-wide pool's instances in each failure domain."""
    counts: dict[PoolId, Counter[str]] = defaultdict(Counter)
    for (function, server), size in plan.pool_sizes.items():
        if function in problem.site_pools:
            counts[function, problem.pool_host(function, server)][domain_of[server]] += size
    return counts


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
    """Return the plan once it has switched to a fallback. That is a plan for the problem `in_emergency`.

    A service's own instances may start for it. Pools only lose the instances that are down.
    """
    down = set(failure_domains(problem).get(fallback.failed, ()))
    routes = {**plan.routes_of, **Plan(fallback.routes).routes_of}
    standby = tuple(instance for instance in plan.standby if instance.server not in down)
    pooled = tuple(instance for instance in plan.pooled if instance.server not in down)
    return Plan(tuple(chain.from_iterable(routes.values())), plan.rejected, fallback.sync, pooled, standby)


def fallback_violations(problem: Problem, plan: Plan) -> Iterator[Violation]:
    """List the failures that have no complete fallback, and whatever the fallbacks of the others break."""
    kind = problem.rules.survive
    if kind is None:
        return

    emergency = in_emergency(problem)
    domains = failure_domains(problem)
    hit = demands_hit(problem, plan)
    yield from _shrunken_pool_violations(problem, plan, kind, hit)
    for failed, demands in hit.items():
        fallbacks = [fallback for fallback in plan.fallbacks if fallback.failed == failed]
        if len(fallbacks) != 1 or {route.demand for route in fallbacks[0].routes} != set(demands):
            message = f"{kind} {failed} needs one fallback with a route for each demand that it hits, under survive"
            yield Violation("survive", kind, failed, message, failure=failed)
            continue

        after = after_failure(problem, plan, fallbacks[0])
        for violation in _violations_after_failure(emergency, after, domains[failed]):
            message = f"without {kind} {failed}, under survive, {violation}"
            yield replace(violation, rule="survive", message=message, failure=failed)


def _shrunken_pool_violations(problem: Problem, plan: Plan, kind: Domain, hit: Collection[str]) -> Iterator[Violation]:
    """List each site-wide pool that cannot carry its load after the worst of the failures that change no route."""
    domain_of = {server.id: server.domain(kind) for server in problem.network.servers}
    instances = _instances_by_domain(problem, plan, domain_of)
    for pool, rate in pool_rates(problem, plan.routes).items():
        losses = {domain: count for domain, count in instances.get(pool, {}).items() if domain not in hit}
        if not losses:
            continue
        failed = max(losses, key=losses.__getitem__)
        left = instances[pool].total() - losses[failed]
        share = share_of(rate, left * problem.pools[pool[0]].size)
        if share > 1 + SLACK or not left:
            name = pool_name(pool, problem.site_pools)
            finding = f"is at {share:.1%} of capacity" if left else "has no instance left"
            message = f"without {kind} {failed}, under survive, the pool of {name} {finding}"
            yield Violation("survive", "pool", name, message, share, 1.0, failed)


def _violations_after_failure(emergency: Problem, after: Plan, down: list[str]) -> list[Violation]:
    """List what a plan breaks while the servers `down` have failed."""
    violations = [Violation("survive", "plan", "", mismatch) for mismatch in mismatches(emergency, after)]
    if not violations:
        violations += check(emergency, after, Plan(pooled=after.pooled)).violations  # No pool grows.

    in_use = {instance.server for instance in after.instances}
    for name in down:
        if name in in_use:
            violations.append(Violation("survive", "server", name, f"server {name} is down but in use"))
    return violations


def rerouting_failures(problem: Problem) -> dict[str, list[str]]:
    """Return the servers of each failure that can change a route.

    The loss of a single server that can run only site-wide pools changes none.
    """
    domains = failure_domains(problem)
    if problem.rules.survive != "server" or not problem.site_pools:
        return domains
    others = {name for service in problem.services for name in service.chain} - problem.site_pools
    return {name: down for name, down in domains.items() if any(map(problem.network.server[name].runs, others))}
