"""A fitted model with its margin: the thing that forecasts, and that is saved."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting import storage
from forecasting.cleaning import without_spikes
from forecasting.errors import ForecastError, require_whole
from forecasting.forecast import Forecast
from forecasting.margins import Margin, Record, Sigma
from forecasting.models.base import FittedModel, Model
from forecasting.models.baselines import predict
from forecasting.traffic import Ints, Traffic, gather, targets

_PAST_ORIGINS = 336  # about how many past forecasts a margin learns from


@dataclass(frozen=True, slots=True)
class Forecaster:
    """Forecasts from any history of its series at its step, without training again.

    >>> from forecasting import SeasonalNaive, generate_traffic
    >>> traffic = generate_traffic([("a", "b")], days=4, max_flows=1)
    >>> Forecaster.fit(traffic, SeasonalNaive(), horizon=6).forecast(traffic).upper.shape
    (1, 1, 6)
    """

    model: FittedModel
    margin: Margin
    names: tuple[str, ...]
    step_seconds: float
    horizon: int
    fitted_until: str  # the time of the last step that it learned from

    @classmethod
    def fit(
        cls, history: Traffic, model: Model, *, horizon: int, margin: Margin | None = None, seed: int = 0
    ) -> "Forecaster":
        require_whole("The forecast", horizon=horizon)
        require_whole("The forecast", 0, seed=seed)
        fitted = model.fit(without_spikes(history, len(history)), horizon, seed=seed)
        last = history.times([len(history) - 1])[0].isoformat()
        return cls(fitted, margin or Sigma(), history.names, history.step.total_seconds(), horizon, last)

    def forecast(self, traffic: Traffic) -> Forecast:
        """The `horizon` steps past the end of the traffic, for those of its series that the model knows."""
        return self.roll(traffic, np.array([len(traffic)])).at(np.array([len(traffic)]))

    def roll(self, traffic: Traffic, origins: Ints) -> Forecast:
        """Forecasts from these ascending origins, and from earlier ones and ones between, which the margin learns from.

        Each depends only on the steps before its origin.
        """
        traffic = self._aligned(traffic)
        clean = without_spikes(traffic.select(self.names), int(origins[0]))
        # An odd stride passes through every hour of the day.
        stride = max(1, min(origins[0], 14 * traffic.day) // _PAST_ORIGINS) | 1
        first = origins[0] - stride * min(_PAST_ORIGINS, (origins[0] - 1) // stride)
        origins = np.union1d(origins, np.arange(first, origins[-1], stride))
        rows = pd.Index(self.names).get_indexer(traffic.names)
        mean = predict(self.model, clean, origins, self.horizon)[rows]
        actual = gather(clean.values[rows], targets(origins, self.horizon))
        # Before a series' first value there is nothing to forecast from, and so no error to learn from.
        begun = np.cumsum(~np.isnan(clean.values[rows]), axis=1)[:, origins - 1, None] > 0
        record = Record(origins, mean, np.where(begun, actual, np.nan), traffic.day)
        # The last factor keeps a constant series under its bound, whatever the rounding.
        return Forecast(traffic, origins, mean, (mean + self.margin.headroom(record)) * (1 + 1e-6))

    def save(self, path: str | Path) -> None:
        storage.save(self, Path(path))

    @classmethod
    def load(cls, path: str | Path) -> "Forecaster":
        """From a file that `save` wrote, or from a training run's output folder."""
        path = Path(path)
        return storage.load(cls, path / "model" / "data" / "forecaster.npz" if path.is_dir() else path)

    def _aligned(self, traffic: Traffic) -> Traffic:
        if traffic.step.total_seconds() != self.step_seconds:
            raise ForecastError(
                f"The model was fitted to steps of {self.step_seconds / 60:g}min, and the traffic has steps of "
                f"{traffic.step.total_seconds() / 60:g}min. Resample it with data.step, or train again."
            )
        known = set(self.names)
        if not (new := [name for name in traffic.names if name not in known]):
            return traffic
        if len(new) == len(traffic.names):
            raise ForecastError(
                f"The model knows none of these series: it has {self.names[0]}, not {new[0]}. Train again."
            )
        notice = f"Skipped {len(new)} series that the model was not trained on: {', '.join(new[:5])}."
        return replace(traffic, notices=(*traffic.notices, notice)).select([n for n in traffic.names if n in known])
