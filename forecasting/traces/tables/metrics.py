"""Long tables in which a column says what each row measures, as Telegraf's `_field` does."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forecasting.files import limits
from forecasting.files.table import Table
from forecasting.traces.options import Options
from forecasting.traces.samples import Column
from forecasting.traces.tables.layout import Layout
from forecasting.traces.tables.measure import Measure
from forecasting.traces.tables.not_traffic import not_traffic
from forecasting.traffic import Ints


def traffic_rows(
    table: Table, layout: Layout, groups: Ints, options: Options
) -> tuple[NDArray[np.bool_] | None, list[Column]]:
    """The rows whose metric is traffic, or None for all; and the metrics that are left out."""
    if layout.metric is None or len(layout.values) > 1 or not options.traffic:
        return None, []
    codes, names = table.labels(layout.metric)
    if not 1 < len(names) <= limits.MAX_METRICS:
        return None, []
    firsts = np.flatnonzero(~pd.Series(codes).duplicated())
    firsts = firsts[np.argsort(codes[firsts])]

    def is_steady(code: int) -> bool:
        rows = np.flatnonzero(codes == code)
        values = table.labels(layout.values[0])[0][rows]
        return len(pd.unique(values)) <= min(2 * len(pd.unique(groups[rows])), len(rows) / 3)

    measures = []
    for code, first in enumerate(firsts.tolist()):
        cells = table.row(first)
        unit = "" if layout.unit is None else cells[layout.unit]
        name = f"{names[code]} ({unit})" if unit else names[code]
        measures.append(Measure(name, [cells[layout.values[0]]], partial(is_steady, code)))
    if not any(measure.is_data or measure.directions or not measure.subject for measure in measures):
        return None, []  # These are names of series.
    reasons, _ = not_traffic(measures, options.unit is not None, each_a_column=False)
    kept = np.array([measure not in reasons for measure in measures])
    left_out = [Column(measure.name, "left out", reason) for measure, reason in reasons.items()]
    return kept[codes] if reasons else None, left_out
