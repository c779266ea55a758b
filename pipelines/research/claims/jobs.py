"""Split an experiment into jobs, and keep each finished job under its settings."""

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

from forecasting.files import text_encoding
from pipelines.commands import settings_of
from pipelines.commands.simulate import run_trial
from pipelines.runs.folder import digest_of
from pipelines.settings.effects import explain_no_effect
from pipelines.settings.keys import Keys, flattened, is_within
from pipelines.settings.simulate import TrialSettings

FORMAT = 1
Rows = list[dict[str, Any]]

# These say which jobs there are, or where results go. They change no job's result.
_NOT_OF_A_JOB = (
    *("seed", "seeds", "jobs", "output_dir", "cluster", "mlflow"),
    *("title", "settings", "cases", "axis", "at", "points", "figures", "baseline"),
    *("study.server_capacities", "study.chain_lengths", "study.minimise"),
)
_FILE_KEY_ENDINGS = ("path", "demands", "servers", "state", "measured")


@dataclass(frozen=True, slots=True)
class TrialJob:
    """A job is one case at one point, for one seed.

    Attributes:
        labels: Its setting, case and x.
        seed: Its seed.
        settings: All else that its result depends on, by dotted key.
        prepare: Does the work that jobs share, and returns the rest as a call that a worker can take.
    """

    labels: Mapping[str, Any]
    seed: int
    settings: Mapping[str, Any]
    prepare: Callable[[], Callable[[], Rows]]

    def file_in(self, folder: Path) -> Path:
        """Return the path of the job's result, which is named by its settings and seed."""
        text = json.dumps(self.settings, sort_keys=True, default=str)
        return folder / f"{hashlib.sha256(text.encode()).hexdigest()[:20]}-{self.seed}.json"

    def save_rows(self, folder: Path, rows: Rows, seconds: float) -> None:
        """Save the job's rows and CPU time, whole or not at all."""
        content = {"format": FORMAT, "seed": self.seed, "seconds": seconds, "rows": rows, "settings": self.settings}
        draft = folder / f"{os.getpid()}.draft"
        draft.write_text(json.dumps(content, default=lambda number: number.item()), encoding="utf-8")
        draft.replace(self.file_in(folder))

    def load_rows(self, folder: Path) -> Rows | None:
        """Return the saved rows, each with the job's CPU time as `job_seconds`, or None if the job must still run."""
        try:
            content = json.loads(self.file_in(folder).read_text(encoding="utf-8"))
            if content["format"] == FORMAT:
                return [row | {"job_seconds": content["seconds"]} for row in content["rows"]]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            pass  # A damaged file is a job to run again.
        return None


def list_jobs(keys: Keys) -> list[TrialJob]:
    """Return an experiment's jobs seed by seed, so that a run that is stopped leaves whole seeds."""
    jobs = _study_jobs(keys) if keys.command == "replay" else _trial_jobs(keys)
    return sorted(jobs, key=lambda job: job.seed)


def load_trials(jobs: Sequence[TrialJob], folder: Path) -> pd.DataFrame:
    """Return the jobs' saved rows as one table. An unfinished job has one row, with labels and no figures."""
    rows = []
    for job in jobs:
        saved_rows = job.load_rows(folder)
        labels = {**job.labels, "seed": job.seed, "finished": saved_rows is not None}
        if saved_rows:
            rows += [labels | row for row in saved_rows]
        else:
            rows.append(labels)
    if not rows:
        return pd.DataFrame({"seed": [], "finished": []}).astype({"finished": bool})
    return pd.DataFrame(rows)


def _trial_jobs(keys: Keys) -> Iterable[TrialJob]:
    """Yield a job for each point and seed of a `simulate` experiment."""
    simulation = settings_of(keys)
    for point, trial in zip(keys.points, simulation.points, strict=True):
        settings = _effective_settings(point.keys)
        for seed in simulation.seeds:
            yield TrialJob(point.labels, seed, settings, partial(_prepare_trial, trial, seed))


def _prepare_trial(trial: TrialSettings, seed: int) -> Callable[[], Rows]:
    """Return the whole trial as a call, since trials share no work."""
    return partial(run_trial, trial, seed)


def _study_jobs(keys: Keys) -> Iterable[TrialJob]:
    """Yield a job for each point of a two-phase study.

    The setting is what is minimised, and the case what the first placement is for. Each row names its `solver`.
    """
    from pipelines.research.experiments import study as two_phase

    replay = settings_of(keys)
    study = replay.study
    shared = _effective_settings(keys) | {"traffic_seed": replay.run.seed}
    load_inputs = cache(partial(two_phase.load_inputs, replay, study))

    def prepare(solvers: list[str], point: dict[str, Any]) -> Callable[[], Rows]:
        with text_encoding(replay.run.encoding):
            inputs, _ = load_inputs()
        return partial(two_phase.measure_point, replace(study, solvers=solvers), inputs, replay.solver.stop, point)

    axis = "chain_length" if len(study.chain_lengths) > 1 else "server_capacity"
    for point in two_phase.grid_points(study, replay.seeds):
        labels = {"setting": point["minimise"], "case": point["guess"], "x": point[axis]}
        # The paper compares its solvers only after a prediction.
        solvers = study.solvers if point["guess"] == "predicted" else study.solvers[:1]
        settings = shared | point | {"study.solvers": solvers}
        yield TrialJob(labels, point["seed"], settings, partial(prepare, solvers, point))


def _effective_settings(keys: Keys) -> dict[str, Any]:
    """Return the keys that have an effect, with a digest for each file that they name, and vnfcast's version."""
    settings: dict[str, Any] = {"vnfcast": _installed_version()}
    for key, item in flattened(keys.values):
        if item is None or any(is_within(key, group) for group in _NOT_OF_A_JOB) or explain_no_effect(keys, key):
            continue
        is_file = key.endswith(_FILE_KEY_ENDINGS) and Path(str(item)).is_file()
        settings[key] = digest_of(Path(item)) if is_file else item
    return settings


@cache
def _installed_version() -> str:
    return version("vnfcast")
