"""Lay out the trials, run them for each seed, record."""

import logging

import pandas as pd
from joblib import Parallel, delayed
from omegaconf import DictConfig

from pipelines import inputs, settings, tables, terminal
from pipelines.errors import CommandError
from pipelines.reports.page import count
from pipelines.reports.simulate import SimulationReport
from pipelines.tracking import tracked
from pipelines.trials.grid import points_of

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    _refuse_unused(config)
    trials = [(point, seed) for point in points_of(config) for seed in inputs.seeds_of(config)]
    axis, baseline, title = [settings.value(config, key, str | None) for key in ("axis", "baseline", "title")]
    figures, jobs = settings.value(config, "figures", list[str]), settings.value(config, "jobs", int) or 1
    terminal.notices(notices := [*inputs.load_topology(settings.plain(config.network)).notices, *_generated(config)])
    with tracked("simulate", config) as record:
        with terminal.stage(f"Running {count(len(trials), 'trial')}"):
            # The first runs here, so that kernels are compiled once and not in every worker.
            rows = trials[0][0].run(trials[0][1])
            later = Parallel(jobs, return_as="generator")(delayed(point.run)(seed) for point, seed in trials[1:])
            for done, found in enumerate(later, 2):
                rows += found
                log.debug("%d of %d trials done", done, len(trials))
        results, timeline = (pd.DataFrame([row for row in rows if ("step" in row) == kind]) for kind in (False, True))
        report = SimulationReport(results, timeline, figures, axis, baseline, title, not config.at, notices)
        if len(timeline):
            tables.write_for_programs(timeline.drop(columns=["setting", "case", "x"]), record.folder / "timeline.csv")
        record.metrics = report.metrics
        tables.write_for_programs(report.results, record.folder / "trials.csv")
        tables.write_for_programs(report.summary.reset_index(), record.folder / "summary.csv")
        report.write(record.folder / "report.html")
        report.show()


def _generated(config: DictConfig) -> list[str]:
    if (trial := settings.choice("trial")) not in ("requests", "placement"):
        load = trial != "bandit" and config.data.get("path") is None
        return ["The cluster's load is generated (data.path)."] * load + ["The flows and prices are generated."] * (
            trial != "fit"
        )
    steady = trial == "placement" or (config.links.stay_up == 1 and not config.links.flaky)
    notices = ["The requests, servers and capacities are generated (workload)."] * ("path" not in config.workload)
    return notices + ["The links degrade at random (links.path)."] * (config.links.path is None and not steady)


def _refuse_unused(config: DictConfig) -> None:
    if "study" in config:
        raise CommandError(f"The experiment {settings.choice('experiment')} belongs to pipelines.replay. Run it there.")
    if settings.choice("policy") == "immediate" and settings.was_given("solver"):
        raise CommandError(
            "policy=immediate routes by admission=, and uses no solver. Drop solver, or use policy=windows."
        )
    sized = [key for key in config.network if key not in ("name", "path") and settings.was_given(f"network.{key!s}")]
    if sized and settings.choice("trial") in ("requests", "placement"):
        raise CommandError(f"network.{sized[0]!s} is not used here: the workload equips the network. Set its keys.")
