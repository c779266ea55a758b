"""Exponential smoothing of a level and a daily season."""

import warnings
from dataclasses import dataclass

import numpy as np

from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.cleaning import filled, from_log, to_log, typical_level
from forecasting.errors import require_whole
from forecasting.models.base import require_history
from forecasting.shards import fit_in_shards
from forecasting.threads import thread_limit, threads_for
from forecasting.traffic import Floats, Ints, Traffic, targets

_SHARD_VALUES = 10_000
_VALUES_A_WORKER = 50_000
_LEAST_SMOOTHING = 0.1  # A steady history would freeze the level, at its first value and through any later jump.


@dataclass(frozen=True, slots=True)
class Ets:
    """statsmodels' ETS(A,N,A) or ETS(A,N,N) on the log rate, whichever has the lower AIC for a series."""

    days: int = 21  # of recent history, to estimate the smoothing from

    def __post_init__(self) -> None:
        require_whole("The ets model", days=self.days)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedEts":
        require_history("ets", history, 10)
        steps = min(len(history), self._steps(history))
        workers = threads_for(len(history.names) * steps, _VALUES_A_WORKER)
        jobs = workers if workers > 1 else None  # None leaves it to the back end in force, such as a cluster
        fitted = fit_in_shards(self._learn, history, max(1, _SHARD_VALUES // steps), self, jobs)
        return FittedEts(typical_level(history.values), *fitted["smoothing"].T)

    def _steps(self, history: Traffic) -> int:
        return max(50, self.days * history.day)

    def _learn(self, history: Traffic, checkpoint: Checkpoint) -> Arrays:
        import scipy.optimize  # noqa: F401  (The limit must find its BLAS loaded.)

        logs = to_log(filled(history.values), typical_level(history.values))[:, -self._steps(history) :]
        with thread_limit(1):
            return {"smoothing": np.array([_estimate(series[~np.isnan(series)], history.day) for series in logs])}


@dataclass(frozen=True, slots=True)
class FittedEts:
    level: Floats  # (series,), like the two below
    level_smoothing: Floats
    season_smoothing: Floats  # NaN where the series has no season

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Run the smoothing over all series at once, passing over gaps."""
        logs = to_log(traffic.values, self.level)
        day = traffic.day
        state = np.full(len(logs), np.nan)
        season = np.zeros((len(logs), day))
        forecasts = np.full((len(logs), len(origins), horizon), np.nan)
        phases = targets(origins, horizon) % day
        wanted = {origin: index for index, origin in enumerate(origins)}
        recent = state.copy()
        seen = np.zeros((len(logs), day))
        for step in range(origins.max()):
            value = logs[:, step]
            phase = step % day
            known = ~np.isnan(value)
            state, recent = (np.where(np.isnan(state), value, past) for past in (state, recent))
            error = np.nan_to_num(value - state - season[:, phase])
            state = state + self.level_smoothing * error
            # statsmodels starts from a season decomposed from later data. Here it is learned as the days arrive.
            recent += np.nan_to_num(value - recent) / min(day, step + 1)
            seen[:, phase] += known * (step >= day)
            pull = np.nan_to_num(value - recent - season[:, phase]) * (step >= day) / (1 + seen[:, phase])
            season[:, phase] += np.nan_to_num(self.season_smoothing * error + pull)
            if step + 1 in wanted:
                forecasts[:, wanted[step + 1]] = state[:, None] + season[:, phases[wanted[step + 1]]]
        return from_log(forecasts, self.level)


def _estimate(logs: Floats, day: int) -> tuple[float, float]:
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    if len(logs) < 10 or np.ptp(logs) < 1e-9:
        return 1.0, np.nan
    seasons = [{}, {"seasonal": "add", "seasonal_periods": day}] if day > 1 and len(logs) >= 2 * day + 10 else [{}]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about convergence, where the best estimate so far serves
        fits = [ETSModel(logs, initialization_method="heuristic", **season).fit(disp=False) for season in seasons]
        best = min(fits, key=lambda fit: fit.aic)
    return max(best.smoothing_level, _LEAST_SMOOTHING), getattr(best, "smoothing_seasonal", np.nan)
