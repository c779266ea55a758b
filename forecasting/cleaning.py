"""What models see in place of raw traffic."""

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Mask
from forecasting.arrays import filled as filled
from forecasting.traffic import Traffic


def find_spikes(traffic: Traffic, known: int) -> Mask:  # SHIM
    """Return `traffic.spikes(known)`."""
    return traffic.spikes(known)


def without_spikes(traffic: Traffic, known: int) -> Traffic:  # SHIM
    """Return `traffic.without_spikes(known)`."""
    return traffic.without_spikes(known)


def typical_level(values: Floats) -> Floats:
    """(series,): the median positive value, for a fit. It is 1 where there is none."""
    return pd.DataFrame(np.where(values > 0, values, np.nan).T).median().fillna(1.0).to_numpy()


def to_log(values: Floats, level: Floats) -> Floats:
    """A scale that is linear below a series' typical level and logarithmic above, which tames bursts."""
    return np.log1p(values / level.reshape(-1, *[1] * (values.ndim - 1)))


def from_log(logs: Floats, level: Floats) -> Floats:
    return np.expm1(np.clip(logs, 0.0, 50.0)) * level.reshape(-1, *[1] * (logs.ndim - 1))
