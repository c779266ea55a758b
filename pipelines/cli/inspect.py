"""Parse the arguments of `vnfcast inspect FILE`. It records nothing, so it does without Hydra, and starts sooner."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipelines.cli.catalogue import explain_key, keys_of
from pipelines.errors import CommandError

SUMMARY = "Show how a traffic, network or server file would be read."
_KINDS = ("traffic", "network", "servers")
_NETWORK_KEYS = ("source_column", "target_column", "capacity_column", "delay_column", "capacity_unit", "delay_unit")
_SERVER_KEYS = ("server_columns", "in_service")
_HELP = f"""{SUMMARY}

  vnfcast inspect export.csv
  vnfcast inspect export.csv data.unit=bytes data.step=1h
  vnfcast inspect links.xlsx kind=network network.capacity_unit=Gbit/s
  vnfcast inspect hosts.csv 'network.server_columns={{{{node:Cluster}}}}'

The kind of file is told from its content, unless kind is traffic, network or servers.
These keys mean what they do for the other commands, and may come from site=site.yaml:

{{keys}}"""


def inspect(arguments: list[str]) -> None:
    """Run `vnfcast inspect` with the arguments that follow it on the command line, or print its help."""
    known = _known_keys()
    if not arguments or "-h" in arguments or "--help" in arguments:
        print(_HELP.format(keys="\n".join(f"  {key}" for key in known)))
        return

    files = [item for item in arguments if "=" not in item or _exists(item)]
    if len(files) != 1:
        raise CommandError("inspect takes one file, as in: vnfcast inspect export.csv data.unit=bytes")

    texts = dict(item.split("=", 1) for item in arguments if item not in files)
    site = texts.pop("site", None)
    kind = texts.pop("kind", None)
    if kind not in (None, *_KINDS):
        raise CommandError(f"kind={kind} is not allowed. Choose from: {', '.join(_KINDS)}.")
    for key in texts:
        if key not in known:
            raise CommandError(_explain_refusal(key))

    from pipelines.commands.inspect import run

    typed = {key: _parse_value(key, text) for key, text in texts.items()}
    from_site = {key: value for key, value in _site_values(site).items() if key in known}
    run(Path(files[0]).expanduser(), kind, from_site | typed, frozenset(typed))


def _known_keys() -> list[str]:
    """Return the keys that say how a file is read."""
    of_files = [key for key, owners in keys_of("train").items() if "data=file" in owners]
    data_keys = [key for key in of_files if key not in ("data._target_", "data.path")]
    network_keys = [f"network.{key}" for key in (*_NETWORK_KEYS, *_SERVER_KEYS)]
    return [*data_keys, *network_keys, "encoding"]


def _explain_refusal(key: str) -> str:
    """Return the message for a key that `inspect` does not take."""
    if key in keys_of("train"):
        return f"{key} has no effect on inspect. Drop it."
    return explain_key(key, "train")


def _parse_value(key: str, text: str) -> Any:
    """Return a value as the other commands take it. Only a few keys take a list or a mapping."""
    items = [item.strip() for item in text[1:-1].split(",")]
    if key == "network.server_columns" and text.startswith("{") and text.endswith("}"):
        pairs = [item.partition(":") for item in items]
        return {name.strip(): _parse_scalar(title.strip()) for name, _, title in pairs}
    if key == "network.in_service" and text.startswith("[") and text.endswith("]"):
        return list(map(_parse_scalar, items))
    if key == "data.value_column" and text.startswith("[") and text.endswith("]") and "," in text:
        return list(map(_parse_scalar, items))
    return _parse_scalar(text)


def _parse_scalar(text: str) -> str | None:
    """Return a text without its quotes, or None for null."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    return None if text == "null" else text


def _site_values(path: str | None) -> Mapping[str, Any]:
    """Return the values of a site file by dotted key, or none without a file."""
    if path is None:
        return {}
    from pipelines.cli.site import read_site

    values = dict(read_site(Path(path).expanduser(), "train", ["data=file"]).values)
    for key, item in list(values.items()):
        parent, _, column = key.rpartition(".")
        if parent == "network.server_columns":
            values.setdefault(parent, {})[column] = item
    return values


def _exists(path: str) -> bool:
    try:
        return Path(path).exists()
    except OSError:  # too long for a name
        return False
