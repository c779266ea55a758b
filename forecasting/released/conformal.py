"""The conformal margin as version 0.1 saved it."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from forecasting.arrays import Floats, Ints, otherwise
from forecasting.record import Record, error_or_guess, trailing_mean

_SCORES = np.r_[0.0, np.geomspace(0.05, 1000, 1000)]  # a quantile is rounded up to one of these, 1% apart
_BINS = len(_SCORES) + 1  # the last is for scores above them all
_POOL_SIZE = 30  # series
_MOST_POOLS = 4
_ADAPTATION_RATE = 0.02


@dataclass(frozen=True, slots=True)
class FirstConformal:
    """A margin from a quantile of scaled errors for each step of the horizon, with one scale for all hours."""

    level: float = 0.99
    days: float = 14.0

    def headroom(self, record: Record) -> Floats:
        """Return what to add to each forecast, as `Margin.headroom` describes it."""
        errors = record.actual - record.mean
        series_count, origin_count, horizon = errors.shape
        since = record.since(self.days)

        pool_count = int(np.clip(series_count // _POOL_SIZE, 1, _MOST_POOLS))
        recent_rate = np.nan_to_num(trailing_mean(record.actual[..., 0], since, record.known(0)))
        place_by_rate = np.argsort(np.argsort(recent_rate, axis=0, kind="stable"), axis=0)
        pool_of = place_by_rate * pool_count // series_count

        headroom = np.empty_like(record.mean)
        for ahead in range(horizon):
            scale = self._expected_error(record, errors[..., ahead], ahead)
            scores = errors[..., ahead] / np.where(scale > 0, scale, np.nan)

            cells = (pool_of * origin_count + np.arange(origin_count)) * _BINS + np.searchsorted(_SCORES, scores)
            tallies = np.bincount(cells[~np.isnan(scores)], minlength=pool_count * origin_count * _BINS)
            tallies = tallies.reshape(pool_count, origin_count, _BINS)
            quantiles = [self._quantiles(tally, since, record.known(ahead)) for tally in tallies]

            factor = np.array(quantiles)[pool_of, np.arange(origin_count)]
            headroom[..., ahead] = factor * error_or_guess(scale, record.mean[..., ahead])
        return headroom

    def _expected_error(self, record: Record, errors: Floats, ahead: int) -> Floats:
        """Estimate the error as (series, origins), from the last day's errors and the window's upward ones."""
        known = record.known(ahead)
        since = record.since(self.days)
        last_day = np.searchsorted(record.origins, record.origins - ahead - record.day)

        usual = trailing_mean(np.abs(errors), since, known)
        lately = trailing_mean(np.abs(errors), np.minimum(last_day, np.maximum(0, known - 8)), known)
        upward = np.sqrt(trailing_mean(np.square(np.maximum(errors, 0)), since, known))
        return 0.2 * usual + 0.3 * otherwise(lately, usual) + 0.5 * upward

    def _quantiles(self, tally: Ints, since: Ints, known: Ints) -> Floats:
        """Return one pool's quantile at each origin, from each origin's count of scores in each bin."""
        below = np.cumsum(tally, axis=1)
        totals = np.pad(np.cumsum(below, axis=0), ((1, 0), (0, 0)))
        ranks = np.zeros(len(tally), int)
        quantiles = np.zeros(len(tally))
        target_risk = 1 - self.level
        risk = target_risk
        judged = 0
        for origin, (first, end) in enumerate(zip(since, known, strict=True)):
            for earlier in range(judged, end):
                if below[earlier, -1]:
                    missed = 1 - below[earlier, ranks[earlier]] / below[earlier, -1]
                    risk += _ADAPTATION_RATE * (target_risk - missed)
                    risk = min(max(risk, target_risk / 4), 2 * target_risk)
            judged = end

            window = totals[end] - totals[min(first, end)]
            wanted = ceil((window[-1] + 1) * (1 - risk))
            score = _SCORES[min(np.searchsorted(window, min(wanted, window[-1])), len(_SCORES) - 1)]
            # With too few scores to tell, go beyond the largest.
            quantiles[origin] = score if wanted <= window[-1] else max(3.0, 1.25 * score)
            ranks[origin] = np.searchsorted(_SCORES, quantiles[origin], "right") - 1
        return quantiles
