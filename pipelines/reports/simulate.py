"""Report the results of `simulate`, in the terminal and as a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from forecasting.files import suggestion
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section
from pipelines.reports.trial_charts import chart_by_case, in_words, means_with_intervals
from placement.wording import count, number, percent

_CASE = ["setting", "case"]
_MOST_CHARTS = 6  # for each setting
_MOST_HEADLINE_FIGURES = 4
_ROUNDING = 1e-12  # A narrower interval is not shown.


@dataclass(frozen=True)
class SimulationReport:
    """The trials of one run, as means over their seeds.

    Attributes:
        results: A row for each setting, case, x and seed.
        timeline: A row for each seed and step, if there is only one case.
        figures: The figures to show, of which the first leads. Empty shows all.
        axis: The key that the experiment varies.
        baseline: The case that the others are compared with.
        title: The page's title.
        cumulative: Whether the last value on the axis sums up a trial, and not the mean.
        assumptions: Sentences that say what was assumed.
    """

    results: pd.DataFrame
    timeline: pd.DataFrame
    figures: Sequence[str]
    axis: str | None
    baseline: str | None
    title: str | None
    cumulative: bool
    assumptions: Sequence[str]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Return each figure's mean over the seeds, and half the width of its 95% interval."""
        return means_with_intervals(self.results, [*_CASE, "x"], self._measured_figures)

    @property
    def metrics(self) -> dict[str, float]:
        """Return each figure's mean over all rows, and then that of each case as `setting/case/figure`."""
        metrics = {figure: float(self.results[figure].mean()) for figure in self._measured_figures}
        for labels, value in self._by_case.stack().items():
            metrics["/".join(filter(None, labels))] = float(value)
        return metrics

    @property
    def answer(self) -> str:
        """Return the main result in one sentence."""
        lead = self._shown_figures[0]
        seeds = count(self.results["seed"].nunique(), "seed")
        if self._has_one_case and "availability" in self._measured_figures:
            row = self._by_case.iloc[0]
            return (
                f"Over {seeds}, {percent(row.get('acceptance'), 1)} of the requests were admitted, and "
                f"{percent(row.get('served'), 1)} of the traffic was carried."
            )

        means = self._by_case[lead].groupby("case", sort=False).mean()
        listed = ", ".join(f"{case} {number(mean)}".strip() for case, mean in means.items())
        return f"Mean {in_words(lead)} over {seeds}: {listed}."

    def show(self) -> None:
        """Print the tables and the answer."""
        terminal.table(*self._table())
        if self.results["x"].nunique() > 1:
            terminal.table(*self._table_along_axis(self._shown_figures[0]))
        terminal.say(self.answer)

    def write(self, path: Path) -> None:
        """Write the HTML page."""
        text = "Means, with 95% intervals over the seeds."
        if self.axis and not self.cumulative:
            text += f" The mean is also over {self.axis}."
        sections = [
            Section("Results", text, table=PageTable(*self._table(), whole="summary.csv")),
            *self._chart_sections(),
            Section("The first seed, step by step", charts=self._timeline_charts()),
            Section("What was assumed", items=self.assumptions),
        ]

        headline = []
        if self._has_one_case:
            for figure in self._shown_figures[:_MOST_HEADLINE_FIGURES]:
                headline.append((in_words(figure).capitalize(), number(self.results[figure].mean())))
        page.write(path, self.title or "Simulation", self.answer, headline, sections)

    @cached_property
    def _measured_figures(self) -> list[str]:
        """Return the figures that have a value in any row."""
        columns = self.results.columns.drop([*_CASE, "x", "seed"])
        return [figure for figure in columns if self.results[figure].notna().any()]

    @cached_property
    def _shown_figures(self) -> list[str]:
        """Return the measured figures that were asked for, or else all."""
        measured = self._measured_figures
        for figure in self.figures:
            if figure not in self.results:
                raise CommandError(
                    f"figures names {figure}, which this trial does not give. {suggestion(figure, measured)}"
                )
        return [figure for figure in self.figures if figure in measured] or measured

    @cached_property
    def _by_case(self) -> pd.DataFrame:
        """Return each case's means and intervals over the whole axis.

        With a baseline, `change` is the lead figure's difference from the baseline's on the same seeds.
        """
        groups = self.results.groupby([*_CASE, "seed"], sort=False)[self._measured_figures]
        rows = (groups.last() if self.cumulative else groups.mean()).reset_index()
        lead = self._shown_figures[0]
        baseline = rows[rows["case"] == self.baseline].set_index(["setting", "seed"])[lead]
        if baseline.empty:
            return means_with_intervals(rows, _CASE, self._measured_figures)

        paired = baseline.reindex(pd.MultiIndex.from_frame(rows[["setting", "seed"]]))
        rows = rows.assign(change=rows[lead] - paired.to_numpy())
        return means_with_intervals(rows, _CASE, [*self._measured_figures, "change"])

    @property
    def _has_one_case(self) -> bool:
        return len(self._by_case) == 1

    def _chart_sections(self) -> list[Section]:
        """Return a section of charts for each setting, or none if there is only one point to draw."""
        if len(self.summary) <= 1:
            return []
        sections = []
        for setting, rows in self.summary.groupby("setting", sort=False):
            figures = self._shown_figures[:_MOST_CHARTS]
            charts = [chart_by_case(rows.reset_index(), figure, self.axis) for figure in figures]
            sections.append(Section(in_words(setting).capitalize() or "Figures", charts=charts))
        return sections

    def _timeline_charts(self) -> list[Chart]:
        """Draw the requests and the degraded links at each step of the first seed."""
        if self.timeline.empty:
            return []
        rows = self.timeline[self.timeline["seed"] == self.timeline["seed"].iloc[0]]

        def line(column: str, colour: str) -> dict[str, Any]:
            style = {"mode": "lines", "line": {"color": colour}}
            return {"name": in_words(column), "x": rows["step"], "y": rows[column], **style}

        layout = {"yaxis": {"rangemode": "tozero"}}
        return [
            Chart("Requests", [line("present", page.GREY), line("carried", page.BLUE)], layout, height=280, wide=True),
            Chart("Degraded links", [line("degraded_links", page.ORANGE)], layout, height=170, wide=True),
        ]

    def _table(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and rows of the results: a row for each case, or for each figure of the only case."""
        headings = {figure: in_words(figure).capitalize() for figure in self._shown_figures}
        if self._has_one_case:
            means = self._by_case.iloc[0]
            return ["Figure", "Mean"], [[heading, _mean_cell(means, figure)] for figure, heading in headings.items()]

        if "change" in self._by_case:
            headings["change"] = f"Against {self.baseline}"
        rows = []
        for case, means in self._by_case.iterrows():
            rows.append([_case_name(case), *(_mean_cell(means, figure) for figure in headings)])
        return ["Case", *headings.values()], rows

    def _table_along_axis(self, figure: str) -> tuple[list[str], list[list[str]]]:
        """Return the header and rows of one figure, with a row for each case and a column for each x."""
        means = self.results.pivot_table(figure, _CASE, "x", sort=False)
        x_values = [f"{x:g}" if isinstance(x, float) else str(x) for x in means]
        header = [f"{in_words(figure).capitalize()} by {self.axis}", *x_values]
        return header, [[_case_name(case), *map(number, row)] for case, row in means.iterrows()]


def _mean_cell(means: pd.Series, figure: str) -> str:
    """Write a mean with half the width of its interval, to two digits."""
    text = number(means[figure])
    half_width = means[f"{figure}_ci95"]
    if half_width > _ROUNDING:
        rounded = float(f"{half_width:.2g}")
        text += f" ± {number(rounded)}"
    return text


def _case_name(setting_and_case: tuple[str, str]) -> str:
    return ", ".join(filter(None, setting_and_case))
