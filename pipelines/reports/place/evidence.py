"""The evidence for a plan, as figures, tables and sections of `place`'s page."""

import pandas as pd

from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section, label
from placement import Advice, Evidence, PlanEvaluation, Risk
from placement.wording import bit_rate, money, percent, small_percent

_COST_COLUMNS = {
    "running": "Running",
    "moves": "Steps",
    "overload": "Overload",
    "forced_moves": "Forced moves",
    "total": "Total",
}
_MOST_SHOWN = 10
_NEGLIGIBLE = 0.0005


def evidence_metrics(evidence: Evidence) -> dict[str, float | None]:
    """Return the expected costs and risks as figures. Those of the current plan end in `_unchanged`."""
    metrics = {"expected_hours": evidence.hours, "expected_saving": evidence.saving}
    for ending, evaluation in (("", evidence.plan), ("_unchanged", evidence.unchanged)):
        if evaluation:
            metrics[f"expected_cost{ending}"] = evaluation.cost.total
            metrics[f"at_risk{ending}"] = evaluation.total_at_risk
            metrics[f"max_overload_chance{ending}"] = evaluation.risks[0].chance if evaluation.risks else 0.0
    return metrics


def evidence_tables(advice: Advice, evidence: Evidence) -> dict[str, pd.DataFrame]:
    """Return the tables of risks and of the traffic at risk, by file name."""
    risks = advice.risks_frame().assign(time=[_when(risk) for risk in advice.risks])
    at_risk = pd.DataFrame(evidence.plan.at_risk.items(), columns=["demand", "rate"])
    return {"risks.csv": risks.round(6).fillna(""), "at_risk.csv": at_risk.round(6)}


def describe_at_risk(evaluation: PlanEvaluation) -> str:
    """Write the traffic at risk as a rate, and as a share of all traffic."""
    share = evaluation.total_at_risk / evaluation.traffic if evaluation.traffic else 0.0
    return f"{bit_rate(evaluation.total_at_risk)} ({small_percent(share)})"


def evidence_sections(evidence: Evidence) -> list[Section]:
    """Return the sections on the expected cost, the chances of overload, and the demands at risk."""
    demands = [(name, bit_rate(rate)) for name, rate in evidence.plan.at_risk.items() if rate >= _NEGLIGIBLE]
    at_risk = PageTable(("Demand", "At risk, on average"), demands, 1, "at_risk.csv", _MOST_SHOWN)
    return [_cost_section(evidence), _risk_section(evidence), Section("Demands at risk", table=at_risk)]


def _cost_section(evidence: Evidence) -> Section:
    rows = []
    for name, evaluation in (("This plan", evidence.plan), ("Changing nothing", evidence.unchanged)):
        if evaluation:
            costs = [money(getattr(evaluation.cost, item), evidence.costs.currency) for item in _COST_COLUMNS]
            rows.append((name, *costs, describe_at_risk(evaluation)))
    return Section(
        "Expected cost",
        f"If the plan is left alone for {evidence.hours:g} hours, over scenarios of all demands together. "
        "At risk is the traffic that is over capacity or not served, on average.",
        table=PageTable(("", *_COST_COLUMNS.values(), "At risk"), rows),
    )


def _risk_section(evidence: Evidence) -> Section:
    risks = zip(evidence.plan.risks, evidence.chance_unchanged(), strict=True)
    rows = [
        (
            risk.place,
            _when(risk),
            percent(risk.chance, 1),
            percent(unchanged, 1),
            percent(risk.share),
            percent(risk.high),
        )
        for risk, unchanged in sorted(risks, key=lambda pair: -max(pair[0].chance, pair[1] or 0.0))
    ]
    return Section(
        "Chance of overload",
        "For each server, link and pool, in the step where it is highest. "
        "The step and the loads are those of this plan. One time in twenty, the load passes High.",
        _risk_charts(evidence),
        PageTable(("Where", "When", "This plan", "Changing nothing", "Median load", "High"), rows, 2, "risks.csv"),
    )


def _risk_charts(evidence: Evidence) -> list[Chart]:
    """Draw what is likeliest to be overloaded under either plan. There is no chart if nothing is at risk."""
    evaluations = {"Changing nothing": evidence.unchanged, "This plan": evidence.plan}
    colours = {"Changing nothing": page.ORANGE, "This plan": page.BLUE}
    columns = {
        name: {risk.place: risk.chance for risk in evaluation.risks}
        for name, evaluation in evaluations.items()
        if evaluation
    }
    chances = pd.DataFrame(columns).fillna(0.0)
    highest = chances.max(axis=1)
    shown = chances.loc[highest[highest >= _NEGLIGIBLE].nlargest(_MOST_SHOWN).index[::-1]]
    if shown.empty:
        return []

    bar = {"type": "bar", "orientation": "h", "y": [label(name) for name in shown.index]}
    traces = [bar | {"name": name, "x": shown[name], "marker": {"color": colours[name]}} for name in shown]
    return [
        Chart("The likeliest overloads", traces, {"xaxis": {"tickformat": ".1~%"}}, 90 + 28 * len(shown), wide=True)
    ]


def _when(risk: Risk) -> str:
    """Write the time of a risk's worst step. For the hours that follow the forecast, say after which time."""
    return f"{risk.time:%Y-%m-%d %H:%M}" if risk.time else f"after {risk.loads[-1].time:%Y-%m-%d %H:%M}"
