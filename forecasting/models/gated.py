"""One small network for all series, which decides how far to trust each of many simple forecasts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints, lagged, otherwise, smoothed
from forecasting.checkpoints import Arrays, Checkpoint
from forecasting.errors import require_whole
from forecasting.log_scale import from_log, log_floor, to_log
from forecasting.models.base import require_history
from forecasting.models.profiles import Profiles
from forecasting.models.sampling import draw_training_points, index_blocks
from forecasting.models.shifts import follow_shifts
from forecasting.shards import fit_in_shards, shards
from forecasting.threads import thread_limit
from forecasting.traffic import Traffic

_BATCH_SIZE = 512
_LEARNING_RATE = 0.01
_WEIGHT_DECAY = 1.0
_WARM_UP_BATCHES = 20
_GAIN = 0.25  # slows the learning of the terms' weights
_HALF_LIFE_DAYS = 365  # after which a value is half as likely to be trained on
_ROWS_AT_ONCE = 20_000
_SHARD_VALUES = 200_000  # each takes about 500 bytes while its shard is read
_LEAST_ERROR = 0.01  # in the log rate
_LARGEST_NETWORK_DEPARTURE = 0.7  # likewise


@dataclass(frozen=True, slots=True)
class Gated:
    """A model that corrects the last days' profile by a weighted sum of other profiles, levels and recent departures.

    A network with one hidden layer sets the weights of each forecast, from the time, the step ahead, and how well each
    profile has done lately. So last week counts for little after a holiday.

    Attributes:
        hidden: The units in the hidden layer.
        networks: How many networks are trained and averaged.
        batches: The most batches to train on.
        rows: The most past forecasts to draw them from.
    """

    hidden: int = 48
    networks: int = 3
    batches: int = 800
    rows: int = 300_000

    def __post_init__(self) -> None:
        sizes = {name: getattr(self, name) for name in ("hidden", "networks", "batches", "rows")}
        require_whole("The gated model", **sizes)

    def fit(self, history: Traffic, horizon: int, *, seed: int = 0) -> "FittedGated":
        """Train the networks on all series together. The arguments are those of `Model.fit`."""
        require_history("gated", history, 2 * horizon + 8)
        # The series share one model, and so form one shard.
        weights = fit_in_shards(partial(self._train, horizon, seed), history, len(history.names), (self, horizon, seed))
        return FittedGated(log_floor(history), weights)

    def _train(self, horizon: int, seed: int, history: Traffic, checkpoint: Checkpoint) -> Arrays:
        """Return the networks' weights, or nothing if there was nothing to learn from."""
        import torch

        random = np.random.default_rng(seed)
        terms, features, wanted = map(torch.from_numpy, _draw_examples(history, horizon, self.rows, random))
        if not len(wanted):
            return {}

        feature_count = features.shape[1]
        term_count = terms.shape[1]
        first_layer = random.uniform(-1, 1, (self.networks, feature_count, self.hidden)) / np.sqrt(feature_count)
        weights = {
            "hidden": torch.tensor(first_layer, dtype=torch.float32, requires_grad=True),
            "hidden_bias": torch.zeros(self.networks, 1, self.hidden, requires_grad=True),
            "output": torch.zeros(self.networks, self.hidden, term_count, requires_grad=True),
            "output_bias": torch.zeros(self.networks, 1, term_count, requires_grad=True),
        }
        adam = torch.optim.AdamW(list(weights.values()), weight_decay=_WEIGHT_DECAY, fused=True)

        batches = min(self.batches, 100 + len(wanted) // 200)  # A few rows would soon be learned by heart.
        with thread_limit(1):
            for batch in range(batches):
                adam.param_groups[0]["lr"] = _LEARNING_RATE * min((batch + 1) / _WARM_UP_BATCHES, 1 - batch / batches)
                drawn = torch.from_numpy(random.integers(len(wanted), size=(self.networks, _BATCH_SIZE)))
                errors = _corrections(weights, terms[drawn], features[drawn]) - wanted[drawn]
                adam.zero_grad()
                errors.abs().mean().backward()
                adam.step()
        return {name: values.detach().numpy() for name, values in weights.items()}


@dataclass(frozen=True, slots=True)
class FittedGated:
    """The networks that all series share, and the level of each series' log scale."""

    floor: Floats  # (series,)
    weights: Mapping[str, Floats]  # the first axis is the network; empty if there was nothing to learn from

    def predict(self, traffic: Traffic, origins: Ints, horizon: int) -> Floats:
        """Add the networks' mean correction to the last days' profile. It needs no PyTorch."""
        logs = np.full((len(self.floor), len(origins), horizon), np.nan)
        if not self.weights:
            return logs

        for shard, inputs in _inputs_by_shard(traffic, self.floor, horizon):
            shard_logs = logs[shard]  # a view
            for series, origin, ahead in index_blocks(shard_logs.shape, _ROWS_AT_ONCE):
                rows = inputs.rows(series, origins[origin] - 1, origins[origin] + ahead)
                correction = _corrections(self.weights, rows.terms, rows.features).mean(axis=0)
                shard_logs[series, origin, ahead] = rows.base + correction
        return follow_shifts(from_log(logs, self.floor), traffic, self.floor, origins)


def _corrections(weights: Mapping[str, Any], terms: Any, features: Any) -> Any:
    """Return each network's weighted sum of the terms, as (networks, rows), from arrays or from tensors."""
    hidden = (features @ weights["hidden"] + weights["hidden_bias"]).clip(min=0)
    term_weights = hidden @ weights["output"] + weights["output_bias"]
    return _GAIN * (term_weights * terms).sum(-1)


def _draw_examples(
    history: Traffic, horizon: int, most: int, random: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Draw past forecasts, and return the terms, the features and the right correction of each.

    They are drawn in proportion to the usual rate, which makes an error in the log count like one in Mbit/s.
    """
    floor = log_floor(history)
    usual_rate = np.exp(smoothed(np.log(history.values + floor[:, None]), 1 / (1 + history.day)))
    recency = 0.5 ** (np.arange(len(history))[::-1] / history.day / _HALF_LIFE_DAYS)
    drawn = draw_training_points(usual_rate * recency, history, horizon, most, random)
    series, now = np.divmod(drawn, len(history))
    then = now + random.integers(1, horizon + 1, len(now))

    terms = []
    features = []
    corrections = []
    for shard, inputs in _inputs_by_shard(history, floor, horizon):
        in_shard = (series >= shard.start) & (series < shard.stop)
        shard_series = series[in_shard] - shard.start
        rows = inputs.rows(shard_series, now[in_shard], then[in_shard])
        correction = inputs.profiles.actual[shard_series, then[in_shard]] - rows.base

        known = ~np.isnan(correction)
        terms.append(rows.terms[known])
        features.append(rows.features[known])
        corrections.append(correction[known])
    return np.concatenate(terms), np.concatenate(features), np.concatenate(corrections)


class _GatedRows(NamedTuple):
    """What the networks need for some forecasts, one row for each, on the log scale."""

    base: Floats  # (rows,): the last few days' profile
    terms: Floats  # (rows, terms): corrections of the base
    features: Floats  # (rows, features): what the terms' weights are chosen from


class _GatedInputs:
    """What the networks read of some series. Saved weights go by position, so the order here is part of the format."""

    def __init__(self, own: Profiles, network: Profiles, traffic: Traffic) -> None:
        logs = own.logs
        day = own.day
        week = own.week
        self.profiles = own
        # Other series' habits say nothing about one that does not move.
        self._varies = smoothed(np.abs(logs - lagged(logs, 1)), 1 / (1 + day)) > 1e-5

        weekday_fast = own.with_weekday(own.fast)
        weekday_slow = own.with_weekday(own.slow)
        weekday_yesterday = own.with_weekday(own.yesterday)
        network_weekday = np.nan_to_num(network.with_weekday(network.slow) - network.slow)
        last_week = own.median_week(1)
        four_weeks = own.median_week(4)
        from_slow = own.departures(own.slow)
        from_weekday = own.departures(weekday_slow)

        # The terms that are read at the step that is forecast.
        self._seasonal_guesses = _stack(
            own.slow,
            own.blurred,
            own.yesterday,
            otherwise(own.seasonal_lag(logs, day, 1), own.slow),
            own.median_day(3),
            own.median_day(7),
            own.median_day(21),
            last_week,
            four_weeks,
            weekday_fast,
            weekday_yesterday,
            weekday_slow,
            own.slow + np.nan_to_num(own.seasonal_mean(from_slow.latest, week, 0.15)),
            own.slow + network_weekday,
            own.fast + own.shape,
            weekday_slow + np.nan_to_num(own.seasonal_lag(from_weekday.few_steps, day)),
            weekday_slow + np.nan_to_num(own.seasonal_mean(from_weekday.latest, day, 0.3)),
        )

        # The terms that are read at the last step seen.
        self._levels = _stack(logs, smoothed(logs, 0.5), smoothed(logs, 0.15), own.level)
        departures = _stack(
            *from_slow,
            *from_weekday,
            own.shape,
            *own.departures(own.fast),
            *own.departures(four_weeks),
            *own.departures(weekday_fast),
            *own.departures(weekday_yesterday),
            smoothed(from_slow.latest, own.half_day_weight / 5),
            lagged(logs - weekday_fast, 1),
            lagged(from_weekday.latest, 2),
            # How the level moved a day and a week ago
            lagged(from_weekday.half_day, day),
            lagged(from_slow.half_day, week - day),
            lagged(from_slow.half_day, week),
            *_network_departures(network, logs.shape),
        )
        self._departures = np.nan_to_num(departures)

        # The features: each profile's recent error against the series' usual one, and the time of day and week.
        weekday_error = np.abs(logs - weekday_fast)
        self._usual_error = np.nan_to_num(smoothed(weekday_error, own.half_day_weight / 7), nan=0.1) + _LEAST_ERROR
        rivals = [own.slow, own.fast, own.yesterday, last_week, four_weeks, weekday_fast, weekday_yesterday]
        rivals.append(lagged(logs, 1))
        recent_errors = [smoothed(np.abs(logs - rival), own.half_day_weight) for rival in rivals]
        recent_errors.append(smoothed(weekday_error, 0.3))
        relative_errors = [np.log((error + _LEAST_ERROR) / self._usual_error) for error in recent_errors]
        self._error_features = np.nan_to_num(_stack(*relative_errors, np.log(self._usual_error) + 2))

        angle = 2 * np.pi * traffic.days(np.arange(logs.shape[1]))
        cycles_a_day = (1, 2, 1 / 7)
        self._clock = _stack(*(wave(angle * cycles) for cycles, wave in product(cycles_a_day, (np.sin, np.cos))))

    def rows(self, series: Ints, now: Ints, then: Ints) -> _GatedRows:
        """Return the inputs of forecasts for step `then`, when `now` is the last step seen."""
        base = otherwise(self.profiles.fast[series, then], self.profiles.logs[series, now])
        guesses = np.hstack([self._seasonal_guesses[series, then], self._levels[series, now]])
        changes = np.nan_to_num(guesses - base[:, None])
        error = self._usual_error[series, now, None]
        terms = np.hstack([changes, self._departures[series, now], error]) * self._varies[series, now, None]

        ahead = (then - now).astype(np.float32)
        features = [
            np.tanh(terms[:, :-1] / (3 * error)),  # in units of the series' usual error, and bounded against bursts
            self._error_features[series, now],
            self._clock[now, :4],  # the time of day alone
            self._clock[then],
            _stack(1 / ahead, np.log(ahead) / 2, ahead / self.profiles.horizon, changes[:, -1]),
        ]
        return _GatedRows(base, terms, np.hstack(features))


def _inputs_by_shard(traffic: Traffic, floor: Floats, horizon: int) -> Iterator[tuple[slice, _GatedInputs]]:
    """Yield the rows and the inputs of a few series at a time, which keeps the memory small."""
    logs = to_log(traffic.values, floor)
    network = Profiles(_network_swing(logs, floor, traffic.week), traffic, horizon)
    for rows, _ in shards(traffic, max(1, _SHARD_VALUES // len(traffic))):
        yield rows, _GatedInputs(Profiles(logs[rows], traffic, horizon), network, traffic)


def _network_swing(logs: Floats, floor: Floats, week: int) -> Floats:
    """Return the series' mean distance from their own level, as (1, steps). It is steadier than any one series'."""
    swing = np.clip(logs - smoothed(logs, 1 / (1 + week)), -2, 2)
    weight = np.sqrt(floor)[:, None] * ~np.isnan(swing)
    total = weight.sum(axis=0, keepdims=True)
    return np.nansum(swing * weight, axis=0, keepdims=True) / np.where(total > 0, total, np.nan)


def _network_departures(network: Profiles, shape: tuple[int, ...]) -> Iterator[Floats]:
    """Yield the whole network's recent departures from two of its profiles, repeated for each series."""
    for profile in (network.slow, network.with_weekday(network.fast)):
        departures = network.departures(profile)
        for departure in (departures.latest, departures.few_steps):
            bounded = np.clip(departure, -_LARGEST_NETWORK_DEPARTURE, _LARGEST_NETWORK_DEPARTURE)
            yield np.broadcast_to(bounded, shape)


def _stack(*panels: Floats) -> Floats:
    """Stack panels along a new last axis, in single precision."""
    return np.stack(panels, axis=-1, dtype=np.float32)
