"""The cheapest count of one pool in each step: a shortest path through step and count."""

from typing import NamedTuple

import numpy as np

from placement.model.schedule import Counts
from placement.planning.loads import Floats


class CountPrices(NamedTuple):
    """What one instance costs.

    Attributes:
        running: For a step.
        start: To start it.
        stop: While it drains.
    """

    running: float
    start: float
    stop: float


def expected_use(loads: Floats, chances: Floats, most: int) -> Floats:
    """Return the share of its size that the first, second and each further instance can expect to carry.

    >>> expected_use(np.array([[1.5, 3.0]]), np.array([[0.5, 0.5]]), most=4).tolist()
    [[1.0, 0.75, 0.5, 0.0]]

    Args:
        loads: The pool's traffic in instances, as (steps, scenarios).
        chances: Of each scenario in its step, of the same shape.
        most: The number of instances to answer for.

    Returns:
        (steps, most).
    """
    steps = len(loads)
    loads = np.minimum(loads, most)
    filled = loads.astype(int)
    cells = (np.arange(steps)[:, None] * (most + 1) + filled).ravel()

    def by_count(weights: Floats) -> Floats:
        return np.bincount(cells, weights.ravel(), steps * (most + 1)).astype(float).reshape(steps, most + 1)

    at_least = by_count(chances)[:, ::-1].cumsum(axis=1)[:, ::-1]
    return at_least[:, 1:] + by_count(chances * (loads - filled))[:, :-1]


def savings_of_floor(
    loads: Floats, reacting: Floats, chances: Floats, most: int, prices: tuple[float, float]
) -> Floats:
    """Return what each instance of a floor can expect to save, where an autoscaler runs on top of it.

    Where the autoscaler would run an instance anyway, it prevents no overload, and the autoscaler's price is saved.

    >>> loads, reacting = np.array([[1.0, 3.0]]), np.array([[2.0, 2.0]])
    >>> savings_of_floor(loads, reacting, np.array([[0.5, 0.5]]), most=4, prices=(1.0, 50.0)).tolist()
    [[25.0, 25.0, 25.0, 0.0]]

    Args:
        loads: The pool's traffic in instances, as (steps, scenarios).
        reacting: The counts of the autoscaler alone, of the same shape.
        chances: Of each scenario in its step, of the same shape.
        most: The number of instances to answer for.
        prices: Of a step of an instance, and of a step in which as much traffic as it carries finds none.

    Returns:
        (steps, most). An instance is worth at least as much as the next, which cannot run without it.
    """
    running, shortage = prices
    uncaught = expected_use(loads, chances, most) - expected_use(np.minimum(loads, reacting), chances, most)
    savings = shortage * uncaught + running * expected_use(reacting, chances, most)
    return np.maximum.accumulate(savings[:, ::-1], axis=1)[:, ::-1]


def cheapest_counts(savings: Floats, prices: CountPrices, running: int, fewest: Counts, most: Counts) -> Counts:
    """Return the count in each step that costs least in all.

    Each further instance saves less than the one before. So the path through step and count falls apart into one for
    each instance, with the two states on and off, and these are all found at once.

    >>> savings = np.array([[9.0, 2.0], [9.0, 0.9], [9.0, 2.0], [9.0, 0.0]])
    >>> cheapest_counts(savings, CountPrices(1.0, 0.25, 0.0), 1, np.ones(4, int), np.full(4, 2)).tolist()
    [2, 2, 2, 1]

    Args:
        savings: The expected cost of overload that the first, second and each further instance saves in each step,
            as (steps, instances).
        prices: What an instance costs.
        running: The count before the first step.
        fewest: The lowest count that each step allows.
        most: The highest. It prevails over `fewest`.
    """
    numbers = np.arange(1, savings.shape[1] + 1)
    costs = np.where(numbers <= fewest[:, None], -np.inf, prices.running - savings)
    costs[numbers > most[:, None]] = np.inf

    # How much more the cheapest path costs that has the instance on in a step than the one that has it off
    extra = np.empty_like(costs)
    entering = np.where(numbers <= running, -prices.stop, prices.start)
    for step, cost in enumerate(costs):
        extra[step] = entering + cost
        entering = extra[step].clip(-prices.stop, prices.start)

    # After the last step, an instance at the margin is as likely to be needed as not.
    threshold = np.full(len(numbers), (prices.start - prices.stop) / 2)
    counts = np.empty(len(costs), np.int64)
    for step in reversed(range(len(costs))):
        is_on = extra[step] < threshold
        counts[step] = np.count_nonzero(is_on)
        threshold = np.where(is_on, prices.start, -prices.stop)
    return counts


def without_lulls(counts: Counts, before: int, steps: int) -> Counts:
    """Raise the counts in each lull that is shorter than so many steps.

    >>> without_lulls(np.array([1, 4, 1, 1, 3]), before=2, steps=2).tolist()
    [2, 4, 1, 1, 3]
    """
    known = np.r_[before, counts]
    raised = known.copy()
    for first in range(len(known)):
        for last in range(first + 2, min(first + steps + 1, len(known))):
            raised[first:last] = np.maximum(raised[first:last], min(known[first], known[last]))
    return raised[1:]
