"""Help an adapter to take records out of a JSON document, and to make a table of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from forecasting.errors import FaultAt, ForecastError
from forecasting.files import limits
from forecasting.files.documents import as_cell
from forecasting.files.names import tidy
from forecasting.files.table import Table
from forecasting.traces.options import Options


def table_of(format: str, header: Sequence[object], rows: Sequence[Sequence[object]]) -> Table:
    """Return an export's points as a table of text, which is then read like any other table.

    Args:
        format: The monitoring system's name, for messages.
        header: The columns' names. A name may state a unit, as in "rate (bit/s)".
        rows: One row of JSON values for each point, as long as the header.

    Raises:
        ForecastError: If there are no rows, or one has another length than the header.
    """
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
    """Return the list of JSON objects under a key, which is empty if the key is missing.

    Raises:
        ForecastError: If the key holds anything else.
    """
    found = parent.get(key) or []
    if not isinstance(found, list) or not all(isinstance(item, dict) for item in found):
        raise ForecastError(f'its "{key}" is not a list of objects. Save the whole answer, unchanged.')
    return found


def partial_notices(cause: str, options: Options) -> list[str]:
    """Return a notice that an answer lacks data for this `cause`, or none if the cause is empty.

    Raises:
        ForecastError: Unless `allow_partial` is set, since such an answer would pass for one with less traffic.
    """
    if not cause:
        return []
    if not options.allow_partial:
        raise ForecastError(
            f"holds only part of the data ({cause[:300]}). Fetch it again, or set data.allow_partial=true."
        )
    return [f"The answer holds only part of the data: {cause[:300]}"]
