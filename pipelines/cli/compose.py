"""Turn Hydra's config into plain keys, the same from the command line, a config file, a site file or Python."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from pipelines.cli.arguments import key_of, quoted, register_networks, spelled_out
from pipelines.cli.catalogue import COMMANDS, CONF, UNCHOSEN, default_options, explain_key, keys_of, options_of
from pipelines.cli.daily import split_among_steps
from pipelines.cli.defaults import USUAL_VALUES, as_dict, changed_keys, fill_open_keys
from pipelines.cli.points import points_of
from pipelines.cli.site import Site, read_site
from pipelines.credentials import hidden_in_values
from pipelines.errors import CommandError
from pipelines.settings.effects import explain_no_effect
from pipelines.settings.keys import Keys, flattened, is_within

_MAX_TITLE_LENGTH = 120
# No function's signature checks the keys of these groups, so the catalogue must.
_GROUPS_WITH_FIXED_KEYS = ("mlflow", "network", "mapping", "links", "export")


def load_settings(command: str, *overrides: str, site: str | Path | None = None) -> Any:
    """Return a command's checked settings, from a site file and from keys as they are typed on the command line.

    For example `load_settings("place", "solver=greedy", "network.cloud=false", site="site.yaml")`.

    Args:
        command: One of train, place, replay, capacity, simulate and daily.
        *overrides: Each is `key=value` or `group=option`. They win over the site file.
        site: The path of a site file.

    Returns:
        The settings to pass to that command's function, such as `run_place`.

    Raises:
        CommandError: A key is unknown, has a value that is not allowed, or has no effect on the run.
    """
    from pipelines.commands import settings_of

    return settings_of(load_keys(command, *overrides, site=site))


def load_keys(command: str, *overrides: str, site: str | Path | None = None) -> Keys:
    """Return a command's keys as plain values. The arguments are those of `load_settings`."""
    if command not in COMMANDS:
        raise CommandError(f"There is no command {command}. Choose from: {', '.join(COMMANDS)}.")

    typed = [quoted(spelled_out(override, command), sweep=False) for override in overrides]
    site_path = None if site is None else Path(site)
    return _compose(command, *site_and_overrides(command, site_path, typed))


def site_and_overrides(command: str, path: Path | None, typed: list[str]) -> tuple[Site, list[str]]:
    """Return what the site file holds for this run, and those of the typed arguments that the command itself takes."""
    if command == "daily":
        return split_among_steps(path, typed, _compose)
    return read_site(path, command, typed), typed


def read_keys(command: str, composed: DictConfig, hydra_config: Any, site: Site) -> Keys:
    """Return the keys of a config that Hydra has composed.

    Args:
        command: The command that the config is for.
        composed: The job's config.
        hydra_config: Its `hydra` node, as `HydraConfig.get()` gives it.
        site: What the site file added to the config.

    Raises:
        CommandError: The command does not have one of the keys, or a key has no effect on this run.
    """
    config = without_hydra(composed)
    choices = choices_in(command, hydra_config)
    options = {group: option.removeprefix(UNCHOSEN) for group, option in choices.items()}
    own_folders = _own_folders(hydra_config)
    _refuse_misplaced(command, config, options)

    changed = changed_keys(command, config, choices, own_folders)
    if hydra_config.job.config_name != command:
        _add_newer_keys(command, config)
    fill_open_keys(command, config, choices, own_folders)

    for_other_options = {key for key in site.keys_in_effect if _is_for_another_option(key, command, options)}
    for key in for_other_options:
        _remove(config, key)
    for key in sorted(changed - site.keys_in_effect):
        if not _is_known(key, command, config):
            raise CommandError(explain_key(key, command))

    values = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    keys = Keys(
        command,
        hidden_in_values(values, _files_stored_by_hydra(hydra_config)),
        options,
        changed=frozenset(changed),
        title=_title(command, site.typed_among(hydra_config.overrides.task)),
        site=site.path,
        from_site=site.keys_in_effect,
        overruled=site.overruled,
        site_traffic=site.traffic,
        steps=site.steps,
    )
    if command == "simulate":
        keys = replace(keys, points=tuple(points_of(config, keys, own_folders)))

    passed_over = for_other_options | _refuse_or_pass_over(keys, site)
    return replace(keys, passed_over=tuple(sorted(passed_over)))


