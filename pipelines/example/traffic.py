"""Make up ten weeks of subscriber traffic.

Unlike `generate_traffic`'s, it grows and has a weekly pattern, so that `capacity` has a runway to find.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_PEAKS = {"Basel": 24.0, "Bern": 17.0, "Geneva": 23.0, "Zurich": 54.0}  # Gbit/s of internet on a usual evening
_VOICE_SHARE = 0.02  # of a site's internet traffic, peak for peak
_TIMES = pd.date_range(end="2026-03-13 14:00", periods=10 * 7 * 24, freq="h")  # ends before a Friday evening
_GROWTH = 0.3  # a year
_NOISE = 0.03
_SWING = 0.03  # by which a whole day is busier or quieter, at all sites at once
_INTERNET_PEAK_HOUR = 21
_VOICE_PEAK_HOUR = 14
_INTERNET_BY_DAY = np.array([1.0, 1.0, 1.0, 1.0, 1.1, 1.1, 1.1])  # from Monday
_VOICE_BY_DAY = np.array([1.0, 1.0, 1.0, 1.0, 1.0, 0.7, 0.6])
_OUTAGE = slice(500, 504)  # hours in which the collector recorded nothing


def made_up_traffic() -> pd.DataFrame:
    """Return a row for each hour, site and service, as a monitoring system might export it."""
    random = np.random.default_rng(0)
    years = (_TIMES - _TIMES[-1]).days.to_numpy() / 365
    days = (_TIMES.normalize() - _TIMES[0].normalize()).days.to_numpy()
    level = (1 + _GROWTH) ** years * random.lognormal(0, _SWING, days[-1] + 1)[days]
    shapes = {
        "internet": _weekly_curve(_INTERNET_PEAK_HOUR, _INTERNET_BY_DAY),
        "voice": _VOICE_SHARE * _weekly_curve(_VOICE_PEAK_HOUR, _VOICE_BY_DAY),
    }

    series = []
    for site, peak in _PEAKS.items():
        for service, shape in shapes.items():
            rates = peak * level * shape * random.lognormal(0, _NOISE, len(_TIMES))
            rows = pd.DataFrame({"time": _TIMES, "site": site, "service": service, "rate (Gbit/s)": rates.round(3)})
            series.append(rows.drop(rows.index[_OUTAGE]))
    return pd.concat(series).sort_values("time", kind="stable")


def _weekly_curve(peak_hour: int, by_day: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a factor for each of the times: about its day's at the peak hour, and a quarter twelve hours from it."""
    daily = np.exp(1.5 * (np.cos(2 * np.pi * (_TIMES.hour.to_numpy() - peak_hour) / 24) - 1))
    return 0.2 + 0.8 * daily * by_day[_TIMES.day_of_week.to_numpy()]
