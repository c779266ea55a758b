"""Upper bounds: how far above the forecast the traffic may go, judged from the errors known at each origin."""

from dataclasses import dataclass
from math import ceil
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np

from forecasting.errors import ForecastError
from forecasting.traffic import Floats, Ints

_SCORES = np.r_[0.0, np.geomspace(0.05, 1000, 1000)]  # a quantile is rounded up to one of these, 1% apart
_POOL_SIZE, _MOST_POOLS = 30, 4
_ADAPTATION = 0.02


class Record(NamedTuple):
    """Forecasts from ascending origins, and what came of them."""

    origins: Ints
    mean: Floats  # (series, origins, horizon)
    actual: Floats  # the same shape; NaN where it is not known
    day: int  # steps

    def known(self, ahead: int) -> Ints:
        """For each origin, how many of the forecasts for `ahead` steps later have met their actual value."""
        return np.searchsorted(self.origins + ahead, self.origins)

    def since(self, days: float) -> Ints:
        """For each origin, the first that is at most `days` older, but at least 60 origins back."""
        recent = np.searchsorted(self.origins, self.origins - days * self.day)
        return np.minimum(recent, np.maximum(0, np.arange(len(self.origins)) - 60))


class Margin(Protocol):
    @property
    def level(self) -> float:
        """The share of actual values that is meant to stay under the bound."""
        ...

    def headroom(self, record: Record) -> Floats:
        """What to add to each forecast, from the actual values before its origin alone."""
        ...


@dataclass(frozen=True, slots=True)
class Sigma:
    """A multiple of the root mean square of each series' recent errors at each step (Yao et al., equation 14)."""

    sigmas: float = 3.0
    days: float = 14.0

    def __post_init__(self) -> None:
        if not (self.sigmas >= 0 and self.days > 0):
            raise ForecastError(f"{self} is not a margin. Give sigmas of 0 or more, and days above 0.")

    @property
    def level(self) -> float:
        return NormalDist().cdf(self.sigmas)

    def headroom(self, record: Record) -> Floats:
        squares = np.square(record.actual - record.mean)
        variance = [
            _trailing_mean(squares[..., h], record.since(self.days), record.known(h)) for h in range(squares.shape[2])
        ]
        return self.sigmas * _or_unknown(np.sqrt(np.stack(variance, axis=2)), record.mean)


@dataclass(frozen=True, slots=True)
class Conformal:
    """A quantile of past errors, each divided by its series' recent error, for each step of the horizon.

    Series of like size pool their scores, since small ones are burstier. The quantile's level moves up while misses
    are too frequent and down while they are too rare (adaptive conformal inference), so coverage survives a change.
    """

    level: float = 0.99
    days: float = 14.0

    def __post_init__(self) -> None:
        if not (0.5 <= self.level < 1 and self.days > 0):
            raise ForecastError(f"{self} is not a margin. Give a level from 0.5 to below 1, and days above 0.")

    def headroom(self, record: Record) -> Floats:
        errors, headroom = record.actual - record.mean, np.empty_like(record.mean)
        count, origins, horizon = errors.shape
        since, pools = record.since(self.days), int(np.clip(count // _POOL_SIZE, 1, _MOST_POOLS))
        size = _trailing_mean(record.actual[..., 0], since, record.known(0))
        pool = np.argsort(np.argsort(np.nan_to_num(size), axis=0, kind="stable"), axis=0) * pools // count
        for ahead in range(horizon):
            known = record.known(ahead)
            scale = self._scale(record, errors[..., ahead], ahead)
            scores = errors[..., ahead] / np.where(scale > 0, scale, np.nan)
            cells = (pool * origins + np.arange(origins)) * (len(_SCORES) + 1) + np.searchsorted(_SCORES, scores)
            tallies = np.bincount(cells[~np.isnan(scores)], minlength=pools * origins * (len(_SCORES) + 1))
            quantiles = [self._quantiles(tally, since, known) for tally in tallies.reshape(pools, origins, -1)]
            factor = np.array(quantiles)[pool, np.arange(origins)]
            headroom[..., ahead] = factor * _or_unknown(scale, record.mean[..., ahead])
        return headroom

    def _scale(self, record: Record, errors: Floats, ahead: int) -> Floats:
        """(series, origins): the error to expect, from the last day's errors and the window's upward ones."""
        known, since = record.known(ahead), record.since(self.days)
        last_day = np.searchsorted(record.origins, record.origins - ahead - record.day)
        usual = _trailing_mean(np.abs(errors), since, known)
        lately = _trailing_mean(np.abs(errors), np.minimum(last_day, np.maximum(0, known - 8)), known)
        upward = np.sqrt(_trailing_mean(np.square(np.maximum(errors, 0)), since, known))
        return 0.2 * usual + 0.3 * np.where(np.isnan(lately), usual, lately) + 0.5 * upward

    def _quantiles(self, tally: Ints, since: Ints, known: Ints) -> Floats:
        """(origins,) from each origin's count of scores up to each of _SCORES, and above them all."""
        below = np.cumsum(tally, axis=1)
        totals = np.pad(np.cumsum(below, axis=0), ((1, 0), (0, 0)))
        target = risk = 1 - self.level
        ranks, quantiles, judged = np.zeros(len(tally), int), np.zeros(len(tally)), 0
        for origin, (first, end) in enumerate(zip(since, known, strict=True)):
            for earlier in range(judged, end):
                if below[earlier, -1]:
                    missed = 1 - below[earlier, ranks[earlier]] / below[earlier, -1]
                    risk = min(max(risk + _ADAPTATION * (target - missed), target / 4), 2 * target)
            judged, window = end, totals[end] - totals[min(first, end)]
            wanted = ceil((window[-1] + 1) * (1 - risk))
            score = _SCORES[min(np.searchsorted(window, min(wanted, window[-1])), len(_SCORES) - 1)]
            # With too few scores to tell, go beyond the largest.
            quantiles[origin] = score if wanted <= window[-1] else max(3.0, 1.25 * score)
            ranks[origin] = np.searchsorted(_SCORES, quantiles[origin], "right") - 1
        return quantiles


def _trailing_mean(values: Floats, first: Ints, end: Ints) -> Floats:
    """(series, origins): the mean of `values[:, first:end]` for each origin, or NaN where it holds nothing."""
    sums, counts = (
        np.pad(np.cumsum(part, axis=1), ((0, 0), (1, 0))) for part in (np.nan_to_num(values), ~np.isnan(values))
    )
    count = counts[:, end] - counts[:, first]
    return np.where(count > 0, np.maximum(0.0, sums[:, end] - sums[:, first]) / np.maximum(count, 1), np.nan)


def _or_unknown(error: Floats, mean: Floats) -> Floats:
    """Before any error is known, expect one of a third of the forecast."""
    return np.where(np.isnan(error), mean / 3, error)