def without_hydra(config: DictConfig) -> DictConfig:
    """Return a copy of a config without its `hydra` node."""
    return OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])


def choices_in(command: str, hydra_config: Any) -> dict[str, str]:
    """Return the option that Hydra took from each of the command's groups."""
    groups = default_options(command)
    return {group: option for group, option in hydra_config.runtime.choices.items() if option and group in groups}


def explain_hydra_error(error: Exception, command: str) -> str:
    """Return a short message, with a remedy, for an error of Hydra's or OmegaConf's."""
    message = str(error).split("\nConfig search path")[0].split("See https")[0].strip()
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is needed. Add {error.full_key}=... to the command."
    if isinstance(error, OmegaConfBaseException) and error.full_key:
        return f"{error.full_key} cannot be read: {message.splitlines()[0]}. Correct it."
    if experiment := re.match(r"In 'experiment/(\w+)': Could not override", message):
        return f"The experiment {experiment[1]} is not one of {command}'s. Run it with pipelines.simulate."
    if unknown := re.match(r"Could not override '([\w.]+)'", message):
        return explain_key(unknown[1], command)
    if "Override" in type(error).__name__:
        message = " ".join(message.removeprefix("Error parsing override ").split())
        return f"The command line cannot be read ({message}). Write key=value, and quote odd values: \"key='a,b'\"."
    return message


def _compose(command: str, site: Site, typed: list[str]) -> Keys:
    """Compose a command's config in this process, and return its keys."""
    overrides = [*site.overrides(), *typed]
    register_networks(overrides)
    try:
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            config = hydra.compose(command, overrides, return_hydra_config=True)
            return read_keys(command, config, config.hydra, site)
    except (HydraException, OmegaConfBaseException) as error:
        raise CommandError(explain_hydra_error(error, command)) from None


def _title(command: str, typed: list[str]) -> str:
    """Return the default name of the MLflow run."""
    shown = [item for item in typed if key_of(item) not in ("output_dir", "cluster")]
    return " ".join([command, *shown])[:_MAX_TITLE_LENGTH]


def _own_folders(hydra_config: Any) -> list[Path]:
    """Return the folders other than conf/ in which Hydra looks for configs."""
    folders = [Path(source.path) for source in hydra_config.runtime.config_sources if source.schema == "file"]
    return [folder for folder in folders if folder != CONF]


def _files_stored_by_hydra(hydra_config: Any) -> Iterator[Path]:
    """Yield the files in which Hydra has stored this job's config, if it was told to."""
    folder = OmegaConf.select(hydra_config, "runtime.output_dir")
    if folder and hydra_config.output_subdir:
        yield from Path(folder, hydra_config.output_subdir).glob("*.yaml")
    if hydra_config.mode == RunMode.MULTIRUN:
        yield Path(hydra_config.runtime.cwd, hydra_config.sweep.dir, "multirun.yaml")


def _add_newer_keys(command: str, config: DictConfig) -> None:
    """Add the defaults of newer keys to a config that lists every key itself, as a stored config.yaml does."""
    OmegaConf.set_struct(config, False)
    groups = default_options(command)
    present = {key for key, _ in flattened(as_dict(config))}
    choices = {"", *(_infer_choice(config, command, group) for group in groups)}

    for key, defaults in keys_of(command).items():
        is_present = any(is_within(name, key) or is_within(key, name) for name in present)
        if key not in groups and not is_present:
            for choice in choices & defaults.keys():
                OmegaConf.update(config, key, defaults[choice])


