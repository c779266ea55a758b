"""Show a policy the calendar: the servers to leave empty, and the traffic until a later plan can move anything."""

from dataclasses import replace
from datetime import timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from placement.model.plan import Plan
from placement.planning.loads import Floats
from placement.planning.operating_cost import servers_of
from placement.planning.planner import Planner
from placement.scheduling.readiness import pools_can_be_late
from placement.scheduling.timetable import Timetable
from placement.simulation.holding import released_on
from placement.simulation.observation import Observation, RecordedForecasts, TrafficPolicy

_PLANNERS_KEPT = 16


class CalendarView:
    """Adapts what a policy sees, and what it plans with, to an infrastructure's calendar."""

    def __init__(self, policy: TrafficPolicy, planner: Planner) -> None:
        self._planner = planner
        self._calendar = planner.infrastructure.calendar
        self._is_scheduled = policy.makes_schedules and not self._calendar.scaling_needs_window
        step = timedelta(hours=planner.step_hours)
        self._may_wait_for_pools = self._is_scheduled and pools_can_be_late(planner.rows.problem, step)
        self._planner_for = lru_cache(_PLANNERS_KEPT)(self._make_planner)

    def adapt(self, observation: Observation) -> tuple[Observation, Planner]:
        """Return the observation with its timetable, and the planner for it. If nothing can wait, neither changes."""
        planner = self._planner
        if not (self._calendar or self._may_wait_for_pools):
            return observation, planner

        forecasts = observation.forecasts
        steps = planner.period if observation.scheduled else 1
        rates = forecasts.mean[:, -1, min(observation.step - forecasts.origins[-1], forecasts.mean.shape[2] - 1) :]
        timetable = Timetable(
            planner, pd.Timestamp(observation.time), steps, rates, observation.plan, self._is_scheduled
        )
        period = planner.period
        if observation.scheduled:
            period = timetable.steps_to_hold
            forecasts = _extended(forecasts, observation.past, period, round(24 / planner.step_hours))
            timetable = replace(timetable, rates=forecasts.mean[:, -1])
        forbidden = released_on(timetable.drained, observation.forbidden)
        adapted = replace(observation, forecasts=forecasts, forbidden=forbidden, timetable=timetable)
        return adapted, self._planner_for(timetable.drained, period)

    def for_repair(self, observation: Observation) -> Planner:
        """Return the planner for a repair, which takes no server whose maintenance is on or due."""
        if observation.timetable is None:
            return self._planner
        timetable = observation.timetable
        ongoing = (work.server for work in timetable.maintenance if work.start < timetable.start + timetable.step)
        return self._planner_for(tuple(dict.fromkeys([*timetable.drained, *ongoing])), self._planner.period)

    def hinders_maintenance(self, observation: Observation, plan: Plan) -> bool:
        """Say whether a plan runs anything on a server that is in maintenance during a step."""
        timetable = observation.timetable
        if timetable is None:
            return False
        drains = self._calendar.drains(timetable.start, timetable.start + timetable.step)
        return not {work.server for work in drains}.isdisjoint(servers_of(plan))

    def is_outside_windows(self, observation: Observation, *changes: tuple[Plan | None, Plan]) -> bool:
        """Say whether one of these changes, each from a plan to another, needs a window in a step that has none."""
        timetable = observation.timetable
        if timetable is None or not any(timetable.needs_window(*change) for change in changes):
            return False
        return not self._calendar.openings(timetable.start, timetable.start + timetable.step)

    def _make_planner(self, drained: tuple[str, ...], period: int) -> Planner:
        infrastructure = self._planner.infrastructure
        rules = replace(infrastructure.rules, drain=(*infrastructure.rules.drain, *drained))
        return replace(self._planner, infrastructure=replace(infrastructure, rules=rules), period=period)


def _extended(forecasts: RecordedForecasts, past: Floats, steps: int, day: int) -> RecordedForecasts:
    """Carry the latest forecast on to so many steps, by the same hours a week earlier, or else a day earlier."""
    horizon = forecasts.mean.shape[2]
    if steps <= horizon:
        return forecasts

    known = np.hstack([past, forecasts.mean[:, -1]])
    season = next((length for length in (7 * day, day) if 0 < length <= known.shape[1]), known.shape[1])
    further = known[:, -season:][:, np.arange(steps - horizon) % season]
    margin = (forecasts.upper[:, -1] - forecasts.mean[:, -1]).mean(axis=1, keepdims=True)

    def followed_by(recorded: Floats, tail: Floats) -> Floats:
        return np.concatenate([recorded, tail[:, None].repeat(recorded.shape[1], axis=1)], axis=2)

    return replace(
        forecasts, mean=followed_by(forecasts.mean, further), upper=followed_by(forecasts.upper, further + margin)
    )
