"""The jobs of one `--multirun`. Each leaves a note in a scratch folder, from whichever process it runs in."""

import pickle
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from forecasting import ForecastError
from pipelines import commands, terminal
from pipelines.errors import CommandError, explain_os_error
from pipelines.settings.keys import Keys, SweepPosition
from placement import PlacementError

if TYPE_CHECKING:
    from pipelines.runs.tracking import Results


class RankedMetric(NamedTuple):
    """What a command's runs are ranked by."""

    name: str
    patterns: tuple[str, ...]  # of metrics; the best match of the first pattern that has any
    sign: int = 1  # -1 where more is better


MEASURES = {
    "train": RankedMetric("wape", ("wape",)),
    "place": RankedMetric("objective", ("objective",)),
    "replay": RankedMetric("total_cost", ("*/total_cost",)),
    "capacity": RankedMetric("max_scale", ("max_scale", "cloud_scale"), -1),
    "simulate": RankedMetric("acceptance", ("acceptance", "*/acceptance"), -1),
}


class JobOutcome(NamedTuple):
    results: "Results | None" = None
    error: str | None = None


@dataclass(frozen=True, slots=True)
class Job:
    command: str
    number: int
    overrides: list[str]
    experiment: str
    notes: Path  # the scratch folder that all jobs of the sweep share
    keys: Keys | None = None  # None if they were refused
    results: "Results | None" = None
    error: str | None = "It did not finish."
    ended: bool = False

    @property
    def position(self) -> SweepPosition:
        return SweepPosition(self.notes.name, self.number)

    @property
    def cluster(self) -> str | None:
        return str(self.keys["cluster"]) if self.keys and self.keys["cluster"] else None

    def figure(self, measure: RankedMetric) -> float | None:
        metrics = self.results.metrics if self.results else {}
        for pattern in measure.patterns:
            if found := [x for name, x in metrics.items() if fnmatchcase(name, pattern) and x is not None]:
                return min(found, key=lambda figure: measure.sign * figure)
        return None

    def save(self) -> None:
        (draft := self.notes / f"{self.number}.draft").write_bytes(pickle.dumps(self))
        draft.replace(self.notes / f"{self.number}.job")

    def finish(self, outcome: JobOutcome) -> "Job":
        (job := replace(self, results=outcome.results, error=outcome.error, ended=True)).save()
        if job.error:
            terminal.error(f"Job {job.number}: {job.error}")
        return job


def measure_of(jobs: list[Job]) -> RankedMetric:
    """A policy's objective leaves out the risks that it weighs, so it would rank the boldest plan first."""
    if jobs[0].command == "place" and any(job.results and "policy" in job.results.metrics for job in jobs):
        return RankedMetric("expected_cost", ("expected_cost",))
    return MEASURES[jobs[0].command]


def jobs_in(notes: Path) -> list[Job]:
    return sorted((pickle.loads(path.read_bytes()) for path in notes.glob("*.job")), key=lambda job: job.number)


def attempt(keys: Keys) -> JobOutcome:
    """Bad input or a full disk ends in a message. Any other exception passes through."""
    try:
        with terminal.calm():
            return JobOutcome(commands.run(keys.command, commands.settings_of(keys)))
    except (CommandError, ForecastError, PlacementError) as error:
        return JobOutcome(error=str(error))
    except OSError as error:
        return JobOutcome(error=explain_os_error(error))


def attempt_in_sweep(keys: Keys) -> JobOutcome:
    """No exception but an interrupt ends a sweep."""
    try:
        return attempt(keys)
    except (Exception, SystemExit) as error:
        summary = " ".join(str(error).split())[:300]
        return JobOutcome(error=f"{type(error).__name__}: {summary}. Run this job alone for the traceback.")
