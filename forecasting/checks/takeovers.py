"""Tell traffic that has moved to other series from traffic that a collector has missed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from forecasting.arrays import Floats, ratio
from forecasting.checks.falls import Fall

_JUMP = 2.0  # times both its last value and its usual one, for a series to have taken traffic over
_MISMATCH = 2.0  # the factor by which what the others gain may differ from what is missing


def unexplained(falls: Sequence[Fall], values: Floats, expected: Floats, known: int) -> Iterator[Fall]:
    """Yield each fall, or its later part, unless other series have taken its traffic over.

    A change of routing moves traffic between demands in one step, and leaves a trickle.
    A failed collector makes no other series jump.

    Args:
        falls: Of single series.
        values: (series, steps), with NaN for a gap.
        expected: What is usual, of the same shape.
        known: A takeover that ends within so many steps was none. A later one counts until it ends.
    """
    by_start = defaultdict(list)
    for fall in falls:
        by_start[fall.start].append(fall)

    for start, together in by_start.items():
        rows = sorted({fall.row for fall in together})
        end = max(fall.end for fall in together)
        explained_until = start
        if start:
            explained_until += _steps_taken_over(rows, np.nan_to_num(values[:, start - 1 : end]), expected[:, start])
        for fall in together:
            if not values[fall.row, start] > 0:
                yield fall
            elif fall.end > explained_until:
                yield fall if explained_until < known else fall._replace(start=explained_until)


def _steps_taken_over(rows: list[int], values: Floats, expected: Floats) -> int:
    """Count the first steps of a fall in which the series that jumped have gained, so far, what these rows have lost.

    The first step is judged in Mbit/s, and all in shares of the total, which follows the time of day.
    The `values` begin one step before the fall, and `expected` is for its first step.
    """
    has_jumped = values[:, 1] > _JUMP * np.fmax(values[:, 0], expected)
    first_change = values[:, 1] - values[:, 0]
    if _MISMATCH * first_change[has_jumped].sum() < -first_change[rows].sum():
        return 0

    shares = ratio(values, values.sum(axis=0))
    changes = shares[:, 1:] - shares[:, :1]

    gained = changes[has_jumped].sum(axis=0).cumsum()
    lost = -changes[rows].sum(axis=0).cumsum()
    trickles = values[rows, 1:].sum(axis=0) > 0
    is_matched = trickles & (_MISMATCH * gained > lost) & (gained < _MISMATCH * lost)
    return int(np.logical_and.accumulate(is_matched).sum())
