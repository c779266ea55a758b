"""The rules that a plan does not keep in some step of the forecast: where, from when, by how much, and the cure."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import ceil

from placement.model.core_rules import overloads, pool_name
from placement.model.limit import SLACK
from placement.model.outages import failure_domains, fallback_violations
from placement.model.plan import Plan, pool_counts
from placement.model.problem import Problem
from placement.model.rule_types import ClosingRule, HoldingRule, Violation
from placement.model.usage import Usage
from placement.planning.giving_way.promises import (
    best_fallbacks,
    broken_promises,
    plans_after_failures,
    promises,
    with_fallbacks,
)
from placement.planning.peak import Peak
from placement.solvers.balancing.layer import needs_balancing
from placement.solvers.survival.layer import route_every_failure
from placement.wording import all_of, bit_rate, count


@dataclass(frozen=True, slots=True)
class UnmetRule:
    """One place at which a plan does not keep a rule. It prints as a sentence.

    Attributes:
        rule: The rule's key, such as "survive" or "fill".
        where: The place, as in "server a1". For `survive` it is what fails. It is empty for the whole plan.
        since: The first step in which the rule is not kept.
        amount: What the plan has there at worst: a share of capacity, ms or a count. None if there is no measure.
        limit: What the rule allows or demands, in the same unit.
        finding: The same in words, as in "server a1 is at 93.0% of capacity, above fill 0.9".
        cure: What would make the rule hold there, as in "add 2 cpu to server a1".
    """

    rule: str
    where: str
    since: datetime
    amount: float | None
    limit: float | None
    finding: str
    cure: str

    def __str__(self) -> str:
        return f"{self.sentence} To cure it, {self.cure}."

    @property
    def sentence(self) -> str:
        """The rule, the time, the place and the amount, without the cure."""
        return f"The rule {self.rule} is not met from {self.since:%a %H:%M}: {self.finding}."


def find_unmet_rules(peak: Peak, plan: Plan, previous: Plan | None) -> tuple[UnmetRule, ...]:
    """Judge a plan by every rule in every step that it covers. `survive` comes first, and then the earliest."""
    return (*_unsurvived_failures(peak, plan), *_broken_limits(peak, plan, previous))


def _broken_limits(peak: Peak, plan: Plan, previous: Plan | None) -> Iterator[UnmetRule]:
    """Yield each place at which a rule other than `survive` is broken."""
    if not promises(peak.envelope) or not broken_promises(peak.envelope, plan, previous):
        return
    by_place: dict[tuple[str, str], list[Violation]] = defaultdict(list)
    first_step: dict[tuple[str, str], int] = {}
    for step, problem in enumerate(peak.problems):
        for violation in broken_promises(problem, plan, previous):
            place = violation.rule, _place_of(violation)
            by_place[place].append(violation)
            first_step.setdefault(place, step)

    usage = peak.usage(plan)
    for (rule, where), violations in by_place.items():
        worst = _worst(violations)
        since = peak.time_of(first_step[rule, where])
        cure = _cure(peak.envelope, plan, usage, worst)
        yield UnmetRule(rule, where, since, worst.amount, worst.limit, worst.message, cure)


def _place_of(violation: Violation) -> str:
    return f"{violation.kind} {violation.name}" if violation.name else ""


def _worst(violations: Sequence[Violation]) -> Violation:
    return max(violations, key=lambda violation: violation.excess or 0.0)


def _cure(problem: Problem, plan: Plan, usage: Usage, violation: Violation) -> str:
    """Say what to add, or which value of the rule's key would hold."""
    rule = next(rule for rule in problem.rules_in_use if rule.name == violation.rule)
    if rule.name == "fill":
        addition = f"add {_lacking(problem, plan, usage, violation, problem.rules.fill)}"
        fullest = max(found.amount or 0.0 for found in overloads(usage, problem.rules.fill, problem.site_pools))
        return addition if fullest > 1 + SLACK else f"{addition}, or set fill to {_rounded_up(fullest, 2):g}"
    if isinstance(rule, ClosingRule):
        return f"take {violation.name} out of {rule.name} until there is room elsewhere"
    if isinstance(rule, HoldingRule):
        return f"{rule.release_verb} the service"
    if violation.amount is None:
        return f"drop {rule.name}"
    return f"set {rule.name} to {_rounded_up(violation.amount, 2):g}"


