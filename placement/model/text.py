# SHIM
from pathlib import Path

from forecasting.errors import in_file
from forecasting.files import content
from forecasting.files.limits import MAX_RECORD_BYTES
from forecasting.files.limits import MEGABYTE as MEGABYTE
from placement.errors import PlacementError


def read_bytes(path: Path, limit: int = MAX_RECORD_BYTES) -> bytes:
    with in_file(path, PlacementError):
        return content.read_bytes(path, limit)


def decode(path: Path, raw: bytes) -> str:
    with in_file(path, PlacementError):
        return content.decode(raw)[0]
