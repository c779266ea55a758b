"""Turn a table's cells into samples."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints, Mask
from forecasting.errors import count_notice
from forecasting.files import limits
from forecasting.files.names import numbered, split_remark
from forecasting.files.numbers import parse_numbers
from forecasting.files.table import Table
from forecasting.files.times import parse_times
from forecasting.files.units import UNKNOWN, Unit, parse_unit
from forecasting.files.wording import listed
from forecasting.traces.options import Options
from forecasting.traces.samples import Column, Samples
from forecasting.traces.tables.columns import Durations, find_durations, is_stamped_at_end, time_columns
from forecasting.traces.tables.labels import group_rows
from forecasting.traces.tables.layout import TableLayout, find_layout
from forecasting.traces.tables.margins import refuse_conflicting_blocks, without_filler, without_footer
from forecasting.traces.tables.measures import Measure, find_non_traffic
from forecasting.traces.tables.naming import describing_columns, group_labels, group_names
from forecasting.traces.tables.units import row_factors, series_units

_FLOW_UNIT = Unit("bytes", 8e-6, "amount", "the columns of flow records")


def samples_of(table: Table, options: Options) -> Samples:
    """Return the samples of a long table, whose rows name their series, or of a wide one, with a column for each."""
    id_key = options.key("id_column")

    table = without_footer(table)
    time = time_columns(table, options)
    table = without_filler(table, time[0])
    times, zoned, time_notices = parse_times(
        table, time, options.day_first, day_first_key=options.key("day_first"), timezone_key=options.key("timezone")
    )

    layout = find_layout(table, time, times, options)
    groups, cells = group_rows(table, layout.ends, layout.labels, id_key)
    rows, other_metrics = _rows_of_traffic(table, layout, groups, options)
    if rows is not None:
        table = table.where(rows)
        times = times[rows]
        groups, cells = group_rows(table, layout.ends, layout.labels, id_key)

    labels = group_names(table, layout, cells, options)
    headings = [table.header[column] for column in layout.values]
    limits.require_series(len(labels) * len(headings), id_key=id_key)
    names = _series_names(labels, headings)
    values, units, number_notices = _parse_values(table, layout, groups, options)
    durations = None
    if all(unit.kind == "amount" for unit in units):
        durations = find_durations(table, time[0], times, options.day_first)

    # The columns of values lie end to end, and each has its own series.
    series = groups
    if len(headings) > 1:
        series = (groups + len(labels) * np.arange(len(headings))[:, None]).ravel()
        times = np.tile(times, len(headings))

    uses = _column_uses(time, layout, durations)
    labels_by_name = {}
    if options.traffic and not layout.flows:
        unused = [column for column in range(len(table.header)) if column not in uses and column not in layout.reasons]
        describing = describing_columns(table, unused, groups, options)
        uses |= dict.fromkeys(describing, "label")
        of_groups = group_labels(table, layout.labels + describing, groups) * len(headings)
        labels_by_name = {name: own for name, own in zip(numbered(names), of_groups, strict=True) if own}

    columns = [*_describe_columns(table, uses, layout), *other_metrics]
    notices = [*table.notices, *time_notices, *number_notices, *_left_out_notices(columns, options), *layout.notices]
    notices += count_notice(
        len(names) - len(set(names)), "{} series share a name with another, and are numbered #2 and on."
    )
    samples = Samples(
        names=numbered(names),
        units=tuple(units),
        series=series,
        times=times,
        values=values,
        zoned=zoned,
        notices=tuple(notices),
        place=_place_finder(table, headings),
        format=table.format,
        columns=tuple(columns),
        flows=layout.flows,
        durations=np.resize(durations.seconds, len(values)) if durations else None,
        labels=labels_by_name,
        stamped_at_end=is_stamped_at_end(table, time[0]),
        finest_step=table.finest_step,
    )

    if layout.flows:
        return _drop_repeated_records(samples, table)
    if table.header_lines:
        refuse_conflicting_blocks(samples, table, id_key)
    return samples


def _rows_of_traffic(
    table: Table, layout: TableLayout, groups: Ints, options: Options
) -> tuple[Mask | None, list[Column]]:
    """Return the rows whose metric is traffic, or None for all, and the metrics that are left out.

    This is for long tables in which a column says what each row measures, as Telegraf's `_field` does.
    """
    if layout.metric is None or len(layout.values) > 1 or not options.traffic:
        return None, []
    codes, metrics = table.labels(layout.metric)
    if not 1 < len(metrics) <= limits.MAX_METRICS:
        return None, []

    def is_steady(code: int) -> bool:
        rows = np.flatnonzero(codes == code)
        values = table.labels(layout.values[0])[0][rows]
        return len(pd.unique(values)) <= min(2 * len(pd.unique(groups[rows])), len(rows) / 3)

    first_rows = np.flatnonzero(~pd.Series(codes).duplicated())
    first_rows = first_rows[np.argsort(codes[first_rows])]
    measures = []
    for code, row in enumerate(first_rows.tolist()):
        cells = table.row(row)
        unit = "" if layout.unit is None else cells[layout.unit]
        name = f"{metrics[code]} ({unit})" if unit else metrics[code]
        measures.append(Measure(name, [cells[layout.values[0]]], partial(is_steady, code)))
    if not any(measure.is_data or measure.directions or not measure.subject for measure in measures):
        return None, []  # These are names of series.

    reasons, _ = find_non_traffic(measures, unit_given=options.unit is not None, each_a_column=False)
    if not reasons:
        return None, []
    kept = np.array([measure not in reasons for measure in measures])
    return kept[codes], [Column(measure.name, "left out", reason) for measure, reason in reasons.items()]


def _series_names(labels: list[str], headings: list[str]) -> list[str]:
    """Return the name of each group of rows in each column of values. A heading loses a unit such as "(bit/s)"."""
    names = []
    for heading in headings:
        bare, remark = split_remark(heading)
        unit = parse_unit(remark)
        column_name = bare if unit and unit.kind == "rate" else heading
        for label in labels:
            if not label:
                names.append(column_name)
            elif len(headings) == 1:
                names.append(label)
            else:
                names.append(f"{label}/{column_name}")
    return names


def _parse_values(
    table: Table, layout: TableLayout, groups: Ints, options: Options
) -> tuple[Floats, list[Unit], list[str]]:
    """Return the columns of values end to end, the unit of each series, and notices."""
    values, cell_units, notices = parse_numbers(table, layout.values, options, decimal_key=options.key("decimal"))

    units = []
    for column, cell_unit in zip(layout.values, cell_units, strict=True):
        if cell_unit or not options.traffic:
            units += [(cell_unit or UNKNOWN).shown_by("the cells")] * (int(groups.max()) + 1)
        else:
            units += series_units(table, layout, groups, table.header[column], options)
    if layout.flows:
        units = [_FLOW_UNIT if unit == UNKNOWN else unit for unit in units]

    if layout.unit is not None and not any(cell_units) and not options.unit:
        with np.errstate(over="ignore"):
            values = values * np.resize(row_factors(table, layout.unit, groups), len(values))
    return values, units, notices


def _place_finder(table: Table, headings: list[str]) -> Callable[[int], str]:
    """Return a function from a sample's index to its place in the file. It keeps none of the table's cells alive."""
    places = replace(table, columns=[])

    def place(sample: int) -> str:
        column, row = divmod(sample, len(places))
        if len(headings) == 1:
            return places.place(row)
        return f"{places.place(row)}, column {headings[column]}"

    return place


def _column_uses(time: list[int], layout: TableLayout, durations: Durations | None) -> dict[int | None, str]:
    """Return the use of each column that has one."""
    # Where a column has two uses, the later one is shown.
    columns_by_use: dict[str, Sequence[int | None]] = {
        "metric": [layout.metric],
        "unit": [layout.unit],
        "duration": [durations.column] if durations else [],
        "time": time,
        "source": layout.ends[:1],
        "target": layout.ends[1:],
        "label": layout.labels,
        "value": layout.values,
    }
    uses: dict[int | None, str] = {}
    for use, columns in columns_by_use.items():
        uses |= dict.fromkeys(columns, use)
    return uses


def _describe_columns(table: Table, uses: Mapping[int | None, str], layout: TableLayout) -> list[Column]:
    """Return what became of each column that has a name or any content."""
    return [
        Column(name or f"number {column + 1}", uses.get(column, "left out"), layout.reasons.get(column, ""))
        for column, name in enumerate(table.header)
        if column in uses or name or any(table.some(column))
    ]


def _left_out_notices(columns: list[Column], options: Options) -> list[str]:
    """Return notices of the columns that have no use, and of those that are not traffic."""
    by_reason = defaultdict(list)
    for column in columns:
        if column.use == "left out":
            by_reason[column.reason].append(column.name)

    unused = by_reason.pop("", [])
    notices = count_notice(len(unused), f"Left out {{}} columns: {listed(unused)}.")
    if by_reason:
        reasons = "; ".join(f"{listed(names)} ({reason})" for reason, names in by_reason.items())
        notices.append(f"Left out as not traffic: {reasons}. Set {options.key('value_column')} to choose.")
    return notices


def _drop_repeated_records(samples: Samples, table: Table) -> Samples:
    """Drop the flow records that equal an earlier one in every column, as where two exports overlap."""
    rows = len(table)
    keys = {"series": samples.series[:rows], "time": samples.times[:rows], "value": samples.values[:rows]}
    suspects = pd.DataFrame(keys).duplicated(keep=False).to_numpy()
    if not suspects.any():
        return samples

    alike = table.where(suspects)
    cells = pd.DataFrame({column: alike.labels(column)[0] for column in range(len(table.header))})
    repeated_rows = np.zeros(rows, bool)
    repeated_rows[suspects] = cells.duplicated().to_numpy()
    if not repeated_rows.any():
        return samples

    repeated = np.resize(repeated_rows, len(samples.values))
    return samples.at(~repeated).noting(count_notice(repeated.sum(), "{} repeated rows count once."))
