"""An output folder whose results are replaced all together or not at all.

A run writes into a hidden folder. One rename, to `.finished`, commits it. Then the earlier files go, metrics.json
first, and the new ones move in, metrics.json last. If the process dies during those moves, the next command that writes
or reads the folder completes them.
"""

import filecmp
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pipelines.errors import CommandError
from pipelines.runs.locks import locked
from pipelines.runs.records import condition_of, listed_by, read_facts

_UNFINISHED = ".unfinished"
_FINISHED = ".finished"


@contextmanager
def staged(target: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """An empty folder. Its files, among them run.json, replace the results in `target` if the block ends well.

    Nothing that vnfcast did not write is replaced, nor any of the files in `inputs`.
    """
    with locked(target.resolve()):
        new = not target.exists()
        target.mkdir(parents=True, exist_ok=True)
        _settle(target)
        _remove_abandoned(target)
        workplace = Path(tempfile.mkdtemp(dir=target, prefix=_UNFINISHED))
        (in_use := FileLock(workplace / "lock")).acquire()
    try:
        (folder := workplace / "results").mkdir()
        yield folder
        with locked(target.resolve()):
            _settle(target)
            _make_way(target, folder, inputs)
            for name in files_in(folder):
                with (folder / name).open("rb+") as file:
                    os.fsync(file.fileno())
            folder.rename(target / _FINISHED)
            _settle(target)
    finally:
        with locked(target.resolve()):
            in_use.release()
            shutil.rmtree(workplace, ignore_errors=True)
            _settle(target)
            if new and not any(target.iterdir()):
                target.rmdir()


def refuse_overwriting(target: Path, names: Iterable[str]) -> None:
    """Each of these names must be free, or hold a file just as a run wrote it."""
    for name in names:
        path = target / name
        if path.is_dir() or any((target / parent).is_file() for parent in Path(name).parents):
            raise CommandError(f"{path} cannot be written: its name is in use. Choose another output_dir.")
        if path.exists() and (condition := condition_of(target, name)) != "as written":
            why = "has been edited since vnfcast wrote it" if condition == "edited" else "was not written by vnfcast"
            raise CommandError(f"{path} {why}, and would be replaced. Move it away, or choose another output_dir.")


def settle(folder: Path) -> None:
    """Complete the moves of a run that died while its results went into `folder`."""
    if (folder / _FINISHED).is_dir():
        with locked(folder.resolve()):
            _settle(folder)


def files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _settle(target: Path) -> None:
    """Can be stopped at any point and run again."""
    if not (finished := target / _FINISHED).is_dir():
        return
    arriving = sorted(files_in(finished), key=lambda name: (name == "metrics.json", name == "run.json"))
    leaving = {*arriving, *_superseded(target, finished)}
    # The earlier records list what has to go, so they go last.
    for name in sorted(
        leaving, key=lambda name: (name == "run.json", name.endswith("run.json"), name != "metrics.json")
    ):
        (target / name).unlink(missing_ok=True)
    for name in arriving:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (finished / name).replace(target / name)
    for parent in sorted({parent for name in leaving for parent in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (target / parent).rmdir()
    shutil.rmtree(finished)


def _superseded(target: Path, finished: Path) -> list[str]:
    """The files of the same command's earlier run, but for those that were edited. Another command's stay."""
    command = read_facts(finished).get("command")
    if command is None:
        return []
    names = listed_by(read_facts(target, command))
    if read_facts(target).get("command") != command:  # The names that both commands use are the other's by now.
        theirs = listed_by(read_facts(target))
        names = [f"{command}.{name}" if name in theirs else name for name in names]
    paths = {name: target / name for name in names if (target / name).resolve().is_relative_to(target.resolve())}
    return [name for name, path in paths.items() if path.is_file() and condition_of(target, name) == "as written"]


def _make_way(target: Path, folder: Path, inputs: Collection[Path]) -> None:
    """Refuse to spoil what is the user's. Another command's files of the same names get its name in front."""
    arriving = files_in(folder)
    earlier = read_facts(target)
    if earlier and earlier["command"] != read_facts(folder).get("command"):
        for name in set(arriving).intersection(listed_by(earlier)):
            if (target / name).is_file():
                (kept := folder / f"{earlier['command']}.{name}").parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(target / name, kept)
    refuse_overwriting(target, files_in(folder))
    for name in (*arriving, *_superseded(target, folder)):
        is_input = (target / name).is_file() and any((target / name).samefile(path) for path in inputs)
        if is_input and not ((folder / name).exists() and filecmp.cmp(target / name, folder / name, shallow=False)):
            raise CommandError(
                f"{target / name} is an input of this run, and would be lost. Choose another output_dir."
            )


def _remove_abandoned(target: Path) -> None:
    """A process's lock ends with it."""
    for workplace in target.glob(f"{_UNFINISHED}*"):
        with suppress(Timeout, OSError):
            with FileLock(workplace / "lock", timeout=0):
                pass
            shutil.rmtree(workplace)
