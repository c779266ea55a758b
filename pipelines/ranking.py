"""The table that closes a sweep: its runs, best first, and then its failures."""

import tempfile
from collections.abc import Mapping
from fnmatch import fnmatchcase
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pipelines import tables, terminal
from pipelines.store import FOLDER_TAG, JOB_TAG, Store
from pipelines.sweep import Job


class _Measure(NamedTuple):
    name: str
    patterns: tuple[str, ...]  # of metrics; the best match of the first pattern that has any
    sign: int = 1  # -1 where more is better

    def of(self, metrics: Mapping[str, float]) -> float | None:
        for pattern in self.patterns:
            if found := [figure for name, figure in metrics.items() if fnmatchcase(name, pattern)]:
                return min(found, key=lambda figure: self.sign * figure)
        return None


_MEASURES = {
    "train": _Measure("wape", ("wape",)),
    "place": _Measure("objective", ("objective",)),
    "replay": _Measure("total_cost", ("*/total_cost",)),
    "simulate": _Measure("acceptance", ("acceptance", "*/acceptance"), -1),
}


def close_sweep(jobs: list[Job], *, complete: bool) -> None:
    """Show the table, keep it with the sweep's own MLflow run, and end that run."""
    command, measure = jobs[0].command, _MEASURES[jobs[0].command]
    stores = {name: Store.open(name) for name in {job.experiment for job in jobs}}
    runs = {}
    for store in stores.values():
        with store.explaining():
            for run in store.children(store.sweep_run(command)):
                if run.info.status == "FINISHED":
                    runs[run.data.tags.get(JOB_TAG)] = run
                elif run.info.status == "RUNNING":  # Its process was killed.
                    store.client.set_terminated(run.info.run_id, "KILLED")
    rows = _rows(jobs, runs, measure)
    _show(rows, measure)
    status = "KILLED" if not complete else "FAILED" if any(job.error for job in jobs) else "FINISHED"
    with tempfile.TemporaryDirectory(prefix="vnfcast") as folder:
        tables.write_for_spreadsheets(pd.DataFrame(rows), file := Path(folder, "sweep.csv"))
        for store in stores.values():
            with store.explaining():
                store.client.log_artifact(parent := store.sweep_run(command), str(file))
                store.client.set_terminated(parent, status)


def _rows(jobs: list[Job], runs: Mapping[str, Any], measure: _Measure) -> list[dict[str, Any]]:
    common = set.intersection(*(set(job.overrides) for job in jobs)) if len(jobs) > 1 else set()
    rows: list[dict[str, Any]] = []
    for job in jobs:
        run = None if job.error else runs.get(str(job.number))
        rows.append(
            {
                "job": job.number,
                "settings": " ".join(item for item in job.overrides if item not in common),
                measure.name: run and measure.of(run.data.metrics),
                "run": run and run.info.run_id,
                "results": run and run.data.tags.get(FOLDER_TAG),
                "error": job.error,
            }
        )

    def rank(row: Mapping[str, Any]) -> tuple[bool, float]:
        return bool(row["error"]), inf if row[measure.name] is None else measure.sign * row[measure.name]

    return sorted(rows, key=rank)


def _show(rows: list[dict[str, Any]], measure: _Measure) -> None:
    lines = [
        [
            row["settings"],
            str(row["job"]),
            "-" if (x := row[measure.name]) is None else f"{x:,.6g}",
            row["results"] or "",
        ]
        for row in rows
        if not row["error"]
    ]
    if lines:
        terminal.table(["Best first", "job", measure.name, "results"], lines)
    for row in (row for row in rows if row["error"]):
        terminal.say(f"Failed: job {row['job']} ({row['settings']}). {row['error']}")
