"""Saving forecasters and outlooks as archives, from which only the types listed here can be built."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from forecasting.archives import read_archive, write_archive
from forecasting.errors import ForecastError
from forecasting.events.additions import Addition
from forecasting.events.calendar import Calendar, Event
from forecasting.events.effects import Effects
from forecasting.growth.added import AddedRates
from forecasting.margins import Conformal, Sigma
from forecasting.models.baselines import LastValue, SeasonalNaive
from forecasting.models.blend import FittedBlend, FittedChronosBlend
from forecasting.models.boosted import FittedBoosted
from forecasting.models.chronos import FittedChronos
from forecasting.models.ets import FittedEts
from forecasting.models.fourier import Basis, FittedFourier
from forecasting.models.gated import FittedGated
from forecasting.models.lstm import FittedLstm
from forecasting.models.lstm_paper import FittedPaperLstm
from forecasting.models.trees import Forest
from forecasting.released.conformal import FirstConformal
from forecasting.released.lstm import FirstLstm
from forecasting.released.second_conformal import SecondConformal

FORMAT = 1
# These names, and each type's fields, are the file format.
_TYPES: dict[str, type] = {
    "sigma": Sigma,
    "conformal": FirstConformal,
    "conformal_2": SecondConformal,
    "conformal_3": Conformal,
    "last_value": LastValue,
    "seasonal_naive": SeasonalNaive,
    "fourier": FittedFourier,
    "basis": Basis,
    "ets": FittedEts,
    "lstm": FirstLstm,
    "lstm_2": FittedLstm,
    "gated": FittedGated,
    "chronos": FittedChronos,
    "lstm_paper": FittedPaperLstm,
    "boosted": FittedBoosted,
    "forest": Forest,
    "calendar": Calendar,
    "event": Event,
    "effects": Effects,
    "addition": Addition,
    "added_rates": AddedRates,
    "auto": FittedBlend,
    "auto_chronos": FittedChronosBlend,
}

T = TypeVar("T")


def save(root: Any, path: Path) -> None:
    """Write a dataclass whose fields are plain values, arrays and the types in the table above."""
    arrays: dict[str, Any] = {}
    description = {"format": FORMAT, "fields": _encode_fields(root, arrays)}
    write_archive(path, description, arrays, compress=True)


def load(kind: type[T], path: Path) -> T:
    """Read a dataclass of this kind from a file that `save` wrote."""

    def build(description: Any, arrays: Any) -> T:
        return kind(**_decode_each(description["fields"], arrays))

    return read_archive(path, FORMAT, f"a saved {kind.__name__.lower()}", build)


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    """Return the value as JSON. Each array in it is added to `arrays`, and the JSON names its key."""
    if isinstance(value, np.ndarray):
        key = f"array{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    if isinstance(value, Mapping):
        return {"mapping": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    for name, kind in _TYPES.items():
        if type(value) is kind:
            return {"type": name, "fields": _encode_fields(value, arrays)}
    raise ForecastError(f"A {type(value).__name__} cannot be saved. Add its type to the table in forecasting.storage.")


def _encode_fields(value: Any, arrays: dict[str, Any]) -> dict[str, Any]:
    """Encode each field of a dataclass."""
    return {field.name: _encode(getattr(value, field.name), arrays) for field in fields(value)}


def _decode(value: Any, arrays: Mapping[str, Any]) -> Any:
    """Rebuild what `_encode` was given. A list comes back as a tuple."""
    match value:
        case {"array": key}:
            return arrays[key]
        case {"mapping": items}:
            return _decode_each(items, arrays)
        case {"type": name, "fields": items}:
            return _TYPES[name](**_decode_each(items, arrays))
        case list():
            return tuple(_decode(item, arrays) for item in value)
        case _:
            return value


def _decode_each(items: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Decode each value of a mapping."""
    return {key: _decode(item, arrays) for key, item in items.items()}
