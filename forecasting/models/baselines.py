"""The two forecasts that every other has to beat. They learn nothing, so each is its own fitted model."""

from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats, Ints, bridged, filled, gather
from forecasting.models.base import FittedModel
from forecasting.traffic import Traffic


@dataclass(frozen=True, slots=True)
class LastValue:
    """A model that repeats the last value seen, or 0 before any."""

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "LastValue":
        """Return the model itself, since it learns nothing. The arguments are those of `Model.fit`."""
        return self

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Repeat the last value before each origin, with the arguments and shape of `FittedModel.predict`."""
        last = np.nan_to_num(gather(filled(traffic.values), origins - 1))
        return np.repeat(last[..., None], horizon, axis=2)


@dataclass(frozen=True, slots=True)
class SeasonalNaive:
    """A model that repeats the value at the same time on the last day seen."""

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "SeasonalNaive":
        """Return the model itself, since it learns nothing. The arguments are those of `Model.fit`."""
        return self

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Repeat the day before each origin, with the arguments and shape of `FittedModel.predict`."""
        steps_of_last_day = origins[:, None] - traffic.day + np.arange(horizon) % traffic.day
        return gather(bridged(traffic.values, traffic.day), steps_of_last_day)


def complete(mean: Floats, traffic: Traffic, origins: Ints) -> Floats:
    """Put the last value where a model's forecasts have no opinion, and 0 where they are negative."""
    last_value = LastValue().predict(traffic, origins, mean.shape[2])
    return np.maximum(0.0, np.where(np.isfinite(mean), mean, last_value))


def predict_complete(model: FittedModel, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
    """Forecast with a model, and `complete` the result."""
    return complete(model.predict(traffic, origins, horizon), traffic, origins)
