"""Build the problem, solve, check, list the actions, record."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pandas as pd
from omegaconf import DictConfig
from pydantic import NonNegativeFloat, NonNegativeInt

from pipelines import inputs, settings, tables, terminal
from pipelines.errors import CommandError
from pipelines.reports.changes import Changes
from pipelines.reports.place import write_page
from pipelines.tracking import Run, read_facts, tracked
from placement import Plan, Problem, Solver, Stop, read_plan, read_problem, write_actions, write_plan, write_problem

OVERPROVISIONED_SHARE = 0.8  # of the past peak
FIRST_PLACEMENT_SHARE = 1 / 3  # of the time limit
_TARGETS = {
    "upper": "the peak of each forecast's upper bound",
    "mean": "the peak of each forecast",
    "observed": "the last observed traffic",
    "overprovisioned": "80% of each series' past peak",
}


def run(config: DictConfig) -> None:
    solver, stop = settings.build(config, "solver"), inputs.stop_of(config)
    name, seed = settings.choice("solver"), settings.value(config, "seed", NonNegativeInt)
    path = settings.value(config, "previous", Path | None)
    previous = read_plan(path / "plan.json" if path.is_dir() else path) if path else None
    with tracked("place", config) as record:
        problem, present, assumptions = (
            _from_file(config) if config.problem is not None else _from_forecast(config, record)
        )
        terminal.notices(assumptions)
        if previous is None and present is not None:
            with terminal.stage("No plan is in force (previous=), so placing for the last observed traffic first"):
                previous, stop = _first_placement(solver, present, stop, seed)
            assumptions.append("The plan in force is a first placement for the last observed traffic (previous).")
        with terminal.stage(f"Placing {len(problem.demand):,} demands with {name}"):
            result = solver.solve(problem, previous, stop=stop, seed=seed)
        changes = Changes(problem, previous, result, name, assumptions)
        _write(record, changes, previous)
        changes.show()


def _first_placement(solver: Solver, present: Problem, stop: Stop, seed: int) -> tuple[Plan, Stop]:
    """The plan, and what is left of the stopping rule."""
    share = None if stop.seconds is None else stop.seconds * FIRST_PLACEMENT_SHARE
    first = solver.solve(present, stop=replace(stop, seconds=share), seed=seed)
    if first.interrupted:
        raise KeyboardInterrupt
    left = stop.seconds - min(share, first.seconds) if stop.seconds and share else None
    return first.solved()[0], replace(stop, seconds=left)


def _from_file(config: DictConfig) -> tuple[Problem, None, list[str]]:
    if unused := [key for key in ("forecast", "network", "services", "plan_for") if settings.was_given(key)]:
        raise CommandError(f"A problem file holds its own network, services and rates. Drop {unused[0]}, or problem.")
    return _with_objective(config, read_problem(settings.value(config, "problem", Path))), None, []


def _from_forecast(config: DictConfig, record: Run) -> tuple[Problem, Problem, list[str]]:
    """The problem to plan for, the one for the last observed traffic, and what was assumed."""
    plan_for = settings.value(config, "plan_for", Literal["upper", "mean", "observed", "overprovisioned"])
    source = record.store.train_folder(settings.value(config, "forecast", str | None), record.scratch)
    file = source / "forecast.csv" if source.is_dir() else source
    rates, notices = _rates(file, plan_for)
    facts = read_facts(file.parent)
    record.facts["train_run"] = facts.get("run_id")
    if facts.get("run_id"):
        record.store.client.set_tag(
            record.id, "mlflow.note.content", f"[Its train run]({record.store.link(facts['run_id'])})"
        )
    if settings.choice("network") == "trained":
        for key, item in (facts.get("network") or {}).items():
            if not settings.was_given(f"network.{key}") and not (key == "path" and settings.was_given("network.name")):
                config.network[key] = item
    site = inputs.Site.of(config, inputs.load_topology(settings.plain(config.network)))
    scenario = site.scenario(rates["usual"].to_dict(), config.seed)
    problem, present = (
        _with_objective(config, scenario.problem(rates[key].to_dict())) for key in (plan_for, "observed")
    )
    return problem, present, [f"Planned for {_TARGETS[plan_for]} (plan_for).", *notices, *scenario.assumptions]


def _rates(file: Path, plan_for: str) -> tuple[pd.DataFrame, list[str]]:
    """For each series: its usual rate, and its rate under each choice of `plan_for`."""
    forecast = tables.read_rates(file, ["unique_id", "ds"], ["mean", "upper"]).sort_values("ds", kind="stable")
    by_series = forecast.groupby("unique_id")
    rates = by_series[["mean", "upper"]].max()
    if (beside := file.with_name("history.csv")).exists():
        history = tables.read_rates(beside, ["unique_id"], ["last", "usual", "peak"]).groupby("unique_id").last()
        if rates.index.isin(history.index).all():
            history["overprovisioned"] = OVERPROVISIONED_SHARE * history["peak"]
            return rates.join(history.rename(columns={"last": "observed"})), []
    if plan_for in ("observed", "overprovisioned"):
        raise CommandError(
            f"plan_for={plan_for} needs these series in {beside}. Use a train run's folder, or plan_for=upper."
        )
    notice = f"No history.csv covers {file.name}, so its first step stands in for the last observed traffic."
    return rates.assign(observed=by_series["mean"].first(), usual=by_series["mean"].mean()), [notice]


def _with_objective(config: DictConfig, problem: Problem) -> Problem:
    given = settings.value(config, "weights", dict[str, NonNegativeFloat | None])
    weights = {**problem.weights, **{term: weight for term, weight in given.items() if weight is not None}}
    limited = problem.one_replica_per_path or settings.value(config, "one_replica_per_path", bool)
    return replace(problem, weights=weights, one_replica_per_path=limited)


def _write(record: Run, changes: Changes, previous: Plan | None) -> None:
    folder, result = record.folder, changes.result
    write_problem(changes.problem, folder / "problem.json")
    write_plan(changes.plan, folder / "plan.json")
    if previous is not None:
        write_plan(previous, folder / "previous.json")
    write_actions(changes.actions, folder / "actions.json")
    tables.write_for_spreadsheets(changes.action_table, folder / "actions.csv")
    tables.write_for_spreadsheets(
        pd.DataFrame(changes.reasons.items(), columns=["demand", "reason"]), folder / "rejected.csv"
    )
    write_page(changes, folder / "report.html")
    record.facts["data_fingerprint"] = hashlib.sha256((folder / "problem.json").read_bytes()).hexdigest()[:16]
    record.metrics = {
        **changes.assessment.terms,
        "objective": result.objective,
        "status": str(result.status),
        "bound": result.bound,
        "gap": result.gap,
        "solve_seconds": result.seconds,
        **changes.counts,
    }
