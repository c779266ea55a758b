"""Finding, checking and loading the weights of a Chronos model. Only safetensors are read, so no code comes along."""

import hashlib
import logging
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from forecasting.errors import ForecastError

log = logging.getLogger(__name__)

_FILES = ("config.json", "model.safetensors")


class PinnedWeights(NamedTuple):
    """The one version of a published model that is accepted."""

    revision: str  # a commit on the Hugging Face hub
    digest: str  # of that commit's files, as `files_digest` gives it


PINS = {
    "amazon/chronos-2": PinnedWeights(
        "29ec3766d36d6f73f0696f85560a422f50e8498c", "f6d88e31f25dad7836602cab81e9e2903cf673442c82834e892dd2b19fff1757"
    ),
    "amazon/chronos-bolt-tiny": PinnedWeights(
        "a0e552de83495b5c28c14c71c374f3e33280b340", "f426ffedbfbb64d6b4b37d4670175605918b078e1b0eb937110f8d3a44c6e20b"
    ),
    "amazon/chronos-bolt-mini": PinnedWeights(
        "251268337516a88e253628c43e1d26ec577b376b", "8a3e7c35045ddb32ad6a740888a9a469f22d937b749fecfe42b52a6ea2e6ab73"
    ),
    "amazon/chronos-bolt-small": PinnedWeights(
        "772f3d25d38aec6d914c8949dab4462e2d46f5d8", "dbb6b9f4bad2dfe1d49097888fcfe3277479a6eb35985fe887c0d41dc1e2f607"
    ),
}


def identify(source: str) -> tuple[str, str]:
    """Return a pinned model's full name or a folder's absolute path, and the digest of its files."""
    name = source if source in PINS else f"amazon/{source}"
    if name in PINS:
        return name, PINS[name].digest

    folder = Path(source).expanduser().absolute()
    if not folder.is_dir():
        raise ForecastError(
            f'The Chronos model "{source}" is neither a folder nor one of {", ".join(PINS)}. '
            "For any other, download its config.json and model.safetensors, and give their folder."
        )
    return str(folder), files_digest(folder)


def files_digest(folder: Path) -> str:
    """Return the SHA-256 of the SHA-256 of each of a model's files in turn."""
    total = hashlib.sha256()
    for name in _FILES:
        try:
            with (folder / name).open("rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
        except OSError as error:
            raise ForecastError(
                f"{folder / name}: cannot be read ({error.strerror}). A Chronos folder needs {' and '.join(_FILES)}. "
                "Weights in any other format are not loaded, since they can run code."
            ) from None
    return total.hexdigest()


@lru_cache(maxsize=1)
def load(source: str, digest: str) -> Any:
    """Load the Chronos pipeline for a source and digest that `identify` returned."""
    if find_spec("chronos") is None:
        raise ForecastError(
            'Chronos needs an optional package. Install it with: pip install "chronos-forecasting>=3,<4"'
        )

    if source in PINS:
        folder = _from_hub(source, digest)
    else:
        folder = Path(source)
        if files_digest(folder) != digest:
            raise ForecastError(f"{folder}: holds other weights than the model was saved with. Train again.")

    from chronos import BaseChronosPipeline
    from transformers.utils.logging import disable_progress_bar

    disable_progress_bar()
    try:
        pipeline = BaseChronosPipeline.from_pretrained(str(folder), use_safetensors=True, local_files_only=True)
    except Exception as error:  # Its parsers raise errors of many kinds.
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise ForecastError(f"{folder}: is not a Chronos model ({cause}). Download its files again.") from None

    if 0.5 not in getattr(pipeline, "quantiles", ()):
        raise ForecastError(f"{folder}: this model forecasts no quantiles. Use Chronos-2 or a Chronos-Bolt model.")
    return pipeline


def _from_hub(name: str, digest: str) -> Path:
    """Return the folder of a pinned model in the local cache, downloading it first if it is not there.

    Some mirrors hold only the main branch, which serves if its files match.
    """
    from huggingface_hub import hf_hub_download

    cause = ""
    for cached in (True, False):
        if not cached:
            log.info("Downloading %s from the Hugging Face hub. It is kept for later runs.", name)
        for revision in (PINS[name].revision, "main"):
            try:
                paths = [hf_hub_download(name, file, revision=revision, local_files_only=cached) for file in _FILES]
            except Exception:  # The hub's errors and its HTTP client's share no base class.
                cause = "it is not in the local cache, and the Hugging Face hub could not be reached or refused it"
                continue
            folder = Path(paths[0]).parent
            if files_digest(folder) == digest:
                return folder
            cause = f"the files in {folder} are not those of the pinned revision"

    raise ForecastError(
        f"{name} cannot be loaded: {cause}. Check the network, or run `hf download {name} --revision "
        f"{PINS[name].revision} --local-dir FOLDER` on another machine and give that folder as the model's source."
    )
