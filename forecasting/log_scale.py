"""The scale on which the models learn: linear for small rates and logarithmic for large ones, which tames bursts."""

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, lagged
from forecasting.traffic import Traffic

_HIGHEST_LOG = 50.0  # keeps a wild forecast finite


def to_log(values: Floats, level: Floats) -> Floats:
    """Convert rates of shape (series, ...) to a scale that is linear below each series' level and logarithmic above."""
    return np.log1p(values / _along_first_axis(level, values.ndim))


def from_log(logs: Floats, level: Floats) -> Floats:
    """Convert the result of `to_log` back to rates, none of them negative."""
    return np.expm1(np.clip(logs, 0.0, _HIGHEST_LOG)) * _along_first_axis(level, logs.ndim)


def typical_level(values: Floats) -> Floats:
    """Return each series' median positive value, or 1 if it has none. It sees all steps, so use it only in a fit."""
    positive = np.where(values > 0, values, np.nan)
    return pd.DataFrame(positive.T).median().fillna(1.0).to_numpy()


def log_floor(history: Traffic) -> Floats:
    """Return a level for each series' log scale that suits its noise. It sees all steps, so use it only in a fit.

    A smooth series gets a tenth of its typical level, so that growth lifts its nights and its peaks by one factor.
    A bursty one gets all of it, so that its quiet hours do not look like large changes.
    """
    level = typical_level(history.values)
    logs = to_log(history.values, level / 20)
    change_in_a_day = np.abs(logs - lagged(logs, history.day))
    noise = pd.DataFrame(change_in_a_day.T).median().fillna(1.0).to_numpy()
    return level * np.clip(2 * noise, 0.1, 1.0)


def _along_first_axis(level: Floats, dimensions: int) -> Floats:
    """Reshape (series,) so that it broadcasts against an array of so many dimensions."""
    return np.expand_dims(level, tuple(range(1, dimensions)))
