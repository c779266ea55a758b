"""The records of a delimited text file."""

import csv
from collections.abc import Iterator
from io import StringIO
from itertools import islice

from placement.networks.attributes import tidy
from placement.networks.quantities import decimal_mark
from placement.networks.source import Source

Line = tuple[int, list[str]]


def records(source: Source, separator: str, skip: int = 0) -> Iterator[Line]:
    """The records that are not empty, each with the line that it starts on."""
    reader = csv.reader(islice(StringIO(source.text), skip, None), delimiter=separator, skipinitialspace=True)
    number = skip + 1
    try:
        for fields in reader:
            if any(cells := [tidy(field) for field in fields]):
                yield number, cells
            number = skip + reader.line_num + 1
    except csv.Error as error:
        raise source.error(f"line {number}", f"{error}. Check the quotes.") from None


def decimal_of(cells: list[str], separator: str) -> str | None:
    """The mark that the file's numbers show. A point is the usual one, unless commas or semicolons cast doubt on it."""
    if marks := {decimal_mark(cell) for cell in cells} - {None}:
        return marks.pop() if len(marks) == 1 else None
    return None if separator == ";" or any("," in cell for cell in cells) else "."
