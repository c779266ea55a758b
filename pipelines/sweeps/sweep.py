"""One `--multirun` from its first job to its closing table."""

from math import nan
from pathlib import Path

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.sweeps.jobs import Job, JobOutcome, attempt_in_sweep, jobs_in, measure_of
from pipelines.sweeps.ranking import close_sweep
from pipelines.sweeps.remote import run_on_cluster


def take_job(job: Job, *, figure_awaited: bool) -> float:
    """Returns the job's figure, or NaN. Jobs for a cluster are sent together at the end, unless a sweeper awaits it."""
    job.save()
    if job.cluster is None:
        terminal.say(f"\nJob {job.number}: {' '.join(job.overrides)}", "bold")
        job = job.finish(attempt_in_sweep(job.keys) if job.keys else JobOutcome(error=job.error))
    elif figure_awaited:
        (job,) = run_on_cluster(job.cluster, [job])
    figure = job.figure(measure_of([job]))
    return nan if figure is None else figure


def end_sweep(notes: Path, *, complete: bool) -> None:
    """Run the jobs that wait for a cluster, and close the sweep, whatever happens to them."""
    try:
        waiting = [job for job in jobs_in(notes) if job.cluster and not job.ended and complete]
        for address in sorted({str(job.cluster) for job in waiting}):
            run_on_cluster(address, [job for job in waiting if job.cluster == address])
    except BaseException:
        complete = False
        raise
    finally:
        close_sweep(jobs := jobs_in(notes), complete=complete)
    if complete and (failed := sum(job.error is not None for job in jobs)):
        raise CommandError(f"{failed} of {len(jobs)} jobs failed.")
