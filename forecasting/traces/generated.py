"""Synthetic traffic: lognormal noise around a sum of two sinusoids (Carpio et al., equation 1 and section 6.1)."""

import zlib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, require_whole
from forecasting.traffic import Floats, Traffic

_START = pd.Timestamp("2026-01-05")


def generate_traffic(
    pairs: Iterable[tuple[str, str]],
    *,
    days: int = 50,
    max_flows: int = 3,
    max_rate: float = 100.0,
    noise: float = 0.1,
    seed: int = 0,
) -> Traffic:
    """Hourly traffic of 1 to `max_flows` flows for each pair of nodes. A flow's usual peak is 1 to `max_rate` Mbit/s.

    `noise` is the standard deviation of the log rate, so the variance follows the mean through the day.

    >>> generate_traffic([("a", "b")], days=2, max_flows=1).values.shape
    (1, 48)
    """
    require_whole("Generated traffic", days=days, max_flows=max_flows)
    if not (max_rate >= 1 and noise >= 0):
        raise ForecastError("Generated traffic needs a max_rate of 1 or more, and noise of 0 or more.")
    flows = {}
    for source, target in pairs:
        name = f"{source}>{target}"
        for flow in range(np.random.default_rng([seed, zlib.crc32(name.encode())]).integers(1, max_flows + 1)):
            random = np.random.default_rng([seed, zlib.crc32(name.encode()), flow + 1])
            flows[f"{name}#{flow + 1}" if flow else name] = _flow(random, 24 * days, max_rate, noise)
    values = np.array(list(flows.values())).reshape(len(flows), 24 * days)
    return Traffic(tuple(flows), _START, pd.Timedelta(hours=1), values, ("The traffic is generated, not measured.",))


def _flow(random: np.random.Generator, steps: int, max_rate: float, noise: float) -> Floats:
    angle = 2 * np.pi * np.arange(steps) / 24
    daily = random.uniform(0.3, 0.6)
    twice_daily = random.uniform(0.1, 0.3)
    phases = random.uniform(0, 2 * np.pi, 2)
    shape = 1 + daily * np.sin(angle + phases[0]) + twice_daily * np.sin(2 * angle + phases[1])
    return random.uniform(1, max_rate) * shape / shape.max() * random.lognormal(-(noise**2) / 2, noise, steps)
