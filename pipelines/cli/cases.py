"""The points of an experiment: each setting, with each case, at each value of its axis."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from difflib import get_close_matches
from functools import cache
from typing import Any, cast

from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipelines.cli.arguments import key_of
from pipelines.cli.catalogue import default_options
from pipelines.errors import CommandError
from pipelines.settings.keys import Keys, Point, flattened, no_such_key


def points_of(config: DictConfig, keys: Keys) -> Iterator[Point]:
    """A case that sets the axis itself runs once."""
    most = keys["points"]
    axis = keys["axis"]
    if most is not None and not (isinstance(most, int) and most > 0):
        raise CommandError(f"points={most!r} is not allowed. Give a whole number above 0.")
    if not isinstance(keys["at"], list):
        raise CommandError(f"at={keys['at']!r} is not allowed. Give a list, as in at=[1,2].")
    values = keys["at"][:most]
    plain = cast(dict[str, Any], OmegaConf.to_container(config))
    option = cache(_option)
    for setting, shared in _named(keys, "settings")[:most]:
        for case, own in _named(keys, "cases"):
            for x in values if values and axis not in map(key_of, own) else [None]:
                point = deepcopy(plain)
                for override in (*shared, *own):
                    _apply(point, override, option)
                if x is not None:
                    _update(point, str(axis), x)
                sources = {f"settings.{setting}": map(key_of, shared), f"cases.{case}": map(key_of, own), "at": [axis]}
                written = keys.written.union(*(names for source, names in sources.items() if keys.given(source)))
                labels = {"setting": setting, "case": case, "x": x}
                yield Point(labels, replace(keys, values=_resolved(point), written=written - {None}))


def _named(keys: Keys, key: str) -> list[tuple[str, list[str]]]:
    """Each name with its overrides. Without any, there is one that changes nothing."""
    if not isinstance(keys[key], dict) or not all(isinstance(text, str) for text in keys[key].values()):
        raise CommandError(f"{key}={keys[key]!r} is not allowed. Give keys by name, as in +{key}.a='seeds=2'.")
    return [(str(name), text.split()) for name, text in keys[key].items()] or [("", [])]


def _apply(point: dict[str, Any], override: str, option: Callable[[str, str], dict[str, Any]]) -> None:
    key, _, text = override.partition("=")
    if key in default_options("simulate") and key not in ("network", "experiment"):
        point[key] = deepcopy(option(key, text))
        return
    try:
        _update(point, "network.name" if key == "network" else key, deepcopy(_value(text)))
    except OmegaConfBaseException:
        raise CommandError(f"The experiment's {override} cannot be read. Write key=value.") from None


def _option(group: str, name: str) -> dict[str, Any]:
    """From wherever Hydra finds options, a folder given as --config-dir included."""
    loader: Any = GlobalHydra.instance().config_loader()
    if name not in (known := loader.get_group_options(group)):
        near = get_close_matches(name, known, n=1)
        hint = f"Did you mean {near[0]}?" if near else f"Choose from: {', '.join(known)}."
        raise CommandError(f"There is no {group} {name}. {hint}")
    source = loader.repository.load_config(f"{group}/{name}")
    content = cast(dict[str, Any], OmegaConf.to_container(source.config))
    return content[group] if source.header["package"] == "_global_" else content


@cache
def _value(text: str) -> Any:
    return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.from_dotlist([f"x={text}"])))["x"]


def _update(point: dict[str, Any], key: str, value: Any) -> None:
    known = [name for name, _ in flattened(point)]
    if key not in known:
        raise CommandError(no_such_key(key, known))
    *groups, name = key.split(".")
    for group in groups:
        point = point[group]
    point[name] = value


def _resolved(point: dict[str, Any]) -> dict[str, Any]:
    """OmegaConf is slow, so it gets only the groups that have something to resolve, and those that they name."""
    open_groups = {name: item for name, item in point.items() if "${" in str(item) or "???" in str(item)}
    text = str(open_groups)
    needed = OmegaConf.create({name: item for name, item in point.items() if name in text})
    return point | cast(dict[str, Any], OmegaConf.to_container(needed, resolve=True, throw_on_missing=True))
