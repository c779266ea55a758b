"""An experiment as jobs: one case at one point, for one seed. A finished job is kept under its settings."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.commands import settings_of
from pipelines.runs.records import digest_of
from pipelines.settings.effects import why_idle
from pipelines.settings.keys import Keys, flattened, is_within

FORMAT = 1
Rows = list[dict[str, Any]]

# These say which jobs there are, or where results go. They change no job's result.
_NOT_OF_A_JOB = (
    *("seed", "seeds", "jobs", "output_dir", "cluster", "mlflow"),
    *("title", "settings", "cases", "axis", "at", "points", "figures", "baseline"),
    *("study.server_capacities", "study.chain_lengths", "study.minimise"),
)


@dataclass(frozen=True, slots=True)
class TrialJob:
    labels: Mapping[str, Any]  # its setting, case and x
    seed: int
    settings: Mapping[str, Any]  # all else that its result depends on, by dotted key
    work: Callable[[], Callable[[], Rows]]  # does what jobs share, and returns the rest, which a worker can take

    def file_in(self, folder: Path) -> Path:
        text = json.dumps(self.settings, sort_keys=True, default=str)
        return folder / f"{hashlib.sha256(text.encode()).hexdigest()[:20]}-{self.seed}.json"

    def keep(self, folder: Path, rows: Rows, seconds: float) -> None:
        """Whole or not at all."""
        content = {"format": FORMAT, "seed": self.seed, "seconds": seconds, "rows": rows, "settings": self.settings}
        draft = folder / f"{os.getpid()}.draft"
        draft.write_text(json.dumps(content, default=lambda number: number.item()), encoding="utf-8")
        draft.replace(self.file_in(folder))

    def kept(self, folder: Path) -> Rows | None:
        """Each row has the job's CPU time as `job_seconds`. None if the job must still run."""
        try:
            content = json.loads(self.file_in(folder).read_text(encoding="utf-8"))
            if content["format"] == FORMAT:
                return [row | {"job_seconds": content["seconds"]} for row in content["rows"]]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            pass  # A damaged file is a job to run again.
        return None


def jobs_of(keys: Keys) -> list[TrialJob]:
    """Seed by seed, so that a run that is stopped leaves whole seeds."""
    jobs = _study_jobs(keys) if keys.command == "replay" else _trial_jobs(keys)
    return sorted(jobs, key=lambda job: job.seed)


def trials_of(jobs: Sequence[TrialJob], folder: Path) -> pd.DataFrame:
    rows = []
    for job in jobs:
        kept = job.kept(folder)
        rows += [{**job.labels, "seed": job.seed, "finished": kept is not None, **row} for row in kept or [{}]]
    return pd.DataFrame(rows) if rows else pd.DataFrame({"seed": [], "finished": []}).astype({"finished": bool})


def _trial_jobs(keys: Keys) -> Iterable[TrialJob]:
    simulation = settings_of(keys)
    for point, trial in zip(keys.points, simulation.points, strict=True):
        settings = _deciding(point.keys)
        for seed in simulation.seeds:
            yield TrialJob(point.labels, seed, settings, partial(partial, trial.trial.run, trial, seed))


def _study_jobs(keys: Keys) -> Iterable[TrialJob]:
    """The setting is what is minimised, and the case what the first placement is for. Each row names its `solver`."""
    from pipelines.research.experiments import study as two_phase

    replay = settings_of(keys)
    study = replay.study
    shared = _deciding(keys) | {"traffic_seed": replay.run.seed}
    load = cache(partial(two_phase.load_inputs, replay, study))

    def work(solvers: list[str], point: dict[str, Any]) -> Callable[[], Rows]:
        inputs, _ = load()
        return partial(two_phase.measure, replace(study, solvers=solvers), inputs, replay.solver.stop, point)

    axis = "chain_length" if len(study.chain_lengths) > 1 else "server_capacity"
    for point in two_phase.grid(study, replay.seeds):
        labels = {"setting": point["minimise"], "case": point["guess"], "x": point[axis]}
        # The paper compares its solvers only after a prediction.
        solvers = study.solvers if point["guess"] == "predicted" else study.solvers[:1]
        yield TrialJob(
            labels, point["seed"], shared | point | {"study.solvers": solvers}, partial(work, solvers, point)
        )


def _deciding(keys: Keys) -> dict[str, Any]:
    """The keys that have an effect, the content of each file that they name, and the version of vnfcast."""
    settings: dict[str, Any] = {"vnfcast": _version()}
    for key, item in flattened(keys.values):
        if item is None or any(is_within(key, group) for group in _NOT_OF_A_JOB) or why_idle(keys, key):
            continue
        is_file = key.endswith(("path", "demands", "servers", "state", "measured")) and Path(str(item)).is_file()
        settings[key] = digest_of(Path(item)) if is_file else item
    return settings


@cache
def _version() -> str:
    return version("vnfcast")
