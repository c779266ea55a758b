"""Finding false spikes, such as a counter's reset leaves, without looking ahead."""

import numpy as np

from forecasting.arrays import Floats, Mask

SPIKE = 30.0  # times the third-highest value of the recent past
_SHORTEST_WINDOW = 28  # steps
_OPENING = 12  # the first steps, which have no past to be judged by
_SHORTEST_OPENING = 4


def find_spikes(values: Floats, week: int, known: int) -> Mask:
    """Mark the values, of shape (series, steps), that lie far above all but two of the `week` steps before them.

    A jump that lasts is thus believed from its fourth step. The first few steps have no past, and are judged among
    themselves, as far as the first `known` steps allow.
    """
    window = max(week, _SHORTEST_WINDOW)
    series_count, steps = values.shape

    # A step's past is its own block so far and the block before: one to two windows.
    reference = np.empty_like(values)
    top_three = np.zeros_like(values, shape=(series_count, 3))
    for first in range(0, steps, window):
        block = np.nan_to_num(values[:, first : first + window])
        reference[:, first : first + window] = _running_third_highest(np.hstack([top_three, block]))[:, 2:-1]
        top_three = np.partition(np.pad(block, ((0, 0), (3, 0))), -3)[:, -3:]

    opening = min(_OPENING, known, steps)
    if opening >= _SHORTEST_OPENING:
        rank = 3 if opening > 5 else 2  # The third highest of five values or fewer is no high value.
        reference[:, :opening] = np.sort(np.nan_to_num(values[:, :opening]))[:, [-rank]]

    return (values > SPIKE * reference) & (reference > 0)


def _running_third_highest(values: Floats) -> Floats:
    """Return the third-highest value of each row up to each column, or 0 before there are three."""
    # Each pass takes out the running maximum, and leaves what it displaced.
    for _ in range(2):
        highest = np.maximum.accumulate(values, axis=1)
        values = np.minimum(values, np.pad(highest[:, :-1], ((0, 0), (1, 0))))
    return np.maximum.accumulate(values, axis=1)
