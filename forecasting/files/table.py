"""Named columns, each row with its place in the file."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from forecasting.errors import FaultAt
from forecasting.files.names import tidy
from forecasting.traffic import Ints


@dataclass(frozen=True, eq=False)
class Table:
    header: list[str]
    columns: list[pa.ChunkedArray]  # text, unless the format has types
    lines: Ints  # (rows,), counted from 1
    word: str = "line"  # for a row's place
    separator: str | None = None
    notices: tuple[str, ...] = ()
    format: str = "table"  # of the file, for the user
    remarks: tuple[str, ...] = ()  # the text of titles and footers
    header_lines: tuple[int, ...] = ()  # of further headers, which are not among the rows
    _some: dict[int, list[str]] = field(default_factory=dict, init=False)
    _labels: dict[int, tuple[Ints, pd.Index]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int | np.integer) -> str:
        return f"{self.word} {self.lines[row]}"

    def fault(self, row: int | np.integer, message: str) -> FaultAt:
        return FaultAt(f"{self.place(row)}: {message}")

    def noting(self, notices: Iterable[str]) -> "Table":
        return replace(self, notices=(*self.notices, *notices))

    def where(self, kept: NDArray[np.bool_]) -> "Table":
        mask = pa.array(kept)
        return replace(self, columns=[column.filter(mask) for column in self.columns], lines=self.lines[kept])

    def part(self, start: int, end: int) -> "Table":
        columns = [column.slice(start, end - start) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[start:end])

    def row(self, row: int) -> list[str]:
        return [tidy(as_text(column.slice(row, 1))[0].as_py() or "") for column in self.columns]

    def some(self, column: int) -> list[str]:
        """A few of a column's cells, from all along it."""
        if column not in self._some:
            rows = np.unique(np.linspace(0, len(self) - 1, 40, dtype=int))
            cells = pa.chunked_array([chunk for row in rows for chunk in self.columns[column].slice(row, 1).chunks])
            self._some[column] = [tidy(cell or "") for cell in as_text(cells).to_pylist()]
        return self._some[column]

    def labels(self, column: int) -> tuple[Ints, pd.Index]:
        """Each row's index into the column's distinct texts, and those texts. An empty cell is ""."""
        if column not in self._labels:
            codes, distinct = encoded(self.columns[column])
            texts = pd.Series(as_text(distinct).fill_null("").to_pandas())
            untidy = texts.str.contains(r"^\s|\s$|[^ -~]")
            if untidy.any() or distinct.null_count:
                merged, texts = pd.factorize(texts.mask(untidy, texts[untidy].map(tidy)))
                codes = merged[codes]
            self._labels[column] = codes, pd.Index(texts)
        return self._labels[column]


def encoded(cells: pa.ChunkedArray) -> tuple[Ints, pa.Array]:
    """Each cell's index into the distinct cells, and those."""
    coded = cells.dictionary_encode(null_encoding="encode").combine_chunks()
    return coded.indices.to_numpy(), coded.dictionary


def as_text(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    return cells.cast(pa.string())
