"""One LSTM for each series. PyTorch is imported only when one is fitted or used."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from forecasting.arrays import Floats, Ints, otherwise, smoothed, targets
from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.errors import require_whole
from forecasting.log_scale import from_log, log_floor, to_log
from forecasting.models.base import require_history
from forecasting.models.profiles import Profiles
from forecasting.models.shifts import follow_shifts
from forecasting.shards import fit_in_shards, shards
from forecasting.threads import thread_limit
from forecasting.traffic import Traffic

if TYPE_CHECKING:
    from forecasting.models.lstm_cell import LstmBatch

SHARD = 512  # series in one bank; it keeps the working memory small and changes no result
_ORIGINS_AT_ONCE = 128
_AMPLE_STEPS = 1000  # On fewer it learns more slowly, since it would soon learn their noise.
_BATCHES_AN_EPOCH = 10

# For each anchor, in the order of `_LstmInputs`: a safe weight at the first and the last step, near the last value.
_SAFE_WEIGHTS = np.array(
    [
        [0, 0.05, 0, 0, 0.05, 0, 0.5, 0.75, 0.1, 0.05, 0, 0, 0, -0.35],
        [0, 0.10, 0, 0, 0.05, 0, 0.6, 0.40, 0.4, 0.05, 0, 0, 0, -0.25],
    ]
)
_REWEIGHTINGS = 3
_REGRESSION_ROWS = 6000  # about the most forecasts of one series that its first weights are fitted to


@dataclass(frozen=True, slots=True)
class Lstm:
    """A model in which each series' own LSTM weighs simple corrections of the last days' profile.

    The LSTM reads the last few steps and the time of day. The corrections are other daily and weekly profiles, recent
    levels, and recent departures from the profile. It starts from the fixed weights that suit the series best, so a
    short or bursty history cannot lead it far astray.

    Attributes:
        hidden: The units in each LSTM.
        lookback: How many of the last steps it reads.
        batch_size: The origins in a training batch.
        learning_rate: Adam's rate, which is scaled down for a history of under 1,000 steps.
        max_epochs: The most epochs, of ten batches each.
        patience: The epochs without a better validation loss after which a series stops learning.
    """

    hidden: int = 8
    lookback: int = 3
    batch_size: int = 64
    learning_rate: float = 0.006
    max_epochs: int = 15
    patience: int = 4

    def __post_init__(self) -> None:
        sizes = {name: getattr(self, name) for name in ("hidden", "lookback", "batch_size", "max_epochs", "patience")}
        require_whole("The lstm model", **sizes)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedLstm":
        """Train an LSTM for each series. The arguments are those of `Model.fit`."""
        require_history("lstm", history, 2 * horizon + 8)
        weights = fit_in_shards(partial(self._train_shard, horizon, seed), history, SHARD, (self, horizon, seed))
        return FittedLstm(log_floor(history), self.lookback, weights)

    def _train_shard(self, horizon: int, seed: int, history: Traffic, checkpoint: Checkpoint) -> Arrays:
        """Return the best weights of each of these series' LSTMs."""
        from forecasting.models.lstm_bank import LstmBank, TrainingOptions
        from forecasting.models.lstm_cell import ANCHOR_GAIN, initial_weights

        training, validation = _split_origins(len(history), horizon)
        inputs = _LstmInputs(history, log_floor(history), horizon, self.lookback)

        fixed_weights = inputs.best_fixed_weights(training)
        outputs = fixed_weights.shape[1]
        weights = initial_weights(history.names, seed, inputs.width, self.hidden, outputs, neutral=True)
        weights["output_bias"][..., 0] = fixed_weights / ANCHOR_GAIN

        options = TrainingOptions(
            batch_size=self.batch_size,
            learning_rate=self.learning_rate * min(1.0, len(history) / _AMPLE_STEPS),
            max_epochs=self.max_epochs,
            patience=self.patience,
            batches_per_epoch=_BATCHES_AN_EPOCH,
        )
        return LstmBank(weights, inputs.batch, options, relu=False).learn(training, validation, seed, checkpoint)


