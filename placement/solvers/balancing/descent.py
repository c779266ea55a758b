"""Change routes one at a time, and judge each change by the whole plan that it leads to.

The search takes pools to grow smoothly. Spares, and the room that whole instances leave unused, appear only in packing.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

from placement.model.checker import check
from placement.model.current_plan import usable_routes
from placement.model.outages import rerouting_failures
from placement.model.plan import Plan, PoolId, Route
from placement.model.problem import Problem
from placement.model.routing import quickest_route
from placement.solvers.balancing.completion import Completion
from placement.solvers.balancing.risk import at_peak_rates, count_exposed_pools, expected_cost
from placement.solvers.balancing.shares import further_routes, plans_with, upkeep_of_routes
from placement.solvers.balancing.shedding import excess, ways_to_shed
from placement.solvers.base import Clock, Stop
from placement.solvers.search.uncertainty import Uncertainty

_EFFORT = 8000  # The trials of one descent complete at most about so many routes and pooled instances in all.
_EFFORT_AN_ITERATION = 4  # under a limit on the search's iterations
_TIE = 1e-7  # the price of a changed route where nothing else prices one, and a hundred times that of a link


class _Judged(NamedTuple):
    """A valid plan with its cost, or else a draft that costs inf."""

    plan: Plan
    cost: float = inf
    exposed: int = 0  # the pools that would not carry their peak after a failure
    too_much: Mapping[PoolId, float] = {}  # the Mbit/s that a draft's pools have no room for

    @property
    def rank(self) -> tuple[float, int, float]:
        """Lower is better. A draft that fails for another cause than short pools is the worst."""
        unfit = sum(self.too_much.values()) or (inf if self.cost == inf else 0.0)
        return unfit, self.exposed, self.cost


class Descent:
    """Small changes to the routes of a valid plan or a draft. The larger the plan, the fewer are tried."""

    def __init__(
        self, problem: Problem, previous: Plan | None, uncertainty: Uncertainty | None, stop: Stop, clock: Clock
    ) -> None:
        self._problem = problem
        self._previous = previous
        self._uncertainty = uncertainty
        self._effort = _EFFORT if stop.iterations is None else min(_EFFORT, _EFFORT_AN_ITERATION * stop.iterations)
        self._clock = clock
        self._current = Plan(tuple(usable_routes(problem, previous, previous.pool_sizes)) if previous else ())

    def from_current_routes(self, plan: Plan) -> Plan | None:
        """Return a valid plan close to the current routes, with this plan's for other demands, if one is found."""
        if not self._current.routes:
            return None
        others = [route for route in plan.routes if route.demand not in self._current.routes_of]
        return self.relieved([*self._current.routes, *others], plan)

    def relieved(self, routes: Sequence[Route], old: Plan) -> Plan | None:
        """Send traffic from full sites to others while that helps. Return the plan, or None if it still does not fit.

        Args:
            routes: Where to start.
            old: A plan whose standby instances may stay.
        """
        best = self._completed(routes, old)
        trials = self._trials(old)
        while trials > 0 and self._clock.remaining:
            options = [self._completed(shed, best.plan) for shed in list(self._ways_to_shed(best))[:trials]]
            trials -= len(options)
            better = min(options, key=lambda option: option.rank, default=best)
            if better.rank >= best.rank:
                break
            best = better
        return best.plan if best.cost < inf else None

    def improve(self, plan: Plan, steady: Plan | None) -> Plan:
        """Return the best plan near this one. The `steady` one, from the current routes, stays unless that pays."""
        starts = [self._judge(start) for start in (plan, steady) if start is not None]
        best = min(starts, key=lambda judged: judged.rank)
        trials = self._trials(plan)
        names = list(best.plan.routes_of)
        waiting = list(names)
        while waiting and trials > 0 and self._clock.remaining:
            name = waiting.pop()
            others = [route for route in best.plan.routes if route.demand != name]
            for routes in self._alternatives(best.plan.routes_of[name], plan):
                trials -= 1
                trial = self._completed([*others, *routes], best.plan)
                if trial.rank < best.rank:
                    best = trial
                    waiting = [*(other for other in names if other not in waiting), *waiting]
                    break

        least_gain = self._uncertainty.least_gain if self._uncertainty else 0.0
        if steady is not None and starts[-1]._replace(cost=starts[-1].cost * (1 - least_gain)).rank <= best.rank:
            return steady
        return best.plan

    def _ways_to_shed(self, judged: _Judged) -> Iterator[list[Route]]:
        """Yield changes that relieve a draft's short pools, or those of a plan that would be short at the peak."""
        if judged.too_much or self._uncertainty is None:
            return ways_to_shed(self._problem, judged.plan, judged.too_much)
        peak = at_peak_rates(self._problem, self._uncertainty)
        short = Completion(peak, self._previous or Plan()).pack(judged.plan).short
        return ways_to_shed(peak, judged.plan, excess(peak, judged.plan, short))

    def _alternatives(self, routes: Sequence[Route], found: Plan) -> Iterator[Sequence[Route]]:
        """Yield other routes for one demand: its current ones, the search's, and these on the quickest links."""
        name = routes[0].demand
        seen = [set(routes)]
        current = self._current.routes_of.get(name, ())
        options = [current or routes, found.routes_of.get(name, routes)]
        if set(routes) != set(current):
            options.append([quickest_route(self._problem, route) or route for route in routes])
        for option in options:
            if set(option) not in seen:
                seen.append(set(option))
                yield option

    def _completed(self, routes: Sequence[Route], old: Plan) -> _Judged:
        """Judge the plan with these routes in place of an old plan's."""
        for draft in plans_with(self._problem, self._previous, routes, old):
            completion = Completion(self._problem, self._previous or Plan(), self._uncertainty)
            plan = completion.complete_whole(draft)
            if plan is not None:
                return self._judge(plan)
        return _Judged(draft, too_much=excess(self._problem, draft, completion.short))

    def _judge(self, plan: Plan) -> _Judged:
        """Work out what a valid plan is ranked by."""
        problem = self._problem
        uncertainty = self._uncertainty
        routes = further_routes(plan, self._previous)
        cost = check(problem, plan, self._previous).objective + upkeep_of_routes(problem, plan)
        cost += _TIE * (routes + sum(len(route.hops) for route in plan.routes) / 100)
        if uncertainty is None:
            return _Judged(plan, cost)
        cost = expected_cost(problem, self._previous, plan, cost, uncertainty) + uncertainty.reroute * routes
        return _Judged(plan, cost, count_exposed_pools(problem, plan, uncertainty))

    def _trials(self, plan: Plan) -> int:
        """Return how many plans of this size one descent may try, where each needs its fallbacks found anew."""
        size = 1 + len(plan.routes) + len(plan.pooled)
        return self._effort // (size * (1 + len(rerouting_failures(self._problem)))) - 1
