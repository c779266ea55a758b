"""Build the problem, solve, check, list the actions, record."""

import hashlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Literal

import pandas as pd
from omegaconf import DictConfig
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from pipelines import inputs, links, settings, solvers, tables, terminal
from pipelines.errors import CommandError
from pipelines.posing import Posed, pose
from pipelines.reports.changes import Changes
from pipelines.reports.page import count
from pipelines.reports.place import write_page
from pipelines.reports.reliability import failure_summary, reliability_sections
from pipelines.tracking import Run, tracked
from placement import Keeping, Plan, Problem, Solver, Stop, Ucb, read_plan, write_actions, write_plan, write_problem
from placement.reliability.failures import Failure, single_failures
from placement.reliability.pruning import Pruned, unreliable
from placement.solvers.base import uninterrupted

FIRST_PLACEMENT_SHARE = 1 / 3  # of the time limit


def run(config: DictConfig) -> None:
    solver, stop = solvers.solver_of(config), inputs.stop_of(config)
    name, seed = settings.choice("solver"), settings.value(config, "seed", NonNegativeInt)
    path, failing = settings.value(config, "previous", Path | None), settings.value(config, "failures", bool)
    previous = read_plan(path / "plan.json" if path.is_dir() else path) if path else None
    with tracked("place", config) as record:
        posed = pose(config, record)
        problem, solver = _with_signals(config, posed, solvers.with_measurements(solver, config, posed.problem.network))
        terminal.notices(assumptions := posed.assumptions)
        if previous is None and posed.present is not None:
            with terminal.stage("No plan is in force (previous=), so placing for the last observed traffic first"):
                previous, stop = _first_placement(solver, replace(posed.present, network=problem.network), stop, seed)
            assumptions.append("The plan in force is a first placement for the last observed traffic (previous).")
        if (share := settings.value(config, "migrate", Annotated[float, Field(ge=0, le=1)] | None)) is not None:
            solver = Keeping(solver, share)
        with terminal.stage(f"Placing {count(len(problem.demand), 'demand')} with {name}"):
            if isinstance(solver, Ucb):
                result, solver = solver.decide(problem, previous, stop=stop, seed=seed)
                solver.knowledge.save(record.folder / solvers.LEARNED)
            else:
                result = solver.solve(problem, previous, stop=stop, seed=seed)
        changes = Changes(problem, previous, result, name, assumptions)
        _write(record, changes, previous)
        failures = _analyse_failures(record, changes) if failing else []
        sections = reliability_sections(
            problem.network, posed.signals, links.window_of(config), posed.measured, failures
        )
        write_page(changes, record.folder / "report.html", sections)
        changes.show()
        if failing:
            terminal.say(failure_summary(failures))


def _with_signals(config: DictConfig, posed: Posed, solver: Solver) -> tuple[Problem, Solver]:
    """Prices go into the problem, and pruning into the solver."""
    use, window = (
        settings.value(config, "links.use", Literal["auto", "price", "prune", "ignore"]),
        links.window_of(config),
    )
    if (signals := posed.signals) is None or use == "ignore":
        return posed.problem, solver
    if use == "prune":
        if isinstance(solver, Ucb):
            raise CommandError("The ucb solver learns on the whole network, so it cannot prune. Use links.use=price.")
        limits = (settings.value(config, f"links.{key}", NonNegativeFloat) for key in ("max_entropy", "max_risk"))
        risks = unreliable(signals, window, *limits)
        posed.assumptions.append(
            f"{len(risks)} unreliable links are closed, but for those that a demand needs (links.use)."
        )
        return posed.problem, Pruned(solver, risks)
    if use == "auto" and not posed.measured:
        posed.assumptions.append("The link signals come from a generated history, so are only drawn (links.path).")
        return posed.problem, solver
    posed.assumptions.append(f"Each link is priced by its risk over the next {window} steps (links.use, weights.risk).")
    return replace(posed.problem, network=signals.priced(posed.problem.network, window)), solver


def _first_placement(solver: Solver, present: Problem, stop: Stop, seed: int) -> tuple[Plan, Stop]:
    """The plan, and what is left of the stopping rule."""
    share = None if stop.seconds is None else stop.seconds * FIRST_PLACEMENT_SHARE
    first = uninterrupted(solver.solve(present, stop=replace(stop, seconds=share), seed=seed))
    left = stop.seconds - min(share, first.seconds) if stop.seconds and share else None
    return first.solved()[0], replace(stop, seconds=left)


def _analyse_failures(record: Run, changes: Changes) -> list[Failure]:
    with terminal.stage("Failing each link and server in turn"):
        failures = single_failures(changes.problem, changes.plan)
    rows = [
        asdict(failure) | {key: "; ".join(getattr(failure, key)) for key in ("hit", "lost")} for failure in failures
    ]
    table = pd.DataFrame(rows, columns=["kind", "element", "hit", "lost", "migrations"])
    tables.write_for_spreadsheets(table, record.folder / "failures.csv")
    record.metrics |= {"failures": len(failures), "failures_with_loss": sum(bool(item.lost) for item in failures)}
    return failures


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
