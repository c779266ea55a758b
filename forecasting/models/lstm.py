"""One LSTM for each series. PyTorch is imported only when one is fitted or used."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from forecasting.cleaning import filled, from_log, to_log, typical_level
from forecasting.errors import require_whole
from forecasting.models.base import require_history
from forecasting.models.features import Features
from forecasting.traffic import Floats, Ints, Traffic, gather, targets

if TYPE_CHECKING:
    from forecasting.models.lstm_bank import Batch

_SERIES_AT_ONCE = 1024  # keeps a bank's working memory small; it changes no result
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
        from forecasting.models.lstm_bank import ANCHOR_GAIN, Bank, Schedule, initial_weights

        require_history("lstm", history, 2 * horizon + 8)
        level, banks = typical_level(history.values), []
        schedule = Schedule(self.batch_size, self.learning_rate, self.max_epochs, self.patience, 0.0, False, 10)
        # Validation takes every fifth stretch, so that training and validation both reach the most recent days.
        origins = np.arange(1, len(history))
        stretch = max(1, min(2 * horizon + 1, len(origins) // 10))
        held = (origins[-1] - origins) // stretch % 5 == 2
        for part, shard in _shards(history):
            inputs = _Inputs(shard, level[part], horizon, self.lookback)
            first = inputs.batch(origins[:1])
            assert first.anchors is not None
            weights = initial_weights(
                _seeds(shard, seed), first.sequence.shape[2], self.hidden, 2 * first.anchors.shape[1], neutral=True
            )
            weights["output_bias"][:] = _FIRST_WEIGHTS.reshape(-1, 1) / ANCHOR_GAIN
            banks.append(Bank(weights, inputs.batch, schedule, relu=False).learn(origins[~held], origins[held], seed))
        return FittedLstm(level, self.lookback, _joined(banks))


@dataclass(frozen=True, slots=True)
class FittedLstm:
    level: Floats  # (series,)
    lookback: int
    weights: Mapping[str, Floats]  # the first axis is the series

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        import torch

        from forecasting.models.lstm_bank import forward

        logs = np.empty((len(self.level), len(origins), horizon))
        for part, shard in _shards(traffic):
            inputs = _Inputs(shard, self.level[part], horizon, self.lookback)
            weights = {name: torch.tensor(values[part]) for name, values in self.weights.items()}
            for first in range(0, len(origins), 128):
                some = origins[first : first + 128]
                change = forward(weights, *inputs.batch(some)[:2], relu=False).numpy().transpose(0, 2, 1)
                logs[part, first : first + 128] = inputs.features.logs[:, some - 1, None] + change
        return from_log(logs, self.level)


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
        import torch

        from forecasting.models.lstm_bank import Bank, Batch, Schedule, initial_weights

        require_history("lstm_paper", history, 10)
        low, high = pd.DataFrame(history.values.T).agg(["min", "max"]).to_numpy()[..., None]
        scaled = (history.values - low) / np.where(high > low, high - low, 1.0)
        inputs, wanted = (
            torch.tensor(values, dtype=torch.float32) for values in (np.nan_to_num(filled(scaled)), scaled)
        )

        def batch(origins: Ints) -> Batch:
            return Batch(inputs[None, :, None, origins - 1], None, wanted[:, None, origins])

        schedule = Schedule(self.batch_size, self.learning_rate, self.max_epochs, self.patience, self.min_delta, True)
        weights = initial_weights(_seeds(history, seed), 1, self.hidden, 1, neutral=False)
        del weights["recurrent"]  # A sequence of one step never uses them.
        training, validation = np.split(np.arange(1, len(history)), [len(history) - 1 - len(history) // 10])
        return FittedPaperLstm(low, high, Bank(weights, batch, schedule, relu=True).learn(training, validation, seed))


@dataclass(frozen=True, slots=True)
class FittedPaperLstm:
    low: Floats  # (series, 1), like high
    high: Floats
    weights: Mapping[str, Floats]

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        import torch

        from forecasting.models.lstm_bank import forward

        span = np.where(self.high > self.low, self.high - self.low, np.nan)
        last = (gather(filled(traffic.values), origins - 1) - self.low) / span
        weights = {name: torch.tensor(values) for name, values in self.weights.items()}
        value, steps = torch.tensor(last, dtype=torch.float32)[:, None], []
        for _ in range(horizon):
            # ReLU units can grow without bound on a value above any seen, so forecasts stop at that value.
            value = forward(weights, value[None], None, relu=True).minimum(value.clamp(min=1.0)).clamp(min=0.0)
            steps.append(value[:, 0].numpy() * span + self.low)
        return np.stack(steps, axis=2)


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


def _shards(traffic: Traffic) -> Iterator[tuple[slice, Traffic]]:
    for first in range(0, len(traffic.names), _SERIES_AT_ONCE):
        part = slice(first, first + _SERIES_AT_ONCE)
        yield part, replace(traffic, names=traffic.names[part], values=traffic.values[part])


def _seeds(traffic: Traffic, seed: int) -> list[list[int]]:
    return [[seed, zlib.crc32(name.encode())] for name in traffic.names]


def _joined(banks: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.concatenate([bank[name] for bank in banks]) for name in banks[0]}
