"""Work out what each column of a table is for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

from forecasting.arrays import Ints
from forecasting.files.names import SOURCES, TARGETS, fold
from forecasting.files.numbers import is_number
from forecasting.files.table import Table
from forecasting.files.units import parse_unit
from forecasting.traces.options import Options
from forecasting.traces.tables.columns import (
    FLOW_BYTES,
    SOURCE_ADDRESSES,
    TARGET_ADDRESSES,
    given_column,
    given_or_usual_column,
    has_flow_keys,
    holds_dates,
    is_numeric,
    missing_column,
)
from forecasting.traces.tables.header import TIME_NAMES, columns_named
from forecasting.traces.tables.labels import (
    ID_NAMES,
    constant_label,
    count_series,
    find_labels,
    service_columns,
    with_service_labels,
)
from forecasting.traces.tables.measures import Measure, find_non_traffic
from forecasting.traces.unit_names import unit_in

_ROW_NUMBER_NAMES = ("index", "row", "no", "nr", "unnamed0")
_METRIC_NAMES = (
    "field", "metric", "metricname", "measure", "counter", "countername", "oid", "variable", "channel", "item",
    "itemname", "key", "name", "measurement", "series", "statistic", "stat",
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class TableLayout:
    """The use of a table's columns, each given by its index.

    Attributes:
        ends: The source and the target, or neither.
        labels: What else tells the series apart.
        values: The values. A wide table has one for each series.
        metric: The column that says what each row measures.
        unit: The column that has each row's unit.
        flows: Whether each row is a flow record.
        reasons: Why columns of numbers are left out.
        notices: Doubts about the columns that are kept.
    """

    ends: list[int]
    labels: list[int]
    values: list[int]
    metric: int | None = None
    unit: int | None = None
    flows: bool = False
    reasons: Mapping[int, str] = field(default_factory=dict)
    notices: tuple[str, ...] = ()

    @property
    def unit_sources(self) -> list[int]:
        """Return the columns whose text may show a series' unit, the surest last."""
        return [column for column in (*self.labels, self.metric, self.unit) if column is not None]


def find_layout(table: Table, time_columns: list[int], times: Ints, options: Options) -> TableLayout:
    """Return the use of each column, as the user gave it or as names and cells show. `times` is each row's time."""
    header = table.header
    value_key = options.key("value_column")

    # First come the columns that the user gave, or whose names leave no doubt.
    ids = _id_columns(table, options)
    ends = [] if ids else _end_columns(table, options)
    if any(holds_dates(table, column) for column in ends):  # "from" and "to" may bound a period.
        time_columns = time_columns + ends
        ends = []
    values = [given_column(table, name, value_key) for name in options.value_columns]
    unit = _unit_column(table, ids + ends + values, options)
    metric = _text_column(table, _METRIC_NAMES, ends + values, options)
    free = _free_columns(header, {*time_columns, *ids, *ends, *values, unit})
    named_values = [column for column in columns_named(header, options.value_names) if column in free]

    if ids and (values or named_values):
        values = values or [given_column(table, header[named_values[0]], value_key)]
        labels = ids + _services_under_one_id(table, ids, [column for column in free if column not in values], options)
        return TableLayout([], labels, values, metric if metric in ids else None, unit)
    if ends:
        amounts = _flow_amounts(table, values or named_values[:1], options)
        if amounts:
            return TableLayout(ends, [], amounts, unit=unit, flows=True)

    # Then the labels. "demand" names the series if it holds text, and is the value if it holds numbers.
    numeric = {column for column in free if is_numeric(table, column, options)}
    candidates = [column for column in free if column not in named_values or column not in numeric]
    labels = ids or find_labels(table, candidates, numeric, ends, times, metric)
    if options.traffic and not ids:
        labels = with_service_labels(table, labels, candidates, numeric, ends)
    named_values = [column for column in named_values if column not in labels]

    # Last the values: in a long table the column that is named so, and else every column of numbers that is traffic.
    if not values and named_values and (ends or labels or fold(header[named_values[0]]) == "y"):
        values = [given_column(table, header[named_values[0]], value_key)]
    measures = sorted(numeric - {*labels, *columns_named(header, ID_NAMES)})
    has_one_value = bool(ids or ends)
    if has_one_value:  # An empty column, or one of words, is the less likely.
        measures = [column for column in measures if any(map(is_number, table.some(column)))] or measures

    reasons: dict[int, str] = {}
    notices: tuple[str, ...] = ()
    if not values:
        reasons, notices = _non_traffic_columns(table, measures, ends + labels, options)
        values = [column for column in measures if column not in reasons] or named_values[:1]
    if not values or (len(values) > 1 and has_one_value and not options.value_columns):
        raise missing_column(table, "values", value_key)

    if not labels and not ends and len(measures) - len(reasons) == 1:
        labels = constant_label(table, [column for column in candidates if column not in values], numeric)
    return TableLayout(ends, labels, values, metric, unit, reasons=reasons, notices=notices)


