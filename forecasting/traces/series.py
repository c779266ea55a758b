"""Correct a file's list of series: merge one that was typed in two ways, and drop one that is the others' total."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.errors import count_notice
from forecasting.files.names import fold
from forecasting.files.wording import listed
from forecasting.traces.options import Options
from forecasting.traces.samples import Column, Samples

_NAMES_OF_TOTALS = ("total", "totals", "grandtotal", "sum", "all", "gesamt", "summe")


def clean_series(samples: Samples, options: Options) -> Samples:
    """Return the samples with spellings merged, and without a total unless the user chose the columns."""
    samples = _merge_spellings(samples)
    if options.traffic and not options.value_columns:
        samples = _drop_total(samples)
    return samples


def _merge_spellings(samples: Samples) -> Samples:
    """Merge series whose names differ only in case, width or a closing full stop, unless they share a time.

    The merged series keeps its most frequent spelling.
    """
    groups = defaultdict(list)
    for index, name in enumerate(samples.names):
        groups[_normal_spelling(name)].append(index)
    alike = [group for group in groups.values() if len(group) > 1]
    if not alike:
        return samples

    merged_into = np.arange(len(samples.names))
    rows = np.bincount(samples.series, minlength=len(samples.names))
    for group in alike:
        merged_into[group] = min(group, key=lambda index: (-rows[index], samples.names[index]))

    seen = pd.DataFrame({"group": merged_into[samples.series], "series": samples.series, "slot": samples.slots()})
    seen = seen.drop_duplicates()
    share_a_time = np.isin(merged_into, seen["group"][seen.duplicated(["group", "slot"])])
    merged_into[share_a_time] = np.flatnonzero(share_a_time)

    kept, new_index = np.unique(merged_into, return_inverse=True)
    merged = replace(
        samples,
        names=tuple(samples.names[index] for index in kept),
        units=tuple(samples.units[index] for index in kept),
        series=new_index[samples.series],
    )
    renamed = [f"{samples.names[old]} as {samples.names[new]}" for old, new in enumerate(merged_into) if old != new]
    return merged.noting(count_notice(len(renamed), f"Read {{}} names as another spelling: {listed(renamed)}."))


def _normal_spelling(name: str) -> str:
    """Return a name in lower case and normal width, without a full stop or spaces after either of its nodes."""
    return re.sub(r"\.?\s*(>|$)\s*", r"\1", unicodedata.normalize("NFKC", name).casefold())


def _drop_total(samples: Samples) -> Samples:
    """Drop a series that is named like a total and is the sum of the others, since it counts their traffic twice."""
    named = [index for index, name in enumerate(samples.names) if _is_named_total(name)]
    if len(named) != 1 or len(samples.names) < 3:
        return samples

    total = named[0]
    with np.errstate(all="ignore"):
        sums = np.bincount(samples.series, np.abs(np.nan_to_num(samples.values)), len(samples.names))
        is_half_of_all = 0.98 < 2 * sums[total] / sums.sum() < 1.02
    if not is_half_of_all:
        return samples

    others = samples.at(samples.series != total)
    others = replace(
        others,
        names=samples.names[:total] + samples.names[total + 1 :],
        units=samples.units[:total] + samples.units[total + 1 :],
        series=others.series - (others.series > total),
        columns=(*samples.columns, Column(samples.names[total], "left out", "a total of others")),
    )
    return others.noting([f"Left out the series {samples.names[total]}, which is the sum of the others."])


def _is_named_total(name: str) -> bool:
    return len(name) < 20 and fold(name) in _NAMES_OF_TOTALS and ">" not in name
