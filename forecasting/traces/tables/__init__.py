"""Tables of any file format, long or wide, as samples."""

from forecasting.files.delimited import read_delimited
from forecasting.files.parquet import read_parquet
from forecasting.files.table import Table
from forecasting.files.workbook import read_workbook
from forecasting.traces.tables.sampling import samples_of

__all__ = ["Table", "read_delimited", "read_parquet", "read_workbook", "samples_of"]
