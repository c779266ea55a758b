"""Report the results of the two-phase study, in the terminal and as a page."""

from dataclasses import dataclass
from functools import cached_property
from math import nan
from pathlib import Path

import pandas as pd

from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section
from pipelines.reports.trial_charts import in_words
from placement.wording import number, percent

_PRINTED_FIGURES = ["objective", "migrations", "replications", "cloud", "rejected"]
_FIGURES = [*_PRINTED_FIGURES, "link_use", "server_use", "delay", "seconds"]
_DRAWN_FIGURES = [figure for figure in _FIGURES if figure not in ("rejected", "seconds")]


@dataclass(frozen=True)
class StudyReport:
    """The second placements of a study, as means over its sweep.

    Attributes:
        results: One row for each setting, guess, seed and solver.
    """

    results: pd.DataFrame

    @property
    def metrics(self) -> dict[str, float]:
        """Return the savings, and each mean as `minimised/solver/guess/figure`."""
        return self._savings | {"/".join(labels): float(mean) for labels, mean in self._means.stack().items()}

    @property
    def answer(self) -> str:
        """Return in one sentence how many migrations the forecast saves."""
        savings = self._savings
        if pd.isna(savings["saving"]):
            return "No migration follows placing for the observed traffic here, so a forecast has none to save."

        least = percent(savings["least_saving"])
        most = percent(savings["most_saving"])
        spread = f": from {least} to {most}, by {in_words(self._axis)}" if least != most else ""
        return (
            f"With {self._first_solver}, placing for the forecast saves {percent(savings['saving'])} of the migrations "
            f"that follow placing for the observed traffic{spread}."
        )

    def show(self) -> None:
        """Print the main figures and the answer."""
        terminal.table(*self._table(_PRINTED_FIGURES))
        terminal.say(self.answer)

    def write(self, path: Path) -> None:
        """Write the HTML page."""
        table = PageTable(*self._table(_FIGURES), whole="study.csv")
        sections = [Section("The second placement, as a mean over the sweep", table=table)]
        for goal, rows in self.results.groupby("minimise", sort=False):
            of_first_solver = rows[rows["solver"] == self._first_solver]
            predicted = rows[rows["guess"] == "predicted"]
            charts = [self._chart(of_first_solver, figure, "guess", figure) for figure in _DRAWN_FIGURES]
            charts.append(self._chart(predicted, "objective", "solver", "objective by solver, after prediction"))
            sections.append(Section(f"Minimising {goal}, with {self._first_solver}", charts=charts))

        headline = [
            ("Migrations saved", percent(self._savings["saving"])),
            ("At most", percent(self._savings["most_saving"])),
        ]
        page.write(path, "Two-phase study", self.answer, headline, sections)

    @cached_property
    def _axis(self) -> str:
        """Return the column that the study sweeps."""
        return "chain_length" if self.results["chain_length"].nunique() > 1 else "server_capacity"

    @property
    def _first_solver(self) -> str:
        return self.results["solver"].iloc[0]

    @cached_property
    def _means(self) -> pd.DataFrame:
        return self.results.groupby(["minimise", "solver", "guess"], sort=False)[_FIGURES].mean()

    @cached_property
    def _savings(self) -> dict[str, float]:
        """Return the share of the migrations that planning for the forecast saves, against the observed traffic.

        It is for the first solver and goal listed: over the whole axis, and where it is highest and lowest.
        """
        results = self.results
        is_first = (results["solver"] == self._first_solver) & (results["minimise"] == results["minimise"].iloc[0])
        migrations = results[is_first].pivot_table("migrations", self._axis, "guess")
        predicted = migrations["predicted"]
        observed = migrations["observed"]
        by_point = (1 - predicted / observed.where(observed > 0)).dropna()
        overall = 1 - predicted.sum() / observed.sum() if len(by_point) else nan
        return {"saving": float(overall), "most_saving": float(by_point.max()), "least_saving": float(by_point.min())}

    def _table(self, figures: list[str]) -> tuple[list[str], list[list[str]]]:
        """Return the header and rows of these figures' means."""
        header = ["Minimised, solver, first placed for", *(in_words(figure).capitalize() for figure in figures)]
        rows = [[", ".join(labels), *map(number, means)] for labels, means in self._means[figures].iterrows()]
        return header, rows

    def _chart(self, rows: pd.DataFrame, figure: str, by: str, title: str) -> Chart:
        """Draw a figure along the axis, with a line for each value of the column `by`."""
        lines = rows.pivot_table(figure, self._axis, by)
        traces = [
            {"name": name, "x": lines.index, "y": lines[name], "mode": "lines+markers", "line": {"color": colour}}
            for name, colour in zip(lines, page.PALETTE, strict=False)
        ]
        layout = {"xaxis": {"title": {"text": in_words(self._axis)}}, "yaxis": {"rangemode": "tozero"}}
        return Chart(in_words(title).capitalize(), traces, layout, height=260)