def _lacking(problem: Problem, plan: Plan, usage: Usage, place: Violation, fill: float) -> str:
    """Say what a server, link or pool lacks to stay within this share of its capacity, as in "2 cpu to server a1"."""
    if place.kind == "server":
        server = problem.network.server[place.name]
        lacks = {name: load / fill - server.holds(name) for name, load in usage.server_load[server.id].items()}
        amounts = [f"{_rounded_up(lack):,g} {name}" for name, lack in lacks.items() if lack > 0]
        return f"{all_of(amounts)} to server {server.id} at {server.node}"
    if place.kind == "link":
        hop = next(hop for hop in usage.link_load if ">".join(hop) == place.name)
        lack = usage.link_load[hop] / fill - problem.network.link[hop].capacity
        hidden_digits = max(0, len(str(ceil(lack))) - 3)  # A rate is written with three.
        return f"{bit_rate(_rounded_up(lack, -hidden_digits))} to link {place.name}"

    pool = next(pool for pool in usage.pool_rate if pool_name(pool, problem.site_pools) == place.name)
    needed = problem.pools[pool[0]].needed(usage.pool_rate[pool] / fill)
    return f"{count(max(1, needed - pool_counts(problem, plan.pool_sizes)[pool]), 'instance')} of {place.name}"


def _rounded_up(amount: float, digits: int = 0) -> float:
    return float(ceil(amount * 10**digits - SLACK) / 10**digits)


def _unsurvived_failures(peak: Peak, plan: Plan) -> Iterator[UnmetRule]:
    """Yield each failure for which some step has no fallback, judged by those that carry the most traffic."""
    kind = peak.envelope.rules.survive
    if kind is None or with_fallbacks(peak.envelope, plan):
        return
    steps = [step for step, problem in enumerate(peak.problems) if not with_fallbacks(problem, plan)]
    if not steps:
        return

    covered = best_fallbacks(peak.problem, plan)
    if covered is None:
        finding = f"some function has no other {kind} to fall back on, however little traffic there is"
        cure = f"make room for each function on a second {kind} within its limits, or drop survive"
        yield UnmetRule("survive", "", peak.time_of(steps[0]), None, None, finding, cure)
        return

    by_failure: dict[str, list[Violation]] = defaultdict(list)
    first_step: dict[str, int] = {}
    for step in steps:
        for failed, violations in _without_fallback(peak.problems[step], covered).items():
            by_failure[failed] += violations
            first_step.setdefault(failed, step)

    after = plans_after_failures(peak.envelope, covered) or {}
    for failed, violations in by_failure.items():
        worst = _worst(violations)
        finding = worst.message.replace(", under survive,", ",")
        cure = _cure_of_failure(peak, after[failed])
        since = peak.time_of(first_step[failed])
        yield UnmetRule("survive", f"{kind} {failed}", since, worst.amount, worst.limit, finding, cure)


def _without_fallback(problem: Problem, covered: Plan) -> dict[str, list[Violation]]:
    """Return what the plan's fallbacks break, by failure. A failure for which a better one is found is left out."""
    broken = defaultdict(list)
    for violation in fallback_violations(problem, covered):
        broken[violation.failure or ""].append(violation)
    if problem.pools or needs_balancing(problem):
        return broken

    domains = failure_domains(problem)
    hopeless = [failed for failed in broken if route_every_failure(problem, covered, {failed: domains[failed]})[1]]
    return {failed: broken[failed] for failed in hopeless or broken}


def _cure_of_failure(peak: Peak, after: Plan) -> str:
    """Say what would let the plan that is left after a failure carry every step."""
    problem = peak.envelope
    usage = peak.usage(after)
    additions = [_lacking(problem, after, usage, place, 1.0) for place in overloads(usage, 1.0, problem.site_pools)]
    return f"add {all_of(additions)}" if additions else "raise the delay limits, or drop survive"
