"""One gradient-boosted model for all series and steps."""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.cleaning import from_log, to_log, typical_level
from forecasting.errors import require_whole
from forecasting.models.base import require_history
from forecasting.models.features import Features, lagged
from forecasting.models.shifts import across_shifts
from forecasting.models.trees import Forest
from forecasting.shards import fit_in_shards
from forecasting.threads import thread_limit, threads_for
from forecasting.traffic import Floats, Ints, Traffic, gather

_ROWS_AT_ONCE = 400_000
_ROWS_A_THREAD = 100_000


@dataclass(frozen=True, slots=True)
class Boosted:
    """Histogram gradient boosting of the change in log rate, under absolute error.

    Training rows are drawn with a chance that grows with the square root of the rate: large series matter most to a
    plan, and small ones still teach something.
    """

    trees: int = 200
    leaves: int = 32
    learning_rate: float = 0.08
    rows: int = 400_000  # the most to train on

    def __post_init__(self) -> None:
        require_whole("The boosted model", trees=self.trees, leaves=self.leaves, rows=self.rows)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedBoosted":
        require_history("boosted", history, horizon + 8)
        # The series share one model, and so form one shard.
        trees = fit_in_shards(partial(self._learn, horizon, seed), history, len(history.names), (self, horizon, seed))
        forest = Forest(trees.pop("baseline").item(), **trees) if trees else None
        return FittedBoosted(typical_level(history.values), forest)

    def _learn(self, horizon: int, seed: int, history: Traffic, checkpoint: Checkpoint) -> Arrays:
        from sklearn.ensemble import HistGradientBoostingRegressor

        level = typical_level(history.values)
        random = np.random.default_rng(seed)
        inputs = _Inputs(history, level, horizon)
        now = inputs.features.logs[:, : len(history) - 1]
        size = np.sqrt(level[:, None] * np.exp((now + inputs.features.day_median[:, : now.shape[1]]) / 2))
        chance = np.nan_to_num(size * (np.nan_to_num(history.values) > 0).any(axis=1, keepdims=True)) + 1e-300
        drawn = random.choice(chance.size, min(self.rows, horizon * chance.size), p=(chance / chance.sum()).ravel())
        series, steps = np.divmod(np.sort(drawn), chance.shape[1])
        later = steps + random.integers(1, horizon + 1, len(steps))
        actual = gather(to_log(history.values, level), np.arange(len(history) + horizon))
        change = actual[series, later] - now[series, steps]
        known = ~np.isnan(change)
        if not known.any():
            return {}
        rows = inputs.rows(series[known], steps[known], later[known])
        rows[:, np.isnan(rows).all(axis=0)] = 0.0
        regressor = HistGradientBoostingRegressor(
            loss="absolute_error",
            max_iter=self.trees,
            max_leaf_nodes=self.leaves,
            learning_rate=self.learning_rate,
            min_samples_leaf=int(np.clip(len(rows) // 500, 20, 500)),
            max_features=0.4,
            early_stopping=False,
            random_state=seed,
        )
        with thread_limit(threads_for(len(rows), _ROWS_A_THREAD)):
            regressor.fit(rows, change[known])
        return {name: np.atleast_1d(x) for name, x in asdict(Forest.of(regressor)).items()}


@dataclass(frozen=True, slots=True)
class FittedBoosted:
    level: Floats  # (series,)
    forest: Forest | None  # None if there was nothing to learn from

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        logs = np.full((len(self.level), len(origins), horizon), np.nan)
        if self.forest is None:
            return logs
        inputs = _Inputs(traffic, self.level, horizon)
        flat = logs.reshape(-1)
        for first in range(0, flat.size, _ROWS_AT_ONCE):
            block = np.arange(first, min(flat.size, first + _ROWS_AT_ONCE))
            series, origin, ahead = np.unravel_index(block, logs.shape)
            now = origins[origin] - 1
            change = self.forest.predict(inputs.rows(series, now, now + 1 + ahead))
            flat[block] = inputs.features.logs[series, now] + change * inputs.varies[series, now]
        return across_shifts(from_log(logs, self.level), traffic, self.level, origins)


class _Inputs:
    def __init__(self, traffic: Traffic, level: Floats, horizon: int) -> None:
        self._traffic = traffic
        features = self.features = Features(traffic, level, horizon)
        logs = features.logs
        day = features.day
        week = features.week
        low = features.rolling("min", day)
        high = features.rolling("max", day)
        week_median = features.rolling("median", week)
        movement = np.abs(logs - lagged(logs, 1))
        # Other series' habits say nothing about one that has not moved for a week.
        self.varies = features.rolling("max", week) > features.rolling("min", week)
        self._recent = [lagged(logs, 1), lagged(logs, 2), features.average(0.2), features.rolling("median", 3)]
        self._recent += [features.rolling("median", 3 * day), week_median, low, high, features.usual]
        self._seasonal = [features.seasonal(day, 1), features.seasonal(day, 3), features.seasonal(week, 1)]
        size = week_median + np.log(level / level.mean()).astype(np.float32)[:, None]
        self._plain = [features.average(0.3, movement), features.average(0.04, movement), size, logs]
        # The whole network's swing around its daily median, which is steadier than any one series'.
        weight = np.sqrt(np.nan_to_num(np.expm1(week_median)) * level[:, None]) + 1e-12
        swing = np.average(np.nan_to_num(np.clip(logs - features.day_median, -1, 1)), 0, weight)[None]
        self._swing = swing[0]
        self._swings = [features.seasonal(day, 7, swing)[0], features.seasonal(week, 3, swing)[0]]

    def rows(self, series: Ints, now: Ints, then: Ints) -> Floats:
        last = self.features.logs[series, now]
        days = self._traffic.days(then)
        columns = [
            then - now,
            np.round(days % 1, 6),
            np.floor(days + 1e-9) % 7,
            *self.features.anchors(series, now, then),
        ]
        columns += [panel[series, now] - last for panel in self._recent]
        columns += [panel[series, then] - last for panel in self._seasonal]
        columns += [panel[series, now] for panel in self._plain]
        columns += [self.features.usual[series, then] - self.features.usual[series, now]]
        columns += [swing[then] - swing[now] for swing in self._swings] + [self._swing[now] - self._swings[0][now]]
        return np.stack(columns, axis=1, dtype=np.float32)
