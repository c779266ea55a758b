"""The automatic model: a blend of the others, weighted for each series and step by how they did on recent history."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil

import numpy as np

from forecasting.arrays import Floats, Ints, targets
from forecasting.errors import ForecastError, ShortHistory
from forecasting.models.base import FittedModel, Model
from forecasting.models.baselines import LastValue, SeasonalNaive, complete, predict_complete
from forecasting.models.boosted import Boosted
from forecasting.models.chronos import Chronos, FittedChronos
from forecasting.models.ets import Ets
from forecasting.models.fourier import Fourier
from forecasting.models.gated import Gated
from forecasting.models.lstm import Lstm
from forecasting.traffic import Traffic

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
_SELECTION_ROUNDS = 20
_EQUAL_WEIGHTS_DAYS = 2  # equal weights count as much as so many days of validation
_TILT = 3.0  # a member that errs 10% more than a series' best keeps exp(-0.3) of its weight there


@dataclass(frozen=True, slots=True)
class Blend:
    """A model that averages several others, weighted by how each did on the last fifth of the history.

    That validation takes four weeks at most. For each step ahead, greedy ensemble selection finds the weights with the
    least absolute error over all series. They shrink toward equal weights where validation is short, and tilt toward
    each series' better members.

    Attributes:
        members: The names of the models, which may also be "seasonal_naive" and "chronos". The latter gets half of the
            weight, since it is too slow to validate.
        source: The weights of the member "chronos", as for `Chronos`, if not Chronos-2.
    """

    members: tuple[str, ...] = ("last_value", "fourier", "ets", "lstm", "boosted", "gated")
    source: str | None = None

    def __post_init__(self) -> None:
        if not self.members or not set(self.members) <= set(MEMBERS):
            raise ForecastError(f"The auto model has the members {self.members}. Choose from {', '.join(MEMBERS)}.")
        if self.source is not None and "chronos" not in self.members:
            raise ForecastError("The auto model has a source, which only Chronos uses. Add chronos to its members.")

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedBlend":
        """Fit the members and weigh them. The arguments are those of `Model.fit`."""
        trained = [name for name in self.members if name != "chronos"]
        if "chronos" not in self.members:
            return _fit_and_weigh(trained, history, horizon, seed)

        pretrained = MEMBERS["chronos"] if self.source is None else Chronos(self.source)
        chronos = pretrained.fit(history, horizon, seed=seed)
        if not trained:
            return FittedChronosBlend({"chronos": chronos}, _sole_weight(history, horizon))

        rest = _fit_and_weigh(trained, history, horizon, seed)
        weights = np.concatenate([(1 - _CHRONOS_SHARE) * rest.weights, _CHRONOS_SHARE * _sole_weight(history, horizon)])
        return FittedChronosBlend({**rest.members, "chronos": chronos}, weights)


@dataclass(frozen=True, slots=True)
class FittedBlend:
    """Fitted models, and the weight of each for every series and step ahead."""

    members: Mapping[str, FittedModel]
    weights: Floats  # (members, series, horizon), summing to 1 over members

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Return the weighted sum of the members' forecasts."""
        total = np.zeros((len(traffic.names), len(origins), horizon))
        for model, weight in zip(self.members.values(), self.weights, strict=True):
            total += weight[:, None, :] * predict_complete(model, traffic, origins, horizon)
        return total


@dataclass(frozen=True, slots=True)
class FittedChronosBlend(FittedBlend):
    """A blend with a Chronos member, from which it takes its uncertainty."""

    def predict_with_spread(self, traffic: Traffic, origins: Ints, horizon: int) -> tuple[Floats, Floats]:
        """Return the blend's forecast, and the spread of its Chronos member."""
        chronos = self.members["chronos"]
        assert isinstance(chronos, FittedChronos)
        median, spread = chronos.predict_with_spread(traffic, origins, horizon)

        weights = dict(zip(self.members, self.weights, strict=True))
        total = weights.pop("chronos")[:, None, :] * complete(median, traffic, origins)
        for name, weight in weights.items():
            total += weight[:, None, :] * predict_complete(self.members[name], traffic, origins, horizon)
        return total, spread


def _fit_and_weigh(names: list[str], history: Traffic, horizon: int, seed: int) -> FittedBlend:
    """Fit these members before the history's end, weigh them on that end, and refit those that gain from it."""
    held_out = min(len(history) // 5, max(4 * history.week, 20 * horizon))
    earlier = history.until(len(history) - held_out)
    fitted = _fit_those_that_can(names, earlier, horizon, seed) if held_out else {}
    if not fitted:
        return FittedBlend({"last_value": LastValue()}, _sole_weight(history, horizon))

    stride = ceil(held_out / _VALIDATION_ORIGINS) | 1  # Being odd, it does not stick to a few hours.
    origins = np.arange(len(earlier), len(history), stride)
    forecasts = np.stack([predict_complete(model, history, origins, horizon) for model in fitted.values()])
    actual = history.values_at(targets(origins, horizon))
    weights = _weigh_members(forecasts, actual, held_out / history.day)

    for name in _REFITTED:
        if name in fitted:
            log.debug("Fitting %s", name)
            fitted[name] = MEMBERS[name].fit(history, horizon, seed=seed)
    return FittedBlend(fitted, weights)


def _fit_those_that_can(names: list[str], history: Traffic, horizon: int, seed: int) -> dict[str, FittedModel]:
    """Fit each of these members, leaving out those for which the history is too short."""
    fitted = {}
    for name in names:
        log.debug("Validating %s", name)
        try:
            fitted[name] = MEMBERS[name].fit(history, horizon, seed=seed)
        except ShortHistory:
            log.info("The auto model leaves out %s: the history is too short for it.", name)
    return fitted


def _sole_weight(history: Traffic, horizon: int) -> Floats:
    """Return the weights of a blend that has one member."""
    return np.ones((1, len(history.names), horizon))


def _weigh_members(forecasts: Floats, actual: Floats, days: float) -> Floats:
    """Return weights (members, series, horizon) from so many days of forecasts (members, series, origins, horizon)."""
    horizon = actual.shape[2]
    by_step = [_select_greedily(forecasts[..., step], actual[..., step]) for step in range(horizon)]
    doubt = _EQUAL_WEIGHTS_DAYS / (_EQUAL_WEIGHTS_DAYS + days)
    shared = (1 - doubt) * np.stack(by_step, axis=1) + doubt / len(forecasts)

    least_error = 1e-9 * (1e-9 + np.nansum(actual, axis=(1, 2)))  # so that a perfect member divides by no zero
    errors = np.nansum(np.abs(forecasts - actual), axis=(2, 3)) + least_error
    tilt = np.exp(-_TILT * (errors / errors.min(axis=0) - 1))
    weights = shared[:, None, :] * tilt[..., None]
    return weights / weights.sum(axis=0)


def _select_greedily(forecasts: Floats, actual: Floats) -> Floats:
    """Return each member's share of the picks, where each round picks the one that most lowers the blend's error."""
    known = ~np.isnan(actual)
    errors = forecasts[:, known] - actual[known]
    total = np.zeros(known.sum())
    picks = np.zeros(len(forecasts))
    for _ in range(_SELECTION_ROUNDS):
        best = np.abs(total + errors).sum(axis=1).argmin()
        total += errors[best]
        picks[best] += 1
    return picks / _SELECTION_ROUNDS
