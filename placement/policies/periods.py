"""The best time between two plans, T* (Liu et al., section V-B2)."""

from collections.abc import Callable

import numpy as np

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.usage import measure
from placement.reliability.signals import Floats, LinkSignals


def worth_by_period(
    problem: Problem, plan: Plan, signals: LinkSignals, longest: int, degradation: float, turnover: float
) -> Floats:
    """W(T) for T from 0: the share of requests that plans like this one carry, if each loses its first step.

    A route counts while every link is up that could not carry its load degraded. `turnover` is the share of requests
    that is new each step, and has to wait.
    """
    shares = measure(problem, plan).link_share
    column = {hop: number for number, hop in enumerate(signals.hops)}
    ahead = signals.ahead(longest)
    carried = np.zeros(longest)
    for route in plan.routes:
        needed = {column[hop] for hop in route.hops if degradation == 1 or shares[hop] > 1 - degradation}
        carried += ahead[:, list(needed)].prod(axis=1)
    carried *= np.exp(-turnover * np.arange(1, longest + 1)) / max(1, len(problem.demand))
    return np.r_[0.0, 0.0, np.cumsum(carried[:-1]) / np.arange(2, longest + 1)]


def by_gradient(worth: Callable[[int], float], longest: int, *, gain: float = 100.0) -> int:
    """Algorithm 2, from T = 0 and a tenth of the longest. Each step is the last change in W, times `gain` / k."""
    before = 0.0
    period = max(2.0, longest / 10)
    for iteration in range(1, 100):
        now = worth(round(period))
        step = gain * (now - before) / iteration
        before = now
        period = min(longest, max(2.0, period + step))
        if abs(step) < 0.01:
            break
    return round(period)


def by_bracket(worth: Callable[[int], float], longest: int) -> int:
    """Try periods evenly in ratio, and then again between the neighbours of the best. It needs no step size.

    >>> by_bracket(lambda period: -abs(period - 37), 400)
    37
    """
    low = 2
    high = longest
    while high - low > 7:
        grid = np.unique(np.geomspace(low, high, 7).round().astype(int)).tolist()
        best = max(range(len(grid)), key=lambda point: worth(grid[point]))
        low = grid[max(0, best - 1)]
        high = grid[min(len(grid) - 1, best + 1)]
    return max(range(low, high + 1), key=worth)
