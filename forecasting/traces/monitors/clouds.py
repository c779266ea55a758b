"""Read the JSON exports of Amazon CloudWatch and Azure Monitor.

Both give a sum, an average and extremes for each period. Which of them is the traffic depends on the unit.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from forecasting.errors import ForecastError
from forecasting.files.documents import as_cell
from forecasting.files.names import fold, tidy
from forecasting.files.table import Table
from forecasting.files.units import parse_unit
from forecasting.files.wording import listed
from forecasting.traces.monitors.records import objects, partial_notices, table_of
from forecasting.traces.options import Options

_STATISTICS = ("sum", "total", "average", "minimum", "maximum")
_UNSTATED_PERIOD = "interval"  # The times must show how long it is.


def read_cloudwatch(documents: list[Any], options: Options) -> Table | None:
    """Read the JSON of `aws cloudwatch get-metric-statistics` or `get-metric-data`, or return None for other JSON."""
    if all(isinstance(answer, dict) and "Datapoints" in answer for answer in documents):
        return _read_metric_statistics(documents, options)
    if all(isinstance(answer, dict) and "MetricDataResults" in answer for answer in documents):
        return _read_metric_data(documents, options)
    return None


def _read_metric_statistics(answers: list[dict[str, Any]], options: Options) -> Table:
    """Read the answers of `get-metric-statistics`, one for each metric."""
    rows = []
    for answer in answers:
        points = objects(answer, "Datapoints")
        metric = as_cell(answer.get("Label")) or "value"
        unit = as_cell(points[0].get("Unit")) if points else ""
        rows += _statistic_rows(metric, "", points, unit, _UNSTATED_PERIOD, options)
    return _statistic_table("CloudWatch", rows, options)


def _read_metric_data(pages: list[dict[str, Any]], options: Options) -> Table:
    """Read the pages of `get-metric-data`, which states neither the unit nor the statistic."""
    results = []
    for page in pages:
        results += objects(page, "MetricDataResults")
    label_of_query = {as_cell(result.get("Id")): _result_label(result) for result in results}
    queries_with_label = Counter(label_of_query.values())

    rows = []
    states = {}
    for result in results:
        name = _result_label(result)
        if queries_with_label[name] > 1:
            name += f"/{as_cell(result.get('Id'))}"
        times = result.get("Timestamps", [])
        values = result.get("Values", [])
        if not isinstance(times, list) or not isinstance(values, list) or len(times) != len(values):
            raise ForecastError(f"has not one value for each time of {name[:60]}. Save the whole answer, unchanged.")
        rows += [[name, time, value] for time, value in zip(times, values, strict=True)]
        states[name] = as_cell(result.get("StatusCode", "Complete"))  # A query's last page has the last word.

    causes = [f"{name} is {state}" for name, state in states.items() if state != "Complete"]
    causes += _messages([*pages, *results])
    if pages[-1].get("NextToken"):
        causes.append("there is a further page")
    notices = partial_notices("; ".join(causes), options)
    return table_of("CloudWatch", ["metric", "time", "value"], rows).noting(notices)


def _messages(parts: list[dict[str, Any]]) -> list[str]:
    """Return the distinct messages of pages and results. With one, CloudWatch has done only what it could."""
    texts = []
    for part in parts:
        for message in objects(part, "Messages"):
            texts.append(": ".join(filter(None, [as_cell(message.get("Code")), as_cell(message.get("Value"))])))
    return list(dict.fromkeys(texts))


def _result_label(result: dict[str, Any]) -> str:
    return as_cell(result.get("Label") or result.get("Id"))


def read_azure(documents: list[Any], options: Options) -> Table | None:
    """Read the JSON of `az monitor metrics list` or of Azure's metrics API, or return None for other JSON."""
    if not all(map(_is_azure_answer, documents)):
        return None

    rows = []
    causes = []
    for answer in documents:
        for metric in objects(answer, "value"):
            name = _azure_text(metric.get("name")) or "value"
            unit = as_cell(metric.get("unit"))
            if metric.get("errorCode") not in (None, "Success"):
                causes.append(f"{name}: {as_cell(metric.get('errorMessage') or metric['errorCode'])}")

            # The id is the resource's, with the metric's own path after it.
            resource = as_cell(metric.get("id")).partition("/providers/Microsoft.Insights/")[0].rpartition("/")[2]
            for series in objects(metric, "timeseries"):
                dimensions = [_azure_text(dimension) for dimension in objects(series, "metadatavalues")]
                instance = "/".join(filter(None, [resource, *dimensions]))
                rows += _statistic_rows(name, instance, objects(series, "data"), unit, _azure_period(answer), options)

    notices = partial_notices("; ".join(causes), options)
    return _statistic_table("Azure Monitor", rows, options).noting(notices)


