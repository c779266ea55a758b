"""Answer the question behind all others: can this infrastructure serve all of these rates within its rules?"""

import logging
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import inf
from statistics import fmean
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from placement.capacity.lp_relaxation import LpRelaxation
from placement.capacity.needs import largest_demand_bound
from placement.capacity.pools import with_pools_resized
from placement.errors import PlacementError
from placement.model.checker import check, instance_violation, pool_can_run, route_violation
from placement.model.outages import rerouting_failures
from placement.model.plan import Plan
from placement.model.problem import TERMS, Problem
from placement.planning.current.fitting import confined, confined_routes, with_routes
from placement.planning.infrastructure import with_longer_queues
from placement.solvers.base import Clock, Solver, Stop, uninterrupted
from placement.solvers.conflicts import RuleConflictError
from placement.solvers.milp.reach import count_variables
from placement.solvers.milp.solver import Milp
from placement.solvers.search.solver import Search

log = logging.getLogger(__name__)

Rates = NDArray[np.floating]  # (demands,) in Mbit/s, in the order of `problem.demand`

NO_COSTS = dict.fromkeys(TERMS, 0.0)
_MOST_VARIABLES = 2_000  # up to which the MILP settles what the search leaves open
_MILP_NODES = 500  # of branch and bound
_ITERATIONS_PER_DEMAND = 40  # in one attempt of the search
_FEWEST_ITERATIONS = 4_000
_SHARES = (0.1, 1.0)  # of those iterations: most attempts that succeed do so early
_LAST_SHARE = 5.0  # a further share in place of the MILP, once that has given up
_QUICK_BOUND_WORK = 5_000  # demands times rounds of the bound, which spares the search what is plainly too much
_QUICK_BOUND_ROUNDS = 20  # at most
_FEWEST_SECONDS = 0.1  # for a solver


class _Finding(NamedTuple):
    """The best plan that was found, and whether it is proved that none serves everything."""

    plan: Plan
    impossible: bool


