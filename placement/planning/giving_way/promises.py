"""Which rules may give way to traffic, and whether a plan keeps them at traffic that it was not made for."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from placement.model.checker import check, operator_violations
from placement.model.core_rules import MaxDelay, MaxProcessingDelay
from placement.model.limit import SLACK
from placement.model.outages import after_failure, demands_hit, failure_domains, fallback_violations, in_emergency
from placement.model.plan import Fallback, Plan
from placement.model.problem import Problem, without_survive
from placement.model.rule_types import Rule, RuleKind, Violation
from placement.model.rules import Priority
from placement.planning.loads import CapacityRows, Floats, Loads
from placement.planning.operating_cost import servers_of
from placement.solvers.balancing.completion import with_spares_and_fallbacks
from placement.solvers.balancing.layer import needs_balancing
from placement.solvers.base import Result, Status
from placement.solvers.survival import add_fallbacks

_HALVINGS = 6  # in the search for the most traffic that has fallbacks


def promises(problem: Problem) -> list[Rule]:
    """List the problem's rules that traffic comes before: an operator's, and the limits on delay."""
    return [
        rule
        for rule in problem.rules_in_use
        if isinstance(rule, MaxDelay | MaxProcessingDelay)
        or (rule.kind is RuleKind.OPERATOR and not isinstance(rule, Priority))
    ]


def broken_promises(problem: Problem, plan: Plan, previous: Plan | None) -> list[Violation]:
    """List where a plan breaks a promise, but for `survive`. A place that is over its capacity breaks `fill` too."""
    names = {rule.name for rule in promises(problem)}
    found = []
    for violation in check(without_survive(problem), plan, previous).violations:
        if violation.rule in names:
            found.append(violation)
        elif violation.rule == "capacity" and "fill" in names and (violation.kind != "pool" or problem.site_pools):
            message = f"{violation}, above fill {problem.rules.fill:g}"
            found.append(replace(violation, rule="fill", message=message, limit=problem.rules.fill))
    return found


def with_fallbacks(problem: Problem, plan: Plan) -> Plan | None:
    """Return the plan with fallbacks that hold at the problem's rates, or None if it does not survive as it is."""
    emergency = in_emergency(problem)
    emergency = replace(emergency, rules=replace(emergency.rules, drain=()))
    assessment = check(emergency, plan, plan)
    if not assessment.valid:
        return None

    surviving = replace(emergency, rules=replace(emergency.rules, survive=problem.rules.survive))
    if check(surviving, plan, plan).valid:
        return plan
    unused = set(problem.rules.drain) - set(servers_of(plan))
    surviving = replace(surviving, rules=replace(surviving.rules, drain=tuple(sorted(unused))))
    cover = with_spares_and_fallbacks if needs_balancing(surviving) else None
    covered, _ = add_fallbacks(surviving, plan, Result(Status.FEASIBLE, plan, assessment, None, 0.0), cover).solved()
    is_same = set(covered.routes) == set(plan.routes) and not covered.pool_sizes - plan.pool_sizes
    return replace(plan, fallbacks=covered.fallbacks) if is_same else None


def best_fallbacks(problem: Problem, plan: Plan) -> Plan | None:
    """Return the plan with the fallbacks that carry the largest share of the rates, or None if it can have none."""
    if best := with_fallbacks(problem, plan):
        return best
    low = 0.0
    high = 1.0
    for _ in range(_HALVINGS):
        share = (low + high) / 2
        lowered = problem.with_rates({name: share * demand.rate for name, demand in problem.demand.items()})
        if covered := with_fallbacks(lowered, plan):
            best = covered
            low = share
        else:
            high = share
    return best


def broken_fallbacks(problem: Problem, plan: Plan) -> list[Violation]:
    """List what a plan's best fallbacks break at the problem's rates. Without the rule `survive`, that is nothing."""
    kind = problem.rules.survive
    if kind is None:
        return []
    covered = best_fallbacks(problem, plan)
    if covered is None:
        return [Violation("survive", "plan", "", f"some function has no other {kind} to fall back on")]
    return [
        replace(violation, message=violation.message.replace(", under survive,", ","))
        for violation in fallback_violations(problem, covered)
    ]


class RuleWatch:
    """Tells whether one plan keeps an operator's rules, quickly enough to be asked at every step of a replay."""

    def __init__(self, rows: CapacityRows, plan: Plan) -> None:
        self.plan = plan
        self._rows = rows
        self._problem = rows.problem
        self._after_failures = self._tabulate(plan) if self._problem.rules.survive else None
        self._too_much: list[Floats] = []  # rates for which no fallbacks were found

    def is_broken(self, rates: Floats) -> bool:
        """Say whether the plan breaks a rule at these Mbit/s, given as (demands,)."""
        if self._breaks_at_any_rates or self._is_above_fill(rates):
            return True
        return self._problem.rules.survive is not None and not self._survives(rates)

    @cached_property
    def _breaks_at_any_rates(self) -> bool:
        is_ruled = any(rule.kind is RuleKind.OPERATOR for rule in self._problem.rules_in_use)
        return is_ruled and any(operator_violations(self._problem, self.plan, self.plan))

    @cached_property
    def _loads(self) -> Loads:
        return Loads.of(self._rows, self.plan)

    def _is_above_fill(self, rates: Floats) -> bool:
        fill = self._problem.rules.fill
        if fill == 1:
            return False
        is_bound = [kind != "pool" or name in self._problem.site_pools for kind, name, _ in self._loads.index]
        return bool((self._loads.shares(rates[:, None])[is_bound] > fill + SLACK).any())

    def _survives(self, rates: Floats) -> bool:
        """Try the fallbacks that held last, and look for others only if those do not hold."""
        known = self._after_failures
        if known is not None and all((loads.shares(rates[:, None]) <= 1 + SLACK).all() for loads in known):
            return True
        if any(np.all(rates >= failed) for failed in self._too_much):
            return False

        problem = self._problem.with_rates(dict(zip(self._rows.demands, rates.tolist(), strict=True)))
        covered = with_fallbacks(problem, self.plan)
        if covered is None:
            self._too_much.append(rates)
        else:
            self._after_failures = self._tabulate(covered)
        return covered is not None

    def _tabulate(self, plan: Plan) -> list[Loads] | None:
        """Return the loads after each failure, or None if the plan lacks a fallback."""
        after = plans_after_failures(self._problem, plan)
        return None if after is None else [Loads.of(self._rows, left) for left in after.values()]


def plans_after_failures(problem: Problem, plan: Plan) -> dict[str, Plan] | None:
    """Return what is left of a plan after each failure that touches it, or None if it lacks a fallback."""
    fallbacks = {fallback.failed: fallback for fallback in plan.fallbacks}
    if demands_hit(problem, plan).keys() - fallbacks.keys():
        return None
    pooled_on = {server for _, server in plan.pool_sizes}
    for failed, servers in failure_domains(problem).items():
        if pooled_on.intersection(servers):
            fallbacks.setdefault(failed, Fallback(failed, (), plan.sync))
    return {failed: after_failure(problem, plan, fallback) for failed, fallback in fallbacks.items()}
