"""The history as a planner should see it."""

import numpy as np
import pandas as pd

from forecasting.cleaning import filled, without_spikes
from forecasting.traffic import Floats, Traffic


def cleaned_rates(traffic: Traffic, known: int) -> Floats:
    """(series, steps): spikes and gaps filled from the past, and 0 before a series begins."""
    return np.nan_to_num(filled(without_spikes(traffic, known).values))


def summarise(history: Traffic) -> pd.DataFrame:
    """Each series' `last`, `usual` and `peak` rate, spikes aside. The usual rates add up to about the median total."""
    values = cleaned_rates(history, len(history))
    totals = values.sum(axis=0)
    usual = values.mean(axis=1) * (np.median(totals) / totals.mean() if totals.any() else 0.0)
    usual = np.maximum(usual, np.quantile(values, 0.1, axis=1))  # One series' bursts must not shrink the steady ones.
    columns = {"last": values[:, -1], "usual": usual, "peak": values.max(axis=1)}
    return pd.DataFrame(columns, pd.Index(history.names, name="unique_id"))
