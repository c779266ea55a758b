"""Solve a problem with split demands or pools under rules, by a search that knows neither."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from placement.model.checker import check
from placement.model.limit import SLACK
from placement.model.plan import Plan, Route, pool_counts, with_whole_shares
from placement.model.problem import Problem
from placement.model.rule_types import RuleKind
from placement.model.rulebook import held_pools
from placement.solvers.balancing.completion import Completion
from placement.solvers.balancing.descent import Descent
from placement.solvers.balancing.packing import Packing, pool_needs
from placement.solvers.balancing.shares import (
    PlanCosts,
    best_shares,
    plans_with,
    tidy_shares,
    with_even_loads,
    with_fewer_routes,
)
from placement.solvers.balancing.sites import PoolLimits, SiteView
from placement.solvers.balancing.splitting import CutProblem, cut_into_parts, useful_part_counts
from placement.solvers.base import Clock, Result, Stop
from placement.solvers.conflicts import required_standby
from placement.solvers.search.uncertainty import Uncertainty

# Returns the problem at the rates that its plan keeps, and the result.
PlainSearch = Callable[[Problem, Plan | None, Uncertainty | None, Stop], tuple[Problem, Result]]
# Returns a plan that serves as much as can be, if the problem is small enough for an exact method.
LastResort = Callable[[Stop], Plan | None]

_RULES_THAT_PACKING_KEEPS = frozenset({"min_instances", "pin", "max_moves", "survive"})
_MOST_ATTEMPTS = 6
_TIME_SHARE = 0.35  # of the time that is left, for each search
_LEAST_SECONDS = 0.01
_HEADROOM = 0.75  # by which `fill` shrinks when demands found no fallback


class Balanced(NamedTuple):
    """A valid plan, with the problem at the rates that it keeps."""

    problem: Problem
    plan: Plan


def needs_balancing(problem: Problem) -> bool:
    """Say whether a problem has split demands, site-wide pools, or a rule on pools that the kernel does not know."""
    return any(
        rule.kind is RuleKind.BALANCING or (bool(problem.pools) and rule.name in _RULES_THAT_PACKING_KEEPS)
        for rule in problem.rules_in_use
    )


class BalancingSearch:
    """One run of the layer.

    An attempt restates the problem, searches, and completes the routes to a valid plan. If that costs traffic, the next
    attempt is told where the room ran out. On a site of a few servers, room depends on the exact mix of instances, and
    every attempt may miss it. Then the routes of the last resort are tried too.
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
        problem = self._problem
        previous = self._previous or Plan()
        required_standby(problem, previous)
        kept, plan = min(self._attempts(), key=self._rank)
        if problem.pools:
            descent = Descent(kept, self._previous, self._uncertainty, self.clock)
            plan = descent.improve(plan, descent.on_current_routes(plan))
        return Balanced(kept, tidy_shares(kept, self._previous, plan))

    def _attempts(self) -> Iterator[Balanced]:
        """Yield valid plans, until one carries all the traffic or nothing is left to try."""
        problem = self._problem
        previous = self._previous or Plan()
        held = held_pools(problem, previous)
        waiting = [PoolLimits(reserved={site: size for site, size in held.items() if site[0] in problem.site_pools})]
        tried: list[PoolLimits] = []
        while waiting and len(tried) < _MOST_ATTEMPTS and (self.clock.remaining or not tried):
            limits = waiting.pop(0)
            tried.append(limits)
            routed = self._route(limits)
            completion = Completion(routed.problem, previous, self._uncertainty)
            plan = completion.complete(routed.plan)
            yield Balanced(completion.problem, plan)
            if not plan.rejected and not self._traffic_lowered(completion.problem):
                return
            suggested = self._next_limits(limits, routed, completion)
            waiting = [*(new for new in suggested if new not in [*tried, *waiting]), *waiting]

        descent = Descent(problem, self._previous, self._uncertainty, self.clock)
        if steady := descent.on_current_routes(plan):
            yield Balanced(problem, steady)
            if not steady.rejected:
                return

        packing_failed = len(tried) > 1  # If not, even the view had no room, and it has more than there is.
        if packing_failed and self.clock.remaining and (exact := self._last_resort(self._share_of_the_time())):
            yield Balanced(problem, self._with_own_packing(exact))

    def _with_own_packing(self, exact: Plan) -> Plan:
        """Return a valid plan with its pools packed anew or else added to, since its own ignore costs and scenarios."""
        for running in ({}, exact.pool_sizes):
            completion = Completion(self._problem, self._previous or Plan(), self._uncertainty, running=running)
            if (plan := completion.complete_whole(exact)) is not None:
                return plan
        return exact

    def _rank(self, attempt: Balanced) -> tuple[float, float]:
        """Order attempts by their objective. With scenarios, the traffic that does not fit comes first."""
        problem = attempt.problem
        objective = check(problem, attempt.plan, self._previous).objective
        if self._uncertainty is None:
            return 0.0, objective
        unserved = sum(problem.demand[name].rate for name in attempt.plan.rejected)
        return unserved + self._traffic_lowered(problem), objective

    def _traffic_lowered(self, kept: Problem) -> float:
        return sum(demand.rate - kept.demand[name].rate for name, demand in self._problem.demand.items())

    def _next_limits(self, limits: PoolLimits, routed: Balanced, completion: Completion) -> Iterator[PoolLimits]:
        """Yield limits under which the search may find routes that can be completed, where these could not."""
        problem = routed.problem
        previous = self._previous or Plan()
        if completion.short or completion.violations:
            # Let the pools have the servers first, and keep the services' own instances out of that room.
            needs = pool_needs(problem, routed.plan)
            packing = Packing(problem, previous, Plan(standby=required_standby(problem, previous)), tightly=True)
            packing.provide(needs)
            reserved = packing.sizes - routed.plan.pool_sizes
            if routed.plan.instances:
                yield replace(limits, most={**limits.most, **packing.short}, reserved=reserved)
        if completion.short:
            yield replace(limits, most={**limits.most, **completion.short})
        if any(violation.rule == "max_moves" for violation in completion.violations):
            running = pool_counts(problem, previous.pool_sizes)
            hosts = {
                (name, problem.pool_host(name, server)) for name in problem.pools for server in problem.network.server
            }
            fills = {name: problem.rules.fill if name in problem.site_pools else 1.0 for name in problem.pools}
            most = {pool: running[pool] * problem.pools[pool[0]].size * fills[pool[0]] for pool in hosts}
            yield replace(limits, most=most)
        if completion.lacks_fallbacks:
            yield replace(limits, fill=limits.fill * _HEADROOM)

    def _route(self, limits: PoolLimits) -> Balanced:
        """Find routes and the services' own instances, with the pools as the site view has them."""
        view = SiteView(self._problem, limits, self._problem.rules.survive)
        previous = view.plan_in_view(self._previous) if self._previous else None
        kept, plan = self._route_split(view.problem, previous)

        rates = {name: demand.rate for name, demand in kept.demand.items()}
        problem = self._problem if kept is view.problem else self._problem.with_rates(rates)
        return Balanced(problem, Plan.serving(problem, view.real_routes(plan.routes), standby=plan.standby))

    def _route_split(self, problem: Problem, previous: Plan | None) -> Balanced:
        """Search with each split demand in its current shares, and then in ever finer parts while that may pay."""
        uncertainty = self._uncertainty
        if all(service.split == 1 for service in problem.services):
            kept, result = self._search_once(problem, previous, uncertainty)
            return Balanced(kept, result.solved()[0])

        peaks = {name: demand.rate for name, demand in problem.demand.items()}
        if uncertainty is not None:
            peaks = dict(zip(peaks, np.max(uncertainty.rates, axis=1).tolist(), strict=True))
        finest = useful_part_counts(problem, peaks)
        allowed = {name: min(count, problem.service_of[name].split) for name, count in finest.items()}

        best = Balanced(problem, Plan())
        least = inf
        tried = []
        for counts in ({}, allowed, finest):
            parts = cut_into_parts(problem, previous, counts)
            if parts in tried:
                continue
            tried.append(parts)
            kept, plan = self._route_parts(CutProblem(problem, parts), problem, previous, peaks)
            costs = PlanCosts(kept, previous, uncertainty)
            plan = with_fewer_routes(kept, previous, plan, costs)
            plan = with_even_loads(kept, previous, plan, costs, peaks)
            cost = costs.of(plan)
            if cost < least or not best.plan.routes:
                best = Balanced(kept, plan)
                least = cost
            if not self.clock.remaining or self._is_safe(best, PlanCosts(best.problem, previous, uncertainty)):
                break
        return best

    def _is_safe(self, found: Balanced, costs: PlanCosts) -> bool:
        """Say whether a plan for scenarios leaves so little at risk that no further route could pay for itself."""
        if self._uncertainty is None or found.plan.rejected or self._traffic_lowered(found.problem):
            return False
        return costs.risk(found.plan) <= self._uncertainty.reroute

    def _route_parts(
        self, cut: CutProblem, problem: Problem, previous: Plan | None, peaks: dict[str, float]
    ) -> Balanced:
        """Search for the parts' routes, and join them into at most `split` routes for each demand."""
        uncertainty = self._uncertainty and cut.cut_uncertainty(self._uncertainty)
        lowered, result = self._search_once(cut.problem, previous and cut.cut_plan(previous), uncertainty)
        if rates := cut.whole_rates(lowered):
            problem = problem.with_rates(rates)
        found, _ = result.solved()
        joined = Plan.serving(problem, cut.joined(found.routes), standby=found.standby)

        costs = PlanCosts(problem, previous, self._uncertainty)
        empty = Plan.serving(problem, (), standby=required_standby(problem, previous))
        options: list[Plan] = []
        for routes in self._ways_to_join(problem, joined, peaks):
            options += plans_with(problem, previous, routes, joined)
        return Balanced(problem, min([*options, empty], key=costs.of))

    def _ways_to_join(self, problem: Problem, joined: Plan, peaks: dict[str, float]) -> Iterator[list[Route]]:
        """Yield sets of routes in which every demand is served whole, on no more routes than it may take.

        A demand with too many routes keeps its largest. For it, and for one of which a part found no route, the shares
        are worked out anew. If they do not fit, it is rejected.
        """
        settled: list[Route] = []
        crowded: list[Route] = []
        partial: list[Route] = []
        for name, routes in joined.routes_of.items():
            largest = with_whole_shares(routes[: problem.service_of[name].split])
            if sum(route.share for route in routes) < 1 - SLACK:
                partial += largest
            elif len(largest) < len(routes):
                crowded += largest
            else:
                settled += routes

        yield settled
        choices = [crowded + partial, crowded] if partial else [crowded]
        for unsettled in choices:
            candidates = [*settled, *unsettled]
            flexible = {route.demand for route in unsettled}
            if self._uncertainty is None:
                flexible |= {name for name, count in Counter(route.demand for route in candidates).items() if count > 1}
            if flexible:
                plan = Plan.serving(problem, candidates, standby=joined.standby)
                if shares := best_shares(problem, plan, flexible, peaks if self._uncertainty else None):
                    yield shares

    def _search_once(
        self, problem: Problem, previous: Plan | None, uncertainty: Uncertainty | None
    ) -> tuple[Problem, Result]:
        """Run the plain search, for a share of the time that is left."""
        kept, result = self._search(problem, previous, uncertainty, self._share_of_the_time())
        self.clock.interrupted |= result.interrupted
        return kept, result

    def _share_of_the_time(self) -> Stop:
        """Return the limit for one search, which leaves time for further ones."""
        if self._stop.seconds is None:
            return self._stop
        return replace(self._stop, seconds=max(_LEAST_SECONDS, _TIME_SHARE * self.clock.remaining))