@dataclass(frozen=True, slots=True)
class FittedLstm:
    """The weights of each series' LSTM, and the level of its log scale."""

    floor: Floats  # (series,)
    lookback: int
    weights: Mapping[str, Floats]  # the first axis is the series

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Add each LSTM's correction to the last days' profile."""
        import torch

        from forecasting.models.lstm_cell import forward

        logs = np.empty((len(self.floor), len(origins), horizon))
        with thread_limit(1):
            for rows, shard in shards(traffic, SHARD):
                inputs = _LstmInputs(shard, self.floor[rows], horizon, self.lookback)
                weights = {name: torch.tensor(values[rows]) for name, values in self.weights.items()}
                for first in range(0, len(origins), _ORIGINS_AT_ONCE):
                    block = slice(first, first + _ORIGINS_AT_ONCE)
                    batch = inputs.batch(origins[block])
                    correction = forward(weights, batch.sequence, batch.anchors, relu=False).numpy()
                    logs[rows, block] = (inputs.base(origins[block]) + correction).transpose(0, 2, 1)
        return follow_shifts(from_log(logs, self.floor), traffic, self.floor, origins)


def _split_origins(steps: int, horizon: int) -> tuple[Ints, Ints]:
    """Return the origins for training, and those for validation.

    Validation takes every fifth stretch, so that both reach the most recent days.
    """
    origins = np.arange(1, steps)
    stretch_length = max(1, min(2 * horizon + 1, len(origins) // 10))
    stretches_from_end = (origins[-1] - origins) // stretch_length
    is_held_out = stretches_from_end % 5 == 2
    return origins[~is_held_out], origins[is_held_out]


class _LstmInputs:
    """What the LSTMs read, and the anchors that they weigh.

    An anchor is a correction of the last few days' profile: toward another profile, or by what was seen lately. Saved
    weights go by position, so the order here is part of the format.
    """

    def __init__(self, traffic: Traffic, floor: Floats, horizon: int, lookback: int) -> None:
        profiles = Profiles(to_log(traffic.values, floor), traffic, horizon)
        logs = profiles.logs
        self._profiles = profiles
        self._lookback = lookback

        weekday = profiles.with_weekday(profiles.fast)
        other_profiles = [
            profiles.blurred,
            profiles.median_day(7),
            profiles.yesterday,
            profiles.median_week(4),
            weekday,
            profiles.with_weekday(profiles.yesterday),
            profiles.fast + profiles.shape,
        ]
        self._toward_profiles = np.nan_to_num(np.stack(other_profiles, axis=1) - profiles.fast[:, None])
        self._levels = np.stack([logs, profiles.level], axis=1)

        from_weekday = profiles.departures(weekday)
        from_yesterday = smoothed(logs - profiles.yesterday, profiles.half_day_weight)
        self._departures = np.nan_to_num(np.stack([*from_weekday, from_yesterday, profiles.shape], axis=1))

        # The changes are bounded, so that a burst cannot saturate the gates.
        changes = [np.diff(logs, prepend=np.nan), logs - profiles.level, from_weekday.latest]
        columns = [np.tanh(2 * np.nan_to_num(change)) for change in changes]
        angle = 2 * np.pi * traffic.days(np.arange(logs.shape[1]))
        columns += [np.broadcast_to(0.5 * wave(angle), logs.shape) for wave in (np.sin, np.cos)]
        self._by_step = np.stack([column.T for column in columns], 2, dtype=np.float32)  # (steps, series, inputs)
        self.width = len(columns)

    def base(self, origins: Ints, rows: slice = slice(None)) -> Floats:
        """Return the log forecast before any correction, as (series, horizon, origins)."""
        then = targets(origins, self._profiles.horizon).T
        return otherwise(self._profiles.fast[rows, then], self._profiles.logs[rows, None, origins - 1])

    def batch(self, origins: Ints) -> "LstmBatch":
        """Return the tensors for the forecasts from these origins."""
        import torch

        from forecasting.models.lstm_cell import LstmBatch

        sequence = self._by_step[np.maximum(0, origins + np.arange(-self._lookback, 0)[:, None])]
        anchors, correction = self._anchors_and_correction(origins)
        return LstmBatch(
            torch.from_numpy(sequence).permute(0, 2, 3, 1).contiguous(),
            torch.from_numpy(anchors),
            torch.from_numpy(correction),
        )

    def best_fixed_weights(self, origins: Ints) -> Floats:
        """Fit the fixed weights (series, 2 × anchors) with the least absolute error, shrunk toward the safe ones."""
        horizon = self._profiles.horizon
        safe = _SAFE_WEIGHTS.ravel()
        # The safe weights count as this many forecasts. Profiles of a few days are mostly noise, so then they are many.
        prior_count = np.clip(200 * (self._profiles.week / len(origins)) ** 2, 5, 300)

        sample_size = min(len(origins), max(100, _REGRESSION_ROWS // horizon))
        origins = np.random.default_rng(0).choice(origins, sample_size, replace=False)
        far_share = np.sqrt(np.linspace(0, 1, horizon, dtype=np.float32))[:, None]

        fitted = []
        for row in range(len(self._levels)):
            (anchors,), (correction,) = self._anchors_and_correction(origins, slice(row, row + 1))
            known = ~np.isnan(correction)
            design = np.concatenate([anchors * (1 - far_share), anchors * far_share])[:, known].astype(float)
            fitted.append(safe + _regress(design, correction[known] - safe @ design, prior_count * horizon))
        return np.array(fitted)

    def _anchors_and_correction(self, origins: Ints, rows: slice = slice(None)) -> tuple[Floats, Floats]:
        """Return the anchors (series, anchors, horizon, origins), and the right correction, shaped like `base`."""
        now = origins - 1
        then = targets(origins, self._profiles.horizon).T
        base = self.base(origins, rows)

        anchors = np.empty((len(base), _SAFE_WEIGHTS.shape[1], *then.shape), np.float32)
        boundaries = np.cumsum([self._toward_profiles.shape[1], self._levels.shape[1]])
        toward_profiles, toward_levels, departures = np.split(anchors, boundaries, axis=1)  # views
        toward_profiles[:] = self._toward_profiles[rows].take(then, axis=2)
        toward_levels[:] = np.nan_to_num(self._levels[rows].take(now, axis=2)[:, :, None] - base[:, None])
        departures[:] = self._departures[rows].take(now, axis=2)[:, :, None]
        return anchors, self._profiles.actual[rows, then] - base


def _regress(design: Floats, wanted: Floats, ridge: float) -> Floats:
    """Fit least absolute deviations with a ridge, by reweighted least squares. `design` is (columns, rows)."""
    solution = np.zeros(len(design))
    if not wanted.any():
        return solution

    scale = np.abs(wanted).mean()
    for _ in range(_REWEIGHTINGS):
        weighted = design / np.maximum(np.abs(wanted - solution @ design), scale / 5)
        solution = np.linalg.solve(weighted @ design.T + ridge * scale * np.eye(len(design)), weighted @ wanted)
    return solution
