"""What `daily` tells its user: the verdict on its plan, and how far the forecast can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from forecasting import DataFinding, ForecastReview
from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.findings import findings_section
from pipelines.reports.markdown import moment
from pipelines.reports.monitoring import describe_review, review_warnings
from pipelines.reports.page import Chart, PageTable, Section
from pipelines.reports.track_record import ScoreReport
from pipelines.reports.units import MBITS, unit_for, with_unit
from placement import TrackRecord, Verdict
from placement.wording import money, percent

_MAX_ROWS = 10
_NO_SCORES = ScoreReport(TrackRecord())
_METRICS_FROM_PLACE = (
    *("outcome", "changes_proposed", "traffic_at_risk", "doubtful_series", "exit_status"),
    *("steps", "moves", "changed_files", "rules_unmet", "unserved_rate"),
    *("at_risk", "max_overload_chance", "expected_saving", "expires"),
)


@dataclass(frozen=True, slots=True)
class DailyReport:
    """What a daily run found.

    Attributes:
        verdict: The news in the plan of its `place` step.
        place_metrics: That step's metrics.
        risks: That step's `Advice.risks_frame`.
        stale: Whether the traffic ends long before the run.
        review: How the last run's forecast did, or None if it could not be scored.
        notices: Sentences on what the run assumed or skipped.
        currency: What the costs are in, if the user has said.
        unit: What the forecast is in.
        scores: How the earlier plans fared.
        findings: What the data checks found.
    """

    verdict: Verdict
    place_metrics: Mapping[str, Any]
    risks: pd.DataFrame
    stale: bool
    review: ForecastReview | None
    notices: tuple[str, ...]
    currency: str | None = None
    unit: str = MBITS
    scores: ScoreReport = _NO_SCORES
    findings: tuple[DataFinding, ...] = ()

    @property
    def warnings(self) -> list[str]:
        """Sentences on why the forecast or the data may not be trusted."""
        warnings = review_warnings(self.review) if self.review else []
        if self.stale:
            warnings.append("The data is stale, so the plan is for hours that may be over. Check the source.")
        return warnings

    @property
    def remarks(self) -> list[str]:
        """The warnings, the scores of the last forecast and plan, and the notices, for summary.md."""
        score = [describe_review(self.review)] if self.review else []
        return [*self.warnings, *score, *self.scores.sentences, *self.notices]

    @property
    def metrics(self) -> dict[str, Any]:
        """The figures for metrics.json."""
        review = self.review
        return {
            **{name: self.place_metrics.get(name) for name in _METRICS_FROM_PLACE},
            "stale": int(self.stale),
            "last_forecast/values": len(review.points) if review else 0,
            "last_forecast/wape": review.wape if review else None,
            "last_forecast/coverage": review.coverage if review else None,
            "last_forecast/bound_holds": int(review.bound_holds) if review else None,
            "last_forecast/far_below": len(review.far_below_series) if review else None,
            **self.scores.metrics,
        }

    def show(self) -> None:
        """Print the notices, the last forecast's score, the warnings, and last the headline."""
        terminal.say()
        terminal.notices(self.notices)
        if self.review:
            terminal.say(describe_review(self.review))
        for sentence in self.scores.sentences:
            terminal.say(sentence)
        for warning in self.warnings:
            terminal.warn(warning)
        terminal.say(self.verdict.headline, "bold")

    def write_page(self, path: Path, step_folders: Mapping[str, Path]) -> None:
        """Write the run's page, which points to the page in each step's folder."""
        figures = [
            ("Instances moved", f"{self.place_metrics['moves']:,}"),
            ("Expected saving", money(self.place_metrics.get("expected_saving"), self.currency)),
            ("Top chance of overload", percent(self.place_metrics.get("max_overload_chance"), 1)),
            ("Under the last bound", percent(self.review.coverage if self.review else None, 1)),
        ]

        sections = [
            findings_section(self.findings),
            Section("Warnings", items=self.warnings),
            Section("In short", items=self.verdict.sentences[1:]),
            _risk_section(self.risks),
        ]
        sections += self.scores.sections()
        if self.review:
            sections.append(_review_section(self.review, self.unit))
        pages = [f"The page of {step} is {folder / 'report.html'}." for step, folder in step_folders.items()]
        sections.append(Section("Notes", items=[*self.notices, *pages]))

        page.write(path, "Daily run", self.verdict.headline, figures, sections)


def _risk_section(risks: pd.DataFrame) -> Section:
    """Return the page's table of the likeliest overloads."""
    rows = [
        (f"{risk.kind} {risk.name}", _when(risk.time), percent(risk.chance, 1), percent(risk.chance_unchanged, 1))
        for risk in risks.itertuples()
    ]
    header = ("Where", "When", "This plan", "Changing nothing")
    return Section("Chance of overload", table=PageTable(header, rows, 2, "the place step's risks.csv", _MAX_ROWS))


def _when(time: datetime | None) -> str:
    """Write the time of a risk, which has none if it comes after the forecast's steps."""
    return "after the forecast" if time is None or pd.isna(time) else moment(time)


def _review_section(review: ForecastReview, unit: str) -> Section:
    """Return the page's chart of the last forecast beside the traffic, and the series that passed their bound."""
    totals = review.points.groupby("ds")[["y", "mean", "upper"]].sum()
    axis = unit_for(totals["upper"].max(), unit)
    totals /= axis.size
    lines = {"y": ("What happened", page.INK), "mean": ("Forecast", page.BLUE), "upper": ("Sum of bounds", page.ORANGE)}
    traces = [
        {"x": totals.index, "y": totals[column], "name": name, "line": {"color": colour}}
        for column, (name, colour) in lines.items()
    ]

    missed = review.by_series.query("misses > 0")
    rows = [
        (str(row.Index), f"{row.misses:,} of {row.values:,}", with_unit(row.excess, unit))
        for row in missed.itertuples()
    ]
    return Section(
        "The last forecast, and what happened",
        describe_review(review),
        [
            Chart(
                "All series together",
                traces,
                {"yaxis": {"title": {"text": axis.name}, "rangemode": "tozero"}},
                wide=True,
            )
        ],
        PageTable(("Series", "Values above the bound", "By at most"), rows, 1, "last_forecast.csv", _MAX_ROWS),
    )
