"""What one daily run leaves for the next: the last forecast and the last plan."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.runs.folder import RECORD, digest_of, files_in, read_facts, settle, staged

FORMAT = 1


@dataclass(frozen=True, slots=True)
class DailyState:
    """The folder with the files that the last daily run kept."""

    folder: Path

    def file(self, name: str) -> Path | None:
        """Return the path of a kept file, or None if there is none of that name."""
        path = self.folder / name
        return path if path.is_file() else None

    def replace(self, files: Mapping[str, Path], run_id: str) -> None:
        """Replace the state with copies of these files, by name, all together or not at all."""
        with staged(self.folder) as folder:
            for name, source in files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, folder / name)

            digests = {name: digest_of(folder / name) for name in files_in(folder)}
            record = {
                "format": FORMAT,
                "command": "daily",
                "run_id": run_id,
                "files": [*digests, RECORD],
                "digests": digests,
            }
            (folder / RECORD).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


@contextmanager
def held_state(folder: Path, wait: float) -> Iterator[DailyState]:
    """Yield the state in a folder, and keep other runs from it until the block ends.

    A lock ends with its process, so a killed run leaves none behind.

    Args:
        folder: The `state_dir`. It is made if it does not exist.
        wait: Seconds to wait for another run that holds the state.
    """
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / "lock")
    if not _try_acquire(lock, 0):
        terminal.say(f"Another run is using {folder}. Waiting up to {wait:g} s for it ...")
        if not _try_acquire(lock, wait):
            raise CommandError(f"Another run is still using {folder}. Try again when it has ended, or raise wait.")

    try:
        last = folder / "last"
        settle(last)
        found = read_facts(last).get("format", FORMAT)
        if found != FORMAT:
            raise CommandError(f"{last}: has format {found}, and this version reads format {FORMAT}. Upgrade vnfcast.")
        yield DailyState(last)
    finally:
        lock.release()


def _try_acquire(lock: FileLock, seconds: float) -> bool:
    """Acquire a lock within so many seconds, and return whether that worked."""
    try:
        lock.acquire(timeout=seconds)
    except Timeout:
        return False
    return True