def _infer_choice(config: DictConfig, command: str, group: str) -> str:
    """Return the `group=option` whose defaults complete a group.

    It is empty if the group's keys fit several options, or if a `_target_` brings defaults of its own.
    """
    if group not in config:
        return f"{group}={default_options(command)[group]}"
    if not isinstance(config[group], DictConfig) or "_target_" in config[group]:
        return ""

    fitting = {f"{group}={option}" for option in options_of(group)}
    for name in config[group]:
        fitting.intersection_update(keys_of(command).get(f"{group}.{name}", ()))
    return fitting.pop() if len(fitting) == 1 else ""


def _refuse_misplaced(command: str, config: DictConfig, options: dict[str, str]) -> None:
    """Refuse a choice that a config file writes as a key, and an experiment of another command."""
    for group in default_options(command):
        option = config.get(group)
        if group != "experiment" and isinstance(option, str):
            raise CommandError(
                f"A config file chooses from a group in its defaults. Write `- override {group}: {option}` there."
            )
    if isinstance(config.get("policy"), str):
        raise CommandError(f"A config file names a policy so: `policy: {{name: {config.policy}}}`.")

    for key, owner in (("study", "replay"), ("cases", "simulate")):
        if key in config and command != owner and "experiment" in options:
            raise CommandError(f"The experiment {options['experiment']} belongs to pipelines.{owner}. Run it there.")


def _is_known(key: str, command: str, config: DictConfig) -> bool:
    """Return whether anything reads a key. Hydra itself lets a file, or `+key=`, add any.

    Where a group's `_target_` takes the keys, its signature checks them later.
    """
    known = keys_of(command)
    group, *inner = key.split(".")
    if group not in known:
        interpolation = rf"\$\{{{re.escape(group)}[.}}]"
        return bool(re.search(interpolation, OmegaConf.to_yaml(config)))
    if not inner:
        return True
    if group == "services" and "path" in config.services.keys():  # noqa: SIM118 - `in` skips a missing value
        return "services=file" in known.get(key, {})
    return group not in _GROUPS_WITH_FIXED_KEYS or f"{group}.{inner[0]}" in known


def _is_for_another_option(key: str, command: str, options: dict[str, str]) -> bool:
    """Return whether a key belongs only to options of its group that this run has not chosen."""
    parts = key.split(".")
    group = parts[0]
    choices = keys_of(command).get(".".join(parts[:2]), {"": None})
    return group != "network" and "" not in choices and f"{group}={options.get(group)}" not in choices


def _remove(config: DictConfig, key: str) -> None:
    """Remove a key from its group."""
    group, name, *_ = key.split(".")
    OmegaConf.set_struct(config[group], False)
    config[group].pop(name, None)


def _refuse_or_pass_over(keys: Keys, site: Site) -> set[str]:
    """Refuse a changed key that has no effect. Return those that may be for another command, which pass."""
    passed_over = set()
    for key in sorted(keys.changed.union(*(point.keys.changed for point in keys.points))):
        refusal = explain_no_effect(keys, key)
        if refusal is None or _repeats_default(key, keys):
            continue
        if key not in site.keys_in_effect | site.shared:
            raise CommandError(refusal)
        passed_over.add(key)
    return passed_over


def _repeats_default(key: str, keys: Keys) -> bool:
    """Return whether a key only spells out what a run has by default, as those of a stored config.yaml do."""
    groups = default_options(keys.command)
    if key in groups:
        is_default_option = keys.options.get(key) == groups[key]
        return is_default_option and all(point.keys[key] == keys[key] for point in keys.points)

    choices = ["", "network=trained", *(f"{group}={option}" for group, option in groups.items())]
    defaults = [item for choice, item in keys_of(keys.command).get(key, {}).items() if choice in choices]
    if any("${" in str(item) for item in defaults):
        return True
    if key in USUAL_VALUES:
        defaults.append(USUAL_VALUES[key])
    return all(trial.get(key) in defaults for trial in keys.of_each_point())
