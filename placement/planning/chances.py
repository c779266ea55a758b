"""The chance of overload that `place` reports and that `replay` scores. It is judged on the total load of a place."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from placement.model.checker import SLACK
from placement.model.footprint import Row
from placement.planning.loads import Floats

# Both were chosen by the likelihood of the overloads of servers and pools, in weeks before those that are published.
_TAIL_INDEX = 6  # Beyond the largest error so far, one that is twice as large is 2 ** 6 times as rare.
_TYPICAL_FACTOR = 0.92  # It is below 1, since the tail would otherwise add to the chances that the paths give.
_TINY = 1e-300


def chance_on_paths(shares: Floats) -> Floats:
    """Return the chance of overload on each path of past errors, from one step's `shares` as (rows, paths).

    A few hundred paths say little about a burst that comes once in a thousand steps, and a plan may fit them by luck.
    So each stands for all errors like its own: its distance from the median load is multiplied by a log-logistic
    factor, whose tail is a power law. A load that is certain stays certain.

    >>> chance_on_paths(np.array([[0.4, 0.4, 0.4, 0.8, 1.6], [0.99] * 5])).round(2).tolist()
    [[0.0, 0.0, 0.0, 0.05, 0.97], [0.0, 0.0, 0.0, 0.0, 0.0]]
    """
    median = np.median(shares, axis=1, keepdims=True)
    room = 1 + SLACK - median
    toward_capacity = np.where(room > 0, shares - median, median - shares)
    reach = (_TYPICAL_FACTOR * np.maximum(toward_capacity, 0.0)) ** _TAIL_INDEX
    crosses = reach / (reach + room**_TAIL_INDEX + _TINY)
    return np.where(room > 0, crosses, 1 - crosses)


def rows_by_place(index: Mapping[Row, int]) -> dict[Row, list[int]]:
    """Return the numbers of the rows of each server, link and pool, under its first. A server has one a resource."""
    first_rows: dict[tuple[str, ...], Row] = {}
    numbers = defaultdict(list)
    for row, number in index.items():
        place = row[:2] if row[0] == "server" else row
        numbers[first_rows.setdefault(place, row)].append(number)
    return numbers
