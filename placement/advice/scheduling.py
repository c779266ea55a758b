"""The schedule in some advice: what it says in words."""

from datetime import timedelta
from typing import TYPE_CHECKING

from placement.model.problem import Problem
from placement.model.rule_types import Violation
from placement.model.schedule import Schedule, Timing
from placement.wording import count, percent

if TYPE_CHECKING:
    from placement.advice.advice import Advice

_NIGHT = (*range(22, 24), *range(6))  # hours
_NOTABLE_SAVING = 0.005


def has_orders(advice: "Advice") -> bool:
    """Say whether there is a schedule that starts or stops anything."""
    return advice.schedule is not None and bool(advice.schedule.changes.any())


def horizon_notices(problem: Problem, schedule: Schedule | None, period: int) -> list[str]:
    """Tell the user if the forecast ends too soon for the orders that the next plan's first steps need."""
    if schedule is None:
        return []
    wait = max(Timing.of(problem.function[function], schedule.step).wait for function, _ in schedule.sites)
    if period + wait <= schedule.steps:
        return []
    return [
        f"Instances take {count(wait + 1, 'step')} to start, so the pools cannot grow in the first "
        f"{count(wait, 'step')} after this schedule. "
        f"To order for those too, use horizon={period + wait} period={period}."
    ]


def describe_schedule(advice: "Advice") -> str:
    """Say how few and how many pooled instances run, and when. It is empty without a schedule."""
    schedule = advice.schedule
    if schedule is None:
        return ""
    totals = schedule.ready.sum(axis=0)
    pools = len(schedule.by_pool(advice.problem))
    opening = "By the schedule" if pools == 1 else f"By the schedule of {pools:,} pools"
    fewest = int(totals.min())
    most = int(totals.max())
    planned = len(advice.plan.pooled)
    otherwise = "" if planned == most else f" Without it, the plan runs {planned:,} all the time."
    if fewest == most:
        return f"{opening}, run {count(most, 'instance')} until {_clock(schedule, schedule.steps)}.{otherwise}"

    lowest = int(totals.argmin())
    highest = int(totals.argmax())
    is_night = schedule.time_of(lowest).hour in _NIGHT and schedule.steps * schedule.step <= timedelta(days=1)
    when_low = "at night" if is_night else f"at {_clock(schedule, lowest)}"
    when_high = f"ready by {_clock(schedule, highest)}"
    if lowest < highest:
        text = f"{opening}, run {count(fewest, 'instance')} {when_low}, and have {most:,} {when_high}."
    else:
        text = f"{opening}, have {count(most, 'instance')} {when_high}, and run {fewest:,} {when_low}."

    at_peaks = sum(int(counts.max()) for counts in schedule.by_pool(advice.problem).values())
    saving = 1 - totals.mean() / at_peaks
    if saving >= _NOTABLE_SAVING:
        text += f" That is {percent(saving)} fewer instance-hours than holding the peak."
    return text + otherwise


def describe_pool_steps(advice: "Advice") -> str:
    """Warn against taking the pools' steps on top of a schedule's orders. It is empty unless there are both."""
    if not has_orders(advice) or advice.current is None or advice.plan.pool_sizes == advice.current.pool_sizes:
        return ""
    return (
        "Scale the pools by the schedule's orders alone: "
        "their steps in the change list only lead to the counts to run without it."
    )


def describe_schedule_violations(advice: "Advice", *, overload_is_said: bool) -> str:
    """Name the first limit or rule that the schedule's instances break, unless other news has it already."""
    said = {unmet.rule for unmet in advice.unmet_rules} | ({"capacity"} if overload_is_said else set())

    def is_news(violation: Violation) -> bool:
        return (violation.kind in ("pool", "function") or violation.rule == "survive") and violation.rule not in said

    found = [broken for broken in advice.schedule_violations if broken.in_transition or is_news(broken.violation)]
    if not found:
        return ""
    steps = count(len({broken.step for broken in found}), "step")
    return f"The schedule lacks room or time in {steps}: {found[0]}."


def _clock(schedule: Schedule, step: int) -> str:
    """Write when a step begins, with its day if the schedule is a day long or more."""
    is_long = schedule.steps * schedule.step > timedelta(days=1) or step * schedule.step == timedelta(days=1)
    return f"{schedule.time_of(step):{'%a %H:%M' if is_long else '%H:%M'}}"
