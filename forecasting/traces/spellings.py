"""One series that was typed in two ways."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.errors import counted, listed
from forecasting.traces.samples import Samples


def merge_spellings(samples: Samples) -> Samples:
    """Names that differ only in case, width or a closing full stop are one series, unless they share a time.

    It keeps its most frequent spelling.
    """
    groups = defaultdict(list)
    for index, name in enumerate(samples.names):
        groups[re.sub(r"\.?\s*(>|$)\s*", r"\1", unicodedata.normalize("NFKC", name).casefold())].append(index)
    if not (alike := [group for group in groups.values() if len(group) > 1]):
        return samples
    leader = np.arange(len(samples.names))
    rows = np.bincount(samples.series, minlength=len(samples.names))
    for group in alike:
        leader[group] = min(group, key=lambda index: (-rows[index], samples.names[index]))
    seen = pd.DataFrame({"leader": leader[samples.series], "series": samples.series, "slot": samples.slots()})
    seen = seen.drop_duplicates()
    apart = np.isin(leader, seen["leader"][seen.duplicated(["leader", "slot"])])
    leader[apart] = np.flatnonzero(apart)

    kept, series = np.unique(leader, return_inverse=True)
    renamed = [f"{samples.names[own]} as {samples.names[to]}" for own, to in enumerate(leader) if own != to]
    names = tuple(samples.names[index] for index in kept)
    units = tuple(samples.units[index] for index in kept)
    merged = replace(samples, names=names, units=units, series=series[samples.series])
    return merged.noting(counted(len(renamed), f"Read {{}} names as another spelling: {listed(renamed)}."))
