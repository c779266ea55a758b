"""The evidence for a plan: its expected cost beside that of changing nothing, and what is at risk."""

import pandas as pd

from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section, label, number, percent
from placement.explain.evidence import Evidence, PlanEvaluation
from placement.explain.risks import Risk

_PARTS = {"running": "Running", "moves": "Planned moves", "overload": "Overload", "forced_moves": "Forced moves"}
_CHARTED = 10
_NEGLIGIBLE = 0.0005


def metrics(evidence: Evidence) -> dict[str, float | None]:
    found = {"expected_hours": evidence.hours, "expected_saving": evidence.saving}
    for ending, prospect in (("", evidence.plan), ("_unchanged", evidence.unchanged)):
        if prospect:
            found[f"expected_cost{ending}"] = prospect.cost.total
            found[f"at_risk{ending}"] = prospect.total_at_risk
            found[f"max_overload_chance{ending}"] = prospect.risks[0].chance if prospect.risks else 0.0
    return found


def tables(evidence: Evidence) -> dict[str, pd.DataFrame]:
    """By file name."""
    risks = [
        (risk.kind, risk.name, risk.chance, before, _when(risk), risk.share, risk.high, risk.hours)
        for risk, before in _with_chance_before(evidence)
    ]
    columns = ["kind", "name", "chance", "chance_unchanged", "time", "median_share", "high_share", "hours"]
    return {
        "risks.csv": pd.DataFrame(risks, columns=columns).round(6).fillna(""),
        "at_risk.csv": pd.DataFrame(evidence.plan.at_risk.items(), columns=["demand", "rate"]).round(6),
    }


def summary(evidence: Evidence, *, changed: bool, broken: bool) -> str:
    """`broken` says that the current plan breaks a limit or a rule."""
    plan = evidence.plan
    unchanged = evidence.unchanged
    whose = "the new plan's" if changed else "its"
    text = f"Over {evidence.hours:g} hours, {whose} expected cost is {number(round(plan.cost.total, 3))}"
    if changed and unchanged:
        text += f", against {number(round(unchanged.cost.total, 3))} for changing nothing"
        if broken and unchanged.cost.total < plan.cost.total:
            text += ", which would break a limit or a rule"
    return f"{text}."


def at_risk(prospect: PlanEvaluation) -> str:
    share = prospect.total_at_risk / prospect.traffic if prospect.traffic else 0.0
    return f"{number(round(prospect.total_at_risk, 3))} Mbit/s ({percent(share, 2)})"


def sections(evidence: Evidence) -> list[Section]:
    prospects = {"This plan": evidence.plan}
    if evidence.unchanged:
        prospects["Changing nothing"] = evidence.unchanged
    costs = [
        (name, *(number(round(getattr(x.cost, part), 2)) for part in (*_PARTS, "total")), at_risk(x))
        for name, x in prospects.items()
    ]
    risks = sorted(_with_chance_before(evidence), key=lambda pair: -max(pair[0].chance, pair[1] or 0.0))
    rows = [
        (
            f"{risk.kind} {risk.name}",
            _when(risk),
            *(percent(x, 1) for x in (risk.chance, before)),
            percent(risk.share),
            percent(risk.high),
        )
        for risk, before in risks
    ]
    demands = [(name, number(rate)) for name, rate in evidence.plan.at_risk.items() if rate >= _NEGLIGIBLE]
    return [
        Section(
            "Expected cost",
            f"If the plan is left alone for {evidence.hours:g} hours, over cases of all demands together. "
            "At risk is the traffic that is over capacity or not served, on average.",
            table=PageTable(("", *_PARTS.values(), "Total", "At risk"), costs),
        ),
        Section(
            "Chance of overload",
            "For each server and link, in the step where it is highest. The step and the loads are those of this plan. "
            "One time in twenty, the load passes High.",
            _chart(evidence),
            PageTable(("Where", "When", "This plan", "Changing nothing", "Median load", "High"), rows, 2, "risks.csv"),
        ),
        Section(
            "Demands at risk",
            table=PageTable(("Demand", "Expected Mbit/s at risk"), demands[:_CHARTED], 1, "at_risk.csv"),
        ),
    ]


def _with_chance_before(evidence: Evidence) -> list[tuple[Risk, float | None]]:
    if evidence.unchanged is None:
        return [(risk, None) for risk in evidence.plan.risks]
    before = {(risk.kind, risk.name): risk.chance for risk in evidence.unchanged.risks}
    return [(risk, before.get((risk.kind, risk.name), 0.0)) for risk in evidence.plan.risks]


def _when(risk: Risk) -> str:
    return "later" if risk.time is None else f"{risk.time:%Y-%m-%d %H:%M}"


def _chart(evidence: Evidence) -> list[Chart]:
    """Of those that are likeliest to be overloaded under either plan."""
    bars = {"Changing nothing": (evidence.unchanged, page.GREY), "This plan": (evidence.plan, page.BLUE)}
    chances = pd.DataFrame(
        {
            name: {f"{x.kind} {x.name}": x.chance for x in prospect.risks}
            for name, (prospect, _) in bars.items()
            if prospect
        }
    ).fillna(0.0)
    highest = chances.max(axis=1)
    shown = chances.loc[highest[highest >= _NEGLIGIBLE].nlargest(_CHARTED).index[::-1]]
    if shown.empty:
        return []
    bar = {"type": "bar", "orientation": "h", "y": [label(name) for name in shown.index]}
    traces = [bar | {"name": name, "x": shown[name], "marker": {"color": bars[name][1]}} for name in shown]
    return [Chart("The likeliest overloads", traces, {"xaxis": {"tickformat": ".0%"}}, 90 + 28 * len(shown), wide=True)]
