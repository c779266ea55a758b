"""When servers sleep, and the judge of that. It shares no logic with what works the times out."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.rule_types import Violation
from placement.model.schedule_checker import ScheduleViolation


class SleepTime(NamedTuple):
    """A time in which a server may be switched off.

    Attributes:
        server: Its id.
        sleep_at: When it is empty. None if it is so already, and may be asleep.
        wake_at: When to wake it. None if it is not needed again before the plan ends.
        awake_by: When it must be able to start instances. None likewise.
    """

    server: str
    sleep_at: datetime | None
    wake_at: datetime | None
    awake_by: datetime | None


def check_sleep(
    problem: Problem, plans: Sequence[Plan], start: datetime, step: timedelta, sleeps: Iterable[SleepTime]
) -> tuple[ScheduleViolation, ...]:
    """List each step in which a sleeping server runs, starts or drains an instance, or is a spare for `survive`.

    Args:
        problem: Has the servers and the functions.
        plans: What runs in each step, as from `Schedule.plan_at`.
        start: When the first step begins.
        step: The length of a step.
        sleeps: The times to judge.
    """
    found = []
    for sleep in sleeps:
        server = problem.network.server[sleep.server]
        for number, plan in enumerate(plans):
            begins = start + number * step
            for name, duty in _duties(problem, plan, server.id):
                function = problem.function[name]
                ordered = begins - timedelta(minutes=function.start_minutes + server.wake_minutes * server.can_sleep)
                drained = begins + step + timedelta(minutes=function.drain_minutes)
                is_earlier = sleep.sleep_at is not None and drained <= sleep.sleep_at
                is_later = sleep.wake_at is not None and sleep.wake_at <= ordered
                if not (server.can_sleep and (is_earlier or is_later)):
                    message = f"server {server.id} sleeps while it must {duty} {name}"
                    found.append(ScheduleViolation(number, begins, Violation("sleep", "server", server.id, message)))
    return tuple(sorted(found, key=lambda violation: violation.step))


def _duties(problem: Problem, plan: Plan, server: str) -> Iterator[tuple[str, str]]:
    """Yield each function for which a plan counts on a server, with what the server does for it."""
    for function, host in plan.pool_sizes:
        if host == server:
            yield function, "run"
    spares = {instance for fallback in plan.fallbacks for route in fallback.routes for instance in route.instances}
    for instance in sorted(spares.union(plan.instances)):
        if instance.server == server:
            yield problem.function_at(instance.slot).id, "run" if instance in plan.instances else "stand by for"
