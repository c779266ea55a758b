"""What the calendar means for one decision: which window it gets, how long it must hold, and what it must empty."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor

import numpy as np
import pandas as pd

from placement.limiting.limits import ForbiddenSteps, net_steps
from placement.model.actions import Verb
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.model.rules import NO_RULES
from placement.planning.loads import Floats, Loads
from placement.planning.operations.calendar import ChangeCalendar, Maintenance, Span
from placement.planning.planner import Planner
from placement.planning.resizing import resized
from placement.scheduling.pools import PlannedPools
from placement.scheduling.readiness import steps_until_ready

_LONGEST_CHANGEOVER = pd.Timedelta(hours=4)  # of a longer window; pools run for both plans while it lasts
_INSTANT = pd.Timedelta(seconds=1)
_NEGLIGIBLE = 1e-4  # of a step's traffic


@dataclass(frozen=True, slots=True)
class Changeover:
    """When the steps that need a change window are taken, and what runs until then.

    Attributes:
        window: The part of a window in which to take them.
        before: The plan until then: the current routes, with pools that have been scaled.
        first: The first step of the forecast in which the new routes may carry traffic.
        end: The first step in which they must.
        awaits_pools: Whether the steps wait for new pools to be ready, and not for a window to open.
    """

    window: Span
    before: Plan
    first: int
    end: int
    awaits_pools: bool = False


def window_bound_steps(calendar: ChangeCalendar) -> tuple[ForbiddenSteps, ...]:
    """Return the patterns of the steps that may be taken only in a change window."""
    verbs = list(Verb) if calendar.scaling_needs_window else [Verb.MIGRATE, Verb.REROUTE]
    return tuple(ForbiddenSteps("windows", f"{verb} outside a change window", verb) for verb in verbs)


@dataclass(frozen=True, eq=False)
class Timetable:
    """The calendar, as seen from one decision until the next.

    Attributes:
        planner: Has the infrastructure, with its calendar.
        start: The time of the decision.
        steps: The number of steps until the next one.
        rates: The forecast in Mbit/s from `start` on, as (demands, steps or more).
        current: What runs now. A first plan needs no window.
        is_scheduled: Whether pools follow a schedule, and not the plan's counts.
    """

    planner: Planner
    start: pd.Timestamp
    steps: int
    rates: Floats
    current: Plan | None
    is_scheduled: bool

    @property
    def calendar(self) -> ChangeCalendar:
        return self.planner.infrastructure.calendar

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(hours=self.planner.step_hours).round("ms")

    @cached_property
    def openings(self) -> list[Span]:
        """The times before the next decision in which this one's changes can be made."""
        calendar = self.calendar if self.current else ChangeCalendar()
        return calendar.openings(self.start, self.start + self.steps * self.step)

    @cached_property
    def holds_until(self) -> pd.Timestamp:
        """When a later decision can first move anything."""
        return self.calendar.next_opening(self.start + self.steps * self.step).start

    @property
    def steps_to_hold(self) -> int:
        """The number of steps to plan for. A move that is needed before the next window is made in this one."""
        return ceil((self.holds_until - self.start) / self.step) if self.openings else self.steps

    @cached_property
    def maintenance(self) -> list[Maintenance]:
        """The maintenance for which no later decision can empty the server."""
        return self.calendar.drains(self.start, self.holds_until + _INSTANT)

    @cached_property
    def drained(self) -> tuple[str, ...]:
        """The servers that the plan must leave empty. Others are kept so by the schedule alone, for a shorter time."""
        return tuple(dict.fromkeys(work.server for work in self._coming if not self._is_left_to_schedule(work)))

    @cached_property
    def open_to_pools(self) -> tuple[str, ...]:
        """The `drained` servers that site-wide pools need not leave for good, since the schedule can take them off."""
        needed = {work.server for work in self._coming if not self._can_schedule_around(work)}
        needed.update(self.planner.rules.drain)
        return tuple(server for server in self.drained if server not in needed)

    @cached_property
    def _coming(self) -> list[Maintenance]:
        """The maintenance that has not ended by this decision's first chance to change anything."""
        first_chance = self.openings[0].start if self.openings else self.start
        return [work for work in self.maintenance if work.end > first_chance]

    @property
    def calls_for_search(self) -> bool:
        """Whether the routes must be reviewed now: the chance comes only with a window, or a server has to be left."""
        return bool(self.drained or (self.calendar.windows and self.openings))

    @property
    def lets_pools_scale(self) -> bool:
        """Whether pools may grow and shrink in the first step."""
        return not self.calendar.scaling_needs_window or bool(
            self.calendar.openings(self.start, self.start + self.step)
        )

    def forbidden_in(self, plan: Plan) -> tuple[ForbiddenSteps, ...]:
        """Return the steps that must give way, if no window comes in time for the change to this plan."""
        if self.needs_window(self.current, plan) and self.calendar.windows and self.changeover(plan) is None:
            return window_bound_steps(self.calendar)
        return ()

    def needs_window(self, before: Plan | None, after: Plan) -> bool:
        """Say whether the change from one plan to another has a step that may be taken only in a window."""
        if before is None or after is before:
            return False
        patterns = window_bound_steps(self.calendar)
        steps = net_steps(self.planner.rows.problem, before, after)
        return any(pattern.matches(step) for pattern in patterns for step in steps)

    def changeover(self, plan: Plan) -> Changeover | None:
        """Choose the window for the change to a plan. Return None if it needs none, or if traffic cannot wait for one.

        That is the first window, or for the sake of maintenance the last one before it. Routes to a new pool also wait
        until that is ready, with or without a calendar.
        """
        key = plan.routes, plan.standby, plan.pooled
        if key not in self._changeovers:
            self._changeovers[key] = self._choose_window(plan)
        return self._changeovers[key]

    @cached_property
    def _changeovers(self) -> dict[Hashable, Changeover | None]:
        return {}

    def _choose_window(self, plan: Plan) -> Changeover | None:
        if self.current is None or not self.needs_window(self.current, plan):
            return None
        ready = self._ready_at(plan)
        if not self.calendar and ready == self.start:
            return None
        starts = [work.start for work in self.maintenance if work.server in self.drained]
        in_time = [opening for opening in self.openings if starts and opening.start < min(starts)]
        for opens, closes in reversed(in_time or self.openings[:1]):
            end = min(closes, opens + _LONGEST_CHANGEOVER, *(start for start in starts if start > opens))
            if opens < ready < min([closes, *starts]):
                return self._once_ready(plan, ready)
            if opens == self.start:
                return Changeover(Span(opens, end), self.current, 0, 0)

            rates = self.rates[:, : ceil((end - self.start) / self.step)]
            waits = ((self._carried_until(before, plan, rates), before) for before in self._ways_to_wait(plan, rates))
            carried_until, before = max(waits, key=lambda wait: wait[0])
            if carried_until >= opens:
                end = min(end, carried_until)
                first = floor((opens - self.start) / self.step)
                return Changeover(Span(opens, end), before, first, ceil((end - self.start) / self.step))
        return None

    def _ready_at(self, plan: Plan) -> pd.Timestamp:
        """Return when a schedule can have an instance in each of a plan's new pools, if before the next plan."""
        assert self.current is not None
        wait = steps_until_ready(self.planner.rows.problem, self.current, plan, self.step) if self.is_scheduled else 0
        return self.start + wait * self.step if wait < self.steps else self.start

    def _once_ready(self, plan: Plan, ready: pd.Timestamp) -> Changeover:
        """Keep the current routes until the new pools are ready. However full they are, an empty pool carries less."""
        first = round((ready - self.start) / self.step)
        before = next(self._ways_to_wait(plan, self.rates[:, :first]))
        return Changeover(Span(ready, ready), before, first, first, awaits_pools=True)

    def _ways_to_wait(self, plan: Plan, rates: Floats) -> Iterator[Plan]:
        """Yield the current routes with the pools that they can be given without a window. The best is first."""
        assert self.current is not None
        problem = self.planner.problem(rates.max(axis=1))
        staying = left_alone(problem, self.current)
        if self.is_scheduled and staying.pooled:
            for posed in (problem, replace(problem, rules=NO_RULES)):
                if scaled := resized(posed, staying):
                    yield scaled.plan
        elif not self.calendar.scaling_needs_window:
            yield staying.with_pool_sizes(staying.pool_sizes | plan.pool_sizes)
        yield staying

    def _carried_until(self, before: Plan, plan: Plan, rates: Floats) -> pd.Timestamp:
        """Return when waiting first loses traffic that the plan would carry, or else the end of these steps."""
        both = (Loads.of(self.planner.rows, one) for one in (before, plan))
        waiting, changed = (loads.losses(rates, loads.shares(rates)).sum(axis=0) for loads in both)
        is_worse = np.r_[waiting - changed > _NEGLIGIBLE * rates.sum(axis=0), True]
        return self.start + int(is_worse.argmax()) * self.step

    def _is_left_to_schedule(self, work: Maintenance) -> bool:
        """Say whether a server runs only site-wide pools, which the schedule can take off it for that time."""
        problem = self.planner.rows.problem
        server = problem.network.server[work.server]
        functions = {name for service in problem.services for name in service.chain if server.runs(name)}
        return functions <= problem.site_pools and self._can_schedule_around(work)

    def _can_schedule_around(self, work: Maintenance) -> bool:
        """Say whether a site's other servers have room for its site-wide pools during one server's maintenance."""
        if not (self.is_scheduled and self.current):
            return False

        problem = self.planner.rows.problem
        server = problem.network.server[work.server]
        pools = PlannedPools(self.planner.rows, left_alone(problem, self.current))
        if any(host == server.id for _, host in pools.anchors):
            return False
        steps = slice(max(0, floor((work.start - self.start) / self.step)), ceil((work.end - self.start) / self.step))
        needed, _ = pools.needs(self.rates[:, steps] if self.rates[:, steps].size else self.rates)
        uses = Counter[str]()
        for (function, host), counts in zip(pools.ids, needed, strict=True):
            if host == server.node and function in problem.site_pools:
                uses.update({name: amount * counts.max() for name, amount in problem.pools[function].uses.items()})

        away = {*problem.rules.drain, *(other.server for other in self.calendar.drains(work.start, work.end))}
        others = [other for other in problem.network.servers_at[server.node] if other.id not in away]
        return bool(others) and all(
            amount <= problem.rules.fill * sum(other.holds(name) for other in others) for name, amount in uses.items()
        )
