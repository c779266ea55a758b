"""Run the jobs that have not finished, many in each process, and keep each as it ends."""

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from joblib import Parallel, delayed

from forecasting import ForecastError
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.research.claims.jobs import Rows, TrialJob
from pipelines.research.experiments.timing import cpu_seconds
from placement import PlacementError
from placement.wording import count, number

log = logging.getLogger(__name__)
_SOLVERS_LOG = logging.getLogger("placement.solvers")


def run_missing(experiment: str, jobs: Sequence[TrialJob], folder: Path, processes: int) -> None:
    """Run and save each job that has no result in `folder`. Jobs with the same settings run once."""
    missing = list({job.file_in(folder): job for job in jobs if job.load_rows(folder) is None}.values())
    if not missing:
        terminal.say(f"{experiment}: {count(len(jobs), 'job')} finished earlier.")
        return

    total_seconds = 0.0
    with terminal.stage(f"{experiment}: running {len(missing):,} of {count(len(jobs), 'job')}"):
        _SOLVERS_LOG.setLevel(logging.INFO)  # Their progress would hide that of the jobs.
        try:
            outcomes = zip(missing, _run_jobs(missing, processes), strict=True)
            for done, (job, (rows, seconds)) in enumerate(outcomes, 1):
                job.save_rows(folder, rows, seconds)
                total_seconds += seconds
                log.debug("%d of %d jobs done", done, len(missing))
        except (ForecastError, PlacementError) as error:
            raise CommandError(f"{experiment}: {error}") from None
        except KeyboardInterrupt:
            terminal.say("The jobs that have finished are kept. Run the command again, without force, to go on.")
            raise
        finally:
            _SOLVERS_LOG.setLevel(logging.NOTSET)
    terminal.say(f"{experiment}: those took {number(total_seconds)} CPU s.")


def _run_jobs(jobs: Sequence[TrialJob], processes: int) -> Iterator[tuple[Rows, float]]:
    """Yield each job's rows and CPU seconds, in order."""
    yield _run_timed(jobs[0].prepare())  # It runs here, so that kernels are compiled once and not in every worker
    calls = (delayed(_run_timed)(job.prepare()) for job in jobs[1:])
    yield from Parallel(processes, return_as="generator")(calls)


def _run_timed(work: Callable[[], Rows]) -> tuple[Rows, float]:
    """Run a job, and return its rows without the timeline, and its CPU seconds."""
    began = cpu_seconds()
    rows = [row for row in work() if "step" not in row]
    return rows, cpu_seconds() - began