@dataclass(frozen=True)
class CapacityStudy:
    """An infrastructure at today's rates, how hard to look for plans, and what has been learned about it.

    Attributes:
        problem: The infrastructure at today's rates.
        current: The current plan, from which `max_moves`, `pin` and downtime count.
        elastic: Whether each function's queue grows with its traffic, as in a `Catalogue`.
        effort: A factor on the iterations of each search.
        seconds: The time for each answer, after which it makes do with the plans that it has.
        seed: The seed of every solver.
        unsettled: The problems that the MILP could not settle. Copies of the study share the list, since an
            infrastructure with one more server is no easier.
        failed: The rates for which no plan was found. A copy starts afresh.
        impossible: The rates for which no plan exists. A copy starts afresh.
    """

    problem: Problem
    current: Plan | None = None
    elastic: bool = False
    effort: float = 1.0
    seconds: float | None = None
    seed: int = 0
    unsettled: list[Problem] = field(default_factory=list, compare=False, repr=False)
    failed: list[Rates] = field(default_factory=list, init=False, compare=False)
    impossible: list[Rates] = field(default_factory=list, init=False, compare=False)

    @cached_property
    def rates(self) -> Rates:
        """Return today's rates."""
        return np.array([demand.rate for demand in self.problem.demand.values()], float)

    def on(self, problem: Problem) -> Self:
        """Return the same study of another infrastructure."""
        return replace(self, problem=problem)

    def clock(self) -> Clock:
        """Start the clock for one answer."""
        return Clock(Stop(self.seconds or inf))

    def at(self, rates: Rates) -> Problem:
        """Return the problem at other rates."""
        next_rates = iter(rates.tolist())
        services = []
        for service in self.problem.services:
            demands = tuple(replace(demand, rate=next(next_rates)) for demand in service.demands)
            services.append(replace(service, demands=demands))

        functions = self.problem.functions
        if self.elastic:
            functions = with_longer_queues(functions, services)
        return replace(self.problem, functions=functions, services=tuple(services))

    def checked(self, plan: Plan, rates: Rates) -> Plan | None:
        """Return the plan, with its pools sized anew, if the checker finds that it serves everything at these rates."""
        problem = self.at(rates)
        if plan.rejected or (problem.pools and not belongs_to(problem, plan)):
            return None

        plan = self.resized(problem, plan)
        try:
            return plan if check(problem, plan, self.current).valid else None
        except PlacementError:  # It is a plan for another infrastructure.
            return None

    def resized(self, problem: Problem, plan: Plan) -> Plan:
        """Return the plan with pools as large as its routes need at the problem's rates."""
        if not problem.pools:
            return plan
        return with_pools_resized(problem, plan).continuing(self.current or Plan())

    def serve(self, rates: Rates, clock: Clock, start: Plan | None = None) -> Plan | None:
        """Return a checked plan that serves everything, or None if none is found. The search may begin from `start`."""
        plan = self.checked(start, rates) if start else None
        if plan:
            return plan
        if not clock.remaining or any(np.all(rates >= failed) for failed in self.failed):
            return None

        log.debug("trying %s Mbit/s", f"{rates.sum():,.0f}")
        plan = self._attempt(rates, clock, start)
        if plan is None and clock.remaining:
            self.failed.append(rates)
        return plan

    def search(self, problem: Problem, clock: Clock, start: Plan | None = None, share: float = 1.0) -> Plan:
        """Return the best plan that this `share` of the usual effort finds. It may leave demands out."""
        current = self.current
        if start and not self._depends_on_current_plan():
            # A solver begins from the current plan, so `start` takes its place where no rule would notice.
            current = start
            problem = replace(problem, downtime=0.0, rules=replace(problem.rules, max_moves=None, pin=()))

        usual_iterations = max(_FEWEST_ITERATIONS, _ITERATIONS_PER_DEMAND * len(problem.demand))
        stop = Stop(_seconds_left(clock), round(share * self.effort * usual_iterations))
        solver: Solver = Milp(least_delay=False) if problem.one_replica_per_path else Search(1, bound=False)
        try:
            result = solver.solve(problem, current, stop=stop, seed=self.seed)
        except RuleConflictError:
            return _rejecting_all(problem)
        return uninterrupted(result).plan or _rejecting_all(problem)

    def _attempt(self, rates: Rates, clock: Clock, start: Plan | None) -> Plan | None:
        """Look for a plan at these rates, unless a quick bound shows that there is none."""
        problem = self.at(rates)
        relaxation = LpRelaxation(problem)
        rounds = min(_QUICK_BOUND_ROUNDS, 1 + _QUICK_BOUND_WORK // len(rates))
        cut = relaxation.tightest_cut(relaxation.capacity, clock, enough=1.0, rounds=rounds)

        if min(largest_demand_bound(problem).scale, cut.scale(relaxation.capacity)) < 1:
            finding = _Finding(_rejecting_all(problem), impossible=True)
        else:
            finding = self._find(problem, clock, start)
        if finding.impossible:
            self.impossible.append(rates)
        return self.checked(finding.plan, rates)

    def _find(self, problem: Problem, clock: Clock, start: Plan | None) -> _Finding:
        """Search with more and more effort for a plan that serves everything, and then ask the MILP."""
        # By count alone, the search would leave out the largest demand and then waste capacity on further instances.
        mean_rate = fmean(demand.rate for demand in problem.demand.values()) or 1.0
        thrifty = serving_all(problem, unserved=1 / mean_rate, replications=_replication_weight(problem))

        shares = (*_SHARES, _LAST_SHARE) if self.unsettled else _SHARES
        for share in shares:
            start = self.search(thrifty, clock, start, share)
            if not start.rejected:
                return _Finding(start, impossible=False)
        return self._settle(problem, clock)

    def _settle(self, problem: Problem, clock: Clock) -> _Finding:
        """Have the MILP find a plan that serves everything, or prove that there is none.

        Where servers must be packed tightly, it takes seconds to settle nothing. Once it has, it is not asked again.
        """
        if self.unsettled or not is_small(problem) or not clock.remaining:
            return _Finding(_rejecting_all(problem), impossible=False)

        stop = Stop(_seconds_left(clock), round(self.effort * _MILP_NODES))
        try:
            result = Milp(least_delay=False).solve(serving_all(problem), self.current, stop=stop, seed=self.seed)
        except RuleConflictError:
            return _Finding(_rejecting_all(problem), impossible=True)

        plan = uninterrupted(result).plan or _rejecting_all(problem)
        impossible = (result.bound or 0.0) > 0.5  # The objective counts the demands that are left out.
        if plan.rejected and not impossible:
            self.unsettled.append(problem)
        return _Finding(plan, impossible)

    def _depends_on_current_plan(self) -> bool:
        """Tell whether a plan's validity depends on what runs now."""
        problem = self.problem
        if any(pool.deploy_delay for pool in problem.pools.values()):
            return True
        if self.current is None:
            return False
        return bool(problem.rules.max_moves is not None or problem.rules.pin or problem.downtime)


@dataclass(frozen=True)
class FixedPlacementStudy(CapacityStudy):
    """A study in which exactly the current plan's instances run. Traffic may take any route through them."""

    def routing_problem(self, rates: Rates) -> Problem:
        """Return the problem at these rates in which only the routes are left to choose."""
        return confined(self.at(rates), self.current or Plan())

    def resized(self, problem: Problem, plan: Plan) -> Plan:
        """Return the plan as it is, since its pools may not change."""
        return plan

    def _attempt(self, rates: Rates, clock: Clock, start: Plan | None) -> Plan | None:
        """Look for routes through the current instances at these rates."""
        problem = self.routing_problem(rates)
        routing = CapacityStudy(problem, effort=self.effort, seed=self.seed, unsettled=self.unsettled)
        if start:
            start = Plan(confined_routes(self.problem, start.routes))

        routes = routing._find(problem, clock, start).plan.routes
        return self.checked(with_routes(self.at(rates), self.current or Plan(), routes), rates)


def serving_all(problem: Problem, **weights: float) -> Problem:
    """Return the problem in which each demand that is left out costs 1, and nothing else costs unless it is named."""
    services = tuple(replace(service, priority=1) for service in problem.services)
    return replace(problem, services=services, weights={**NO_COSTS, "rejected": 1.0, **weights})


def belongs_to(problem: Problem, plan: Plan) -> bool:
    """Tell whether the plan names just this problem's demands, and only servers and links that it may use."""
    spare_routes = (route for fallback in plan.fallbacks for route in fallback.routes)
    return (
        problem.demand.keys() == {*plan.route, *plan.rejected}
        and all(route.pooled == problem.pooled_positions(problem.service_of[route.demand]) for route in plan.routes)
        and not any(route_violation(problem, route) for route in (*plan.routes, *spare_routes))
        and not any(instance_violation(problem, instance) for instance in plan.standby)
        and all(pool_can_run(problem, site) for site in plan.pool_sizes)
        and all(hop in problem.network.link for sync in plan.sync for hop in pairwise(sync.path))
    )


def is_small(problem: Problem, most_variables: int = _MOST_VARIABLES, stranded: Collection[str] = ()) -> bool:
    """Tell whether the MILP is likely to settle the problem in a moment. `stranded` is as for `build`."""
    per_state = most_variables / (1 + len(rerouting_failures(problem)))
    return count_variables(problem, per_state, stranded) <= per_state


def _replication_weight(problem: Problem) -> float:
    """Return a cost of further instances at which a demand is still worth serving on all of its routes."""
    further = [service.split * len(service.chain) for service in problem.services if service.split > 1]
    return 0.5 / max([1, *further])


def _rejecting_all(problem: Problem) -> Plan:
    return Plan(rejected=tuple(problem.demand))


def _seconds_left(clock: Clock) -> float | None:
    return None if clock.remaining == inf else max(clock.remaining, _FEWEST_SECONDS)
