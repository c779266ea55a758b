"""The long-range forecast's own backtest, beside a straight line."""

import numpy as np

from forecasting.growth.outlook import FEWEST_WEEKS, Outlook
from forecasting.growth.trend import extend
from forecasting.traffic import Floats


def score_growth(outlook: Outlook, weeks: int = 13, most_cuts: int = 26) -> dict[str, float]:
    """How measured growth would have done from earlier weeks of the outlook's past. Empty if that is too short.

    Each cut has `weeks` weeks after it and at least as many before. The latest such cuts are scored.

    wape, line_wape          absolute error over the real peaks, for all weeks ahead; `line_` is a straight line's
    end_wape, line_end_wape  the same for the last week ahead alone
    bias, line_bias          how much too high the last week ahead was, as a share
    coverage                 share of peaks between `low` and `high`
    """
    past = outlook.past[:-1]
    cuts = range(max(weeks, FEWEST_WEEKS), past.shape[1] - weeks + 1)[-most_cuts:]
    if not cuts:
        return {}
    actual = np.stack([past[:, cut : cut + weeks] for cut in cuts])
    begun = np.stack([~np.isnan(past[:, :cut]).all(axis=1, keepdims=True) for cut in cuts])
    actual = np.where(begun, actual, np.nan)
    if not np.nansum(actual[..., -1]) > 0:
        return {}
    peak, low, high = np.stack([extend(past[:, :cut], weeks) for cut in cuts], axis=1)[..., 1:]
    line = np.stack([straight_line(past[:, :cut], weeks) for cut in cuts])
    scores = {"weeks": weeks, "cuts": len(cuts)}
    inside = (actual >= low * (1 - 1e-9)) & (actual <= high * (1 + 1e-9))
    coverage = float(inside.sum() / np.count_nonzero(~np.isnan(actual)))
    return scores | _errors(peak, actual, "") | _errors(line, actual, "line_") | {"coverage": coverage}


def straight_line(past: Floats, weeks: int) -> Floats:
    """(series, weeks): the least-squares line through each series' peaks, never below 0."""
    seen = ~np.isnan(past)
    clock = np.arange(past.shape[1])
    count = np.maximum(1, seen.sum(axis=1, keepdims=True))
    middle = (seen * clock).sum(axis=1, keepdims=True) / count
    offset = seen * (clock - middle)
    slope = np.nansum(offset * past, axis=1, keepdims=True) / np.maximum(1e-9, (offset**2).sum(axis=1, keepdims=True))
    mean = np.nansum(past, axis=1, keepdims=True) / count
    return np.maximum(0.0, mean + slope * (len(clock) + np.arange(weeks) - middle))


def _errors(forecast: Floats, actual: Floats, prefix: str) -> dict[str, float]:
    errors = forecast - actual
    last = np.nansum(actual[..., -1])
    return {
        f"{prefix}wape": float(np.nansum(np.abs(errors)) / np.nansum(actual)),
        f"{prefix}end_wape": float(np.nansum(np.abs(errors[..., -1])) / last),
        f"{prefix}bias": float(np.nansum(errors[..., -1]) / last),
    }
