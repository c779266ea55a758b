"""Generate traffic as lognormal noise around a sum of two sinusoids (Carpio et al., equation 1 and section 6.1)."""

import zlib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from forecasting.arrays import Floats
from forecasting.errors import ForecastError, require_whole
from forecasting.traffic import Traffic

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
    """Generate hourly traffic with a daily cycle for pairs of nodes.

    Args:
        pairs: Each source and target. A pair's traffic does not depend on the other pairs.
        days: The length of the history.
        max_flows: Each pair has from 1 to this many flows, named `a>b`, `a>b#2` and so on.
        max_rate: A flow's usual peak is from 1 to this many Mbit/s.
        noise: The standard deviation of the log rate, so the variance follows the mean through the day.
        seed: The seed of the random draws.

    Returns:
        Rates in Mbit/s, (flows, 24 * days).

    >>> generate_traffic([("a", "b")], days=2, max_flows=1).values.shape
    (1, 48)
    """
    require_whole("Generated traffic", days=days, max_flows=max_flows)
    if not (max_rate >= 1 and noise >= 0):
        raise ForecastError("Generated traffic needs a max_rate of 1 or more, and noise of 0 or more.")

    flows = {}
    for source, target in pairs:
        pair = f"{source}>{target}"
        pair_seed = [seed, zlib.crc32(pair.encode())]
        count = np.random.default_rng(pair_seed).integers(1, max_flows + 1)
        for number in range(1, count + 1):
            name = pair if number == 1 else f"{pair}#{number}"
            flows[name] = _draw_flow(np.random.default_rng([*pair_seed, number]), 24 * days, max_rate, noise)

    values = np.array(list(flows.values())).reshape(len(flows), 24 * days)
    return Traffic(tuple(flows), _START, pd.Timedelta(hours=1), values, ("The traffic is generated, not measured.",))


def _draw_flow(random: np.random.Generator, hours: int, max_rate: float, noise: float) -> Floats:
    """Draw one flow's rate in each hour, in Mbit/s."""
    angle = 2 * np.pi * np.arange(hours) / 24
    daily = random.uniform(0.3, 0.6)
    twice_daily = random.uniform(0.1, 0.3)
    phases = random.uniform(0, 2 * np.pi, 2)
    shape = 1 + daily * np.sin(angle + phases[0]) + twice_daily * np.sin(2 * angle + phases[1])

    peak = random.uniform(1, max_rate)
    return peak * shape / shape.max() * random.lognormal(-(noise**2) / 2, noise, hours)
