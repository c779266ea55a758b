"""Turn a pool's schedule into the fewest pods that an autoscaler may leave."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise
from math import ceil, floor

import numpy as np

from placement.kubernetes.manifests import Manifest
from placement.model.schedule import Counts, Schedule

Floor = tuple[tuple[int, int], ...]  # minutes of the day from 0 on, each with the pods from then until the next

_MINUTE = timedelta(minutes=1)
_DAY = 24 * 60  # minutes
_TOLERANCE = 10  # percent: a HorizontalPodAutoscaler ignores a metric that is no further from its target


def most_ordered(schedule: Schedule, ready: Counts, start_minutes: float, expires: datetime | None) -> int:
    """Return the most pods that must be ordered before the next plan, for an autoscaler that has only one minimum."""
    if expires is not None:
        steps = ceil((expires + start_minutes * _MINUTE - schedule.start) / schedule.step)
        ready = ready[: max(1, steps)]
    return max(1, int(ready.max()))


def daily_floor(
    schedule: Schedule, ready: Counts, start_minutes: float, expires: datetime | None, otherwise: int
) -> Floor:
    """Return the pods that must have been ordered at each time of day, for those that are `ready` in each step.

    A time that the schedule does not reach gets `otherwise`. One that comes again before the plan expires gets the
    most of those days. Times are in UTC if the schedule has a zone.
    """
    start = schedule.start.astimezone(UTC) if schedule.start.tzinfo else schedule.start
    offset = 60 * start.hour + start.minute
    length = schedule.step / _MINUTE
    end = max(_DAY, ceil((expires - schedule.start) / _MINUTE)) if expires else _DAY

    pods = np.ones(_DAY, np.int64)
    spans = [(step * length - start_minutes, (step + 1) * length, count) for step, count in enumerate(ready.tolist())]
    for first, last, count in (*spans, (len(ready) * length, end, otherwise)):
        minutes = offset + np.arange(floor(first), min(ceil(last), end))
        np.maximum.at(pods, minutes % _DAY, count)
    return _as_floor(pods)


def higher_floor(one: Floor, other: Floor) -> Floor:
    """Return the floor that is the higher of two at each time."""
    return _as_floor(np.maximum(_by_minute(one), _by_minute(other)))


def least_pods(floor: Floor, pods: int) -> int:
    """Return the pods at the quietest time of day, which are all `pods` where there is no floor."""
    return min((count for _, count in floor), default=pods)


def is_within_tolerance(higher: float, lower: float) -> bool:
    """Tell whether an autoscaler takes no notice of a rise from one value to the other.

    >>> is_within_tolerance(10, 9), is_within_tolerance(11, 10)
    (False, True)
    """
    return 100 * higher <= (100 + _TOLERANCE) * lower


def cron_triggers(floor: Floor, timezone: str) -> list[Manifest]:
    """Return a KEDA trigger for each part of the day that is above the least. They repeat until the next export."""
    least = least_pods(floor, 0)
    triggers = []
    for (start, pods), (end, _) in pairwise((*floor, (0, least))):
        if pods > least:
            metadata = {"timezone": timezone, "start": _cron(start), "end": _cron(end), "desiredReplicas": str(pods)}
            triggers.append({"type": "cron", "metadata": metadata})
    return triggers


def _cron(minute: int) -> str:
    return f"{minute % 60} {minute // 60} * * *"


def _as_floor(by_minute: Counts) -> Floor:
    """Return the floor for these counts, with each raised to a higher one that an autoscaler could not tell from it.

    So every rise is beyond the tolerance, and no trigger has to ask for more than the peak.
    """
    by_minute = by_minute.copy()
    level = int(by_minute.max())
    for pods in np.unique(by_minute)[::-1].tolist():
        if not is_within_tolerance(level, pods):
            level = pods
        by_minute[by_minute == pods] = level

    changes = np.flatnonzero(np.diff(by_minute, prepend=-1)).tolist()
    return tuple((minute, int(by_minute[minute])) for minute in changes)


def _by_minute(floor: Floor) -> Counts:
    minutes, pods = zip(*floor, strict=True)
    return np.repeat(pods, np.diff(minutes, append=_DAY))
