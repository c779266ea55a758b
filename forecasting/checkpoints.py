"""Progress that outlives an interrupted fit, kept as plain arrays so that loading it cannot run code."""

import hashlib
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from tempfile import gettempdir
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from forecasting.archives import writing_atomically

Arrays = dict[str, NDArray[Any]]

_FORMAT = 2  # part of every name, so that a change in how models learn leaves older checkpoints unused
_NAME_LENGTH = 16
_SIGNS_OF_DAMAGE = (OSError, ValueError, EOFError, TypeError, RuntimeError, zipfile.BadZipFile)


class _CheckpointFolder(NamedTuple):
    """The folder of the enclosing `checkpointing`, and the files that an earlier run left in it."""

    path: Path
    inherited: frozenset[Path]


_current_folder: ContextVar[_CheckpointFolder | None] = ContextVar("checkpoints", default=None)


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """The file that keeps the progress of one piece of work. Without a path it keeps nothing."""

    path: Path | None = None
    inherited: bool = False  # an earlier run left it

    @classmethod
    def of(cls, *identity: object) -> "Checkpoint":
        """Return the checkpoint for the work that these values determine, in the enclosing `checkpointing` folder."""
        folder = _current_folder.get()
        if folder is None:
            return cls()
        path = folder.path / f"{_digest(*identity)}.npz"
        return cls(path, path in folder.inherited)

    def load(self) -> Arrays | None:
        """Read the saved arrays, or return None if the file is absent or damaged, so that the work is done again."""
        if self.path is None:
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except _SIGNS_OF_DAMAGE:
            return None

    def save(self, arrays: Mapping[str, Any]) -> None:
        """Write the arrays, whole or not at all. A worker on a machine that does not see the folder saves nothing."""
        if self.path is None or not self.path.parent.is_dir():
            return
        with writing_atomically(self.path) as file:
            np.savez(file, allow_pickle=False, **arrays)


@contextmanager
def checkpointing(folder: str | Path, *, keep: bool = False) -> Iterator[None]:
    """Make the fits in this block keep their progress, and go on from what an interrupted run left.

    Args:
        folder: Where the progress is kept. If another process is using it, `folder-2` is taken.
        keep: Whether to keep the folder when the block ends without an error. After an error it always stays.
    """
    with _claim_free_folder(Path(folder).absolute()) as claimed:
        claimed.mkdir(parents=True, exist_ok=True)
        token = _current_folder.set(_CheckpointFolder(claimed, frozenset(claimed.glob("*.npz"))))
        try:
            yield
            for path in claimed.glob("?" * _NAME_LENGTH + ".*"):
                if path.suffix == ".draft" or (path.suffix == ".npz" and not keep):
                    path.unlink()
        finally:
            _current_folder.reset(token)
            with suppress(OSError):  # It is not empty.
                claimed.rmdir()


@contextmanager
def _claim_free_folder(folder: Path) -> Iterator[Path]:
    """Lock the first of `folder`, `folder-2`, ... that no other process holds. A killed process loses its lock."""
    for number in count(1):
        candidate = folder if number == 1 else folder.with_name(f"{folder.name}-{number}")
        lock_file = Path(gettempdir(), f"vnfcast-{_digest(str(candidate))}.lock")
        try:
            lock = FileLock(lock_file, mode=0o666).acquire(timeout=0)
        except Timeout:
            continue
        with lock:
            yield candidate
        return


def _digest(*identity: object) -> str:
    """Return a short hash of these values, for a file's name."""
    return hashlib.sha256(repr((_FORMAT, identity)).encode()).hexdigest()[:_NAME_LENGTH]
