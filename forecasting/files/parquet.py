"""Reading a Parquet file as a table."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from forecasting.errors import ForecastError, count_notice
from forecasting.files import limits
from forecasting.files.names import tidy
from forecasting.files.table import Table
from forecasting.files.wording import listed

_UNNAMED_INDEX = "__index_level_"  # pandas stores an index that has no name under this one.


def read_parquet(raw: bytes) -> Table:
    """Return the table in a Parquet file's bytes, without its nested columns."""
    header = []
    columns = []
    nested = []
    try:
        table = _read_within_limits(raw)
        for name, column in zip(table.column_names, table.columns, strict=True):
            if pa.types.is_nested(column.type):
                nested.append(name)
            else:
                header.append("" if name.startswith(_UNNAMED_INDEX) else tidy(name))
                columns.append(_with_plain_type(column))
    except ForecastError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        raise ForecastError("the Parquet file is damaged or cut short. Export it again.") from None
    notices = count_notice(len(nested), f"Left out {{}} nested columns: {listed(nested)}.")
    return Table(header, columns, np.arange(table.num_rows) + 1, "row", notices=tuple(notices), format="Parquet")


def _read_within_limits(raw: bytes) -> pa.Table:
    """Check the size that the file's metadata gives, and only then read it."""
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(raw))
    groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
    limits.require_series(file.metadata.num_columns)
    limits.require_cells(sum(group.num_rows for group in groups) * file.metadata.num_columns)
    limits.require_size(sum(group.total_byte_size for group in groups), limits.MAX_BYTES)
    table = file.read()
    table.validate(full=True)
    return table


def _with_plain_type(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Cast a column to numbers, to times without a zone or in UTC, or else to text."""
    kind = column.type
    if pa.types.is_timestamp(kind):
        return column.cast(pa.timestamp(kind.unit, "UTC")) if kind.tz else column
    if pa.types.is_float16(kind):
        return column.cast(pa.float64())
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return column
    return column.cast(pa.string())
