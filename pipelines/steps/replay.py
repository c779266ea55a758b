"""Forecast the holdout, run each policy through it, record."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from omegaconf import DictConfig
from pydantic import PositiveInt

from forecasting import Forecast, Forecaster, Traffic
from forecasting.evaluation import window_origins
from pipelines import inputs, settings, tables, terminal
from pipelines.errors import CommandError
from pipelines.reports.replay import ReplayReport
from pipelines.steps import study
from pipelines.tracking import tracked
from placement import Search, Stop
from placement.errors import suggestion
from placement.kernel.warm_up import SAMPLE
from placement.policies.periodic import Oracle
from placement.timeline.costs import Costs
from placement.timeline.loop import Outcome, Outlook, Recording, replay
from placement.timeline.planner import Planner

log = logging.getLogger(__name__)


def run(config: DictConfig) -> None:
    if config.study is not None:
        study.run(config)
        return
    policies, traffic = _policies(config), inputs.load_traffic(config)
    terminal.notices(traffic.notices)
    period = settings.value(config, "period", PositiveInt)
    origins = window_origins(traffic, inputs.holdout_of(config, traffic, period), period)
    planners = _planners(config, traffic.until(origins[0]), period, inputs.seeds_of(config))
    terminal.notices(assumptions := planners[0].scenario.assumptions)
    with tracked("replay", config) as record:
        with terminal.stage(f"Forecasting with {settings.choice('model')}"):
            recording = record_traffic(
                _forecast(config, traffic, origins), int(origins[0]), list(planners[0].scenario.demands)
            )
        with terminal.stage(f"Replaying {len(traffic) - origins[0]} steps under {len(policies)} policies"):
            outcomes = _replay_all(policies, planners, recording, settings.value(config, "jobs", int) or 1)
        times = traffic.times(np.arange(origins[0], len(traffic)))
        load = np.nansum(recording.actual[:, origins[0] :], axis=0)
        report = ReplayReport(outcomes, times, load, [*traffic.notices, *assumptions])
        record.metrics, record.facts = report.metrics, {"data_fingerprint": traffic.fingerprint}
        tables.write_for_programs(report.by_seed.reset_index(), record.folder / "policies.csv")
        tables.write_for_programs(report.timeline, record.folder / "timeline.csv")
        report.write(record.folder / "report.html")
        report.show()


def record_traffic(forecast: Forecast, start: int, names: Sequence[str]) -> Recording:
    """The traffic and its forecasts as the timeline takes them, for these series in this order."""
    traffic, position = forecast.traffic.select(names), {name: row for row, name in enumerate(forecast.traffic.names)}
    rows = [position[name] for name in names]
    seen = inputs.cleaned_rates(traffic, start)
    return Recording(traffic.values, seen, start, Outlook(forecast.origins, forecast.mean[rows], forecast.upper[rows]))


def _policies(config: DictConfig) -> dict[str, Any]:
    names = settings.value(config, "policies", list[str] | str)
    policies = {}
    for name in [names] if isinstance(names, str) else names:
        if name not in config.policy:
            raise CommandError(f"There is no policy {name}. {suggestion(name, map(str, config.policy))}")
        future = {"future": np.empty((0, 0))} if config.policy[name]._target_.endswith(".Oracle") else {}
        policies[name] = settings.build(config, f"policy.{name}", **future)
    if not policies:
        raise CommandError("policies is empty. Name at least one, as in policies=[observed,lookahead].")
    return policies


def _planners(config: DictConfig, history: Traffic, period: int, seeds: range) -> list[Planner]:
    named = inputs.has_network(config)
    topology = inputs.load_topology(settings.plain(config.network) if named else {"name": None, "path": None})
    site, usual = inputs.Site.of(config, topology), inputs.summarise(history)["usual"].to_dict()
    solver, costs = settings.build(config, "solver"), settings.call(Costs, "costs", settings.plain(config.costs))
    if isinstance(solver, Search):  # The cores go to the policies, and no bound is reported.
        solver = Search(solver.threads or 1, bound=False)
    hours, stop = history.step.total_seconds() / 3600, inputs.stop_of(config)
    return [Planner(site.scenario(usual, seed), solver, stop, costs, hours, period, seed) for seed in seeds]


def _forecast(config: DictConfig, traffic: Traffic, origins: np.ndarray) -> Forecast:
    model, margin = settings.build(config, "model"), settings.build(config, "margin")
    if (horizon := settings.value(config, "horizon", PositiveInt)) < config.period:
        raise CommandError(
            f"horizon={horizon} ends before the next planning time. Make it at least period={config.period}."
        )
    forecaster = Forecaster.fit(traffic.until(origins[0]), model, horizon=horizon, margin=margin, seed=config.seed)
    return forecaster.roll(traffic, origins)


def _replay_all(
    policies: Mapping[str, Any], planners: list[Planner], recording: Recording, jobs: int
) -> dict[str, dict[int, Outcome]]:
    planners[0].solver.solve(SAMPLE, stop=Stop(iterations=1))  # Compile once, and not in every worker.
    tasks = [(name, planner) for planner in planners for name in policies]
    fresh = {
        name: {"future": recording.actual} if isinstance(policy, Oracle) else {} for name, policy in policies.items()
    }
    calls = (delayed(replay)(replace(policies[name], **fresh[name]), planner, recording) for name, planner in tasks)
    outcomes: dict[str, dict[int, Outcome]] = {name: {} for name in policies}
    for done, ((name, planner), outcome) in enumerate(
        zip(tasks, Parallel(jobs, return_as="generator")(calls), strict=True), 1
    ):
        outcomes[name][planner.seed] = outcome
        log.debug("%d of %d replays done", done, len(tasks))
    return outcomes
