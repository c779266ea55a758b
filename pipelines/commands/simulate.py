"""Run each trial for each seed, and record."""

import logging
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from pipelines import terminal
from pipelines.inputs.estate import load_topology
from pipelines.reports.page import count
from pipelines.reports.simulate import SimulationReport
from pipelines.runs import tables
from pipelines.runs.tracking import Results, tracked
from pipelines.settings.simulate import SimulateSettings, TrialSettings

log = logging.getLogger(__name__)


def run(settings: SimulateSettings) -> Results:
    trials = [(point, seed) for point in settings.points for seed in settings.seeds]
    first = settings.points[0]
    terminal.notices(notices := [*load_topology(first.network).notices, *first.trial.assumptions(first)])
    with tracked(settings.run) as record:
        with terminal.stage(f"Running {count(len(trials), 'trial')}"):
            rows = _rows(*trials[0])  # here, so that kernels are compiled once and not in every worker
            later = Parallel(settings.jobs or 1, return_as="generator")(delayed(_rows)(*trial) for trial in trials[1:])
            for done, found in enumerate(later, 2):
                rows += found
                log.debug("%d of %d trials done", done, len(trials))
        results = pd.DataFrame([row for row in rows if "step" not in row])
        timeline = pd.DataFrame([row for row in rows if "step" in row])

        report = SimulationReport(
            results,
            timeline,
            settings.figures,
            settings.axis,
            settings.baseline,
            settings.title,
            not settings.at,
            notices,
        )
        record.metrics = report.metrics
        if len(timeline):
            tables.write_for_programs(timeline.drop(columns=["setting", "case", "x"]), record.folder / "timeline.csv")
        tables.write_for_programs(report.results, record.folder / "trials.csv")
        tables.write_for_programs(report.summary.reset_index(), record.folder / "summary.csv")
        report.write(record.folder / "report.html")
        report.show()
    return record.results


def _rows(point: TrialSettings, seed: int) -> list[dict[str, Any]]:
    return [{**point.labels, "seed": seed, **row} for row in point.trial.run(point, seed)]
