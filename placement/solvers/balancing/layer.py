"""Solve a problem with split demands or pools under rules, by a search that knows neither."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from placement.model.changes import move_price
from placement.model.checker import check
from placement.model.current_plan import left_alone
from placement.model.plan import Plan, PoolId, PoolSite, pool_counts
from placement.model.problem import Problem
from placement.model.rule_types import RuleKind
from placement.model.rulebook import held_pools
from placement.model.terms import count_moves
from placement.model.usage import measure
from placement.solvers.balancing.completion import Completion
from placement.solvers.balancing.descent import Descent
from placement.solvers.balancing.packing import Packing, pool_needs
from placement.solvers.balancing.risk import at_peak_rates, expected_cost, overload_cost
from placement.solvers.balancing.shares import tidy_shares
from placement.solvers.balancing.sites import PoolLimits, SiteView
from placement.solvers.balancing.split_search import Balanced, SplitSearch
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.conflicts import required_standby
from placement.solvers.search.uncertainty import Uncertainty

# Returns the problem at the rates that its plan keeps, and the result.
PlainSearch = Callable[[Problem, Plan | None, Uncertainty | None, Stop], tuple[Problem, Result]]
# Returns a plan that serves as much as can be, if the problem is small enough for an exact method.
LastResort = Callable[[Stop], Plan | None]

_RULES_THAT_PACKING_KEEPS = frozenset({"min_instances", "pin", "max_moves", "survive"})
_MOST_ATTEMPTS = 6
_MOST_POOLED_FOR_THE_PEAK = 1000  # instances; a larger plan gets no further attempt for its risk alone
_TIME_SHARE = 0.35  # of the time that is left, for each search
_LEAST_SECONDS = 0.01
_HEADROOM = 0.75  # by which `fill` shrinks when demands found no fallback


def needs_balancing(problem: Problem) -> bool:
    """Say whether a problem has split demands, site-wide pools, or a rule on pools that the kernel does not know."""
    return any(
        rule.kind is RuleKind.BALANCING or (bool(problem.pools) and rule.name in _RULES_THAT_PACKING_KEEPS)
        for rule in problem.rules_in_use
    )


class _Attempt(NamedTuple):
    """The routes that one search found, and the valid plan that they led to."""

    draft: Plan
    outcome: Balanced


class BalancingSearch:
    """One run of the layer.

    An attempt restates the problem, searches, and completes the routes to a valid plan. If that costs traffic, the next
    attempt goes on from those routes, and is told where the room ran out. On a site of a few servers, room depends on
    the exact mix of instances, and every attempt may miss it. Then single routes are changed, and as a last resort the
    MILP is asked.
    """

    def __init__(
        self,
        search: PlainSearch,
        last_resort: LastResort,
        problem: Problem,
        previous: Plan | None,
        uncertainty: Uncertainty | None,
        stop: Stop,
    ) -> None:
        self.clock = Clock(stop)
        self._search = search
        self._last_resort = last_resort
        self._problem = problem
        self._previous = previous
        self._uncertainty = uncertainty
        self._stop = stop

    def run(self) -> Balanced:
        """Return the best plan of a few attempts.

        Raises:
            RuleConflictError: If the rules allow no plan at all.
        """
        required_standby(self._problem, self._previous)
        attempts = list(self._attempts())
        attempts.sort(key=lambda attempt: self._rank(attempt.outcome))
        best = attempts[0].outcome
        packing_failed = len(attempts) > 1  # If not, the view's room was all there, and it has the most that can be.
        if packing_failed and not self._carries_all(best):
            best = min([best, *self._rescues(attempts)], key=self._rank)

        kept, plan = best
        if kept.pools or self._uncertainty is not None:
            descent = Descent(kept, self._previous, self._uncertainty, self._stop, self.clock)
            was_tried = packing_failed and bool(plan.rejected)
            plan = descent.improve(plan, None if was_tried else descent.from_current_routes(plan))
        return Balanced(kept, tidy_shares(kept, self._previous, plan))

    def _attempts(self) -> Iterator[_Attempt]:
        """Search and complete, until a plan carries all the traffic or nothing is left to try."""
        problem = self._problem
        previous = self._previous or Plan()
        held = held_pools(problem, previous)
        waiting = [PoolLimits(reserved={site: size for site, size in held.items() if site[0] in problem.site_pools})]
        tried: list[PoolLimits] = []
        while waiting and len(tried) < _MOST_ATTEMPTS and (self.clock.remaining or not tried):
            limits = waiting.pop(0)
            tried.append(limits)
            routed = self._route(limits)
            completion = Completion(routed.problem, previous, self._uncertainty, running=limits.running)
            plan = completion.complete(routed.plan)
            outcome = Balanced(completion.problem, plan)
            yield _Attempt(routed.plan, outcome)
            if not self._carries_all(outcome):
                suggested = list(self._next_limits(limits, routed, completion))
                waiting = [*(new for new in suggested if new not in [*tried, *waiting]), *waiting]
            else:
                waiting = list(self._limits_for_the_peak(limits, routed.plan, plan))

    def _limits_for_the_peak(self, limits: PoolLimits, draft: Plan, plan: Plan) -> Iterator[PoolLimits]:
        """Yield limits for a further attempt, if a plan is at risk because its pools would lack room at the peak."""
        uncertainty = self._uncertainty
        if uncertainty is None or not plan.pooled or len(plan.pooled) > _MOST_POOLED_FOR_THE_PEAK:
            return
        if overload_cost(self._problem, plan, uncertainty) <= uncertainty.move + move_price(self._problem):
            return
        peak = at_peak_rates(self._problem, uncertainty)
        peak = replace(peak, rules=replace(peak.rules, fill=1.0, survive=None))
        mending = self._mending(limits, peak, Plan.serving(peak, draft.routes, standby=draft.standby))
        if mending.most != limits.most:
            yield mending

    def _mending(self, limits: PoolLimits, problem: Problem, draft: Plan) -> PoolLimits:
        """Return limits that go on from a draft, and keep its pools and other instances out of each other's room."""
        packing = Completion(problem, self._previous or Plan(), running=limits.running).pack(draft)
        return replace(
            limits,
            most={**limits.most, **packing.short},
            reserved=packing.sizes - draft.pool_sizes,
            draft=draft,
            taken=measure(problem, draft).server_load,
        )

    def _rescues(self, attempts: Sequence[_Attempt]) -> Iterator[Balanced]:
        """Yield plans at the full rates by other means than the search, until one serves every demand."""
        problem = self._problem
        descent = Descent(problem, self._previous, self._uncertainty, self._stop, self.clock)
        draft = min((attempt.draft for attempt in attempts), key=lambda draft: len(draft.rejected))
        means = (
            lambda: descent.from_current_routes(draft),
            lambda: descent.relieved(draft.routes, draft),
            self._exact_plan,
        )
        for rescue in means:
            plan = rescue() if self.clock.remaining else None
            if plan is not None:
                yield Balanced(problem, plan)
                if not plan.rejected:
                    return

    def _exact_plan(self) -> Plan | None:
        """Return the last resort's plan. Its pools ignore costs and scenarios, so they are packed anew or added to."""
        exact = self._last_resort(self._share_of_the_time())
        if exact is None:
            return None
        for running in (Counter[PoolSite](), exact.pool_sizes):
            completion = Completion(self._problem, self._previous or Plan(), self._uncertainty, running=running)
            plan = completion.complete_whole(exact)
            if plan is not None:
                return plan
        return exact

    def _carries_all(self, found: Balanced) -> bool:
        return not found.plan.rejected and not self._traffic_lowered(found.problem)

    def _rank(self, attempt: Balanced) -> tuple[float, float]:
        """Order attempts by their objective, or with scenarios by the traffic that does not fit and then their cost."""
        problem = attempt.problem
        objective = check(problem, attempt.plan, self._previous).objective
        if self._uncertainty is None:
            return 0.0, objective
        unserved = sum(problem.demand[name].rate for name in attempt.plan.rejected)
        cost = expected_cost(problem, self._previous, attempt.plan, objective, self._uncertainty)
        return unserved + self._traffic_lowered(problem), cost

    def _traffic_lowered(self, kept: Problem) -> float:
        return sum(demand.rate - kept.demand[name].rate for name, demand in self._problem.demand.items())

    def _next_limits(self, limits: PoolLimits, routed: Balanced, completion: Completion) -> Iterator[PoolLimits]:
        """Yield limits under which the search may find routes that can be completed, where these could not."""
        problem, draft = routed
        previous = self._previous or Plan()
        moves_too_much = any(violation.rule == "max_moves" for violation in completion.violations)
        running = left_alone(problem, previous).pool_sizes if moves_too_much else limits.running
        if completion.short or completion.violations:
            yield self._mending(replace(limits, running=running), problem, draft)
        if (completion.short or completion.violations) and draft.instances:
            # Let the pools have the servers first, and place the services' own instances afresh.
            packing = Packing(problem, previous, Plan(standby=required_standby(problem, previous)), tightly=True)
            packing.provide(pool_needs(problem, draft))
            most = {**limits.most, **packing.short}
            yield replace(limits, most=most, reserved=packing.sizes - draft.pool_sizes, draft=None)
        if moves_too_much:
            yield replace(limits, most=_what_runs_can_carry(problem, previous), draft=None)
        if completion.lacks_fallbacks:
            yield replace(limits, fill=limits.fill * _HEADROOM, draft=None)

    def _route(self, limits: PoolLimits) -> Balanced:
        """Find routes and the services' own instances, with the pools as the site view has them."""
        problem = self._problem
        start = self._previous
        if draft := limits.draft:
            sizes = draft.pool_sizes + Counter(limits.reserved)
            start = Plan.serving(problem, draft.routes, sizes, standby=draft.standby)
            problem = _with_moves_left(problem, start, self._previous)
        view = SiteView(problem, limits, problem.rules.survive)
        search = SplitSearch(self._search_once, self._uncertainty, self.clock)
        kept, plan = search.run(view.problem, start and view.plan_in_view(start))

        rates = {name: demand.rate for name, demand in kept.demand.items()}
        problem = self._problem if kept is view.problem else self._problem.with_rates(rates)
        return Balanced(problem, Plan.serving(problem, view.real_routes(plan.routes), standby=plan.standby))

    def _search_once(self, problem: Problem, previous: Plan | None, uncertainty: Uncertainty | None) -> Balanced:
        """Run the plain search, for a share of the time that is left."""
        kept, result = self._search(problem, previous, uncertainty, self._share_of_the_time())
        self.clock.interrupted |= result.interrupted
        return Balanced(kept, result.solved()[0])

    def _share_of_the_time(self) -> Stop:
        """Return the limit for one search, which leaves time for further ones."""
        if self._stop.seconds is None:
            return self._stop
        return replace(self._stop, seconds=max(_LEAST_SECONDS, _TIME_SHARE * self.clock.remaining))


def _what_runs_can_carry(problem: Problem, previous: Plan) -> dict[PoolId, float]:
    """Return the Mbit/s that each pool could carry without a further instance."""
    running = pool_counts(problem, previous.pool_sizes)
    carried = {}
    for name, spec in problem.pools.items():
        fill = problem.rules.fill if name in problem.site_pools else 1.0
        for server in problem.network.server:
            pool = (name, problem.pool_host(name, server))
            carried[pool] = running[pool] * spec.size * fill
    return carried


def _with_moves_left(problem: Problem, draft: Plan, previous: Plan | None) -> Problem:
    """Return the problem for a search that goes on from a draft, which has spent some of `max_moves`."""
    if problem.rules.max_moves is None:
        return problem
    left = max(0, problem.rules.max_moves - count_moves(draft, previous or Plan()))
    return replace(problem, rules=replace(problem.rules, max_moves=left))
