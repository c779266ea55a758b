"""The commands, groups and keys that conf/ ships. Nothing here loads Hydra."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from pipelines.settings.keys import no_such_key

CONF = Path(__file__).parents[2] / "conf"
COMMANDS = ("train", "place", "replay", "capacity", "simulate", "daily")

# `model: default/lstm` is the LSTM when nobody has chosen it. That tells it from `model=lstm`, which somebody has.
UNCHOSEN = "default/"

_MAX_CHOICES_NAMED = 4

# A key's default for each choice that brings the key, as in "model=lstm". The command's own keys are under "".
DefaultsByChoice = dict[str, Any]


def summary_of(command: str) -> str:
    """Return the first line of a command's help."""
    header = load_shipped(CONF / f"{command}.yaml")["hydra"]["help"]["header"]
    return str(header).partition("\n")[0]


def listed_options(command: str) -> dict[str, str | None]:
    """Return the option of each of a command's groups, as its defaults list spells it."""
    options = {}
    for entry in load_shipped(CONF / f"{command}.yaml")["defaults"]:
        if isinstance(entry, dict):
            ((name, option),) = entry.items()
            if "hydra/" not in name:
                options[name.removeprefix("optional ")] = option
    return options


def default_options(command: str) -> dict[str, str | None]:
    """Return the option that each of a command's groups has unless another is chosen."""
    listed = listed_options(command)
    return {group: option.removeprefix(UNCHOSEN) if option else None for group, option in listed.items()}


def options_of(group: str) -> list[str]:
    """Return the names of a group's options, sorted."""
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


@cache
def keys_of(command: str) -> dict[str, DefaultsByChoice]:
    """Return each dotted key that a command can have, with its defaults."""
    groups = default_options(command)
    keys: dict[str, DefaultsByChoice] = {group: {"": None} for group in groups}

    for name in (*load_shipped(CONF / f"{command}.yaml")["defaults"], command):
        if isinstance(name, str) and name != "_self_":
            for key, default in _walk(settings_in(CONF / f"{name}.yaml")):
                keys[key] = {"": default}

    for group in groups:
        for option in options_of(group):
            for key, default in _walk(settings_in(CONF / group / f"{option}.yaml", group)):
                # The experiments of all commands share one folder, and only a study has keys of its own.
                brings_key = group != "experiment" or key.startswith("study.")
                if brings_key and key.partition(".")[0] in keys:
                    keys.setdefault(key, {})[f"{group}={option}"] = default
    return keys


def names_a_policy(command: str) -> bool:
    """Return whether `policy=NAME` sets the key `policy.name` in this command, and chooses from no group."""
    return "policy.name" in keys_of(command)


def explain_key(key: str, command: str) -> str:
    """Return the message that refuses a key which the composed config does not have."""
    if key == "site":
        return "site names the file that keys are read from. Give it on the command line: site=site.yaml."

    known = keys_of(command)
    if key in known:
        choices = list(known[key])[:_MAX_CHOICES_NAMED]
        return f"{key} needs {' or '.join(choices)}. Add that, or leave the key out."

    others = [other for other in COMMANDS if key in keys_of(other)]
    if others:
        return f"{key} is a key of {' and '.join(others)}, not of {command}. Leave it out."
    return no_such_key(key, known)


def settings_in(path: Path, group: str | None = None) -> dict[str, Any]:
    """Return the nested keys of a shipped file, without Hydra's own, where Hydra puts them: under the file's group."""
    content = {key: item for key, item in load_shipped(path).items() if key not in ("defaults", "hydra")}
    if group is None or not content or _is_global(path):
        return content
    return {group: content}


@cache
def load_shipped(path: Path) -> dict[str, Any]:
    """Return the content of a file in conf/."""
    return yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader)) or {}


@cache
def _is_global(path: Path) -> bool:
    """Return whether a file's header puts its keys at the top level."""
    return bool(re.match(r"#\s*@package\s+_global_", path.read_text(encoding="utf-8")))


def _walk(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each dotted key with its value, including the keys that hold other keys."""
    for key, item in config.items():
        yield f"{prefix}{key}", item
        if isinstance(item, Mapping):
            yield from _walk(item, f"{prefix}{key}.")
