"""The clouds give a sum, an average and extremes for each period. Which is the traffic depends on the unit."""

from collections.abc import Sequence
from typing import Any

from forecasting.errors import ForecastError, listed
from forecasting.files.documents import as_cell
from forecasting.files.names import fold, tidy
from forecasting.files.units import parse_unit
from forecasting.traces.monitors.records import table_of
from forecasting.traces.options import Options
from forecasting.traces.tables import Table

_STATISTICS = ("sum", "total", "average", "minimum", "maximum")


def statistic_table(format: str, rows: list[list[object]], options: Options) -> Table:
    header = ["instance", "metric", "time", *(options.value_columns[:1] or ["value"]), "unit"]
    first = 0 if any(row[0] for row in rows) else 1
    return table_of(format, header[first:], [row[first:] for row in rows])


def statistic_rows(
    metric: str, resource: str, points: Sequence[dict[str, Any]], unit: str, period: str, options: Options
) -> list[list[object]]:
    """Rows for `statistic_table`. A sum is for a `period` such as "60s", or "interval" if the times must show it."""
    points = [{fold(key): value for key, value in point.items()} for point in points]
    for point in points:
        average = point.get("average")
        count = point.get("samplecount", point.get("count"))
        if point.get("sum", point.get("total")) is None and isinstance(average, float) and isinstance(count, float):
            point["total" if "count" in point else "sum"] = average * count
    present = [name for name in _STATISTICS if any(point.get(name) is not None for point in points)]
    unit = tidy(unit)
    parsed = options.unit or parse_unit(unit)
    if parsed is None and present and "average" not in present and not options.value_columns:
        raise ForecastError(
            f'has the {present[0]} of {metric[:60]} in the unit "{unit[:30]}", which is no amount of data. '
            f"Set data.unit, or data.value_column={present[0]}."
        )
    is_amount = parsed is not None and parsed.kind == "amount"
    name = _chosen(metric, present, is_amount, options) if present else "sum"
    if is_amount and name not in ("sum", "total"):
        raise ForecastError(
            f"has the {name} of {metric[:60]}, which is for one sample and not for the whole period. Export the sum, "
            "or set data.unit to what one sample covers, such as bytes/min."
        )
    unit = f"{unit} per {period}" if is_amount else unit
    return [[resource, metric, point.get("timestamp"), as_cell(point.get(name)), unit] for point in points]


def _chosen(metric: str, present: list[str], is_amount: bool, options: Options) -> str:
    usual = ("sum", "total", "average") if is_amount else ("average",)
    wanted = [fold(name) for name in options.value_columns] or usual
    found = [name for name in wanted if name in present]
    if not options.value_columns and not found and options.unit and len(present) == 1:
        return present[0]
    if not found or len(options.value_columns) > 1:
        raise ForecastError(f"has no {wanted[0]} of {metric[:60]}. Set data.value_column to one of {listed(present)}.")
    return found[0]
