"""Upper bounds: how far above the forecast the traffic may go, judged from the errors known at each origin."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar, Protocol

import numpy as np

from forecasting.arrays import Floats
from forecasting.calibration import RecentRatios, calibrated_factors, steady_factor
from forecasting.error_scale import ErrorWeights, expected_error
from forecasting.errors import ForecastError
from forecasting.record import Record, error_or_guess, trailing_mean

_ABOVE_HIGHEST = 1.3  # times the highest value so far


class Margin(Protocol):
    """A rule for how far above a forecast its upper bound lies."""

    @property
    def level(self) -> float:
        """The share of actual values that is meant to stay under the bound."""
        ...

    def headroom(self, record: Record) -> Floats:
        """Return what to add to each forecast, judged from the actual values before its origin alone.

        Args:
            record: The forecasts, and the traffic that came.

        Returns:
            (series, origins, horizon), in Mbit/s.
        """
        ...


@dataclass(frozen=True, slots=True)
class Sigma:
    """A margin of a multiple of each series' recent root mean square error at each step (Yao et al., equation 14).

    Attributes:
        sigmas: The multiple.
        days: How far back errors count.
    """

    sigmas: float = 3.0
    days: float = 14.0

    def __post_init__(self) -> None:
        if not (self.sigmas >= 0 and self.days > 0):
            raise ForecastError(f"{self} is not a margin. Give sigmas of 0 or more, and days above 0.")

    @property
    def level(self) -> float:
        """The share of actual values that would stay under the bound if errors were normal."""
        return NormalDist().cdf(self.sigmas)

    def headroom(self, record: Record) -> Floats:
        """Return `sigmas` times the recent RMS error, with the arguments and shape of `Margin.headroom`."""
        squares = np.square(record.actual - record.mean)
        since = record.since(self.days)
        variances = [
            trailing_mean(squares[..., ahead], since, record.known(ahead)) for ahead in range(squares.shape[2])
        ]
        deviation = np.sqrt(np.stack(variances, axis=2))
        return self.sigmas * error_or_guess(deviation, record.mean)


@dataclass(frozen=True, slots=True)
class Conformal:
    """A margin that is calibrated to hold at a stated level.

    It is the error to expect at this hour and step, times a factor. That stays within the sampling error of a quantile
    of past errors over what was expected of them. Series of like size pool those ratios, since small ones are burstier.
    The quantile's level moves up while misses are too frequent and down while they are too rare (adaptive conformal
    inference), so coverage survives a change.

    Attributes:
        level: The share of actual values that is meant to stay under the bound, from 0.5 to below 1.
        days: How far back errors count.
    """

    level: float = 0.99
    days: float = 14.0

    # They gave the least 99% pinball loss on the weeks that docs/benchmarks/forecasts.md names.
    _weights: ClassVar = ErrorWeights(
        usual=0.0,
        upward=0.20,
        last_day=0.13,
        last_steps=0.12,
        at_this_hour=0.17,
        upward_at_this_hour=0.27,
        in_proportion=0.15,
        below_last_week=0.05,
    )

    def __post_init__(self) -> None:
        if not (0.5 <= self.level < 1 and self.days > 0):
            raise ForecastError(f"{self} is not a margin. Give a level from 0.5 to below 1, and days above 0.")

    def headroom(self, record: Record) -> Floats:
        """Return the calibrated multiple of the expected error, with the arguments and shape of `Margin.headroom`."""
        expected = expected_error(record, self.days, self._weights)
        ratios = (record.actual - record.mean) / np.where(expected > 0, expected, np.nan)
        factors = calibrated_factors(record, ratios, self.level, self.days, self._factor)[..., None]
        return np.minimum(factors * error_or_guess(expected, record.mean), self._most_headroom(record))

    @staticmethod
    def _factor(recent: RecentRatios, risk: float) -> float:
        return steady_factor(recent, risk)

    def _most_headroom(self, record: Record) -> Floats | float:
        """Return the headroom that reaches a little above the highest value so far, or inf while values are few.

        The next value beats n earlier ones about one time in n. So with enough of them, their highest is a bound.
        """
        if record.past is None:
            return np.inf
        count = np.cumsum(~np.isnan(record.past), axis=1)[:, record.origins - 1, None]
        highest = np.fmax.accumulate(record.past, axis=1)[:, record.origins - 1, None]
        headroom = _ABOVE_HIGHEST * np.fmax(highest, record.mean) - record.mean
        has_enough_values = count * (1 - self.level) >= 2
        return np.where(has_enough_values, headroom, np.inf)
