"""The solver, and when it stops."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import NonNegativeInt, PositiveFloat

from pipelines.settings.checks import build, value
from pipelines.settings.keys import Keys
from placement import Solver, Stop


@dataclass(frozen=True, slots=True)
class SolverSettings:
    """The group `solver`, with `time_limit` and `iterations`."""

    name: str
    solver: Solver
    stop: Stop
    state: Path | None = None  # what a scaler learned in earlier runs
    measured: Path | None = None  # the link loads since then


def read_solver(keys: Keys) -> SolverSettings:
    """Build the solver and its stopping rule."""
    solver = build(keys, "solver", without=["state", "measured"])
    stop = Stop(value(keys, "time_limit", PositiveFloat | None), value(keys, "iterations", NonNegativeInt | None))
    files = {key: value(keys, f"solver.{key}", Path | None) for key in ("state", "measured") if key in keys["solver"]}
    return SolverSettings(keys.options.get("solver", type(solver).__name__), solver, stop, **files)
