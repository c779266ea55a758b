"""A lock between the processes of one machine, which leaves no file behind."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock


@contextmanager
def locked(name: str | Path) -> Iterator[None]:
    """One process at a time. Each removes the file as it leaves, so one that has waited for it starts again."""
    digest = hashlib.sha256(os.fsencode(name)).hexdigest()[:16]
    path = Path(tempfile.gettempdir(), f"vnfcast-{digest}.lock")
    while True:
        with _held_open(path) as earlier, FileLock(path, mode=0o666):
            if not _is_still(earlier, path):
                continue
            try:
                yield
            finally:
                with suppress(OSError):  # It is another user's, or this is Windows, where filelock removes it.
                    path.unlink()
            return


@contextmanager
def _held_open(path: Path) -> Iterator[os.stat_result | None]:
    """The identity of the file, which no other can get while it is open. None where open files cannot be removed."""
    if os.name == "nt":
        yield None
        return
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)  # Linux refuses O_CREAT on another user's file here.
    except FileNotFoundError:
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_CREAT, 0o666)
    try:
        yield os.fstat(descriptor)
    finally:
        os.close(descriptor)


def _is_still(earlier: os.stat_result | None, path: Path) -> bool:
    try:
        return earlier is None or os.path.samestat(earlier, path.stat())
    except FileNotFoundError:
        return False
