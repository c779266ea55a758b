"""The conformal margin as version 0.1 saved it."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from forecasting.record import Record, or_unknown, trailing_mean
from forecasting.traffic import Floats, Ints

_SCORES = np.r_[0.0, np.geomspace(0.05, 1000, 1000)]  # a quantile is rounded up to one of these, 1% apart
_POOL_SIZE = 30
_MOST_POOLS = 4
_ADAPTATION = 0.02


@dataclass(frozen=True, slots=True)
class FirstConformal:
    """A quantile of scaled errors for each step of the horizon, with one scale for every hour of the day."""

    level: float = 0.99
    days: float = 14.0

    def headroom(self, record: Record) -> Floats:
        errors = record.actual - record.mean
        headroom = np.empty_like(record.mean)
        count, origins, horizon = errors.shape
        since = record.since(self.days)
        pools = int(np.clip(count // _POOL_SIZE, 1, _MOST_POOLS))
        size = trailing_mean(record.actual[..., 0], since, record.known(0))
        pool = np.argsort(np.argsort(np.nan_to_num(size), axis=0, kind="stable"), axis=0) * pools // count
        for ahead in range(horizon):
            known = record.known(ahead)
            scale = self._scale(record, errors[..., ahead], ahead)
            scores = errors[..., ahead] / np.where(scale > 0, scale, np.nan)
            cells = (pool * origins + np.arange(origins)) * (len(_SCORES) + 1) + np.searchsorted(_SCORES, scores)
            tallies = np.bincount(cells[~np.isnan(scores)], minlength=pools * origins * (len(_SCORES) + 1))
            quantiles = [self._quantiles(tally, since, known) for tally in tallies.reshape(pools, origins, -1)]
            factor = np.array(quantiles)[pool, np.arange(origins)]
            headroom[..., ahead] = factor * or_unknown(scale, record.mean[..., ahead])
        return headroom

    def _scale(self, record: Record, errors: Floats, ahead: int) -> Floats:
        """(series, origins): the error to expect, from the last day's errors and the window's upward ones."""
        known = record.known(ahead)
        since = record.since(self.days)
        last_day = np.searchsorted(record.origins, record.origins - ahead - record.day)
        usual = trailing_mean(np.abs(errors), since, known)
        lately = trailing_mean(np.abs(errors), np.minimum(last_day, np.maximum(0, known - 8)), known)
        upward = np.sqrt(trailing_mean(np.square(np.maximum(errors, 0)), since, known))
        return 0.2 * usual + 0.3 * np.where(np.isnan(lately), usual, lately) + 0.5 * upward

    def _quantiles(self, tally: Ints, since: Ints, known: Ints) -> Floats:
        """(origins,) from each origin's count of scores up to each of _SCORES, and above them all."""
        below = np.cumsum(tally, axis=1)
        totals = np.pad(np.cumsum(below, axis=0), ((1, 0), (0, 0)))
        target = risk = 1 - self.level
        ranks = np.zeros(len(tally), int)
        quantiles = np.zeros(len(tally))
        judged = 0
        for origin, (first, end) in enumerate(zip(since, known, strict=True)):
            for earlier in range(judged, end):
                if below[earlier, -1]:
                    missed = 1 - below[earlier, ranks[earlier]] / below[earlier, -1]
                    risk = min(max(risk + _ADAPTATION * (target - missed), target / 4), 2 * target)
            judged = end
            window = totals[end] - totals[min(first, end)]
            wanted = ceil((window[-1] + 1) * (1 - risk))
            score = _SCORES[min(np.searchsorted(window, min(wanted, window[-1])), len(_SCORES) - 1)]
            # With too few scores to tell, go beyond the largest.
            quantiles[origin] = score if wanted <= window[-1] else max(3.0, 1.25 * score)
            ranks[origin] = np.searchsorted(_SCORES, quantiles[origin], "right") - 1
        return quantiles
