"""Judge the outcome of a daily run, and word it for the terminal and the page."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

import pandas as pd

from forecasting import ForecastReview
from forecasting.files import listed
from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.monitoring import describe_review, review_warnings
from pipelines.reports.page import Chart, PageTable, Section
from placement.wording import count, number, percent

_MAX_ROWS = 10
_METRICS_FROM_PLACE = (
    *("steps", "moves", "changed_files", "unserved_rate"),
    *("at_risk", "max_overload_chance", "expected_saving", "expires"),
)


class Outcome(StrEnum):
    """The worst news of a run."""

    NOTHING_TO_DO = "nothing to do"
    CHANGES_PROPOSED = "changes proposed"
    TRAFFIC_AT_RISK = "traffic at risk"


EXIT_STATUS = {Outcome.NOTHING_TO_DO: 0, Outcome.CHANGES_PROPOSED: 3, Outcome.TRAFFIC_AT_RISK: 4}  # 1 and 2 are errors


@dataclass(frozen=True, slots=True)
class DailyReport:
    """What a daily run found.

    Attributes:
        place_metrics: The metrics of its `place` step.
        risks: That step's risks.csv, with the columns kind, name, time, chance and chance_unchanged.
        max_chance: The chance of overload above which traffic counts as at risk.
        stale: Whether the traffic ends long before the run.
        review: How the last run's forecast did, or None if it could not be scored.
        notices: Sentences on what the run assumed or skipped.
    """

    place_metrics: Mapping[str, Any]
    risks: pd.DataFrame
    max_chance: float
    stale: bool
    review: ForecastReview | None
    notices: tuple[str, ...]

    @property
    def is_first_plan(self) -> bool:
        """Whether there was no current plan to start from."""
        return not self.place_metrics["had_plan"]

    @property
    def changes_proposed(self) -> bool:
        """Whether there is a first plan, a step or a changed file to review."""
        return bool(self.is_first_plan or self.place_metrics["steps"] or self.place_metrics.get("changed_files"))

    @property
    def dangers(self) -> list[str]:
        """Sentences on the traffic that is at risk even if the new plan is applied."""
        dangers = list(self._too_large)
        if self.place_metrics["rejected"]:
            rate = number(self.place_metrics["unserved_rate"])
            demands = count(self.place_metrics["rejected"], "demand")
            dangers.append(f"The plan leaves {rate} Mbit/s of {demands} unserved.")

        likely = self.risks[self.risks["chance"] > self.max_chance]
        if not likely.empty:
            places = listed(f"{risk.kind} {risk.name} ({percent(risk.chance)})" for risk in likely.itertuples())
            dangers.append(f"The chance of overload is above {percent(self.max_chance)} for {places}.")
        return dangers

    @property
    def outcome(self) -> Outcome:
        """The one value that the terminal, the page, the metrics and the exit status share."""
        if self.dangers:
            return Outcome.TRAFFIC_AT_RISK
        if self.changes_proposed:
            return Outcome.CHANGES_PROPOSED
        return Outcome.NOTHING_TO_DO

    @property
    def headline(self) -> str:
        """The outcome, the dangers and what is proposed, in a few sentences. A demand that is too large leads them."""
        others = [danger for danger in self.dangers if danger not in self._too_large]
        return " ".join([*self._too_large, f"{self.outcome.capitalize()}.", *others, self._describe_proposal()])

    @property
    def _too_large(self) -> list[str]:
        """What `place` says of the demands that are too large for one server, if there are any."""
        return [self.place_metrics["too_large"]] if "too_large" in self.place_metrics else []

    @property
    def warnings(self) -> list[str]:
        """Sentences on why the forecast or the data may not be trusted."""
        warnings = review_warnings(self.review) if self.review else []
        if self.stale:
            warnings.append("The data is stale, so the plan is for hours that may be over. Check the source.")
        return warnings

    @property
    def metrics(self) -> dict[str, Any]:
        """The figures for metrics.json."""
        review = self.review
        return {
            "outcome": str(self.outcome),
            "changes_proposed": int(self.changes_proposed),
            "traffic_at_risk": int(bool(self.dangers)),
            **{name: self.place_metrics.get(name) for name in _METRICS_FROM_PLACE},
            "stale": int(self.stale),
            "last_forecast/values": len(review.points) if review else 0,
            "last_forecast/wape": review.wape if review else None,
            "last_forecast/coverage": review.coverage if review else None,
            "last_forecast/bound_holds": int(review.bound_holds) if review else None,
        }

    def show(self) -> None:
        """Print the notices, the last forecast's score, the warnings, and last the headline."""
        terminal.say()
        terminal.notices(self.notices)
        if self.review:
            terminal.say(describe_review(self.review))
        for warning in self.warnings:
            terminal.warn(warning)
        terminal.say(self.headline, "bold")

    def write_page(self, path: Path, step_folders: Mapping[str, Path]) -> None:
        """Write the run's page, which points to the page in each step's folder."""
        figures = [
            ("Instances moved", f"{self.place_metrics['moves']:,}"),
            ("Expected saving", number(self.place_metrics.get("expected_saving"))),
            ("Top chance of overload", percent(self.place_metrics.get("max_overload_chance"), 1)),
            ("Under the last bound", percent(self.review.coverage if self.review else None, 1)),
        ]

        sections = [Section("Warnings", items=self.warnings), _risk_section(self.risks)]
        if self.review:
            sections.append(_review_section(self.review))
        pages = [f"The page of {step} is {folder / 'report.html'}." for step, folder in step_folders.items()]
        sections.append(Section("Notes", items=[*self.notices, *pages]))

        page.write(path, "Daily run", self.headline, figures, sections)

    def _describe_proposal(self) -> str:
        """Return a sentence on what the run proposes to change."""
        placed = self.place_metrics
        if self.is_first_plan:
            return f"There was no current plan, so this one starts {count(placed['instances'], 'instance')}."
        if placed["steps"]:
            return f"The change list has {count(placed['steps'], 'step')}, with {count(placed['moves'], 'move')}."
        if placed.get("changed_files"):
            return f"The current plan stays, but the export changes {count(placed['changed_files'], 'file')}."
        return "The current plan stays."


def _risk_section(risks: pd.DataFrame) -> Section:
    """Return the page's table of the likeliest overloads."""
    rows = [
        (f"{risk.kind} {risk.name}", risk.time, percent(risk.chance, 1), percent(risk.chance_unchanged, 1))
        for risk in risks.head(_MAX_ROWS).itertuples()
    ]
    header = ("Where", "When", "This plan", "Changing nothing")
    return Section("Chance of overload", table=PageTable(header, rows, 2))


def _review_section(review: ForecastReview) -> Section:
    """Return the page's chart of the last forecast beside the traffic, and the series that passed their bound."""
    totals = review.points.groupby("ds")[["y", "mean", "upper"]].sum()
    lines = {"y": ("What happened", page.INK), "mean": ("Forecast", page.BLUE), "upper": ("Sum of bounds", page.ORANGE)}
    traces = [
        {"x": totals.index, "y": totals[column], "name": name, "line": {"color": colour}}
        for column, (name, colour) in lines.items()
    ]

    missed = review.by_series.query("misses > 0").head(_MAX_ROWS)
    rows = [(str(row.Index), f"{row.misses:,} of {row.values:,}", number(row.excess)) for row in missed.itertuples()]
    return Section(
        "The last forecast, and what happened",
        describe_review(review),
        [Chart("All series together", traces, {"yaxis": {"rangemode": "tozero"}}, wide=True)],
        PageTable(("Series", "Values above the bound", "By at most"), rows),
    )
