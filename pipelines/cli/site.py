"""A planner's site.yaml: their files, costs and rules, for every command."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any, cast

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipelines.cli.arguments import PATH_KEY, key_of
from pipelines.cli.catalogue import COMMANDS, default_options, keys_of, names_a_policy, options_of
from pipelines.credentials import hidden
from pipelines.errors import CommandError
from pipelines.settings.keys import Keys, flattened, is_within, no_such_key
from placement.errors import PlacementError
from placement.model.syntax import parse_yaml
from placement.model.text import MEGABYTE, decode, read_bytes

_MAX_BYTES = MEGABYTE
_RUN = re.compile(r"latest|last|[0-9a-f]{32}")  # names an MLflow run, and no file


@dataclass(frozen=True, slots=True)
class Site:
    """What a site file holds for one run."""

    path: Path | None = None
    options: Mapping[str, str] = field(default_factory=dict)  # by group
    values: Mapping[str, Any] = field(default_factory=dict)  # by dotted key
    shared: frozenset[str] = frozenset()  # typed keys that are meant for several commands, as the file's own are
    traffic: str | None = None  # a digest of the file's `data` keys, which `train` reads
    steps: Mapping[str, Keys] = field(default_factory=dict)  # of the commands that this one runs

    def overrides(self) -> list[str]:
        """For Hydra. They go before the command line's, which win."""
        choices = [f"{group}={option}" for group, option in self.options.items()]
        if not self.values:
            return choices
        node = OmegaConf.create()
        for key, item in self.values.items():
            try:
                OmegaConf.update(node, key, item)
            except (OmegaConfBaseException, ValueError) as error:
                cause = str(error).partition("\n")[0][:200]
                raise CommandError(f"{self.path}: {key} cannot be read ({cause}). Correct it.") from None
        ConfigStore.instance().store("file", node, "site", package="_global_")
        return [*choices, "+site=file"]

    def leave_out(self, overrides: Any) -> list[str]:
        """What remains of Hydra's list is what was typed."""
        return cast(list[str], OmegaConf.to_container(overrides))[len(self.options) + bool(self.values) :]


def read_site(path: Path | None, command: str, overrides: list[str]) -> Site:
    """Keys of other commands are passed over. So is a group from which the `overrides` choose another option."""
    if path is None:
        return Site()
    content = _parse(path)
    values = _keys_for(command, content, path)
    typed = {key_of(item): item.partition("=")[2] for item in overrides}
    options = {}
    for group in default_options(command):
        option = values.pop(group, None) or _implied_option(command, group, values)
        if group not in typed and option:
            options[group] = str(option)
        elif option and str(option) not in typed[group].split(","):
            values = {key: item for key, item in values.items() if not is_within(key, group)}
    resolved = {key: _resolved(key, item, path.parent) for key, item in values.items()}
    return Site(path, options, resolved, traffic=_traffic_digest(_keys_for("train", content, path)))


def _traffic_digest(values: Mapping[str, Any]) -> str:
    data = sorted((key, str(item)) for key, item in values.items() if is_within(key, "data"))
    return sha256(repr(data).encode()).hexdigest()[:8]


def _keys_for(command: str, whole: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """A section with a command's name is for that command alone, and wins."""
    content = dict(whole)
    sections = {name: content.pop(name) or {} for name in COMMANDS if name in content}
    for name, section in (("", content), *sections.items()):
        if not isinstance(section, dict):
            raise CommandError(f"{path}: {name} must hold that command's keys, as in `{name}: {{seed: 1}}`.")
        readers = [name] if name else COMMANDS
        uses = Counter(key for key, _ in flattened(section))
        for key, item in flattened(section):
            if uses[key] > 1:
                raise CommandError(f"{path}: {key} is given twice, with dots and without. Keep one.")
            if not any(_takes(reader, key, item) for reader in readers):
                raise CommandError(f"{path}: {_explain(key, item, readers)}")
    values = dict(flattened(content)) | dict(flattened(sections.get(command, {})))
    if names_a_policy(command) and _takes(command, "policy", values.get("policy")):
        values["policy.name"] = values.pop("policy")
    return {key: item for key, item in values.items() if _takes(command, key, item)}


def _takes(command: str, key: str, item: Any) -> bool:
    if key in default_options(command):
        return key == "network" or item in options_of(key)
    known = keys_of(command)
    if key == "policy" and names_a_policy(command):
        return f"policy.{item}" in known
    if key in known:
        return not any(isinstance(default, dict) and default for default in known[key].values())
    # A key may hold a mapping of the user's own names, as network.server_capacity does.
    parent = key.rpartition(".")[0]
    return parent not in default_options(command) and any(x in (None, {}) for x in known.get(parent, {}).values())


def _explain(key: str, item: Any, commands: list[str] | tuple[str, ...]) -> str:
    if any(key in default_options(command) for command in commands):
        cause = f"{key} has no value" if item is None else f"there is no {key} {str(item)[:60]}"
        return f"{cause}. Choose from: {', '.join(options_of(key))}."
    known = {name for command in commands for name in keys_of(command)}
    return f"{key} must hold keys, as in `{key}: {{name: value}}`." if key in known else no_such_key(key, known)


def _implied_option(command: str, group: str, values: Mapping[str, Any]) -> str | None:
    """`data: {path: traffic.csv}` needs no `data: file` beside it."""
    own = [key for key in values if is_within(key, group) and key in keys_of(command)]
    if f"{group}.path" in own and "file" in options_of(group):
        return "file"
    fitting = [x for x in options_of(group) if all(f"{group}={x}" in keys_of(command)[key] for key in own)]
    if own and len(fitting) == 1 and group not in ("network", "policy"):
        return fitting[0]
    return None


def _resolved(key: str, item: Any, folder: Path) -> Any:
    """Paths are relative to the site file. A URL loses its secrets before Hydra can print or store them."""
    if key == "data.url" and isinstance(item, str) and "${" not in item:
        return hidden(item)
    if item is None or not PATH_KEY.fullmatch(key) or "${" in str(item):
        return item
    path = folder / Path(str(item)).expanduser()
    return item if _RUN.fullmatch(str(item)) and not path.exists() else str(path)


def _parse(path: Path) -> dict[str, Any]:
    try:
        content = parse_yaml(path, decode(path, read_bytes(path, _MAX_BYTES)), typed=True)
    except PlacementError as error:
        raise CommandError(str(error)) from None
    if not isinstance(content, dict | None):
        raise CommandError(f"{path}: is not YAML keys and values. Write one a line, as in `horizon: 24`.")
    return {str(key): item for key, item in (content or {}).items()}
