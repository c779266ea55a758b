"""The outcome of a daily run, for the terminal and the page."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.monitoring import ForecastReview
from pipelines.reports.page import Chart, PageTable, Section, count, number, percent
from placement.reading.names import listed

_ROWS = 10
_FROM_PLACE = ("steps", "moves", "changed_files", "unserved_rate", "at_risk", "max_overload_chance", "expected_saving")


class Outcome(StrEnum):
    NOTHING_TO_DO = "nothing to do"
    CHANGES_PROPOSED = "changes proposed"
    TRAFFIC_AT_RISK = "traffic at risk"


EXIT_STATUS = {Outcome.NOTHING_TO_DO: 0, Outcome.CHANGES_PROPOSED: 3, Outcome.TRAFFIC_AT_RISK: 4}  # 1 and 2 are errors


@dataclass(frozen=True, slots=True)
class Day:
    placed: Mapping[str, Any]  # the metrics of place
    risks: pd.DataFrame  # as in its risks.csv
    max_chance: float
    stale: bool
    hindsight: ForecastReview | None
    notices: tuple[str, ...]

    @property
    def is_first(self) -> bool:
        return not self.placed["had_plan"]

    @property
    def changes_proposed(self) -> bool:
        return bool(self.is_first or self.placed["steps"] or self.placed.get("changed_files"))

    @property
    def dangers(self) -> list[str]:
        """What is at risk even if the new plan is applied."""
        found = []
        if self.placed["rejected"]:
            demands = count(self.placed["rejected"], "demand")
            found.append(f"The plan leaves {number(self.placed['unserved_rate'])} Mbit/s of {demands} unserved.")
        likely = self.risks[self.risks["chance"] > self.max_chance]
        if len(likely):
            places = listed(f"{risk.kind} {risk.name} ({percent(risk.chance)})" for risk in likely.itertuples())
            found.append(f"The chance of overload is above {percent(self.max_chance)} for {places}.")
        return found

    @property
    def outcome(self) -> Outcome:
        if self.dangers:
            return Outcome.TRAFFIC_AT_RISK
        return Outcome.CHANGES_PROPOSED if self.changes_proposed else Outcome.NOTHING_TO_DO

    @property
    def answer(self) -> str:
        return " ".join([f"{self.outcome.capitalize()}.", *self.dangers, self._proposal()])

    @property
    def warnings(self) -> list[str]:
        found = self.hindsight.warnings if self.hindsight else []
        if self.stale:
            found.append("The data is stale, so the plan is for hours that may be over. Check the source.")
        return found

    @property
    def metrics(self) -> dict[str, Any]:
        hindsight = self.hindsight
        return {
            "outcome": str(self.outcome),
            "changes_proposed": int(self.changes_proposed),
            "traffic_at_risk": int(bool(self.dangers)),
            **{name: self.placed.get(name) for name in (*_FROM_PLACE, "expires")},
            "stale": int(self.stale),
            "last_forecast/values": len(hindsight.points) if hindsight else 0,
            "last_forecast/wape": hindsight and hindsight.wape,
            "last_forecast/coverage": hindsight and hindsight.coverage,
            "last_forecast/bound_holds": hindsight and int(hindsight.bound_holds),
        }

    def show(self) -> None:
        terminal.say()
        terminal.notices(self.notices)
        if self.hindsight:
            terminal.say(str(self.hindsight))
        for warning in self.warnings:
            terminal.warn(warning)
        terminal.say(self.answer, "bold")

    def write(self, path: Path, folders: Mapping[str, Path]) -> None:
        """`folders` hold the results of the steps."""
        figures = [
            ("Instances moved", f"{self.placed['moves']:,}"),
            ("Expected saving", number(self.placed.get("expected_saving"))),
            ("Top chance of overload", percent(self.placed.get("max_overload_chance"), 1)),
            ("Under the last bound", percent(self.hindsight.coverage if self.hindsight else None, 1)),
        ]
        risks = [
            (f"{risk.kind} {risk.name}", risk.time, percent(risk.chance, 1), percent(risk.chance_unchanged, 1))
            for risk in self.risks.head(_ROWS).itertuples()
        ]
        header = ("Where", "When", "This plan", "Changing nothing")
        pages = [f"The page of {step} is {folder / 'report.html'}." for step, folder in folders.items()]
        sections = [
            Section("Warnings", items=self.warnings),
            Section("Chance of overload", table=PageTable(header, risks, 2)),
            *([_hindsight_section(self.hindsight)] if self.hindsight else []),
            Section("Notes", items=[*self.notices, *pages]),
        ]
        page.write(path, "Daily run", self.answer, figures, sections)

    def _proposal(self) -> str:
        if self.is_first:
            return f"No plan was in force, so this one starts {count(self.placed['instances'], 'instance')}."
        if steps := self.placed["steps"]:
            return f"The change list has {count(steps, 'step')}, with {count(self.placed['moves'], 'move')}."
        if files := self.placed.get("changed_files"):
            return f"The current plan stays, but the export changes {count(files, 'file')}."
        return "The current plan stays."


def _hindsight_section(hindsight: ForecastReview) -> Section:
    totals = hindsight.points.groupby("ds")[["y", "mean", "upper"]].sum()
    lines = {"y": ("What happened", page.INK), "mean": ("Forecast", page.BLUE), "upper": ("Sum of bounds", page.ORANGE)}
    traces = [
        {"x": totals.index, "y": totals[column], "name": name, "line": {"color": colour}}
        for column, (name, colour) in lines.items()
    ]
    missed = hindsight.by_series.query("misses > 0").head(_ROWS)
    rows = [(str(row.Index), f"{row.misses:,} of {row.values:,}", number(row.excess)) for row in missed.itertuples()]
    return Section(
        "The last forecast, and what happened",
        str(hindsight),
        [Chart("All series together", traces, {"yaxis": {"rangemode": "tozero"}}, wide=True)],
        PageTable(("Series", "Values above the bound", "By at most"), rows),
    )
