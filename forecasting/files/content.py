"""A file's bytes, unpacked, and its text in UTF-8."""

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
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import IO

from forecasting.errors import FaultAt, ForecastError
from forecasting.files import limits

_BLOCK = 2**20  # bytes
_SMALL = 2**27  # bytes
_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
    RuntimeError,
    ValueError,
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# The letters that the Western and Central European code pages write alike, beside a plain letter; or a no-break space.
_LATIN = "".join(c for c in bytes(range(0xC0, 0x100)).decode("cp1252") if c.encode("cp1252").decode("cp1250") == c)
_SURELY_LATIN = re.compile(rf"(?<=[A-Za-z])[{_LATIN}]{{1,2}}|[{_LATIN}](?=[a-z]{{2}})|\xa0")


@contextmanager
def unpacking() -> Iterator[None]:
    """Turns the ways in which a file or archive can be damaged into one error."""
    try:
        yield
    except ForecastError:
        raise
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or str(error).strip()[:200]
        raise ForecastError(f"cannot be read ({cause}). Check the path and the file.") from None


def read_bytes(path: Path) -> bytes:
    """Unpacked if it is gzip, bzip2, xz, or a zip archive of one file."""
    with unpacking():
        with path.open("rb") as file:
            if path.is_file():
                limits.require_size(path.stat().st_size, _size_limit(file.read(100)))
            raw = path.read_bytes() if path.is_file() else _within_limit(file)
        for magic, module in ((rb"\x1f\x8b", gzip), (rb"BZh\d1AY", bz2), (rb"\xfd7zXZ", lzma)):
            if re.match(magic, raw):
                raw = _unpacked(partial(_opened, module, raw))
        if raw.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            files = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
            if len(files) == 1:
                raw = _unpacked(partial(archive.open, files[0]))
    return raw


def unpacked(packed: bytes) -> bytes:
    """From gzip."""
    with unpacking():
        return _unpacked(partial(_opened, gzip, packed))


def _opened(module: ModuleType, packed: bytes) -> IO[bytes]:
    return module.open(io.BytesIO(packed))


def _unpacked(open_stream: Callable[[], IO[bytes] | io.BufferedIOBase]) -> bytes:
    """A large content is measured before it is kept, so that one over the limit takes no memory."""
    stream = open_stream()
    opening = stream.read(_SMALL)
    size = len(opening)
    limit = _size_limit(opening)
    while size <= limit and (block := stream.read(_BLOCK)):
        size += len(block)
    limits.require_size(size, limit)
    return opening if size == len(opening) else open_stream().read(size)


def _within_limit(stream: io.BufferedIOBase) -> bytes:
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        limits.require_size(content.tell() + len(block), limits.MAX_BYTES)
        content.write(block)
    return content.getvalue()


def _size_limit(opening: bytes) -> int:
    """The answers that vnfcast stores are parsed as lightly as a table."""
    document = re.match(rb'(?:\xef\xbb\xbf)?\s*(?:(?:\[\s*)?\{\s*"(?!vnfcast")|<[?!a-z])', opening[:100])
    return min(limits.MAX_DOCUMENT_BYTES, limits.MAX_BYTES) if document else limits.MAX_BYTES


def as_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text without a byte-order mark, and a notice if its encoding had to be worked out."""
    encoding = shown_encoding(raw) or encoding or _declared_encoding(raw)
    if encoding in (None, "utf-8-sig") and (raw.isascii() or _is_utf8(raw)):
        return raw.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0"), []
    notices = []
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        text = raw.decode("cp1252", errors="replace")
        if encoding or not _SURELY_LATIN.sub("", text).isascii():
            line = raw[: getattr(error, "start", 0)].count(b"\n") + 1
            raise FaultAt(
                f"line {line}: the text is not {encoding or 'UTF-8'}. Set data.encoding, for example to cp1252."
            ) from None
        notices.append("The text is not UTF-8, and is read as Windows-1252. If names look wrong, set data.encoding.")
    except (LookupError, ValueError):
        raise ForecastError(f'there is no encoding "{encoding}". Try utf-8, cp1252 or latin-1.') from None
    return text.lstrip("\ufeff").rstrip("\x1a\0").encode(errors="replace"), notices


def _is_utf8(raw: bytes) -> bool:
    """Block by block, so that a large file is not held twice."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(raw), _BLOCK):
            decoder.decode(raw[start : start + _BLOCK], final=start + _BLOCK >= len(raw))
    except UnicodeDecodeError:
        return False
    return True


def shown_encoding(raw: bytes) -> str | None:
    """By its byte-order mark, or by the zeros of UTF-16."""
    if marked := [name for mark, name in _MARKS.items() if raw.startswith(mark)]:
        return marked[0]
    even = raw[:400:2].count(0)
    odd = raw[1:400:2].count(0)
    return None if max(even, odd) <= len(raw[:400]) / 4 else "utf-16-be" if even > odd else "utf-16-le"


def _declared_encoding(raw: bytes) -> str | None:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", raw[:200])
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None
