"""The LSTM of Carpio et al., one for each series. PyTorch is imported only when one is fitted or used."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from forecasting.arrays import Floats, Ints, filled, gather
from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.errors import require_whole
from forecasting.models.base import require_history
from forecasting.shards import fit_in_shards
from forecasting.threads import thread_limit
from forecasting.traffic import Traffic

_SHARD = 4096  # series in one bank; its batches are so small that a narrower bank would be hardly faster


@dataclass(frozen=True, slots=True)
class PaperLstm:
    """Carpio et al.'s model: one value in, eight ReLU units, the next value out, on rates scaled to 0..1.

    It reaches the rest of the horizon by reading its own forecasts.

    Attributes:
        hidden: The units in each LSTM.
        batch_size: The origins in a training batch.
        learning_rate: Adam's rate.
        max_epochs: The most epochs. The paper sets no limit.
        patience: The epochs without an improvement after which a series stops learning.
        min_delta: The least fall of the validation's mean squared error that counts as an improvement.
    """

    hidden: int = 8
    batch_size: int = 4
    learning_rate: float = 0.001
    max_epochs: int = 1000
    patience: int = 10
    min_delta: float = 0.001

    def __post_init__(self) -> None:
        sizes = {name: getattr(self, name) for name in ("hidden", "batch_size", "max_epochs", "patience")}
        require_whole("The lstm_paper model", **sizes)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedPaperLstm":
        """Train an LSTM for each series. The arguments are those of `Model.fit`."""
        require_history("lstm_paper", history, 10)
        low, high = _lowest_and_highest(history)
        weights = fit_in_shards(partial(self._train_shard, seed), history, _SHARD, (self, seed))
        return FittedPaperLstm(low, high, weights)

    def _train_shard(self, seed: int, history: Traffic, checkpoint: Checkpoint) -> Arrays:
        """Return the best weights of each of these series' LSTMs, validated on the last tenth of the history."""
        import torch

        from forecasting.models.lstm_bank import LstmBank, TrainingOptions
        from forecasting.models.lstm_cell import LstmBatch, initial_weights

        low, high = _lowest_and_highest(history)
        scaled = (history.values - low) / np.where(high > low, high - low, 1.0)
        inputs = torch.tensor(np.nan_to_num(filled(scaled)), dtype=torch.float32)
        wanted = torch.tensor(scaled, dtype=torch.float32)

        def batch(origins: Ints) -> LstmBatch:
            return LstmBatch(inputs[None, :, None, origins - 1], None, wanted[:, None, origins])

        weights = initial_weights(history.names, seed, 1, self.hidden, 1, neutral=False)
        del weights["recurrent"]  # A sequence of one step never uses them.

        options = TrainingOptions(
            batch_size=self.batch_size,
            learning_rate=self.learning_rate,
            max_epochs=self.max_epochs,
            patience=self.patience,
            min_delta=self.min_delta,
            squared_error=True,
        )
        split = len(history) - len(history) // 10
        training = np.arange(1, split)
        validation = np.arange(split, len(history))
        return LstmBank(weights, batch, options, relu=True).learn(training, validation, seed, checkpoint)


@dataclass(frozen=True, slots=True)
class FittedPaperLstm:
    """The weights of each series' LSTM, and the rates that its scale maps to 0 and 1."""

    low: Floats  # (series, 1), like high
    high: Floats
    weights: Mapping[str, Floats]

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Forecast one step from the last value, and each further step from the forecast before it."""
        import torch

        from forecasting.models.lstm_cell import forward

        span = np.where(self.high > self.low, self.high - self.low, np.nan)
        last = (gather(filled(traffic.values), origins - 1) - self.low) / span
        weights = {name: torch.tensor(values) for name, values in self.weights.items()}

        value = torch.tensor(last, dtype=torch.float32)[:, None]
        steps = []
        with thread_limit(1):
            for _ in range(horizon):
                # ReLU units can grow without bound on a value above any seen, so forecasts stop at that value.
                ceiling = value.clamp(min=1.0)
                value = forward(weights, value[None], None, relu=True).minimum(ceiling).clamp(min=0.0)
                steps.append(value[:, 0].numpy() * span + self.low)
        return np.stack(steps, axis=2)


def _lowest_and_highest(history: Traffic) -> tuple[Floats, Floats]:
    """Return each series' lowest and highest rate, both as (series, 1)."""
    lowest = np.fmin.reduce(history.values, axis=1, keepdims=True)
    highest = np.fmax.reduce(history.values, axis=1, keepdims=True)
    return lowest, highest
