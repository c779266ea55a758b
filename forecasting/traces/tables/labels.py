"""Find the columns that tell the series of a long table apart, and group its rows by them."""

import numpy as np
import pandas as pd

from forecasting.arrays import Ints
from forecasting.files import limits
from forecasting.files.names import SOURCES, TARGETS, fold
from forecasting.files.series_names import SERVICE_LABELS, SITE_LABELS
from forecasting.files.table import Table
from forecasting.traces import vocabulary
from forecasting.traces.tables.header import columns_named

ID_NAMES = ("series", "seriesid", "seriesname", "itemid", "flowid", "demandid", "linkid", "id", "name")
_LABEL_NAMES = (
    "demand", "flow", "pair", "od", "link", "circuit", "site", "node", "router", "device", "host", "hostname",
    "instance", "interface", "ifname", "port", "direction", "metric",
)  # fmt: skip
_WORDS_OF_MEASURES = frozenset().union(
    vocabulary.ERRORS,
    vocabulary.SHARES,
    vocabulary.SPEEDS,
    vocabulary.DATA,
    vocabulary.MEANS,
    vocabulary.EXTREMES,
    vocabulary.OTHER_MEASURES,
)


def find_labels(
    table: Table, free: list[int], numeric: set[int], ends: list[int], times: Ints, metric: int | None
) -> list[int]:
    """Return the columns that are named like labels, and those without which many rows would collide.

    Args:
        table: A long or wide table.
        free: The columns that have no other use yet.
        numeric: The columns that hold numbers. One of them must be left for the values.
        ends: The columns of source and target, if any.
        times: (rows,), each row's time.
        metric: The column that says what each row measures, if any.
    """
    labels = []
    if not ends:
        ids = set(columns_named(table.header, ID_NAMES))
        varying = [column for column in _named_labels(table, free, numeric) if len(table.labels(column)[1]) > 1]
        labels = [column for column in varying if column in ids or column not in numeric]
        labels += _numeric_ids(table, sorted(numeric.intersection(free) - set(labels)), labels, numeric)

    others = [column for column in free if column not in labels and (column not in numeric or len(numeric) > 1)]
    if not others:
        return labels
    many = len(table) / 10
    collisions = _count_collisions(table, ends + labels, times)
    if collisions <= many:
        return labels

    candidates = [column for column in others if _could_label(table, column, numeric)]
    for column in _likeliest_first(table, candidates, numeric, metric):
        remaining = _count_collisions(table, [*ends, *labels, column], times)
        if collisions - remaining > many and numeric - {*labels, column}:
            labels.append(column)
            collisions = remaining
    return labels


def constant_label(table: Table, free: list[int], numeric: set[int]) -> list[int]:
    """Return the column that names a table's only series, in a list that is empty if none does."""
    for column in _named_labels(table, free, numeric):
        texts = table.labels(column)[1]
        if len(texts) == 1 and texts[0]:
            return [column]
    return []


def with_service_labels(
    table: Table, labels: list[int], free: list[int], numeric: set[int], ends: list[int]
) -> list[int]:
    """Add the columns such as `service` to the labels of pairs or sites, even where they tell no series apart.

    A series then keeps its name when another service comes or goes.
    """
    services = [column for column in service_columns(table, free, numeric) if numeric - {*labels, column}]
    sites = [column for column in columns_named(table.header, SITE_LABELS) if column in free][:1]
    if not services:
        return labels
    if ends or (labels and names_demands(table, labels[0])):
        return list(dict.fromkeys([*labels, *services]))

    others = set(labels) - {*sites, *services}
    if sites and not others and _could_label(table, sites[0], numeric):
        return list(dict.fromkeys([*sites, *labels, *services]))
    return labels


def service_columns(table: Table, free: list[int], numeric: set[int]) -> list[int]:
    """Return the free columns that say what kind of traffic a row is."""
    named = [column for column in columns_named(table.header, SERVICE_LABELS) if column in free]
    return [column for column in named if _could_label(table, column, numeric) and any(table.labels(column)[1])]


def names_demands(table: Table, column: int) -> bool:
    """Return whether a column is `unique_id`, or holds nothing but pairs such as `A>B`."""
    return fold(table.header[column]) == "uniqueid" or all(">" in text for text in table.labels(column)[1])


def label_cells(table: Table, column: int) -> list[str]:
    """Return a column's distinct texts. A spreadsheet, or pandas, may have turned every id such as 12 into 12.0."""
    texts = table.labels(column)[1]
    if texts.str.fullmatch(r"\d+\.0").all():
        texts = texts.str.removesuffix(".0")
    return list(texts)


