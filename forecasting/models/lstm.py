"""One LSTM for each series. PyTorch is imported only when one is fitted or used."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.cleaning import from_log, to_log, typical_level
from forecasting.errors import require_whole
from forecasting.models.base import require_history
from forecasting.models.features import Features
from forecasting.models.shifts import across_shifts
from forecasting.shards import fit_in_shards, shards
from forecasting.traffic import Floats, Ints, Traffic, gather, targets

if TYPE_CHECKING:
    from forecasting.models.lstm_bank import Batch

SHARD = 512  # series in one bank; it keeps the working memory small and changes no result
# For each anchor, at the first and the last step: part of the usual daily change, and a drift back to the usual shape.
_FIRST_WEIGHTS = np.array([[0, 0, 0, 0, 0, 0.1, 0.4, 0, 0], [0, 0, 0, 0, 0, 0.3, 0.4, 0, 0]])


@dataclass(frozen=True, slots=True)
class Lstm:
    """Reads the last few steps and the time of day, and weighs simple forecasts of the change from the last value.

    Those are recent levels and daily and weekly shapes. With weights of 0 it repeats the last value, and it starts
    near there, so a short or bursty history cannot lead it far astray.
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
        require_history("lstm", history, 2 * horizon + 8)
        weights = fit_in_shards(partial(self._learn, horizon, seed), history, SHARD, (self, horizon, seed))
        return FittedLstm(typical_level(history.values), self.lookback, weights)

    def _learn(self, horizon: int, seed: int, history: Traffic, checkpoint: Checkpoint) -> Arrays:
        from forecasting.models.lstm_bank import Bank, Schedule
        from forecasting.models.lstm_cell import ANCHOR_GAIN, initial_weights

        schedule = Schedule(self.batch_size, self.learning_rate, self.max_epochs, self.patience, 0.0, False, 10)
        # Validation takes every fifth stretch, so that training and validation both reach the most recent days.
        origins = np.arange(1, len(history))
        stretch = max(1, min(2 * horizon + 1, len(origins) // 10))
        held = (origins[-1] - origins) // stretch % 5 == 2
        inputs = _Inputs(history, typical_level(history.values), horizon, self.lookback)
        first = inputs.batch(origins[:1])
        assert first.anchors is not None
        weights = initial_weights(
            history.names, seed, first.sequence.shape[2], self.hidden, 2 * first.anchors.shape[1], neutral=True
        )
        weights["output_bias"][:] = _FIRST_WEIGHTS.reshape(-1, 1) / ANCHOR_GAIN
        return Bank(weights, inputs.batch, schedule, relu=False).learn(origins[~held], origins[held], seed, checkpoint)


@dataclass(frozen=True, slots=True)
class FittedLstm:
    level: Floats  # (series,)
    lookback: int
    weights: Mapping[str, Floats]  # the first axis is the series

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        import torch

        from forecasting.models.lstm_cell import forward

        logs = np.empty((len(self.level), len(origins), horizon))
        for part, shard in shards(traffic, SHARD):
            inputs = _Inputs(shard, self.level[part], horizon, self.lookback)
            weights = {name: torch.tensor(values[part]) for name, values in self.weights.items()}
            for first in range(0, len(origins), 128):
                some = origins[first : first + 128]
                change = forward(weights, *inputs.batch(some)[:2], relu=False).numpy().transpose(0, 2, 1)
                logs[part, first : first + 128] = inputs.features.logs[:, some - 1, None] + change
        return across_shifts(from_log(logs, self.level), traffic, self.level, origins)


class _Inputs:
    def __init__(self, traffic: Traffic, level: Floats, horizon: int, lookback: int) -> None:
        features = self.features = Features(traffic, level, horizon)
        self._horizon, self._lookback = horizon, lookback
        self._actual = gather(to_log(traffic.values, level), np.arange(len(traffic) + horizon)).astype(np.float32)
        logs, angle = features.logs, 2 * np.pi * traffic.days(np.arange(len(traffic) + horizon))
        moves = [np.diff(logs, prepend=np.nan), logs - features.day_median, logs - features.usual]
        clock = [np.broadcast_to(0.5 * wave(angle), logs.shape) for wave in (np.sin, np.cos)]
        # (steps, series, inputs), bounded so that a burst cannot saturate the gates
        self._steps = np.stack(
            [*(np.tanh(2 * np.nan_to_num(move)).T for move in moves), *(c.T for c in clock)], 2, dtype=np.float32
        )

    def batch(self, origins: Ints) -> "Batch":
        import torch

        from forecasting.models.lstm_bank import Batch

        now, then = (origins - 1)[None], targets(origins, self._horizon).T
        sequence = self._steps[np.maximum(0, origins + np.arange(-self._lookback, 0)[:, None])]
        anchors = np.stack(np.broadcast_arrays(*self.features.anchors(slice(None), now, then)), axis=1)
        change = self._actual[:, then] - self.features.logs[:, now]
        return Batch(
            torch.from_numpy(sequence).permute(0, 2, 3, 1).contiguous(),
            torch.from_numpy(anchors).nan_to_num().contiguous(),
            torch.from_numpy(change),
        )
