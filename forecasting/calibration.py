"""The factor on the expected error that makes a bound hold as often as it should."""

import numpy as np

from forecasting.record import Record, trailing_mean
from forecasting.traffic import Floats, Ints, targets

_FACTORS = np.r_[0.0, np.geomspace(0.05, 100, 770)]  # a quantile is rounded up to one of these, 1% apart
_UNTESTED = 4.0  # the least factor while too few errors are known
_POOL_SIZE = 30
_MOST_POOLS = 4
_FEW_SERIES = 10
_TAIL = 1.7  # with few series, the most that a fifth of the risk may multiply the factor by
_ADAPTATION = 0.003


def calibrated_factors(record: Record, ratios: Floats, level: float, days: float) -> Floats:
    """(series, origins), from each error over the error that was expected, as far as they are known at the origin."""
    count, origins, horizon = ratios.shape
    since = record.since(days)
    pools = int(np.clip(count // _POOL_SIZE, 1, _MOST_POOLS))
    size = np.nan_to_num(trailing_mean(record.actual[..., 0], since, record.known(0)))
    pool = np.argsort(np.argsort(size, axis=0, kind="stable"), axis=0) * pools // count
    # (origins, horizon): the first origin that knows how each forecast did
    arrival = np.searchsorted(record.origins, targets(record.origins, horizon), "right")
    # Forecasts for one step err together, so those of near origins count as less than one each.
    worth = min(1.0, (record.origins[1] - record.origins[0]) / horizon) if origins > 1 else 1.0
    ranks = np.where(np.isnan(ratios), -1, np.searchsorted(_FACTORS[:-1], ratios)).astype(np.int16)
    factors = [
        _for_pool(np.where((pool == number)[..., None], ranks, -1), arrival, since, 1 - level, worth)
        for number in range(pools)
    ]
    return np.array(factors)[pool, np.arange(origins)]


def _for_pool(ranks: Ints, arrival: Ints, since: Ints, target: float, worth: float) -> Floats:
    """(origins,). `ranks` has each ratio's place among _FACTORS, or -1 where there is none."""
    origins = len(since)
    cells = (arrival * len(_FACTORS) + ranks)[ranks >= 0]
    arrived = np.bincount(cells, minlength=(origins + 1) * len(_FACTORS)).reshape(origins + 1, -1)
    at_most = arrived.cumsum(axis=1).cumsum(axis=0)  # ratios up to each factor, that have arrived by each origin
    counts = arrived.sum(axis=1)
    misses = np.zeros(origins + 1)
    factors = np.empty(origins)
    risk = target
    few_series = len(ranks) < _FEW_SERIES
    for origin in range(origins):
        if counts[origin]:
            risk += _ADAPTATION * (target - misses[origin] / counts[origin])
            risk = min(max(risk, target / 4), 2 * target)
        window = at_most[origin] - at_most[since[origin]]
        factors[origin] = _quantile(window, risk, worth)
        if few_series:
            # Here one bad day fills the whole tail, though it has raised the expected error already.
            plausible = _TAIL * _quantile(window, min(0.5, 5 * risk), worth)
            factors[origin] = min(factors[origin], max(plausible, 1.5 * _UNTESTED))
        highest_rank = np.searchsorted(_FACTORS, factors[origin], "right") - 1
        np.add.at(misses, arrival[origin], (ranks[:, origin] > highest_rank).sum(axis=0))
    return factors


def _quantile(at_most: Ints, risk: float, worth: float) -> float:
    """The factor that one more ratio exceeds with this risk. With too few to tell, it lies beyond the largest."""
    count = at_most[-1]
    wanted = (count + 1 / worth) * (1 - risk)
    factor = _FACTORS[np.searchsorted(at_most, min(wanted, count))]
    return factor if wanted <= count else max(_UNTESTED, 1.25 * factor)
