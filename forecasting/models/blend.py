"""The automatic model: a blend of the others, weighted for each series and step by how they did on recent history."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from forecasting.errors import ForecastError, ShortHistory
from forecasting.models.base import FittedModel, Model
from forecasting.models.baselines import LastValue, SeasonalNaive, predict
from forecasting.models.boosted import Boosted
from forecasting.models.ets import Ets
from forecasting.models.fourier import Fourier
from forecasting.models.lstm import Lstm
from forecasting.traffic import Floats, Ints, Traffic, gather, targets

log = logging.getLogger(__name__)

MEMBERS: Mapping[str, Model] = {
    "last_value": LastValue(),
    "seasonal_naive": SeasonalNaive(),
    "fourier": Fourier(correct=True),
    "ets": Ets(days=14),
    "lstm": Lstm(),
    "boosted": Boosted(),
}
_REFITTED = ("fourier", "boosted")  # The others follow new data by themselves, and gain little from a second fit.
_ROUNDS = 20
_TILT = 3.0  # a member that errs 10% more than a series' best keeps exp(-0.3) of its weight there


@dataclass(frozen=True, slots=True)
class Blend:
    """Validates each member on the last fifth of the history, a week at most.

    For each step, greedy ensemble selection finds the weights with the least absolute error over all
    series. They shrink toward equal weights where validation is short, and tilt toward each series' better members.
    """

    members: tuple[str, ...] = ("last_value", "fourier", "ets", "lstm", "boosted")

    def __post_init__(self) -> None:
        if not self.members or not set(self.members) <= set(MEMBERS):
            raise ForecastError(f"The auto model has the members {self.members}. Choose from {', '.join(MEMBERS)}.")

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedBlend":
        held = min(len(history) // 5, max(history.week, 20 * horizon))
        earlier, fitted = history.until(len(history) - held), {}
        for name in self.members if held else ():
            log.debug("Validating %s", name)
            try:
                fitted[name] = MEMBERS[name].fit(earlier, horizon, seed=seed)
            except ShortHistory:
                log.info("The auto model leaves out %s: the history is too short for it.", name)
        if not fitted:
            return FittedBlend({"last_value": LastValue()}, np.ones((1, len(history.names), horizon)))
        origins = np.arange(len(earlier), len(history), -(-held // 84) | 1)
        forecasts = np.stack([predict(model, history, origins, horizon) for model in fitted.values()])
        weights = _weights(forecasts, gather(history.values, targets(origins, horizon)), held / history.day)
        for name in (name for name in _REFITTED if name in fitted):
            log.debug("Fitting %s", name)
            fitted[name] = MEMBERS[name].fit(history, horizon, seed=seed)
        return FittedBlend(fitted, weights)


@dataclass(frozen=True, slots=True)
class FittedBlend:
    members: Mapping[str, FittedModel]
    weights: Floats  # (members, series, horizon), summing to 1 over members

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        total = np.zeros((len(traffic.names), len(origins), horizon))
        for model, weight in zip(self.members.values(), self.weights, strict=True):
            total += weight[:, None, :] * predict(model, traffic, origins, horizon)
        return total


def _weights(forecasts: Floats, actual: Floats, days: float) -> Floats:
    """From forecasts of shape (members, series, origins, horizon)."""
    members, horizon = len(forecasts), actual.shape[2]
    shared = np.stack([_select(forecasts[..., step], actual[..., step]) for step in range(horizon)], axis=1)
    doubt = 2 / (2 + days)
    shared = (1 - doubt) * shared + doubt / members
    errors = np.nansum(np.abs(forecasts - actual), axis=(2, 3)) + 1e-9 * (1e-9 + np.nansum(actual, axis=(1, 2)))
    weights = shared[:, None, :] * np.exp(-_TILT * (errors / errors.min(axis=0) - 1))[..., None]
    return weights / weights.sum(axis=0)


def _select(forecasts: Floats, actual: Floats) -> Floats:
    known = ~np.isnan(actual)
    errors, total, picks = forecasts[:, known] - actual[known], np.zeros(known.sum()), np.zeros(len(forecasts))
    for _ in range(_ROUNDS):
        best = np.abs(total + errors).sum(axis=1).argmin()
        total += errors[best]
        picks[best] += 1
    return picks / _ROUNDS
