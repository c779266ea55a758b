"""The automatic model: a blend of the others, weighted for each series and step by how they did on recent history."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from forecasting.errors import ForecastError, ShortHistory
from forecasting.models.base import FittedModel, Model
from forecasting.models.baselines import LastValue, SeasonalNaive, made_whole, predict
from forecasting.models.boosted import Boosted
from forecasting.models.chronos import Chronos, FittedChronos
from forecasting.models.ets import Ets
from forecasting.models.fourier import Fourier
from forecasting.models.gated import Gated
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
    "gated": Gated(),
    "chronos": Chronos(),
}
# The others follow new data by themselves, and gain little from a second fit.
_REFITTED = ("fourier", "boosted", "gated")
_CHRONOS_SHARE = 0.5
_VALIDATION_ORIGINS = 100
_ROUNDS = 20
_TILT = 3.0  # a member that errs 10% more than a series' best keeps exp(-0.3) of its weight there


@dataclass(frozen=True, slots=True)
class Blend:
    """Validates each member on the last fifth of the history, four weeks at most.

    For each step, greedy ensemble selection finds the weights with the least absolute error over all
    series. They shrink toward equal weights where validation is short, and tilt toward each series' better members.

    The member "chronos" is used only when it is named. It gets half of the weight, since it is too slow to validate.
    """

    members: tuple[str, ...] = ("last_value", "fourier", "ets", "lstm", "boosted", "gated")
    source: str | None = None  # of the member "chronos", if not Chronos-2

    def __post_init__(self) -> None:
        if not self.members or not set(self.members) <= set(MEMBERS):
            raise ForecastError(f"The auto model has the members {self.members}. Choose from {', '.join(MEMBERS)}.")
        if self.source is not None and "chronos" not in self.members:
            raise ForecastError("The auto model has a source, which only Chronos uses. Add chronos to its members.")

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedBlend":
        own = [name for name in self.members if name != "chronos"]
        if "chronos" not in self.members:
            return self._fit_own(own, history, horizon, seed)
        chronos = (MEMBERS["chronos"] if self.source is None else Chronos(self.source)).fit(history, horizon, seed=seed)
        everywhere = np.ones((1, len(history.names), horizon))
        if not own:
            return FittedChronosBlend({"chronos": chronos}, everywhere)
        rest = self._fit_own(own, history, horizon, seed)
        weights = np.concatenate([(1 - _CHRONOS_SHARE) * rest.weights, _CHRONOS_SHARE * everywhere])
        return FittedChronosBlend({**rest.members, "chronos": chronos}, weights)

    def _fit_own(self, names: list[str], history: Traffic, horizon: int, seed: int) -> "FittedBlend":
        held = min(len(history) // 5, max(4 * history.week, 20 * horizon))
        earlier = history.until(len(history) - held)
        fitted = {}
        for name in names if held else ():
            log.debug("Validating %s", name)
            try:
                fitted[name] = MEMBERS[name].fit(earlier, horizon, seed=seed)
            except ShortHistory:
                log.info("The auto model leaves out %s: the history is too short for it.", name)
        if not fitted:
            return FittedBlend({"last_value": LastValue()}, np.ones((1, len(history.names), horizon)))
        origins = np.arange(len(earlier), len(history), -(-held // _VALIDATION_ORIGINS) | 1)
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


@dataclass(frozen=True, slots=True)
class FittedChronosBlend(FittedBlend):
    def predict_with_spread(self, traffic: Traffic, origins: Ints, horizon: int) -> tuple[Floats, Floats]:
        """The blend, and the spread of its Chronos member."""
        weights = dict(zip(self.members, self.weights, strict=True))
        chronos = self.members["chronos"]
        assert isinstance(chronos, FittedChronos)
        median, spread = chronos.predict_with_spread(traffic, origins, horizon)
        total = weights.pop("chronos")[:, None, :] * made_whole(median, traffic, origins)
        for name, weight in weights.items():
            total += weight[:, None, :] * predict(self.members[name], traffic, origins, horizon)
        return total, spread


def _weights(forecasts: Floats, actual: Floats, days: float) -> Floats:
    """From forecasts of shape (members, series, origins, horizon)."""
    members = len(forecasts)
    horizon = actual.shape[2]
    shared = np.stack([_select(forecasts[..., step], actual[..., step]) for step in range(horizon)], axis=1)
    doubt = 2 / (2 + days)
    shared = (1 - doubt) * shared + doubt / members
    errors = np.nansum(np.abs(forecasts - actual), axis=(2, 3)) + 1e-9 * (1e-9 + np.nansum(actual, axis=(1, 2)))
    weights = shared[:, None, :] * np.exp(-_TILT * (errors / errors.min(axis=0) - 1))[..., None]
    return weights / weights.sum(axis=0)


def _select(forecasts: Floats, actual: Floats) -> Floats:
    known = ~np.isnan(actual)
    errors = forecasts[:, known] - actual[known]
    total = np.zeros(known.sum())
    picks = np.zeros(len(forecasts))
    for _ in range(_ROUNDS):
        best = np.abs(total + errors).sum(axis=1).argmin()
        total += errors[best]
        picks[best] += 1
    return picks / _ROUNDS
