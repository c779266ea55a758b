"""The JSON of `aws cloudwatch get-metric-statistics` and `get-metric-data`."""

from collections import Counter
from typing import Any

from forecasting.errors import ForecastError
from forecasting.files.documents import as_cell
from forecasting.traces.monitors.records import objects, partial_notices, table_of
from forecasting.traces.monitors.statistics import statistic_rows, statistic_table
from forecasting.traces.options import Options
from forecasting.traces.tables import Table


def read_cloudwatch(documents: list[Any], options: Options) -> Table | None:
    if all(isinstance(answer, dict) and "Datapoints" in answer for answer in documents):
        rows = []
        for answer in documents:
            points = objects(answer, "Datapoints")
            unit = as_cell(points[0].get("Unit")) if points else ""
            rows += statistic_rows(as_cell(answer.get("Label")) or "value", "", points, unit, "interval", options)
        return statistic_table("CloudWatch", rows, options)
    if all(isinstance(answer, dict) and "MetricDataResults" in answer for answer in documents):
        return _metric_data(documents, options)
    return None


def _metric_data(pages: list[dict[str, Any]], options: Options) -> Table:
    """It states neither the unit nor the statistic. A query's results may go on over several pages."""
    results = [result for page in pages for result in objects(page, "MetricDataResults")]
    labels = {as_cell(result.get("Id")): as_cell(result.get("Label") or result.get("Id")) for result in results}
    queries = Counter(labels.values())
    rows = []
    states = {}
    for result in results:
        query = as_cell(result.get("Id"))
        label = as_cell(result.get("Label") or result.get("Id"))
        name = f"{label}/{query}" if queries[label] > 1 else label
        times = result.get("Timestamps", [])
        values = result.get("Values", [])
        if not isinstance(times, list) or not isinstance(values, list) or len(times) != len(values):
            raise ForecastError(f"has not one value for each time of {name[:60]}. Save the whole answer, unchanged.")
        rows += [[name, time, value] for time, value in zip(times, values, strict=True)]
        states[name] = as_cell(result.get("StatusCode", "Complete"))
    causes = [f"{name} is {state}" for name, state in states.items() if state != "Complete"]
    if pages[-1].get("NextToken"):
        causes.append("there is a further page")
    return table_of("CloudWatch", ["metric", "time", "value"], rows).noting(partial_notices("; ".join(causes), options))
