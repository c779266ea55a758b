"""Splitting delimited text into rows, one at a time: the whole of a small table, or the first lines of a large one."""

import csv
import re
from collections.abc import Iterable, Iterator
from io import StringIO
from itertools import islice
from typing import NamedTuple

from forecasting.files import limits
from forecasting.files.names import tidy
from forecasting.files.source import Source

SEPARATORS = ",;\t|"

_SEPARATORS_AND_SPACE = SEPARATORS + " "
_LONGEST_HEADER = 10_000  # characters
_TALLEST_HEADER = 10  # lines. A title in quotes may go on over the next ones, as a wrapped cell does.


class Row(NamedTuple):
    """One row of a small table.

    Attributes:
        number: Its line in the file, or its row in the worksheet, counted from 1.
        cells: Its text.
    """

    number: int
    cells: list[str]


def split_line(line: str, separator: str) -> list[str]:
    """Return the tidy fields of one line, or none if it cannot be split."""
    try:
        _, fields = next(_split([line.rstrip("\r\n")], separator))
    except csv.Error:
        return []
    return [tidy(field) for field in fields]


def text_rows(source: Source, separator: str, skip: int = 0) -> Iterator[Row]:
    """Yield the rows that are not empty, after the first `skip` lines, each with the line that it starts on."""
    number = skip + 1
    try:
        for lines_read, fields in _split(islice(StringIO(source.text), skip, None), separator):
            if any(fields[limits.MAX_COLUMNS :]):
                cause = f"has more than the limit of {limits.MAX_COLUMNS:,} columns. Use fewer."
                raise source.error(f"line {number}", cause)
            cells = [_unescape(field) for field in fields[: limits.MAX_COLUMNS]]
            if any(cells):
                yield Row(number, cells)
            number = skip + lines_read + 1
    except csv.Error as error:
        raise source.error(f"line {number}", f"{error}. Check the quotes.") from None


def possible_headers(source: Source, within: int) -> Iterator[tuple[str, Row]]:
    """Yield each separator with the titles that it gives, for each of the first `within` lines that are not empty."""
    lines = source.text[: within * _LONGEST_HEADER].split("\n")
    filled = (index for index, line in enumerate(lines) if line.strip(_SEPARATORS_AND_SPACE))
    for index in islice(filled, within):
        opening = "\n".join(lines[index : index + _TALLEST_HEADER])[:_LONGEST_HEADER].lstrip("# ")
        for separator in _SEPARATORS_AND_SPACE:
            lines_read, fields = next(_split(StringIO(opening), separator), (0, []))
            titles = [" ".join(_unescape(field).split()) for field in fields]
            while titles and not titles[-1]:
                titles.pop()
            if len(titles) <= limits.MAX_COLUMNS:
                yield separator, Row(index + lines_read, titles)


def escape_cell(cell: str) -> str:
    """Escape a cell so that neither a spreadsheet takes it for a formula, nor this reader for a comment.

    >>> escape_cell("=1+1"), _unescape(escape_cell("=1+1")), escape_cell("a=b")
    ("'=1+1", '=1+1', 'a=b')
    """
    return f"'{cell}" if re.match(r"'*[=+@#-]", cell) else cell


def _split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield how many lines have been read, and the fields of the row that ends there."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for fields in reader:
        yield reader.line_num, fields


def _unescape(field: str) -> str:
    """Tidy a field, and remove what tells a spreadsheet that it is text: `="007"`, or an apostrophe before a sign."""
    cell = tidy(field)
    if quoted := re.fullmatch(r'="([^"]*)"', cell):
        return quoted[1]
    return cell[1:] if re.match(r"'+[=+@#-]", cell) else cell
