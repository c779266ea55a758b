"""Unpacking a file's bytes, and decoding them as text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from math import inf
from pathlib import Path
from types import ModuleType
from typing import IO

from forecasting.errors import ForecastError
from forecasting.files import limits

ZIP_MAGIC = b"PK\x03\x04"  # An xlsx workbook is a zip archive.
OLD_WORKBOOK_MAGIC = b"\xd0\xcf\x11\xe0"

_COMPRESSIONS = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_BLOCK = 2**20  # bytes
_UNPACKED_AT_ONCE = 2**27  # bytes
_OPENING = 100  # bytes within which JSON and XML show themselves
# The Prometheus answers that vnfcast stores are left out, because they are parsed as lightly as a table.
_DOCUMENT = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:(?:\[\s*)?\{\s*"(?!vnfcast")|<[?!a-z])')
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, RuntimeError, ValueError)

_UTF_8 = ["ascii", "utf_8"]
_UNICODE = [*_UTF_8, "utf_16", "utf_32"]  # The last two are known by their byte-order mark.
_WINDOWS_1252 = "cp1252"
_GUESSED = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be", _WINDOWS_1252]  # where no encoding is named
# A declaration that can be read as ASCII is not in UTF-16, whatever it says.
_XML_DECLARATION = re.compile(rb"""\s{0,200}<\?xml[^>]{0,200}\sencoding\s*=\s*["'](?!(?i:utf))([\w.-]{1,40})["']""")
_PADDING = "\x1a\0"  # DOS's end of file, and the zeros that fill a block

_encoding: ContextVar[str | None] = ContextVar("encoding", default=None)


@contextmanager
def unpacking() -> Iterator[None]:
    """Turn the many errors of a missing or damaged file or archive into one `ForecastError`."""
    try:
        yield
    except ForecastError:
        raise
    except zipfile.BadZipFile:
        raise ForecastError("is a damaged workbook or archive. Save it again.") from None
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or str(error).strip()[:200]
        raise ForecastError(f"cannot be read ({cause}). Check the path and the file.") from None


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """Return a file's content, unpacked if it is gzip, bzip2, xz, or a zip archive of one file.

    Args:
        path: A file or a pipe.
        limit: The most bytes that it may hold, packed or unpacked. None is the limit for bulk data of its format.

    Raises:
        ForecastError: If it cannot be read, or is too large. The message does not name the file.
    """
    with unpacking():
        if path.is_file():
            with path.open("rb") as file:
                limits.require_size(path.stat().st_size, limit or _bulk_limit(file.read(_OPENING)))
            raw = path.read_bytes()
        else:
            raw = _read_pipe(path, limit or limits.MAX_BYTES)

        for magic, module in _COMPRESSIONS.items():
            if re.match(magic, raw):
                raw = _unpack(partial(_open_compressed, module, raw), limit)

        if raw.startswith(ZIP_MAGIC):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            files = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
            if len(files) == 1:
                raw = _unpack(partial(archive.open, files[0]), limit)
    return raw


def unpack_gzip(packed: bytes) -> bytes:
    """Unpack gzip, within the limit for bulk data."""
    with unpacking():
        return _unpack(partial(_open_compressed, gzip, packed), None)


def _open_compressed(module: ModuleType, packed: bytes) -> IO[bytes]:
    return module.open(io.BytesIO(packed))


def _unpack(open_stream: Callable[[], IO[bytes] | io.BufferedIOBase], limit: int | None) -> bytes:
    """Read a packed stream. A large one is measured before it is kept, so that one over the limit takes no memory."""
    stream = open_stream()
    opening = stream.read(min(limit or _UNPACKED_AT_ONCE, _UNPACKED_AT_ONCE))
    limit = limit or _bulk_limit(opening)

    size = len(opening)
    limits.require_size(size, limit)
    while block := stream.read(_BLOCK):
        size += len(block)
        limits.require_size(size, limit)
    return opening if size == len(opening) else open_stream().read(size)


def _read_pipe(path: Path, limit: int) -> bytes:
    """Read a file whose size is not known beforehand, and stop at the limit."""
    content = io.BytesIO()
    with path.open("rb") as pipe:
        while block := pipe.read(_BLOCK):
            limits.require_size(content.tell() + len(block), limit)
            content.write(block)
    return content.getvalue()


def _bulk_limit(opening: bytes) -> int:
    """Return the most bytes that bulk data may hold, which is less if it opens like JSON or XML."""
    if _DOCUMENT.match(opening[:_OPENING]):
        return min(limits.MAX_DOCUMENT_BYTES, limits.MAX_BYTES)
    return limits.MAX_BYTES


@contextmanager
def text_encoding(encoding: str | None) -> Iterator[None]:
    """Name the encoding of every file that is read inside the block and is not Unicode.

    Files in UTF-8, or with a byte-order mark, are still read as such. A reader's own `encoding` argument wins, and so
    does an XML file's declaration.

    Args:
        encoding: One of Python's names, such as "cp1250". None leaves it to be guessed.
    """
    token = _encoding.set(encoding)
    try:
        yield
    finally:
        _encoding.reset(token)


def decode(raw: bytes, encoding: str | None = None, key: str = "encoding") -> tuple[str, list[str]]:
    """Turn a file's bytes into text, without a byte-order mark or padding.

    Args:
        raw: The file's content.
        encoding: Its encoding if it is not Unicode. None takes that of `text_encoding`.
        key: The key with which a user sets the encoding, for messages.

    Returns:
        The text, and a note to follow the file's name if Windows-1252 was only guessed.

    Raises:
        ForecastError: If the encoding does not exist, or the bytes are not text in it.
    """
    named = _named_encoding(raw, encoding)
    return _decode_as(raw, _choose_codec(raw, named, key), named, key)


def as_utf8(raw: bytes, encoding: str | None, key: str = "data.encoding") -> tuple[bytes, list[str]]:
    """Decode bulk data as `decode` does, and return it in UTF-8 for Arrow, with whole sentences as notices."""
    named = _named_encoding(raw, encoding)
    codec = _choose_codec(raw, named, key)
    if codec in _UTF_8:
        return raw.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8).rstrip(_PADDING.encode()), []
    text, notes = _decode_as(raw, codec, named, key)
    return text.encode(errors="replace"), [f"The text {note}" for note in notes]


