"""A series that is the sum of the others would count their traffic twice."""

from dataclasses import replace

import numpy as np

from forecasting.files.names import fold
from forecasting.traces.samples import Column, Samples

_NAMES = ("total", "totals", "grandtotal", "sum", "all", "gesamt", "summe")


def without_total(samples: Samples) -> Samples:
    """It must be named so, and add up."""
    named = [
        index for index, name in enumerate(samples.names) if len(name) < 20 and fold(name) in _NAMES and ">" not in name
    ]
    if len(named) != 1 or len(samples.names) < 3:
        return samples
    total = named[0]
    with np.errstate(all="ignore"):
        sums = np.bincount(samples.series, np.abs(np.nan_to_num(samples.values)), len(samples.names))
        if not 0.98 < 2 * sums[total] / sums.sum() < 1.02:
            return samples
    others = samples.at(samples.series != total)
    return replace(
        others,
        names=samples.names[:total] + samples.names[total + 1 :],
        units=samples.units[:total] + samples.units[total + 1 :],
        series=others.series - (others.series > total),
        columns=(*samples.columns, Column(samples.names[total], "left out", "a total of others")),
    ).noting([f"Left out the series {samples.names[total]}, which is the sum of the others."])
