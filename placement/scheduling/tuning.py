"""Choose an autoscaler's target and window, by what each pair would have cost on earlier traffic."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from placement.planning.autoscaler import LONGEST_WINDOW, Autoscaler, ScalingRule
from placement.planning.loads import Floats
from placement.scheduling.counts import CountPrices

_TARGETS = np.arange(20, 101, 5) / 100
_WINDOWS = (5, 15, 30, 60, 120, 180, 240, 480, 720, 1440)  # minutes; the first is Kubernetes' default
_TUNING_DAYS = 28
_MOST_STEPS = 2016  # a week of five minutes
_FLOOR_DAYS = 14


class PoolTerms(NamedTuple):
    """What an autoscaler works with in one pool.

    Attributes:
        prices: Of an instance.
        shortage: The price of a step in which one instance's worth of traffic finds none.
        most: The instances that there is room for.
        wait: The steps ahead for which an order comes too late.
    """

    prices: CountPrices
    shortage: float
    most: float
    wait: int


def tune(
    given: Autoscaler, loads: Floats, pools: Sequence[PoolTerms], step: timedelta, *, fill: float, on_top: bool
) -> Autoscaler:
    """Fill in the settings that are not given. All pools get the same, since a few bursts must not decide them.

    Args:
        given: The settings that the user has fixed.
        loads: Each pool's earlier traffic in instances, as (pools, steps).
        pools: Their prices and limits.
        step: The length of a step.
        fill: The highest target that the rules allow.
        on_top: Whether it will run on top of a policy. The earlier days' highest load at each time of day then stands
            in for that policy's counts.
    """
    if given.target is not None and given.window_minutes is not None:
        return given
    day = max(1, timedelta(days=1) // step)
    floors = _highest_on_earlier_days(loads, day) if on_top else np.zeros_like(loads)
    recent = slice(-min(_TUNING_DAYS * day, _MOST_STEPS), None)

    targets = np.unique(np.minimum(_TARGETS, fill))[::-1] if given.target is None else np.array([given.target])
    windows = _windows(step, on_top) if given.window_minutes is None else [given.window_minutes]
    bills = [
        _bills(ScalingRule(targets[:, None], window, step), targets, loads[:, recent], floors[:, recent], pools)
        for window in windows
    ]
    window, target = np.unravel_index(np.argmin(bills), (len(windows), len(targets)))
    return Autoscaler(float(targets[target]), windows[window])


def _windows(step: timedelta, on_top: bool) -> list[float]:
    """List the windows to try. All that end within one step act alike, so the shortest stands for them.

    One on top of a policy is to be exported, so it keeps to what Kubernetes allows. A rival may have any.
    """
    longest = LONGEST_WINDOW if on_top else timedelta.max
    return [_WINDOWS[0], *(minutes for minutes in _WINDOWS[1:] if step < timedelta(minutes=minutes) <= longest)]


def _highest_on_earlier_days(loads: Floats, day: int) -> Floats:
    """Return the instances for the highest load at each step's time of day, in the two weeks before it."""
    highest = np.zeros_like(loads)
    for back in range(day, _FLOOR_DAYS * day + 1, day):
        highest[:, back:] = np.maximum(highest[:, back:], loads[:, :-back])
    return np.ceil(highest)


def _bills(rule: ScalingRule, targets: Floats, loads: Floats, floors: Floats, pools: Sequence[PoolTerms]) -> Floats:
    """Return what all pools together would have cost under the rule, for each of its targets."""
    running, start, stop = np.array([pool.prices for pool in pools]).T
    shortage = np.array([pool.shortage for pool in pools])
    most = np.array([max(1.0, pool.most) for pool in pools])
    waits = np.array([pool.wait for pool in pools])

    first = np.ceil(loads[:, 0] / targets[:, None]).clip(1, most)
    counts = rule.follow(loads.T, first, waits, np.maximum(floors.T, 1), most)
    changes = np.diff(counts, axis=0)
    short = np.maximum(loads.T[:, None] - counts, 0)
    by_pool = running * counts.sum(axis=0) + shortage * short.sum(axis=0)
    by_pool += start * np.maximum(changes, 0).sum(axis=0) + stop * np.maximum(-changes, 0).sum(axis=0)
    bills: Floats = by_pool.sum(axis=1)
    return bills
