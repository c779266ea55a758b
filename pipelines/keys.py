"""The keys that each command has, and what to say about one that it does not have."""

import re
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, cast

import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from pipelines.errors import CommandError

CONF = Path(__file__).parents[1] / "conf"
INVOCATION = "VNFCAST_INVOCATION"  # holds the scratch folder that all jobs of one sweep share


def groups_of(command: str) -> dict[str, list[str]]:
    """The options of each config group that the command has."""
    entries = [entry for entry in _load(CONF / f"{command}.yaml")["defaults"] if isinstance(entry, dict)]
    groups = [name.split()[-1].partition("@")[0] for entry in entries for name in entry if "hydra/" not in name]
    return {
        group: sorted(
            path.relative_to(CONF / group).with_suffix("").as_posix() for path in (CONF / group).rglob("*.yaml")
        )
        for group in groups
    }


def flattened(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, item in config.items():
        if isinstance(item, Mapping):
            yield from flattened(item, f"{prefix}{key}.")
        elif key != "_target_":
            yield f"{prefix}{key}", item


def no_such_key(key: str, known: Iterable[str]) -> str:
    """Offers the nearest key, or one of the same name at another level."""
    known = sorted(known)
    stem = key.rpartition(".")[2]
    near = get_close_matches(key, known, n=1, cutoff=0.8) or [name for name in known if name.endswith(f".{stem}")]
    near = near or [name for name in known if name == stem] or get_close_matches(key, known, n=1)
    return f"There is no key {key}. " + (f"Did you mean {near[0]}?" if near else "See --help for the keys.")


def explain_key(key: str, command: str) -> str:
    """For a key that the composed config does not have."""
    if owners := (known := _keys_of(command)).get(key):
        return f"{key} needs {' or '.join(owners[:4])}. Add that, or leave the key out."
    others = [path.stem for path in sorted(CONF.glob("*.yaml")) if key in _keys_of(path.stem)]
    if others:
        return f"{key} is a key of {' and '.join(others)}, not of {command}. Leave it out."
    return no_such_key(key, known)


def refuse_unread(config: DictConfig, command: str) -> None:
    """Hydra lets `+key=` add anything. In most groups the code that is called checks the keys; this checks the rest."""
    hydra = HydraConfig.get()
    typed = cast(list[str], OmegaConf.to_container(hydra.overrides.task))
    added = [item.lstrip("+").partition("=")[0] for item in typed if item.startswith("+")]
    for key in (key for key in added if key not in hydra.runtime.choices):
        known, group = _keys_of(command), key.partition(".")[0]
        owners = known.get(".".join(key.split(".")[:2]))
        if group == "services" and hydra.runtime.choices.get(group) == "file":
            unread = "services=file" not in (owners or ())
        else:
            unread = group not in known or (group in ("mlflow", "network") and owners is None)
        if unread and not re.search(rf"\$\{{{re.escape(group)}[.}}]", OmegaConf.to_yaml(config)):
            raise CommandError(explain_key(key, command))


def _keys_of(command: str) -> dict[str, list[str]]:
    """Each dotted key, with the choices that bring it. Those of the command itself need none."""
    own = _load(CONF / "command" / "base.yaml") | _load(CONF / f"{command}.yaml")
    groups = groups_of(command)
    keys: dict[str, list[str]] = {key: [] for key in (*groups, *_paths(own))}
    fixed = set(keys)
    for group, options in groups.items():
        for option in options:
            path = CONF / group / f"{option}.yaml"
            package = re.match(r"#\s*@package\s+(\S+)", path.read_text(encoding="utf-8"))
            prefix = f"{package[1] if package else group}.".removeprefix("_global_.")
            for key in {prefix + key for key in _paths(_load(path))} - fixed:
                keys.setdefault(key, []).append(f"{group}={option}")
    return keys


def _paths(config: Mapping[str, Any]) -> Iterator[str]:
    for key, item in config.items():
        if key not in ("defaults", "hydra", "_target_"):
            yield str(key)
            yield from (f"{key}.{below}" for below in (_paths(item) if isinstance(item, Mapping) else ()))


def _load(path: Path) -> dict[str, Any]:
    return yaml.safe_load(path.read_text(encoding="utf-8")) or {}
