"""What each column of a table is for."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, listed
from forecasting.traces.names import SOURCES, TARGETS, fold
from forecasting.traces.options import Options
from forecasting.traces.tables.header import TIME_NAMES, columns_named, is_time
from forecasting.traces.tables.numbers import EMPTY, is_number
from forecasting.traces.tables.table import Table
from forecasting.traffic import Ints

_IDS = ("series", "seriesid", "seriesname", "itemid", "flowid", "demandid", "linkid", "id", "name")
_LABELS = (
    "demand", "flow", "pair", "od", "link", "circuit", "site", "node", "router", "device", "host", "hostname",
    "instance", "interface", "ifname", "port", "direction", "metric",
)  # fmt: skip
_ROW_NUMBERS = ("index", "row", "no", "nr", "unnamed0")


class Layout(NamedTuple):
    ends: list[int]  # the source and the target, or neither
    labels: list[int]  # what else tells the series apart
    values: list[int]


def time_columns(table: Table, options: Options) -> list[int]:
    """One column, or a date and a time of day."""
    if options.time_column:
        named = _given(table, options.time_column, "time_column")
    else:
        named = columns_named(table.header, TIME_NAMES)
    timed = [column for column in named or range(len(table.header)) if _mostly(map(is_time, table.some(column)))]
    dated = [column for column in timed if _holds_dates(table, column)]
    if not (found := (timed or named) if named else (dated or timed)):
        raise _lacking(table, "times", "time_column")
    if found[0] in dated and not any(":" in cell for cell in table.some(found[0])):
        for clock in columns_named(table.header, ("time", "timeofday", "hour", "zeit", "uhrzeit")):
            if _mostly(bool(re.fullmatch(r"\d\d?(:\d\d.*)?", cell)) for cell in table.some(clock)):
                return [found[0], clock]
    return found[:1]


def find_layout(table: Table, times: list[int], moments: Ints, options: Options) -> Layout:
    """`moments` is each row's time."""
    header = table.header
    ids = _chosen(table, options.id_column, "id_column", () if options.source_column else ("uniqueid",))
    ends = [] if ids else _ends(table, options)
    if any(_holds_dates(table, column) for column in ends):  # "from" and "to" may bound a period
        times, ends = times + ends, []
    values = _given(table, options.value_column, "value_column") if options.value_column else []
    taken = {*times, *ids, *ends, *values, *columns_named(header, (*TIME_NAMES, *_ROW_NUMBERS))}
    free = [column for column, name in enumerate(header) if name and column not in taken]
    usual = [column for column in columns_named(header, options.value_names) if column in free]
    if ids and (values or usual):
        return Layout([], ids, values or _likeliest(table, usual))

    numeric = {column for column in free if _is_numeric(table, column, options)}
    # "demand" names the series if it holds text, and is the value if it holds numbers.
    candidates = [column for column in free if column not in usual or column not in numeric]
    labels = ids or _labels(table, candidates, numeric, ends, moments)
    measures = sorted(numeric - {*labels, *columns_named(header, _IDS)})
    usual = [column for column in usual if column not in labels]
    if not values and usual and (ends or labels or fold(header[usual[0]]) == "y" or not measures):
        values = _likeliest(table, usual)
    if ids or ends:  # These have one value each, and an empty column or one of words is the less likely.
        measures = [column for column in measures if any(map(is_number, table.some(column)))] or measures
    if not (values := values or measures) or (len(values) > 1 and (ids or ends)):
        raise _lacking(table, "values", "value_column")
    return Layout(ends, labels, values)


def _likeliest(table: Table, columns: list[int]) -> list[int]:
    return _given(table, table.header[columns[0]], "value_column")


def _ends(table: Table, options: Options) -> list[int]:
    source = _chosen(table, options.source_column, "source_column", SOURCES)
    target = _chosen(table, options.target_column, "target_column", TARGETS)
    if source and target:
        return source + target
    if options.source_column or options.target_column:
        raise _lacking(table, *(("targets", "target_column") if source else ("sources", "source_column")))
    return []


def _labels(table: Table, free: list[int], numeric: set[int], ends: list[int], moments: Ints) -> list[int]:
    """The columns that name series: those that are called so, and those without which many rows would collide."""
    ids = set(columns_named(table.header, _IDS))
    known = ids | set(columns_named(table.header, _LABELS + SOURCES + TARGETS))

    def could_label(column: int) -> bool:
        distinct = table.labels(column)[1]
        return column not in numeric or (len(distinct) <= len(table) / 2 and distinct.str.fullmatch(r"\d+").all())

    def rank(column: int) -> tuple[bool, int, str]:
        """Whatever the order of the columns."""
        plain_number = column in numeric and column not in known
        return column not in known, plain_number * len(table.labels(column)[1]), fold(table.header[column])

    named = sorted((column for column in free if column in known and could_label(column)), key=rank)
    varying = [column for column in named if len(table.labels(column)[1]) > 1]
    labels = [] if ends else [column for column in varying if column in ids or column not in numeric]
    # One column of numbers must be left for the values.
    others = [column for column in free if column not in labels and (column not in numeric or len(numeric) > 1)]
    if others and (collisions := _collisions(table, ends + labels, moments)) > len(table) / 10:
        for column in sorted(filter(could_label, others), key=rank):
            fewer = _collisions(table, [*ends, *labels, column], moments)
            if collisions - fewer > len(table) / 10 and numeric - {*labels, column}:
                labels, collisions = [*labels, column], fewer
    constant = [column for column in named if column not in varying and table.labels(column)[1][0]]
    return labels or (constant[:1] if not ends and len(numeric - set(constant)) == 1 else [])


def _collisions(table: Table, columns: list[int], moments: Ints) -> int:
    keys = {"time": moments} | {str(column): table.labels(column)[0] for column in columns}
    return int(pd.DataFrame(keys).duplicated().sum())


def _is_numeric(table: Table, column: int, options: Options) -> bool:
    cells = [cell for cell in table.some(column) if cell.casefold() not in EMPTY]
    cells = cells or [cell for cell in table.labels(column)[1][:40] if cell.casefold() not in EMPTY]
    return not cells or _mostly(is_number(cell) or cell.casefold() in options.words for cell in cells)


def _holds_dates(table: Table, column: int) -> bool:
    return _mostly(is_time(cell) and not is_number(cell) for cell in table.some(column))


def _mostly(tests: Iterable[bool]) -> bool:
    return bool(np.mean(list(tests)) >= 0.5)


def _chosen(table: Table, given: str | None, key: str, usual: Sequence[str]) -> list[int]:
    names = [given] if given else [table.header[column] for column in columns_named(table.header, usual)]
    return _given(table, names[0], key) if names else []


def _given(table: Table, name: str, key: str) -> list[int]:
    found = [column for column, own in enumerate(table.header) if own == name] or columns_named(table.header, [name])
    if len(found) > 1:
        raise ForecastError(f'has {len(found)} columns named "{name}". Rename or remove all but one.')
    if not found:
        near = get_close_matches(name, table.header, n=1)
        hint = f'Did you mean "{near[0]}"?' if near else f"Choose from {listed(table.header, 12)}."
        raise ForecastError(f'has no column "{name}", which data.{key} names. {hint}')
    return found


def _lacking(table: Table, what: str, key: str) -> ForecastError:
    return ForecastError(
        f"does not show which column has the {what}: its header has {listed(table.header, 12)}. Set data.{key}."
    )
