"""The backtest of the long-range forecast, beside a straight line."""

import numpy as np

from forecasting.arrays import Floats
from forecasting.growth.trend import FEWEST_WEEKS, extend_trend


def backtest_trend(past: Floats, weeks: int, most_cuts: int) -> dict[str, float]:
    """Score the trends from earlier cuts of weekly peaks (series, past weeks), as `score_growth` describes it."""
    cuts = range(max(weeks, FEWEST_WEEKS), past.shape[1] - weeks + 1)[-most_cuts:]
    if not cuts:
        return {}

    actual = np.stack([past[:, cut : cut + weeks] for cut in cuts])
    has_begun = np.stack([~np.isnan(past[:, :cut]).all(axis=1, keepdims=True) for cut in cuts])
    actual = np.where(has_begun, actual, np.nan)
    if not np.nansum(actual[..., -1]) > 0:
        return {}

    trends = [extend_trend(past[:, :cut], weeks) for cut in cuts]
    peak, low, high = np.stack(trends, axis=1)[..., 1:]
    line = np.stack([straight_line(past[:, :cut], weeks) for cut in cuts])
    is_inside = (actual >= low * (1 - 1e-9)) & (actual <= high * (1 + 1e-9))
    return {
        "weeks": weeks,
        "cuts": len(cuts),
        **_error_scores(peak, actual, prefix=""),
        **_error_scores(line, actual, prefix="line_"),
        "coverage": float(is_inside.sum() / np.count_nonzero(~np.isnan(actual))),
    }


def straight_line(past: Floats, weeks: int) -> Floats:
    """Extend the least-squares line through each series' peaks, to (series, weeks), never below 0."""
    known = ~np.isnan(past)
    week_numbers = np.arange(past.shape[1])
    count = np.maximum(1, known.sum(axis=1, keepdims=True))
    middle = (known * week_numbers).sum(axis=1, keepdims=True) / count
    mean = np.nansum(past, axis=1, keepdims=True) / count

    offset = known * (week_numbers - middle)
    slope = np.nansum(offset * past, axis=1, keepdims=True) / np.maximum(1e-9, (offset**2).sum(axis=1, keepdims=True))
    return np.maximum(0.0, mean + slope * (len(week_numbers) + np.arange(weeks) - middle))


def _error_scores(forecast: Floats, actual: Floats, prefix: str) -> dict[str, float]:
    """Return the WAPE of all weeks, and the WAPE and bias of the last. Both arrays are (cuts, series, weeks)."""
    errors = forecast - actual
    last_volume = np.nansum(actual[..., -1])
    return {
        f"{prefix}wape": float(np.nansum(np.abs(errors)) / np.nansum(actual)),
        f"{prefix}end_wape": float(np.nansum(np.abs(errors[..., -1])) / last_volume),
        f"{prefix}bias": float(np.nansum(errors[..., -1]) / last_volume),
    }