def stream_encoding(opening: bytes) -> str:
    """Return the codec for a stream that is too large to hold, from its first bytes."""
    codec = _choose_codec(opening, _named_encoding(opening, None), "encoding")
    return "utf-8-sig" if codec in _UTF_8 else codec


def _named_encoding(raw: bytes, given: str | None) -> str | None:
    """Return the encoding that the caller, the file's XML declaration or `text_encoding` names, in that order."""
    if given:
        return given
    if declaration := _XML_DECLARATION.match(raw):
        return declaration[1].decode()
    return _encoding.get()


def _choose_codec(raw: bytes, named: str | None, key: str) -> str:
    """Let charset-normalizer choose between Unicode and the named encoding, or else the usual ones."""
    from charset_normalizer import from_bytes

    try:
        candidates = [*_UNICODE, codecs.lookup(named).name] if named else [*_UNICODE, *_GUESSED]
    except (LookupError, ValueError):
        raise ForecastError(f'there is no encoding "{named}". Try utf-8, cp1252 or latin-1.') from None

    # Tables of numbers look like noise to the library, so no threshold may refuse them. So do a terminal's colours.
    sample = _abridge(raw).replace(b"\x1b", b" ")
    match = from_bytes(sample, cp_isolation=candidates, threshold=inf, preemptive_behaviour=False).best()
    if match is None:
        raise _not_text(named, key)
    return match.encoding


def _abridge(raw: bytes) -> bytes:
    """Leave out the blocks of a large file, after its first, that are only ASCII.

    They tell no encoding from another, and the library would copy them twice.
    """
    starts = range(0, len(raw), _BLOCK)
    kept = [start for start in starts if start == 0 or not raw[start : start + _BLOCK].isascii()]
    if len(kept) == len(starts):
        return raw
    return b"".join(memoryview(raw)[start : start + _BLOCK] for start in kept)


def _decode_as(raw: bytes, codec: str, named: str | None, key: str) -> tuple[str, list[str]]:
    """Return the text, and a note that shows how its first accent came out if its code page was only guessed."""
    try:
        text = raw.decode(codec).lstrip("\ufeff").rstrip(_PADDING)
    except UnicodeError:
        raise _not_text(named, key) from None
    if named or codec != _WINDOWS_1252:
        return text, []

    letter = re.search(r"[^\0-\x7f]", text)
    if letter is None:
        return text, []
    around = text[max(0, letter.start() - 20) : letter.end() + 20]
    word = re.findall(r"\w*[^\0-\x7f]\w*", around)[0]
    return text, [f'is not UTF-8, and was read as Windows-1252 ("{word}"). If names look wrong, set {key}.']


def _not_text(named: str | None, key: str) -> ForecastError:
    tried = named or "Windows-1252"
    return ForecastError(f"the text is not Unicode or {tried}. Save it as UTF-8, or set {key}, for example to cp1250.")
