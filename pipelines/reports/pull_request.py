"""Write summary.md, which can serve as the text of the pull request that applies a plan."""

from collections.abc import Iterator, Sequence
from functools import partial

from forecasting import describe_findings
from pipelines.reports.findings import TITLE
from pipelines.reports.markdown import bullets, escaped, moment, table
from pipelines.reports.place.steps import WHEN, page_steps
from placement import Advice, Export, Problem, Route, Verdict, exit_nodes
from placement.kubernetes import role_name
from placement.wording import money, number

SUMMARY = "summary.md"


def summary(advice: Advice, verdict: Verdict, export: Export | None = None, remarks: Sequence[str] = ()) -> str:
    """Return the worst news, the rest of the summary, what changes, and what to know before applying it.

    Args:
        advice: The plan.
        verdict: The news in it.
        export: Its files for another system, if there are any.
        remarks: Further sentences for the reviewer, such as warnings about the forecast.
    """
    unsaid = [rule for rule in map(str, advice.unmet_rules) if rule not in verdict.sentences]
    sections = {
        TITLE: bullets(describe_findings(advice.data_findings)),
        "Other places where a rule is not met": bullets(unsaid),
        "Steps": table(("Step", "What", "When", "Why", "Price"), _step_rows(advice), "actions.csv"),
        "Moves": table(("Function", "From", "To", "Why", "Saves"), _move_rows(advice), "moves.csv"),
        "Deployments": table(("Site", "Deployment", "Change"), export.changes if export else (), "the diff"),
        "Split routes": table(("Demand", "Weight", "Through", "Path"), _weight_rows(advice), "actions.csv"),
        "Before you apply": bullets(_cautions(advice, export) if export else ()),
    }
    headline, *others = verdict.sentences
    parts = [f"**{escaped(headline)}**", bullets([*others, *_saving_and_expiry(advice), *remarks])]
    for title, text in sections.items():
        if text:
            parts += [f"## {title}", text]
    return "\n\n".join(parts) + "\n"


def _saving_and_expiry(advice: Advice) -> Iterator[str]:
    evidence = advice.evidence
    if evidence and evidence.saving is not None:
        yield f"Expected saving: {money(evidence.saving, advice.currency)} over {evidence.hours:g} hours."
    else:
        yield "Expected saving: not known without a forecast."

    if advice.expires is None:
        yield "Expires: when the traffic passes the rates in problem.json, which name no time."
    else:
        yield f"Expires: {moment(advice.expires)}. After that, plan again and do not merge this."


def _step_rows(advice: Advice) -> list[tuple[str, ...]]:
    return [
        (step.number, step.instruction, dict(step.details).get(WHEN, ""), step.reason, step.price)
        for step in page_steps(advice)
    ]


def _move_rows(advice: Advice) -> list[tuple[str, ...]]:
    write_worth = partial(money, currency=advice.currency) if advice.by_policy else number
    return [
        (
            role_name(advice.problem, move.instance.slot),
            move.from_server,
            move.instance.server,
            move.reason,
            "" if move.worth is None else write_worth(move.worth),
        )
        for move in advice.moves
    ]


def _weight_rows(advice: Advice) -> list[tuple[str, ...]]:
    """Return a row for each route of each demand that the steps leave on several, with its weight after the last."""
    last_steps = {action.demand: action for action in advice.actions if action.demand is not None}
    rows: list[tuple[str, ...]] = []
    for demand, action in last_steps.items():
        if len(action.routes) > 1:
            for route, weight in zip(action.routes, action.weights, strict=True):
                path = _path_of(advice.problem, route)
                rows.append((demand, f"{weight} of {sum(action.weights)}", ", ".join(route.servers), path))
    return rows


def _path_of(problem: Problem, route: Route) -> str:
    """Return the nodes that a route passes: in one walk for a chain, and leg by leg for a graph."""
    walks = (route.walk,) if problem.service[route.service].edges is None else route.legs
    exits = exit_nodes(problem.network)
    return "; ".join(" > ".join("out" if node in exits else node for node in walk) for walk in walks)


def _cautions(advice: Advice, export: Export) -> Iterator[str]:
    """Yield what the reviewer must know before applying the files."""
    if (advice.previous.instances or advice.previous.pooled) and export.is_first:
        yield "There is no current plan, so every Deployment is new, and the moves are from an assumed first placement."
    yield from export.instructions
    yield from export.warnings
    yield from export.notices
