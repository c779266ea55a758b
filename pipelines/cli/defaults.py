"""What a run's keys are if the user sets none, and so which of them the user has changed.

A key counts as changed if its composed value differs from the shipped default. It does not matter where it was written.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from omegaconf import MISSING, DictConfig, OmegaConf

from pipelines.cli.catalogue import CONF, UNCHOSEN, listed_options, load_shipped, settings_in
from pipelines.settings.keys import flattened

# For these keys, giving the usual value is not the same as leaving the key out: `network.link_factor=2` overrules the
# train run's factor, for example. So conf/ leaves them open, and they get these values if they stay open.
USUAL_VALUES: dict[str, Any] = {
    "horizon": 6,
    "time_limit": 10,
    "max_chance": 0.2,
    "exit_status": False,
    "policies": [
        *("observed", "overprovisioned", "full_peak", "recent_peak", "threshold"),
        *("forecast_mean", "forecast_upper", "lookahead", "oracle", "autoscaler"),
    ],
    "network.capacity_factor": 1.25,
    "network.link_factor": 2,
    "network.link_delay": 1,
    "network.cloud_delay": 5,
    "links.steps": 200,
    "links.stay_up": 0.998,
    "links.stay_down": 0.8,
    "links.flaky": 0.25,
    "links.flaky_stay_up": 0.92,
    "links.decline": 0,
}
# The configs that earlier releases stored have these defaults of theirs, which their users never gave.
_EARLIER_DEFAULTS: dict[str, Any] = {"policy.lookahead.payback": 24}
_ABSENT = object()


def as_dict(config: DictConfig) -> dict[str, Any]:
    """Return a config as nested dicts, with its interpolations unresolved."""
    return cast(dict[str, Any], OmegaConf.to_container(config))


def changed_keys(command: str, config: DictConfig, choices: Mapping[str, str], own_folders: Sequence[Path]) -> set[str]:
    """Return the dotted keys that differ from their shipped defaults, and the groups whose option does.

    Args:
        command: The command that the config is for.
        config: The composed config, before `fill_open_keys`.
        choices: The option that Hydra took from each group.
        own_folders: Where the user's own options are. Such an option may start from a shipped one.
    """
    defaults = shipped_values(command, choices, own_folders)
    changed = {
        key
        for key, item in flattened(as_dict(config))
        if item not in (defaults.get(key, _ABSENT), _EARLIER_DEFAULTS.get(key, _ABSENT))
    }

    implied = _implied_options(command, choices, own_folders)
    return changed | {group for group, option in choices.items() if option != implied[group]}


def shipped_values(command: str, choices: Mapping[str, str], own_folders: Sequence[Path] = ()) -> dict[str, Any]:
    """Return the value that conf/ gives each dotted key, with these options chosen."""
    values: dict[str, Any] = {}
    for group, path in _shipped_files(command, choices, own_folders):
        for key, item in flattened(settings_in(path, group)):
            values.pop(key.rpartition(".")[0], None)  # Keys take the place of a null, as a study's do.
            if item != MISSING or key not in values:  # In a merge, ??? replaces no value.
                values[key] = item
        if group == "network" and path.stem == "trained" and _is_topohub_name(choices[group]):
            values["network.name"] = choices[group]
    return values


def fill_open_keys(
    command: str, config: DictConfig, choices: Mapping[str, str], own_folders: Sequence[Path] = ()
) -> None:
    """Give each key that conf/ leaves open, and that the user has not set, its usual value.

    That is the one in `USUAL_VALUES`, or for a key that the option `default/NAME` leaves open, the one in `NAME`.
    """
    listed = {group: option for group, option in listed_options(command).items() if option}
    defaults = shipped_values(command, listed | dict(choices), own_folders)
    named = {group: option.removeprefix(UNCHOSEN) for group, option in choices.items()}
    usual = shipped_values(command, named, own_folders) | USUAL_VALUES

    for key, item in flattened(as_dict(config)):
        is_open = item == _open_value(key) and item == defaults.get(key, _ABSENT)
        if is_open and usual.get(key) is not None:
            OmegaConf.update(config, key, usual[key])


def _open_value(key: str) -> str | None:
    """Return what conf/ writes to leave a key open. That is null, except where null means "no limit"."""
    return "auto" if key == "time_limit" else None


def _is_topohub_name(option: str) -> bool:
    """Return whether a network has no shipped file. Such an option only sets `network.name`."""
    return not os.path.isfile(CONF / "network" / f"{option}.yaml")  # noqa: PTH113 - it takes a name of any length


def _implied_options(command: str, choices: Mapping[str, str], own_folders: Sequence[Path]) -> dict[str, str | None]:
    """Return the option that conf/ takes from each group, given the others: `solver=ucb` takes `services=pooled`."""
    implied = listed_options(command)
    for _, path in _shipped_files(command, choices, own_folders):
        for entry in load_shipped(path).get("defaults", ()):
            if isinstance(entry, dict):
                ((name, option),) = entry.items()
                if name.startswith("override /"):
                    implied[name.removeprefix("override /")] = option
    return implied


def _shipped_files(
    command: str, choices: Mapping[str, str], own_folders: Sequence[Path]
) -> Iterator[tuple[str | None, Path]]:
    """Yield the files of conf/ that a run is composed of, each with its group, in the order of merging."""
    for entry in load_shipped(CONF / f"{command}.yaml")["defaults"]:
        if isinstance(entry, str):
            name = command if entry == "_self_" else entry
            yield None, CONF / f"{name}.yaml"
            continue

        group = next(iter(entry)).removeprefix("optional ")
        if group in choices:
            for path in _files_of_option(group, choices[group], own_folders):
                yield group, path


def _files_of_option(group: str, option: str, own_folders: Sequence[Path]) -> Iterator[Path]:
    """Yield the shipped files that an option starts from, and then its own file if that is shipped too."""
    shipped = CONF / group / f"{option}.yaml"
    candidates = [shipped, *(folder / group / f"{option}.yaml" for folder in own_folders)]
    path = next(filter(os.path.isfile, candidates), None)
    if path is None:
        if group == "network":
            yield CONF / "network" / "trained.yaml"
        return

    content = load_shipped(path) if path == shipped else as_dict(cast(DictConfig, OmegaConf.load(path)))
    for parent in content.get("defaults", ()):
        if isinstance(parent, str) and parent != "_self_":
            yield from _files_of_option(group, parent, own_folders)
    if path == shipped:
        yield path
