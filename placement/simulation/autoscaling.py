"""An autoscaler at work in a replay: between a policy's counts and the orders that are given."""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from placement.model.plan import Plan, PoolId, PoolSite, pool_counts
from placement.model.schedule import Counts, Underway
from placement.planning.autoscaler import Autoscaler, ScalingRule
from placement.planning.loads import Floats, Loads, excess_of
from placement.planning.planner import Planner
from placement.scheduling.pools import PlannedPools
from placement.scheduling.reactions import seat_above_floors
from placement.scheduling.scheduler import count_prices
from placement.scheduling.seating import Seating
from placement.scheduling.tuning import PoolTerms, tune
from placement.simulation.observation import Observation


class Autoscaling:
    """Sizes each pool by the last step's traffic, within the room on its servers and its function's licences.

    Attributes:
        settings: The target and the window, with none left open.
        left_window: Whether it last had to grow a pool outside the change windows that scaling needs.
    """

    def __init__(
        self, given: Autoscaler, planner: Planner, observation: Observation, plan: Plan, *, on_top: bool
    ) -> None:
        """Tune what is not given on the traffic so far. It is `on_top` of a policy whose counts are its floor."""
        self._planner = planner
        self._step = timedelta(hours=planner.step_hours)
        self._on_top = on_top
        self._pools = PlannedPools(planner.rows, plan)
        self._rules: dict[PoolId, ScalingRule] = {}
        self._cramped: set[PoolId] = set()
        self.left_window = False
        self.settings = self._tuned(given, observation)

    def sizes(
        self, observation: Observation, plan: Plan, wanted: Sequence[Counter[PoolSite]], wait: int
    ) -> list[Counter[PoolSite]]:
        """Return the instances to have in the coming step and the next `wait` ones, given those that are `wanted`."""
        if plan != self._pools.plan:
            self._pools = PlannedPools(self._planner.rows, plan)
        steps = range(wait + 1)
        floors = self._floors([wanted[min(step, len(wanted) - 1)] for step in steps])
        seating = self._seating(observation, len(steps))
        seating.wake({server for sizes in wanted for _, server in sizes if self._on_top})

        may_scale = observation.timetable is None or observation.timetable.lets_pools_scale
        self.left_window = False
        counts = {}
        for pool, load in zip(self._pools.ids, self._pools.loads(observation.past[:, -1]), strict=True):
            counts[pool] = np.maximum(floors[pool], self._next_count(pool, load, seating, may_scale=may_scale))
        self._cramped = seat_above_floors(seating, floors, counts)
        if self._cramped and any(seat.wakes for pool in self._cramped for seat in seating.seats[pool]):
            seating.wake(self._pools.problem.network.server)
            self._cramped = seat_above_floors(seating, floors, counts)
        ready = seating.ready
        return [+Counter({site: int(own[step]) for site, own in ready.items()}) for step in steps]

    def copes_with(self, loads: Loads, shares: Floats) -> bool:
        """Say whether only pools are overloaded at these shares, and none of them has run out of room to grow."""
        excess = excess_of(shares)
        overloaded = [row for row, number in loads.index.items() if excess[number]]
        return all(kind == "pool" and (function, host) not in self._cramped for kind, function, host in overloaded)

    def _floors(self, wanted: Sequence[Counter[PoolSite]]) -> dict[PoolId, Counts]:
        """Return each pool's fewest instances in each step: 1, those that are pinned or spread, and the policy's."""
        pools = self._pools
        anchors = pool_counts(pools.problem, pools.anchors)
        by_step = [pool_counts(pools.problem, sizes if self._on_top else {}) for sizes in wanted]
        return {pool: np.array([max(1, anchors[pool], counts[pool]) for counts in by_step]) for pool in pools.ids}

    def _next_count(self, pool: PoolId, load: float, seating: Seating, *, may_scale: bool) -> int:
        """Return the count that the rule asks for. Where pools may not scale, only an overloaded one does."""
        if pool not in self._rules:
            self._rules[pool] = self.settings.rule(self._step)
        states = [seat.underway for seat in seating.seats[pool]]
        ready = sum(state.ready for state in states)
        ordered = ready + sum(sum(state.ordered) for state in states)
        count = int(self._rules[pool].next_counts(np.array(load), np.array(ready), np.array(ordered)))
        if may_scale:
            return count
        if load <= ordered or count <= ordered:
            return ordered
        self.left_window = True
        return count

    def _seating(self, observation: Observation, steps: int) -> Seating:
        """Return the servers with no instance seated, and with the room that the last step's traffic leaves."""
        pools = self._pools
        underway = Underway.of(pools.plan) if observation.underway is None else observation.underway
        room = pools.room(observation.past[:, -1:]).repeat(steps, axis=1)
        seating = Seating(pools, underway, self._step, room, self._planner)
        if timetable := observation.timetable:
            reach = (steps + max((timing.drain for timing in seating.timing.values()), default=0)) * self._step
            due = timetable.calendar.drains(timetable.start, timetable.start + reach)
            seating.close({work.server: np.ones(steps, bool) for work in due})
        return seating

    def _tuned(self, given: Autoscaler, observation: Observation) -> Autoscaler:
        planner = self._planner
        pools = self._pools
        seating = self._seating(observation, 1)
        terms = [
            PoolTerms(
                count_prices(planner, seating, pool),
                shortage=planner.costs.overload * planner.step_hours * pools.problem.pools[pool[0]].size,
                most=float(seating.most(pool)[0]),
                wait=seating.timing[pool[0]].wait,
            )
            for pool in pools.ids
        ]
        loads = pools.loads(observation.past)
        return tune(given, loads, terms, self._step, fill=planner.rules.fill, on_top=self._on_top)
