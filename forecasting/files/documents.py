"""JSON and XML, within the limits on size and nesting."""

import io
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from forecasting.errors import FaultAt, ForecastError
from forecasting.files import limits

_NOT_MARKS = bytes(set(range(256)) - set(b'[]{}"'))
_BETWEEN = re.compile(r"\s*")
_BLOCK = 2**20  # marks


def is_json(text: bytes) -> bool:
    return bool(re.match(rb'\s*(\[\s*)?\{\s*["}]|\s*\[\s*[\[\]]', text[:1000]))


def parse_json(text: bytes) -> list[Any]:
    """Each document of the text: there are several in JSON Lines, and where answers were joined. Numbers are floats."""
    limits.require_size(len(text), limits.MAX_DOCUMENT_BYTES)
    limits.require_elements(sum(text.count(mark) for mark in (b",", b"[", b"{")))
    _require_shallow(text)
    decoder = json.JSONDecoder(parse_int=float)
    whole = text.decode(errors="replace")
    documents = []
    at = 0
    try:
        while (at := _BETWEEN.match(whole, at).end()) < len(whole):  # type: ignore[union-attr]
            document, at = decoder.raw_decode(whole, at)
            documents.append(document)
            if not isinstance(document, dict | list):
                raise json.JSONDecodeError("Extra data", whole, at)
    except json.JSONDecodeError as error:
        raise FaultAt(
            f"line {error.lineno}, column {error.colno}: is not JSON ({error.msg}). Save the whole answer, unchanged."
        ) from None
    return documents


def _require_shallow(text: bytes) -> None:
    unescaped = text.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in text else text
    marks = np.frombuffer(unescaped.translate(None, _NOT_MARKS), np.uint8)
    depth = 0
    in_string = False
    for start in range(0, len(marks), _BLOCK):
        block = marks[start : start + _BLOCK]
        quotes = block == ord('"')
        inside = np.logical_xor.accumulate(quotes) ^ in_string
        steps = np.where(inside | quotes, 0, np.where((block == ord("[")) | (block == ord("{")), 1, -1))
        depths = depth + steps.cumsum()
        limits.require_nesting(depths.max())
        depth = depths[-1]
        in_string = inside[-1]


def xml_elements(text: bytes) -> Iterator[tuple[str, Element]]:
    """Each element as it closes, with its tag less any namespace."""
    limits.require_size(len(text), limits.MAX_DOCUMENT_BYTES)
    limits.require_elements((text.count(b"<") + text.count(b"/>")) // 2 + text.count(b"="))
    depth = 0
    try:
        for event, element in ElementTree.iterparse(io.StringIO(text.decode().lstrip()), ("start", "end")):
            depth += 1 if event == "start" else -1
            limits.require_nesting(depth)
            if event == "end":
                yield element.tag.rpartition("}")[2], element
    except ElementTree.ParseError as error:
        raise ForecastError(f"is not whole XML ({error}). Check that it is not cut short.") from None
    except DefusedXmlException:
        raise ForecastError("declares entities, which are never expanded. Remove its DOCTYPE.") from None


def as_cell(value: object) -> str:
    """A JSON value as a table would hold it.

    >>> as_cell(41200.0), as_cell(0.25), as_cell(None)
    ('41200', '0.25', '')
    """
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e20:
        return str(int(value))
    return "" if value is None else str(value).encode(errors="replace").decode()
