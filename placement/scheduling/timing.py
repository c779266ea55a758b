"""Give each step of a change list its times: not before, and at the latest."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pandas as pd

from placement.model.actions import Action, Verb
from placement.model.checker import operator_violations
from placement.model.current_plan import left_alone
from placement.model.limit import SLACK
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.schedule import Schedule
from placement.planning.loads import CapacityRows, Floats, Loads
from placement.planning.peak import Peak

_NO_TIME = timedelta(0)


def first_trouble(peak: Peak, current: Plan | None, upper: Floats) -> datetime | None:
    """Return when the current plan may stop holding if it is left alone, or None if it holds until the next plan.

    Loads are judged at the forecast's upper bound, as (demands, steps). Under `survive` a failure can come at any time.
    """
    problem = peak.problem
    if current is None or problem.rules.survive:
        return peak.start
    staying = left_alone(problem, current)
    if staying.rejected or any(operator_violations(problem, staying, staying)):
        return peak.start
    shares = Loads.of(CapacityRows(problem), staying).shares(upper[:, : peak.rates.shape[1]])
    too_full = np.flatnonzero((shares > problem.rules.fill + SLACK).any(axis=0))
    return peak.time_of(int(too_full[0])) if len(too_full) else None


def with_times(
    actions: Sequence[Action], peak: Peak, needed_by: datetime | None, current: Plan | None, schedule: Schedule | None
) -> list[Action]:
    """Return the steps with the times between which to take them.

    A group of steps waits until the instances of the one before have started or drained. A pooled instance starts and
    stops when the schedule does so.

    Args:
        actions: The change list.
        peak: The steps of the forecast until the next plan.
        needed_by: When the new plan must carry the traffic. None is by the time of the next plan.
        current: The plan that the list starts from.
        schedule: The new plan's schedule, which counts on the new routes from its first step.
    """
    problem = peak.problem
    expires = peak.time_of(peak.rates.shape[1])
    deadline = peak.start if schedule else needed_by or expires
    groups = [list(group) for _, group in groupby(actions, key=lambda action: action.group or -action.step)]
    lengths = [max(_duration(problem, action) for action in group) for group in groups]

    # The stops after the last start or reroute make room for nothing, so the traffic does not wait for them.
    urgent = max((index + 1 for index, group in enumerate(groups) if not _only_stops(group)), default=0)
    lead_time = sum(lengths[:urgent], _NO_TIME)
    # The last step that has been seen is the present, so no order can be given before that began.
    earliest = max(peak.start - peak.step, min(peak.start, deadline - lead_time))

    timed = []
    elapsed = _NO_TIME
    for index, group in enumerate(groups):
        not_before = earliest + elapsed
        for action in group:
            at_latest = deadline - lead_time + elapsed + lengths[index] - _duration(problem, action)
            if index >= urgent and needed_by != peak.start:
                at_latest = expires
            timed.append(replace(action, not_before=not_before, at_latest=max(not_before, at_latest)))
        elapsed += lengths[index]
    return _as_scheduled(timed, peak, current or Plan(), schedule) if schedule else timed


def _only_stops(group: list[Action]) -> bool:
    return all(action.action is Verb.STOP for action in group)


def _duration(problem: Problem, action: Action) -> timedelta:
    """Return the time from a step until its instance carries traffic, or has drained."""
    function = problem.function.get(action.function or "")
    if function is None or action.action is Verb.REROUTE:
        return _NO_TIME
    return timedelta(minutes=function.drain_minutes if action.action is Verb.STOP else function.start_minutes)


def _as_scheduled(actions: list[Action], peak: Peak, current: Plan, schedule: Schedule) -> list[Action]:
    """Put off each start of a pooled instance until the schedule needs it, and each stop until it no longer does."""
    problem = peak.problem
    span = pd.Timestamp(schedule.start), pd.Timestamp(schedule.time_of(schedule.steps))
    closes_at = {work.server: work.start for work in reversed(peak.infrastructure.calendar.drains(*span))}
    ready = dict(zip(schedule.sites, schedule.ready, strict=True))
    counts = Counter(current.pool_sizes)
    timed = []
    for action in actions:
        if action.instance is None or action.temporary:
            timed.append(action)
            continue
        site = action.function or "", action.server or ""
        is_stop = action.action is Verb.STOP
        number = counts[site] if is_stop else counts[site] + 1
        counts[site] += -1 if is_stop else 1
        in_use = np.flatnonzero(ready.get(site, 0) >= number).tolist()

        if is_stop:
            if action.server in closes_at:  # A return after the maintenance is the schedule's own order.
                in_use = [step for step in in_use if schedule.time_of(step) < closes_at[action.server]]
            step = in_use[-1] + 1 if in_use else 0
            not_before = schedule.time_of(step)
            # It must have drained by the step in which the schedule takes its room to be free.
            at_latest = not_before + (-_duration(problem, action)) % schedule.step
        else:  # One that the schedule never needs is for the time after it.
            step = in_use[0] if in_use else schedule.steps
            at_latest = schedule.time_of(step) - _duration(problem, action)
            not_before = at_latest - schedule.step

        assert action.not_before is not None
        if step:
            not_before = max(not_before, action.not_before)
            action = replace(action, not_before=not_before, at_latest=max(not_before, at_latest))
        timed.append(action)
    return timed
