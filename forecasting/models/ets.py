"""Exponential smoothing of a level and a daily season."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from forecasting.arrays import Floats, Ints, bridged, otherwise, targets
from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.errors import require_whole
from forecasting.log_scale import from_log, to_log, typical_level
from forecasting.models.base import require_history
from forecasting.shards import fit_in_shards
from forecasting.threads import thread_limit, threads_for
from forecasting.traffic import Traffic

_SHARD_VALUES = 10_000
_VALUES_A_WORKER = 50_000
_FEWEST_STEPS = 10  # to estimate anything from
_SHORTEST_WINDOW = 50  # steps
_LEAST_SMOOTHING = 0.1  # A steady history would freeze the level, at its first value and through any later jump.


@dataclass(frozen=True, slots=True)
class Ets:
    """A model of the log rate by statsmodels' ETS(A,N,A) or ETS(A,N,N), whichever has the lower AIC for a series.

    Attributes:
        days: How much recent history the smoothing is estimated from.
    """

    days: int = 21

    def __post_init__(self) -> None:
        require_whole("The ets model", days=self.days)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedEts":
        """Estimate the smoothing of each series. The arguments are those of `Model.fit`."""
        require_history("ets", history, _FEWEST_STEPS)
        steps = min(len(history), self._window(history))
        workers = threads_for(len(history.names) * steps, _VALUES_A_WORKER)
        jobs = workers if workers > 1 else None  # None leaves it to the current back end, such as a cluster

        fitted = fit_in_shards(self._fit_shard, history, max(1, _SHARD_VALUES // steps), self, jobs)
        level_smoothing, season_smoothing = fitted["smoothing"].T
        return FittedEts(typical_level(history.values), level_smoothing, season_smoothing)

    def _window(self, history: Traffic) -> int:
        """Return how many of the last steps the estimate uses."""
        return max(_SHORTEST_WINDOW, self.days * history.day)

    def _fit_shard(self, history: Traffic, checkpoint: Checkpoint) -> Arrays:
        """Return the `smoothing` of the level and of the season, as (series, 2)."""
        import scipy.optimize  # noqa: F401  (The limit must find its BLAS loaded.)

        logs = to_log(bridged(history.values, history.day), typical_level(history.values))
        smoothing = []
        with thread_limit(1):
            for series, values in zip(logs, history.values, strict=True):
                known = np.flatnonzero(~np.isnan(values))
                own_history = series[known[0] : known[-1] + 1] if len(known) else series[:0]
                smoothing.append(_estimate_smoothing(own_history[-self._window(history) :], history.day))
        return {"smoothing": np.array(smoothing)}


@dataclass(frozen=True, slots=True)
class FittedEts:
    """The smoothing parameters of each series, and the level of its log scale."""

    level: Floats  # (series,), like the two below
    level_smoothing: Floats
    season_smoothing: Floats  # NaN where the series has no season

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Run the smoothing over all series at once, passing over gaps, and read off its state at each origin."""
        logs = to_log(traffic.values, self.level)
        day = traffic.day
        target_phases = targets(origins, horizon) % day
        index_of_origin = {origin: index for index, origin in enumerate(origins)}
        forecasts = np.full((len(logs), len(origins), horizon), np.nan)

        state: Floats = np.full(len(logs), np.nan)
        day_mean: Floats = np.full(len(logs), np.nan)
        season = np.zeros((len(logs), day))
        times_seen = np.zeros((len(logs), day))
        age = np.zeros(len(logs))  # the steps since the series began
        for step in range(origins.max()):
            value = logs[:, step]
            phase = step % day
            has_begun = ~np.isnan(state)
            age += has_begun
            day_mean = np.where(has_begun, day_mean, value)
            state = otherwise(state, value)

            error = np.nan_to_num(value - state - season[:, phase])
            state = state + self.level_smoothing * error
            season_change = self.season_smoothing * error

            # statsmodels starts from a season decomposed from later data. Here it is learned as the days arrive.
            day_mean += np.nan_to_num(value - day_mean) / np.minimum(day, age + 1)
            teaches = (age >= day) & ~np.isnan(value)
            times_seen[:, phase] += teaches
            season_change += np.where(teaches, value - day_mean - season[:, phase], 0.0) / (1 + times_seen[:, phase])
            season[:, phase] += np.nan_to_num(season_change)

            index = index_of_origin.get(step + 1)
            if index is not None:
                forecasts[:, index] = state[:, None] + season[:, target_phases[index]]
        return from_log(forecasts, self.level)


def _estimate_smoothing(logs: Floats, day: int) -> tuple[float, float]:
    """Return one series' smoothing of the level, and that of the season or NaN if it does better without one."""
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    if len(logs) < _FEWEST_STEPS or np.ptp(logs) < 1e-9:
        return 1.0, np.nan

    variants: list[dict[str, Any]] = [{}]
    if day > 1 and len(logs) >= 2 * day + _FEWEST_STEPS:
        variants.append({"seasonal": "add", "seasonal_periods": day})

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about convergence, where the best estimate so far serves
        fits = [ETSModel(logs, initialization_method="heuristic", **variant).fit(disp=False) for variant in variants]
        best = min(fits, key=lambda fit: fit.aic)
    return max(best.smoothing_level, _LEAST_SMOOTHING), getattr(best, "smoothing_seasonal", np.nan)
