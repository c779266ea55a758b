"""Three ways to draw cases: from a forecast's past errors, from its bounds, and from past days."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from forecasting.scenarios.scenarios import LATER
from forecasting.traffic import Floats, Ints

_MOST_LEADS = 24
_NEAR_CASES = 336  # about how many stand for the forecast's steps
_PATHS = 24, 56  # the fewest and the most for each of those steps
_LATER_CASES = 336
_HALF_LIFE = 96.0  # hours after which a case weighs half as much
_WEEK = 168.0
_BOUND_LEVEL = 0.99  # what a bound is taken to hold at, where only bounds are known
_SHARED = 0.3  # the correlation between the errors of two series, likewise
_SURGES = 48
_SURGE_CHANCE = 0.03


class Drawn(NamedTuple):
    rates: Floats  # (series, cases)
    weights: Floats
    leads: Ints


def leads_of(steps: int) -> tuple[Ints, Floats]:
    """The steps that get cases of their own, and for how many steps each stands.

    >>> [part[:3].tolist() for part in leads_of(96)]
    [[0, 4, 8], [4.0, 4.0, 4.0]]
    """
    leads = np.arange(0, steps, -(-steps // _MOST_LEADS))
    return leads, np.diff(leads, append=steps).astype(float)


def paths_for(steps: int) -> int:
    """How many cases each of those steps should get."""
    return int(np.clip(_NEAR_CASES // len(leads_of(steps)[0]), *_PATHS))


def from_errors(mean: Floats, forecasts: Floats, actual: Floats, age: Floats, usual: Floats) -> Drawn:
    """The forecast `mean` (series, steps), plus whole paths of the errors of past `forecasts` (series, paths, steps).

    `age` is each path's, in hours. Errors grow with the level of a series, about as its square root.
    """
    leads, spans = leads_of(mean.shape[1])
    now = mean[:, None, leads]
    then = forecasts[:, :, leads]
    floor = 0.3 * usual[:, None, None] + 1e-12
    errors = (actual[:, :, leads] - then) * np.sqrt((now + floor) / (then + floor))
    return _around(now + errors, 0.5 ** (age / _HALF_LIFE), leads, spans)


def from_bounds(mean: Floats, upper: Floats) -> Drawn:
    """Normal errors as wide as the bounds (series, steps) say, in part shared by all series."""
    leads, spans = leads_of(mean.shape[1])
    paths = 2 * paths_for(mean.shape[1])
    random = np.random.default_rng(0)
    evenly = ndtri((np.arange(paths) + 0.5) / paths)
    own = random.permuted(np.tile(evenly, (len(mean), 1)), axis=1)
    scores = np.sqrt(_SHARED) * evenly + np.sqrt(1 - _SHARED) * own
    spread = np.maximum(0.0, upper - mean)[:, None, leads] / ndtri(_BOUND_LEVEL)
    return _around(mean[:, None, leads] + scores[:, :, None] * spread, np.ones(paths), leads, spans)


def from_past_days(past: Floats, step_hours: float) -> Drawn:
    """Steps of the `past` (series, steps), and a few surges beyond anything in it."""
    steps = np.arange(past.shape[1])[::-1][:: _odd_stride(past.shape[1], _LATER_CASES)]
    age = (past.shape[1] - steps) * step_hours
    # What the coming day was like a week ago counts nearly as much as what has just happened.
    likeness = 0.5 ** (age / _HALF_LIFE) + 0.5 * (-age % _WEEK < 24)
    rates = past[:, steps] * _drift(past, steps, step_hours)
    chances = likeness / likeness.sum()
    surges, rarity = _surges(rates, chances)
    weights = np.r_[(1 - _SURGE_CHANCE) * chances, _SURGE_CHANCE * rarity]
    return Drawn(np.hstack([rates, surges]), weights, np.full(len(weights), LATER))


def latest_of(count: int, most: int) -> Ints:
    """About `most` of the numbers below `count`, evenly, from the last one down."""
    return np.arange(count)[::-1][:: _odd_stride(count, most)]


def _odd_stride(count: int, most: int) -> int:
    """An odd stride passes through every hour of the day."""
    return (count // most) | 1


def _around(rates: Floats, likeness: Floats, leads: Ints, spans: Floats) -> Drawn:
    """From (series, paths, leads), and how likely each path is."""
    weights = np.outer(likeness / likeness.sum(), spans)
    return Drawn(np.maximum(0.0, rates).reshape(len(rates), -1), weights.ravel(), np.tile(leads, len(likeness)))


def _drift(past: Floats, steps: Ints, step_hours: float) -> Floats:
    """(series, steps): a factor that takes each of these steps part of the way to its series' level of the last day."""
    day = max(1, round(24 / step_hours))
    total = np.pad(np.cumsum(past, axis=1), ((0, 0), (1, 0)))
    # The day that ended half a day before each step, as today does for the hours ahead.
    ends = np.clip(np.r_[steps - day // 2, past.shape[1]], min(day, past.shape[1]), None)
    begins = np.maximum(0, ends - day)
    level = (total[:, ends] - total[:, begins]) / (ends - begins) + 0.2 * past.mean(axis=1, keepdims=True) + 1e-12
    return (level[:, -1:] / level[:, :-1]) ** 0.4


def _surges(rates: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """Past steps made up to 2.5 times as busy, and their chances. Without them, nothing rewards spare room."""
    random = np.random.default_rng(0)
    evenly = (np.arange(_SURGES) + 0.5) / _SURGES
    drawn = np.searchsorted(np.cumsum(chances), random.permutation(evenly))
    factors = 1.2 * (2.5 / 1.2) ** evenly
    rarity = factors**-3
    return rates[:, drawn] * factors, rarity / rarity.sum()
