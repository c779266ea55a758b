"""A small file's content, with the notices and errors that its reader has for the user."""

import re
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path

from forecasting.errors import ForecastError, in_file
from forecasting.files import limits
from forecasting.files.content import OLD_WORKBOOK_MAGIC, ZIP_MAGIC, decode, read_bytes

_MOST_RESPELLINGS = 5  # that a notice shows


@dataclass(frozen=True, slots=True)
class Source:
    """A file that is being read.

    Attributes:
        path: Where it is.
        text: Its content, with `\\n` for every line end. It is empty for a workbook.
        error_type: The class of the errors about it.
        workbook: Its bytes, if it is a workbook.
        notes: What was dropped or assumed. Each note follows the file's name in a notice.
        respelled: Names as they were written, and the known ones that they were taken for.
        readings: Its columns or attributes, and what each was read as.
    """

    path: Path
    text: str
    error_type: type[ValueError] = ForecastError
    workbook: bytes | None = None
    notes: list[str] = field(default_factory=list)
    respelled: dict[str, str] = field(default_factory=dict)
    readings: dict[str, str] = field(default_factory=dict)

    @classmethod
    def open(cls, path: str | Path, error_type: type[ValueError], max_bytes: int = limits.MAX_SOURCE_BYTES) -> "Source":
        """Read a text file or an xlsx workbook, packed or not. Any error about it is an `error_type`."""
        path = Path(path)
        with in_file(path, error_type):
            raw = read_bytes(path, max_bytes)
            if raw.startswith(OLD_WORKBOOK_MAGIC):
                raise ForecastError("is an old or password-protected workbook. Save it as xlsx or CSV.")
            if raw.startswith(ZIP_MAGIC):
                return cls(path, "", error_type, workbook=raw)
            text, notes = decode(raw)
        return cls(path, re.sub(r"\r\r?\n|\r", "\n", text), error_type, notes=notes)

    @classmethod
    def open_text(cls, path: str | Path, error_type: type[ValueError], max_bytes: int) -> "Source":
        """Read a file as `open` does, but refuse a workbook."""
        source = cls.open(path, error_type, max_bytes)
        if source.workbook:
            raise source.error(None, "is a workbook or a zip archive. Give a text file, or unpack the archive.")
        return source

    @property
    def is_empty(self) -> bool:
        """Return whether the file holds nothing but white space."""
        return not self.workbook and not self.text.strip()

    @property
    def notices(self) -> tuple[str, ...]:
        """Return the notes and the respelled names, each as a sentence that starts with the file's name."""
        notes = list(self.notes)
        if self.respelled:
            pairs = [f'"{written}" as "{name}"' for written, name in self.respelled.items()]
            examples = ", ".join(pairs[:_MOST_RESPELLINGS])
            if len(pairs) > _MOST_RESPELLINGS:
                examples += " and so on"
            notes.append(f"read {examples}.")
        return tuple(f"{self.path.name}: {note}" for note in notes)

    def note(self, text: str) -> None:
        """Add a note for the user, unless it is there already."""
        if text not in self.notes:
            self.notes.append(text)

    def error(self, place: str | None, text: str) -> ValueError:
        """Return an error that names the file and a place in it, such as "line 4"."""
        where = f"{self.path}, {place}" if place else self.path
        return self.error_type(f"{where}: {text}")

    def naming_errors(self) -> AbstractContextManager[None]:
        """Return a context in which the errors of the shared parsers become errors about this file."""
        return in_file(self.path, self.error_type)
