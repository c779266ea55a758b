"""Search for the routes of split demands: in their current shares, and then in ever finer parts while that may pay."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from placement.model.changes import reroute_price
from placement.model.limit import SLACK
from placement.model.plan import Plan, Route, with_whole_shares
from placement.model.problem import Problem
from placement.solvers.balancing.shares import PlanCosts, best_shares, plans_with, with_even_loads, with_fewer_routes
from placement.solvers.balancing.splitting import CutProblem, cut_into_parts, useful_part_counts
from placement.solvers.base import Clock
from placement.solvers.conflicts import required_standby
from placement.solvers.search.uncertainty import Uncertainty

# Once every demand is served, no further route lowers these cost terms.
_TERMS_THAT_PARTS_CANNOT_LOWER = frozenset({"rejected", "unserved", "replications"})


class Balanced(NamedTuple):
    """A valid plan, with the problem at the rates that it keeps."""

    problem: Problem
    plan: Plan


@dataclass(frozen=True)
class SplitSearch:
    """Routes the demands of a problem that may have split ones, but has no site-wide pool.

    Attributes:
        search: Solves a problem whose demands are all whole, from a current plan and for any scenarios.
        uncertainty: The scenarios of the uncut demands, if there are any.
        clock: No finer cut is tried once it has run out.
    """

    search: Callable[[Problem, Plan | None, Uncertainty | None], Balanced]
    uncertainty: Uncertainty | None
    clock: Clock

    def run(self, problem: Problem, previous: Plan | None) -> Balanced:
        """Return the best plan of the cuts that are tried."""
        uncertainty = self.uncertainty
        if all(service.split == 1 for service in problem.services):
            return self.search(problem, previous, uncertainty)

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
            cost = costs.of(plan)
            if cost < least or not best.plan.routes:
                best = Balanced(kept, plan)
                least = cost
            if not self.clock.remaining or self._is_enough(best, problem, previous):
                break

        kept, plan = best
        if plan.rejected:
            return best
        return Balanced(kept, with_even_loads(kept, previous, plan, PlanCosts(kept, previous, uncertainty), peaks))

    def _is_enough(self, found: Balanced, problem: Problem, previous: Plan | None) -> bool:
        """Say whether a plan carries all the traffic, and leaves nothing for which a further route could pay."""
        if found.plan.rejected or found.problem.demand != problem.demand:
            return False
        if self.uncertainty is None:
            return {term for term, weight in problem.weights.items() if weight} <= _TERMS_THAT_PARTS_CANNOT_LOWER
        risk = PlanCosts(problem, previous, self.uncertainty).risk(found.plan)
        return risk <= self.uncertainty.reroute + reroute_price(problem)

    def _route_parts(
        self, cut: CutProblem, problem: Problem, previous: Plan | None, peaks: dict[str, float]
    ) -> Balanced:
        """Search for the parts' routes, and join them into at most `split` routes for each demand."""
        uncertainty = self.uncertainty and cut.cut_uncertainty(self.uncertainty)
        lowered, found = self.search(cut.problem, previous and cut.cut_plan(previous), uncertainty)
        if rates := cut.whole_rates(lowered):
            problem = problem.with_rates(rates)
        joined = Plan.serving(problem, cut.joined(found.routes), standby=found.standby)

        costs = PlanCosts(problem, previous, self.uncertainty)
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
            if self.uncertainty is None:
                flexible |= {name for name, count in Counter(route.demand for route in candidates).items() if count > 1}
            if flexible:
                plan = Plan.serving(problem, candidates, standby=joined.standby)
                if shares := best_shares(problem, plan, flexible, peaks if self.uncertainty else None):
                    yield shares
