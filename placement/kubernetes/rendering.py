"""Read the objects of the user's Kustomize base, as `kustomize build` renders them."""

import shutil
import subprocess
from pathlib import Path
from typing import Any

import yaml

from forecasting.files.yaml_text import read_manifests
from placement.errors import PlacementError

Rendered = list[tuple[Path, Any]]  # each object, after the file or folder that it came from

_KUSTOMIZATIONS = ("kustomization.yaml", "kustomization.yml", "Kustomization")
# The keys of a kustomization that change nothing of what the export reads.
_PLAIN_KEYS = {"apiVersion", "kind", "metadata", "resources", "images", "configMapGenerator", "secretGenerator"}
_COMMANDS = {"kustomize": "build", "kubectl": "kustomize"}
_TIMEOUT = 120  # seconds
_LONGEST_ERROR = 500  # characters


def render(folder: Path) -> Rendered:
    """Return a base's objects. One that only lists local files is read as it is, and so needs no program."""
    listed = _listed_objects(folder, ())
    return _built_objects(folder) if listed is None else listed


def _listed_objects(folder: Path, parents: tuple[Path, ...]) -> Rendered | None:
    """Return the objects in the files and folders under `resources`, or None if Kustomize would do more than that."""
    path = next((folder / name for name in _KUSTOMIZATIONS if (folder / name).is_file()), None)
    if path is None:
        raise PlacementError(
            f"{folder}: has no kustomization.yaml. Check export.base_dir, or run `kustomize create --autodetect` there."
        )
    if folder.resolve() in parents:
        raise PlacementError(f"{path}: lists itself among its resources. Remove that line.")

    listing: Any = next(iter(read_manifests(path, PlacementError)), {})
    if not isinstance(listing, dict) or not isinstance(listing.get("resources") or [], list):
        raise PlacementError(f"{path}: is not a kustomization. List your files under resources.")
    if not listing.keys() <= _PLAIN_KEYS:
        return None

    found: Rendered = []
    for name in listing.get("resources") or []:
        entry = folder / str(name)
        if entry.is_file():
            objects: Rendered | None = [(entry, manifest) for manifest in read_manifests(entry, PlacementError)]
        else:
            objects = _listed_objects(entry, (*parents, folder.resolve())) if entry.is_dir() else None
        if objects is None or any(isinstance(manifest, dict) and "items" in manifest for _, manifest in objects):
            return None
        found += objects
    return found


def _built_objects(folder: Path) -> Rendered:
    """Run Kustomize, alone or as a part of kubectl. Neither asks a cluster for this."""
    name = next((name for name in _COMMANDS if shutil.which(name)), None)
    if name is None:
        raise PlacementError(
            f"{folder}: does more than list local files, so Kustomize must render it. "
            "Put kustomize or kubectl on the PATH."
        )
    command = [name, _COMMANDS[name], str(folder.resolve())]
    try:
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, timeout=_TIMEOUT, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise PlacementError(f"{folder}: {name} did not finish ({error}). Try it by hand.") from None
    if done.returncode:
        reason = " ".join(done.stderr.decode(errors="replace").split())[-_LONGEST_ERROR:]
        raise PlacementError(f"{folder}: {name} cannot render it. Correct this: {reason}")
    try:
        return [(folder, manifest) for manifest in yaml.safe_load_all(done.stdout) if manifest]
    except (yaml.YAMLError, ValueError):
        raise PlacementError(f"{folder}: {name} gives YAML that cannot be read. Try it by hand.") from None
