"""What the adapters share: checked parts of a document, and a table from their rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from forecasting.errors import FaultAt, ForecastError
from forecasting.files import limits
from forecasting.files.documents import as_cell
from forecasting.files.names import tidy
from forecasting.traces.options import Options
from forecasting.traces.tables import Table


def table_of(format: str, header: Sequence[object], rows: Sequence[Sequence[object]]) -> Table:
    if not rows:
        raise ForecastError(f"is an export of {format} without data. Check its metric and its time range.")
    limits.require_series(len(header))
    for number, row in enumerate(rows, 1):
        if len(row) != len(header):
            raise FaultAt(f"point {number}: has {len(row) - 1} values, not {len(header) - 1}. Export it again.")
    columns = [pa.chunked_array([list(map(as_cell, cells))], pa.string()) for cells in zip(*rows, strict=True)]
    names = [tidy(as_cell(name)) for name in header]
    return Table(names, columns, np.arange(len(rows)) + 1, "point", format=format)


def objects(parent: dict[str, Any], key: str) -> list[dict[str, Any]]:
    found = parent.get(key) or []
    if not isinstance(found, list) or not all(isinstance(item, dict) for item in found):
        raise ForecastError(f'its "{key}" is not a list of objects. Save the whole answer, unchanged.')
    return found


def partial_notices(cause: str | None, options: Options) -> list[str]:
    """An answer that lacks some of the data would pass for one with less traffic."""
    if cause and not options.allow_partial:
        raise ForecastError(
            f"holds only part of the data ({cause[:300]}). Fetch it again, or set data.allow_partial=true."
        )
    return [f"The answer holds only part of the data: {cause[:300]}"] if cause else []
