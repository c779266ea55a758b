"""From Hydra's config to plain keys, the same from the command line, a config file, a site file or Python."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from pipelines.cli.arguments import SHIPPED, key_of, quoted, register_networks, spelled_out
from pipelines.cli.cases import points_of
from pipelines.cli.catalogue import COMMANDS, CONF, default_options, explain_key, keys_of, options_of
from pipelines.cli.daily import with_steps
from pipelines.cli.site import Site, read_site
from pipelines.credentials import hidden_in_values
from pipelines.errors import CommandError
from pipelines.settings.effects import why_idle
from pipelines.settings.keys import Keys, flattened, is_within


def load_settings(command: str, *overrides: str, site: str | Path | None = None) -> Any:
    """A command's checked settings, from a site file and from keys as they are typed on the command line.

    For example `load_settings("place", "solver=greedy", "network.cloud=false", site="site.yaml")`.
    """
    from pipelines.commands import settings_of

    return settings_of(load_keys(command, *overrides, site=site))


def load_keys(command: str, *overrides: str, site: str | Path | None = None) -> Keys:
    if command not in COMMANDS:
        raise CommandError(f"There is no command {command}. Choose from: {', '.join(COMMANDS)}.")
    typed = [quoted(spelled_out(override, command), sweep=False) for override in overrides]
    return _compose(command, *site_and_overrides(command, None if site is None else Path(site), typed))


def site_and_overrides(command: str, path: Path | None, typed: list[str]) -> tuple[Site, list[str]]:
    """What the site file holds for this run, and those of the typed arguments that the command itself takes."""
    return with_steps(path, typed, _compose) if command == "daily" else (read_site(path, command, typed), typed)


def _compose(command: str, site: Site, typed: list[str]) -> Keys:
    register_networks(everything := [*site.overrides(), *typed])
    try:
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            config = hydra.compose(command, everything, return_hydra_config=True)
            return read_keys(command, config, config.hydra, site)
    except (HydraException, OmegaConfBaseException) as error:
        raise CommandError(explain_hydra_error(error, command)) from None


def read_keys(command: str, config: DictConfig, hydra_config: Any, site: Site) -> Keys:
    """Refuses each key that the command does not have, or that has no effect on this run."""
    config = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    overrides = cast(list[str], OmegaConf.to_container(hydra_config.overrides.task))
    typed = site.leave_out(hydra_config.overrides.task)
    options = {group: x for group, x in hydra_config.runtime.choices.items() if x and group in default_options(command)}
    written = frozenset(_written(command, hydra_config.job.config_name, overrides)) - {"site"}
    from_site = {*site.options, *site.values} - set(map(key_of, typed))
    _refuse_misplaced(command, config, options)
    if hydra_config.job.config_name != command:
        _add_newer_keys(command, config)
    passed_over = {key for key in from_site if _is_for_another_option(key, command, options)}
    for key in passed_over:
        _remove(config, key)
    for key in sorted(written - from_site):
        if not _is_read(key, command, config):
            raise CommandError(explain_key(key, command))

    shown = [item for item in typed if key_of(item) not in ("output_dir", "cluster")]
    values = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    values = hidden_in_values(values, _hydras_files(hydra_config))
    title = " ".join([command, *shown])[:120]
    keys = Keys(command, values, options, written, title, site=site.path, from_site=frozenset(from_site))
    keys = replace(keys, site_traffic=site.traffic)
    if command == "simulate":
        keys = replace(keys, points=tuple(points_of(config, keys)))
    for key in sorted(written.union(*(point.keys.written for point in keys.points))):
        if (why := why_idle(keys, key)) and not _is_as_shipped(key, keys):
            if key not in from_site | site.shared:
                raise CommandError(f"{key} has no effect here: {why}. Drop {key}.")
            passed_over.add(key)
    return replace(keys, passed_over=tuple(sorted(passed_over)), steps=site.steps)


def explain_hydra_error(error: Exception, command: str) -> str:
    message = str(error).split("\nConfig search path")[0].split("See https")[0].strip()
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is needed. Add {error.full_key}=... to the command."
    if isinstance(error, OmegaConfBaseException) and error.full_key:
        return f"{error.full_key} cannot be read: {message.splitlines()[0]}. Correct it."
    if stray := re.match(r"In 'experiment/(\w+)': Could not override", message):
        return f"The experiment {stray[1]} is not one of {command}'s. Run it with pipelines.simulate."
    if unknown := re.match(r"Could not override '([\w.]+)'", message):
        return explain_key(unknown[1], command)
    if "Override" in type(error).__name__:
        message = " ".join(message.removeprefix("Error parsing override ").split())
        return f"The command line cannot be read ({message}). Write key=value, and quote odd values: \"key='a,b'\"."
    return message


def _hydras_files(hydra_config: Any) -> Iterator[Path]:
    """Those in which it has stored this job's config, if it was told to."""
    if (folder := OmegaConf.select(hydra_config, "runtime.output_dir")) and hydra_config.output_subdir:
        yield from Path(folder, hydra_config.output_subdir).glob("*.yaml")
    if hydra_config.mode == RunMode.MULTIRUN:
        yield Path(hydra_config.runtime.cwd, hydra_config.sweep.dir, "multirun.yaml")


