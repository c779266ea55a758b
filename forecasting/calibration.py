"""The factor on the expected error that makes a bound hold as often as it should."""

from collections.abc import Callable
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints, targets
from forecasting.record import Record, trailing_mean

_FACTORS = np.r_[0.0, np.geomspace(0.05, 100, 770)]  # a quantile is rounded up to one of these, 1% apart
_NO_RANK = -1
_UNTESTED_FACTOR = 4.0  # the least while too few errors are known
_BEYOND_LARGEST = 1.25  # times the largest ratio, likewise
_POOL_SIZE = 30  # series
_MOST_POOLS = 4
_ADAPTATION_RATE = 0.003
_DOUBT = 4.0  # standard errors of a count of misses; it takes many, since misses come in runs


class RecentRatios(NamedTuple):
    """The recent ratios of errors to those that were expected, of one pool of series.

    Attributes:
        at_most: How many there are up to each of _FACTORS.
        sample_weight: The independent observations that one of them is worth.
        series: The number of series in all pools.
    """

    at_most: Ints
    sample_weight: float
    series: int

    def quantile(self, risk: float) -> float:
        """Return the factor that one more ratio exceeds with this risk."""
        count = self.at_most[-1]
        wanted = (count + 1 / self.sample_weight) * (1 - risk)
        factor = _FACTORS[np.searchsorted(self.at_most, min(wanted, count))]
        if wanted <= count:
            return factor
        # There are too few ratios to tell, so go beyond the largest.
        return max(_UNTESTED_FACTOR, _BEYOND_LARGEST * factor)


FactorRule = Callable[[RecentRatios, float], float]


def steady_factor(recent: RecentRatios, risk: float) -> float:
    """Return the factor for errors with a Laplace distribution, or the nearest one that the recent ratios allow.

    Most traffic needs about that factor. The ratios' own quantile rests on a few misses, so with few series one bad day
    would widen the bound for weeks, and a calm fortnight would leave it too tight.
    """
    misses = risk * recent.sample_weight * recent.at_most[-1]
    doubt = 1 + _DOUBT / sqrt(1 + misses)
    laplace = log(0.5 / risk)
    return min(max(laplace, recent.quantile(risk * doubt)), recent.quantile(risk / doubt))


def calibrated_factors(record: Record, ratios: Floats, level: float, days: float, rule: FactorRule) -> Floats:
    """Return the factor for each series and origin, from the ratios of the last `days` that are known at that origin.

    `ratios` is (series, origins, horizon): each error over the error that was expected.
    """
    series_count, origin_count, horizon = ratios.shape
    since = record.since(days)

    pool_count = int(np.clip(series_count // _POOL_SIZE, 1, _MOST_POOLS))
    recent_rate = np.nan_to_num(trailing_mean(record.actual[..., 0], since, record.known(0)))
    place_by_rate = np.argsort(np.argsort(recent_rate, axis=0, kind="stable"), axis=0)
    pool_of = place_by_rate * pool_count // series_count  # (series, origins)

    # (origins, horizon): the first origin that knows how each forecast did
    known_at = np.searchsorted(record.origins, targets(record.origins, horizon), "right")
    # Forecasts for one step err together, so those of near origins count as less than one each.
    sample_weight = min(1.0, (record.origins[1] - record.origins[0]) / horizon) if origin_count > 1 else 1.0
    ranks = np.where(np.isnan(ratios), _NO_RANK, np.searchsorted(_FACTORS[:-1], ratios)).astype(np.int16)

    factors = []
    for pool in range(pool_count):
        pool_ranks = np.where((pool_of == pool)[..., None], ranks, _NO_RANK)
        factors.append(_calibrate_pool(pool_ranks, known_at, since, 1 - level, sample_weight, rule))
    return np.array(factors)[pool_of, np.arange(origin_count)]


def _calibrate_pool(
    ranks: Ints, known_at: Ints, since: Ints, target_risk: float, sample_weight: float, rule: FactorRule
) -> Floats:
    """Return one pool's factor at each origin, adapting the risk to the misses so far.

    `ranks` is (series, origins, horizon): each ratio's place among _FACTORS, or _NO_RANK where the pool has none.
    """
    origin_count = len(since)
    cells = (known_at * len(_FACTORS) + ranks)[ranks != _NO_RANK]
    newly_known = np.bincount(cells, minlength=(origin_count + 1) * len(_FACTORS)).reshape(origin_count + 1, -1)
    at_most = newly_known.cumsum(axis=1).cumsum(axis=0)  # how many ratios up to each factor are known by each origin
    counts = newly_known.sum(axis=1)

    misses = np.zeros(origin_count + 1)
    factors = np.empty(origin_count)
    risk = target_risk
    for origin in range(origin_count):
        if counts[origin]:
            risk += _ADAPTATION_RATE * (target_risk - misses[origin] / counts[origin])
            risk = min(max(risk, target_risk / 4), 2 * target_risk)

        window = at_most[origin] - at_most[since[origin]]
        factors[origin] = rule(RecentRatios(window, sample_weight, len(ranks)), risk)

        highest_covered_rank = np.searchsorted(_FACTORS, factors[origin], "right") - 1
        np.add.at(misses, known_at[origin], (ranks[:, origin] > highest_covered_rank).sum(axis=0))
    return factors
