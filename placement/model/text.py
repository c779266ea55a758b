"""A file's bytes as text, whatever its compression, Unicode encoding and line ends."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from placement.errors import PlacementError

MEGABYTE = 1_000_000
MAX_BYTES = 256 * MEGABYTE
MAX_DEPTH = 64  # levels of nesting

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
_UNMARKED = {
    rb"[^\0]\0\0\0": "utf-32-le", rb"\0\0\0[^\0]": "utf-32-be", rb"[^\0]\0": "utf-16-le", rb"\0[^\0]": "utf-16-be",
}  # fmt: skip


class UnknownEncodingError(PlacementError):
    """The bytes are not valid in the encoding that the file declares, or in UTF-8."""


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The content of a file, gzipped or not. No more than `limit` bytes are ever unpacked."""
    try:
        with path.open("rb") as file:
            raw = (gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file).read(limit + 1)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise PlacementError(f"{path}: cannot be read ({cause}). Check the path and the file.") from None
    if len(raw) > limit:
        raise PlacementError(
            f"{path}: holds more than the limit of {limit // MEGABYTE} MB. Check that it is the right file."
        )
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise PlacementError(f"{path}: is a workbook or a zip archive. Save the table as CSV, or unpack the archive.")
    return raw


def decode(path: Path, raw: bytes, encoding: str | None = None) -> str:
    """Without `encoding`: the one that a byte-order mark or an XML declaration gives, or else UTF-8."""
    encoding = encoding or _encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise PlacementError(f'{path}, line 1: there is no encoding "{encoding}". Save the file as UTF-8.') from None
    except UnicodeError as error:
        line = raw[: getattr(error, "start", 0)].count(b"\n") + 1
        raise UnknownEncodingError(
            f"{path}, line {line}: the text is not {encoding.upper()}. Save the file as UTF-8."
        ) from None
    return re.sub(r"\r\r?\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def _encoding_of(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    for zeros, encoding in _UNMARKED.items():
        if re.match(zeros, raw):
            return encoding
    # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    declared = re.match(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["'](?!(?i:utf))([\w.-]{1,40})["']""", raw[:200])
    return declared[1].decode() if declared else "utf-8"
