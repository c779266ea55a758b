"""Write the text of the pull request that applies an export, in Markdown."""

from collections.abc import Iterator

from pipelines.reports.markdown import bullets, escaped, moment, table
from placement import Advice, Export
from placement.kubernetes import role_name
from placement.wording import number


def summary(advice: Advice, export: Export) -> str:
    """Return the plan's answer, its moves, the Deployments that change, and what to know before applying them."""
    sections = {
        "Moves": table(("Function", "From", "To", "Why", "Saves"), _move_rows(advice), "moves.csv"),
        "Deployments": table(("Site", "Deployment", "Change"), export.changes, "the diff"),
        "Before you apply": bullets(_cautions(advice, export)),
    }
    parts = ["# Placement plan", escaped(advice.summary), bullets(_saving_and_expiry(advice))]
    for title, text in sections.items():
        if text:
            parts += [f"## {title}", text]
    return "\n\n".join(parts) + "\n"


def _saving_and_expiry(advice: Advice) -> Iterator[str]:
    evidence = advice.evidence
    if evidence and evidence.saving is not None:
        yield f"Expected saving: {number(evidence.saving)} over {evidence.hours:g} hours."
    else:
        yield "Expected saving: not known without a forecast."

    if advice.expires is None:
        yield "Expires: when the traffic passes the rates in problem.json, which name no time."
    else:
        yield f"Expires: {moment(advice.expires)}. After that, plan again and do not merge this."


def _move_rows(advice: Advice) -> list[tuple[str, ...]]:
    return [
        (
            role_name(advice.problem, move.instance.slot),
            move.from_server,
            move.instance.server,
            move.reason,
            "" if move.worth is None else number(move.worth),
        )
        for move in advice.moves
    ]


def _cautions(advice: Advice, export: Export) -> Iterator[str]:
    """Yield what the reviewer must know before applying the files."""
    if advice.previous.instances and export.is_first:
        yield "There is no current plan, so every Deployment is new, and the moves are from an assumed first placement."
    yield from export.instructions
    yield from export.warnings
    yield from export.notices
