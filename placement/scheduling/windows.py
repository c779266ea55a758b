"""Time a change list into its window, and say where a plan does not keep the calendar."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby
from math import ceil, floor

import pandas as pd

from placement.explain.unmet_rules import UnmetRule, find_unmet_rules
from placement.model.actions import Action, Verb
from placement.model.plan import Plan
from placement.model.schedule import Schedule
from placement.planning.operations.calendar import ChangeCalendar, Maintenance
from placement.planning.peak import Peak
from placement.scheduling.timetable import Changeover, window_bound_steps
from placement.wording import count

_INSTANT = timedelta(seconds=1)


def in_window(actions: Sequence[Action], changeover: Changeover, peak: Peak, *, is_scheduled: bool) -> list[Action]:
    """Put the steps off until the window, as far apart as they were. Those that only scale a pool keep their times."""
    calendar = peak.infrastructure.calendar

    def scales(action: Action) -> bool:
        if action.instance is None or action.temporary or calendar.scaling_needs_window:
            return False
        return is_scheduled or (action.action is Verb.START and is_early(action))

    def is_early(action: Action) -> bool:
        return all(earlier.action is not Verb.STOP for earlier in actions[: action.step - 1])

    times = [action.not_before for action in actions if action.not_before and not scales(action)]
    bound = [action.not_before for action in actions if action.not_before and _needs_window(calendar, action)]
    if not bound:
        return list(actions)

    opens, closes = changeover.window
    delay = max(timedelta(0), opens - min(bound))
    timed = []
    for action in actions:
        assert action.not_before is not None and action.at_latest is not None
        if not scales(action):
            not_before = action.not_before + delay
            at_latest = closes - (max(times) - action.not_before)
            if opens == peak.start:
                at_latest = min(at_latest, action.at_latest)
            action = replace(action, not_before=not_before, at_latest=max(not_before, at_latest))
        timed.append(action)
    return timed


def unmet_by_stage(
    peak: Peak, changeover: Changeover | None, plan: Plan, current: Plan | None, schedule: Schedule | None
) -> tuple[UnmetRule, ...]:
    """Judge each step by the plan that runs in it: the current routes until the window, and the new plan after."""
    if changeover is None or not changeover.first:
        return find_unmet_rules(peak, plan, current)

    def judge(running: Plan, previous: Plan | None, first: int, end: int | None) -> tuple[UnmetRule, ...]:
        steps = replace(peak, rates=peak.rates[:, first:end], start=peak.time_of(first))
        return find_unmet_rules(steps, running, previous)

    unmet = {(found.rule, found.where): found for found in judge(plan, current, changeover.first, None)}
    cure = f"take the steps before the change window, which opens at {changeover.window.start:%a %H:%M}"
    if changeover.awaits_pools:
        cure = f"wait for the new pools, which are ready at {changeover.window.start:%a %H:%M}"
    waiting = [schedule.plan_at(step, plan) if schedule else changeover.before for step in range(changeover.first)]
    for running, run in groupby(range(changeover.first), waiting.__getitem__):
        steps = list(run)
        for found in judge(running, running, steps[0], steps[-1] + 1):
            unmet.setdefault((found.rule, found.where), replace(found, cure=cure))
    return tuple(unmet.values())


def unmet_calendar(
    peak: Peak, changeover: Changeover | None, plan: Plan, actions: Sequence[Action], schedule: Schedule | None
) -> tuple[UnmetRule, ...]:
    """List the maintenance that a plan is in the way of, and then its steps outside the change windows."""
    calendar = peak.infrastructure.calendar
    # Taking away the route of a demand that has ended touches no traffic.
    live = [action for action in actions if action.demand is None or action.demand in peak.problem.demand]
    return *_unmet_maintenance(peak, changeover, plan, schedule), *_unmet_windows(calendar, live, peak.start)


def _unmet_windows(calendar: ChangeCalendar, actions: Sequence[Action], start: datetime) -> Iterator[UnmetRule]:
    """Yield the rule `windows` if some steps that need a window are timed outside all of them."""
    times = [pd.Timestamp(action.not_before) for action in actions if _needs_window(calendar, action)]
    outside = [time for time in times if not calendar.openings(time, time + _INSTANT)]
    if not outside:
        return
    opens = calendar.next_opening(max(outside)).start
    finding = f"{count(len(outside), 'step')} cannot wait for the window at {opens:%a %H:%M} without losing traffic"
    cure = "approve the change outside the windows, or add a window"
    yield UnmetRule("windows", "", max(start, min(outside)), len(outside), 0, finding, cure)


def _unmet_maintenance(
    peak: Peak, changeover: Changeover | None, plan: Plan, schedule: Schedule | None
) -> Iterator[UnmetRule]:
    """Yield each maintenance that finds its server in use, of those for which no later plan can empty it."""
    calendar = peak.infrastructure.calendar
    start = pd.Timestamp(peak.start)
    next_chance = calendar.next_opening(pd.Timestamp(peak.time_of(peak.rates.shape[1]))).start
    for work in calendar.drains(start, next_chance + _INSTANT):
        running = plan
        if changeover and work.start <= changeover.window.start:
            running = changeover.before
        instances = sum(instance.server == work.server for instance in running.instances)
        instances += _pooled_during(work, running, schedule)
        if not instances:
            continue

        has_window = bool(calendar.openings(start, work.start))
        cause = "they cannot go elsewhere" if has_window else "no change window opens before then"
        finding = f"server {work.server} still runs {count(instances, 'instance')}, since {cause}"
        cure = f"put off its maintenance, or {'make room elsewhere' if has_window else 'add a window'}"
        yield UnmetRule("maintenance", f"server {work.server}", max(start, work.start), instances, 0, finding, cure)


def _pooled_during(work: Maintenance, plan: Plan, schedule: Schedule | None) -> int:
    """Count the most pooled instances on a server during its maintenance. The next schedule sees to any later time."""
    if schedule is None:
        return sum(instance.server == work.server for instance in plan.pooled)
    first = max(0, floor((work.start - schedule.start) / schedule.step))
    end = ceil((work.end - schedule.start) / schedule.step)
    rows = [row for row, (_, server) in enumerate(schedule.sites) if server == work.server]
    return int(schedule.held[rows, first:end].sum(axis=0).max(initial=0))


def _needs_window(calendar: ChangeCalendar, action: Action) -> bool:
    return any(pattern.matches(action) for pattern in window_bound_steps(calendar))
