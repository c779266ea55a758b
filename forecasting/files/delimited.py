"""Splitting the body of a large CSV file into Arrow columns of text."""

import io
import re
from collections.abc import Callable, Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from forecasting.errors import FaultAt, ForecastError

PART_BYTES = 2**24
_BYTES_A_FIELD = 2**12  # Arrow's block must hold the longest row.


def read_columns(
    text: bytes, start: int, separator: str, width: int, *, lines_above: int, trim_footer: Callable[[bytes], bytes]
) -> pa.Table:
    """Split delimited text into columns, with one row for each line. A short row has empty cells at its end.

    Args:
        text: The file's content in UTF-8.
        start: The byte at which the rows start.
        separator: What stands between fields.
        width: The number of columns.
        lines_above: The number of lines before `start`, for messages.
        trim_footer: Rewrites the last part of the text, if that is irregular, so that no footer is too wide.

    Raises:
        FaultAt: If a row has too many fields, or a quote is never closed.
    """
    schema = pa.schema([(str(column), pa.string()) for column in range(width)])
    body = schema.empty_table()
    for span in _parts(text, start):
        rows = _read_regular(text, span, separator, schema)
        if rows is None:
            part = trim_footer(text[span]) if span.stop == len(text) else text[span]
            rows = _read_irregular(part, separator, schema, lines_above + len(body))
        body = pa.concat_tables([body, rows]) if len(body) else rows
    return body


def _parts(text: bytes, start: int) -> Iterator[slice]:
    """Cut the text into runs of whole rows, so that one irregular row slows only its own run."""
    while start < len(text):
        line_end = text.find(b"\n", start + PART_BYTES)
        span = slice(start, line_end + 1)
        if line_end < 0 or _count_quotes(text, span) % 2:
            span = slice(start, len(text))
        yield span
        start = span.stop


def _count_quotes(text: bytes, span: slice) -> int:
    first = text.find(b'"', span.start, span.stop)  # much faster than counting
    return 0 if first < 0 else text.count(b'"', first, span.stop)


def _read_regular(text: bytes, span: slice, separator: str, schema: pa.Schema) -> pa.Table | None:
    """Read rows the fast way, with Arrow, or return None unless all have the header's fields and plain quoting."""
    quotes = _count_quotes(text, span)
    if quotes % 2:
        return None
    if quotes and text.find(f'{separator} "'.encode(), span.start, span.stop) >= 0:
        return None

    block_size = PART_BYTES // 4 + len(schema) * _BYTES_A_FIELD
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text)[span]),
            pyarrow.csv.ReadOptions(column_names=schema.names, block_size=block_size),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=quotes > 0),
            pyarrow.csv.ConvertOptions(check_utf8=False, column_types=schema),
        )
    except pa.ArrowInvalid:
        return None


def _read_irregular(text: bytes, separator: str, schema: pa.Schema, lines_above: int) -> pa.Table:
    """Read rows of any length with pandas. A spare column shows the rows that are too long."""
    # With a full row first, pandas judges every other by it. It would take a zero byte for the end of a cell.
    full_row = (separator * len(schema) + "\n").encode()
    stream = io.BytesIO(full_row + text.replace(b"\0", "\ufffd".encode()))
    try:
        frame = pd.read_csv(
            stream,
            sep=separator,
            header=None,
            names=[*schema.names, "spare"],
            index_col=False,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        raise _explain_parser_error(error, separator, lines_above) from None

    too_long = frame["spare"].fillna("").str.strip() != ""
    if too_long.any():
        raise _too_many_fields(lines_above + too_long.idxmax(), separator)
    return pa.Table.from_pandas(frame, schema, preserve_index=False)


def _explain_parser_error(error: pd.errors.ParserError, separator: str, lines_above: int) -> ForecastError:
    """Return pandas' error in the user's terms, with the line in the file."""
    if row := re.search(r"at row (\d+)", str(error)):
        return FaultAt(f"line {lines_above + int(row[1])}: opens a quote that is never closed. Close or remove it.")
    if line := re.search(r"in line (\d+)", str(error)):
        return _too_many_fields(lines_above + int(line[1]) - 1, separator)
    return ForecastError("is not a table that can be read. Check its quotes, or export it again.")


def _too_many_fields(line: int, separator: str) -> FaultAt:
    return FaultAt(f"line {line}: has more fields than the header. Quote values that contain {separator!r}.")
