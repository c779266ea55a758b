"""Keeps a folder of the user's Git checkout equal to the latest export. Their own files there are left alone."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pipelines.errors import CommandError
from pipelines.runs.folder import locked
from placement.kubernetes.text import HEADER
from placement.kubernetes.workloads import INDEX

PLAN = "plan.json"


def changed_files(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    """Those that `update` would write or delete. Refuses if one of them is not vnfcast's."""
    own = _own_files(folder)
    for name in files.keys() - own:
        path = folder / name
        if path.exists() or path.is_symlink() or any(parent.is_file() for parent in path.parents):
            raise CommandError(
                f"{path} is in the way, and vnfcast did not write it. Move it, or change export.checkout_dir."
            )
    same = {name for name in own & files.keys() if _content(folder / name) == files[name]}
    return sorted((own | files.keys()) - same)


def update(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    """Each file is replaced whole. If the process dies halfway, the next export completes the folder."""
    with locked(folder.resolve()):
        changed = changed_files(folder, files)
        # The index comes first, since it marks the folder as an export. The plan comes last, when its files are there.
        for name in sorted(changed, key=lambda name: (name != INDEX, name == PLAN)):
            path = folder / name
            if name in files:
                path.parent.mkdir(parents=True, exist_ok=True)
                (draft := folder / ".vnfcast-draft").write_bytes(files[name])
                draft.replace(path)
                continue
            path.unlink()
            for parent in Path(name).parents[:-1]:
                with suppress(OSError):  # It is not empty.
                    (folder / parent).rmdir()
    return changed


def _own_files(folder: Path) -> set[str]:
    """A manifest is ours by its first line."""
    if not (folder / INDEX).is_file():
        return set()
    paths = [path for pattern in ("*/*.yaml", "*/*/kustomization.yaml") for path in folder.glob(pattern)]
    own = {path.relative_to(folder).as_posix() for path in paths if _is_marked(path)}
    return own | {name for name in (INDEX, PLAN) if (folder / name).is_file()}


def _is_marked(path: Path) -> bool:
    return path.is_file() and _content(path).startswith(HEADER.encode())


def _content(path: Path) -> bytes:
    """Git may have changed the line ends."""
    return path.read_bytes().replace(b"\r\n", b"\n")
