"""JSON and YAML text as plain values. Repeated keys, tags, deep nesting and runaway aliases are refused."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any, ClassVar

import yaml

from placement.errors import PlacementError
from placement.model.text import MAX_DEPTH, MEGABYTE

MAX_YAML_BYTES = 32 * MEGABYTE
MAX_YAML_VALUES = 5_000_000  # with every alias written out

_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN_TAGS = (None, "!", "tag:yaml.org,2002:str")


class _TextLoader(_SafeLoader):
    """Leaves every scalar but null as text, so that nodes named `007` or `no` keep their names."""

    yaml_implicit_resolvers: ClassVar = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


class _TypedLoader(_TextLoader):
    """Takes for a number only what is plainly one. To YAML 1.1, `010` is 8, `12:30` is 750, and Norway's NO false."""


for _kind, _pattern in {
    "bool": r"[Tt]rue|TRUE|[Ff]alse|FALSE|[Yy]es|[Nn]o|[Oo]n|[Oo]ff",
    "int": r"[-+]?(0|[1-9][0-9_]{0,99})",
    "float": r"[-+]?(([0-9][0-9_]*\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+|\.(inf|Inf|INF))",
}.items():
    _TypedLoader.add_implicit_resolver(f"tag:yaml.org,2002:{_kind}", re.compile(rf"({_pattern})\Z"), None)


def parse(path: Path, text: str) -> object:
    """JSON if the name says so, or if the text opens like JSON and the name does not say YAML."""
    suffixes = {suffix.lower() for suffix in path.suffixes}
    if ".json" in suffixes or (text.lstrip().startswith("{") and suffixes.isdisjoint({".yaml", ".yml"})):
        return _from_json(path, text)
    return parse_yaml(path, text)


def _from_json(path: Path, text: str) -> object:
    def unrepeated(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if len(mapping := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            owner = f', in "{mapping["id"]}"' if isinstance(mapping.get("id"), str) else ""
            raise PlacementError(f'{path}{owner}: the key "{key[:40]}" appears twice. Keep one.')
        return mapping

    try:
        content = json.loads(text, object_pairs_hook=unrepeated)
        if "\\ud" in text or "\\uD" in text:  # Half of a surrogate pair could be read, but never written again.
            json.dumps(content, ensure_ascii=False).encode()
        return content
    except PlacementError:
        raise
    except UnicodeEncodeError:
        raise PlacementError(f"{path}: has a \\u escape that is half of a character. Correct it.") from None
    except json.JSONDecodeError as error:
        raise PlacementError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Correct it.") from None
    except RecursionError:
        raise PlacementError(f"{path}: is nested too deeply. Check that it is the right file.") from None
    except ValueError:
        raise PlacementError(f"{path}: has a number with thousands of digits. Correct it.") from None


def parse_yaml(path: Path, text: str, *, typed: bool = False) -> object:
    """Numbers, true and false stay text, unless `typed`."""
    if len(text) > MAX_YAML_BYTES:
        raise PlacementError(f"{path}: is over the limit of {MAX_YAML_BYTES // MEGABYTE} MB for YAML. Give JSON.")
    # Text copied from a web page has no-break spaces where YAML needs plain ones.
    text = re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", lambda gap: " " * len(gap[0]), text) if "\xa0" in text else text
    try:
        _screen(path, text)
        return yaml.load(text, _TypedLoader if typed else _TextLoader)
    except yaml.MarkedYAMLError as error:
        raise PlacementError(explain_yaml_error(path, text, error)) from None
    except (yaml.YAMLError, RecursionError, UnicodeError):
        raise PlacementError(
            f"{path}: is not JSON or YAML that can be read. Check that it is the right file."
        ) from None


def explain_yaml_error(path: Path, text: str, error: yaml.MarkedYAMLError) -> str:
    number = error.problem_mark.line if error.problem_mark else 0
    line = "".join(text.split("\n")[number : number + 1])
    remedy = "Correct it."
    if line.lstrip(" ").startswith("\t"):
        remedy = "Indent with spaces, not tabs."
    elif line.startswith("```"):
        remedy = "Remove the lines with ```."
    return f"{path}, line {number + 1}: not valid YAML ({str(error.problem)[:200]}). {remedy}"


class _Collection:
    """A list or mapping that the parser has entered and not yet left."""

    def __init__(self, event: yaml.CollectionStartEvent, values_before: int) -> None:
        self.anchor = event.anchor
        self.values_before = values_before
        self._is_mapping = isinstance(event, yaml.MappingStartEvent)
        self._items = 0
        self._keys: set[str] = set()
        self._key: str | None = None

    def fault_in(self, event: yaml.NodeEvent) -> str | None:
        """Note the next item, and say what is wrong with it."""
        self._items += 1
        text = event.value if isinstance(event, yaml.ScalarEvent) else None
        if self._is_mapping and self._items % 2:
            self._key = text
            if text in self._keys:
                return f'the key "{text[:40]}" appears twice. Keep one.'
            self._keys.update(() if text is None else [text])
        elif self._is_mapping and text == "" and self._key and re.match(r"\d|.*:", self._key):
            # {cpu: 1,500} and {cpu:100} are valid YAML, with the keys "500" and "cpu:100".
            return f'the key "{self._key[:40]}" has no value. Put a space after a colon, and no comma in a number.'
        return None


def _screen(path: Path, text: str) -> None:
    """Walks the parser's events, which takes no recursion and expands nothing."""
    entered: list[_Collection] = []
    sizes: dict[str | None, int] = {}  # of what each anchor stands for
    values = 0
    for event in yaml.parse(text, _TextLoader):
        fault = None
        if isinstance(event, yaml.CollectionEndEvent):
            left = entered.pop()
            sizes[left.anchor] = values - left.values_before
        elif isinstance(event, yaml.NodeEvent):
            fault = entered[-1].fault_in(event) if entered else None
            if (tag := getattr(event, "tag", None)) not in _PLAIN_TAGS:
                fault = f"not valid YAML here (the tag {tag}). Remove the tag."
            if isinstance(event, yaml.CollectionStartEvent):
                entered.append(_Collection(event, values))
                sizes[event.anchor] = MAX_YAML_VALUES  # An alias inside its own anchor never ends.
            values += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(entered) > MAX_DEPTH:
            fault = f"is nested deeper than the limit of {MAX_DEPTH} levels. Check that it is the right file."
        if values > MAX_YAML_VALUES:
            fault = f"has more than the limit of {MAX_YAML_VALUES:,} values, counting aliases in full. Use fewer."
        if fault:
            raise PlacementError(f"{path}, line {event.start_mark.line + 1 if event.start_mark else 1}: {fault}")