def count_series(table: Table, labels: list[int]) -> int:
    """Return how many different combinations of cells these columns have."""
    return len(table) - _count_collisions(table, labels, np.zeros(len(table), np.int8))


def group_rows(table: Table, ends: list[int], labels: list[int], id_key: str) -> tuple[Ints, list[list[str]]]:
    """Return each row's group, and each group's cells in the columns of ends and labels."""
    groups: Ints = np.zeros(len(table), np.int32)
    cells_of_group: list[list[str]] = [[]]
    for column in ends + labels:
        codes, texts = table.labels(column)
        if "" in texts and (column in ends or len(ends + labels) == 1):
            row = np.argmax(codes == texts.get_loc(""))
            raise table.fault(row, f"the series has no name in {table.header[column]}. Fill it in, or remove the row.")
        limits.require_series(len(texts), id_key=id_key)

        cells = label_cells(table, column)
        if len(cells_of_group) == 1:
            groups = codes
            cells_of_group = [[*cells_of_group[0], cell] for cell in cells]
        else:
            groups, pairs = pd.factorize(groups.astype(np.int64) * len(cells) + codes)
            limits.require_series(len(pairs), id_key=id_key)
            cells_of_group = [[*cells_of_group[pair // len(cells)], cells[pair % len(cells)]] for pair in pairs]

    if not ends:
        return groups, cells_of_group
    order = sorted(range(len(cells_of_group)), key=cells_of_group.__getitem__)
    return np.argsort(order)[groups], [cells_of_group[group] for group in order]


def _likeliest_first(table: Table, columns: list[int], numeric: set[int], metric: int | None) -> list[int]:
    """Sort columns by how likely each is a label, whatever their order in the table."""
    usual = _columns_with_usual_names(table)

    def rank(column: int) -> tuple[bool, bool, bool, int, str]:
        name = table.header[column]
        is_unusual = column not in usual and column != metric
        is_plain_number = column in numeric and column not in usual
        lacks_key_word = is_plain_number and vocabulary.KEYS.isdisjoint(vocabulary.words_of(name))
        distinct = len(table.labels(column)[1]) if is_plain_number else 0
        return is_unusual, is_plain_number, lacks_key_word, distinct, fold(name)

    return sorted(columns, key=rank)


def _numeric_ids(table: Table, columns: list[int], labels: list[int], numeric: set[int]) -> list[int]:
    """Return the columns such as InterfaceID that tell further series apart, even if staggered polls never collide."""
    ids = [column for column in columns if _is_id_name(table.header[column]) and _could_label(table, column, numeric)]
    ids.sort(key=lambda column: (-len(table.labels(column)[1]), fold(table.header[column])))

    found: list[int] = []
    for column in ids:
        so_far = labels + found
        leaves_values = numeric - {*so_far, column}
        if leaves_values and count_series(table, [*so_far, column]) > count_series(table, so_far):
            found.append(column)
    return found


def _is_id_name(name: str) -> bool:
    """Return whether a name is that of a thing's id, such as NodeID or ifIndex, and not of the row's own."""
    *owners, last = vocabulary.words_of(name) or [""]
    is_id = last in vocabulary.IDENTIFIERS and vocabulary.OWNERS.issuperset(owners)
    return is_id and fold(name) not in ("rowid", "recordid")


def _count_collisions(table: Table, columns: list[int], times: Ints) -> int:
    """Return how many rows have the same time and the same cells in these columns as one above."""
    keys = {"time": times} | {str(column): table.labels(column)[0] for column in columns}
    return int(pd.DataFrame(keys).duplicated().sum())


def _columns_with_usual_names(table: Table) -> set[int]:
    return set(columns_named(table.header, ID_NAMES + _LABEL_NAMES + SOURCES + TARGETS))


def _named_labels(table: Table, free: list[int], numeric: set[int]) -> list[int]:
    """Return the free columns that are named like labels and could be, in order of name."""
    named = _columns_with_usual_names(table).intersection(free)
    columns = [column for column in named if _could_label(table, column, numeric)]
    return sorted(columns, key=lambda column: (fold(table.header[column]), column))


def _could_label(table: Table, column: int, numeric: set[int]) -> bool:
    """Return whether a column holds text, or whole numbers that repeat and are not named like a measurement."""
    if column not in numeric:
        return True
    words = vocabulary.words_of(table.header[column])
    if not _WORDS_OF_MEASURES.isdisjoint(words) and vocabulary.KEYS.isdisjoint(words):
        return False
    distinct = table.labels(column)[1]
    if len(distinct) > len(table) / 2:
        return False
    # A spreadsheet may have turned the id 12 into 12.0.
    return _is_id_name(table.header[column]) or bool(distinct.str.fullmatch(r"\d+").all())
