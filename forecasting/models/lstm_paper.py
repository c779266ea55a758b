"""The LSTM of Carpio et al., one for each series. PyTorch is imported only when one is fitted or used."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.cleaning import filled
from forecasting.errors import require_whole
from forecasting.models.base import require_history
from forecasting.shards import fit_in_shards
from forecasting.threads import thread_limit
from forecasting.traffic import Floats, Ints, Traffic, gather

_SHARD = 4096  # series in one bank; its batches are so small that a narrower bank would be hardly faster


@dataclass(frozen=True, slots=True)
class PaperLstm:
    """Carpio et al.'s network: one value in, eight ReLU units, the next value out, on rates scaled to 0..1.

    It reaches the rest of the horizon by reading its own forecasts.
    """

    hidden: int = 8
    batch_size: int = 4
    learning_rate: float = 0.001
    max_epochs: int = 1000  # the paper sets no limit
    patience: int = 10
    min_delta: float = 0.001

    def __post_init__(self) -> None:
        sizes = {name: getattr(self, name) for name in ("hidden", "batch_size", "max_epochs", "patience")}
        require_whole("The lstm_paper model", **sizes)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedPaperLstm":
        require_history("lstm_paper", history, 10)
        return FittedPaperLstm(
            *_span(history), fit_in_shards(partial(self._learn, seed), history, _SHARD, (self, seed))
        )

    def _learn(self, seed: int, history: Traffic, checkpoint: Checkpoint) -> Arrays:
        import torch

        from forecasting.models.lstm_bank import Bank, Batch, Schedule
        from forecasting.models.lstm_cell import initial_weights

        low, high = _span(history)
        scaled = (history.values - low) / np.where(high > low, high - low, 1.0)
        inputs, wanted = (
            torch.tensor(values, dtype=torch.float32) for values in (np.nan_to_num(filled(scaled)), scaled)
        )

        def batch(origins: Ints) -> Batch:
            return Batch(inputs[None, :, None, origins - 1], None, wanted[:, None, origins])

        schedule = Schedule(self.batch_size, self.learning_rate, self.max_epochs, self.patience, self.min_delta, True)
        weights = initial_weights(history.names, seed, 1, self.hidden, 1, neutral=False)
        del weights["recurrent"]  # A sequence of one step never uses them.
        training, validation = np.split(np.arange(1, len(history)), [len(history) - 1 - len(history) // 10])
        return Bank(weights, batch, schedule, relu=True).learn(training, validation, seed, checkpoint)


@dataclass(frozen=True, slots=True)
class FittedPaperLstm:
    low: Floats  # (series, 1), like high
    high: Floats
    weights: Mapping[str, Floats]

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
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
                value = forward(weights, value[None], None, relu=True).minimum(value.clamp(min=1.0)).clamp(min=0.0)
                steps.append(value[:, 0].numpy() * span + self.low)
        return np.stack(steps, axis=2)


def _span(history: Traffic) -> tuple[Floats, Floats]:
    return np.fmin.reduce(history.values, axis=1, keepdims=True), np.fmax.reduce(history.values, axis=1, keepdims=True)