def _written(command: str, config_name: str, overrides: list[str]) -> Iterator[str]:
    """Each key that is set, and each group that is chosen from, anywhere but in the files that vnfcast ships."""
    loader: Any = GlobalHydra.instance().config_loader()
    composition = loader.compute_defaults_list(config_name, overrides, RunMode.RUN)
    conf_leads = any(x.provider == "main" and Path(x.path) == CONF for x in loader.get_sources())  # in Hydra's search
    own_files = set()
    for entry in composition.defaults:
        if entry.config_path.startswith("hydra/") or (conf_leads and (CONF / f"{entry.config_path}.yaml").is_file()):
            continue
        source = loader.repository.load_config(entry.config_path)
        if source.provider != SHIPPED and Path(source.path.removeprefix("file://")) != CONF:
            own_files.add(entry.config_path)
            content = cast(dict[str, Any], OmegaConf.to_container(source.config))
            content = {key: item for key, item in content.items() if key not in ("defaults", "hydra")}
            yield from (key for key, _ in flattened(content, f"{entry.package}." if entry.package else ""))
    for group, choice in composition.overrides.override_metadata.items():
        if choice.containing_config_path in own_files and not group.startswith("hydra/"):
            yield group
    for group, option in default_options(command).items():  # for a config that lists all groups itself
        is_overridden = group in composition.overrides.override_metadata
        if not is_overridden and composition.overrides.known_choices.get(group, option) != option:
            yield group
    for override in OverridesParser.create().parse_overrides(overrides):
        if not override.is_delete() and not override.is_hydra_override():
            yield from (key for key, _ in flattened({override.key_or_group: override.value()}))


def _add_newer_keys(command: str, config: DictConfig) -> None:
    """A config that lists every key itself, as a stored config.yaml does, gets the defaults of newer ones."""
    OmegaConf.set_struct(config, False)
    present = {key for key, _ in flattened(cast(dict[str, Any], OmegaConf.to_container(config)))}
    choices = {"", *(_choice_in(config, command, group) for group in default_options(command))}
    for key, defaults in keys_of(command).items():
        if key not in default_options(command) and not any(
            is_within(name, key) or is_within(key, name) for name in present
        ):
            for choice in choices & defaults.keys():
                OmegaConf.update(config, key, defaults[choice])


def _choice_in(config: DictConfig, command: str, group: str) -> str:
    """The option whose defaults complete this group. Empty if its keys fit several, or a `_target_` has its own."""
    if group not in config:
        return f"{group}={default_options(command)[group]}"
    if not isinstance(config[group], DictConfig) or "_target_" in config[group]:
        return ""
    fitting = {f"{group}={option}" for option in options_of(group)}
    for name in config[group]:
        fitting.intersection_update(keys_of(command).get(f"{group}.{name}", ()))
    return fitting.pop() if len(fitting) == 1 else ""


def _refuse_misplaced(command: str, config: DictConfig, options: dict[str, str]) -> None:
    for group in default_options(command):
        if group != "experiment" and isinstance(option := config.get(group), str):
            raise CommandError(
                f"A config file chooses from a group in its defaults. Write `- override {group}: {option}` there."
            )
    if isinstance(config.get("policy"), str):
        raise CommandError(f"A config file names a policy so: `policy: {{name: {config.policy}}}`.")
    for key, owner in (("study", "replay"), ("cases", "simulate")):
        if key in config and command != owner and "experiment" in options:
            raise CommandError(f"The experiment {options['experiment']} belongs to pipelines.{owner}. Run it there.")


def _is_read(key: str, command: str, config: DictConfig) -> bool:
    """Hydra lets a file, or `+key=`, add anything. Where a group's code takes the keys, its signature checks them."""
    known, (group, *inner) = keys_of(command), key.split(".")
    if group not in known:
        is_own_group = not inner and group in GlobalHydra.instance().config_loader().list_groups("")
        return is_own_group or bool(re.search(rf"\$\{{{re.escape(group)}[.}}]", OmegaConf.to_yaml(config)))
    if inner and group == "services" and "path" in config.services.keys():  # noqa: SIM118 - `in` skips a missing value
        return "services=file" in known.get(key, {})
    return (
        not inner or group not in ("mlflow", "network", "mapping", "links", "export") or f"{group}.{inner[0]}" in known
    )


def _is_for_another_option(key: str, command: str, options: dict[str, str]) -> bool:
    group = key.partition(".")[0]
    owners = keys_of(command).get(".".join(key.split(".")[:2]), {"": None})
    return group != "network" and "" not in owners and f"{group}={options.get(group)}" not in owners


def _remove(config: DictConfig, key: str) -> None:
    group, name, *_ = key.split(".")
    OmegaConf.set_struct(config[group], False)
    config[group].pop(name, None)


def _is_as_shipped(key: str, keys: Keys) -> bool:
    """A key that only repeats its default asks for nothing, as in a stored config.yaml that is run again."""
    groups = default_options(keys.command)
    if key in groups:
        return keys.options.get(key) == groups[key] and not any(p.keys[key] != keys[key] for p in keys.points)
    choices = ["", "network=trained", *(f"{group}={option}" for group, option in groups.items())]
    defaults = [item for choice, item in keys_of(keys.command).get(key, {}).items() if choice in choices]
    runs = [point.keys for point in keys.points] or [keys]
    return all(any(item == run.get(key) or "${" in str(item) for item in defaults) for run in runs)
