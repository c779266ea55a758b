"""The steps that are turned down: by the key `turn_down`, in earlier runs, or by an edit of running.csv."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from pipelines.inputs.current_plan import RUNNING
from pipelines.inputs.situation import Situation
from pipelines.runs.folder import condition_of
from placement import Action, Instance, Plan, TurnedDown, read_actions, read_plan, step_name, turn_down

TURNED_DOWN = "turned_down.json"
_MOST_UNDONE = 3  # A table that differs from its plan in more steps says that the plan has not been applied.


def load_turned_down(entries: Iterable[str], situation: Situation, state_folder: Path | None) -> TurnedDown:
    """Gather the steps that are turned down when the forecast begins, or now for a problem file.

    Args:
        entries: Those of the key.
        situation: The folder of its current plan has the entries of the run that made it.
        state_folder: Where `daily` keeps those of its last run.
    """
    earlier: dict[str, datetime] = {}
    for folder in filter(None, (situation.origin, state_folder)):
        if (folder / TURNED_DOWN).is_file():
            earlier |= TurnedDown.read_ends(folder / TURNED_DOWN)

    undone = _undone_steps(situation)
    entries = [*undone, *entries]
    if not (entries or earlier):
        return TurnedDown((), {}, ())

    now = datetime.now(UTC)
    if situation.expected:
        now = pd.Timestamp(situation.expected.forecast.table["ds"].iloc[0]).to_pydatetime()
        zone = situation.expected.infrastructure.calendar.timezone
        if zone and now.tzinfo:
            now = now.astimezone(ZoneInfo(zone))
    found = turn_down(entries, situation.present, situation.current_plan, now, earlier)
    notices = [f'{RUNNING} was edited to undo "{name}", so that step counts as turned down.' for name in undone]
    return TurnedDown(found.forbidden, found.ends, (*notices, *found.notices))


def _undone_steps(situation: Situation) -> list[str]:
    """Name the starts and stops of the last change list that the user has taken back in its running.csv."""
    folder = situation.origin
    current = situation.current_plan
    if folder is None or current is None:
        return []
    conditions = [condition_of(folder, name) for name in (RUNNING, "plan.json", "actions.json")]
    if conditions != ["edited", "as written", "as written"]:
        return []

    plan = read_plan(folder / "plan.json")
    problem = situation.present
    steps = (step for step in read_actions(folder / "actions.json") if step.server in problem.network.server)
    known = (step for step in steps if step.function in problem.function and step.service in ("", *problem.service))
    names = list(dict.fromkeys(step_name(problem, step) for step in known if _is_undone(step, plan, current)))
    return names if len(names) <= _MOST_UNDONE else []


def _is_undone(step: Action, plan: Plan, current: Plan) -> bool:
    """Say whether more runs on a step's server than the plan has after a stop, or less than it has after a start."""
    if step.server is None or step.function is None or step.temporary:
        return False
    if step.position is None:
        site = step.function, step.server
        surplus = current.pool_sizes[site] - plan.pool_sizes[site]
    else:
        instance = Instance(step.service, step.position, step.server)
        surplus = (instance in current.instances) - (instance in plan.instances)
    return surplus > 0 if step.action == "stop" else surplus < 0
