"""One LSTM for each series. PyTorch is imported only when one is fitted or used."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.cleaning import from_log
from forecasting.errors import require_whole
from forecasting.models.base import require_history
from forecasting.models.lstm_inputs import LstmInputs
from forecasting.models.profiles import log_floor
from forecasting.models.shifts import across_shifts
from forecasting.shards import fit_in_shards, shards
from forecasting.threads import thread_limit
from forecasting.traffic import Floats, Ints, Traffic

SHARD = 512  # series in one bank; it keeps the working memory small and changes no result
_AMPLE_STEPS = 1000  # On fewer it learns more slowly, since it would soon learn their noise.


@dataclass(frozen=True, slots=True)
class Lstm:
    """Reads the last few steps and the time of day, and weighs simple corrections of the last days' profile.

    Those are other daily and weekly profiles, recent levels, and recent departures from the profile. It starts from
    the fixed weights that suit the series best, so a short or bursty history cannot lead it far astray.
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
        return FittedLstm(log_floor(history), self.lookback, weights)

    def _learn(self, horizon: int, seed: int, history: Traffic, checkpoint: Checkpoint) -> Arrays:
        from forecasting.models.lstm_bank import Bank, Schedule
        from forecasting.models.lstm_cell import ANCHOR_GAIN, initial_weights

        rate = self.learning_rate * min(1.0, len(history) / _AMPLE_STEPS)
        schedule = Schedule(self.batch_size, rate, self.max_epochs, self.patience, 0.0, False, 10)
        # Validation takes every fifth stretch, so that training and validation both reach the most recent days.
        origins = np.arange(1, len(history))
        stretch = max(1, min(2 * horizon + 1, len(origins) // 10))
        held = (origins[-1] - origins) // stretch % 5 == 2
        inputs = LstmInputs(history, log_floor(history), horizon, self.lookback)
        first = inputs.first_weights(origins[~held])
        width = inputs.batch(origins[:1]).sequence.shape[2]
        weights = initial_weights(history.names, seed, width, self.hidden, first.shape[1], neutral=True)
        weights["output_bias"][..., 0] = first / ANCHOR_GAIN
        return Bank(weights, inputs.batch, schedule, relu=False).learn(origins[~held], origins[held], seed, checkpoint)


@dataclass(frozen=True, slots=True)
class FittedLstm:
    floor: Floats  # (series,)
    lookback: int
    weights: Mapping[str, Floats]  # the first axis is the series

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        import torch

        from forecasting.models.lstm_cell import forward

        logs = np.empty((len(self.floor), len(origins), horizon))
        with thread_limit(1):
            for part, shard in shards(traffic, SHARD):
                inputs = LstmInputs(shard, self.floor[part], horizon, self.lookback)
                weights = {name: torch.tensor(values[part]) for name, values in self.weights.items()}
                for first in range(0, len(origins), 128):
                    some = origins[first : first + 128]
                    correction = forward(weights, *inputs.batch(some)[:2], relu=False).numpy()
                    logs[part, first : first + 128] = (inputs.base(some) + correction).transpose(0, 2, 1)
        return across_shifts(from_log(logs, self.floor), traffic, self.floor, origins)
