"""Find by bisection how far along a path of growing rates an infrastructure gets."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import NamedTuple

from placement.capacity.study import CapacityStudy, Rates
from placement.model.plan import Plan
from placement.solvers.base import Clock

RatePath = Callable[[int], Rates]  # the rates at each step; none falls from one step to the next

_CLOSE_ENOUGH = 1.005  # the traffic that failed over the traffic that is carried
_STEPS_PER_DECADE = 9_000
LAST_SCALE_STEP = 9 * _STEPS_PER_DECADE


class Frontier(NamedTuple):
    """The last step of a path that is carried, and the plan that carries it."""

    step: int  # -1 if none is
    plan: Plan | None


def find_frontier(
    study: CapacityStudy, path: RatePath, last: int, plans: Iterable[Plan | None], clock: Clock
) -> Frontier:
    """Bisect the steps from 0 to `last`. Each plan that is known or found counts for as far as it holds."""
    best = Frontier(-1, None)
    for plan in filter(None, plans):
        best = _extended(study, path, plan, best, last)

    failed = last + 1
    while failed - best.step > 1 and (clock.remaining or not best.plan):
        if best.plan and failed <= last and path(failed).sum() <= _CLOSE_ENOUGH * path(best.step).sum():
            break
        step = (best.step + failed) // 2
        if found := study.serve(path(step), clock, best.plan):
            best = _extended(study, path, found, Frontier(step, found), last)
        else:
            failed = step
    return best


def _extended(study: CapacityStudy, path: RatePath, plan: Plan, best: Frontier, last: int) -> Frontier:
    """Return the last step at which the plan holds, or `best` if it does not get beyond that."""
    failed = last + 1
    step = best.step + 1
    while step < failed:
        if checked := study.checked(plan, path(step)):
            best = Frontier(step, checked)
        else:
            failed = step
        step = (best.step + failed + 1) // 2
    return best


def scaling_path(study: CapacityStudy) -> RatePath:
    """Return the path on which all of today's rates grow by the same factor, `scale_at` each step."""
    return lambda step: study.rates * scale_at(step)


def scale_at(step: int) -> float:
    """Return a step's factor. The steps run through those from 0.001 to 1,000,000 with four significant digits.

    >>> scale_at(0), scale_at(28_500), scale_at(LAST_SCALE_STEP)
    (0.001, 2.5, 1000000.0)
    """
    decade, digits = divmod(step, _STEPS_PER_DECADE)
    return float(f"{1000 + digits}e{decade - 6}")


def step_of(scale: float) -> int:
    """Return the last step whose factor is no larger than `scale`, or -1.

    >>> scale_at(step_of(2.5)), scale_at(step_of(1 / 3)), step_of(0)
    (2.5, 0.3333, -1)
    """
    return bisect_right(range(LAST_SCALE_STEP + 1), scale, key=scale_at) - 1
