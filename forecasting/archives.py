"""A zip file of a JSON description and NumPy arrays, with a format version. Nothing in it is pickled or run."""

import json
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np

from forecasting.errors import ForecastError

T = TypeVar("T")


def write_archive(path: Path, description: Mapping[str, Any], arrays: Mapping[str, Any], *, compress: bool) -> None:
    """Write an archive, whole or not at all. The description must hold the number of its `format`."""
    save = np.savez_compressed if compress else np.savez
    with writing_atomically(path) as file:
        save(file, allow_pickle=False, description=json.dumps(description), **arrays)


def read_archive(path: Path, known_format: int, content: str, build: Callable[[Any, Any], T]) -> T:
    """Read an archive, and return what `build` makes of its description and its arrays.

    `content` says in an error what the file should have been, as in "a saved outlook".
    """
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            description = json.loads(arrays["description"].item())
            found_format = description["format"]
            if found_format == known_format:
                return build(description, arrays)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged, or not {content}"
        raise ForecastError(f"{path}: cannot be loaded ({cause}). Check the path, or train again.") from None

    raise ForecastError(
        f"{path}: has format {found_format}, and this version reads format {known_format}. Upgrade vnfcast."
    )


@contextmanager
def writing_atomically(path: Path) -> Iterator[BinaryIO]:
    """Open a draft beside the path, which takes the path's place only if the block ends without an error."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
