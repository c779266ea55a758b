"""What each column of a table is for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

from forecasting.files.names import SOURCES, TARGETS, fold
from forecasting.files.numbers import is_number
from forecasting.files.table import Table
from forecasting.files.units import parse_unit, unit_in
from forecasting.traces.options import Options
from forecasting.traces.tables import flow_columns
from forecasting.traces.tables.columns import chosen_column, given_column, holds_dates, is_numeric, lacking
from forecasting.traces.tables.header import TIME_NAMES, columns_named
from forecasting.traces.tables.labels import IDS, constant_label, count_series, find_labels
from forecasting.traces.tables.measure import Measure
from forecasting.traces.tables.not_traffic import not_traffic
from forecasting.traffic import Ints

_ROW_NUMBERS = ("index", "row", "no", "nr", "unnamed0")


_METRICS = (
    "field", "metric", "metricname", "measure", "counter", "countername", "oid", "variable", "channel", "item",
    "itemname", "key", "name", "measurement", "series", "statistic", "stat",
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Layout:
    ends: list[int]  # the source and the target, or neither
    labels: list[int]  # what else tells the series apart
    values: list[int]
    metric: int | None = None  # says what each row measures
    unit: int | None = None  # has each row's unit
    flows: bool = False  # each row is a flow record
    reasons: Mapping[int, str] = field(default_factory=dict)  # why columns of numbers are left out
    notices: tuple[str, ...] = ()

    @property
    def telling(self) -> list[int]:
        """The columns whose text may show a series' unit, the surest last."""
        return [column for column in (*self.labels, self.metric, self.unit) if column is not None]


def find_layout(table: Table, times: list[int], moments: Ints, options: Options) -> Layout:
    """`moments` is each row's time."""
    header = table.header
    ids = chosen_column(table, options.id_column, "id_column", () if options.source_column else ("uniqueid",))
    ends = [] if ids else _ends(table, options)
    if any(holds_dates(table, column) for column in ends):  # "from" and "to" may bound a period
        times = times + ends
        ends = []
    values = [given_column(table, name, "value_column")[0] for name in options.value_columns]
    unit = _text_column(table, ("unit", "units"), ids + ends + values, options)
    if unit is not None and not any(map(parse_unit, table.some(unit))):  # It may be a business unit.
        unit = None
    taken = {*times, *ids, *ends, *values, unit, *columns_named(header, (*TIME_NAMES, *_ROW_NUMBERS))}
    if "clock" in map(fold, header):
        taken |= set(columns_named(header, ["ns"]))  # Zabbix's, of the time
    free = [column for column, name in enumerate(header) if name and column not in taken]
    usual = [column for column in columns_named(header, options.value_names) if column in free]
    metric = _text_column(table, _METRICS, ends + values, options)
    if ids and (values or usual):
        return Layout([], ids, values or _likeliest(table, usual), metric if metric in ids else None, unit)
    if ends and (amounts := _flow_amounts(table, values or usual[:1], options)):
        return Layout(ends, [], amounts, unit=unit, flows=True)

    numeric = {column for column in free if is_numeric(table, column, options)}
    # "demand" names the series if it holds text, and is the value if it holds numbers.
    candidates = [column for column in free if column not in usual or column not in numeric]
    labels = ids or find_labels(table, candidates, numeric, ends, moments, metric)
    measures = sorted(numeric - {*labels, *columns_named(header, IDS)})
    usual = [column for column in usual if column not in labels]
    if not values and usual and (ends or labels or fold(header[usual[0]]) == "y"):
        values = _likeliest(table, usual)
    if ids or ends:  # These have one value each, and an empty column or one of words is the less likely.
        measures = [column for column in measures if any(map(is_number, table.some(column)))] or measures
    reasons, notices = _not_traffic(table, measures, ends + labels, options) if not values else ({}, ())
    values = values or [column for column in measures if column not in reasons] or usual[:1]
    if not values or (len(values) > 1 and (ids or ends) and not options.value_columns):
        raise lacking(table, "values", "value_column")
    if not labels and not ends and len(measures) - len(reasons) == 1:
        labels = constant_label(table, [column for column in candidates if column not in values], numeric)
    return Layout(ends, labels, values, metric, unit, reasons=reasons, notices=notices)


def _not_traffic(
    table: Table, columns: list[int], labels: list[int], options: Options
) -> tuple[dict[int, str], tuple[str, ...]]:
    """Why some of these columns are left out, and a notice if the rest do not look like traffic either."""
    if not options.traffic or not columns:
        return {}, ()

    series = cache(partial(count_series, table, labels))

    def is_steady(column: int) -> bool:
        return len(table.labels(column)[1]) <= min(2 * series(), max(series(), len(table) / 3))

    measures = {Measure(table.header[at], table.some(at), partial(is_steady, at)): at for at in columns}
    reasons, doubt = not_traffic(list(measures), options.unit is not None)
    notices = (f"Some values may not be traffic, but {doubt}. Set data.value_column to choose.",) if doubt else ()
    return {measures[measure]: reason for measure, reason in reasons.items()}, notices


def _flow_amounts(table: Table, values: list[int], options: Options) -> list[int]:
    """The column of amounts, if the rows are flow records."""
    if not options.traffic or not flow_columns.flow_keys(table.header):
        return []
    in_bytes = columns_named(table.header, flow_columns.BYTES)
    values = values or in_bytes[:1]
    if not values:
        return []
    unit = unit_in(table.header[values[0]], options.unit)
    return values if unit.kind == "amount" or (unit.megabits is None and values[0] in in_bytes) else []


def _text_column(table: Table, names: Sequence[str], taken: list[int], options: Options) -> int | None:
    columns = (column for column in columns_named(table.header, names) if column not in taken)
    return next((column for column in columns if not is_numeric(table, column, options)), None)


def _likeliest(table: Table, columns: list[int]) -> list[int]:
    return given_column(table, table.header[columns[0]], "value_column")


def _ends(table: Table, options: Options) -> list[int]:
    sources = list(SOURCES)
    targets = list(TARGETS)
    if flow_columns.flow_keys(table.header) and columns_named(table.header, flow_columns.BYTES):
        sources += flow_columns.SOURCE_ADDRESSES
        targets += flow_columns.TARGET_ADDRESSES
    source = chosen_column(table, options.source_column, "source_column", sources)
    target = chosen_column(table, options.target_column, "target_column", targets)
    if source and target:
        return source + target
    if options.source_column or options.target_column:
        raise lacking(table, *(("targets", "target_column") if source else ("sources", "source_column")))
    return []
