"""What the two-phase study tells its user."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section, number, percent

_FIGURES = [
    "objective",
    "migrations",
    "replications",
    "cloud",
    "rejected",
    "link_use",
    "server_use",
    "delay",
    "seconds",
]


@dataclass(frozen=True)
class StudyReport:
    results: pd.DataFrame  # one row for each setting, guess, seed and solver

    @cached_property
    def _axis(self) -> str:
        return "chain_length" if self.results["chain_length"].nunique() > 1 else "server_capacity"

    @cached_property
    def _means(self) -> pd.DataFrame:
        return self.results.groupby(["minimise", "solver", "guess"], sort=False)[_FIGURES].mean()

    @cached_property
    def _savings(self) -> dict[str, float]:
        """Of migrations, by prediction over planning for the observed traffic, with the first solver listed."""
        first = self.results.iloc[0]
        own = self.results[
            (self.results["solver"] == first["solver"]) & (self.results["minimise"] == first["minimise"])
        ]
        counts = own.pivot_table("migrations", self._axis, "guess")
        each = (1 - counts["predicted"] / counts["observed"].where(counts["observed"] > 0)).dropna()
        overall = 1 - counts["predicted"].sum() / counts["observed"].sum() if len(each) else float("nan")
        return {"saving": float(overall), "most_saving": float(each.max()), "least_saving": float(each.min())}

    @property
    def metrics(self) -> dict[str, float]:
        return self._savings | {"/".join(key): float(x) for key, x in self._means.stack().items()}

    @property
    def answer(self) -> str:
        if pd.isna(self._savings["saving"]):
            return "No migration follows placing for the observed traffic here, so a forecast has none to save."
        overall, most, least = map(percent, self._savings.values())
        spread = f": from {least} to {most}, by {self._axis.replace('_', ' ')}" if least != most else ""
        return (
            f"With {self.results['solver'].iloc[0]}, placing for the forecast saves {overall} of the migrations "
            f"that follow placing for the observed traffic{spread}."
        )

    def show(self) -> None:
        terminal.table(*self._table(_FIGURES[:5]))
        terminal.say(self.answer)

    def write(self, path: Path) -> None:
        sections = [
            Section(
                "The second placement, as a mean over the sweep",
                table=PageTable(*self._table(_FIGURES), whole="study.csv"),
            )
        ]
        solver = self.results["solver"].iloc[0]
        for goal, own in self.results.groupby("minimise", sort=False):
            charts = [
                self._chart(own[own["solver"] == solver], key, "guess", key)
                for key in _FIGURES[:8]
                if key != "rejected"
            ]
            charts.append(
                self._chart(
                    own[own["guess"] == "predicted"], "objective", "solver", "objective by solver, after prediction"
                )
            )
            sections.append(Section(f"Minimising {goal}, with {solver}", charts=charts))
        figures = [
            ("Migrations saved", percent(self._savings["saving"])),
            ("At most", percent(self._savings["most_saving"])),
        ]
        page.write(path, "Two-phase study", self.answer, figures, sections)

    def _table(self, keys: list[str]) -> tuple[list[str], list[list[str]]]:
        rows = [[", ".join(name), *map(number, row)] for name, row in self._means[keys].iterrows()]
        return ["Minimised, solver, first placed for", *(key.replace("_", " ").capitalize() for key in keys)], rows

    def _chart(self, rows: pd.DataFrame, key: str, by: str, title: str) -> Chart:
        lines = rows.pivot_table(key, self._axis, by)
        traces = [
            {"name": name, "x": lines.index, "y": lines[name], "mode": "lines+markers", "line": {"color": colour}}
            for name, colour in zip(lines, page.PALETTE, strict=False)
        ]
        layout = {"xaxis": {"title": {"text": self._axis.replace("_", " ")}}, "yaxis": {"rangemode": "tozero"}}
        return Chart(title.replace("_", " ").capitalize(), traces, layout, height=260)
