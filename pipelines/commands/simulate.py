"""Run each trial of `simulate` for each seed, and record the results."""

import logging
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from forecasting.files import text_encoding
from pipelines import terminal
from pipelines.inputs.infrastructure import load_topology
from pipelines.reports.simulate import SimulationReport
from pipelines.runs import tables
from pipelines.runs.tracking import Results, tracked
from pipelines.settings.simulate import Figures, SimulateSettings, TrialSettings
from placement.wording import count

log = logging.getLogger(__name__)


def run(settings: SimulateSettings) -> Results:
    """Run every point with every seed, and write the tables and the report."""
    trials = [(point, seed) for point in settings.points for seed in settings.seeds]
    first_point = settings.points[0]
    notices = [*load_topology(first_point.network).notices, *first_point.trial.assumptions(first_point)]
    terminal.notices(notices)

    with tracked(settings.run) as record:
        with terminal.stage(f"Running {count(len(trials), 'trial')}"):
            rows = _run_trials(trials, settings.jobs or 1)
        results = pd.DataFrame([row for row in rows if "step" not in row])
        timeline = pd.DataFrame([row for row in rows if "step" in row])

        report = SimulationReport(
            results,
            timeline,
            figures=settings.figures,
            axis=settings.axis,
            baseline=settings.baseline,
            title=settings.title,
            cumulative=not settings.at,
            assumptions=notices,
        )
        record.metrics = report.metrics
        if len(timeline):
            tables.write_for_programs(timeline.drop(columns=["setting", "case", "x"]), record.folder / "timeline.csv")
        tables.write_for_programs(report.results, record.folder / "trials.csv")
        tables.write_for_programs(report.summary.reset_index(), record.folder / "summary.csv")
        report.write(record.folder / "report.html")
        report.show()
    return record.results


def run_trial(point: TrialSettings, seed: int) -> list[Figures]:
    """Run one point with one seed, in this process or in a worker, and return its figures."""
    with text_encoding(point.encoding):
        return point.trial.run(point, seed)


def _run_trials(trials: list[tuple[TrialSettings, int]], processes: int) -> list[dict[str, Any]]:
    """Run the trials, and return all their rows in order."""
    rows = _labelled_rows(*trials[0])  # The first runs here, so that kernels are compiled once and not in every worker.
    calls = (delayed(_labelled_rows)(point, seed) for point, seed in trials[1:])
    for done, trial_rows in enumerate(Parallel(processes, return_as="generator")(calls), 2):
        rows += trial_rows
        log.debug("%d of %d trials done", done, len(trials))
    return rows


def _labelled_rows(point: TrialSettings, seed: int) -> list[dict[str, Any]]:
    """Run one trial, and return its rows with the point's labels and the seed."""
    return [{**point.labels, "seed": seed, **row} for row in run_trial(point, seed)]
