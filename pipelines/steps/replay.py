"""Forecast the holdout, run each policy through it, record."""

import logging
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np
from joblib import Parallel, delayed

from forecasting import Forecast, Forecaster, Traffic
from forecasting.cases.building import joint_cases
from forecasting.cases.history import cleaned_rates, summarise
from forecasting.evaluation import window_origins
from forecasting.events.summary import calendar_notices
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.experiments.study import run_study
from pipelines.inputs.estate import NO_NETWORK, Estate
from pipelines.inputs.in_force import InForce, load_in_force
from pipelines.inputs.mapping import map_series
from pipelines.inputs.solver import LEARNED, for_many_plans, load_solver, with_measurements
from pipelines.inputs.traffic import has_network, holdout_of, load_history
from pipelines.reports.replay import ReplayReport
from pipelines.runs import tables
from pipelines.runs.tracking import Results, Run, tracked
from pipelines.settings.replay import ReplaySettings
from placement import Plan, refuse_conflicts
from placement.planning.planner import Planner
from placement.timeline.recording import Outlook, Recording, TrafficPolicy
from placement.timeline.replay import Outcome, replay

log = logging.getLogger(__name__)


def run(settings: ReplaySettings) -> Results:
    if settings.study:
        return run_study(settings, settings.study)
    history = load_history(settings.data, settings.network)
    traffic = history.traffic
    origins = window_origins(traffic, holdout_of(settings.holdout, traffic, settings.period), settings.period)
    start, policies, background = int(origins[0]), settings.policies, settings.background
    planners, scale, assumptions = _planners(settings, traffic.until(start))
    traffic, scenario = replace(traffic, values=traffic.values * scale), planners[0].scenario
    if background.links:
        assumptions.append(f"Other traffic is generated on {background.links:.0%} of the links (background).")
    terminal.notices(assumptions)

    with tracked(settings.run) as record:
        in_force = _in_force(settings, planners[0], traffic.until(start), record)
        assumptions += in_force.notices
        with terminal.stage(f"Forecasting with {settings.model_name}"):
            recording = record_traffic(_forecast(settings, traffic, origins), start, list(scenario.demands))
        if background.links:
            others = background.draw(len(scenario.network.links), len(traffic) - start, settings.run.seed)
            recording = replace(recording, background=others)
        with terminal.many_searches(f"Replaying {len(traffic) - start} steps under {len(policies)} policies"):
            outcomes = _replay_all(policies, planners, recording, in_force.plan, settings.jobs or 1)

        times, load = traffic.times(np.arange(start, len(traffic))), np.nansum(recording.actual[:, start:], axis=0)
        report = ReplayReport(outcomes, times, load, [*traffic.notices, *assumptions], settings.follow_ups)
        record.metrics, record.facts = report.metrics, {"data_fingerprint": traffic.fingerprint}
        history.record(record)
        _write(record, report, settings.run.seed)
        report.show()
    report.show_follow_up()
    return record.results


def record_traffic(forecast: Forecast, start: int, names: Sequence[str]) -> Recording:
    """The traffic and its forecasts as the timeline takes them, for these series in this order."""
    traffic, position = forecast.traffic.select(names), {name: row for row, name in enumerate(forecast.traffic.names)}
    rows = [position[name] for name in names]
    seen = cleaned_rates(traffic, start)
    outlook = Outlook(forecast.origins, forecast.mean[rows], forecast.upper[rows])
    return Recording(traffic.values, seen, start, outlook, cases=partial(joint_cases, forecast, names=names))


def _planners(settings: ReplaySettings, history: Traffic) -> tuple[list[Planner], float, list[str]]:
    """One for each seed, the Mbit/s of one unit of traffic, and what was assumed."""
    if not has_network(settings.data, settings.network):
        raise CommandError(NO_NETWORK)
    estate, usual = Estate.load(settings.network, settings.services, settings.rules), summarise(history)["usual"]
    mapped = map_series(
        settings.mapping, usual.to_dict(), estate.topology, settings.run.seed, settings.data.cluster_load
    )
    rates = (usual[list(mapped.ends)] * mapped.scale).to_dict()
    scenarios = [estate.scenario(rates, seed, mapped.ends) for seed in settings.seeds]
    solver = with_measurements(for_many_plans(load_solver(settings.solver)), settings.solver, scenarios[0].network)
    hours = history.step.total_seconds() / 3600
    first = Planner(scenarios[0], solver, settings.solver.stop, settings.costs, hours, settings.period)
    planners = [
        replace(first, scenario=scenario, seed=seed, headroom=settings.headroom, moves=settings.moves)
        for seed, scenario in zip(settings.seeds, scenarios, strict=True)
    ]
    return planners, mapped.scale, [*mapped.notices, *scenarios[0].assumptions]


def _in_force(settings: ReplaySettings, planner: Planner, history: Traffic, record: Run) -> InForce:
    """What runs as the replay begins. Rules that conflict are refused now, before the forecast is made."""
    last = cleaned_rates(history.select(list(planner.scenario.demands)), len(history))[:, -1]
    in_force = load_in_force(settings.previous, present := planner.problem(last), settings.run.seed, record)
    refuse_conflicts(present, in_force.plan)
    terminal.notices(in_force.notices)
    return in_force


def _forecast(settings: ReplaySettings, traffic: Traffic, origins: np.ndarray) -> Forecast:
    forecaster = Forecaster.fit(
        traffic.until(origins[0]),
        settings.model,
        horizon=settings.horizon,
        margin=settings.margin,
        seed=settings.run.seed,
        calendar=settings.calendar,
    )
    if forecaster.effects is not None:
        terminal.notices(calendar_notices(forecaster.effects, traffic))
    return forecaster.roll(traffic, origins)


def _replay_all(
    policies: Mapping[str, TrafficPolicy],
    planners: list[Planner],
    recording: Recording,
    in_force: Plan | None,
    jobs: int,
) -> dict[str, dict[int, Outcome]]:
    tasks = [(name, planner) for planner in planners for name in policies]
    calls = (
        delayed(replay)(deepcopy(policies[name]), planner, recording, in_force=in_force) for name, planner in tasks
    )
    outcomes: dict[str, dict[int, Outcome]] = {name: {} for name in policies}
    for done, ((name, planner), outcome) in enumerate(
        zip(tasks, Parallel(jobs, return_as="generator")(calls), strict=True), 1
    ):
        outcomes[name][planner.seed] = outcome
        log.debug("%d of %d replays done", done, len(tasks))
    return outcomes


def _write(record: Run, report: ReplayReport, seed: int) -> None:
    tables.write_for_programs(report.by_seed.reset_index(), record.folder / "policies.csv")
    tables.write_for_programs(report.timeline, record.folder / "timeline.csv")
    for name, by_seed in report.outcomes.items():
        if state := by_seed[seed].learned:
            is_first = not (record.folder / LEARNED).exists()
            state.save(record.folder / (LEARNED if is_first else f"learned_{name}.json"))
    report.write(record.folder / "report.html")
