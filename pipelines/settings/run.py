"""The settings that every command has."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import NonNegativeInt, PositiveInt

from pipelines.settings.checks import fill, value
from pipelines.settings.keys import Keys, SweepPosition


@dataclass(frozen=True, slots=True)
class RunSettings:
    command: str
    seed: NonNegativeInt
    output_dir: Path | None
    cluster: str | None
    experiment: str  # MLflow's
    name: str
    position: SweepPosition | None
    passed_over: tuple[str, ...]  # keys of the site file
    config: Mapping[str, Any]  # these two are only recorded
    options: Mapping[str, str]
    site_traffic: str | None = None  # a digest of the site file's `data` keys


def read_run(keys: Keys) -> RunSettings:
    folder = value(keys, "output_dir", str | None)
    return fill(
        RunSettings,
        keys,
        command=keys.command,
        output_dir=None if folder is None else Path(folder),
        experiment=value(keys, "mlflow.experiment", str),
        name=value(keys, "mlflow.run_name", str | None) or keys.title,
        position=keys.position,
        passed_over=keys.passed_over,
        site_traffic=keys.site_traffic,
        config=keys.values,
        options=keys.options,
    )


def read_seeds(keys: Keys) -> range:
    first = value(keys, "seed", NonNegativeInt)
    return range(first, first + value(keys, "seeds", PositiveInt))
