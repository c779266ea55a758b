"""What a policy has asked for in a replay: its plan, its schedule, and what repairs have added to that."""

from collections import Counter
from dataclasses import replace
from math import inf

from placement.model.plan import Plan, PoolId, PoolSite, pool_counts
from placement.model.schedule import Schedule, plan_in_step
from placement.planning.loads import Floats
from placement.planning.planner import Planner
from placement.planning.resizing import cannot_leave
from placement.scheduling.pools import PlannedPools
from placement.simulation.fleet import wanted_from
from placement.simulation.observation import Observation, TrafficPolicy


class StandingOrders:
    """The plan and the schedule that hold from one decision until the next.

    Attributes:
        plan: The policy's plan. Under a schedule, its pooled instances are not those that are wanted.
        schedule: The policy's schedule, if it makes one.
    """

    def __init__(self, policy: TrafficPolicy, planner: Planner, observation: Observation, plan: Plan) -> None:
        """Ask the policy for the schedule that goes with its plan."""
        self.plan = plan
        self.schedule: Schedule | None = policy.schedule(observation, planner, plan)
        self._stages = policy.stages(observation, planner, plan) if observation.scheduled else ()
        changeover = observation.changeover(plan)
        # A fleet holds new routes back until their pools are ready. If they waited here too, they would wait twice.
        self._fleet_waits = changeover is not None and changeover.awaits_pools
        self._changeover = None if self._fleet_waits else changeover
        self._policy = policy
        self._planner = planner
        self._observation = observation
        self._repaired: dict[PoolId, Counter[PoolSite]] = {}

    def plan_at(self, step: int) -> Plan:
        """Return the plan whose routes and own instances are wanted in a step of the replay."""
        if self._fleet_waits:
            return self.plan
        if self._changeover and self._is_waiting(step):
            return self._changeover.before
        stages = self.schedule.stages if self.schedule else self._stages
        return plan_in_step(stages, step - self._observation.step, self.plan)

    def sizes_from(self, step: int, wait: int) -> list[Counter[PoolSite]]:
        """Return the pooled instances that are wanted in a step of the replay, and in the next `wait` ones."""
        if self.schedule is None:
            return [self.plan_at(step).pool_sizes]
        return [self._with_repairs(sizes) for sizes in wanted_from(self.schedule, step - self._observation.step, wait)]

    def note_repair(self, step: int, overloaded: Plan, repaired: Plan) -> None:
        """Take up a repair. A schedule stays, above the pools that have grown, and is made anew for other routes."""
        is_waiting = self._is_waiting(step)
        if self._changeover and is_waiting:  # The plan still takes over in its window.
            self._changeover = replace(self._changeover, before=repaired)
        if self.schedule is None:
            self.plan = self.plan if is_waiting else repaired
            self._stages = ()
            return
        if not is_waiting and (repaired.routes, repaired.standby) != (overloaded.routes, overloaded.standby):
            self.plan = repaired
            afresh = replace(self._observation, underway=None, timetable=None)
            self.schedule = self._policy.schedule(afresh, self._planner, repaired)
            self._repaired = {}
        if self._observation.autoscaler:  # It holds a pool that has grown, for as long as its window says.
            return

        problem = self._planner.rows.problem
        for pool in pool_counts(problem, repaired.pool_sizes - overloaded.pool_sizes):
            sizes = repaired.pool_sizes.items()
            self._repaired[pool] = Counter({site: count for site, count in sizes if self._pool_of(site) == pool})

    def note_traffic(self, step: int, rates: Floats) -> None:
        """Hand a repaired pool back to the schedule, once that would have carried a step's Mbit/s with headroom."""
        if not self._repaired or self.schedule is None:
            return
        planner = self._planner
        pools = PlannedPools(planner.rows, self.plan_at(step))
        scheduled = pool_counts(pools.problem, wanted_from(self.schedule, step - self._observation.step, 0)[0])
        for pool, load in zip(pools.ids, pools.loads(rates), strict=True):
            if load <= (1 - planner.headroom) * scheduled[pool]:
                self._repaired.pop(pool, None)

    def _is_waiting(self, step: int) -> bool:
        """Say whether the plan has yet to meet its change window in a step of the replay."""
        return self._changeover is not None and step - self._observation.step < self._changeover.first

    def _with_repairs(self, sizes: Counter[PoolSite]) -> Counter[PoolSite]:
        """Return the schedule's instances, with those of the repair for each pool that it has given more."""
        if not self._repaired:
            return sizes
        scheduled = pool_counts(self._planner.rows.problem, sizes)
        larger = {pool: own for pool, own in self._repaired.items() if own.total() > scheduled[pool]}
        others = Counter({site: count for site, count in sizes.items() if self._pool_of(site) not in larger})
        return sum(larger.values(), others)

    def _pool_of(self, site: PoolSite) -> PoolId:
        return site[0], self._planner.rows.problem.pool_host(*site)


class RouteReviews:
    """When a replay searches for routes. Between those times, site-wide pools only change their sizes.

    Each search that changes no route doubles the time until the next, up to a day if any traffic could take
    another. Any other function needs a search for every change, so it has one at every planning time.
    """

    _LONGEST_HOURS = 24

    def __init__(self, planner: Planner) -> None:
        problem = planner.rows.problem
        functions = {name for service in problem.services for name in service.chain}
        if not functions <= problem.site_pools:
            self._longest = 0.0
        elif all(cannot_leave(problem, demand) for demand in problem.demand.values()):
            self._longest = inf
        else:
            self._longest = self._LONGEST_HOURS / planner.step_hours
        self._period = planner.period
        self._interval = 0.0
        self._last = 0

    def is_due(self, step: int) -> bool:
        """Say whether a plan for this step gets a search."""
        return step >= self._last + self._interval

    def note(self, step: int, before: Plan | None, after: Plan) -> None:
        """Take note of the plan that a planning time has led to."""
        if before is None or after.rejected or set(before.routes) != set(after.routes):
            self._interval = 0
        elif self.is_due(step):
            self._interval = min(self._longest, max(self._period, 2 * self._interval))
            self._last = step