def _id_columns(table: Table, options: Options) -> list[int]:
    """Return the column that alone names the series, in a list that is empty if there is none."""
    usual = () if options.source_column else ("uniqueid",)
    column = given_or_usual_column(table, options.id_column, options.key("id_column"), usual)
    return [] if column is None else [column]


def _services_under_one_id(table: Table, ids: list[int], free: list[int], options: Options) -> list[int]:
    """Return the columns such as `service`, if one `unique_id` has several. A chosen id column alone names a series."""
    if options.id_column or not options.traffic:
        return []
    services = service_columns(table, free, set())
    if services and count_series(table, ids + services) > count_series(table, ids):
        return services
    return []


def _end_columns(table: Table, options: Options) -> list[int]:
    """Return the columns of source and target, or neither."""
    sources = list(SOURCES)
    targets = list(TARGETS)
    if has_flow_keys(table.header) and columns_named(table.header, FLOW_BYTES):
        sources += SOURCE_ADDRESSES
        targets += TARGET_ADDRESSES
    source = given_or_usual_column(table, options.source_column, options.key("source_column"), sources)
    target = given_or_usual_column(table, options.target_column, options.key("target_column"), targets)

    if source is not None and target is not None:
        return [source, target]
    if options.source_column:
        raise missing_column(table, "targets", options.key("target_column"))
    if options.target_column:
        raise missing_column(table, "sources", options.key("source_column"))
    return []


def _unit_column(table: Table, taken: list[int], options: Options) -> int | None:
    """Return the column of units, unless it holds none of traffic, as a column of business units does."""
    column = _text_column(table, ("unit", "units"), taken, options)
    if column is None or not any(map(parse_unit, table.some(column))):
        return None
    return column


def _text_column(table: Table, names: Sequence[str], taken: list[int], options: Options) -> int | None:
    """Return the first column with one of these names that is not taken and holds text."""
    for column in columns_named(table.header, names):
        if column not in taken and not is_numeric(table, column, options):
            return column
    return None


def _free_columns(header: list[str], taken: set[int | None]) -> list[int]:
    """Return the columns that have a name, are not taken, and hold neither further times nor row numbers."""
    taken = taken | set(columns_named(header, (*TIME_NAMES, *_ROW_NUMBER_NAMES)))
    if "clock" in map(fold, header):
        taken |= set(columns_named(header, ["ns"]))  # Zabbix's fraction of the time
    return [column for column, name in enumerate(header) if name and column not in taken]


def _flow_amounts(table: Table, values: list[int], options: Options) -> list[int]:
    """Return the column of amounts if the rows are flow records, and else an empty list."""
    if not options.traffic or not has_flow_keys(table.header):
        return []
    in_bytes = columns_named(table.header, FLOW_BYTES)
    values = values or in_bytes[:1]
    if not values:
        return []

    unit = unit_in(table.header[values[0]], options.unit)
    is_amount = unit.kind == "amount" or (unit.megabits is None and values[0] in in_bytes)
    return values if is_amount else []


def _non_traffic_columns(
    table: Table, columns: list[int], labels: list[int], options: Options
) -> tuple[dict[int, str], tuple[str, ...]]:
    """Return why some of these columns are left out, and a notice if the rest do not look like traffic either."""
    if not options.traffic or not columns:
        return {}, ()
    series = cache(partial(count_series, table, labels))

    def is_steady(column: int) -> bool:
        return len(table.labels(column)[1]) <= min(2 * series(), max(series(), len(table) / 3))

    column_of = {
        Measure(table.header[column], table.some(column), partial(is_steady, column)): column for column in columns
    }
    reasons, doubt = find_non_traffic(list(column_of), unit_given=options.unit is not None)
    notices = (f"Some values may not be traffic, but {doubt}. Set data.value_column to choose.",) if doubt else ()
    return {column_of[measure]: reason for measure, reason in reasons.items()}, notices
