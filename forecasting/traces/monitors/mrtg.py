"""MRTG's log: a line of counters, and then, newest first, the mean and the highest bytes a second in and out."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.files.times import parse_times
from forecasting.traces.monitors.rollups import within_step
from forecasting.traces.monitors.spaced import read_spaced
from forecasting.traces.options import Options
from forecasting.traces.samples import SECOND
from forecasting.traces.tables import Table

_OPENING = re.compile(rb"(\s*)\d{9,10}(?:[ \t]+-?\d+){2}[ \t]*(?=[\r\n]\s*\d{9,10}(?:[ \t]+\d+){4}\s)")
_HEADER = b"time in out max_in max_out"
_SPANS = np.array([300, 1800, 7200, 86_400])  # seconds, of the daily, weekly, monthly and yearly graph


def read_mrtg(text: bytes, options: Options) -> Table | None:
    if not (opening := _OPENING.match(text[:1000])):
        return None
    table = read_spaced(opening[1] + _HEADER + text[opening.end() :], "MRTG")
    table = replace(table, remarks=("bytes per second",))
    ends = parse_times(table, [0], None)[0] // SECOND

    # A new log is filled with zeros back to its oldest row.
    codes = [table.labels(column) for column in range(1, len(table.header))]
    measured = np.any([(texts != "0")[own] for own, texts in codes], axis=0)
    kept = ends >= ends[measured].min(initial=ends.max()) if measured.any() else ends > 0
    distinct, rows = np.unique(ends, return_inverse=True)
    if len(distinct) < 3:
        return table
    distances = np.diff(distinct, prepend=2 * distinct[0] - distinct[1])
    # A row's span is the shorter of the distances around it, so that a missing row is a gap.
    around = pd.Series(distances).rolling(3, center=True, min_periods=1).median().to_numpy()
    spans = _SPANS[np.abs(np.log(around[:, None] / _SPANS)).argmin(axis=1)][rows]
    # The two newest rows are stamped with the times of the polls, and the older of them may cover a few seconds.
    kept &= distances[rows] >= min(_SPANS[0], np.median(distances)) / 2
    notices = []
    if (unmeasured := np.count_nonzero(~kept & ~measured)) > 1:
        notices.append(f"Left out {unmeasured:,} rows of zeros from before the first measurement.")
    if not kept.any():
        return table
    return within_step(table.where(kept).noting(notices), ends[kept], spans[kept], options.step)
