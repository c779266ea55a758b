"""`vnfcast inspect FILE`. It records nothing and needs few keys, so it does without Hydra, and starts sooner."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipelines.cli.catalogue import explain_key, keys_of
from pipelines.errors import CommandError

SUMMARY = "Show how a traffic, network or server file would be read."
_KINDS = ("traffic", "network", "servers")
_NETWORK_KEYS = ("source_column", "target_column", "capacity_column", "delay_column", "capacity_unit", "delay_unit")
_HELP = f"""{SUMMARY}

  vnfcast inspect export.csv
  vnfcast inspect export.csv data.unit=bytes data.step=1h
  vnfcast inspect links.xlsx kind=network network.capacity_unit=Gbit/s

The kind of file is told from its content, unless kind is traffic, network or servers.
These keys mean what they do for the other commands, and may come from site=site.yaml:

{{keys}}"""


def inspect(arguments: list[str]) -> None:
    known = [key for key, owners in keys_of("train").items() if "data=file" in owners]
    known = [key for key in known if key not in ("data._target_", "data.path")]
    known += [f"network.{key}" for key in _NETWORK_KEYS]
    if not arguments or not {"-h", "--help"}.isdisjoint(arguments):
        print(_HELP.format(keys="\n".join(f"  {key}" for key in known)))
        return
    files = [item for item in arguments if "=" not in item or _exists(item)]
    typed = dict(item.split("=", 1) for item in arguments if item not in files)
    if len(files) != 1:
        raise CommandError("inspect takes one file, as in: vnfcast inspect export.csv data.unit=bytes")
    site = typed.pop("site", None)
    kind = typed.pop("kind", None)
    if kind not in (None, *_KINDS):
        raise CommandError(f"kind={kind} is not allowed. Choose from: {', '.join(_KINDS)}.")
    for key in typed.keys() - known:
        raise CommandError(
            f"{key} has no effect on inspect. Drop it." if key in keys_of("train") else explain_key(key, "train")
        )

    from pipelines.commands.inspect import run

    typed = {key: _value(key, text) for key, text in typed.items()}
    from_site = {key: item for key, item in _site_values(site).items() if key in known}
    run(Path(files[0]).expanduser(), kind, from_site | typed, frozenset(typed))


def _value(key: str, text: str) -> Any:
    """As the other commands take it: null, in quotes, or for data.value_column a list."""
    if key == "data.value_column" and text.startswith("[") and text.endswith("]") and "," in text:
        return [_value("", name.strip()) for name in text[1:-1].split(",")]
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    return None if text == "null" else text


def _site_values(path: str | None) -> Mapping[str, Any]:
    if path is None:
        return {}
    from pipelines.cli.site import read_site

    return read_site(Path(path).expanduser(), "train", ["data=file"]).values


def _exists(path: str) -> bool:
    try:
        return Path(path).exists()
    except OSError:  # too long for a name
        return False
