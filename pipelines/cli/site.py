"""Read a planner's site.yaml, which holds their files, costs and rules for every command."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any, cast

from hydra.core.config_store import ConfigStore
from omegaconf import ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipelines.cli.arguments import PATH_KEY, key_of
from pipelines.cli.catalogue import COMMANDS, default_options, keys_of, names_a_policy, options_of
from pipelines.credentials import hidden
from pipelines.errors import CommandError
from pipelines.settings.keys import Keys, flattened, is_within, no_such_key

_MAX_BYTES = 1_000_000
_RUN_REFERENCE = re.compile(r"latest|last|[0-9a-f]{32}")  # names an MLflow run, and no file


@dataclass(frozen=True, slots=True)
class Site:
    """What a site file holds for one run.

    Attributes:
        path: The file, or None if the run has none.
        options: The option that it chooses from each group.
        values: Its other keys, dotted.
        overruled: Its keys and groups that the command line sets too.
        shared: Typed keys that are meant for several commands, as the file's own keys are.
        traffic: A digest of its `data` keys, by which `place` notices a forecast of other traffic.
        steps: The keys of the commands that this one runs.
    """

    path: Path | None = None
    options: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    overruled: frozenset[str] = frozenset()
    shared: frozenset[str] = frozenset()
    traffic: str | None = None
    steps: Mapping[str, Keys] = field(default_factory=dict)

    @property
    def keys_in_effect(self) -> frozenset[str]:
        """The keys and groups that the run takes from the file."""
        return frozenset([*self.options, *self.values]) - self.overruled

    def overrides(self) -> list[str]:
        """Return the overrides that add the file to a config. They go before the command line's, which win."""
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

    def typed_among(self, overrides: ListConfig) -> list[str]:
        """Return a job's overrides without the file's own, to name the job by."""
        from_file = len(self.options) + (1 if self.values else 0)
        return cast(list[str], OmegaConf.to_container(overrides))[from_file:]


def read_site(path: Path | None, command: str, overrides: list[str]) -> Site:
    """Return what a site file holds for one run of a command.

    The keys of other commands are passed over. So are a group's keys, if the overrides choose another option from it.

    Raises:
        CommandError: The file cannot be read, or has a key that no command has.
    """
    if path is None:
        return Site()

    typed = {key_of(item): item.partition("=")[2] for item in overrides}
    content = _parse(path, typed.get("encoding", "null"))
    values = _values_for(command, content, path)
    overruled = values.keys() & typed.keys()

    options = {}
    for group in default_options(command):
        option = values.pop(group, None) or _implied_option(command, group, values)
        if not option:
            continue
        if group not in typed:
            options[group] = str(option)
            continue
        overruled.add(group)
        if str(option) not in typed[group].split(","):
            values = {key: item for key, item in values.items() if not is_within(key, group)}

    resolved = {key: _resolved(key, item, path.parent) for key, item in values.items()}
    traffic = _traffic_digest(_values_for("train", content, path))
    return Site(path, options, resolved, frozenset(overruled), traffic=traffic)


def _parse(path: Path, typed_encoding: str) -> dict[str, Any]:
    """Return the nested content of a site file. Only the command line can name the file's own encoding."""
    from forecasting.files import read_yaml, text_encoding  # --help need not wait for the reader.

    with text_encoding(None if typed_encoding == "null" else typed_encoding):
        content = read_yaml(path, CommandError, max_bytes=_MAX_BYTES)

    if content is None:
        return {}
    if not isinstance(content, dict):
        raise CommandError(f"{path}: is not YAML keys and values. Write one a line, as in `horizon: 24`.")
    return {str(key): item for key, item in content.items()}


def _values_for(command: str, content: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Check the whole file, and return the dotted keys that a command takes. The section with its name wins."""
    common = {key: item for key, item in content.items() if key not in COMMANDS}
    sections = {name: content[name] or {} for name in COMMANDS if name in content}

    _check_keys(common, COMMANDS, path)
    for name, section in sections.items():
        if not isinstance(section, dict):
            raise CommandError(f"{path}: {name} must hold that command's keys, as in `{name}: {{seed: 1}}`.")
        _check_keys(section, [name], path)

    values = dict(flattened(common)) | dict(flattened(sections.get(command, {})))
    if names_a_policy(command) and _takes(command, "policy", values.get("policy")):
        values["policy.name"] = values.pop("policy")
    return {key: item for key, item in values.items() if _takes(command, key, item)}


def _check_keys(section: Mapping[str, Any], commands: Sequence[str], path: Path) -> None:
    """Refuse a key that is given twice, or that none of these commands takes."""
    uses = Counter(key for key, _ in flattened(section))
    for key, item in flattened(section):
        if uses[key] > 1:
            raise CommandError(f"{path}: {key} is given twice, with dots and without. Keep one.")
        if not any(_takes(command, key, item) for command in commands):
            raise CommandError(f"{path}: {_explain_refusal(key, item, commands)}")


def _takes(command: str, key: str, item: Any) -> bool:
    """Return whether a command has this key, or has this option in the group of that name."""
    groups = default_options(command)
    known = keys_of(command)
    if key in groups:
        return key == "network" or item in options_of(key)
    if key == "policy" and names_a_policy(command):
        return f"policy.{item}" in known
    if key in known:
        holds_keys = any(isinstance(default, dict) and default for default in known[key].values())
        return not holds_keys

    # A key may hold a mapping of the user's own names, as network.server_capacity does.
    parent = key.rpartition(".")[0]
    return parent not in groups and any(default in (None, {}) for default in known.get(parent, {}).values())


def _explain_refusal(key: str, item: Any, commands: Sequence[str]) -> str:
    """Return why none of these commands takes a key with this value."""
    if any(key in default_options(command) for command in commands):
        cause = f"{key} has no value" if item is None else f"there is no {key} {str(item)[:60]}"
        return f"{cause}. Choose from: {', '.join(options_of(key))}."

    known = set().union(*(keys_of(command) for command in commands))
    if key in known:
        return f"{key} must hold keys, as in `{key}: {{name: value}}`."
    return no_such_key(key, known)


def _implied_option(command: str, group: str, values: Mapping[str, Any]) -> str | None:
    """Return the one option that a group's keys fit: `data: {path: traffic.csv}` needs no `data: file` beside it."""
    known = keys_of(command)
    own = [key for key in values if is_within(key, group) and key in known]
    if f"{group}.path" in own and "file" in options_of(group):
        return "file"
    if not own or group in ("network", "policy"):
        return None

    fitting = [option for option in options_of(group) if all(f"{group}={option}" in known[key] for key in own)]
    return fitting[0] if len(fitting) == 1 else None


def _resolved(key: str, item: Any, folder: Path) -> Any:
    """Return a value for Hydra: a path from the site file's folder, and a URL without its secrets."""
    if item is None or "${" in str(item):
        return item
    if key == "data.url" and isinstance(item, str):
        return hidden(item)
    if not PATH_KEY.fullmatch(key):
        return item

    path = folder / Path(str(item)).expanduser()
    names_a_run = _RUN_REFERENCE.fullmatch(str(item)) and not path.exists()
    return item if names_a_run else str(path)


def _traffic_digest(values: Mapping[str, Any]) -> str:
    """Return a short digest of the `data` keys."""
    data = sorted((key, str(item)) for key, item in values.items() if is_within(key, "data"))
    return sha256(repr(data).encode()).hexdigest()[:8]
