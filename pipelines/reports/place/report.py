"""What `place` tells its user: on the terminal, in its figures and tables, and on its page."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.reports import page
from pipelines.reports.findings import doubtful_series, findings_section
from pipelines.reports.page import PageTable, Section
from pipelines.reports.place import console
from pipelines.reports.place.energy import SLEEP, energy_sections, sleep_frame
from pipelines.reports.place.evidence import evidence_metrics, evidence_sections, evidence_tables
from pipelines.reports.place.loads import bottlenecks_section, maps_section, peak_loads
from pipelines.reports.place.picture import picture_section
from pipelines.reports.place.schedule import ORDERS, orders_frame, schedule_sections
from pipelines.reports.place.sections import not_served_section, pools_section, routes_section, unmet_rules_section
from pipelines.reports.place.steps import LATER_STEPS, moves_section, step_sections
from placement import COST_TERMS, Advice, Outcome, Status, Verdict, describe_oversized
from placement.wording import bit_rate, money, number, percent

_MOST_SHORTAGES = 10  # in metrics.json


@dataclass(frozen=True)
class PlaceReport:
    """Presents advice and the verdict on it, with the names of the solver and of the policy that made it."""

    advice: Advice
    verdict: Verdict
    solver: str
    policy: str | None

    @property
    def metrics(self) -> dict[str, Any]:
        """The figures of `metrics.json`."""
        advice = self.advice
        result = advice.result
        metrics = {
            "outcome": str(self.verdict.outcome),
            "changes_proposed": int(self.verdict.changes_proposed),
            "traffic_at_risk": int(self.verdict.outcome is Outcome.TRAFFIC_AT_RISK),
            "doubtful_series": doubtful_series(advice.data_findings),
            **advice.assessment.terms,
            "objective": result.objective,
            "status": str(result.status),
            "bound": result.bound,
            "gap": result.gap,
            "solve_seconds": result.seconds,
            **advice.counts._asdict(),
            "steps": len(advice.actions),
            "rules_unmet": len(advice.unmet_rules),
            "unserved_rate": advice.shortfall.rate,
            "unserved_share": advice.shortfall.share,
        }
        if self.policy:
            metrics["policy"] = self.policy
        if advice.oversized:
            metrics["too_large"] = describe_oversized(advice.oversized)
        if advice.shortfall.shortages:
            metrics["short_of"] = "; ".join(map(str, advice.shortfall.shortages[:_MOST_SHORTAGES]))
        if advice.evidence:
            metrics |= evidence_metrics(advice.evidence)
        if advice.energy:
            metrics |= advice.energy.totals
        expires = advice.expires
        if expires and expires.tzinfo:
            expires = expires.astimezone(UTC)
        metrics["expires"] = expires.isoformat() if expires else None
        return metrics

    @property
    def details(self) -> dict[str, float | None]:
        """The figures that are named after the user's own servers, links and services."""
        details: dict[str, float | None] = {}
        for risk in self.advice.risks:
            details[f"overload_chance/{risk.kind}/{risk.name}"] = risk.chance
        for move in self.advice.moves:
            service, position, server = move.instance
            details[f"move_worth/{service}/{position}/{server}"] = move.worth
        return details

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables for spreadsheets, by file name."""
        advice = self.advice
        tables = {
            "actions.csv": advice.to_frame(),
            "rejected.csv": advice.rejections_frame(),
            "moves.csv": advice.moves_frame().fillna(""),
            "loads.csv": peak_loads(advice).round(6).fillna(""),
        }
        if advice.unmet_rules:
            tables["unmet_rules.csv"] = pd.DataFrame(advice.unmet_rules).round(6).fillna("")
        if advice.pools:
            tables["pools.csv"] = advice.pools_frame().round(6).fillna("")
        if advice.schedule:
            tables[ORDERS] = orders_frame(advice, advice.schedule)
        if advice.later_steps:
            tables[LATER_STEPS] = advice.later_frame()
        if advice.energy:
            tables[SLEEP] = sleep_frame(advice, advice.energy)
        if advice.evidence:
            tables |= evidence_tables(advice, advice.evidence)
        return tables

    @property
    def quality(self) -> str:
        """How the solver ended, and how good its plan is known to be."""
        result = self.advice.result
        interrupted = ", interrupted" if result.interrupted else ""
        if self.policy:
            return (
                f"the choice of the policy {self.policy}, found by {self.solver} in {result.seconds:.1f} s{interrupted}"
            )
        text = f"objective {result.objective:,.6g} from {self.solver} in {result.seconds:.1f} s{interrupted}"
        if result.status is Status.OPTIMAL:
            return f"optimal: {text}"
        if result.bound is None:
            return f"feasible: {text}; no lower bound is known"
        return f"feasible: {text}; no plan is below {result.bound:,.6g} (gap {percent(result.gap, 1)})"

    def show(self) -> None:
        """Print the summary, and then what changes, how full things are and what is wrong."""
        console.show(self.advice, self.verdict, self.quality)

    def write_page(self, path: Path, assumptions: Sequence[str], further: Sequence[Section]) -> None:
        """Write the page: the verdict, the picture, what is wrong, the steps, and then the details.

        The `further` sections stand near its end.
        """
        advice = self.advice
        sections = [
            findings_section(advice.data_findings),
            Section("In short", items=self.verdict.sentences[1:]),
            not_served_section(advice),
            unmet_rules_section(advice),
            *schedule_sections(advice),
            *step_sections(advice),
            Section("Where the current plan would fall short", "At the rates planned for.", items=advice.broken_rules),
            *(evidence_sections(advice.evidence) if advice.evidence else ()),
            *energy_sections(advice),
            maps_section(advice),
            bottlenecks_section(advice),
            moves_section(advice),
            pools_section(advice),
            routes_section(advice),
            *further,
            Section("What was assumed", items=assumptions),
            self._quality_section(),
        ]
        figures = _headline_figures(advice)
        page.write(path, "Placement plan", self.verdict.headline, figures, sections, opening=picture_section(advice))

    def _quality_section(self) -> Section:
        text = f"It passed the checker, and is {self.quality}."
        if self.policy:  # It was chosen by its expected cost, and not by the objective's terms.
            return Section("How good the plan is", items=[text])
        priced = {term.name for term in COST_TERMS if term.is_priced}
        weight = self.advice.problem.weight
        rows = [
            (term, number(amount), number(weight(term)))
            for term, amount in self.advice.assessment.terms.items()
            if weight(term) and (amount or term not in priced)
        ]
        return Section("How good the plan is", text, table=PageTable(("Term", "Value", "Weight"), rows))


def _headline_figures(advice: Advice) -> list[tuple[str, str]]:
    terms = advice.assessment.terms
    figures = [
        ("Demands served", f"{len(advice.plan.routes_of):,} of {len(advice.problem.demand):,}"),
        ("Steps", f"{len(advice.actions):,}"),
        ("Instances moved", f"{advice.counts.moves:,}"),
        ("In the cloud", f"{terms['cloud']:,}"),
    ]
    if advice.evidence:
        figures.append(("Expected saving", money(advice.evidence.saving, advice.currency)))
        figures.append(("Traffic at risk", bit_rate(advice.evidence.plan.total_at_risk)))
    if advice.result.gap is not None and not advice.by_policy:
        figures.append(("Gap to the bound", percent(advice.result.gap, 1)))
    return figures
