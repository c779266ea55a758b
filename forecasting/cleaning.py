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
    values, window = traffic.values, max(traffic.week, 28)
    count, steps = values.shape
    # The three highest of the block being filled, and of the one before it: a past of one to two windows.
    highest = np.zeros((6, count))
    reference = np.zeros_like(values)
    for step in range(steps):
        if step % window == 0:
            highest[3:], highest[:3] = highest[:3].copy(), 0.0
        reference[:, step] = np.partition(highest, 3, axis=0)[3]
        newcomer = np.nan_to_num(values[:, step])
        for rank in range(3):
            highest[rank], newcomer = np.maximum(highest[rank], newcomer), np.minimum(highest[rank], newcomer)
    if (opening := min(_SETTLING, known, steps)) >= 4:
        reference[:, :opening] = np.sort(np.nan_to_num(values[:, :opening]))[:, [-3 if opening > 5 else -2]]
    return (values > SPIKE * reference) & (reference > 0)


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
