"""Parsing YAML into plain values. Repeated keys, tags, deep nesting and runaway aliases are refused."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from forecasting.errors import FaultAt, ForecastError
from forecasting.files import limits
from forecasting.files.source import Source

_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN_TAGS = (None, "!", "tag:yaml.org,2002:str")
_PLAIN_SCALARS = {
    "bool": r"[Tt]rue|TRUE|[Ff]alse|FALSE|[Yy]es|[Nn]o|[Oo]n|[Oo]ff",
    "int": r"[-+]?(0|[1-9][0-9_]{0,99})",
    "float": r"[-+]?(([0-9][0-9_]*\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+|\.(inf|Inf|INF))",
}


class _TextLoader(_SafeLoader):
    """A loader that leaves every scalar but null as text, so that nodes named `007` or `no` keep their names."""

    yaml_implicit_resolvers: ClassVar = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


class _TypedLoader(_TextLoader):
    """A loader that takes for a number or a truth value only what is plainly one.

    To YAML 1.1, `010` is 8, `12:30` is 750, and Norway's NO is false.
    """


for _kind, _pattern in _PLAIN_SCALARS.items():
    _TypedLoader.add_implicit_resolver(f"tag:yaml.org,2002:{_kind}", re.compile(rf"({_pattern})\Z"), None)


def read_yaml(path: str | Path, error_type: type[ValueError], *, max_bytes: int = limits.MAX_YAML_BYTES) -> object:
    """Read a YAML file of settings into plain values. Only what is plainly a number, true or false becomes one.

    Args:
        path: The file.
        error_type: The class of the error to raise if it cannot be read. The message names the file and the line.
        max_bytes: The most that it may hold.
    """
    source = Source.open_text(path, error_type, max_bytes)
    with source.naming_errors():
        return parse_yaml(source.text, typed=True)


def read_manifests(path: str | Path, error_type: type[ValueError]) -> list[Any]:
    """Read the documents of a YAML file that are not empty, by YAML 1.1's own rules, as Kubernetes does.

    Args:
        path: The file.
        error_type: The class of the error to raise if it cannot be read.
    """
    source = Source.open_text(path, error_type, limits.MAX_RECORD_BYTES)
    with source.naming_errors():
        try:
            return [document for document in yaml.safe_load_all(source.text) if document is not None]
        except yaml.MarkedYAMLError as error:
            raise syntax_error(source.text, error) from None
        except (yaml.YAMLError, RecursionError, ValueError, LookupError, AttributeError):  # as from the date 2026-13-01
            raise ForecastError("is not YAML that can be read. Correct it.") from None


def parse_yaml(text: str, *, typed: bool = False) -> object:
    """Parse one YAML document. Numbers, true and false stay text, unless `typed`."""
    if len(text) > limits.MAX_YAML_BYTES:
        raise ForecastError(f"is over the limit of {limits.MAX_YAML_BYTES // limits.MEGABYTE} MB for YAML. Give JSON.")
    if "\xa0" in text:  # Text copied from a web page has no-break spaces where YAML needs plain ones.
        text = re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", lambda gap: " " * len(gap[0]), text)
    try:
        _screen(text)
        return yaml.load(text, _TypedLoader if typed else _TextLoader)
    except yaml.MarkedYAMLError as error:
        raise syntax_error(text, error) from None
    except (yaml.YAMLError, RecursionError, UnicodeError):
        raise ForecastError("is not JSON or YAML that can be read. Check that it is the right file.") from None


def syntax_error(text: str, error: yaml.MarkedYAMLError) -> FaultAt:
    """Return the parser's error with its line, and with the remedy for the two commonest slips."""
    index = error.problem_mark.line if error.problem_mark else 0
    line = "".join(text.split("\n")[index : index + 1])
    remedy = "Correct it."
    if line.lstrip(" ").startswith("\t"):
        remedy = "Indent with spaces, not tabs."
    elif line.startswith("```"):
        remedy = "Remove the lines with ```."
    return FaultAt(f"line {index + 1}: not valid YAML ({str(error.problem)[:200]}). {remedy}")


class _Collection:
    """A list or mapping that the parser has entered and not yet left."""

    def __init__(self, event: yaml.CollectionStartEvent, values_before: int) -> None:
        self.anchor = event.anchor
        self.values_before = values_before
        self._is_mapping = isinstance(event, yaml.MappingStartEvent)
        self._items = 0
        self._keys: set[str] = set()
        self._key: str | None = None

    def add(self, event: yaml.NodeEvent) -> None:
        """Take the next item, and refuse a repeated key, or a key that a slip has left without a value."""
        if not self._is_mapping:
            return
        self._items += 1
        text = event.value if isinstance(event, yaml.ScalarEvent) else None
        is_key = self._items % 2 == 1
        if is_key:
            self._key = text
            if text in self._keys:
                raise ForecastError(f'the key "{text[:40]}" appears twice. Keep one.')
            if text is not None:
                self._keys.add(text)
        elif text == "" and self._key and re.match(r"\d|.*:", self._key):
            # {cpu: 1,500} and {cpu:100} are valid YAML, with the keys "500" and "cpu:100".
            raise ForecastError(
                f'the key "{self._key[:40]}" has no value. Put a space after a colon, and no comma in a number.'
            )


class _Screen:
    """A check of the parser's events, which takes no recursion and expands no alias."""

    def __init__(self) -> None:
        self._entered: list[_Collection] = []
        self._sizes: dict[str | None, int] = {}  # the number of values that each anchor stands for
        self._values = 0

    def check(self, event: yaml.Event) -> None:
        """Take the next event, and raise `ForecastError` if the document must be refused there."""
        if isinstance(event, yaml.CollectionEndEvent):
            left = self._entered.pop()
            self._sizes[left.anchor] = self._values - left.values_before
        if not isinstance(event, yaml.NodeEvent):
            return

        tag = getattr(event, "tag", None)
        if tag not in _PLAIN_TAGS:
            raise ForecastError(f"not valid YAML here (the tag {tag}). Remove the tag.")
        if self._entered:
            self._entered[-1].add(event)
        if isinstance(event, yaml.CollectionStartEvent):
            self._entered.append(_Collection(event, self._values))
            self._sizes[event.anchor] = limits.MAX_YAML_VALUES  # An alias inside its own anchor never ends.
            limits.require_nesting(len(self._entered), limits.MAX_SOURCE_NESTING)

        self._values += self._sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if self._values > limits.MAX_YAML_VALUES:
            raise ForecastError(
                f"has more than the limit of {limits.MAX_YAML_VALUES:,} values, counting aliases in full. Use fewer."
            )


def _screen(text: str) -> None:
    """Refuse, with its line, whatever would exhaust the loader or mislead the user."""
    screen = _Screen()
    for event in yaml.parse(text, _TextLoader):
        try:
            screen.check(event)
        except ForecastError as error:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise FaultAt(f"line {line}: {error}") from None
