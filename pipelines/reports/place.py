"""The page of `place`."""

from collections.abc import Sequence
from pathlib import Path

from pipelines.reports import page
from pipelines.reports.changes import Changes
from pipelines.reports.network_map import lay_out, load_map
from pipelines.reports.page import Section, Table, number, percent
from placement.model.problem import PRICED_TERMS
from placement.model.usage import Usage

_BOTTLENECKS = 10


def write_page(changes: Changes, path: Path, further: Sequence[Section] = ()) -> None:
    problem, terms = changes.problem, changes.assessment.terms
    figures = [
        ("Demands served", f"{len(changes.plan.routes):,} of {len(problem.demand):,}"),
        ("Instances moved", f"{changes.counts['moves']:,}"),
        ("Replicas", f"{terms['replications']:,}"),
        ("In the cloud", f"{terms['cloud']:,}"),
        ("Gap to the bound", percent(changes.result.gap, 1)),
    ]
    broken = [
        f"Step {item.step} interrupts {item.service} ({item.demand})." for item in changes.actions if item.interrupts
    ]
    weighted = [
        (term, number(x), number(problem.weight(term)))
        for term, x in terms.items()
        if problem.weight(term) and (x or term not in PRICED_TERMS)
    ]
    sections = [
        Section("Not served", table=Table(("Demand", "Why"), list(changes.reasons.items()), 2, "rejected.csv")),
        _maps(changes),
        Section(
            "What changes, and why",
            "In this order, no step takes a link or server over capacity at the rates planned for.",
            table=Table(("Step", "Action", "What", "Where", "Why"), _steps(changes), 5, "actions.csv"),
        ),
        Section("Interruptions", "No order was found that keeps every service up.", items=broken[: page.MAX_ROWS]),
        Section(
            "Routes of the plan in force that are lost",
            table=Table(("Demand", "Why"), list(changes.lost.items()), 2, "actions.csv"),
        ),
        _bottlenecks(changes),
        _pools(changes),
        *further,
        Section(
            "How good the plan is",
            f"It passed the checker, and is {changes.quality}.",
            table=Table(("Term", "Value", "Weight"), weighted),
        ),
        Section("What was assumed", items=changes.assumptions),
    ]
    page.write(path, "Placement plan", changes.answer, figures, sections)


def _maps(changes: Changes) -> Section:
    network, places = changes.problem.network, lay_out(changes.problem.network)
    states = {"Before: the plan in force": changes.unchanged, "After: the new plan": changes.assessment}
    charts = [load_map(title, network, places, state.usage) for title, state in states.items() if state]
    text = "At the rates planned for. A link shows its fuller direction, and a node its fullest server."
    return Section("Load", text + " The cloud is not drawn." * (len(places) < len(network.nodes)), charts)


def _steps(changes: Changes) -> list[tuple[str, ...]]:
    return [
        (
            str(row.step),
            row.action,
            row.demand or row.function or row.service,
            row.route or " → ".join(filter(None, (row.from_server, row.server))),
            row.why,
        )
        for row in changes.action_table.itertuples()
    ]


def _bottlenecks(changes: Changes) -> Section:
    after, before = _shares(changes.assessment.usage), _shares(changes.unchanged.usage) if changes.unchanged else None
    fullest = sorted((name for name in after if after[name]), key=after.__getitem__, reverse=True)[:_BOTTLENECKS]
    rows = [
        (name, percent(None if before is None else before.get(name, 0.0), 1), percent(after[name], 1))
        for name in fullest
    ]
    return Section("Bottlenecks", table=Table(("Fullest in the new plan", "Before", "After"), rows))


def _pools(changes: Changes) -> Section:
    before, after, shares = changes.previous.pool_sizes, changes.plan.pool_sizes, changes.assessment.usage.pool_share
    rows = [
        (*site, f"{before[site]:,}", f"{after[site]:,}", percent(shares.get(site, 0.0)))
        for site in sorted(before | after)
    ]
    return Section(
        "Pools", table=Table(("Function", "Server", "Instances before", "After", "In use"), rows, 2, "plan.json")
    )


def _shares(usage: Usage) -> dict[str, float]:
    links = {f"link {a}>{b}": share for (a, b), share in usage.link_share.items()}
    return links | {f"server {name}": share for name, share in usage.server_share.items()}