def _is_azure_answer(document: Any) -> bool:
    match document:
        case {"value": [{"timeseries": _}, *_]} | {"value": [], "timespan": _}:
            return True
    return False


def _azure_text(field: object) -> str:
    """Return the text of a field, which Azure may wrap in an object with a "value"."""
    return as_cell(field.get("value") if isinstance(field, dict) else field)


def _azure_period(answer: dict[str, Any]) -> str:
    """Return an answer's period, such as "300s". The API writes PT5M, and the command line may write 0:05:00."""
    with suppress(ValueError, OverflowError):
        seconds = pd.Timedelta(as_cell(answer.get("interval"))[:40]).total_seconds()
        if 1 <= seconds < 10**6:
            return f"{seconds:.0f}s"
    return _UNSTATED_PERIOD


def _statistic_table(format: str, rows: list[list[object]], options: Options) -> Table:
    """Return the table of `_statistic_rows`, without the column of instances if no row names one."""
    value_column = options.value_columns[0] if options.value_columns else "value"
    header = ["instance", "metric", "time", value_column, "unit"]
    if any(row[0] for row in rows):
        return table_of(format, header, rows)
    return table_of(format, header[1:], [row[1:] for row in rows])


def _statistic_rows(
    metric: str, instance: str, points: Sequence[dict[str, Any]], unit: str, period: str, options: Options
) -> list[list[object]]:
    """Return a row for each point, with the statistic that is the traffic. A sum is for a `period` such as "60s"."""
    points = [_with_sum(point) for point in points]
    present = [name for name in _STATISTICS if any(point.get(name) is not None for point in points)]

    unit = tidy(unit)
    known_unit = options.unit or parse_unit(unit)
    if known_unit is None and present and "average" not in present and not options.value_columns:
        raise ForecastError(
            f'has the {present[0]} of {metric[:60]} in the unit "{unit[:30]}", which is no amount of data. '
            f"Set data.unit, or {options.key('value_column')}={present[0]}."
        )

    is_amount = known_unit is not None and known_unit.kind == "amount"
    statistic = _choose_statistic(metric, present, is_amount, options) if present else "sum"
    if is_amount:
        if statistic not in ("sum", "total"):
            raise ForecastError(
                f"has the {statistic} of {metric[:60]}, which is for one sample and not for the whole period. Export "
                "the sum, or set data.unit to what one sample covers, such as bytes/min."
            )
        unit = f"{unit} per {period}"
    return [[instance, metric, point.get("timestamp"), as_cell(point.get(statistic)), unit] for point in points]


def _with_sum(point: dict[str, Any]) -> dict[str, Any]:
    """Return a point with its keys in lower case, and with its sum if only its average and count are given."""
    point = {fold(key): value for key, value in point.items()}
    average = point.get("average")
    count = point.get("samplecount", point.get("count"))
    has_sum = point.get("sum", point.get("total")) is not None
    if not has_sum and isinstance(average, float) and isinstance(count, float):
        key = "total" if "count" in point else "sum"  # Azure's word, or CloudWatch's
        point[key] = average * count
    return point


def _choose_statistic(metric: str, present: list[str], is_amount: bool, options: Options) -> str:
    """Return the statistic that the user chose, or else the sum of an amount or the average of a rate."""
    usual = ("sum", "total", "average") if is_amount else ("average",)
    wanted = [fold(name) for name in options.value_columns] or usual
    found = [name for name in wanted if name in present]
    if not options.value_columns and not found and options.unit and len(present) == 1:
        return present[0]
    if not found or len(options.value_columns) > 1:
        key = options.key("value_column")
        raise ForecastError(f"has no {wanted[0]} of {metric[:60]}. Set {key} to one of {listed(present)}.")
    return found[0]
