"""Reading JSON and YAML into dataclasses, with errors that name the file and the place, and writing them as JSON."""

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

from forecasting.files.documents import parse_strict_json
from forecasting.files.source import Source
from forecasting.files.wording import suggestion

FORMAT = 1
STRICT_KEYS = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

Record = TypeVar("Record")
_Place = tuple[int | str, ...]  # the keys and indices that lead to a value

_UNKNOWN_KEY = "unexpected_keyword_argument"
_NUMBER_KINDS = {"float_parsing": "number", "int_parsing": "whole number"}


def parse_document(source: Source) -> object:
    """Parse a file into plain values: as JSON if its name says so or it opens like JSON, and else as YAML."""
    suffixes = {suffix.lower() for suffix in source.path.suffixes}
    opens_like_json = source.text.lstrip().startswith("{") and suffixes.isdisjoint({".yaml", ".yml"})
    with source.naming_errors():
        if ".json" in suffixes or opens_like_json:
            return parse_strict_json(source.text)

        from forecasting.files.yaml_text import parse_yaml  # JSON need not wait for PyYAML to load.

        return parse_yaml(source.text)


def parse_record(source: Source, shape: type[Record]) -> Record:
    """Parse a JSON or YAML file into the dataclass `shape`, and check its format, keys and values."""
    content = parse_document(source)
    if not isinstance(content, dict):
        raise source.error(None, f"expected keys such as {', '.join(_keys_at(shape, ())[:4])} at the top level.")
    _require_format(source, content.pop("format", FORMAT))

    try:
        record: Record = _adapter(cast(Hashable, shape)).validate_python(content)
    except ValidationError as error:
        place, cause = _explain(error, shape)
        raise source.error(_spell_place(place), cause) from None

    if "nan" in source.text.lower():  # The walk is slow on a large problem, and without these letters finds nothing.
        for place in _places_of_nan(record, ()):
            raise source.error(_spell_place(place), "NaN is not a number. Give a number, or remove the key.")
    return record


def write_record(path: Path, record: object) -> None:
    """Write a dataclass as JSON, whole or not at all, and gzipped if the name ends in `.gz`.

    Each item of a list has a line of its own. Optional fields that hold their default are left out.
    """
    content = _adapter(cast(Hashable, type(record))).dump_python(record, mode="json", exclude_defaults=True)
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
    """Return pydantic's validator for a dataclass, which is slow to build."""
    return TypeAdapter(shape)


def _require_format(source: Source, version: object) -> None:
    """Refuse a file whose `format` this release does not read."""
    if version in (FORMAT, str(FORMAT), str(float(FORMAT))):
        return
    is_number = isinstance(version, int | str) and str(version).isdigit()
    remedy = "Upgrade vnfcast." if is_number else "Correct it."
    raise source.error(None, f"has format {_spell_value(version)}, and this version reads format {FORMAT}. {remedy}")


def _places_of_nan(item: object, place: _Place) -> Iterator[_Place]:
    """Yield the place of each NaN in an item that is itself at `place`."""
    if isinstance(item, float) and isnan(item):
        yield place
    elif is_dataclass(item):
        for field in fields(item):
            yield from _places_of_nan(getattr(item, field.name), (*place, field.name))
    elif isinstance(item, Mapping):
        for key, part in item.items():
            yield from _places_of_nan(part, (*place, key))
    elif isinstance(item, tuple):
        for index, part in enumerate(item):
            yield from _places_of_nan(part, (*place, index))


def _explain(error: ValidationError, shape: type) -> tuple[_Place, str]:
    """Return the place of the most useful of pydantic's complaints, and its cause and remedy in the user's terms."""
    # A mistyped key also shows up as a missing one, and is the more useful of the two.
    complaint = min(error.errors(), key=lambda item: item["type"] != _UNKNOWN_KEY)
    kind = complaint["type"]
    place = complaint["loc"]
    given = complaint["input"]
    if kind == _UNKNOWN_KEY:
        key = str(place[-1])
        return place[:-1], f'unknown key "{key}". {suggestion(key, _keys_at(shape, place[:-1]))}'
    if kind == "missing":
        return place[:-1], f'the key "{place[-1]}" is missing. Add it.'
    if kind == "value_error":
        return place, str(complaint["ctx"]["error"])
    if kind in _NUMBER_KINDS:
        remedy = "Give one without a unit; rates are Mbit/s, and delays ms."
        return place, f"{_spell_value(given)} is not a {_NUMBER_KINDS[kind]}. {remedy}"
    if given is None:
        return place, "has no value. Give one, or remove the key."
    return place, f"{complaint['msg'].replace('valid tuple', 'list')}, not {_spell_value(given)}."


def _spell_place(place: _Place) -> str:
    """Return a place as in `nodes[2].lat`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")


def _spell_value(value: object) -> str:
    """Return a value in few enough words for a message."""
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list):
        return "a list"
    return repr(str(value)[:40])


def _keys_at(shape: Any, place: _Place) -> list[str]:
    """Return the field names of the dataclass that belongs at a place inside `shape`."""
    for step in place:
        if isinstance(step, str) and is_dataclass(shape):
            shape = get_type_hints(shape)[step]
        while not is_dataclass(shape) and get_args(shape):
            shape = get_args(shape)[0]
    return [item.name for item in fields(shape)]
