"""Give each series of a long table its labels, and a name that follows from them."""

import re

import numpy as np

from forecasting.arrays import Ints
from forecasting.files.names import fold
from forecasting.files.series_names import SERVICE_LABELS, SITE_LABELS, Labels, labelled
from forecasting.files.table import Table
from forecasting.traces.options import Options
from forecasting.traces.tables.columns import is_numeric
from forecasting.traces.tables.header import columns_named
from forecasting.traces.tables.labels import label_cells, names_demands
from forecasting.traces.tables.layout import TableLayout

_REMARKS = ("comment", "comments", "remark", "remarks", "note", "notes")


def group_names(table: Table, layout: TableLayout, cells_of_group: list[list[str]], options: Options) -> list[str]:
    """Return each group's name, from its cells in the columns of ends and labels.

    Traffic between two nodes is named like `A>B#service=voice`. Other labels are joined as in `host/interface`.
    """
    columns = layout.ends + layout.labels
    if layout.ends and not options.traffic:
        return [">".join(cells[:2]) for cells in cells_of_group]

    services = columns_named(table.header, SERVICE_LABELS)
    if layout.ends:
        leading = 2
    elif len(columns) > 1 and set(columns[1:]) <= set(services) and names_demands(table, columns[0]):
        leading = 1
    else:
        return ["/".join(cells) for cells in cells_of_group]

    # A column of metrics tells nothing apart once only the rows of traffic are left.
    titles = {
        position: _label_name(table.header[column])
        for position, column in enumerate(columns)
        if position >= leading and (column in services or len(table.labels(column)[1]) > 1)
    }
    return [
        labelled(">".join(cells[:leading]), {title: cells[position] for position, title in titles.items()})
        for cells in cells_of_group
    ]


def describing_columns(table: Table, unused: list[int], groups: Ints, options: Options) -> list[int]:
    """Return those of the unused columns that describe a series, since they hold one text in all of its rows."""
    usual = columns_named(table.header, SERVICE_LABELS + SITE_LABELS)
    remarks = columns_named(table.header, _REMARKS)
    rows = _row_of_each(groups)
    found = []
    for column in unused:
        if column in remarks or not table.header[column] or len(set(table.some(column))) > len(rows):
            continue
        if column in usual or not is_numeric(table, column, options):
            codes, texts = table.labels(column)
            if any(texts) and np.array_equal(codes[rows][groups], codes):
                found.append(column)
    return found


def group_labels(table: Table, columns: list[int], groups: Ints) -> list[Labels]:
    """Return each group's cells in these columns, by the column's title. Empty cells and `unique_id` are left out."""
    rows = _row_of_each(groups)
    labels: list[dict[str, str]] = [{} for _ in rows]
    for column in columns:
        if fold(table.header[column]) == "uniqueid":
            continue
        title = _label_name(table.header[column])
        cells = label_cells(table, column)
        for own, code in zip(labels, table.labels(column)[0][rows], strict=True):
            if cells[code]:
                own[title] = cells[code]
    return list(labels)


def _label_name(title: str) -> str:
    """Return a column's title in lower case, without the marks that set a label off in a name."""
    return re.sub("[#=>]", "", title).strip().lower() or "label"


def _row_of_each(groups: Ints) -> Ints:
    """Return one row of each group."""
    rows = np.zeros(int(groups.max()) + 1, np.int64)
    rows[groups] = np.arange(len(groups))
    return rows
