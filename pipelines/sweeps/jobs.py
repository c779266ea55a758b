"""The jobs of one `--multirun`. Each leaves a note in a scratch folder, from whichever process it runs in."""

import pickle
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from pipelines import commands, terminal
from pipelines.errors import CommandError
from pipelines.runs.tracking import Results
from pipelines.settings.keys import Keys, SweepPosition

_MAX_ERROR_LENGTH = 300


class RankedMetric(NamedTuple):
    """What a command's runs are ranked by."""

    name: str
    patterns: tuple[str, ...]  # of metrics; the best match of the first pattern that has any counts
    sign: int = 1  # -1 where more is better
    ignored: tuple[str, ...] = ()  # metrics that match, and do not count


_RANKED_BY = {
    "train": RankedMetric("wape", ("wape",)),
    "place": RankedMetric("objective", ("objective",)),
    "replay": RankedMetric("total_cost", ("*/total_cost",), ignored=("static/total_cost",)),
    "capacity": RankedMetric("max_scale", ("max_scale", "cloud_scale"), -1),
    "simulate": RankedMetric("acceptance", ("acceptance", "*/acceptance"), -1),
}
_EXPECTED_COST = RankedMetric("expected_cost", ("expected_cost",))


class JobOutcome(NamedTuple):
    """A job's results, or the message of its failure."""

    results: Results | None = None
    error: str | None = None


@dataclass(frozen=True, slots=True)
class Job:
    """One run of a sweep, before or after it has ended.

    Attributes:
        command: The command that is swept.
        number: The job's number in the sweep, from 0.
        overrides: Its keys as they would be typed, to show it by.
        experiment: The name of its MLflow experiment.
        notes: The scratch folder that all jobs of the sweep share.
        keys: Its keys, or None if they were refused.
        results: Its results, once it has finished.
        error: Why it has no results.
        ended: Whether it has finished or failed.
    """

    command: str
    number: int
    overrides: list[str]
    experiment: str
    notes: Path
    keys: Keys | None = None
    results: Results | None = None
    error: str | None = "It did not finish."
    ended: bool = False

    @property
    def position(self) -> SweepPosition:
        """The job's sweep, which is named after the scratch folder, and its number there."""
        return SweepPosition(self.notes.name, self.number)

    @property
    def cluster(self) -> str | None:
        """The address of the Dask scheduler that is to run the job, or None for this machine."""
        if self.keys is None or not self.keys["cluster"]:
            return None
        return str(self.keys["cluster"])

    def figure(self, metric: RankedMetric) -> float | None:
        """Return the job's value of the metric that it is ranked by, or None if it has none."""
        if self.results is None:
            return None

        metrics = self.results.metrics
        known = {name: figure for name, figure in metrics.items() if figure is not None and name not in metric.ignored}
        for pattern in metric.patterns:
            matches = [figure for name, figure in known.items() if fnmatchcase(name, pattern)]
            if matches:
                return min(matches, key=lambda figure: metric.sign * figure)
        return None

    def save(self) -> None:
        """Write the job's note, whole or not at all."""
        draft = self.notes / f"{self.number}.draft"
        draft.write_bytes(pickle.dumps(self))
        draft.replace(self.notes / f"{self.number}.job")

    def finish(self, outcome: JobOutcome) -> "Job":
        """Note how the job ended, print any error, and return the ended job."""
        job = replace(self, results=outcome.results, error=outcome.error, ended=True)
        job.save()
        if job.error:
            terminal.error(f"Job {job.number}: {job.error}")
        return job


def ranked_metric(jobs: list[Job]) -> RankedMetric:
    """Return the metric that ranks the jobs of one sweep."""
    command = jobs[0].command
    if command == "place" and any(job.results and "policy" in job.results.metrics for job in jobs):
        # A policy's objective leaves out the risks that it weighs, so it would rank the boldest plan first.
        return _EXPECTED_COST
    return _RANKED_BY[command]


def load_jobs(notes: Path) -> list[Job]:
    """Return the jobs that have left a note in the sweep's scratch folder, by number."""
    jobs = [pickle.loads(path.read_bytes()) for path in notes.glob("*.job")]
    return sorted(jobs, key=lambda job: job.number)


def attempt(keys: Keys) -> JobOutcome:
    """Run a job's command, and return its results or its failure. Only an interrupt passes through."""
    try:
        return JobOutcome(commands.run_from_keys(keys))
    except CommandError as error:
        return JobOutcome(error=str(error))
    except (Exception, SystemExit) as error:
        summary = " ".join(str(error).split())[:_MAX_ERROR_LENGTH]
        return JobOutcome(error=f"{type(error).__name__}: {summary}. Run this job alone for the traceback.")
