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
    """Where a run writes, how it is recorded, and its seed.

    Attributes:
        command: The command that runs.
        seed: The seed of every random draw, or the first of several.
        output_dir: The folder of results. None makes a new one under outputs/.
        cluster: The address of a Dask scheduler.
        encoding: The code page of the user's files that are not Unicode.
        experiment: The name of the MLflow experiment.
        name: The name of the MLflow run.
        position: Where the run stands in a sweep.
        passed_over: The keys of the site file that have no effect on this run.
        config: All keys, nested, for the record.
        options: The option of each group, for the record.
        site_traffic: A digest of the site file's `data` keys.
    """

    command: str
    seed: NonNegativeInt
    output_dir: Path | None
    cluster: str | None
    encoding: str | None
    experiment: str
    name: str
    position: SweepPosition | None
    passed_over: tuple[str, ...]
    config: Mapping[str, Any]
    options: Mapping[str, str]
    site_traffic: str | None = None


def read_run(keys: Keys) -> RunSettings:
    """Return the settings that every command has."""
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
    """Return as many consecutive seeds as `seeds` asks for, starting at `seed`."""
    first = value(keys, "seed", NonNegativeInt)
    return range(first, first + value(keys, "seeds", PositiveInt))
