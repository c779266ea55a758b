"""The rule of Kubernetes' HorizontalPodAutoscaler, one step of traffic at a time."""

from collections import deque
from dataclasses import dataclass
from datetime import timedelta
from math import ceil, inf

import numpy as np

from placement.errors import PlacementError
from placement.planning.loads import Floats
from placement.planning.scenarios import Ints

LONGEST_WINDOW = timedelta(hours=1)  # that a HorizontalPodAutoscaler can be given

# Kubernetes' defaults
_TOLERANCE = 0.1
_SYNC = timedelta(seconds=15)  # In each, a pool may double or gain four instances, whichever is more.
_GAIN = 4
_USUAL_TARGET = 0.8
_USUAL_WINDOW = 5  # minutes

_MOST_DOUBLINGS = 30
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True)
class Autoscaler:
    """The settings of a reactive autoscaler on each pool.

    A replay tunes those that are None on earlier traffic. Elsewhere they are 0.8 and 5.

    Attributes:
        target: The share of its size that each instance should carry.
        window_minutes: A pool shrinks only to the highest count that the rule has asked for in this time.
    """

    target: float | None = None
    window_minutes: float | None = None

    def __post_init__(self) -> None:
        if self.target is not None and not 0 < self.target <= 1:
            raise PlacementError(f"The autoscaler's target is {self.target}. Give a share above 0 and up to 1.")
        if self.window_minutes is not None and not 0 <= self.window_minutes <= 24 * 60:
            raise PlacementError(f"The autoscaler's window_minutes is {self.window_minutes}. Give 0 to 1440.")

    def __str__(self) -> str:
        minutes = self.window / timedelta(minutes=1)
        return f"a target of {self.load_target:.0%} and a scale-down window of {minutes:g} minutes"

    def rule(self, step: timedelta) -> "ScalingRule":
        """Return the rule with these settings, and with an empty window.

        Args:
            step: The length of a step of the traffic.
        """
        return ScalingRule(self.load_target, self.window / timedelta(minutes=1), step)

    def within(self, fill: float) -> "Autoscaler":
        """Return the autoscaler with a target that keeps the rule `fill`.

        Args:
            fill: The highest target, which it also gets if it has none, as far as a full pool would still grow.
        """
        return Autoscaler(min(self.target or 1 - _TOLERANCE, fill), self.window_minutes)

    @property
    def grows_when_full(self) -> bool:
        """Whether a use of 100%, which is the most that a CPU metric shows, is beyond the tolerance."""
        return self.load_target * (1 + _TOLERANCE) < 1

    @property
    def load_target(self) -> float:
        """`target`, or its default."""
        return _USUAL_TARGET if self.target is None else self.target

    @property
    def window(self) -> timedelta:
        """`window_minutes`, or its default."""
        return timedelta(minutes=_USUAL_WINDOW if self.window_minutes is None else self.window_minutes)


class ScalingRule:
    """Sizes many pools at once, and remembers what it has asked for within its window.

    >>> rule = ScalingRule(0.5, window_minutes=120, step=timedelta(hours=1))
    >>> ten = np.array([10.0])
    >>> [int(rule.next_counts(np.array([load]), ten, ten)[0]) for load in (5.4, 2.0, 2.0, 6.0)]
    [10, 10, 4, 12]
    """

    def __init__(self, target: float | Floats, window_minutes: float, step: timedelta) -> None:
        """Start with an empty window. An array of targets is broadcast against the pools."""
        self._target = target
        self._asked: deque[Floats] = deque(maxlen=max(1, ceil(timedelta(minutes=window_minutes) / step)))
        self._later_growth = 2.0 ** min(_MOST_DOUBLINGS, max(0, step // _SYNC - 1))

    @property
    def window(self) -> int:
        """The number of steps that it remembers."""
        return self._asked.maxlen or 1

    def next_counts(self, loads: Floats, ready: Floats, ordered: Floats) -> Floats:
        """Return the count to order for each pool, before any floor or limit.

        That is `ceil(current * use / target)`, unless the use is within the tolerance of the target. Instances that
        are still starting count as idle when a pool would grow, and are set aside when it would shrink.

        Args:
            loads: The last step's traffic, in instances.
            ready: The instances that carried it.
            ordered: The same with those that are starting.
        """
        needed = loads / self._target
        is_off_target = (needed > (1 + _TOLERANCE) * ordered) | (needed < (1 - _TOLERANCE) * ready)
        asked = np.where(is_off_target, np.ceil(needed - _ROUNDING), ordered)
        self._asked.append(asked)

        stable = np.maximum(asked, np.minimum(ordered, np.max(self._asked, axis=0)))
        counts: Floats = np.minimum(stable, np.maximum(2 * ordered, ordered + _GAIN) * self._later_growth)
        return counts

    def follow(
        self, loads: Floats, first: Floats, waits: Ints | int, floors: Floats, most: Floats | float = inf
    ) -> Floats:
        """Return the instances that are ready in each step of some traffic, where nothing but `most` limits them.

        >>> rule = ScalingRule(1.0, window_minutes=0, step=timedelta(hours=1))
        >>> rule.follow(np.array([2.0, 6, 6, 6, 3, 3]), np.array(2.0), waits=1, floors=np.ones(6)).tolist()
        [2.0, 2.0, 2.0, 6.0, 6.0, 3.0]

        Args:
            loads: In instances, as (steps, ...).
            first: The counts in the first step.
            waits: For each pool, the steps ahead for which an order comes too late.
            floors: The fewest instances, as (steps, ...). They are ordered in time.
            most: The instances that there is room for.
        """
        orders = deque([first], maxlen=int(np.max(waits)) + 1)  # the latest first
        ready = [first]
        for load, floor in zip(loads[:-1], floors[1:], strict=True):
            orders.appendleft(self.next_counts(load, ready[-1], np.maximum(orders[0], ready[-1])).clip(max=most))
            arrived = orders[0]
            for age, order in enumerate(orders):
                arrived = np.where(age <= waits, np.minimum(arrived, order), arrived)
            ready.append(np.maximum(np.maximum(arrived, np.minimum(orders[0], ready[-1])), floor).clip(max=most))
        return np.array(ready)
