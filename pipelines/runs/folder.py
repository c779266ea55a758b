"""A folder of results that are replaced all together or not at all, and the record of who wrote them.

A run writes into a hidden folder. One rename, to `.finished`, commits it. Then the earlier files go, metrics.json
first, and the new ones move in, metrics.json last. If the process dies during those moves, the next command that writes
or reads the folder completes them. A run with steps commits their folders and its own together.

run.json lists the run's files with their digests. Where a folder holds the results of several commands, it is the last
one's record. An earlier command's files of the same names are kept with its name in front, as in train.run.json.
"""

import filecmp
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from filelock import FileLock, Timeout

from pipelines.errors import CommandError

RECORD = "run.json"
METRICS = "metrics.json"

_UNFINISHED = ".unfinished"
_FINISHED = ".finished"
_DIGEST_LENGTH = 16
# In the first release, `place` replaced the record of a train run in the same folder, which left these without one.
_UNRECORDED = ("forecast.csv", "backtest.csv", "history.csv", "series.csv", "links.csv", "model/")


class _Draft(NamedTuple):
    """A hidden folder of new results, with where they are to go and the files that their run reads."""

    folder: Path
    target: Path
    inputs: Collection[Path]


@dataclass(frozen=True, slots=True)
class Staging:
    """New results for several folders. None is committed until all are written and none is refused."""

    _workplaces: ExitStack
    _drafts: list[_Draft] = field(default_factory=list)

    def add(self, target: Path, inputs: Collection[Path] = ()) -> Path:
        """Return an empty folder whose files, among them run.json, are to replace the results in `target`.

        Args:
            target: The folder of results. It is made if it does not exist.
            inputs: The files that the run reads.
        """
        folder = self._workplaces.enter_context(_workplace_in(target))
        self._drafts.append(_Draft(folder, target, inputs))
        return folder

    def commit(self) -> None:
        """Replace the results. Drafts for one and the same folder take their turns, in the order of their adding."""
        while self._drafts:
            first_by_target = {draft.target.resolve(): draft for draft in reversed(self._drafts)}
            with ExitStack() as locks:
                for target in sorted(first_by_target):
                    locks.enter_context(locked(target))
                _commit(first_by_target.values())
            for draft in first_by_target.values():
                self._drafts.remove(draft)


@contextmanager
def staged_together() -> Iterator[Staging]:
    """Yield a staging whose folders replace the earlier results if the block ends well.

    Raises:
        CommandError: An input would be lost, or a file that vnfcast did not write would be replaced.
    """
    with ExitStack() as workplaces:
        staging = Staging(workplaces)
        yield staging
        staging.commit()


@contextmanager
def staged(target: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder whose files replace the results in `target` if the block ends well. See `Staging.add`."""
    with staged_together() as staging:
        yield staging.add(target, inputs)


@contextmanager
def _workplace_in(target: Path) -> Iterator[Path]:
    """Yield an empty hidden folder in `target`. Afterwards, complete its commit or remove it."""
    with locked(target.resolve()):
        is_new = not target.exists()
        target.mkdir(parents=True, exist_ok=True)
        _complete_moves(target)
        _remove_abandoned(target)
        workplace = Path(tempfile.mkdtemp(dir=target, prefix=_UNFINISHED))
        in_use = FileLock(workplace / "lock")
        in_use.acquire()

    try:
        folder = workplace / "results"
        folder.mkdir()
        yield folder
    finally:
        with locked(target.resolve()):
            in_use.release()
            shutil.rmtree(workplace, ignore_errors=True)
            _complete_moves(target)
            if is_new and not any(target.iterdir()):
                target.rmdir()


def settle(folder: Path) -> None:
    """Complete the moves of a run that died while its results went into a folder."""
    if (folder / _FINISHED).is_dir():
        with locked(folder.resolve()):
            _complete_moves(folder)


def refuse_overwriting(target: Path, names: Iterable[str]) -> None:
    """Raise a CommandError unless each name in a folder is free, or holds a file just as a run wrote it."""
    for name in names:
        path = target / name
        if path.is_dir() or any((target / parent).is_file() for parent in Path(name).parents):
            raise CommandError(f"{path} cannot be written: its name is in use. Choose another output_dir.")
        if not path.exists():
            continue

        condition = condition_of(target, name)
        if condition != "as written":
            why = "has been edited since vnfcast wrote it" if condition == "edited" else "was not written by vnfcast"
            raise CommandError(f"{path} {why}, and would be replaced. Move it away, or choose another output_dir.")


@contextmanager
def locked(name: str | Path) -> Iterator[None]:
    """Hold the lock of this name, which admits one process of the machine at a time."""
    digest = hashlib.sha256(os.fsencode(name)).hexdigest()[:_DIGEST_LENGTH]
    path = Path(tempfile.gettempdir(), f"vnfcast-{digest}.lock")
    with FileLock(path, mode=0o666):
        try:
            yield
        finally:
            # Each run has a folder of its own, so these files would pile up. filelock makes a waiter open a new one.
            with suppress(OSError):
                path.unlink()


def files_in(folder: Path) -> list[str]:
    """Return the relative names of the files at any depth in a folder, sorted."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def digest_of(path: Path) -> str:
    """Return a short digest of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGEST_LENGTH]


def read_facts(folder: Path, command: str | None = None) -> dict[str, Any]:
    """Return the record of a command's run in a folder, or by default of the last run. It is empty if there is none."""
    facts = _read_record(folder / RECORD)
    if command is None or facts.get("command") == command:
        return facts
    return _read_record(folder / f"{command}.{RECORD}")


def listed_by(facts: Mapping[str, Any]) -> list[str]:
    """Return the files that a record lists. Anyone can edit a record, so names that leave its folder are dropped."""
    names = map(str, facts.get("files", ()))
    return [name for name in names if not Path(name).is_absolute() and ".." not in Path(name).parts]


def condition_of(folder: Path, name: str) -> Literal["as written", "edited", "foreign"]:
    """Return whether a file is as a run wrote it, has been edited since, or is in no run's record."""
    digests = [digest for recorded, digest in _recorded_files(folder) if recorded == name]
    if not digests:
        return "foreign"
    if None in digests or digest_of(folder / name) in digests:  # A record without digests is taken at its word.
        return "as written"
    return "edited"


def _read_record(path: Path) -> dict[str, Any]:
    """Return the content of a run.json, or nothing if the file is missing or is not vnfcast's."""
    try:
        facts = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError):
        return {}

    is_ours = isinstance(facts, dict) and isinstance(facts.get("command"), str) and isinstance(facts.get("files"), list)
    return facts if is_ours and RECORD in facts["files"] else {}


