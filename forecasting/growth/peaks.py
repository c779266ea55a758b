"""The busy hour of each past week."""

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, count_known, filled
from forecasting.errors import ShortHistory
from forecasting.traffic import Traffic


def weekly_peaks(traffic: Traffic) -> Floats:
    """Return the highest hourly mean of each week, false spikes aside, as (series + 1, weeks).

    The last row is that of the total. Weeks are counted back from the end. One of which less than half is known is
    NaN, unless it is the only one.
    """
    if traffic.step > pd.Timedelta(weeks=1):
        raise ShortHistory("Weekly peaks need steps of a week or less. Give finer traffic.")

    values = traffic.without_faults().values
    values[traffic.ended()[:, -1]] = 0.0  # Its past says nothing of the weeks to come.
    values = np.vstack([values, _total(values, traffic.day)])
    hour = round(pd.Timedelta(hours=1) / traffic.step)
    if hour > 1:
        values = pd.DataFrame(values.T).rolling(min(hour, len(traffic)), min_periods=1).mean().to_numpy().T

    week_count = len(traffic) // traffic.week
    if week_count == 0:
        return np.fmax.reduce(values, axis=1, keepdims=True)

    by_week = values[:, -week_count * traffic.week :].reshape(len(values), week_count, traffic.week)
    known = count_known(by_week, axis=2)
    # Against the series' own fullest week, so that one which is only ever measured by day still has peaks.
    is_half_known = 2 * known >= known.max(axis=1, keepdims=True)
    return np.where(is_half_known, np.fmax.reduce(by_week, axis=2), np.nan)


def _total(values: Floats, day: int) -> Floats:
    """Add up the series at each step, bridging gaps of up to a day.

    A gap in one series must not look like a fall of the total. One of over a day is a series that is not there.
    """
    steps = np.arange(values.shape[1])
    last_known = np.maximum.accumulate(np.where(np.isnan(values), -day - 1, steps), axis=1)
    bridged = np.where(steps - last_known <= day, filled(values), np.nan)
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(bridged, axis=0))
