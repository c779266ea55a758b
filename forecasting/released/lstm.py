"""The default LSTM as version 0.1 saved it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats, Ints, targets
from forecasting.log_scale import from_log
from forecasting.models.features import Features
from forecasting.models.shifts import follow_shifts
from forecasting.shards import shards
from forecasting.traffic import Traffic

_SHARD = 512  # series
_ORIGINS_AT_ONCE = 128


@dataclass(frozen=True, slots=True)
class FirstLstm:
    """One fitted LSTM for each series, which weighs nine simple forecasts of the change from the last value."""

    level: Floats  # (series,)
    lookback: int
    weights: Mapping[str, Floats]  # the first axis is the series

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Forecast from each origin, as `FittedModel.predict` describes it."""
        import torch

        from forecasting.models.lstm_cell import forward

        logs = np.empty((len(self.level), len(origins), horizon))
        for rows, shard in shards(traffic, _SHARD):
            features = Features(shard, self.level[rows], horizon)
            inputs = _inputs_by_step(features, traffic)
            weights = {name: torch.tensor(values[rows]) for name, values in self.weights.items()}
            for first in range(0, len(origins), _ORIGINS_AT_ONCE):
                block = slice(first, first + _ORIGINS_AT_ONCE)
                now = origins[block] - 1
                sequence = inputs[np.maximum(0, origins[block] + np.arange(-self.lookback, 0)[:, None])]
                anchors = features.anchors(slice(None), now[None], targets(origins[block], horizon).T)
                change = forward(
                    weights,
                    torch.from_numpy(sequence).permute(0, 2, 3, 1).contiguous(),
                    torch.from_numpy(np.stack(np.broadcast_arrays(*anchors), axis=1)).nan_to_num().contiguous(),
                    relu=False,
                )
                logs[rows, block] = features.logs[:, now, None] + change.numpy().transpose(0, 2, 1)
        return follow_shifts(from_log(logs, self.level), traffic, self.level, origins)


def _inputs_by_step(features: Features, traffic: Traffic) -> Floats:
    """Return what the LSTM reads, as (steps, series, inputs): three bounded changes, and the time of day."""
    logs = features.logs
    changes: list[Floats] = [np.diff(logs, prepend=np.nan), logs - features.day_median, logs - features.usual]
    columns = [np.tanh(2 * np.nan_to_num(change)) for change in changes]

    angle = 2 * np.pi * traffic.days(np.arange(logs.shape[1]))
    columns += [np.broadcast_to(0.5 * wave(angle), logs.shape) for wave in (np.sin, np.cos)]
    return np.stack([column.T for column in columns], 2, dtype=np.float32)
