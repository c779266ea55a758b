"""What the default LSTM reads and weighs, and the weights that it starts from."""

from typing import TYPE_CHECKING

import numpy as np

from forecasting.cleaning import to_log
from forecasting.models.profiles import Profiles, otherwise, smoothed
from forecasting.traffic import Floats, Ints, Traffic, targets

if TYPE_CHECKING:
    from forecasting.models.lstm_bank import Batch

# For each anchor, in the order of `LstmInputs`: a safe weight at the first and the last step, near the last value.
_SAFE_WEIGHTS = np.array(
    [
        [0, 0.05, 0, 0, 0.05, 0, 0.5, 0.75, 0.1, 0.05, 0, 0, 0, -0.35],
        [0, 0.10, 0, 0, 0.05, 0, 0.6, 0.40, 0.4, 0.05, 0, 0, 0, -0.25],
    ]
)
_REWEIGHTINGS = 3
_ROWS = 6000  # about the most forecasts of one series that its first weights are fitted to


class LstmInputs:
    """An anchor is a correction of the last few days' profile: toward another profile, or by what was seen lately."""

    def __init__(self, traffic: Traffic, floor: Floats, horizon: int, lookback: int) -> None:
        own = self._own = Profiles(to_log(traffic.values, floor), traffic, horizon)
        self._lookback = lookback
        logs = own.logs
        weekday = own.with_weekday(own.fast)
        profiles = [own.blurred, own.median_day(7), own.yesterday, own.median_week(4), weekday]
        profiles += [own.with_weekday(own.yesterday), own.fast + own.shape]
        self._profiles = np.nan_to_num(np.stack(profiles, axis=1) - own.fast[:, None])
        self._levels = np.stack([logs, own.level], axis=1)
        departures = [*own.departures(weekday), smoothed(logs - own.yesterday, own.half_day), own.shape]
        self._departures = np.nan_to_num(np.stack(departures, axis=1))

        angle = 2 * np.pi * traffic.days(np.arange(logs.shape[1]))
        moves = [np.diff(logs, prepend=np.nan), logs - own.level, departures[0]]
        columns = [np.tanh(2 * np.nan_to_num(move)) for move in moves]  # bounded, so a burst cannot saturate the gates
        columns += [np.broadcast_to(0.5 * wave(angle), logs.shape) for wave in (np.sin, np.cos)]
        self._steps = np.stack([column.T for column in columns], 2, dtype=np.float32)  # (steps, series, inputs)

    def base(self, origins: Ints, rows: slice = slice(None)) -> Floats:
        """(series, horizon, origins): the log forecast before any correction."""
        then = targets(origins, self._own.horizon).T
        return otherwise(self._own.fast[rows, then], self._own.logs[rows, None, origins - 1])

    def batch(self, origins: Ints) -> "Batch":
        import torch

        from forecasting.models.lstm_bank import Batch

        sequence = self._steps[np.maximum(0, origins + np.arange(-self._lookback, 0)[:, None])]
        anchors, wanted = self._anchors(origins)
        return Batch(
            torch.from_numpy(sequence).permute(0, 2, 3, 1).contiguous(),
            torch.from_numpy(anchors),
            torch.from_numpy(wanted),
        )

    def _anchors(self, origins: Ints, rows: slice = slice(None)) -> tuple[Floats, Floats]:
        """(series, anchors, horizon, origins), and (series, horizon, origins) for the correction that was right."""
        now = origins - 1
        then = targets(origins, self._own.horizon).T
        base = self.base(origins, rows)
        anchors = np.empty((len(base), _SAFE_WEIGHTS.shape[1], *then.shape), np.float32)
        profiles, levels, departures = np.split(anchors, np.cumsum([self._profiles.shape[1], 2]), axis=1)
        profiles[:] = self._profiles[rows].take(then, axis=2)
        levels[:] = np.nan_to_num(self._levels[rows].take(now, axis=2)[:, :, None] - base[:, None])
        departures[:] = self._departures[rows].take(now, axis=2)[:, :, None]
        return anchors, self._own.actual[rows, then] - base

    def first_weights(self, origins: Ints) -> Floats:
        """(series, 2 × anchors): the fixed weights with the least absolute error, drawn toward the safe ones."""
        horizon = self._own.horizon
        safe = _SAFE_WEIGHTS.ravel()
        # The safe weights count as this many forecasts. Profiles of a few days are mostly noise, so then they are many.
        doubt = np.clip(200 * (self._own.week / len(origins)) ** 2, 5, 300)
        count = min(len(origins), max(100, _ROWS // horizon))
        origins = np.random.default_rng(0).choice(origins, count, replace=False)
        far = np.sqrt(np.linspace(0, 1, horizon, dtype=np.float32))[:, None]
        fitted = []
        for row in range(len(self._levels)):
            (anchors,), (wanted,) = self._anchors(origins, slice(row, row + 1))
            known = ~np.isnan(wanted)
            design = np.concatenate([anchors * (1 - far), anchors * far])[:, known].astype(float)
            fitted.append(safe + _regress(design, wanted[known] - safe @ design, doubt * horizon))
        return np.array(fitted)


def _regress(design: Floats, wanted: Floats, doubt: float) -> Floats:
    """Least absolute deviations with a ridge, by reweighted least squares. `design` is (columns, rows)."""
    solution = np.zeros(len(design))
    if not wanted.any():
        return solution
    size = np.abs(wanted).mean()
    for _ in range(_REWEIGHTINGS):
        weighted = design / np.maximum(np.abs(wanted - solution @ design), size / 5)
        solution = np.linalg.solve(weighted @ design.T + doubt * size * np.eye(len(design)), weighted @ wanted)
    return solution
