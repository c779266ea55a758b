"""Leave out rows whose times lie far from all others, such as one with a mistyped year."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.checks.findings import DataFinding, FindingKind
from forecasting.traces.samples import DAY, Samples

_MOST_STRAYS = 3  # distinct times at either end
_FEWEST_OTHERS = 20
_FAR = 24  # usual distances between times, and at least two days


def without_strays(samples: Samples) -> Samples:
    """Return the samples without the few at either end that a long emptiness parts from the rest, with findings."""
    is_empty = np.isnan(samples.values)
    times = np.sort(pd.unique(samples.times[~is_empty] if is_empty.any() else samples.times))
    if len(times) <= _FEWEST_OTHERS:
        return samples

    distances = np.diff(times)
    pause = np.sort(distances[_MOST_STRAYS:-_MOST_STRAYS])[-2]  # such as a weekend without rows
    is_far = distances > max(2 * DAY, _FAR * np.median(distances), 2 * pause)
    early = np.flatnonzero(is_far[:_MOST_STRAYS])
    late = np.flatnonzero(is_far[::-1][:_MOST_STRAYS])
    if not len(early) and not len(late):
        return samples

    first = times[early[-1] + 1] if len(early) else samples.times.min()
    last = times[-late[-1] - 2] if len(late) else samples.times.max()
    is_outside = (samples.times < first) | (samples.times > last)
    findings = []
    for time in times[(times < first) | (times > last)]:
        sample = int(np.argmax(samples.times == time))
        place = samples.place(sample) if samples.place else samples.names[samples.series[sample]]
        detail = f"{samples.stamp(time):%Y-%m-%d %H:%M} ({place})"
        findings.append(DataFinding(FindingKind.STRAY, "", samples.stamp(time), detail=detail))
    return replace(samples.at(~is_outside), findings=(*samples.findings, *findings))
