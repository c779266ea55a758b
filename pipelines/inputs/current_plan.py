"""The current plan: an earlier run's, a plan file, or a table of what runs today."""

import re
from pathlib import Path
from typing import NamedTuple

from pipelines.errors import CommandError
from pipelines.runs.folder import condition_of, settle
from pipelines.runs.tracking import Run
from placement import (
    Plan,
    PolicyState,
    Problem,
    RunningTable,
    is_running_table,
    read_plan,
    read_problem,
    read_running,
    write_running,
)

STATE = "state.json"


class CurrentPlan(NamedTuple):
    """What `previous` stands for.

    Attributes:
        plan: A plan, a table of instances that has no routes yet, or None if nothing is known to run.
        state: Of the policy that made the plan.
        notices: Which plan was taken.
        origin: The folder that it was read from.
    """

    plan: Plan | RunningTable | None = None
    state: PolicyState | None = None
    notices: tuple[str, ...] = ()
    origin: Path | None = None


def load_current_plan(reference: str | None, problem: Problem, run: Run) -> CurrentPlan:
    """Read the plan that `reference` names: a path, a place run's id, or "last"."""
    if reference is None:
        return CurrentPlan()

    notices = []
    if reference == "last" and not Path(reference).exists():
        reference = run.store.latest("place", in_sweeps=False)  # A sweep's plans are only trials.
        if reference is None:
            return CurrentPlan(notices=("No place run has finished here yet, so previous=last finds no plan.",))
        notices.append(f"The current plan is that of the last place run, {reference} (previous).")

    path = _locate(reference, run)
    if is_running_table(path):
        _refuse_if_cut_off(path, run.scratch)
        return CurrentPlan(read_running(path, problem), _state_beside(path), (), path.parent)
    return CurrentPlan(read_plan(path), _state_beside(path), tuple(notices), path.parent)


def _locate(reference: str, run: Run) -> Path:
    """Find the file that a path or a run's id stands for."""
    path = Path(reference)
    if re.fullmatch("[0-9a-f]{32}", reference) and not path.exists():
        path = run.store.results_of("place", reference, run.scratch)
    folder = path if path.is_dir() else path.parent
    settle(folder)

    # A running.csv that is as `place` wrote it stands for the plan beside it, which has the real routes.
    repeats_its_plan = path.name == "running.csv" and _is_as_written(path) and _is_as_written(folder / "plan.json")
    return folder / "plan.json" if path.is_dir() or repeats_its_plan else path


def _refuse_if_cut_off(path: Path, scratch: Path) -> None:
    """Refuse a running.csv that is only the first part of the one that `place` wrote."""
    plan = path.with_name("plan.json")
    problem = path.with_name("problem.json")
    if not (path.name == "running.csv" and path.exists() and _is_as_written(plan) and _is_as_written(problem)):
        return
    whole = scratch / "running.csv"
    write_running(read_problem(problem), read_plan(plan), whole)
    if whole.read_bytes().rstrip()[:-1].startswith(path.read_bytes().rstrip()):
        raise CommandError(
            f"{path}: is only the start of the table that place wrote, so it seems cut off. "
            f"Use previous={path.parent}, or copy it to another folder if you removed its last rows on purpose."
        )


def _state_beside(path: Path) -> PolicyState | None:
    """Load the policy's state, if the plan is a result of `place` and its state is still as written."""
    state = path.with_name(STATE)
    if path.name in ("plan.json", "running.csv") and _is_as_written(state):
        return PolicyState.load(state)
    return None


def _is_as_written(path: Path) -> bool:
    return path.exists() and condition_of(path.parent, path.name) == "as written"
