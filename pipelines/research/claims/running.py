"""Run the jobs that have not finished, many in each process, and keep each as it ends."""

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from joblib import Parallel, delayed

from forecasting import ForecastError
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.reports.page import count, number
from pipelines.research.claims.jobs import Rows, TrialJob
from pipelines.research.experiments.timing import cpu_seconds
from placement import PlacementError

log = logging.getLogger(__name__)
_SOLVERS_LOG = logging.getLogger("placement.solvers")


def run_missing(experiment: str, jobs: Sequence[TrialJob], folder: Path, processes: int) -> None:
    """Jobs with the same settings run once."""
    missing = list({job.file_in(folder): job for job in jobs if job.kept(folder) is None}.values())
    if not missing:
        terminal.say(f"{experiment}: {count(len(jobs), 'job')} finished earlier.")
        return
    total = 0.0
    with terminal.stage(f"{experiment}: running {len(missing):,} of {count(len(jobs), 'job')}"):
        _SOLVERS_LOG.setLevel(logging.INFO)  # Their progress would hide that of the jobs.
        try:
            for done, (job, (rows, seconds)) in enumerate(zip(missing, _outcomes(missing, processes), strict=True), 1):
                job.keep(folder, rows, seconds)
                total += seconds
                log.debug("%d of %d jobs done", done, len(missing))
        except (ForecastError, PlacementError) as error:
            raise CommandError(f"{experiment}: {error}") from None
        except KeyboardInterrupt:
            terminal.say("The jobs that have finished are kept. Run the command again, without force, to go on.")
            raise
        finally:
            _SOLVERS_LOG.setLevel(logging.NOTSET)
    terminal.say(f"{experiment}: those took {number(total)} CPU s.")


def _outcomes(jobs: Sequence[TrialJob], processes: int) -> Iterator[tuple[Rows, float]]:
    yield _timed(jobs[0].work())  # here, so that kernels are compiled once and not in every worker
    yield from Parallel(processes, return_as="generator")(delayed(_timed)(job.work()) for job in jobs[1:])


def _timed(work: Callable[[], Rows]) -> tuple[Rows, float]:
    began = cpu_seconds()
    rows = [row for row in work() if "step" not in row]
    return rows, cpu_seconds() - began
