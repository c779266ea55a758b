"""Prepare the arguments of the command line for Hydra's override grammar."""

import os
import re
from pathlib import Path

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from pipelines.cli.catalogue import CONF, names_a_policy
from pipelines.credentials import hidden_in_argument

# Keys whose value is a path, and those whose value is a name, by the last part of the key.
PATH_KEY = re.compile(
    r"(\w+\.)*(path|(?!one_replica_per)\w+_(path|dir|file)|state|measured|demands)"
    r"|network\.servers|offers|what_if|forecast|problem|previous|from_run"
)
_NAME_KEY = re.compile(r"(\w+\.)*(\w+_column|run_name)|data\.(url|query|end|user|tenant)|mlflow\.experiment|cluster")
# Text with "=" or a character outside ASCII. Hydra's grammar takes those unquoted only in a list, mapping or function.
_ONLY_TEXT = re.compile(r"(?![\[{]|\w+\().*[^\0-<>-\x7f].*", re.DOTALL)
_UNQUOTED_LIST = re.compile(r"\[([^'\"]*,[^'\"]*)\]")


def key_of(override: str) -> str:
    """Return the key that an override sets, adds or deletes."""
    return override.lstrip("+~").partition("=")[0]


def is_override(argument: str) -> bool:
    """Return whether an argument is `key=value`, and not a flag or a flag's value."""
    return "=" in argument and not argument.startswith("-")


def quoted(argument: str, sweep: bool) -> str:
    """Quote a path or a name, so that it arrives as typed whatever Hydra's grammar would make of it.

    In a sweep, commas still split, unless the value is `output_dir`, a query or a path that exists. A URL loses its
    secrets here, before Hydra can print or store them.
    """
    argument = hidden_in_argument(argument)
    key, _, value = argument.partition("=")

    columns = _UNQUOTED_LIST.fullmatch(value)
    if key == "data.value_column" and columns:
        names = [_in_quotes(name.strip()) for name in columns[1].split(",")]
        return f"{key}=[{','.join(names)}]"

    if key == "turn_down" and value not in ("", "null", "[]") and value.lstrip("[ ")[:1] not in ("'", '"'):
        steps = [_in_quotes(step.strip()) for step in value.removeprefix("[").removesuffix("]").split(",")]
        return f"{key}=[{','.join(steps)}]"

    if argument.startswith("-") or not _needs_quotes(key.lstrip("+"), value):
        return argument

    is_one_value = not sweep or key in ("output_dir", "data.query") or _exists(value)
    parts = [value] if is_one_value else value.split(",")
    return f"{key}=" + ",".join(part if part == "null" else _in_quotes(part) for part in parts)


def spelled_out(override: str, command: str) -> str:
    """Turn `policy=NAME` into `policy.name=NAME`, where Hydra would take it for a choice from simulate's group."""
    if override.startswith("policy=") and names_a_policy(command):
        return override.replace("=", ".name=", 1)
    return override


def register_networks(overrides: list[str]) -> None:
    """Make `network=NAME` work for each of topohub's networks, without a file for each."""
    chosen = ",".join(item.removeprefix("network=") for item in overrides if item.startswith("network="))
    for name in chosen.split(","):
        if name and not _exists(CONF / "network" / f"{name}.yaml"):
            group, _, option = f"network/{name}".rpartition("/")
            config = OmegaConf.merge(OmegaConf.load(CONF / "network" / "trained.yaml"), {"name": name})
            ConfigStore.instance().store(option, config, group, package="network")


def _needs_quotes(key: str, value: str) -> bool:
    """Return whether a value is plain text that the user has not quoted."""
    if value in ("", "null") or value[0] in "'\"" or "${" in value:
        return False
    return bool(PATH_KEY.fullmatch(key) or _NAME_KEY.fullmatch(key) or _ONLY_TEXT.fullmatch(value))


def _exists(path: str | Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 - Path.exists raises on text that is too long for a name


def _in_quotes(text: str) -> str:
    """Return text in Hydra's quotes, in which only a quote and the backslashes before one need escaping."""
    if text.startswith("~/"):
        text = str(Path(text).expanduser())

    def escape(match: re.Match[str]) -> str:
        backslashes, quote = match.groups()
        return backslashes * 2 + quote.replace("'", "\\'")

    return "'" + re.sub(r"(\\*)('|$)", escape, text) + "'"
