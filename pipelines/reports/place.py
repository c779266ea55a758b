"""What `place` tells its user: on the terminal, and on its page."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from pipelines import terminal
from pipelines.reports import evidence, page
from pipelines.reports.changes import Changes
from pipelines.reports.network_map import lay_out, load_map
from pipelines.reports.page import PageTable, Section, count, number, percent
from pipelines.reports.steps import step_table
from placement.model.problem import PRICED_TERMS
from placement.model.usage import Usage

_BOTTLENECKS = 10
_LISTED = 3  # items under a line on the terminal


def show(changes: Changes) -> None:
    counts = changes.counts
    terms = changes.assessment.terms
    usage = changes.assessment.usage
    moves = [f"{x.function} {x.from_server} → {x.instance.server}: {x.reason}" for x in changes.moves.values()]
    rows = {
        "Moves": _listing(count(counts["moves"], "instance"), moves),
        "Added": f"{count(counts['started'], 'instance')}; {counts['stopped']:,} stopped",
        "Rerouted": count(counts["rerouted"], "demand"),
        "Running": f"{count(counts['instances'], 'instance')}: {count(terms['replications'], 'replica')}, "
        f"{terms['cloud']:,} in the cloud",
        "Fullest link": _fullest(changes, {">".join(hop): share for hop, share in usage.link_share.items()}),
        "Fullest server": _fullest(changes, usage.server_share),
        "Not served": count(len(changes.reasons), "demand"),
    }
    if changes.reasons:
        reasons = [f"{demand}: {why}" for demand, why in changes.reasons.items()]
        rows["Not served"] = _listing(f"{rows['Not served']}: {changes.shortfall}", reasons)
    if shortages := changes.shortfall.shortages:
        rows["Short"] = _listing(count(len(shortages), "shortage"), list(map(str, shortages)))
    if changes.evidence:
        likely = [risk for risk in changes.evidence.plan.risks if risk.chance >= 0.01]
        chances = [f"{risk.kind} {risk.name}: {percent(risk.chance)} chance of overload" for risk in likely]
        rows["At risk"] = _listing(f"{evidence.at_risk(changes.evidence.plan)}, on average", chances)
    if changes.lost:
        rows["Lost"] = _listing(
            count(len(changes.lost), "previous route"), [f"{d}: {x}" for d, x in changes.lost.items()]
        )
    if breaks := _breaks(changes):
        rows["Interruptions"] = _listing(count(len(breaks), "step"), breaks)
    terminal.table(None, [*rows.items(), ("Plan", f"checked, {changes.quality}")])
    terminal.say(changes.answer)


def write_page(changes: Changes, assumptions: Sequence[str], further: Sequence[Section], path: Path) -> None:
    sections = [
        Section("What was assumed", items=assumptions),
        _not_served(changes),
        _moves(changes),
        *(evidence.sections(changes.evidence) if changes.evidence else ()),
        Section(
            "Where the current plan would fall short",
            "At the rates planned for.",
            items=_first(changes.broken, _BOTTLENECKS),
        ),
        _maps(changes),
        Section(
            "What changes, and why",
            "In this order, no step takes a link or server over capacity at the rates planned for. "
            "The steps of one group can run at once.",
            table=PageTable(("Step", "Group", "Action", "What", "Where", "Why"), _steps(changes), 6, "actions.csv"),
        ),
        Section(
            "Interruptions", "No order was found that avoids these.", items=_first(_breaks(changes), page.MAX_ROWS)
        ),
        Section(
            "Routes of the current plan that are lost",
            table=PageTable(("Demand", "Why"), list(changes.lost.items()), 2, "actions.csv"),
        ),
        _bottlenecks(changes),
        _pools(changes),
        *further,
        _quality(changes),
    ]
    page.write(path, "Placement plan", changes.answer, _figures(changes), sections)


def _figures(changes: Changes) -> list[tuple[str, str]]:
    terms = changes.assessment.terms
    figures = [
        ("Demands served", f"{len(changes.plan.routes):,} of {len(changes.problem.demand):,}"),
        ("Instances moved", f"{changes.counts['moves']:,}"),
        ("Replicas", f"{terms['replications']:,}"),
        ("In the cloud", f"{terms['cloud']:,}"),
    ]
    if changes.evidence:
        figures.append(("Expected saving", number(changes.evidence.saving and round(changes.evidence.saving, 3))))
        figures.append(("Mbit/s at risk", number(round(changes.evidence.plan.total_at_risk, 3))))
    if changes.result.gap is not None and not changes.policy:
        figures.append(("Gap to the bound", percent(changes.result.gap, 1)))
    return figures


def _not_served(changes: Changes) -> Section:
    rows = [(name, why, number(changes.problem.demand[name].rate)) for name, why in changes.reasons.items()]
    return Section(
        "Not served",
        f"{changes.shortfall}, at the rates planned for.",
        table=PageTable(("Demand", "Why", "Mbit/s"), rows, 2, "rejected.csv"),
        items=_first(list(map(str, changes.shortfall.shortages)), _BOTTLENECKS),
    )


def _moves(changes: Changes) -> Section:
    rows = [
        (x.instance.service, x.function, f"{x.from_server} → {x.instance.server}", x.reason,
         "needed" if x.worth is None else number(round(x.worth, 3)))
        for x in changes.moves.values()
    ]  # fmt: skip
    saved = "expected cost, before its own price" if changes.policy else "objective"
    text = f"A move's worth is what it saves of the {saved}, with all the other changes in place."
    return Section(
        "Moves", text, table=PageTable(("Service", "Function", "Move", "Why", "Worth"), rows, 4, "moves.csv")
    )


def _quality(changes: Changes) -> Section:
    text = f"It passed the checker, and is {changes.quality}."
    if changes.policy:  # It was chosen by its expected cost, and not by these terms.
        return Section("How good the plan is", items=[text])
    weight = changes.problem.weight
    rows = [
        (term, number(amount), number(weight(term)))
        for term, amount in changes.assessment.terms.items()
        if weight(term) and (amount or term not in PRICED_TERMS)
    ]
    return Section("How good the plan is", text, table=PageTable(("Term", "Value", "Weight"), rows))


def _breaks(changes: Changes) -> list[str]:
    return [
        f"Step {step.step} interrupts {step.service} ({step.demand})."
        if step.interrupts
        else f"Step {step.step} takes {step.function} of {step.service} below min_instances."
        for step in changes.actions
        if step.interrupts or step.below_minimum
    ]


def _maps(changes: Changes) -> Section:
    network = changes.problem.network
    places = lay_out(changes.problem.network)
    states = {"Before: the current plan": changes.unchanged, "After: the new plan": changes.assessment}
    charts = [load_map(title, network, places, state.usage) for title, state in states.items() if state]
    text = f"{_at_rates(changes)} A link shows its fuller direction, and a node its fullest server."
    if len(places) < len(network.nodes):
        text += " The cloud is not drawn."
    return Section("Load", text, charts)


def _steps(changes: Changes) -> list[tuple[str, ...]]:
    return [
        (
            str(row.step),
            str(row.group),
            row.action,
            row.demand or row.function or row.service,
            row.route or " → ".join(filter(None, (row.from_server, row.server))),
            row.why,
        )
        for row in step_table(changes).itertuples()
    ]


def _bottlenecks(changes: Changes) -> Section:
    after = _shares(changes.assessment.usage)
    before = _shares(changes.unchanged.usage) if changes.unchanged else None
    fullest = sorted((name for name in after if after[name]), key=after.__getitem__, reverse=True)[:_BOTTLENECKS]
    rows = [
        (name, percent(None if before is None else before.get(name, 0.0), 1), percent(after[name], 1))
        for name in fullest
    ]
    return Section(
        "Bottlenecks", _at_rates(changes), table=PageTable(("Fullest in the new plan", "Before", "After"), rows)
    )


def _pools(changes: Changes) -> Section:
    before = changes.previous.pool_sizes
    after = changes.plan.pool_sizes
    shares = changes.assessment.usage.pool_share
    rows = [
        (*site, f"{before[site]:,}", f"{after[site]:,}", percent(shares.get(site, 0.0)))
        for site in sorted(before | after)
    ]
    return Section(
        "Pools", table=PageTable(("Function", "Server", "Instances before", "After", "In use"), rows, 2, "plan.json")
    )


def _shares(usage: Usage) -> dict[str, float]:
    links = {f"link {a}>{b}": share for (a, b), share in usage.link_share.items()}
    return links | {f"server {name}": share for name, share in usage.server_share.items()}


def _at_rates(changes: Changes) -> str:
    total = sum(demand.rate for demand in changes.problem.demand.values())
    text = f"At the rates planned for: {number(total)} Mbit/s in all."
    if changes.policy and changes.evidence:
        text += " Traffic can rise above them: see Chance of overload for each one's worst step."
    return text


def _fullest(changes: Changes, shares: Mapping[str, float]) -> str:
    name = max(shares, key=shares.__getitem__, default=None)
    if not name or not shares[name]:
        return "no limited one is in use"
    text = f"{name} at {percent(shares[name], 1)}"
    if changes.policy and changes.evidence:  # Its rates are typical ones, and no peak.
        for risk in changes.evidence.plan.risks:
            if risk.name == name and risk.share > shares[name]:
                return f"{text} at the rates planned for, and {percent(risk.share)} in its worst step"
    return text


def _listing(total: str, items: list[str]) -> str:
    return "\n  ".join([total, *_first(items, _LISTED)])


def _first(items: list[str], most: int) -> list[str]:
    return items if len(items) <= most else [*items[:most], f"and {len(items) - most:,} more"]
