"""The current plan: an earlier run's, a plan file, or a table of what runs today."""

import re
from pathlib import Path
from typing import NamedTuple

from pipelines.errors import CommandError
from pipelines.runs.folder import settle
from pipelines.runs.records import condition_of
from pipelines.runs.tracking import Run
from placement import Plan, Problem, read_plan, read_problem
from placement.planning.running import is_running_table, read_running, write_running
from placement.simulation.state import PolicyState

STATE = "state.json"


class CurrentPlan(NamedTuple):
    plan: Plan | None = None
    state: PolicyState | None = None
    notices: tuple[str, ...] = ()
    origin: Path | None = None  # the folder that it was read from


def load_current_plan(reference: str | None, present: Problem, seed: int, run: Run) -> CurrentPlan:
    """`reference` is a path, a place run's id, or "last". A table's routes are fitted at the rates of `present`."""
    if reference is None:
        return CurrentPlan()
    path = Path(reference)
    notices = []
    if reference == "last" and not path.exists():
        if (latest := run.store.latest("place", in_sweeps=False)) is None:  # A sweep's plans are only trials.
            return CurrentPlan(notices=("No place run has finished here yet, so previous=last finds no plan.",))
        notices.append(f"The current plan is that of the last place run, {latest} (previous).")
        reference = latest
    if re.fullmatch("[0-9a-f]{32}", reference) and not Path(reference).exists():
        path = run.store.results_of("place", reference, run.scratch)
    settle(path if path.is_dir() else path.parent)
    if path.is_dir() or _only_repeats_its_plan(path):
        path = (path if path.is_dir() else path.parent) / "plan.json"
    if is_running_table(path):
        _refuse_cut(path, run.scratch)
        running = read_running(path, present, seed=seed)
        return CurrentPlan(running.plan, _state_beside(path), running.notices, path.parent)
    return CurrentPlan(read_plan(path), _state_beside(path), tuple(notices), path.parent)


def _only_repeats_its_plan(path: Path) -> bool:
    """A running.csv that is as `place` wrote it stands for the plan beside it, which has the real routes."""
    return path.name == "running.csv" and all(_is_as_written(path.with_name(name)) for name in (path.name, "plan.json"))


def _refuse_cut(path: Path, scratch: Path) -> None:
    plan = path.with_name("plan.json")
    problem = path.with_name("problem.json")
    if path.name == "running.csv" and path.exists() and _is_as_written(plan) and _is_as_written(problem):
        write_running(read_problem(problem), read_plan(plan), whole := scratch / "running.csv")
        if whole.read_bytes().rstrip()[:-1].startswith(path.read_bytes().rstrip()):
            raise CommandError(
                f"{path}: is only the start of the table that place wrote, so it seems cut off. "
                f"Use previous={path.parent}, or copy it to another folder if you removed its last rows on purpose."
            )


def _state_beside(path: Path) -> PolicyState | None:
    is_a_result = path.name in ("plan.json", "running.csv") and _is_as_written(path.with_name(STATE))
    return PolicyState.load(path.with_name(STATE)) if is_a_result else None


def _is_as_written(path: Path) -> bool:
    return path.exists() and condition_of(path.parent, path.name) == "as written"
