"""Parquet files."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from forecasting.errors import ForecastError, counted, listed
from forecasting.files import limits
from forecasting.files.names import tidy
from forecasting.files.table import Table

_PLAIN = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp)


def read_parquet(raw: bytes) -> Table:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(raw))
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        limits.require_series(file.metadata.num_columns)
        limits.require_cells(sum(group.num_rows for group in groups) * file.metadata.num_columns)
        limits.require_size(sum(group.total_byte_size for group in groups), limits.MAX_BYTES)
        table = file.read()
        table.validate(full=True)
        named = list(zip(table.column_names, table.columns, strict=True))
        nested = [name for name, column in named if pa.types.is_nested(column.type)]
        # pandas stores an index that has no name under this one.
        header = ["" if name.startswith("__index_level_") else tidy(name) for name, _ in named if name not in nested]
        columns = [_plain(column) for name, column in named if name not in nested]
    except ForecastError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        raise ForecastError("the Parquet file is damaged or cut short. Export it again.") from None
    notices = counted(len(nested), f"Left out {{}} nested columns: {listed(nested)}.")
    return Table(header, columns, np.arange(table.num_rows) + 1, "row", notices=tuple(notices), format="Parquet")


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers, times without a zone or in UTC, or text."""
    if pa.types.is_timestamp(column.type) and column.type.tz:
        return column.cast(pa.timestamp(column.type.unit, "UTC"))
    if pa.types.is_float16(column.type):
        return column.cast(pa.float64())
    return column if any(test(column.type) for test in _PLAIN) else column.cast(pa.string())
