"""The JSON of `az monitor metrics list`, and of Azure Monitor's metrics API."""

from contextlib import suppress
from typing import Any

import pandas as pd

from forecasting.files.documents import as_cell
from forecasting.traces.monitors.records import objects, partial_notices
from forecasting.traces.monitors.statistics import statistic_rows, statistic_table
from forecasting.traces.options import Options
from forecasting.traces.tables import Table


def read_azure(documents: list[Any], options: Options) -> Table | None:
    if not all(map(_is_answer, documents)):
        return None
    rows = []
    causes = []
    for answer in documents:
        for metric in objects(answer, "value"):
            name = _value(metric.get("name")) or "value"
            unit = as_cell(metric.get("unit"))
            if metric.get("errorCode") not in (None, "Success"):
                causes.append(f"{name}: {as_cell(metric.get('errorMessage') or metric['errorCode'])}")
            # The id is the resource's, with the metric's own path after it.
            resource = as_cell(metric.get("id")).partition("/providers/Microsoft.Insights/")[0].rpartition("/")[2]
            for series in objects(metric, "timeseries"):
                dimensions = [_value(dimension) for dimension in objects(series, "metadatavalues")]
                own = "/".join(filter(None, [resource, *dimensions]))
                rows += statistic_rows(name, own, objects(series, "data"), unit, _period(answer), options)
    notices = partial_notices("; ".join(causes), options)
    return statistic_table("Azure Monitor", rows, options).noting(notices)


def _is_answer(document: Any) -> bool:
    match document:
        case {"value": [{"timeseries": _}, *_]} | {"value": [], "timespan": _}:
            return True
    return False


def _value(named: object) -> str:
    return as_cell(named.get("value") if isinstance(named, dict) else named)


def _period(answer: dict[str, Any]) -> str:
    """The API writes PT5M, and the command line may write 0:05:00."""
    with suppress(ValueError, OverflowError):
        if 1 <= (seconds := pd.Timedelta(as_cell(answer.get("interval"))[:40]).total_seconds()) < 10**6:
            return f"{seconds:.0f}s"
    return "interval"
