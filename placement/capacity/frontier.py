"""How far along a path of growing rates an infrastructure gets."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import NamedTuple

from placement.capacity.study import CapacityStudy, Rates
from placement.model.plan import Plan
from placement.solvers.base import Clock

Path = Callable[[int], Rates]  # no rate falls from one step to the next

_CLOSE_ENOUGH = 1.005  # the traffic that failed over the traffic that is carried
_PER_DECADE = 9_000
LAST_SCALE_STEP = 9 * _PER_DECADE


class Frontier(NamedTuple):
    step: int  # the last that is carried, or -1
    plan: Plan | None  # checked at that step


def furthest(study: CapacityStudy, path: Path, last: int, plans: Iterable[Plan | None], clock: Clock) -> Frontier:
    """Bisect the steps from 0 to `last`. Each plan that is known or found counts for as far as it holds."""
    best = Frontier(-1, None)
    for plan in filter(None, plans):
        best = _stretched(study, path, plan, best, last)
    failed = last + 1
    while failed - best.step > 1 and (clock.remaining or not best.plan):
        if best.plan and failed <= last and path(failed).sum() <= _CLOSE_ENOUGH * path(best.step).sum():
            break
        step = (best.step + failed) // 2
        if found := study.serve(path(step), clock, best.plan):
            best = _stretched(study, path, found, Frontier(step, found), last)
        else:
            failed = step
    return best


def _stretched(study: CapacityStudy, path: Path, plan: Plan, best: Frontier, last: int) -> Frontier:
    """`best`, unless the plan holds for longer."""
    failed = last + 1
    step = best.step + 1
    while step < failed:
        if carried := study.carried(plan, path(step)):
            best = Frontier(step, carried)
        else:
            failed = step
        step = (best.step + failed + 1) // 2
    return best


def scale_at(step: int) -> float:
    """The factors from 0.001 to 1,000,000 that have four significant digits.

    >>> scale_at(0), scale_at(28_500), scale_at(LAST_SCALE_STEP)
    (0.001, 2.5, 1000000.0)
    """
    decade, digits = divmod(step, _PER_DECADE)
    return float(f"{1000 + digits}e{decade - 6}")


def step_of(scale: float) -> int:
    """The last step whose factor is no larger, or -1.

    >>> scale_at(step_of(2.5)), scale_at(step_of(1 / 3)), step_of(0)
    (2.5, 0.3333, -1)
    """
    return bisect_right(range(LAST_SCALE_STEP + 1), scale, key=scale_at) - 1
