"""Put back the series that the last forecast had and the traffic lacks, from the history that was stored with it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.arrays import Floats
from forecasting.checks.findings import DataFinding, FindingKind
from forecasting.files.series_names import is_same_series
from forecasting.scenarios.scenarios import Scenarios
from forecasting.traffic import Traffic

_DAY = pd.Timedelta(days=1)
_WEEK = pd.Timedelta(weeks=1)
_REMEMBERED = pd.Timedelta(weeks=8)  # for which a series is kept after it has ended
_UNSEEN = (FindingKind.COLLAPSE, FindingKind.MISSING, FindingKind.VANISHED, FindingKind.ENDED)


def with_vanished_series(traffic: Traffic, last: Scenarios) -> Traffic:
    """Return the traffic with each series that has vanished since the last forecast, and a finding for each."""
    if (last.start.tz is None) != (traffic.start.tz is None):
        return traffic
    last = last.aligned_with(traffic)
    now = traffic.time_of(len(traffic))
    earlier = {found.series: found for found in last.findings if found.kind in _UNSEEN and found.end is None}
    # Once its history is all zeros, a series that has ended would pass for one that is still to begin.
    faded = {
        name
        for name, values in zip(traffic.names, traffic.values, strict=True)
        if name in earlier and earlier[name].is_end and not (values > 0).any()
    }
    traffic = traffic.select([name for name in traffic.names if name not in faded])
    absent = sorted(set(last.names) - set(traffic.names))
    new = set(traffic.names) - set(last.names)

    findings = []
    histories = []
    for name in absent:
        row = last.names.index(name)
        found = earlier.get(name)
        has_ended = found is not None and found.kind is FindingKind.ENDED
        # Runs may lie far apart, and the series may have been there for most of the time between.
        since = found.start if found else min(now, max(last.start, now - _DAY))
        was_idle = not has_ended and not last.past[row].any()
        is_forgotten = has_ended and name not in faded and now - since > _REMEMBERED
        if was_idle or is_forgotten or any(is_same_series(name, other) for other in new):
            continue
        findings.append(DataFinding(FindingKind.VANISHED, name, since))
        histories.append(_on_steps_of(traffic, last, row, since))

    restored = [finding.series for finding in findings]
    return replace(
        traffic,
        names=(*traffic.names, *restored),
        values=np.vstack([traffic.values, *histories]),
        labels={**traffic.labels, **{name: last.labels[name] for name in restored if name in last.labels}},
        findings=(*traffic.findings, *findings),
    )


def _on_steps_of(traffic: Traffic, last: Scenarios, row: int, since: pd.Timestamp) -> Floats:
    """Return one series' stored history, up to when it went, at the traffic's steps."""
    past = last.past[row]
    if not past.any():
        return np.full(len(traffic), np.nan)
    times = last.start + last.step * pd.RangeIndex(-len(past), 0)
    weeks_old = max(0, (since - last.start) // _WEEK)  # The traffic may not reach back that far.
    history = pd.Series(past, times + weeks_old * _WEEK)

    wanted = traffic.times(np.arange(len(traffic)))
    return history.reindex(wanted, method="nearest", tolerance=last.step / 2).where(wanted < since).to_numpy(float)
