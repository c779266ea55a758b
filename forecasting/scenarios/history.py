"""The history as a planner should see it."""

import pandas as pd

from forecasting.arrays import Floats
from forecasting.traffic import Traffic


def cleaned_rates(traffic: Traffic, known: int) -> Floats:  # SHIM
    """Return `traffic.cleaned_rates(known)`."""
    return traffic.cleaned_rates(known)


def summarise(history: Traffic) -> pd.DataFrame:  # SHIM
    """Return `history.summary()`."""
    return history.summary()
