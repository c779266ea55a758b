"""JSON and YAML files as typed objects, with errors that name the file and the place."""

import gzip
import json
import uuid
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from math import isnan
from pathlib import Path
from typing import Any, TypeVar, cast, get_args, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from placement.errors import PlacementError, suggestion
from placement.model.syntax import parse
from placement.model.text import decode, read_bytes

FORMAT = 1
STRICT_KEYS = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

T = TypeVar("T")
Place = tuple[int | str, ...]


def read_document(path: Path, shape: type[T]) -> T:
    """Read a file into the dataclass `shape`."""
    content = parse(path, text := decode(path, read_bytes(path)))
    if not isinstance(content, dict):
        raise PlacementError(f"{path}: expected keys such as {', '.join(_keys_at(shape, ())[:4])} at the top level.")
    version = content.pop("format", FORMAT)
    if version not in (FORMAT, str(FORMAT), str(float(FORMAT))):
        remedy = "Upgrade vnfcast." if isinstance(version, int | str) and str(version).isdigit() else "Correct it."
        raise PlacementError(f"{path}: has format {_shown(version)}, and this version reads format {FORMAT}. {remedy}")
    try:
        document: T = _adapter(cast(Hashable, shape)).validate_python(content)
    except ValidationError as error:
        raise PlacementError(f"{path}{_describe(error, shape)}") from None
    # The walk is slow on a large problem, and without these letters it can find nothing.
    for place in _not_numbers(document, ()) if "nan" in text.lower() else ():
        raise PlacementError(f"{path}{_at(place)}: NaN is not a number. Give a number, or remove the key.")
    return document


def write_document(path: Path, document: object) -> None:
    """Write a dataclass as JSON, whole or not at all. Optional fields that hold their default are left out."""
    content = _adapter(cast(Hashable, type(document))).dump_python(document, mode="json", exclude_defaults=True)
    sections = [f'"format": {FORMAT}']
    for key, value in content.items():
        if value and isinstance(value, list):
            items = ",\n  ".join(json.dumps(item, ensure_ascii=False) for item in value)
            sections.append(f'"{key}": [\n  {items}]')
        else:
            sections.append(f'"{key}": {json.dumps(value, ensure_ascii=False)}')
    raw = ("{" + ",\n ".join(sections) + "}\n").encode()
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_bytes(gzip.compress(raw) if path.suffix == ".gz" else raw)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@cache
def _adapter(shape: Any) -> TypeAdapter[Any]:
    return TypeAdapter(shape)


def _not_numbers(item: object, place: Place) -> Iterator[Place]:
    if isinstance(item, float) and isnan(item):
        yield place
    elif is_dataclass(item):
        yield from _not_numbers({field.name: getattr(item, field.name) for field in fields(item)}, place)
    elif isinstance(item, Mapping | tuple):
        for step, part in item.items() if isinstance(item, Mapping) else enumerate(item):
            yield from _not_numbers(part, (*place, step))


def _describe(error: ValidationError, shape: type) -> str:
    # A mistyped key also shows up as a missing one, and is the more useful of the two.
    fault = min(error.errors(), key=lambda item: item["type"] != "unexpected_keyword_argument")
    place = fault["loc"]
    if fault["type"] == "unexpected_keyword_argument":
        place, key = place[:-1], str(place[-1])
        cause = f'unknown key "{key}". {suggestion(key, _keys_at(shape, place))}'
    elif fault["type"] == "missing":
        place, cause = place[:-1], f'the key "{place[-1]}" is missing. Add it.'
    elif fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] in ("float_parsing", "int_parsing"):
        kind = "number" if fault["type"] == "float_parsing" else "whole number"
        cause = f"{_shown(fault['input'])} is not a {kind}. Give one without a unit; rates are Mbit/s, and delays ms."
    elif fault["input"] is None:
        cause = "has no value. Give one, or remove the key."
    else:
        cause = f"{fault['msg'].replace('valid tuple', 'list')}, not {_shown(fault['input'])}."
    return f"{_at(place)}: {cause}"


def _at(place: Place) -> str:
    where = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")
    return f", {where}" if where else ""


def _shown(value: object) -> str:
    return "a mapping" if isinstance(value, dict) else "a list" if isinstance(value, list) else repr(str(value)[:40])


def _keys_at(shape: Any, place: Place) -> list[str]:
    for step in place:
        if isinstance(step, str) and is_dataclass(shape):
            shape = get_type_hints(shape)[step]
        while not is_dataclass(shape) and get_args(shape):
            shape = get_args(shape)[0]
    return [item.name for item in fields(shape)]
