"""Find the series that are silent for longer than is their habit: before they begin, for now, or for good."""

from collections.abc import Iterator

import numpy as np

from forecasting.arrays import Ints, Mask
from forecasting.checks.falls import runs_of
from forecasting.checks.findings import DataFinding, FindingKind
from forecasting.traffic import Traffic

_BEYOND_HABIT = 2  # times the second-longest of a series' other silences


def find_silences(traffic: Traffic, excused: Mask, patience: int, known: int) -> Iterator[DataFinding]:
    """Yield each late start, each end, and each series whose last values are missing.

    A silence is a run of zeros and gaps. Steps in which no series has a value do not count towards its length.

    Args:
        traffic: The history.
        excused: (series, steps): where the calendar explains a silence.
        patience: The steps after which a silence is an end.
        known: Only so many steps may be used in hindsight.
    """
    is_gap = np.isnan(traffic.values)
    reported = np.r_[0, np.cumsum(~is_gap.all(axis=0))]  # before each step
    runs = runs_of(~(traffic.values > 0) & ~excused)
    lengths = reported[runs[:, 2]] - reported[runs[:, 1]]
    row_starts = np.searchsorted(runs[:, 0], np.arange(len(traffic.names) + 1))

    for index in np.flatnonzero((lengths >= patience) | (runs[:, 2] == len(traffic))).tolist():
        row, start, end = runs[index].tolist()
        name = traffic.names[row]
        own = np.arange(row_starts[row], row_starts[row + 1])
        own = own[runs[own, 1] > 0]
        if start == 0:
            habit = _habit(lengths[own[runs[own, 2] < known]])
            if end < known and lengths[index] > _BEYOND_HABIT * habit and not is_gap[row, :end].all():
                yield DataFinding(FindingKind.LATE_START, name, traffic.start, traffic.time_of(end))
            continue

        habit = _habit(lengths[own[own < index]])
        needed = max(patience, _BEYOND_HABIT * habit)
        if lengths[index] >= needed:
            believed = int(np.searchsorted(reported, reported[start] + needed))
            first = traffic.time_of(start if believed <= known else believed - 1)
            yield DataFinding(FindingKind.ENDED, name, first, None if end == len(traffic) else traffic.time_of(end))
        elif end == len(traffic):
            missing = _missing_steps(is_gap[row], habit, traffic.day)
            if missing:
                yield DataFinding(FindingKind.MISSING, name, traffic.time_of(end - missing))


def _habit(lengths: Ints) -> int:
    """Return the second-longest of some silences, since one is no habit."""
    return int(np.sort(lengths)[-2]) if len(lengths) > 1 else 0


def _missing_steps(is_gap: Mask, habit: int, day: int) -> int:
    """Count the gaps at a series' end. It is 0 if they are as usual, or if the values may only be an hour late."""
    count = int(np.argmin(is_gap[::-1]))
    a_week_ago = is_gap[: -7 * day][-count:]
    is_weekly = len(a_week_ago) == count and a_week_ago.all() and not is_gap[: -7 * day].all()
    return count if count > max(1, day // 24, _BEYOND_HABIT * habit) and not is_weekly else 0
