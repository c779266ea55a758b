"""JSON and YAML files as typed objects, with errors that name the file and the place."""

import codecs
import gzip
import json
import os
import zlib
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeVar, get_args, get_type_hints

import yaml
from pydantic import ConfigDict, TypeAdapter, ValidationError

from placement.errors import PlacementError, suggestion

FORMAT = 1
STRICT_KEYS = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

T = TypeVar("T")


class _TextLoader(yaml.SafeLoader):
    """Leaves every scalar but null as text, so that nodes named `007` or `no` keep their names."""

    yaml_implicit_resolvers: ClassVar = {  # type: ignore[misc]
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def read_text(path: Path) -> str:
    """The text of a file, gzipped or not, in UTF-8 or in the UTF-16 that its byte-order mark declares."""
    try:
        raw = path.read_bytes()
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
        return raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise PlacementError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise PlacementError(f"{path}: cannot be read ({cause}). Check the path and the file.") from None


def read_document(path: Path, shape: type[T]) -> T:
    """Read a file into the dataclass `shape`."""
    content = _parse(path)
    if not isinstance(content, dict):
        raise PlacementError(f"{path}: expected keys such as {', '.join(_keys_at(shape, ())[:4])} at the top level.")
    if str(version := content.pop("format", FORMAT)) not in (str(FORMAT), str(float(FORMAT))):
        raise PlacementError(f"{path}: has format {version}, and this version reads format {FORMAT}. Upgrade vnfcast.")
    try:
        return TypeAdapter(shape).validate_python(content)
    except ValidationError as error:
        raise PlacementError(f"{path}{_describe(error, shape)}") from None


def write_document(path: Path, document: object) -> None:
    """Write a dataclass as JSON, whole or not at all. Optional fields that hold their default are left out."""
    content = TypeAdapter(type(document)).dump_python(document, mode="json", exclude_defaults=True)
    sections = [f'"format": {FORMAT}']
    for key, value in content.items():
        if value and isinstance(value, list):
            items = ",\n  ".join(json.dumps(item, ensure_ascii=False) for item in value)
            sections.append(f'"{key}": [\n  {items}]')
        else:
            sections.append(f'"{key}": {json.dumps(value, ensure_ascii=False)}')
    raw = ("{" + ",\n ".join(sections) + "}\n").encode()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(gzip.compress(raw) if path.suffix == ".gz" else raw)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _parse(path: Path) -> object:
    text = read_text(path)
    try:
        return json.loads(text) if ".json" in map(str.lower, path.suffixes) else yaml.load(text, _TextLoader)
    except json.JSONDecodeError as error:
        raise PlacementError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Correct it.") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise PlacementError(f"{path}, line {line}: not valid YAML ({error.problem}). Correct it.") from None
    except (yaml.YAMLError, RecursionError):
        raise PlacementError(
            f"{path}: is not JSON or YAML that can be read. Check that it is the right file."
        ) from None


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
    else:
        cause = f"{fault['msg'].replace('valid tuple', 'list')}, not {str(fault['input'])[:40]!r}."
    where = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")
    return f", {where}: {cause}" if where else f": {cause}"


def _keys_at(shape: Any, place: tuple[int | str, ...]) -> list[str]:
    for step in place:
        if isinstance(step, str) and is_dataclass(shape):
            shape = get_type_hints(shape)[step]
        while not is_dataclass(shape) and get_args(shape):
            shape = get_args(shape)[0]
    return [item.name for item in fields(shape)]
