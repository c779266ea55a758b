"""Reading tables whose columns are known by name into data frames."""

import io
from collections.abc import Sequence
from math import inf
from pathlib import Path

import pandas as pd

from forecasting.errors import FaultAt, ForecastError, in_file
from forecasting.files.cells import rate_at
from forecasting.files.content import as_utf8, read_bytes
from forecasting.files.sheet import explain_no_header, find_titled_sheet
from forecasting.files.source import Source

_FIRST_ROW_LINE = 2  # below the header


def read_rates(
    path: str | Path, names: Sequence[str], rates: Sequence[str], error_type: type[ValueError] = ForecastError
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Read a small table of names and rates that a planner has typed, or saved from a spreadsheet.

    Args:
        path: A CSV file or an xlsx workbook, with any separator, decimal mark, title rows and column order.
        names: The titles of the columns of text. No cell may be empty.
        rates: The titles of the columns of rates. A unit in a cell or a title is converted to Mbit/s.
        error_type: The class of the error to raise if it cannot be read. The message names the file and the row.

    Returns:
        Those columns, indexed by each row's place, such as "line 4"; and notices of what was dropped or assumed.
    """
    source = Source.open(path, error_type)
    required = dict.fromkeys([*names, *rates], ())
    sheet = find_titled_sheet(source, "rows", required)
    if sheet is None:
        raise source.error(None, explain_no_header(source, required))

    decimal = sheet.decimal(sheet.columns[column] for column in rates)
    rows = {}
    for row in sheet.rows:
        texts = [sheet.filled(row, column) for column in names]
        numbers = [rate_at(sheet, row, column, decimal) for column in rates]
        rows[sheet.place(row)] = [*texts, *numbers]
    sheet.note_ignored(sheet.others())
    return pd.DataFrame.from_dict(rows, orient="index", columns=[*names, *rates]), source.notices


def read_results(
    path: str | Path, names: Sequence[str], numbers: Sequence[str], error_type: type[ValueError] = ForecastError
) -> pd.DataFrame:
    """Read some columns of a CSV file in the form that the commands write, such as a forecast. It may be large.

    Args:
        path: The file, with its header on the first line, commas and decimal points.
        names: The titles of the columns of text, which is kept exactly as it is.
        numbers: The titles of the columns of finite numbers, 0 or more.
        error_type: The class of the error to raise if it cannot be read. The message names the file and the line.

    Returns:
        Those columns, in that order.
    """
    wanted = [*names, *numbers]
    with in_file(path, error_type):
        text, _ = as_utf8(read_bytes(Path(path)), None, key="encoding")
        try:
            frame = pd.read_csv(io.BytesIO(text), dtype=str, keep_default_na=False)[wanted]
        except (KeyError, ValueError):
            raise ForecastError(f"is not a CSV file with the columns {', '.join(wanted)}. Check it.") from None
        if frame.empty:
            raise ForecastError("has no rows. Check that it is the right file.")

        values = frame[list(numbers)].apply(pd.to_numeric, errors="coerce").astype(float)
        wrong = ~((values >= 0) & (values < inf)).all(axis=1)
        if wrong.any():
            line = wrong.idxmax() + _FIRST_ROW_LINE
            raise FaultAt(f"line {line}: {', '.join(numbers)} must be numbers, 0 or more. Correct it.")
    return frame[list(names)].join(values)
