"""Generate CPU load in the style of a cluster that mixes online services with batch jobs."""

import numpy as np
import pandas as pd

from forecasting.arrays import Floats
from forecasting.errors import ForecastError, require_whole
from forecasting.files.limits import require_fit
from forecasting.traces.grid import parse_step
from forecasting.traffic import Traffic

_START = pd.Timestamp("2018-01-01")
_DAY = pd.Timedelta(days=1)
_BURST_MEMORY = pd.Timedelta(hours=1)
_SHARED_SPREAD = 0.08  # standard deviation of the log of the bursts that all machines share
_OWN_SPREAD = 0.12  # and of each machine's own
_MEAN_LOAD = (28, 46)  # percent; the range of a machine's mean


def generate_cluster_load(*, machines: int = 10, days: int = 8, seed: int = 0, step: str = "20min") -> Traffic:
    """Generate each machine's CPU use: a daily cycle that all share, times bursts, some shared and some its own.

    Args:
        machines: How many series to make. A machine's load does not depend on how many others there are.
        days: The length of the history.
        seed: The seed of the random draws.
        step: The time between values, such as "20min".

    Returns:
        CPU use in percent, (machines, steps).

    >>> generate_cluster_load(machines=3, days=2, seed=0).values.shape
    (3, 144)
    """
    require_whole("Generated load", machines=machines, days=days)
    require_whole("Generated load", 0, seed=seed)
    step_length = pd.Timedelta(parse_step(step))
    steps = _DAY // step_length * days
    if steps < 2:
        raise ForecastError(f"The step {step} is too long for generated load. Choose 12h or less.")
    require_fit(machines, steps)

    angle = 2 * np.pi * np.arange(steps) * (step_length / _DAY)
    cycle = 1 + 0.22 * np.cos(angle - 1.8) + 0.12 * np.cos(2 * angle - 3.3) + 0.05 * np.cos(3 * angle)
    shared = cycle * _draw_bursts(np.random.default_rng([seed, 0]), steps, step_length, _SHARED_SPREAD)

    loads = []
    for machine in range(machines):
        random = np.random.default_rng([seed, machine + 1])
        mean = random.uniform(*_MEAN_LOAD)
        loads.append(mean * shared * _draw_bursts(random, steps, step_length, _OWN_SPREAD))

    names = tuple(f"m_{machine + 1}" for machine in range(machines))
    notice = "The load is generated in the style of Alibaba's cluster traces, not measured. It is CPU use in percent."
    return Traffic(names, _START, step_length, np.minimum(np.array(loads), 100.0), (notice,))


def _draw_bursts(random: np.random.Generator, steps: int, step: pd.Timedelta, spread: float) -> Floats:
    """Draw factors of mean 1 whose log is a first-order autoregression with the standard deviation `spread`."""
    from scipy.signal import lfilter

    persistence = np.exp(-step / _BURST_MEMORY)
    logs = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], random.normal(0, spread, steps))
    return np.exp(logs - spread**2 / 2)
