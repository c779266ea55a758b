"""Synthetic CPU load in the style of a cluster that mixes online services with batch jobs."""

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, require_whole
from forecasting.files.limits import require_fit
from forecasting.traces.grid import parse_step
from forecasting.traffic import Floats, Traffic

_START = pd.Timestamp("2018-01-01")
_MEMORY = pd.Timedelta(hours=1)  # of a burst of batch work


def generate_cluster_load(*, machines: int = 10, days: int = 8, seed: int = 0, step: str = "20min") -> Traffic:
    """Each machine's CPU use in percent: a daily cycle that all share, times bursts, some shared and some its own.

    A machine's load does not depend on how many others there are.

    >>> generate_cluster_load(machines=3, days=2, seed=0).values.shape
    (3, 144)
    """
    require_whole("Generated load", machines=machines, days=days)
    require_whole("Generated load", 0, seed=seed)
    size = pd.Timedelta(parse_step(step))
    if (steps := pd.Timedelta(days=1) // size * days) < 2:
        raise ForecastError(f"The step {step} is too long for generated load. Choose 12h or less.")
    require_fit(machines, steps)
    angle = 2 * np.pi * np.arange(steps) * (size / pd.Timedelta(days=1))
    cycle = 1 + 0.22 * np.cos(angle - 1.8) + 0.12 * np.cos(2 * angle - 3.3) + 0.05 * np.cos(3 * angle)
    shared = cycle * _bursts(np.random.default_rng([seed, 0]), steps, size, 0.08)
    randoms = (np.random.default_rng([seed, machine + 1]) for machine in range(machines))
    values = np.array([random.uniform(28, 46) * shared * _bursts(random, steps, size, 0.12) for random in randoms])
    names = tuple(f"m_{machine + 1}" for machine in range(machines))
    notice = "The load is generated in the style of Alibaba's cluster traces, not measured. It is CPU use in percent."
    return Traffic(names, _START, size, np.minimum(values, 100.0), (notice,))


def _bursts(random: np.random.Generator, steps: int, step: pd.Timedelta, spread: float) -> Floats:
    """A factor of mean 1 whose log is a first-order autoregression with the standard deviation `spread`."""
    from scipy.signal import lfilter

    kept = np.exp(-step / _MEMORY)
    logs = lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(0, spread, steps))
    return np.exp(logs - spread**2 / 2)
