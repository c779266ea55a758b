"""What the gated model reads: terms whose weighted sum is the forecast, and the signs that choose their weights."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forecasting.cleaning import to_log
from forecasting.models.features import lagged
from forecasting.models.profiles import Profiles, otherwise, smoothed
from forecasting.shards import shards
from forecasting.traffic import Floats, Ints, Traffic

_SHARD_VALUES = 200_000  # each takes about 500 bytes while its shard is read
_LEAST_ERROR = 0.01  # in the log rate


class Rows(NamedTuple):
    """One row for each forecast, on the log scale."""

    base: Floats  # (rows,): the last few days' profile
    terms: Floats  # (rows, terms): corrections of the base
    signs: Floats  # (rows, signs)


def inputs_by_shard(traffic: Traffic, floor: Floats, horizon: int) -> Iterator[tuple[slice, "GatedInputs"]]:
    logs = to_log(traffic.values, floor)
    network = Profiles(_network_swing(logs, floor, traffic.week), traffic, horizon)
    for part, _ in shards(traffic, max(1, _SHARD_VALUES // len(traffic))):
        yield part, GatedInputs(Profiles(logs[part], traffic, horizon), network, traffic)


def _network_swing(logs: Floats, floor: Floats, week: int) -> Floats:
    """(1, steps): the series' mean distance from their own level, which is steadier than any one series'."""
    swing = np.clip(logs - smoothed(logs, 1 / (1 + week)), -2, 2)
    weight = np.sqrt(floor)[:, None] * ~np.isnan(swing)
    total = weight.sum(axis=0, keepdims=True)
    return np.nansum(swing * weight, axis=0, keepdims=True) / np.where(total > 0, total, np.nan)


class GatedInputs:
    def __init__(self, own: Profiles, network: Profiles, traffic: Traffic) -> None:
        self.profiles = own
        logs = own.logs
        day = own.day
        week = own.week
        fast, yesterday, slow = (own.with_weekday(profile) for profile in (own.fast, own.yesterday, own.slow))
        last_week = own.median_week(1)
        weeks = own.median_week(4)
        from_slow = own.departures(own.slow)
        from_weekday = own.departures(slow)
        shared_weekday = np.nan_to_num(network.with_weekday(network.slow) - network.slow)
        # Other series' habits say nothing about one that does not move.
        self.moves = smoothed(np.abs(logs - lagged(logs, 1)), 1 / (1 + day)) > 1e-5

        self._profiles = _stack(
            own.slow, own.blurred, own.yesterday, otherwise(own.back(logs, day, 1), own.slow),
            own.median_day(3), own.median_day(7), own.median_day(21), last_week, weeks, fast, yesterday, slow,
            own.slow + np.nan_to_num(own.mean_of(from_slow[0], week, 0.15)),
            own.slow + shared_weekday,
            own.fast + own.shape,
            slow + np.nan_to_num(own.back(from_weekday[1], day)),
            slow + np.nan_to_num(own.mean_of(from_weekday[0], day, 0.3)),
        )  # fmt: skip
        self._levels = _stack(logs, smoothed(logs, 0.5), smoothed(logs, 0.15), own.level)

        departures = [*from_slow, *from_weekday, own.shape]
        for profile in (own.fast, weeks, fast, yesterday):
            departures += own.departures(profile)
        departures += [smoothed(from_slow[0], own.half_day / 5), lagged(logs - fast, 1), lagged(from_weekday[0], 2)]
        # How the level moved a day and a week ago
        departures += [lagged(from_weekday[2], day), lagged(from_slow[2], week - day), lagged(from_slow[2], week)]
        for profile in (network.slow, network.with_weekday(network.fast)):
            departures += [np.broadcast_to(np.clip(x, -0.7, 0.7), logs.shape) for x in network.departures(profile)[:2]]
        self._departures = np.nan_to_num(_stack(*departures))

        self._error = np.nan_to_num(smoothed(np.abs(logs - fast), own.half_day / 7), nan=0.1) + _LEAST_ERROR
        rivals = own.slow, own.fast, own.yesterday, last_week, weeks, fast, yesterday, lagged(logs, 1)
        lately = [smoothed(np.abs(logs - rival), own.half_day) for rival in rivals]
        lately.append(smoothed(np.abs(logs - fast), 0.3))
        standing = [np.log((error + _LEAST_ERROR) / self._error) for error in lately]
        self._standing = np.nan_to_num(_stack(*standing, np.log(self._error) + 2))

        angle = 2 * np.pi * traffic.days(np.arange(logs.shape[1]))
        self._clock = _stack(*(wave(angle * rate) for rate in (1, 2, 1 / 7) for wave in (np.sin, np.cos)))

    def rows(self, series: Ints, now: Ints, then: Ints) -> Rows:
        """For forecasts of step `then`, when `now` is the last step seen."""
        base = otherwise(self.profiles.fast[series, then], self.profiles.logs[series, now])
        guesses = np.hstack([self._profiles[series, then], self._levels[series, now]])
        changes = np.nan_to_num(guesses - base[:, None])
        error = self._error[series, now, None]
        terms = np.hstack([changes, self._departures[series, now], error]) * self.moves[series, now, None]
        ahead = (then - now).astype(np.float32)
        signs = [
            np.tanh(terms[:, :-1] / (3 * error)),  # in units of the series' usual error, and bounded against bursts
            self._standing[series, now],
            self._clock[now, :4],
            self._clock[then],
            _stack(1 / ahead, np.log(ahead) / 2, ahead / self.profiles.horizon, changes[:, -1]),
        ]
        return Rows(base, terms, np.hstack(signs))


def _stack(*panels: Floats) -> Floats:
    return np.stack(panels, axis=-1, dtype=np.float32)
