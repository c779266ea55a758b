"""The change list as a table, with a reason for each step."""

# SHIM: use placement.explain.step_reasons.
import pandas as pd

from pipelines.reports.changes import Changes
from placement.explain.step_reasons import explain_steps, steps_frame


def step_table(changes: Changes) -> pd.DataFrame:
    """Return a row for each step of the change list."""
    steps = explain_steps(
        changes.problem,
        changes.previous,
        changes.plan,
        changes.actions,
        moves=changes.moves.values(),  # type: ignore[arg-type]
        rejections=changes.reasons,
        by_expected_cost=bool(changes.policy),
        current_usage=changes.unchanged.usage if changes.unchanged else None,
    )
    return steps_frame(steps)
