"""Tables of any file format, long or wide, as samples."""

from forecasting.traces.tables.delimited import read_delimited
from forecasting.traces.tables.parquet import read_parquet
from forecasting.traces.tables.sampling import samples_of
from forecasting.traces.tables.table import Table
from forecasting.traces.tables.workbook import read_workbook

__all__ = ["Table", "read_delimited", "read_parquet", "read_workbook", "samples_of"]