def _recorded_files(folder: Path) -> Iterator[tuple[str, str | None]]:
    """Yield each name under which a run's file may stand in a folder, with its digest if the record has one."""
    for path in (folder / RECORD, *folder.glob(f"*.{RECORD}")):
        facts = _read_record(path)
        digests = facts.get("digests")
        is_last_run = path.name == RECORD

        for name in listed_by(facts):
            digest = digests.get(name) if isinstance(digests, dict) else None
            if is_last_run or name != RECORD:
                yield name, digest
            if not is_last_run:
                yield f"{facts['command']}.{name}", digest

        if facts.get("train_run") and digests is None and (folder / "model" / "MLmodel").exists():
            for name in files_in(folder):
                if name.startswith(_UNRECORDED):
                    yield name, None


def _commit(drafts: Collection[_Draft]) -> None:
    """Make the files of each draft the results in its target. The caller holds their locks."""
    for draft in drafts:
        _prepare(*draft)
    for draft in drafts:
        draft.folder.rename(draft.target / _FINISHED)
    for draft in drafts:
        _complete_moves(draft.target)


def _prepare(folder: Path, target: Path, inputs: Collection[Path]) -> None:
    """Do all that can fail before a staged folder is committed."""
    _complete_moves(target)
    arriving = files_in(folder)
    _keep_other_commands_files(target, folder)
    refuse_overwriting(target, files_in(folder))
    _refuse_losing_inputs(target, folder, [*arriving, *_superseded(target, folder)], inputs)

    for name in files_in(folder):
        with (folder / name).open("rb+") as file:
            os.fsync(file.fileno())


def _keep_other_commands_files(target: Path, folder: Path) -> None:
    """Copy another command's files whose names clash into the staged folder, with that command's name in front."""
    earlier = read_facts(target)
    if not earlier or earlier["command"] == read_facts(folder).get("command"):
        return

    for name in set(files_in(folder)).intersection(listed_by(earlier)):
        if (target / name).is_file():
            kept = folder / f"{earlier['command']}.{name}"
            kept.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(target / name, kept)


def _refuse_losing_inputs(target: Path, folder: Path, leaving: list[str], inputs: Collection[Path]) -> None:
    """Raise a CommandError if a file that is leaving `target` is an input, unless an equal file takes its place."""
    for name in leaving:
        old = target / name
        new = folder / name
        is_input = old.is_file() and any(old.samefile(path) for path in inputs)
        if is_input and not (new.exists() and filecmp.cmp(old, new, shallow=False)):
            raise CommandError(f"{old} is an input of this run, and would be lost. Choose another output_dir.")


def _complete_moves(target: Path) -> None:
    """Replace the earlier results by those in `.finished`. This can be stopped at any point and run again."""
    finished = target / _FINISHED
    if not finished.is_dir():
        return

    arriving = files_in(finished)
    leaving = {*arriving, *_superseded(target, finished)}
    for name in sorted(leaving, key=_leaving_order):
        (target / name).unlink(missing_ok=True)
    for name in sorted(arriving, key=_arriving_order):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (finished / name).replace(target / name)

    subfolders = set().union(*(Path(name).parents[:-1] for name in leaving))
    for subfolder in sorted(subfolders, reverse=True):
        with suppress(OSError):  # It is not empty.
            (target / subfolder).rmdir()
    shutil.rmtree(finished)


def _leaving_order(name: str) -> tuple[bool, ...]:
    """Sort metrics.json first, and the records last, because they list what has to go."""
    return name == RECORD, name.endswith(RECORD), name != METRICS


def _arriving_order(name: str) -> tuple[bool, ...]:
    """Sort the record next to last, and metrics.json last, because it marks a whole result."""
    return name == METRICS, name == RECORD


def _superseded(target: Path, finished: Path) -> list[str]:
    """Return the files of the same command's earlier run, except for edited ones. Another command's files stay."""
    command = read_facts(finished).get("command")
    if command is None:
        return []

    names = listed_by(read_facts(target, command))
    last_run = read_facts(target)
    if last_run.get("command") != command:  # The names that both commands use are the other's by now.
        taken = listed_by(last_run)
        names = [f"{command}.{name}" if name in taken else name for name in names]

    superseded = []
    for name in names:
        path = target / name
        is_inside = path.resolve().is_relative_to(target.resolve())
        if is_inside and path.is_file() and condition_of(target, name) == "as written":
            superseded.append(name)
    return superseded


def _remove_abandoned(target: Path) -> None:
    """Remove the hidden folders of runs that were killed. A process's lock ends with it, which gives them away."""
    for workplace in target.glob(f"{_UNFINISHED}*"):
        with suppress(Timeout, OSError):
            with FileLock(workplace / "lock", timeout=0):
                pass
            shutil.rmtree(workplace)
