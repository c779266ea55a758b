"""Parsing JSON and XML, within the limits on size and nesting. XML entities are never expanded or fetched."""

import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from forecasting.errors import FaultAt, ForecastError
from forecasting.files import limits
from forecasting.files.names import tidy

if TYPE_CHECKING:  # Reading a problem in JSON need not wait for XML or NumPy to load.
    from xml.etree.ElementTree import Element

_NOT_MARKS = bytes(set(range(256)) - set(b'[]{}"'))
_NOT_SPACE = re.compile(r"\S")
_BLOCK = 2**20  # marks
_OPENING = 1000  # bytes within which JSON shows itself
_LARGEST_WHOLE = 1e20  # Beyond it, a float is written with an exponent.


def is_json(text: bytes) -> bool:
    """Return whether a text opens like a JSON object or list."""
    return bool(re.match(rb'\s*(\[\s*)?\{\s*["}]|\s*\[\s*[\[\]]', text[:_OPENING]))


def parse_json(text: bytes) -> list[Any]:
    """Parse bulk JSON in UTF-8, with every number as a float.

    Returns:
        Each document of the text. There are several in JSON Lines, and where answers were joined.
    """
    limits.require_size(len(text), limits.MAX_DOCUMENT_BYTES)
    limits.require_elements(sum(text.count(mark) for mark in (b",", b"[", b"{")))
    _require_shallow(text)

    decoder = json.JSONDecoder(parse_int=float)
    whole = text.decode(errors="replace")
    documents = []
    end = 0
    with _json_errors("Save the whole answer, unchanged."):
        while start := _NOT_SPACE.search(whole, end):
            document, end = decoder.raw_decode(whole, start.start())
            if not isinstance(document, dict | list):
                raise json.JSONDecodeError("Extra data", whole, end)
            documents.append(document)
    return documents


def parse_strict_json(text: str) -> object:
    """Parse one JSON document that a person may have edited. A key that appears twice is refused."""
    with _json_errors("Correct it."):
        content = json.loads(text, object_pairs_hook=_without_repeats)
        if "\\ud" in text or "\\uD" in text:  # Half of a surrogate pair could be read, but never written again.
            json.dumps(content, ensure_ascii=False).encode()
    return content


@contextmanager
def _json_errors(remedy: str) -> Iterator[None]:
    """Turn the errors of Python's JSON parser into messages for the user."""
    try:
        yield
    except ForecastError:
        raise
    except json.JSONDecodeError as error:
        raise FaultAt(f"line {error.lineno}: not valid JSON at column {error.colno} ({error.msg}). {remedy}") from None
    except UnicodeEncodeError:
        raise ForecastError("has a \\u escape that is half of a character. Correct it.") from None
    except RecursionError:
        raise ForecastError("is nested too deeply. Check that it is the right file.") from None
    except ValueError:
        raise ForecastError("has a number with thousands of digits. Correct it.") from None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Return a JSON object's pairs as a dict, and refuse a key that appears twice."""
    mapping = dict(pairs)
    if len(mapping) == len(pairs):
        return mapping
    key = Counter(key for key, _ in pairs).most_common(1)[0][0]
    cause = f'the key "{key[:40]}" appears twice. Keep one.'
    if isinstance(mapping.get("id"), str):
        raise FaultAt(f'in "{mapping["id"]}": {cause}')
    raise ForecastError(cause)


def _require_shallow(text: bytes) -> None:
    """Check how deeply JSON is nested, by counting the brackets outside its strings."""
    import numpy as np

    unescaped = text.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in text else text
    marks = np.frombuffer(unescaped.translate(None, _NOT_MARKS), np.uint8)
    depth = 0
    in_string = False
    for start in range(0, len(marks), _BLOCK):
        block = marks[start : start + _BLOCK]
        quotes = block == ord('"')
        inside = np.logical_xor.accumulate(quotes) ^ in_string
        opens = (block == ord("[")) | (block == ord("{"))
        depths = depth + np.where(inside | quotes, 0, np.where(opens, 1, -1)).cumsum()
        limits.require_nesting(depths.max())
        depth = depths[-1]
        in_string = inside[-1]


def as_cell(value: object) -> str:
    """Return a JSON value as a table would hold it.

    >>> as_cell(41200.0), as_cell(0.25), as_cell(None)
    ('41200', '0.25', '')
    """
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_WHOLE:
        return str(int(value))
    return str(value).encode(errors="replace").decode()


def xml_elements(text: bytes) -> Iterator[tuple[str, "Element"]]:
    """Yield the tag and the element of bulk XML in UTF-8, as `walk_xml` finds them."""
    limits.require_size(len(text), limits.MAX_DOCUMENT_BYTES)
    limits.require_elements((text.count(b"<") + text.count(b"/>")) // 2 + text.count(b"="))
    for element in walk_xml(text.decode(), limits.MAX_NESTING):
        yield element.tag, element


def walk_xml(text: str, max_nesting: int) -> Iterator["Element"]:
    """Yield each element as it closes, with no namespace in its tag. The root comes last."""
    from defusedxml import DefusedXmlException, ElementTree

    stripped = text.lstrip()
    depth = 0
    try:
        for event, element in ElementTree.iterparse(io.StringIO(stripped), ("start", "end")):
            if event == "start":
                depth += 1
                limits.require_nesting(depth, max_nesting)
            else:
                depth -= 1
                element.tag = element.tag.rpartition("}")[2]
                yield element
    except ElementTree.ParseError as error:
        line = error.position[0] + text.count("\n") - stripped.count("\n")
        cause = str(error).partition(":")[0]
        raise FaultAt(
            f"line {line}: not valid XML ({cause}). Correct it, and check that it is not cut short."
        ) from None
    except DefusedXmlException:
        raise ForecastError("declares XML entities, which are never expanded. Remove its DOCTYPE.") from None


def text_at(element: "Element", path: str) -> str:
    """Return the tidy text of the first element at a path below this one, or "" if there is none."""
    return tidy(element.findtext(path) or "")
