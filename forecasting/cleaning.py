"""What models see in place of raw traffic. Nothing here looks ahead, unless it says that it is for a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasting.traffic import Floats, Traffic

SPIKE = 30.0  # times the third-highest value of the recent past
_SETTLING = 12  # steps


def find_spikes(traffic: Traffic, known: int) -> NDArray[np.bool_]:
    """(series, steps): values far above all but two of the week before them.

    A jump that lasts is thus believed from its fourth step. The first few steps have no past, and are judged among
    themselves, as far as the first `known` steps allow.
    """
    values = traffic.values
    window = max(traffic.week, 28)
    count, steps = values.shape
    # A step's past is its own block so far and the block before: one to two windows.
    reference = np.empty_like(values)
    carried = np.zeros_like(values, shape=(count, 3))
    for first in range(0, steps, window):
        block = np.nan_to_num(values[:, first : first + window])
        reference[:, first : first + window] = _third_highest(np.hstack([carried, block]))[:, 2:-1]
        carried = np.partition(np.pad(block, ((0, 0), (3, 0))), -3)[:, -3:]
    if (opening := min(_SETTLING, known, steps)) >= 4:
        reference[:, :opening] = np.sort(np.nan_to_num(values[:, :opening]))[:, [-3 if opening > 5 else -2]]
    return (values > SPIKE * reference) & (reference > 0)


def _third_highest(values: Floats) -> Floats:
    """Of each row so far, or 0. Each pass takes out the running maximum, and leaves what it displaced."""
    for _ in range(2):
        highest = np.maximum.accumulate(values, axis=1)
        values = np.minimum(values, np.pad(highest[:, :-1], ((0, 0), (1, 0))))
    return np.maximum.accumulate(values, axis=1)


def without_spikes(traffic: Traffic, known: int) -> Traffic:
    """The traffic with each spike turned into a gap."""
    return replace(traffic, values=np.where(find_spikes(traffic, known), np.nan, traffic.values))


def filled(values: Floats) -> Floats:
    """Gaps filled with the last value before them, and with NaN before the first."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[1])), axis=1)
    return np.take_along_axis(values, latest, axis=1)


def typical_level(values: Floats) -> Floats:
    """(series,): the median positive value, for a fit. It is 1 where there is none."""
    return pd.DataFrame(np.where(values > 0, values, np.nan).T).median().fillna(1.0).to_numpy()


def to_log(values: Floats, level: Floats) -> Floats:
    """A scale that is linear below a series' typical level and logarithmic above, which tames bursts."""
    return np.log1p(values / level.reshape(-1, *[1] * (values.ndim - 1)))


def from_log(logs: Floats, level: Floats) -> Floats:
    return np.expm1(np.clip(logs, 0.0, 50.0)) * level.reshape(-1, *[1] * (logs.ndim - 1))
