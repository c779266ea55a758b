"""Past forecasts beside what came of them, which is what margins learn from."""

from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints, otherwise

_FEWEST_ORIGINS = 60  # in a window of recent errors


class Record(NamedTuple):
    """Forecasts from ascending origins, and the traffic that came.

    Attributes:
        origins: (origins,): the first step that each forecast is for.
        mean: (series, origins, horizon), in Mbit/s: the central forecasts.
        actual: Like `mean`: the traffic that came, or NaN where it is not known.
        day: The number of steps in a day.
        spread: Like `mean`: the model's own measure of its uncertainty, if it has one.
        past: (series, steps), in Mbit/s: the traffic that the forecasts were made from.
    """

    origins: Ints
    mean: Floats
    actual: Floats
    day: int
    spread: Floats | None = None
    past: Floats | None = None

    def known(self, ahead: int) -> Ints:
        """Count, at each origin, the earlier forecasts for `ahead` steps later that have met their actual value."""
        return np.searchsorted(self.origins + ahead, self.origins)

    def since(self, days: float) -> Ints:
        """Return, for each origin, the index at which its last `days` begin, but at least 60 origins back."""
        by_age = np.searchsorted(self.origins, self.origins - days * self.day)
        by_count = np.maximum(0, np.arange(len(self.origins)) - _FEWEST_ORIGINS)
        return np.minimum(by_age, by_count)


def trailing_mean(values: Floats, first: Ints, end: Ints) -> Floats:
    """Return the mean of `values[:, first:end]` for each origin, as (series, origins), or NaN where it is empty."""
    leading_zero = ((0, 0), (1, 0))
    sums = np.pad(np.cumsum(np.nan_to_num(values), axis=1), leading_zero)
    counts = np.pad(np.cumsum(~np.isnan(values), axis=1), leading_zero)

    total = np.maximum(0.0, sums[:, end] - sums[:, first])
    count = counts[:, end] - counts[:, first]
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def error_or_guess(error: Floats, mean: Floats) -> Floats:
    """Return the expected error, or a third of the forecast where no error is known yet."""
    return otherwise(error, mean / 3)
