"""Run one `--multirun`, from its first job to the table that ranks them all."""

import tempfile
from math import inf, nan
from pathlib import Path

import pandas as pd

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.runs import tables
from pipelines.runs.store import Store
from pipelines.sweeps.jobs import Job, JobOutcome, RankedMetric, attempt, load_jobs, ranked_metric
from pipelines.sweeps.remote import run_on_cluster


def take_job(job: Job, *, figure_awaited: bool) -> float:
    """Run a job, and return the figure that it is ranked by, or NaN.

    Jobs for a cluster are only noted here, and are sent together when the sweep ends.

    Args:
        job: A job that Hydra has composed.
        figure_awaited: Whether a sweeper needs the figure to choose the next job. The job is then sent at once.
    """
    job.save()
    if job.cluster is None:
        terminal.say(f"\nJob {job.number}: {' '.join(job.overrides)}", "bold")
        outcome = attempt(job.keys) if job.keys else JobOutcome(error=job.error)
        job = job.finish(outcome)
    elif figure_awaited:
        (job,) = run_on_cluster(job.cluster, [job])

    figure = job.figure(ranked_metric([job]))
    return nan if figure is None else figure


def end_sweep(notes: Path, *, complete: bool) -> None:
    """Run the jobs that wait for a cluster, and close the sweep, whatever happens to them.

    Args:
        notes: The sweep's scratch folder.
        complete: Whether Hydra got through all jobs. If not, none is sent to a cluster.

    Raises:
        CommandError: A job of a complete sweep has failed.
    """
    try:
        if complete:
            _run_waiting_jobs(load_jobs(notes))
    except BaseException:
        complete = False
        raise
    finally:
        jobs = load_jobs(notes)
        _close(jobs, complete=complete)

    failed = sum(job.error is not None for job in jobs)
    if complete and failed:
        raise CommandError(f"{failed} of {len(jobs)} jobs failed.")


def _run_waiting_jobs(jobs: list[Job]) -> None:
    """Send the jobs that wait for a cluster to it, one cluster after another."""
    waiting = [job for job in jobs if job.cluster and not job.ended]
    for address in sorted({str(job.cluster) for job in waiting}):
        run_on_cluster(address, [job for job in waiting if job.cluster == address])


def _close(jobs: list[Job], *, complete: bool) -> None:
    """Show the ranking, keep it with the sweep's own MLflow run, and end that run."""
    metric = ranked_metric(jobs)
    ranking = _rank(jobs, metric)
    _show(ranking, metric.name)

    if not complete:
        status = "KILLED"
    elif any(job.error for job in jobs):
        status = "FAILED"
    else:
        status = "FINISHED"

    with tempfile.TemporaryDirectory(prefix="vnfcast") as folder:
        tables.write_for_spreadsheets(ranking, Path(folder, "sweep.csv"))
        for experiment in {job.experiment for job in jobs}:
            store = Store.open(experiment)
            with store.explaining():
                parent = store.sweep_run(jobs[0].command, jobs[0].position.sweep)
                for run_id in store.running_children(parent):  # Their processes were killed.
                    store.end(run_id, "KILLED")
                store.log_files(parent, Path(folder))
                store.end(parent, status)


def _rank(jobs: list[Job], metric: RankedMetric) -> pd.DataFrame:
    """Return a row for each job, best first and failures last. It shows only the overrides in which jobs differ."""
    common = set.intersection(*(set(job.overrides) for job in jobs)) if len(jobs) > 1 else set()

    def rank(job: Job) -> tuple[bool, float]:
        figure = job.figure(metric)
        return bool(job.error), inf if figure is None else metric.sign * figure

    rows = [
        {
            "job": job.number,
            "settings": " ".join(item for item in job.overrides if item not in common),
            metric.name: job.figure(metric),
            "run": job.results.run_id if job.results else None,
            "results": str(job.results.folder) if job.results else None,
            "error": job.error,
        }
        for job in sorted(jobs, key=rank)
    ]
    return pd.DataFrame(rows, dtype=object)


def _show(ranking: pd.DataFrame, metric: str) -> None:
    """Print the finished jobs as a table, and then a line for each failure."""
    failed = ranking["error"].notna()
    lines = []
    for _, row in ranking[~failed].iterrows():
        figure = "-" if row[metric] is None else f"{row[metric]:,.6g}"
        lines.append([row["settings"], str(row["job"]), figure, row["results"]])
    if lines:
        terminal.table(["Best first", "job", metric, "results"], lines)

    for _, row in ranking[failed].iterrows():
        terminal.say(f"Failed: job {row['job']} ({row['settings']}). {row['error']}")
