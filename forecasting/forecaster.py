"""A fitted model with its margin: the thing that forecasts, and that is saved."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting import storage
from forecasting.cleaning import without_spikes
from forecasting.errors import ForecastError, require_whole
from forecasting.events.calendar import Calendar
from forecasting.events.effects import Effects, on_ordinary_days, without_left_out
from forecasting.events.learning import learn_effects
from forecasting.events.summary import calendar_notices
from forecasting.forecast import Forecast
from forecasting.margins import Margin, Sigma
from forecasting.models.base import FittedModel, Model, Pretrained
from forecasting.models.baselines import made_whole
from forecasting.record import Record
from forecasting.scenarios.building import draw_scenarios
from forecasting.scenarios.scenarios import Scenarios
from forecasting.threads import thread_limit
from forecasting.traffic import Floats, Ints, Traffic, gather, targets

_PAST_DAYS, _PAST_ORIGINS = 14, 336  # about how many past forecasts a margin learns from
_PRETRAINED_FORECASTS, _FEWEST_ORIGINS = 100, 14  # for a model whose forecasts are slow: over all series, and for each
_CEILING = 2.5  # No bound exceeds this many times the highest value of its series so far.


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
    effects: Effects | None = None  # of holidays and events

    @classmethod
    def fit(
        cls,
        history: Traffic,
        model: Model,
        *,
        horizon: int,
        margin: Margin | None = None,
        seed: int = 0,
        calendar: Calendar | None = None,
    ) -> "Forecaster":
        require_whole("The forecast", horizon=horizon)
        require_whole("The forecast", 0, seed=seed)
        clean, effects = _prepared(history, calendar)
        with thread_limit(1):
            fitted = model.fit(clean, horizon, seed=seed)
        last = history.times([len(history) - 1])[0].isoformat()
        return cls(fitted, margin or Sigma(), history.names, history.step.total_seconds(), horizon, last, effects)

    def forecast(self, traffic: Traffic) -> Forecast:
        """The `horizon` steps past the end of the traffic, for those of its series that the model knows."""
        return self.roll(traffic, np.array([len(traffic)])).at(np.array([len(traffic)]))

    def roll(self, traffic: Traffic, origins: Ints) -> Forecast:
        """Forecasts from these ascending origins, and from earlier ones and ones between, which the margin learns from.

        Each depends only on the steps before its origin.
        """
        traffic = self._aligned(traffic)
        factors = None
        if self.effects is not None:
            traffic = without_left_out(traffic, self.effects.calendar)
        clean = without_spikes(traffic.select(self.names), int(origins[0]))
        if self.effects is not None:
            factors = self.effects.factors(clean, max(len(clean), origins[-1] + self.horizon))
            clean = on_ordinary_days(clean, factors)
        origins = self._with_past(origins, traffic.day)
        rows = pd.Index(self.names).get_indexer(traffic.names)
        with thread_limit(1):  # The arrays are too small to gain from more. Models ask for what they can use.
            mean, upper = self._bounded(clean, rows, origins)
        if factors is not None:
            factors = factors[rows][:, targets(origins, self.horizon)]
            # A lull that is expected may not come, so the bound is never lowered for one.
            mean = mean * factors
            upper = upper * np.maximum(factors, 1.0)
        return Forecast(traffic, origins, mean, upper)

    def scenarios(self, traffic: Traffic) -> Scenarios:
        """Draw the scenarios of what may come after the traffic's end, as `train` stores them in cases.npz."""
        return draw_scenarios(self.roll(traffic, np.array([len(traffic)])))

    def calendar_notices(self, traffic: Traffic) -> list[str]:
        """Return what a planner should be told about the calendar, or nothing if there is none."""
        return [] if self.effects is None else calendar_notices(self.effects, traffic)

    def knowing(self, calendar: Calendar, history: Traffic) -> "Forecaster":
        """The same model with another calendar, whose effects are learned from this history."""
        return replace(self, effects=_prepared(self._aligned(history).select(self.names), calendar)[1])

    def save(self, path: str | Path) -> None:
        storage.save(self, Path(path))

    @classmethod
    def load(cls, path: str | Path) -> "Forecaster":
        """From a file that `save` wrote, or from a training run's output folder."""
        path = Path(path)
        return storage.load(cls, path / "model" / "data" / "forecaster.npz" if path.is_dir() else path)

    def _with_past(self, origins: Ints, day: int) -> Ints:
        span = min(origins[0], _PAST_DAYS * day)
        if isinstance(self.model, Pretrained):
            count = int(np.clip(_PRETRAINED_FORECASTS // len(self.names), _FEWEST_ORIGINS, _PAST_ORIGINS))
            # A multiple of the horizon meets the backtest's origins, whose forecasts are kept.
            stride = self.horizon * (span // count // self.horizon | 1)
        else:
            # An odd stride passes through every hour of the day.
            count = _PAST_ORIGINS
            stride = max(1, span // _PAST_ORIGINS) | 1
        first = origins[0] - stride * min(count, (origins[0] - 1) // stride)
        return np.union1d(origins, np.arange(first, origins[-1], stride))

    def _bounded(self, clean: Traffic, rows: Ints, origins: Ints) -> tuple[Floats, Floats]:
        """The forecast and its upper bound, for these rows of the series."""
        if isinstance(self.model, Pretrained):
            mean, spread = self.model.predict_with_spread(clean, origins, self.horizon)
        else:
            mean = self.model.predict(clean, origins, self.horizon)
            spread = None
        mean = made_whole(mean, clean, origins)[rows]
        values = clean.values[rows]
        highest = np.fmax.accumulate(values, axis=1)[:, origins - 1, None]
        # Before a series' first value there is nothing to forecast from, and so no error to learn from.
        actual = np.where(np.isnan(highest), np.nan, gather(values, targets(origins, self.horizon)))
        record = Record(origins, mean, actual, clean.day, None if spread is None else spread[rows], values)
        upper = np.fmin(mean + self.margin.headroom(record), np.maximum(mean, _CEILING * highest))
        return mean, upper * (1 + 1e-6)  # This keeps a constant series under its bound, whatever the rounding.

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


def _prepared(history: Traffic, calendar: Calendar | None) -> tuple[Traffic, Effects | None]:
    """What a model learns from, and the effects that were taken out of it."""
    if calendar is None:
        return without_spikes(history, len(history)), None
    clean = without_spikes(without_left_out(history, calendar), len(history))
    effects = learn_effects(calendar, clean)
    return on_ordinary_days(clean, effects.factors(clean, len(clean))), effects
