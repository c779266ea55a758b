"""Forecast the holdout, run each policy through it, record."""

import logging
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np
from joblib import Parallel, delayed

from forecasting import Forecast, Forecaster, Traffic
from forecasting.evaluation import window_origins
from forecasting.events.summary import calendar_notices
from forecasting.scenarios.building import draw_scenarios
from forecasting.scenarios.history import cleaned_rates, summarise
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.inputs.current_plan import CurrentPlan, load_current_plan
from pipelines.inputs.estate import NO_NETWORK, Estate
from pipelines.inputs.mapping import map_series
from pipelines.inputs.solver import LEARNED, for_many_plans, load_solver, with_measurements
from pipelines.inputs.traffic import has_network, holdout_of, load_history
from pipelines.reports.replay import ReplayReport
from pipelines.research.experiments.study import run_study
from pipelines.runs import tables
from pipelines.runs.tracking import Results, Run, tracked
from pipelines.settings.replay import ReplaySettings
from placement import Plan, refuse_conflicts
from placement.planning.planner import Planner
from placement.simulation.recording import RecordedForecasts, Recording, TrafficPolicy
from placement.simulation.replay import PolicyRun, replay

log = logging.getLogger(__name__)


def run(settings: ReplaySettings) -> Results:
    if settings.study:
        return run_study(settings, settings.study)
    history = load_history(settings.data, settings.network)
    traffic = history.traffic
    origins = window_origins(traffic, holdout_of(settings.holdout, traffic, settings.period), settings.period)
    start = int(origins[0])
    policies = settings.policies
    background = settings.background
    planners, scale, assumptions = _planners(settings, traffic.until(start))
    traffic = replace(traffic, values=traffic.values * scale)
    infrastructure = planners[0].infrastructure
    if background.links:
        assumptions.append(f"Other traffic is generated on {background.links:.0%} of the links (background).")
    terminal.notices(assumptions)

    with tracked(settings.run) as record:
        current_plan = _current_plan(settings, planners[0], traffic.until(start), record)
        assumptions += current_plan.notices
        with terminal.stage(f"Forecasting with {settings.model_name}"):
            recording = record_traffic(_forecast(settings, traffic, origins), start, list(infrastructure.demands))
        if background.links:
            others = background.draw(len(infrastructure.network.links), len(traffic) - start, settings.run.seed)
            recording = replace(recording, background=others)
        with terminal.many_searches(f"Replaying {len(traffic) - start} steps under {len(policies)} policies"):
            outcomes = _replay_all(policies, planners, recording, current_plan.plan, settings.jobs or 1)

        times = traffic.times(np.arange(start, len(traffic)))
        load = np.nansum(recording.actual[:, start:], axis=0)
        report = ReplayReport(outcomes, times, load, [*traffic.notices, *assumptions], settings.follow_ups)
        record.metrics = report.metrics
        record.facts = {"data_fingerprint": traffic.fingerprint}
        history.record(record)
        _write(record, report, settings.run.seed)
        report.show()
    report.show_follow_up()
    return record.results


def record_traffic(forecast: Forecast, start: int, names: Sequence[str]) -> Recording:
    """The traffic and its forecasts as the timeline takes them, for these series in this order."""
    traffic = forecast.traffic.select(names)
    position = {name: row for row, name in enumerate(forecast.traffic.names)}
    rows = [position[name] for name in names]
    seen = cleaned_rates(traffic, start)
    outlook = RecordedForecasts(forecast.origins, forecast.mean[rows], forecast.upper[rows])
    return Recording(traffic.values, seen, start, outlook, cases=partial(draw_scenarios, forecast, names=names))


def _planners(settings: ReplaySettings, history: Traffic) -> tuple[list[Planner], float, list[str]]:
    """One for each seed, the Mbit/s of one unit of traffic, and what was assumed."""
    if not has_network(settings.data, settings.network):
        raise CommandError(NO_NETWORK)
    estate = Estate.load(settings.network, settings.services, settings.rules)
    usual = summarise(history)["usual"]
    mapped = map_series(
        settings.mapping, usual.to_dict(), estate.topology, settings.run.seed, settings.data.cluster_load
    )
    rates = (usual[list(mapped.ends)] * mapped.scale).to_dict()
    scenarios = [estate.infrastructure(rates, seed, mapped.ends) for seed in settings.seeds]
    solver = with_measurements(for_many_plans(load_solver(settings.solver)), settings.solver, scenarios[0].network)
    hours = history.step.total_seconds() / 3600
    first = Planner(scenarios[0], solver, settings.solver.stop, settings.costs, hours, settings.period)
    planners = [
        replace(first, infrastructure=infrastructure, seed=seed, headroom=settings.headroom, moves=settings.moves)
        for seed, infrastructure in zip(settings.seeds, scenarios, strict=True)
    ]
    return planners, mapped.scale, [*mapped.notices, *scenarios[0].assumptions]


def _current_plan(settings: ReplaySettings, planner: Planner, history: Traffic, record: Run) -> CurrentPlan:
    """What runs as the replay begins. Rules that conflict are refused now, before the forecast is made."""
    last = cleaned_rates(history.select(list(planner.infrastructure.demands)), len(history))[:, -1]
    current_plan = load_current_plan(settings.previous, present := planner.problem(last), settings.run.seed, record)
    refuse_conflicts(present, current_plan.plan)
    terminal.notices(current_plan.notices)
    return current_plan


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
    current_plan: Plan | None,
    jobs: int,
) -> dict[str, dict[int, PolicyRun]]:
    tasks = [(name, planner) for planner in planners for name in policies]
    calls = (
        delayed(replay)(deepcopy(policies[name]), planner, recording, current_plan=current_plan)
        for name, planner in tasks
    )
    outcomes: dict[str, dict[int, PolicyRun]] = {name: {} for name in policies}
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
