"""The table that closes a sweep: its runs, best first, and then its failures."""

import tempfile
from math import inf
from pathlib import Path

import pandas as pd

from pipelines import terminal
from pipelines.runs import tables
from pipelines.runs.store import Store
from pipelines.sweeps.jobs import Job, measure_of


def close_sweep(jobs: list[Job], *, complete: bool) -> None:
    """Show the table, keep it with the sweep's own MLflow run, and end that run."""
    command = jobs[0].command
    sweep = jobs[0].position.sweep
    _show(table := _ranked(jobs), measure_of(jobs).name)
    status = "FAILED" if any(job.error for job in jobs) else "FINISHED"
    with tempfile.TemporaryDirectory(prefix="vnfcast") as folder:
        tables.write_for_spreadsheets(table, file := Path(folder, "sweep.csv"))
        for store in map(Store.open, {job.experiment for job in jobs}):
            with store.explaining():
                parent = store.sweep_run(command, sweep)
                for run in store.children(parent):
                    if run.info.status == "RUNNING":  # Its process was killed.
                        store.client.set_terminated(run.info.run_id, "KILLED")
                store.client.log_artifact(parent, str(file))
                store.client.set_terminated(parent, status if complete else "KILLED")


def _ranked(jobs: list[Job]) -> pd.DataFrame:
    measure = measure_of(jobs)
    common = set.intersection(*(set(job.overrides) for job in jobs)) if len(jobs) > 1 else set()

    def rank(job: Job) -> tuple[bool, float]:
        figure = job.figure(measure)
        return bool(job.error), inf if figure is None else measure.sign * figure

    rows = [
        {
            "job": job.number,
            "settings": " ".join(item for item in job.overrides if item not in common),
            measure.name: job.figure(measure),
            "run": job.results and job.results.run_id,
            "results": job.results and str(job.results.folder),
            "error": job.error,
        }
        for job in sorted(jobs, key=rank)
    ]
    return pd.DataFrame(rows, dtype=object)


def _show(table: pd.DataFrame, measure: str) -> None:
    failed = table["error"].notna()
    lines = [
        [row["settings"], str(row["job"]), "-" if row[measure] is None else f"{row[measure]:,.6g}", row["results"]]
        for _, row in table[~failed].iterrows()
    ]
    if lines:
        terminal.table(["Best first", "job", measure, "results"], lines)
    for _, row in table[failed].iterrows():
        terminal.say(f"Failed: job {row['job']} ({row['settings']}). {row['error']}")
