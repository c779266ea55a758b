"""The columns that tell the series of a long table apart."""

import numpy as np
import pandas as pd

from forecasting.files.names import SOURCES, TARGETS, fold
from forecasting.files.table import Table
from forecasting.traces import vocabulary as known
from forecasting.traces.tables.header import columns_named
from forecasting.traffic import Ints

IDS = ("series", "seriesid", "seriesname", "itemid", "flowid", "demandid", "linkid", "id", "name")
_LABELS = (
    "demand", "flow", "pair", "od", "link", "circuit", "site", "node", "router", "device", "host", "hostname",
    "instance", "interface", "ifname", "port", "direction", "metric",
)  # fmt: skip
_MEASURED = (
    known.FAULTS | known.SHARES | known.SPEEDS | known.DATA | known.MEANS | known.EXTREMES | known.OTHER_MEASURES
)


def find_labels(
    table: Table, free: list[int], numeric: set[int], ends: list[int], moments: Ints, metric: int | None
) -> list[int]:
    """Those that are called so, and those without which many rows would collide. `moments` is each row's time."""
    ids = set(columns_named(table.header, IDS))
    usual = _usual(table)
    varying = [column for column in _named(table, free, numeric) if len(table.labels(column)[1]) > 1]
    labels = [] if ends else [column for column in varying if column in ids or column not in numeric]
    if not ends:
        labels += _numbered_keys(table, sorted(numeric.intersection(free) - set(labels)), labels, numeric)
    # One column of numbers must be left for the values.
    others = [column for column in free if column not in labels and (column not in numeric or len(numeric) > 1)]
    if not others or (clashes := collisions(table, ends + labels, moments)) <= len(table) / 10:
        return labels

    def rank(column: int) -> tuple[bool, bool, bool, int, str]:
        """Whatever the order of the columns."""
        plain_number = column in numeric and column not in usual
        keyed = not known.KEYS.isdisjoint(known.words_of(table.header[column]))
        distinct = len(table.labels(column)[1]) if plain_number else 0
        return (
            column not in {*usual, metric},
            plain_number,
            plain_number and not keyed,
            distinct,
            fold(table.header[column]),
        )

    for column in sorted((column for column in others if _could_label(table, column, numeric)), key=rank):
        fewer = collisions(table, [*ends, *labels, column], moments)
        if clashes - fewer > len(table) / 10 and numeric - {*labels, column}:
            labels = [*labels, column]
            clashes = fewer
    return labels


def _numbered_keys(table: Table, columns: list[int], labels: list[int], numeric: set[int]) -> list[int]:
    """Those such as InterfaceID that tell further series apart. Their rows need not collide: polls are staggered."""
    keys = [column for column in columns if _is_key(table.header[column]) and _could_label(table, column, numeric)]
    keys.sort(key=lambda column: (-len(table.labels(column)[1]), fold(table.header[column])))
    found: list[int] = []
    for key in keys:
        if numeric - {*labels, *found, key} and count_series(table, [*labels, *found, key]) > count_series(
            table, labels + found
        ):
            found.append(key)
    return found


def _is_key(name: str) -> bool:
    *owners, last = known.words_of(name) or [""]
    return last in known.IDENTIFIERS and known.OWNERS.issuperset(owners) and fold(name) not in ("rowid", "recordid")


def count_series(table: Table, labels: list[int]) -> int:
    return len(table) - collisions(table, labels, np.zeros(len(table), np.int8))


def constant_label(table: Table, free: list[int], numeric: set[int]) -> list[int]:
    """The column that names a table's only series, if any does."""
    texts = {column: table.labels(column)[1] for column in _named(table, free, numeric)}
    return [column for column, own in texts.items() if len(own) == 1 and own[0]][:1]


def collisions(table: Table, columns: list[int], moments: Ints) -> int:
    """How many rows have the same time and cells as one above."""
    keys = {"time": moments} | {str(column): table.labels(column)[0] for column in columns}
    return int(pd.DataFrame(keys).duplicated().sum())


def _usual(table: Table) -> set[int]:
    return set(columns_named(table.header, IDS + _LABELS + SOURCES + TARGETS))


def _named(table: Table, free: list[int], numeric: set[int]) -> list[int]:
    columns = [column for column in _usual(table).intersection(free) if _could_label(table, column, numeric)]
    return sorted(columns, key=lambda column: (fold(table.header[column]), column))


def _could_label(table: Table, column: int, numeric: set[int]) -> bool:
    if column not in numeric:
        return True
    words = known.words_of(table.header[column])
    if not _MEASURED.isdisjoint(words) and known.KEYS.isdisjoint(words):
        return False
    distinct = table.labels(column)[1]
    if len(distinct) > len(table) / 2:
        return False
    # A spreadsheet may have turned the id 12 into 12.0.
    return _is_key(table.header[column]) or bool(distinct.str.fullmatch(r"\d+").all())
