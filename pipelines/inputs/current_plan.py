"""The current plan: an earlier run's, a plan file, or a table of what runs today."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pipelines.errors import CommandError
from pipelines.runs.folder import condition_of, settle
from pipelines.runs.tracking import Run
from placement import (
    Infrastructure,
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
RUNNING = "running.csv"
ROUTES = "routes.csv"
_PLAN = "plan.json"


class CurrentPlan(NamedTuple):
    """What `previous` stands for.

    Attributes:
        plan: A plan, the tables of instances and routes, or None if nothing is known to run.
        state: Of the policy that made the plan.
        notices: Which plan was taken.
        origin: The folder that it was read from.
    """

    plan: Plan | RunningTable | None = None
    state: PolicyState | None = None
    notices: tuple[str, ...] = ()
    origin: Path | None = None


def load_current_plan(reference: str | None, infrastructure: Infrastructure | Problem, run: Run) -> CurrentPlan:
    """Read the plan that `reference` names: a path, a place run's id, or "last"."""
    if reference is None:
        return CurrentPlan()

    notices = []
    if reference == "last" and not Path(reference).exists():
        reference = run.store.latest("place", in_sweeps=False)  # A sweep's plans are only trials.
        if reference is None:
            return CurrentPlan(notices=("No place run has finished here yet, so previous=last finds no plan.",))
        notices.append(f"The current plan is that of the last place run, {reference} (previous).")

    named = _locate(reference, run)
    path = _file_to_read(named)
    notices += _describe_choice(named, path)
    if is_running_table(path):
        _refuse_if_cut_off(path, run.scratch)
        return CurrentPlan(read_running(path, infrastructure), _state_beside(path), tuple(notices), path.parent)
    return CurrentPlan(read_plan(path), _state_beside(path), tuple(notices), path.parent)


def _locate(reference: str, run: Run) -> Path:
    """Find the file or folder that a path or a run's id stands for."""
    path = Path(reference)
    if re.fullmatch("[0-9a-f]{32}", reference) and not path.exists():
        path = run.store.results_of("place", reference, run.scratch)
    settle(path if path.is_dir() else path.parent)
    return path


def _file_to_read(named: Path) -> Path:
    """Choose between a folder's plan and its tables, which say the same until one of them is edited."""
    if named.is_dir():
        return _plan_or_tables(named)
    if named.name not in (RUNNING, ROUTES) or not named.exists():
        return named

    folder = named.parent
    repeat_the_plan = _is_as_written(folder / RUNNING) and not _changed_tables(folder)
    return folder / (_PLAN if repeat_the_plan and _is_as_written(folder / _PLAN) else RUNNING)


def _plan_or_tables(folder: Path) -> Path:
    """Return a folder's running.csv if its tables are newer than its plan, or it has no plan. Else return the plan."""
    plan = folder / _PLAN
    if not plan.exists():
        return folder / RUNNING if (folder / RUNNING).exists() else plan

    changed = _changed_tables(folder)
    condition = condition_of(folder, _PLAN)
    if changed and condition == "edited":
        raise CommandError(
            f"{folder}: both {_PLAN} and {changed[0]} have been edited. "
            f"Say which holds: previous={plan} or previous={folder / RUNNING}."
        )
    return folder / RUNNING if changed and condition == "as written" else plan


def _changed_tables(folder: Path) -> list[str]:
    """List the tables in a folder that are not as `place` wrote them."""
    return [name for name in (RUNNING, ROUTES) if (folder / name).exists() and not _is_as_written(folder / name)]


def _describe_choice(named: Path, path: Path) -> list[str]:
    """Say which of a folder's files were read, where its tables may differ from its plan."""
    folder = path.parent
    changed = " and ".join(_changed_tables(folder))
    if changed and path.name == _PLAN and (folder / RUNNING).exists():
        return [f"The current plan is {path}. For the {changed} beside it, give previous={folder / RUNNING}."]
    if named.is_dir() and path.name == RUNNING and (folder / _PLAN).exists():
        return [f"The current plan is read from the tables in {folder}, since {changed} changed after place ran."]
    return []


def _refuse_if_cut_off(path: Path, scratch: Path) -> None:
    """Refuse a running.csv that is only the first part of the one that `place` wrote."""
    plan = path.with_name(_PLAN)
    problem = path.with_name("problem.json")
    if not (path.name == RUNNING and path.exists() and _is_as_written(plan) and _is_as_written(problem)):
        return
    whole = scratch / RUNNING
    write_running(read_problem(problem), read_plan(plan), whole)
    if whole.read_bytes().rstrip()[:-1].startswith(path.read_bytes().rstrip()):
        raise CommandError(
            f"{path}: is only the start of the table that place wrote, so it seems cut off. "
            f"Use previous={plan}, or copy it and {ROUTES} to another folder if you removed its last rows on purpose."
        )


def _state_beside(path: Path) -> PolicyState | None:
    """Load the policy's state, if the plan is a result of `place` and its state is still as written."""
    state = path.with_name(STATE)
    if path.name not in (_PLAN, RUNNING) or not _is_as_written(state):
        return None
    if path.name == RUNNING and ROUTES in _changed_tables(path.parent):
        return replace(PolicyState.load(state), answered=None)  # These routes are not the policy's last answer.
    return PolicyState.load(state)


def _is_as_written(path: Path) -> bool:
    return path.exists() and condition_of(path.parent, path.name) == "as written"
