"""One gradient-boosted model for all series and steps."""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from forecasting.arrays import Floats, Ints, gather, lagged
from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.errors import require_whole
from forecasting.log_scale import from_log, to_log, typical_level
from forecasting.models.base import require_history
from forecasting.models.features import Features
from forecasting.models.sampling import draw_training_points, index_blocks
from forecasting.models.shifts import follow_shifts
from forecasting.models.trees import Forest
from forecasting.shards import fit_in_shards
from forecasting.threads import thread_limit, threads_for
from forecasting.traffic import Traffic

_ROWS_AT_ONCE = 400_000
_ROWS_A_THREAD = 100_000


@dataclass(frozen=True, slots=True)
class Boosted:
    """A model of the change in log rate, by histogram gradient boosting under absolute error.

    Training rows are drawn with a chance that grows with the square root of the rate: large series matter most to a
    plan, and small ones still teach something.

    Attributes:
        trees: How many trees to grow.
        leaves: The most leaves in a tree.
        learning_rate: The share of each tree's correction that is applied.
        rows: The most past forecasts to train on.
    """

    trees: int = 200
    leaves: int = 32
    learning_rate: float = 0.08
    rows: int = 400_000

    def __post_init__(self) -> None:
        require_whole("The boosted model", trees=self.trees, leaves=self.leaves, rows=self.rows)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedBoosted":
        """Grow one set of trees for all series. The arguments are those of `Model.fit`."""
        require_history("boosted", history, horizon + 8)
        # The series share one model, and so form one shard.
        grow = partial(self._grow_trees, horizon, seed)
        arrays = fit_in_shards(grow, history, len(history.names), (self, horizon, seed))
        forest = Forest(arrays.pop("baseline").item(), **arrays) if arrays else None
        return FittedBoosted(typical_level(history.values), forest)

    def _grow_trees(self, horizon: int, seed: int, history: Traffic, checkpoint: Checkpoint) -> Arrays:
        """Return the fields of the fitted `Forest`, or nothing if there was nothing to learn from."""
        from sklearn.ensemble import HistGradientBoostingRegressor

        rows, changes = self._draw_examples(history, horizon, seed)
        if not len(rows):
            return {}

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
            regressor.fit(rows, changes)
        return {name: np.atleast_1d(value) for name, value in asdict(Forest.of(regressor)).items()}

    def _draw_examples(self, history: Traffic, horizon: int, seed: int) -> tuple[Floats, Floats]:
        """Draw past forecasts, and return the features of each and the change in log rate that came."""
        random = np.random.default_rng(seed)
        level = typical_level(history.values)
        inputs = _BoostedInputs(history, level, horizon)

        steps = len(history) - 1  # The last step has no later value.
        logs = inputs.features.logs[:, :steps]
        day_median = inputs.features.day_median[:, :steps]
        importance = np.sqrt(level[:, None] * np.exp((logs + day_median) / 2))
        drawn = draw_training_points(importance, history, horizon, self.rows, random)
        series, now = np.divmod(np.sort(drawn), steps)
        then = now + random.integers(1, horizon + 1, len(now))

        actual = gather(to_log(history.values, level), np.arange(len(history) + horizon))
        changes = actual[series, then] - logs[series, now]
        known = ~np.isnan(changes)
        return inputs.rows(series[known], now[known], then[known]), changes[known]


@dataclass(frozen=True, slots=True)
class FittedBoosted:
    """The trees that all series share, and the level of each series' log scale."""

    level: Floats  # (series,)
    forest: Forest | None  # None if there was nothing to learn from

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Add the trees' change in log rate to the last value before each origin."""
        logs = np.full((len(self.level), len(origins), horizon), np.nan)
        if self.forest is None:
            return logs

        inputs = _BoostedInputs(traffic, self.level, horizon)
        for series, origin, ahead in index_blocks(logs.shape, _ROWS_AT_ONCE):
            now = origins[origin] - 1
            change = self.forest.predict(inputs.rows(series, now, now + 1 + ahead))
            change = np.where(inputs.varies[series, now], change, 0.0)
            logs[series, origin, ahead] = inputs.features.logs[series, now] + change
        return follow_shifts(from_log(logs, self.level), traffic, self.level, origins)


class _BoostedInputs:
    """What the trees read. Saved trees name their features by position, so the order here is part of the format."""

    def __init__(self, traffic: Traffic, level: Floats, horizon: int) -> None:
        features = Features(traffic, level, horizon)
        logs = features.logs
        day = features.day
        week = features.week
        week_median = features.rolling("median", week)

        self._traffic = traffic
        self.features = features
        # Other series' habits say nothing about one that has not moved for a week.
        self.varies = features.rolling("max", week) > features.rolling("min", week)

        self._recent_levels = [
            lagged(logs, 1),
            lagged(logs, 2),
            features.average(0.2),
            features.rolling("median", 3),
            features.rolling("median", 3 * day),
            week_median,
            features.rolling("min", day),
            features.rolling("max", day),
            features.usual,
        ]
        self._seasonal_levels = [features.seasonal(day, 1), features.seasonal(day, 3), features.seasonal(week, 1)]

        movement = np.abs(logs - lagged(logs, 1))
        size = week_median + np.log(level / level.mean()).astype(np.float32)[:, None]
        self._traits = [features.average(0.3, movement), features.average(0.04, movement), size, logs]

        # The whole network's swing around its daily median, which is steadier than any one series'.
        weight = np.sqrt(np.nan_to_num(np.expm1(week_median)) * level[:, None]) + 1e-12
        swing = np.average(np.nan_to_num(np.clip(logs - features.day_median, -1, 1)), 0, weight)[None]
        self._swing = swing[0]
        self._daily_swing = features.seasonal(day, 7, swing)[0]
        self._weekly_swing = features.seasonal(week, 3, swing)[0]

    def rows(self, series: Ints, now: Ints, then: Ints) -> Floats:
        """Return the features (rows, features) of forecasts for step `then`, when `now` is the last step seen."""
        last = self.features.logs[series, now]
        days = self._traffic.days(then)
        time_of_day = np.round(days % 1, 6)
        day_of_week = np.floor(days + 1e-9) % 7
        columns = [
            then - now,
            time_of_day,
            day_of_week,
            *self.features.anchors(series, now, then),
            *(panel[series, now] - last for panel in self._recent_levels),
            *(panel[series, then] - last for panel in self._seasonal_levels),
            *(panel[series, now] for panel in self._traits),
            self.features.usual[series, then] - self.features.usual[series, now],
            self._daily_swing[then] - self._daily_swing[now],
            self._weekly_swing[then] - self._weekly_swing[now],
            self._swing[now] - self._daily_swing[now],
        ]
        return np.stack(columns, axis=1, dtype=np.float32)
