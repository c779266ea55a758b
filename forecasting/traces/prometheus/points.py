"""The samples of a range query's answer. They are nearly all of it, and parse much faster as CSV than as JSON."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from forecasting.errors import ForecastError
from forecasting.files import limits
from forecasting.files.documents import parse_json
from forecasting.traffic import Floats

_OPENING = re.compile(rb'"values"\s*:\s*(?=\[\s*\[)')
_CLOSING = re.compile(rb"\]\s*\]")
_IN_NUMBERS = b'0123456789.+-eE"NaInf \t\r\n'
_BATCH = 2**24  # bytes
_SERIES_WEIGHT = 20  # A series takes about as much memory as this many plain values.
_MARK = "\0points"  # the key that stands for an array that was cut out


def parse_answers(text: bytes) -> list[Any]:
    """Like `parse_json`, but a plain list of "values" comes as an array (samples, 2) of times and values."""
    spans = _spans(text)
    try:
        arrays = [array for batch in _batches(spans) for array in _parsed([text[start:end] for start, end in batch])]
        between = zip([0, *(end for _, end in spans)], [*(start for start, _ in spans), len(text)], strict=True)
        pieces = [text[start:end] for start, end in between]
        outline = b"".join(b'%s{"\\u0000points":%d}' % pair for pair in zip(pieces, range(len(spans)), strict=False))
        if spans and b"\\u0000points" not in b"".join(pieces):
            return [_with_arrays(document, arrays) for document in parse_json(outline + pieces[-1])]
    except (pa.ArrowInvalid, ForecastError):
        pass  # Parsed whole, the text shows the place of the fault.
    return parse_json(text)


def _spans(text: bytes) -> list[tuple[int, int]]:
    limits.require_elements(text.count(b'"values"') * _SERIES_WEIGHT)
    spans = []
    at = 0
    while (opening := _OPENING.search(text, at)) and (closing := _CLOSING.search(text, opening.end())):
        spans.append((opening.end(), at := closing.end()))
    return spans


def _batches(spans: list[tuple[int, int]]) -> Iterator[list[tuple[int, int]]]:
    batch: list[tuple[int, int]] = []
    for span in spans:
        batch.append(span)
        if span[1] - batch[0][0] > _BATCH or span is spans[-1]:
            yield batch
            batch = []


def _parsed(lists: list[bytes]) -> list[Floats]:
    counts = []
    for pairs in lists:
        marks = pairs.translate(None, _IN_NUMBERS)
        counts.append(len(marks) // 4)
        if marks != b"[" + b"[,]," * (counts[-1] - 1) + b"[,]]":
            raise ForecastError("are not all pairs")
    rows = b",".join(pairs[1:-1] for pairs in lists).translate(None, b'[" \t\r\n').replace(b"],", b"\n")[:-1]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(rows),
        pyarrow.csv.ReadOptions(column_names=["time", "value"], use_threads=False),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types={"time": "float64", "value": "float64"}, null_values=[]
        ),
    )
    if len(table) != sum(counts):
        raise ForecastError("are not all pairs")
    return np.split(np.column_stack([column.to_numpy() for column in table.columns]), np.cumsum(counts)[:-1])


def _with_arrays(part: Any, arrays: list[Floats]) -> Any:
    if isinstance(part, list):
        return [_with_arrays(item, arrays) for item in part]
    if not isinstance(part, dict):
        return part
    if _MARK in part:
        return arrays[int(part[_MARK])]
    return {key: value if key == "metric" else _with_arrays(value, arrays) for key, value in part.items()}
