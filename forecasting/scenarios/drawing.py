"""Three ways to draw scenarios: from a forecast's past errors, from its bounds, and from past days."""

from math import ceil
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints, odd_stride
from forecasting.scenarios.scenarios import LATER

# The scenarios for the forecast's own steps.
_MOST_LEADS = 24
_NEAR_SCENARIOS = 336  # about, over all leads
_FEWEST_PATHS = 24  # for each lead
_MOST_PATHS = 56

# What is assumed where only the bounds are known.
_BOUND_LEVEL = 0.99
_CORRELATION = 0.3  # between the errors of two series

# The scenarios for any later step.
_LATER_SCENARIOS = 336
_WEEK_HOURS = 168.0
_WEEK_AGO_BONUS = 0.5  # on the weight of a step
_LEVEL_PULL = 0.4  # the power of the change in level by which a past step is scaled
_SURGES = 48
_SURGE_CHANCE = 0.03  # of all surges together
_SMALLEST_SURGE = 1.2
_LARGEST_SURGE = 2.5

_HALF_LIFE_HOURS = 96.0  # after which a scenario weighs half as much


class DrawnScenarios(NamedTuple):
    """Some of the scenarios, with the arrays that `Scenarios` describes."""

    rates: Floats  # (series, scenarios)
    weights: Floats
    leads: Ints


def draw_from_errors(mean: Floats, errors: Floats) -> DrawnScenarios:
    """Add some whole paths of past errors, (series, paths, leads), to the forecast `mean`, (series, steps).

    The latest path is first. A search can afford only a few of them.
    """
    leads, spans = choose_leads(mean.shape[1])
    few = errors[:, :: odd_stride(errors.shape[1], paths_per_lead(mean.shape[1]))]
    return _from_paths(mean[:, None, leads] + few, np.ones(few.shape[1]), leads, spans)


def draw_from_bounds(mean: Floats, upper: Floats) -> DrawnScenarios:
    """Add normal errors to the forecast (series, steps), as wide as its bounds say and in part shared by all series."""
    from scipy.special import ndtri

    leads, spans = choose_leads(mean.shape[1])
    path_count = 2 * paths_per_lead(mean.shape[1])

    random = np.random.default_rng(0)
    shared = ndtri((np.arange(path_count) + 0.5) / path_count)
    own = random.permuted(np.tile(shared, (len(mean), 1)), axis=1)
    z_scores = np.sqrt(_CORRELATION) * shared + np.sqrt(1 - _CORRELATION) * own

    deviation = np.maximum(0.0, upper - mean)[:, None, leads] / ndtri(_BOUND_LEVEL)
    paths = mean[:, None, leads] + z_scores[:, :, None] * deviation
    return _from_paths(paths, np.ones(path_count), leads, spans)


def draw_from_past_days(past: Floats, step_hours: float) -> DrawnScenarios:
    """Take steps of the `past` (series, steps) as scenarios for later, and add a few surges beyond anything in it."""
    steps = thin_from_last(past.shape[1], _LATER_SCENARIOS)
    rates = past[:, steps] * _level_correction(past, steps, step_hours)

    # What the coming day was like a week ago counts nearly as much as what has just happened.
    age_hours = (past.shape[1] - steps) * step_hours
    is_like_coming_day = -age_hours % _WEEK_HOURS < 24
    relevance = 0.5 ** (age_hours / _HALF_LIFE_HOURS) + np.where(is_like_coming_day, _WEEK_AGO_BONUS, 0.0)
    chances = relevance / relevance.sum()

    surges, surge_chances = _draw_surges(rates, chances)
    weights = np.concatenate([(1 - _SURGE_CHANCE) * chances, _SURGE_CHANCE * surge_chances])
    return DrawnScenarios(np.hstack([rates, surges]), weights, np.full(len(weights), LATER))


def choose_leads(steps: int) -> tuple[Ints, Floats]:
    """Return the steps ahead that get scenarios of their own, and for how many steps each of them stands.

    >>> [part[:3].tolist() for part in choose_leads(96)]
    [[0, 4, 8], [4.0, 4.0, 4.0]]
    """
    leads = np.arange(0, steps, ceil(steps / _MOST_LEADS))
    return leads, np.diff(leads, append=steps).astype(float)


def paths_per_lead(steps: int) -> int:
    """Return how many scenarios each lead of a forecast of so many steps should get."""
    leads, _ = choose_leads(steps)
    return int(np.clip(_NEAR_SCENARIOS // len(leads), _FEWEST_PATHS, _MOST_PATHS))


def thin_from_last(count: int, wanted: int) -> Ints:
    """Pick about `wanted` of the numbers below `count`, evenly, from the last one down."""
    return np.arange(count - 1, -1, -odd_stride(count, wanted))


def _from_paths(paths: Floats, relevance: Floats, leads: Ints, spans: Floats) -> DrawnScenarios:
    """Make a scenario of each lead of each path. `paths` is (series, paths, leads), and `relevance` weighs them."""
    rates = np.maximum(0.0, paths).reshape(len(paths), -1)
    weights = np.outer(relevance / relevance.sum(), spans)
    return DrawnScenarios(rates, weights.ravel(), np.tile(leads, len(relevance)))


def _level_correction(past: Floats, steps: Ints, step_hours: float) -> Floats:
    """Return factors (series, steps) that take these steps part of the way to their series' level of the last day."""
    day = max(1, round(24 / step_hours))
    now = past.shape[1]
    cumulative = np.pad(np.cumsum(past, axis=1), ((0, 0), (1, 0)))

    # A step's level is that of the day that ended half a day before it, as today does for the hours ahead.
    ends = np.maximum(np.r_[steps - day // 2, now], min(day, now))
    begins = np.maximum(0, ends - day)
    day_mean = (cumulative[:, ends] - cumulative[:, begins]) / (ends - begins)
    level = day_mean + 0.2 * past.mean(axis=1, keepdims=True) + 1e-12
    return (level[:, -1:] / level[:, :-1]) ** _LEVEL_PULL


def _draw_surges(rates: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """Return past steps made up to 2.5 times as busy, and their chances. Without them, nothing rewards spare room."""
    random = np.random.default_rng(0)
    quantiles = (np.arange(_SURGES) + 0.5) / _SURGES
    drawn = np.searchsorted(np.cumsum(chances), random.permutation(quantiles))
    factors = _SMALLEST_SURGE * (_LARGEST_SURGE / _SMALLEST_SURGE) ** quantiles
    frequency = factors**-3
    return rates[:, drawn] * factors, frequency / frequency.sum()
