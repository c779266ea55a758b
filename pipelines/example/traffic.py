"""Make up ten weeks of traffic.

Unlike `generate_traffic`'s, it grows and has weekends, so that `capacity` has a runway to find.
"""

from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_SIZES = {"Basel": 1.0, "Bern": 1.2, "Geneva": 1.3, "Zurich": 2.6}  # a pair's traffic is their product
_RATE = 340  # Mbit/s at the peak, between two cities of size 1
_VIDEO_SOURCE = "Zurich"
_TIMES = pd.date_range(end="2026-03-13 14:00", periods=10 * 7 * 24, freq="h")  # ends before a Friday evening
_GROWTH = 0.4  # a year
_NOISE = 0.08
_SWING = 0.08  # by which a whole day is busier or quieter, for all pairs at once
_HOME_PEAK_HOUR = 21
_WORK_PEAK_HOUR = 12
_WEEKEND_WORK = 0.4  # as a share of a weekday's
_OUTAGE = slice(500, 504)  # hours in which the collector recorded nothing


def made_up_traffic() -> pd.DataFrame:
    """Return a row for each hour and pair of cities, as a monitoring system might export it."""
    random = np.random.default_rng(0)
    years = (_TIMES - _TIMES[-1]).days.to_numpy() / 365
    days = (_TIMES.normalize() - _TIMES[0].normalize()).days.to_numpy()
    level = _RATE * (1 + _GROWTH) ** years * random.lognormal(0, _SWING, days[-1] + 1)[days]
    at_home = 0.15 + 0.85 * _daily_curve(_HOME_PEAK_HOUR)
    at_work = 0.15 + 0.85 * _daily_curve(_WORK_PEAK_HOUR) * np.where(_TIMES.day_of_week < 5, 1, _WEEKEND_WORK)

    pairs = []
    for source, target in permutations(_SIZES, 2):
        shape = at_home if source == _VIDEO_SOURCE else 0.5 * at_home + 0.75 * at_work
        rates = _SIZES[source] * _SIZES[target] * level * shape * random.lognormal(0, _NOISE, len(_TIMES))
        rows = pd.DataFrame({"time": _TIMES, "source": source, "target": target, "rate (Mbit/s)": rates.round(1)})
        pairs.append(rows.drop(rows.index[_OUTAGE]))
    return pd.concat(pairs).sort_values("time", kind="stable")


def _daily_curve(hour: int) -> NDArray[np.float64]:
    """Return a factor for each of the times: 1 at this hour of the day, and near 0 twelve hours from it."""
    return np.exp(1.5 * (np.cos(2 * np.pi * (_TIMES.hour.to_numpy() - hour) / 24) - 1))
