"""CSV and its kin: fields between commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from forecasting.errors import FaultAt, ForecastError
from forecasting.files import limits
from forecasting.files.names import tidy
from forecasting.files.table import Table
from forecasting.traces.options import Options
from forecasting.traces.tables.header import HEADER_WITHIN, find_header, is_time, no_header
from forecasting.traces.tables.margins import FOOTER_WITHIN, opens_footer

PART_BYTES = 2**24
_SEPARATORS = ",;\t|"
_LINE = re.compile(rb"[^\r\n]*(?:\r*\n|\r|\Z)")
_OPENING = 2**23  # bytes in which to look for the header


def read_delimited(text: bytes, options: Options) -> Table:
    """From UTF-8."""
    lines = [line[0] for line in islice(_LINE.finditer(text, 0, _OPENING), HEADER_WITHIN)]
    splits = {separator: [_fields(line, separator) for line in lines] for separator in _SEPARATORS}
    headers = {separator: find_header(rows, options.time_column) for separator, rows in splits.items()}
    if not (found := [(header, separator) for separator, header in headers.items() if header]):
        raise no_header([row for rows in splits.values() for row in rows])
    header, separator = max(found, key=lambda pair: pair[0].merit)
    start = sum(map(len, lines[: header.body]))
    width = max(len(header.names), _widest_influx_header(text, header.names, separator))
    limits.require_series(width)
    if width * len(text) > limits.MAX_CELLS:  # Once parsed, an empty line takes as many cells as a full one.
        limits.require_cells(width * text.count(lines[header.row][-1:]))
    schema = pa.schema([(str(column), pa.string()) for column in range(width)])
    body = schema.empty_table()
    for span in _parts(text, start):
        rows = _regular(text, span, separator, schema)
        if rows is None:
            part = _with_narrow_footer(text[span], separator, width) if span.stop == len(text) else text[span]
            rows = _irregular(part, separator, schema, header.body + len(body))
        body = pa.concat_tables([body, rows]) if len(body) else rows
    return Table(
        header.names + [""] * (width - len(header.names)), body.columns, np.arange(len(body)) + header.body + 1,
        separator=separator, format="CSV", remarks=header.titles(splits[separator]),
    )  # fmt: skip


def _widest_influx_header(text: bytes, names: list[str], separator: str) -> int:
    """Each table of InfluxDB's annotated CSV has its own columns."""
    if names[:3] != ["", "result", "table"]:
        return 0
    opening = re.escape(separator.join(["\n", "result", "table"]).encode())
    return max((len(_fields(line[1:], separator)) for line in re.findall(opening + rb"[^\r\n]*", text)), default=0)


def _with_narrow_footer(text: bytes, separator: str, width: int) -> bytes:
    """A summary below the table may have more fields than the table. It is left out later, so a remark will do."""
    above, *lines = text.rsplit(b"\n", FOOTER_WITHIN)
    too_wide = []
    cut = []
    for number in reversed(range(len(lines))):
        cells = _fields(lines[number], separator)
        if any(is_time(cell) and (len(cells) == width or not cell.isdigit()) for cell in cells):
            break
        if len(cells) > width:
            too_wide.append(number)
        if opens_footer(list(filter(None, cells))):
            cut = list(too_wide)
    for number in cut:
        lines[number] = b"(summary)"
    return b"\n".join([above, *lines]) if cut else text


def _fields(line: bytes, separator: str) -> list[str]:
    try:
        cells = next(
            csv.reader([line.decode(errors="ignore").rstrip("\r\n")], delimiter=separator, skipinitialspace=True)
        )
    except csv.Error:
        return []
    return list(map(tidy, cells))


def _parts(text: bytes, start: int) -> Iterator[slice]:
    """Runs of whole rows, so that one irregular row slows only its own."""
    while start < len(text):
        span = slice(start, text.find(b"\n", start + PART_BYTES) + 1 or len(text))
        span = slice(start, len(text)) if _quotes(text, span) % 2 else span
        yield span
        start = span.stop


def _quotes(text: bytes, span: slice) -> int:
    first = text.find(b'"', span.start, span.stop)  # much faster than counting
    return 0 if first < 0 else text.count(b'"', first, span.stop)


def _regular(text: bytes, span: slice, separator: str, schema: pa.Schema) -> pa.Table | None:
    """The fast way, for rows that all have the header's fields and plain quoting."""
    quoted = bool(quotes := _quotes(text, span))
    if quotes % 2 or (quoted and text.find(f'{separator} "'.encode(), span.start, span.stop) >= 0):
        return None
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text)[span]),
            pyarrow.csv.ReadOptions(column_names=schema.names, block_size=PART_BYTES // 4 + len(schema) * 2**12),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=quoted),
            pyarrow.csv.ConvertOptions(check_utf8=False, column_types=schema),
        )
    except pa.ArrowInvalid:
        return None


def _irregular(text: bytes, separator: str, schema: pa.Schema, above: int) -> pa.Table:
    """A short row has empty cells at its end. A spare column shows the rows that are too long."""
    # With a full row first, pandas judges every other by it. It would take a zero byte for the end of a cell.
    stream = io.BytesIO((separator * len(schema) + "\n").encode() + text.replace(b"\0", "\ufffd".encode()))
    try:
        frame = pd.read_csv(
            stream, sep=separator, header=None, names=[*schema.names, "spare"], index_col=False, dtype=str,
            na_filter=False, skip_blank_lines=False, skipinitialspace=True, low_memory=False,
        ).iloc[1:]  # fmt: skip
    except pd.errors.ParserError as error:
        if not (at := re.search(r"(in line|at row) (\d+)", str(error))):
            raise ForecastError("is not a table that can be read. Check its quotes, or export it again.") from None
        if at[1] == "at row":
            raise FaultAt(
                f"line {above + int(at[2])}: opens a quote that is never closed. Close or remove it."
            ) from None
        raise _too_long(above + int(at[2]) - 1, separator) from None
    if (spare := frame["spare"].fillna("").str.strip() != "").any():
        raise _too_long(above + spare.idxmax(), separator)
    return pa.Table.from_pandas(frame, schema, preserve_index=False)


def _too_long(line: int, separator: str) -> FaultAt:
    return FaultAt(f"line {line}: has more fields than the header. Quote values that contain {separator!r}.")
