"""Judge routes by the whole plan that they lead to, and change back each one that does not pay.

The search takes pools to grow smoothly. Spares, and the room that whole instances leave unused, appear only in packing.
"""

from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

from placement.model.checker import check
from placement.model.current_plan import usable_routes
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.model.routing import quickest_route
from placement.solvers.balancing.completion import Completion
from placement.solvers.balancing.risk import count_exposed_pools, expected_cost
from placement.solvers.balancing.shares import further_routes, plans_with
from placement.solvers.base import Clock
from placement.solvers.search.uncertainty import Uncertainty

_EFFORT = 3000  # The trials complete about so many routes and pooled instances in all.
_TIE = 1e-7  # the price of a changed route where nothing else prices one, and a hundred times that of a link


class _Judged(NamedTuple):
    """A valid plan, with what it is ranked by."""

    exposed: float  # the pools that would not carry their peak after a failure
    cost: float
    plan: Plan

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better."""
        return self.exposed, self.cost


class Descent:
    """Improves a valid plan, by giving one demand at a time its current routes, its new ones, or quicker links."""

    def __init__(self, problem: Problem, previous: Plan | None, uncertainty: Uncertainty | None, clock: Clock) -> None:
        self._problem = problem
        self._previous = previous
        self._uncertainty = uncertainty
        self._clock = clock
        self._current = Plan(tuple(usable_routes(problem, previous, previous.pool_sizes)) if previous else ())

    def on_current_routes(self, plan: Plan) -> Plan | None:
        """Return a valid plan with the current routes, and this plan's for the other demands, if those fit."""
        kept = self._current.routes_of
        others = [route for route in plan.routes if route.demand not in kept]
        judged = self._completed([*self._current.routes, *others], plan)
        return judged.plan if judged.cost < inf else None

    def improve(self, plan: Plan, steady: Plan | None) -> Plan:
        """Return the best plan near this one. The `steady` one, with the current routes, stays unless that pays."""
        starts = [self._judge(start) for start in (plan, steady) if start is not None]
        best = min(starts, key=lambda judged: judged.rank)
        trials = _EFFORT // (1 + len(plan.routes) + len(plan.pooled))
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
        if steady is not None and (starts[-1].exposed, starts[-1].cost * (1 - least_gain)) <= best.rank:
            return steady
        return best.plan

    def _alternatives(self, routes: Sequence[Route], found: Plan) -> Iterator[Sequence[Route]]:
        """Yield other routes for one demand: its current ones, the search's, and these on the quickest links."""
        name = routes[0].demand
        seen = [set(routes)]
        current = self._current.routes_of.get(name, routes)
        options = [current, found.routes_of.get(name, routes)]
        if set(routes) != set(current) or name not in self._current.routes_of:
            options.append([quickest_route(self._problem, route) or route for route in routes])
        for option in options:
            if set(option) not in seen:
                seen.append(set(option))
                yield option

    def _completed(self, routes: Sequence[Route], old: Plan) -> _Judged:
        """Judge the plan with these routes in place of an old plan's. It costs inf if they do not all fit."""
        for draft in plans_with(self._problem, self._previous, routes, old):
            completion = Completion(self._problem, self._previous or Plan(), self._uncertainty)
            if (plan := completion.complete_whole(draft)) is not None:
                return self._judge(plan)
        return _Judged(inf, inf, old)

    def _judge(self, plan: Plan) -> _Judged:
        problem = self._problem
        uncertainty = self._uncertainty
        routes = further_routes(plan, self._previous)
        cost = check(problem, plan, self._previous).objective
        cost += _TIE * (routes + sum(len(route.hops) for route in plan.routes) / 100)
        if uncertainty is None:
            return _Judged(0, cost, plan)
        cost = expected_cost(problem, self._previous, plan, cost, uncertainty) + uncertainty.reroute * routes
        return _Judged(count_exposed_pools(problem, plan, uncertainty), cost, plan)
