"""A network file's text, and what its reader has to tell about it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from placement.errors import PlacementError
from placement.model.text import MEGABYTE, UnknownEncodingError, decode, read_bytes

MAX_BYTES = 64 * MEGABYTE


@dataclass(frozen=True, slots=True)
class Source:
    path: Path
    text: str
    notices: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, path: str | Path) -> "Source":
        """Text that is not Unicode is read as Windows-1252, with a notice that shows how a name came out."""
        raw = read_bytes(path := Path(path), MAX_BYTES)
        try:
            return cls(path, decode(path, raw))
        except UnknownEncodingError:
            # Bytes that are partly UTF-8, or have a run of letters outside ASCII, are in some other encoding.
            if re.search(rb"\0|[\xc2-\xf4][\x80-\xbf]|[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", raw):
                raise
        source = cls(path, decode(path, raw, "cp1252"))
        example = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", source.text)
        source.note(f'is not UTF-8, and was read as Windows-1252 ("{example[0] if example else ""}").')
        return source

    def note(self, text: str) -> None:
        self.notices.append(f"{self.path.name}: {text}")

    def error(self, place: str | None, text: str) -> PlacementError:
        return PlacementError(f"{self.path}{f', {place}' if place else ''}: {text}")
