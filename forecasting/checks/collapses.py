"""Find the collapses of single series, and of the groups that one collector may serve."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from forecasting.arrays import Floats, Mask, otherwise
from forecasting.checks.falls import LOW, Fall, UsualTraffic, runs_of
from forecasting.checks.findings import DataFinding, FindingKind
from forecasting.checks.takeovers import unexplained
from forecasting.traffic import Traffic

_SMALLEST_GROUP = 3  # series
_NEWS_WEEKS = 2  # for which a believed fall is reported


def find_collapses(traffic: Traffic, excused: Mask, patience: int, known: int) -> Iterator[DataFinding]:
    """Yield each collapse that is not yet believed or that has passed, and each recent fall that is believed.

    Args:
        traffic: The history.
        excused: (series, steps): where the calendar explains low traffic.
        patience: The steps after which a fall is believed.
        known: A fall that was believed within so many steps is real from its start. A later one is a gap until then.
    """
    values = np.where(excused, np.nan, traffic.values)
    usual = UsualTraffic(values, traffic.day, known)
    falls = [*usual.falls(patience), *_falls_of_groups(traffic, values, usual.expected, patience, known)]

    doubted = np.zeros(values.shape, bool)
    believed = {}
    for fall in unexplained(falls, values, usual.expected, known):
        if not fall.is_believed or fall.end > known:
            doubted[fall.row, fall.start : fall.end] = True
        if fall.is_believed and fall.end > len(traffic) - _NEWS_WEEKS * traffic.week:
            believed[fall.row] = fall

    for row, start, end in runs_of(doubted).tolist():
        if end == len(traffic):
            yield DataFinding(FindingKind.COLLAPSE, traffic.names[row], traffic.time_of(start))
        else:
            yield DataFinding(FindingKind.OUTAGE, traffic.names[row], traffic.time_of(start), traffic.time_of(end))
    for row, start, end, _ in believed.values():
        yield DataFinding(FindingKind.LOWER_LEVEL, traffic.names[row], traffic.time_of(start), traffic.time_of(end))


def _falls_of_groups(traffic: Traffic, values: Floats, expected: Floats, patience: int, known: int) -> Iterator[Fall]:
    """Yield the falls that most series of a group share. Their sum shows one where each is too erratic to."""
    groups = _groups(traffic)
    if not groups:
        return
    without_gaps = np.nan_to_num(otherwise(values, expected))
    sums = np.array([without_gaps[list(rows)].sum(axis=0) for rows in groups])
    sums[:, np.isnan(values).all(axis=0)] = np.nan

    for fall in UsualTraffic(sums, traffic.day, known).falls(patience):
        rows = np.array(groups[fall.row])
        active = rows[expected[rows, fall.start] > 0]
        low = active[values[active, fall.start] < LOW * expected[active, fall.start]]
        if 2 * len(low) > len(active):
            silent = rows[values[rows, fall.start] == 0]
            for row in np.union1d(low, silent).tolist():
                yield fall._replace(row=row)


def _groups(traffic: Traffic) -> list[tuple[int, ...]]:
    """Return the rows of all series, of those from each node, and of those with each value of a label."""
    members = defaultdict(list)
    for row, name in enumerate(traffic.names):
        source = name.partition(">")[0]
        for trait in ("all", ("from", source), *traffic.labels.get(name, {}).items()):
            members[trait].append(row)
    return list(dict.fromkeys(tuple(rows) for rows in members.values() if len(rows) >= _SMALLEST_GROUP))
