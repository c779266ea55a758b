"""Expand an experiment into its points: each setting, with each case, at each value of its axis."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from difflib import get_close_matches
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.errors import MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipelines.cli.arguments import key_of
from pipelines.cli.catalogue import default_options
from pipelines.cli.defaults import as_dict, fill_open_keys
from pipelines.errors import CommandError
from pipelines.settings.keys import Keys, Point, flattened, no_such_key

_LoadOption = Callable[[str, str], dict[str, Any]]  # from a group and an option's name to the option's keys


def points_of(config: DictConfig, keys: Keys, own_folders: list[Path]) -> Iterator[Point]:
    """Yield the points of a `simulate` run. A run that is no experiment has one."""
    limit = keys["points"]
    if limit is not None and not (isinstance(limit, int) and limit > 0):
        raise CommandError(f"points={limit!r} is not allowed. Give a whole number above 0.")
    if not isinstance(keys["at"], list):
        raise CommandError(f"at={keys['at']!r} is not allowed. Give a list, as in at=[1,2].")

    axis = keys["axis"]
    base = as_dict(config)
    load_option = cache(partial(_load_option, own_folders))
    settings = _named_overrides(keys, "settings")[:limit]
    cases = _named_overrides(keys, "cases")

    for (setting, of_setting), (case, of_case) in product(settings, cases):
        changed = set(keys.changed)
        if keys.given(f"settings.{setting}"):
            changed.update(map(key_of, of_setting))
        if keys.given(f"cases.{case}"):
            changed.update(map(key_of, of_case))
        if keys.given("at") and axis is not None:
            changed.add(axis)

        axis_values = keys["at"][:limit]
        if not axis_values or axis in map(key_of, of_case):  # A case that sets the axis itself runs once.
            axis_values = [None]

        for axis_value in axis_values:
            values = deepcopy(base)
            for override in (*of_setting, *of_case):
                _apply(values, override, load_option)
            if axis_value is not None:
                _set_key(values, str(axis), axis_value)

            labels = {"setting": setting, "case": case, "x": axis_value}
            yield Point(labels, replace(keys, values=_resolved(values), changed=frozenset(changed)))


def _named_overrides(keys: Keys, key: str) -> list[tuple[str, list[str]]]:
    """Return each setting or case with its overrides. Without any, there is one that changes nothing."""
    named = keys[key]
    if not isinstance(named, dict) or not all(isinstance(text, str) for text in named.values()):
        raise CommandError(f"{key}={named!r} is not allowed. Give keys by name, as in +{key}.a='seeds=2'.")
    if not named:
        return [("", [])]
    return [(str(name), text.split()) for name, text in named.items()]


def _apply(values: dict[str, Any], override: str, load_option: _LoadOption) -> None:
    """Change the nested values as one override says."""
    key, _, text = override.partition("=")
    if key == "network":
        key = "network.name"
    elif key in default_options("simulate") and key != "experiment":
        values[key] = deepcopy(load_option(key, text))
        return

    try:
        _set_key(values, key, deepcopy(_parse_value(text)))
    except OmegaConfBaseException:
        raise CommandError(f"The experiment's {override} cannot be read. Write key=value.") from None


def _load_option(own_folders: list[Path], group: str, name: str) -> dict[str, Any]:
    """Return the keys of an option from wherever Hydra finds options, a folder given as --config-dir included."""
    try:
        config = hydra.compose("simulate", [f"{group}='{name}'"])
    except MissingConfigException as error:
        known = list(error.options or ())
        near = get_close_matches(name, known, n=1)
        hint = f"Did you mean {near[0]}?" if near else f"Choose from: {', '.join(known)}."
        raise CommandError(f"There is no {group} {name}. {hint}") from None

    fill_open_keys("simulate", config, {group: name}, own_folders)
    return as_dict(config).get(group, {})


@cache
def _parse_value(text: str) -> Any:
    """Return the number, list or other value that the text of an override stands for."""
    return as_dict(OmegaConf.from_dotlist([f"value={text}"]))["value"]


def _set_key(values: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key that the nested values already have."""
    known = [name for name, _ in flattened(values)]
    if key not in known:
        raise CommandError(no_such_key(key, known))

    *groups, name = key.split(".")
    for group in groups:
        values = values[group]
    values[name] = value


def _resolved(values: dict[str, Any]) -> dict[str, Any]:
    """Return the values with their interpolations resolved.

    OmegaConf is slow, so it gets only the groups that have something to resolve, and the groups that those name.
    """
    unresolved = str({name: item for name, item in values.items() if "${" in str(item) or "???" in str(item)})
    needed = OmegaConf.create({name: item for name, item in values.items() if name in unresolved})
    return values | cast(dict[str, Any], OmegaConf.to_container(needed, resolve=True, throw_on_missing=True))
