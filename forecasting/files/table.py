"""Bulk data as named Arrow columns, each row with its place in the file."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from forecasting.errors import FaultAt
from forecasting.files.names import tidy
from forecasting.traffic import Ints

_SAMPLE_SIZE = 40  # cells


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a CSV, xlsx or Parquet file, or of a monitor's export.

    Attributes:
        header: The name of each column.
        columns: Their cells, which are text unless the format has types.
        lines: Each row's line in the file, counted from 1, of shape (rows,).
        word: What a message calls a row's place, before its number.
        separator: What stands between the fields of a text file.
        notices: What was dropped or assumed.
        format: The file's format, for the user.
        remarks: The text of titles and footers.
        header_lines: The lines of further headers, which are not among the rows.
        stamped_at_end: Whether the format gives each value the time at which its step ends.
        finest_step: That step in ns, for a format whose older rows are longer. Each is timed as its first such step.
    """

    header: list[str]
    columns: list[pa.ChunkedArray]
    lines: Ints
    word: str = "line"
    separator: str | None = None
    notices: tuple[str, ...] = ()
    format: str = "table"
    remarks: tuple[str, ...] = ()
    header_lines: tuple[int, ...] = ()
    stamped_at_end: bool = False
    finest_step: int | None = None
    _samples: dict[int, list[str]] = field(default_factory=dict, init=False)
    _labels: dict[int, tuple[Ints, pd.Index]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int | np.integer) -> str:
        """Return where a row is in the file, such as "line 12"."""
        return f"{self.word} {self.lines[row]}"

    def fault(self, row: int | np.integer, message: str) -> FaultAt:
        """Return an error that starts with a row's place."""
        return FaultAt(f"{self.place(row)}: {message}")

    def noting(self, notices: Iterable[str]) -> "Table":
        """Return the table with these notices added."""
        return replace(self, notices=(*self.notices, *notices))

    def where(self, kept: NDArray[np.bool_]) -> "Table":
        """Return the rows that a mask of shape (rows,) keeps."""
        mask = pa.array(kept)
        return replace(self, columns=[column.filter(mask) for column in self.columns], lines=self.lines[kept])

    def part(self, start: int, end: int) -> "Table":
        """Return the rows from `start` up to but not including `end`."""
        columns = [column.slice(start, end - start) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[start:end])

    def row(self, row: int) -> list[str]:
        """Return one row's cells as tidy text."""
        return [tidy(as_text(column.slice(row, 1))[0].as_py() or "") for column in self.columns]

    def some(self, column: int) -> list[str]:
        """Return a sample of a column's cells, from all along it, as tidy text."""
        if column not in self._samples:
            rows = np.unique(np.linspace(0, len(self) - 1, _SAMPLE_SIZE, dtype=int))
            cells = pa.chunked_array([chunk for row in rows for chunk in self.columns[column].slice(row, 1).chunks])
            self._samples[column] = [tidy(cell or "") for cell in as_text(cells).to_pylist()]
        return self._samples[column]

    def labels(self, column: int) -> tuple[Ints, pd.Index]:
        """Return each row's index into a column's distinct tidy texts, and those texts. An empty cell is ""."""
        if column not in self._labels:
            codes, distinct = dictionary_encode(self.columns[column])
            texts = pd.Series(as_text(distinct).fill_null("").to_pandas())
            untidy = texts.str.contains(r"^\s|\s$|[^ -~]")
            if untidy.any() or distinct.null_count:
                merged, texts = pd.factorize(texts.mask(untidy, texts[untidy].map(tidy)))
                codes = merged[codes]
            self._labels[column] = codes, pd.Index(texts)
        return self._labels[column]


def dictionary_encode(cells: pa.ChunkedArray) -> tuple[Ints, pa.Array]:
    """Return each cell's index into the distinct cells, and those cells."""
    coded = cells.dictionary_encode(null_encoding="encode").combine_chunks()
    return coded.indices.to_numpy(), coded.dictionary


def as_text(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Cast cells of any type to text."""
    return cells.cast(pa.string())
