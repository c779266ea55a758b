"""The trials of an experiment: each setting, with each case, at each value of its axis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import PositiveInt

from pipelines import settings
from pipelines.errors import CommandError
from pipelines.keys import CONF, flattened, no_such_key

Figures = dict[str, float]


class Trial(Protocol):
    def run(self, config: DictConfig, seed: int) -> list[Figures]:
        """One row, or one for each `x` on an axis of its own. Rows with a `step` are its timeline."""
        ...


@dataclass(frozen=True, slots=True)
class Point:
    labels: dict[str, Any]
    config: DictConfig

    def run(self, seed: int) -> list[dict[str, Any]]:
        trial: Trial = settings.build(self.config, "trial")
        return [{**self.labels, "seed": seed, **row} for row in trial.run(self.config, seed)]


def points_of(config: DictConfig) -> Iterator[Point]:
    """A case that sets the axis itself runs once."""
    most, axis = settings.value(config, "points", PositiveInt | None), settings.value(config, "axis", str | None)
    values = settings.value(config, "at", list[Any])[:most]
    named = {key: settings.value(config, key, dict[str, str]) or {"": ""} for key in ("settings", "cases")}
    for setting, shared in list(named["settings"].items())[:most]:
        for case, own in named["cases"].items():
            fixed = any(override.partition("=")[0] == axis for override in own.split())
            for value in [None] if fixed or not values else values:
                point = _overridden(config, [*shared.split(), *own.split()])
                if value is not None:
                    _update(point, str(axis), value)
                yield Point({"setting": setting, "case": case, "x": value}, point)


def _overridden(config: DictConfig, overrides: list[str]) -> DictConfig:
    point = OmegaConf.create(OmegaConf.to_container(config))
    for key, _, text in (override.partition("=") for override in overrides):
        if (path := CONF / key / f"{text}.yaml").exists() and key != "network":
            option = OmegaConf.load(path)
            point[key] = option[key] if "@package" in path.read_text(encoding="utf-8") else option  # type: ignore[index]
        else:
            try:
                _update(point, "network.name" if key == "network" else key, OmegaConf.from_dotlist([f"x={text}"]).x)
            except OmegaConfBaseException:
                raise CommandError(f"The experiment's {key}={text} cannot be read. Write key=value.") from None
    assert isinstance(point, DictConfig)
    return point


def _update(point: Any, key: str, value: Any) -> None:
    if key not in (known := [name for name, _ in flattened(settings.plain(point))]):
        raise CommandError(no_such_key(key, known))
    OmegaConf.update(point, key, value)
