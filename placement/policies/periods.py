"""The best time between two plans, T* (Liu et al., section V-B2)."""

from collections.abc import Callable

import numpy as np

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.usage import measure
from placement.planning.loads import Floats
from placement.reliability.signals import LinkSignals

_SHORTEST = 2  # A plan loses its first step, so a shorter period carries nothing.
_BRACKET_POINTS = 7
_MOST_GRADIENT_STEPS = 99
_SMALLEST_STEP = 0.01


def carried_by_period(
    problem: Problem, plan: Plan, signals: LinkSignals, longest: int, degradation: float, turnover: float
) -> Floats:
    """Return W(T) for each period T from 0: the share of requests that plans like this one carry.

    Each plan loses its first step. A route counts while every link is up that could not carry its load degraded.

    Args:
        problem: The requests that are present.
        plan: Their routes.
        signals: How each link degrades and recovers.
        longest: The longest period, in steps.
        degradation: The share of its capacity that a degraded link loses.
        turnover: The share of the requests that is new in each step, and has to wait for the next plan.
    """
    shares = measure(problem, plan).link_share
    column = {hop: number for number, hop in enumerate(signals.hops)}
    chance_up = signals.ahead(longest)
    carried = np.zeros(longest)
    for route in plan.routes:
        needed = {column[hop] for hop in route.hops if degradation == 1 or shares[hop] > 1 - degradation}
        carried += route.share * chance_up[:, list(needed)].prod(axis=1)
    carried *= np.exp(-turnover * np.arange(1, longest + 1)) / max(1, len(problem.demand))
    return np.r_[0.0, 0.0, np.cumsum(carried[:-1]) / np.arange(2, longest + 1)]


def best_by_gradient(carried: Callable[[int], float], longest: int, *, gain: float = 100.0) -> int:
    """Find the period that carries most by the paper's algorithm 2, from T = 0 and a tenth of the longest.

    The k-th step is the last change in the share carried, times `gain` / k.
    """
    before = 0.0
    period = max(_SHORTEST, longest / 10)
    for iteration in range(1, _MOST_GRADIENT_STEPS + 1):
        now = carried(round(period))
        step = gain * (now - before) / iteration
        before = now
        period = min(longest, max(_SHORTEST, period + step))
        if abs(step) < _SMALLEST_STEP:
            break
    return round(period)


def best_by_bracket(carried: Callable[[int], float], longest: int) -> int:
    """Find the period that carries most by trying a geometric grid, and then again around the best.

    Unlike the gradient rule, it needs no step size.

    >>> best_by_bracket(lambda period: -abs(period - 37), 400)
    37
    """
    low = _SHORTEST
    high = longest
    while high - low > _BRACKET_POINTS:
        grid = np.unique(np.geomspace(low, high, _BRACKET_POINTS).round().astype(int)).tolist()
        best = grid.index(max(grid, key=carried))
        low = grid[max(0, best - 1)]
        high = grid[min(len(grid) - 1, best + 1)]
    return max(range(low, high + 1), key=carried)
