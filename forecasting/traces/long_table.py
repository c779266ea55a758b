"""Traffic from a long table in a CSV or Parquet file."""

from pathlib import Path

import pandas as pd

from forecasting.errors import ForecastError
from forecasting.traces.cells import parse_rates, parse_times
from forecasting.traces.grid import Aggregate, to_grid
from forecasting.traces.table import read_table
from forecasting.traffic import Traffic

_DECIMAL_MARKS = {None: None, "point": ".", "comma": ","}


def read_traffic(
    path: str | Path,
    *,
    step: str | None = None,
    aggregate: Aggregate = "mean",
    id_column: str = "unique_id",
    time_column: str = "ds",
    value_column: str = "y",
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Traffic:
    """Read one row for each series and time, with rates in Mbit/s. See `to_grid` for `step` and `aggregate`.

    `day_first`, `decimal` ("point" or "comma") and `encoding` are needed only where the file does not show them.
    """
    if decimal not in _DECIMAL_MARKS:
        raise ForecastError(f'There is no decimal mark "{decimal}". Choose point or comma.')
    table = read_table(Path(path), {"unique_id": id_column, "ds": time_column, "y": value_column}, encoding)
    if table.rows.empty:
        raise ForecastError(f"{path}: has a header but no rows. Export it again.")
    names = table.rows["unique_id"]
    if (unnamed := names.isna() | (names == "")).any():
        raise table.error(unnamed.idxmax(), "the series has no name. Fill it in, or remove the row.")
    rows = {"unique_id": names, "ds": parse_times(table, day_first), "y": parse_rates(table, _DECIMAL_MARKS[decimal])}
    try:
        return to_grid(pd.DataFrame(rows), step, aggregate)
    except ForecastError as error:
        raise ForecastError(f"{path}: {error}") from None
