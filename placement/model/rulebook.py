"""Questions that are put to all rules at once, so that whoever asks need name none of them."""

from collections import Counter
from collections.abc import Collection

from placement.model.function import Function
from placement.model.plan import Instance, Plan, PoolSite
from placement.model.problem import Problem
from placement.model.rule_types import ClosingRule, HoldingRule, MoveLimitRule, Quota, QuotaRule, SpreadRule
from placement.model.rules import ALL_RULES

CLOSING_RULES = tuple(rule for rule in ALL_RULES if isinstance(rule, ClosingRule))
HOLDING_RULES = tuple(rule for rule in ALL_RULES if isinstance(rule, HoldingRule))
QUOTA_RULES = tuple(rule for rule in ALL_RULES if isinstance(rule, QuotaRule))
SPREAD_RULES = tuple(rule for rule in ALL_RULES if isinstance(rule, SpreadRule))
MOVE_LIMIT_RULES = tuple(rule for rule in ALL_RULES if isinstance(rule, MoveLimitRule))

# The rules that set a position's minimum number of instances, and what messages call that minimum.
MINIMUM_RULES = tuple(rule for rule in SPREAD_RULES if rule.must_run)
MINIMUM_RULE_NAMES = " and ".join(rule.name for rule in MINIMUM_RULES)


def closed_servers(problem: Problem) -> dict[str, ClosingRule]:
    """Return the id of each server that may run nothing, with the rule that closes it."""
    closed: dict[str, ClosingRule] = {}
    for rule in CLOSING_RULES:
        for server in rule.closed_servers(problem):
            closed.setdefault(server, rule)
    return closed


def held_services(problem: Problem) -> set[str]:
    """Return the services that must keep every instance of the previous plan."""
    return {service for rule in HOLDING_RULES for service in rule.held_services(problem)}


def held_instances(problem: Problem, previous: Plan) -> list[Instance]:
    """List the instances of the previous plan that must stay where they are."""
    held = (instance for rule in HOLDING_RULES for instance in rule.held_instances(problem, previous))
    return list(dict.fromkeys(held))


def held_pools(problem: Problem, previous: Plan) -> Counter[PoolSite]:
    """Count the pooled instances of the previous plan that must stay, by function and server."""
    held = Counter[PoolSite]()
    for rule in HOLDING_RULES:
        held |= rule.held_pools(problem, previous)
    return held


def fewest_instances(problem: Problem, function: Function) -> int:
    """Return the fewest instances with which a position may run this function."""
    return max(rule.spread(problem, function).least for rule in MINIMUM_RULES)


def missing_instances(problem: Problem, function: Function, servers: Collection[str]) -> int:
    """Return how many more instances a position needs for its minimum, if it runs the function on these servers.

    A server that no longer exists counts for nothing.
    """
    known = problem.network.server
    missing = 0
    for rule in MINIMUM_RULES:
        domain, least = rule.spread(problem, function)
        covered = {known[name].domain(domain) for name in servers if name in known}
        missing = max(missing, least - len(covered))
    return missing


def adds_redundancy(problem: Problem, function: Function, servers: Collection[str], candidate: str) -> bool:
    """Return whether an instance on `candidate` brings a position on these servers nearer to its minimum."""
    return missing_instances(problem, function, [*servers, candidate]) < missing_instances(problem, function, servers)


def quotas_for(problem: Problem, function: Function, server: str) -> list[Quota]:
    """List the quotas that an instance of the function on this server counts against."""
    quotas = []
    for rule in QUOTA_RULES:
        if quota := rule.quota(problem, function, server):
            quotas.append(quota)
    return quotas


def quota_counts(problem: Problem, plan: Plan) -> Counter[Quota]:
    """Count the plan's instances under each quota."""
    counts = Counter[Quota]()
    for rule in QUOTA_RULES:
        if rule.in_use(problem):
            counts.update(rule.count_instances(problem, plan))
    return counts


def exhausted_quota(problem: Problem, function: Function, server: str, counts: Counter[Quota]) -> Quota | None:
    """Return a quota that one more instance of the function on this server would break, or None if there is none."""
    for quota in quotas_for(problem, function, server):
        if counts[quota] >= quota.most:
            return quota
    return None
