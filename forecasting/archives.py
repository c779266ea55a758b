"""A zip file of a JSON description and NumPy arrays, with a format version. Nothing in it is pickled or run."""

import json
import os
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from forecasting.errors import ForecastError

T = TypeVar("T")


def write_archive(path: Path, description: Mapping[str, Any], arrays: Mapping[str, Any], *, compress: bool) -> None:
    """Whole or not at all. The description holds the `format`."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    save = np.savez_compressed if compress else np.savez
    try:
        with draft.open("wb") as file:
            save(file, allow_pickle=False, description=json.dumps(description), **arrays)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_archive(path: Path, readable: int, what: str, build: Callable[[Any, Any], T]) -> T:
    """What `build` makes of the description and the arrays. `what` names the content, as in "a saved outlook"."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            description = json.loads(arrays["description"].item())
            if (version := description["format"]) == readable:
                return build(description, arrays)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged, or not {what}"
        raise ForecastError(f"{path}: cannot be loaded ({cause}). Check the path, or train again.") from None
    raise ForecastError(f"{path}: has format {version}, and this version reads format {readable}. Upgrade vnfcast.")
