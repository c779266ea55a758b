"""Placement's JSON and YAML files: the shared reader of records, raising `PlacementError`."""

from pathlib import Path

from forecasting.files.limits import MAX_RECORD_BYTES
from forecasting.files.records import FORMAT, STRICT_KEYS, Record, parse_record
from forecasting.files.records import write_record as write_document
from forecasting.files.source import Source
from placement.errors import PlacementError

__all__ = ["FORMAT", "STRICT_KEYS", "read_document", "write_document"]


def read_document(path: Path, shape: type[Record]) -> Record:
    """Read a JSON or YAML file, packed or not, into the dataclass `shape`.

    Raises:
        PlacementError: If it cannot be read. The message names the file and the place.
    """
    return parse_record(Source.open_text(path, PlacementError, MAX_RECORD_BYTES), shape)
