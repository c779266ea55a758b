"""The one question behind every capacity answer: can this infrastructure serve all of these rates within its rules?"""

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import inf
from statistics import fmean
from typing import Self

import numpy as np
from numpy.typing import NDArray

from placement.capacity.fluid import LpRelaxation
from placement.capacity.needs import largest_demand_bound
from placement.errors import PlacementError
from placement.model.checker import check, instance_misfit, pool_can_run, route_violation
from placement.model.outages import failure_domains
from placement.model.plan import Plan
from placement.model.problem import TERMS, Problem
from placement.planning.fitting import confined, with_routes
from placement.planning.infrastructure import with_longer_queues
from placement.solvers.base import Clock, Solver, Stop, uninterrupted
from placement.solvers.conflicts import RuleConflictError
from placement.solvers.milp.solver import Milp, count_variables
from placement.solvers.search.solver import Search

log = logging.getLogger(__name__)

Rates = NDArray[np.floating]  # (demands,) in Mbit/s, in the order of `problem.demand`

NO_COSTS = dict.fromkeys(TERMS, 0.0)
_SMALL = 2_000  # variables, up to which the MILP settles what the search leaves open
_MOVES = 40  # for each demand, in one attempt of the search
_SHARES = (0.1, 1.0)  # of those moves: most attempts that succeed do so early
_LAST_TRY = 5.0  # a further share in place of the MILP, once that has given up
_FEWEST_MOVES = 4_000
_QUICK_LOOK = 5_000  # demands times rounds of the bound, which spares the search what is plainly too much
_NODES = 500  # of branch and bound


@dataclass(frozen=True)
class CapacityStudy:
    """An infrastructure at today's rates, and how hard to look for plans."""

    problem: Problem
    previous: Plan | None = None  # the current plan, from which `max_moves`, `pin` and downtime count
    elastic: bool = False  # as in a Catalogue: each function's queue grows with its traffic
    effort: float = 1.0  # multiplies the moves of each search
    seconds: float | None = None  # for each answer, after which it makes do with the plans that it has
    seed: int = 0
    # What the MILP could not settle. Copies share it: an infrastructure with one more server is no easier.
    unsettled: list[Problem] = field(default_factory=list, compare=False, repr=False)
    # What has been learned about this infrastructure. A copy with another one starts afresh.
    failed: list[Rates] = field(default_factory=list, init=False, compare=False)  # no plan was found for these
    impossible: list[Rates] = field(default_factory=list, init=False, compare=False)  # and none exists for these

    @cached_property
    def rates(self) -> Rates:
        return np.array([demand.rate for demand in self.problem.demand.values()], float)

    def on(self, problem: Problem) -> Self:
        return replace(self, problem=problem)

    def clock(self) -> Clock:
        return Clock(Stop(self.seconds or inf))

    def at(self, rates: Rates) -> Problem:
        rate = iter(rates.tolist())
        services = tuple(
            replace(service, demands=tuple(replace(demand, rate=next(rate)) for demand in service.demands))
            for service in self.problem.services
        )
        functions = with_longer_queues(self.problem.functions, services) if self.elastic else self.problem.functions
        return replace(self.problem, functions=functions, services=services)

    def carried(self, plan: Plan, rates: Rates) -> Plan | None:
        """The plan, with its pools sized anew, if the checker finds that it serves everything at these rates."""
        problem = self.at(rates)
        if plan.rejected or (problem.pools and not fits(problem, plan)):
            return None
        plan = self.resized(problem, plan)
        try:
            return plan if check(problem, plan, self.previous).valid else None
        except PlacementError:  # It is a plan for another infrastructure.
            return None

    def resized(self, problem: Problem, plan: Plan) -> Plan:
        if not problem.pools:
            return plan
        return Plan.serving(problem, plan.routes, standby=plan.standby).continuing(self.previous or Plan())

    def serve(self, rates: Rates, clock: Clock, start: Plan | None = None) -> Plan | None:
        """A checked plan that serves everything, or None if none is found. The search may begin from `start`."""
        if start and (plan := self.carried(start, rates)):
            return plan
        if not clock.remaining or any(np.all(rates >= failed) for failed in self.failed):
            return None
        log.debug("trying %s Mbit/s", f"{rates.sum():,.0f}")
        plan = self._attempt(rates, clock, start)
        if plan is None and clock.remaining:
            self.failed.append(rates)
        return plan

    def search(self, problem: Problem, clock: Clock, start: Plan | None = None, share: float = 1.0) -> Plan:
        """The best plan that this `share` of the usual effort finds. It may leave demands out."""
        previous = self.previous
        if start and not self._depends_on_previous():
            # A solver begins from the current plan, so `start` takes its place where no rule would notice.
            rules = replace(problem.rules, max_moves=None, pin=())
            previous = start
            problem = replace(problem, downtime=0.0, rules=rules)
        moves = round(share * self.effort * max(_FEWEST_MOVES, _MOVES * len(problem.demand)))
        stop = Stop(_seconds(clock), moves)
        solver: Solver = Milp(least_delay=False) if problem.one_replica_per_path else Search(1, bound=False)
        try:
            return uninterrupted(solver.solve(problem, previous, stop=stop, seed=self.seed)).plan or _nothing(problem)
        except RuleConflictError:
            return _nothing(problem)

    def settle(self, problem: Problem, clock: Clock) -> tuple[Plan, bool]:
        """A plan that serves everything if one is found, and whether the MILP proved that there is none.

        Where servers must be packed tightly, it takes seconds to settle nothing. Once it has, it is not asked again.
        """
        if self.unsettled or not is_small(problem) or not clock.remaining:
            return _nothing(problem), False
        stop = Stop(_seconds(clock), round(self.effort * _NODES))
        try:
            result = Milp(least_delay=False).solve(serving_all(problem), self.previous, stop=stop, seed=self.seed)
        except RuleConflictError:
            return _nothing(problem), True
        plan = uninterrupted(result).plan or _nothing(problem)
        impossible = (result.bound or 0.0) > 0.5  # The objective counts the demands that are left out.
        if plan.rejected and not impossible:
            self.unsettled.append(problem)
        return plan, impossible

    def _attempt(self, rates: Rates, clock: Clock, start: Plan | None) -> Plan | None:
        problem = self.at(rates)
        fluid = LpRelaxation(problem)
        cut = fluid.bound(fluid.capacity, clock, enough=1.0, rounds=min(20, 1 + _QUICK_LOOK // len(rates)))
        if min(largest_demand_bound(problem)[0], cut.scale(fluid.capacity)) < 1:
            plan = _nothing(problem)
            impossible = True
        else:
            plan, impossible = self._find(problem, clock, start)
        if impossible:
            self.impossible.append(rates)
        return self.carried(plan, rates)

    def _find(self, problem: Problem, clock: Clock, start: Plan | None) -> tuple[Plan, bool]:
        # By count alone, the search would leave out the largest demand and then waste room on further instances.
        mean = fmean(demand.rate for demand in problem.demand.values()) or 1.0
        thrifty = serving_all(problem, unserved=1 / mean, replications=0.5)
        for share in (*_SHARES, _LAST_TRY) if self.unsettled else _SHARES:
            start = self.search(thrifty, clock, start, share)
            if not start.rejected:
                return start, False
        return self.settle(problem, clock)

    def _depends_on_previous(self) -> bool:
        problem = self.problem
        rules = self.problem.rules
        if any(pool.deploy_delay for pool in problem.pools.values()):
            return True
        return self.previous is not None and bool(rules.max_moves is not None or rules.pin or problem.downtime)


@dataclass(frozen=True)
class KeptStudy(CapacityStudy):
    """Exactly the instances of `previous` run. Traffic may take any route through them."""

    def confined(self, rates: Rates) -> Problem:
        return confined(self.at(rates), self.previous or Plan())

    def resized(self, problem: Problem, plan: Plan) -> Plan:
        return plan

    def _attempt(self, rates: Rates, clock: Clock, start: Plan | None) -> Plan | None:
        routing = CapacityStudy(self.confined(rates), effort=self.effort, seed=self.seed, unsettled=self.unsettled)
        routes = start and Plan(tuple(replace(route, pooled=()) for route in start.routes))
        found, _ = routing._find(routing.problem, clock, routes)
        return self.carried(with_routes(self.at(rates), self.previous or Plan(), found.routes), rates)


def serving_all(problem: Problem, **weights: float) -> Problem:
    """The same problem, in which each demand that is left out costs 1, and nothing else costs unless it is named."""
    services = tuple(replace(service, priority=1) for service in problem.services)
    return replace(problem, services=services, weights={**NO_COSTS, "rejected": 1.0, **weights})


def fits(problem: Problem, plan: Plan) -> bool:
    """Whether the plan names just this problem's demands, and only servers and links that it may use."""
    spare_routes = (route for fallback in plan.fallbacks for route in fallback.routes)
    return (
        problem.demand.keys() == {*plan.route, *plan.rejected}
        and all(route.pooled == problem.pooled_positions(problem.service_of[route.demand]) for route in plan.routes)
        and not any(route_violation(problem, route) for route in (*plan.routes, *spare_routes))
        and not any(instance_misfit(problem, instance) for instance in plan.standby)
        and all(pool_can_run(problem, site) for site in plan.pool_sizes)
        and all(hop in problem.network.link for sync in plan.sync for hop in pairwise(sync.path))
    )


def is_small(problem: Problem, most: int = _SMALL) -> bool:
    """Whether the MILP is likely to settle it in a moment."""
    each = most / (1 + len(failure_domains(problem)))
    return count_variables(problem, each) <= each


def _nothing(problem: Problem) -> Plan:
    return Plan(rejected=tuple(problem.demand))


def _seconds(clock: Clock) -> float | None:
    return None if clock.remaining == inf else max(clock.remaining, 0.1)
