"""Leave out the changes to a plan's pools that a schedule makes pointless.

A search weighs the plan's standing counts, as if they ran all the time. Under a schedule they run only once it has
ended, so what the search gains by resizing a pool, or by routing around one, may be no gain at all.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from math import ceil

from placement.explain.evidence import Phase, evaluate_plan
from placement.model.current_plan import left_alone
from placement.model.plan import Plan, PoolId, pool_counts
from placement.model.problem import Problem
from placement.model.schedule import Schedule
from placement.planning.next_plan import markups
from placement.planning.operating_cost import OperatingCost
from placement.planning.planner import Planner, Proposal
from placement.planning.resizing import resized
from placement.planning.scenarios import LATER, WeightedScenarios
from placement.simulation.observation import Observation

_OVERSIZED = 1.25  # A standing count of more than so many times the wanted one is cut back.
_COST_DIGITS = 6


@dataclass(frozen=True)
class Steadiness:
    """Weighs a proposal against plans that are nearer to the current one, each with its own schedule.

    Attributes:
        planner: Plans until the next change window, with the servers drained that maintenance needs by then.
        observation: Of a planning time.
        current: The current plan.
        scenarios: Those over which costs are counted.
        schedule_of: Gives a plan's schedule, if it has one.
        caution: Multiplies the expected cost of overloads.
    """

    planner: Planner
    observation: Observation
    current: Plan
    scenarios: WeightedScenarios
    schedule_of: Callable[[Observation, Planner, Plan], Schedule | None]
    caution: float
    _schedules: dict[Plan, Schedule | None] = field(default_factory=dict, init=False)

    def steadiest(self, proposal: Proposal) -> Proposal:
        """Return the proposal, the same without its mere reroutes, or the current plan: whichever costs least."""
        if self._lasting_schedule(proposal.plan) is None:
            return proposal
        unrouted = self._without_mere_reroutes(proposal)
        rivals = [self._with_current_counts(rival) for rival in (unrouted, proposal) if rival]
        return self._cheapest(rivals, self._lasting_cost)

    def or_current(self, proposal: Proposal) -> Proposal:
        """Return the current plan if it holds, and if the evidence would show no gain in the proposal."""
        return self._cheapest([proposal], self._cost_from_now) if self._lasting_schedule(proposal.plan) else proposal

    def _cheapest(self, rivals: list[Proposal], cost: Callable[[Plan], OperatingCost]) -> Proposal:
        """Choose among these and the current plan, if it holds. At the same cost, smaller pools win."""
        is_among = any(rival.plan == self.current for rival in rivals)
        kept = self._restated(rivals[-1], self._staying) if not is_among and self._current_holds else None
        if kept:
            rivals = [kept, *rivals]
        move_markup, _ = markups(self.planner)

        def rank(rival: Proposal) -> tuple[float, int]:
            total = cost(rival.plan).weighted_total(caution=self.caution, move_markup=move_markup)
            return round(total, _COST_DIGITS), len(rival.plan.pooled)

        return min(rivals, key=rank) if len(rivals) > 1 else rivals[0]

    def _cost_from_now(self, plan: Plan) -> OperatingCost:
        """Return a plan's expected cost as its evidence has it: from what is underway, and with its change window."""
        observation = self.observation
        schedule = self.schedule_of(observation, self._undrained, plan)
        phases = observation.phases(plan)
        return evaluate_plan(self._undrained, self.scenarios, self.current, phases, observation.time, schedule).cost

    def _lasting_cost(self, plan: Plan) -> OperatingCost:
        """Return a plan's expected cost once it runs. A whole day's schedule stands for the days after it, too."""
        schedule = self._lasting_schedule(plan)
        scenarios = self.scenarios
        if schedule and _covers_a_day(schedule):
            is_near = scenarios.leads != LATER
            hours = scenarios.hours[is_near] * scenarios.span / scenarios.hours[is_near].sum()
            scenarios = WeightedScenarios(scenarios.rates[:, is_near], hours, scenarios.leads[is_near])
        start = self.observation.time
        return evaluate_plan(self._undrained, scenarios, self.current, [Phase(plan)], start, schedule).cost

    def _lasting_schedule(self, plan: Plan) -> Schedule | None:
        """Return the schedule that a plan would have if it ran already."""
        if plan not in self._schedules:
            running = replace(self.observation, underway=None, timetable=None)
            self._schedules[plan] = self.schedule_of(running, self._undrained, plan)
        return self._schedules[plan]

    def _without_mere_reroutes(self, proposal: Proposal) -> Proposal | None:
        """Give the current routes back to each service whose own instances stay. None if none has other routes."""
        plan = proposal.plan
        staying = self._staying
        changed = {instance.service for instance in set(plan.instances) ^ set(staying.instances)}
        routes = [route for route in staying.routes if route.service not in changed]
        routes += [route for route in plan.routes if route.service in changed]
        if set(routes) == set(plan.routes):
            return None

        draft = Plan.serving(self._at_peak, routes, staying.pool_sizes, standby=plan.standby)
        sized = resized(self._at_peak, draft)
        if sized is None or sized.problem != self._at_peak:
            return None
        return self._restated(proposal, sized.plan)

    def _with_current_counts(self, proposal: Proposal) -> Proposal:
        """Keep pools as they stand, where a whole day's schedule makes a change pointless and the rules allow it."""
        pools = self._pools_to_keep(proposal.plan)
        if not pools:
            return proposal
        all_kept = self._keeping(proposal, pools)
        if all_kept:
            return all_kept
        for pool in pools:
            proposal = self._keeping(proposal, [pool]) or proposal
        return proposal

    def _pools_to_keep(self, plan: Plan) -> list[PoolId]:
        """List the pools that a plan changes, although they cover their schedule and are not far too large."""
        problem = self._at_peak
        standing = self._staying.pool_sizes
        changed = pool_counts(problem, (standing - plan.pool_sizes) + (plan.pool_sizes - standing))
        schedule = self._lasting_schedule(plan) if changed else None
        if schedule is None or not _covers_a_day(schedule):
            return []

        running = pool_counts(problem, standing)
        planned = pool_counts(problem, plan.pool_sizes)
        pools = []
        for pool, counts in schedule.by_pool(problem).items():
            low, high = sorted((planned[pool], int(counts.max())))
            if pool in changed and 0 < low <= running[pool] <= ceil(_OVERSIZED * high):
                pools.append(pool)
        return pools

    def _keeping(self, proposal: Proposal, pools: list[PoolId]) -> Proposal | None:
        """Return the proposal with these pools as they stand, or None if that does not hold."""
        sizes = Counter(proposal.plan.pool_sizes)
        standing = self._staying.pool_sizes
        for function, server in sizes | standing:
            if (function, self._at_peak.pool_host(function, server)) in pools:
                sizes[function, server] = standing[function, server]
        return self._restated(proposal, proposal.plan.with_pool_sizes(+sizes).continuing(self.current))

    def _restated(self, proposal: Proposal, plan: Plan) -> Proposal | None:
        """Put another plan in a proposal's place, or return None if it does not hold as it is."""
        found = Proposal.checked(self._reopened(proposal.problem), plan, self.current)
        if found is None or not self._is_clear(found.plan):
            return None
        if found.plan.pool_sizes != plan.pool_sizes:  # `survive` has asked for spares.
            return None
        return replace(proposal, problem=found.problem, result=replace(found.result, seconds=proposal.result.seconds))

    def _is_clear(self, plan: Plan) -> bool:
        """Say whether a plan has nothing but site-wide pools on the servers that the schedule will empty."""
        site_pools = self._at_peak.site_pools
        bound = {server for function, server in plan.pool_sizes if function not in site_pools}
        bound.update(instance.server for instance in plan.instances)
        return bound.isdisjoint(self._left_to_schedule)

    def _reopened(self, problem: Problem) -> Problem:
        """Return the problem in which the servers that the schedule will empty are not drained."""
        drain = tuple(server for server in problem.rules.drain if server not in self._left_to_schedule)
        return problem if drain == problem.rules.drain else replace(problem, rules=replace(problem.rules, drain=drain))

    @property
    def _undrained(self) -> Planner:
        """The planner for schedules and their costs, which empty a server only around its maintenance."""
        timetable = self.observation.timetable
        return timetable.planner if timetable else self.planner

    @cached_property
    def _current_holds(self) -> bool:
        """Whether neither a rule nor an overload forces a change."""
        kept = Proposal.keeping(self._at_peak, self._staying)
        return kept is not None and kept.plan.pool_sizes == self._staying.pool_sizes

    @cached_property
    def _left_to_schedule(self) -> tuple[str, ...]:
        timetable = self.observation.timetable
        return timetable.open_to_pools if timetable else ()

    @cached_property
    def _at_peak(self) -> Problem:
        """The problem at each demand's peak until the next plan, with every rule."""
        return self._reopened(self.planner.problem(self.observation.forecasts.latest_peak(self.planner.period)))

    @cached_property
    def _staying(self) -> Plan:
        return left_alone(self.planner.rows.problem, self.current)


def _covers_a_day(schedule: Schedule) -> bool:
    return schedule.steps * schedule.step >= timedelta(days=1)
