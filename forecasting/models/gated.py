"""One small network for all series, which decides how far to trust each of many simple forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.cleaning import from_log
from forecasting.errors import require_whole
from forecasting.models.base import require_history
from forecasting.models.gated_inputs import inputs_by_shard
from forecasting.models.profiles import log_floor, smoothed
from forecasting.models.shifts import across_shifts
from forecasting.shards import fit_in_shards
from forecasting.threads import thread_limit
from forecasting.traffic import Floats, Ints, Traffic

_BATCH = 512
_LEARNING_RATE = 0.01
_WEIGHT_DECAY = 1.0
_WARM_UP = 20
_GAIN = 0.25  # slows the learning of the terms' weights
_HALF_LIFE = 365  # days after which a value is half as likely to be trained on
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, slots=True)
class Gated:
    """The last days' profile, corrected by a weighted sum of other profiles, levels and recent departures from them.

    A network with one hidden layer sets the weights of each forecast, from the time, the step ahead, and how well each
    profile has done lately. So last week counts for little after a holiday. Several networks are averaged.
    """

    hidden: int = 48
    networks: int = 3
    batches: int = 800  # the most to train on
    rows: int = 300_000  # the most to draw them from

    def __post_init__(self) -> None:
        sizes = {name: getattr(self, name) for name in ("hidden", "networks", "batches", "rows")}
        require_whole("The gated model", **sizes)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedGated":
        require_history("gated", history, 2 * horizon + 8)
        # The series share one model, and so form one shard.
        weights = fit_in_shards(partial(self._learn, horizon, seed), history, len(history.names), (self, horizon, seed))
        return FittedGated(log_floor(history), weights)

    def _learn(self, horizon: int, seed: int, history: Traffic, checkpoint: Checkpoint) -> Arrays:
        import torch

        random = np.random.default_rng(seed)
        terms, signs, wanted = (torch.from_numpy(part) for part in _examples(history, horizon, self.rows, random))
        if not len(wanted):
            return {}
        first = random.uniform(-1, 1, (self.networks, signs.shape[1], self.hidden)) / np.sqrt(signs.shape[1])
        weights = {
            "hidden": torch.tensor(first, dtype=torch.float32),
            "hidden_bias": torch.zeros(self.networks, 1, self.hidden),
            "output": torch.zeros(self.networks, self.hidden, terms.shape[1]),
            "output_bias": torch.zeros(self.networks, 1, terms.shape[1]),
        }
        adam = torch.optim.AdamW([x.requires_grad_() for x in weights.values()], weight_decay=_WEIGHT_DECAY, fused=True)
        batches = min(self.batches, 100 + len(wanted) // 200)  # A few rows would soon be learned by heart.
        with thread_limit(1):
            for batch in range(batches):
                adam.param_groups[0]["lr"] = _LEARNING_RATE * min((batch + 1) / _WARM_UP, 1 - batch / batches)
                drawn = torch.from_numpy(random.integers(len(wanted), size=(self.networks, _BATCH)))
                errors = _corrections(weights, terms[drawn], signs[drawn]) - wanted[drawn]
                adam.zero_grad()
                errors.abs().mean().backward()
                adam.step()
        return {name: values.detach().numpy() for name, values in weights.items()}


@dataclass(frozen=True, slots=True)
class FittedGated:
    floor: Floats  # (series,)
    weights: Mapping[str, Floats]  # the first axis is the network; empty if there was nothing to learn from

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        logs = np.full((len(self.floor), len(origins), horizon), np.nan)
        if not self.weights:
            return logs
        for part, inputs in inputs_by_shard(traffic, self.floor, horizon):
            flat = logs[part].reshape(-1)
            for first in range(0, flat.size, _ROWS_AT_ONCE):
                block = np.arange(first, min(flat.size, first + _ROWS_AT_ONCE))
                series, origin, ahead = np.unravel_index(block, logs[part].shape)
                rows = inputs.rows(series, origins[origin] - 1, origins[origin] + ahead)
                flat[block] = rows.base + _corrections(self.weights, rows.terms, rows.signs).mean(axis=0)
        return across_shifts(from_log(logs, self.floor), traffic, self.floor, origins)


def _corrections(weights: Mapping[str, Any], terms: Any, signs: Any) -> Any:
    """(networks, rows), from arrays or from tensors."""
    hidden = (signs @ weights["hidden"] + weights["hidden_bias"]).clip(min=0)
    return _GAIN * ((hidden @ weights["output"] + weights["output_bias"]) * terms).sum(-1)


def _examples(history: Traffic, horizon: int, most: int, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Terms, signs and the right correction of past forecasts.

    They are drawn in proportion to the usual rate, which makes an error in the log count like one in Mbit/s.
    """
    floor = log_floor(history)
    steps = len(history)
    usual = np.exp(smoothed(np.log(history.values + floor[:, None]), 1 / (1 + history.day)))
    recency = 0.5 ** (np.arange(steps)[::-1] / history.day / _HALF_LIFE)
    chance = np.nan_to_num(usual * recency * (np.nan_to_num(history.values) > 0).any(axis=1, keepdims=True)) + 1e-300
    drawn = random.choice(chance.size, min(most, horizon * chance.size), p=(chance / chance.sum()).ravel())
    series, now = np.divmod(drawn, steps)
    then = now + random.integers(1, horizon + 1, len(now))
    parts = []
    for part, inputs in inputs_by_shard(history, floor, horizon):
        own = (series >= part.start) & (series < part.stop)
        rows = inputs.rows(series[own] - part.start, now[own], then[own])
        wanted = inputs.profiles.actual[series[own] - part.start, then[own]] - rows.base
        known = ~np.isnan(wanted)
        parts.append((rows.terms[known], rows.signs[known], wanted[known]))
    terms, signs, wanted = (np.concatenate(column) for column in zip(*parts, strict=True))
    return terms, signs, wanted
