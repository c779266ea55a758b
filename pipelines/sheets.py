"""Small tables that a planner types or saves from a spreadsheet."""

from dataclasses import replace
from math import inf
from pathlib import Path

import pandas as pd

from pipelines import terminal
from placement import PlacementError
from placement.networks.quantities import Column, amount
from placement.networks.records import decimal_of, records
from placement.networks.source import Source

_HEADER_WITHIN = 50  # lines
_RATE = Column("capacity", 1.0)


def read_sheet(path: Path, names: list[str], rates: list[str]) -> pd.DataFrame:
    """These columns of text, and these of Mbit/s, by line number. Any separator, letter case or title will do."""
    source, wanted = Source.open(path), names + rates
    separator, start, header = _header(source, wanted)
    rows = {}
    for line, cells in records(source, separator, start):
        if any(cells[len(header) :]) or any("\n" in cell for cell in cells):
            raise source.error(f"line {line}", "has more fields than the header, or an open quote. Correct it.")
        if [cell.casefold() for cell in cells] != header:
            rows[line] = [(cells + [""] * len(header))[header.index(name)] for name in wanted]
    if not rows:
        raise source.error(None, "has a header but no rows. Check that it is the right file.")
    decimal = decimal_of([cell for cells in rows.values() for cell in cells[len(names) :]], separator)
    table = {
        line: [*cells[: len(names)], *(_rate(source, line, cell, decimal) for cell in cells[len(names) :])]
        for line, cells in rows.items()
    }
    terminal.notices(source.notices)
    return pd.DataFrame.from_dict(table, orient="index", columns=wanted)


def _header(source: Source, wanted: list[str]) -> tuple[str, int, list[str]]:
    for number, line in enumerate(source.text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN], 1):
        for separator in ",;\t|":
            for _, cells in records(replace(source, text=line[:10_000]), separator):
                header = [cell.casefold() for cell in cells]
                if all(header.count(name) == 1 for name in wanted):
                    return separator, number, header
    raise source.error(None, f"has no header with the columns {', '.join(wanted)}. Add one, and save it as CSV.")


def _rate(source: Source, line: int, cell: str, decimal: str | None) -> float:
    try:
        rate = amount(cell, _RATE, decimal)
    except PlacementError as error:
        raise source.error(f"line {line}", str(error).replace(", or leave it empty", "")) from None
    if rate is None or rate == inf:
        raise source.error(f"line {line}", "lacks a rate. Give one in Mbit/s, or remove the line.")
    return rate
