"""Writing the CSV files of a command's results."""

from pathlib import Path

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_for_programs(frame: pd.DataFrame, path: Path) -> None:
    """Write a table that a program will read, with every name exactly as it is."""
    frame.to_csv(path, index=False, float_format="%.10g", lineterminator="\n")


def write_for_spreadsheets(frame: pd.DataFrame, path: Path) -> None:
    """Write a table that a person will open, with an apostrophe before any text that would run as a formula."""
    escaped = frame.astype(object).map(_escape_formula).rename(columns=_escape_formula)
    escaped.to_csv(path, index=False, lineterminator="\n")


def _escape_formula(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell
