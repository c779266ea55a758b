"""Writes the API reference from the docstrings of the public names: python docs/make_api.py"""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent / "api"
PACKAGES = ("forecasting", "forecasting.files", "placement", "placement.kubernetes", "pipelines")
_SECTION = re.compile(r"(Args|Returns|Raises|Yields|Attributes):")


def page(package: str) -> str:
    """Return the Markdown page of one package."""
    module = import_module(package)
    parts = [
        f"# `{package}`",
        (module.__doc__ or "").partition("\n")[0],
        "This page is made from the docstrings by `python docs/make_api.py`. "
        "[Python API](../reference/python-api.md) has examples.",
    ]
    for name in sorted(module.__all__, key=str.casefold):
        parts += [f"## `{name}`", *_describe(name, getattr(module, name))]
    return "\n\n".join(part for part in parts if part) + "\n"


def _describe(name: str, item: Any) -> Iterator[str]:
    """Yield the paragraphs on one public name, and on its members if it is a class."""
    if not (inspect.isclass(item) or inspect.isroutine(item)):
        yield "A constant or a type alias."
        return
    if item.__name__ != name:
        yield f"The name that version 0.1 gave to [`{item.__name__}`](#{item.__name__.lower()})."
        return
    if not _is_only_a_type(item):
        yield f"```text\n{name}{_signature(item)}\n```"
    yield _markdown(item.__doc__)

    members = vars(item) if inspect.isclass(item) else {}
    for member, value in members.items():
        if member.startswith("_"):
            continue
        if isinstance(value, property | cached_property) and value.__doc__:
            yield f"**`.{member}`**: {_markdown(value.__doc__)}"
        elif inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
            yield f"**`.{member}{_signature(getattr(item, member))}`**: {_markdown(value.__doc__)}"


def _is_only_a_type(item: Any) -> bool:
    """Say whether users never call this: a protocol, an enumeration or an error."""
    return inspect.isclass(item) and (
        getattr(item, "_is_protocol", False) or hasattr(item, "__members__") or issubclass(item, BaseException)
    )


def _signature(item: Any) -> str:
    """Write the arguments with their defaults. The docstring gives their types, units and shapes."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(item).parameters.values()
        if parameter.name != "self"
    ]
    text = str(inspect.Signature(parameters))
    return re.sub(r"<(?:class '[\w.]*?|function )(\w+)(?:'| at \w+)>", r"\1", text)


def _markdown(docstring: str | None) -> str:
    """Turn a docstring's sections into lists, and its examples into code."""
    paragraphs = []
    for paragraph in inspect.cleandoc(docstring or "").split("\n\n"):
        title, _, body = paragraph.partition("\n")
        if title.startswith(">>>"):
            paragraphs.append(f"```text\n{paragraph}\n```")
        elif _SECTION.fullmatch(title):
            entries = re.sub(r"\n {8,}", " ", body).splitlines()
            items = [
                re.sub(r"^ +(?:([\w*]+): )?", lambda m: f"- `{m[1]}`: " if m[1] else "- ", line) for line in entries
            ]
            paragraphs.append("\n".join([title, "", *items]))
        else:
            paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for package in PACKAGES:
        (FOLDER / f"{package}.md").write_text(page(package), encoding="utf-8")
