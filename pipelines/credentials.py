"""Take a password or token out of `data.url` before anything can record it, and put it back only for the request.

Meanwhile it waits in the environment, which the worker processes of a sweep inherit.
"""

import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from forecasting.files import without_login, without_secrets

_VARIABLE = "VNFCAST_HIDDEN_URLS"
_MARK = "#secret-hidden"


def hidden(url: str) -> str:
    """Return the URL without its secrets and with a mark, and keep the original in the environment for `revealed`."""
    if _MARK in url or without_secrets(url) == url:
        return url

    originals = _original_urls()
    for marked, original in originals.items():
        if original == url:
            return marked

    marked = f"{without_secrets(url)}{_MARK}-{len(originals) + 1}"
    os.environ[_VARIABLE] = json.dumps(originals | {marked: url})
    return marked


def revealed(url: str) -> str:
    """Return the URL with the secrets that `hidden` took out, if this process has them.

    A stored config.yaml, or another machine, has only the marked URL. That works with a token from elsewhere.
    """
    return _original_urls().get(url, url)


def environment_for_workers() -> dict[str, str]:
    """Return the variables with which another machine finds the whole path of each hidden URL, but no login."""
    addresses = {marked: without_login(url) for marked, url in _original_urls().items()}
    return {_VARIABLE: json.dumps(addresses)}


def hidden_in_argument(argument: str) -> str:
    """Hide the secrets in a `data.url`, `data.token` or `data.password` argument. A sweep may list several URLs."""
    key, _, value = argument.partition("=")
    if key.lstrip("+") in ("data.token", "data.password"):
        return f"{key}=hidden"  # There is no such key, but a sweep lists its jobs before it refuses them.
    if key.lstrip("+") != "data.url" or "${" in value:
        return argument

    urls = re.split(r""",(?=['"]?https?://)""", value)
    return f"{key}=" + ",".join(hidden(_unquoted(url)) for url in urls)


def hidden_in_values(values: Mapping[str, Any], hydras_files: Iterable[Path] = ()) -> dict[str, Any]:
    """Return a composed config without the secrets of `data.url`, and rewrite `hydras_files` without them too.

    This catches a URL that came from a file or an interpolation. Where Hydra is told to keep its own files, it has
    copied the URL there.
    """
    data = values.get("data")
    if not isinstance(data, Mapping):
        return dict(values)
    url = data.get("url")
    if not isinstance(url, str) or hidden(url) == url:
        return dict(values)

    for path in filter(Path.is_file, hydras_files):
        text = path.read_text(encoding="utf-8")
        if url in text:
            path.write_text(text.replace(url, hidden(url)), encoding="utf-8")
    return {**values, "data": {**data, "url": hidden(url)}}


def _unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(r"""(['"]).*\1""", text) else text


def _original_urls() -> dict[str, str]:
    """Return the URL with its secrets for each marked one."""
    return dict(json.loads(os.environ.get(_VARIABLE, "{}")))
