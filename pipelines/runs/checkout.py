"""Keep a folder of the user's Git checkout equal to the latest export, and leave their own files there alone."""

from collections.abc import Mapping
from contextlib import suppress
from difflib import unified_diff
from pathlib import Path

from pipelines.errors import CommandError
from pipelines.runs.folder import locked
from placement import Export
from placement.kubernetes import INDEX, exported_files

PLAN = "plan.json"
RETIRE = "retire.patch"


def files_of(export: Export, plan: bytes) -> dict[str, bytes]:
    """Return what a checkout gets: the plan, the export's first stage, and the patch that leads to its second."""
    if export.start is None:
        return {**export.files, PLAN: plan}
    return {**export.start.files, PLAN: plan, RETIRE: _patch(export.start.files, export.files)}


def differing_files(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    """Return the files that are new, changed or gone, compared with the export in a folder."""
    own = _own_files(folder)
    same = {name for name in own & files.keys() if _with_plain_line_ends(folder / name) == files[name]}
    return sorted((own | files.keys()) - same)


def changed_files(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    """Return the files that `update` would write or delete. Refuse if one of them is not vnfcast's."""
    for name in files.keys() - _own_files(folder):
        path = folder / name
        if path.exists() or path.is_symlink() or any(parent.is_file() for parent in path.parents):
            raise CommandError(
                f"{path} is in the way, and vnfcast did not write it. Move it, or change export.checkout_dir."
            )
    return differing_files(folder, files)


def update(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    """Make the folder's export equal to these files, and return those that changed.

    Each file is replaced whole. If the process dies halfway, the next export completes the folder.
    """
    with locked(folder.resolve()):
        changed = changed_files(folder, files)
        # The index comes first, since it marks the folder as an export. The plan comes last, when its files are there.
        for name in sorted(changed, key=lambda name: (name != INDEX, name == PLAN)):
            if name in files:
                _replace(folder, name, files[name])
            else:
                _delete(folder, name)
    return changed


def _patch(before: Mapping[str, bytes], after: Mapping[str, bytes]) -> bytes:
    """Return the difference between two sets of text files, for `git apply`."""
    lines: list[str] = []
    for name in sorted(before.keys() | after.keys()):
        old, new = (files.get(name, b"").decode().splitlines(keepends=True) for files in (before, after))
        lines += unified_diff(old, new, f"a/{name}" if old else "/dev/null", f"b/{name}" if new else "/dev/null")
    return "".join(lines).encode()


def _own_files(folder: Path) -> set[str]:
    """Return the files of the export in a folder, with its plan and its patch if they lie there too."""
    own = exported_files(folder)
    if own:
        own.update(name for name in (PLAN, RETIRE) if (folder / name).is_file())
    return own


def _replace(folder: Path, name: str, content: bytes) -> None:
    """Write a file whole or not at all."""
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = folder / ".vnfcast-draft"
    draft.write_bytes(content)
    draft.replace(path)


def _delete(folder: Path, name: str) -> None:
    """Delete a file, and the subfolders that this leaves empty."""
    (folder / name).unlink()
    for parent in Path(name).parents[:-1]:
        with suppress(OSError):  # It is not empty.
            (folder / parent).rmdir()


def _with_plain_line_ends(path: Path) -> bytes:
    """Return a file's content as it was written, though Git may have changed its line ends."""
    return path.read_bytes().replace(b"\r\n", b"\n")
