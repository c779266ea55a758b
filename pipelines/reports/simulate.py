"""What `simulate` tells its user."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section, count, number, percent
from pipelines.reports.trial_charts import chart_of, with_intervals
from placement.errors import suggestion

_CASE = ["setting", "case"]


@dataclass(frozen=True)
class SimulationReport:
    results: pd.DataFrame  # a row for each setting, case, x and seed
    timeline: pd.DataFrame  # a row for each seed and step, if there is only one case
    wanted: Sequence[str]  # the figures to show; the first leads
    axis: str | None
    baseline: str | None  # the case that the others are set against
    title: str | None
    cumulative: bool  # whether the last value on the axis sums up a trial, and not the mean
    assumptions: Sequence[str]

    @cached_property
    def _all(self) -> list[str]:
        return [key for key in self.results.columns.drop([*_CASE, "x", "seed"]) if self.results[key].notna().any()]

    @cached_property
    def _shown(self) -> list[str]:
        for key in (key for key in self.wanted if key not in self.results):
            raise CommandError(f"figures names {key}, which this trial does not give. {suggestion(key, self._all)}")
        return [key for key in self.wanted if key in self._all] or self._all

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each figure's mean over the seeds, and half the width of its 95% interval."""
        return with_intervals(self.results, [*_CASE, "x"], self._all)

    @cached_property
    def _by_seed(self) -> pd.DataFrame:
        groups = self.results.groupby([*_CASE, "seed"], sort=False)[self._all]
        return (groups.last() if self.cumulative else groups.mean()).reset_index()

    @cached_property
    def _overall(self) -> pd.DataFrame:
        """The same over the whole axis, and the lead figure's difference from the baseline's on the same seeds."""
        rows = self._by_seed
        lead = self._shown[0]
        base = rows[rows["case"] == self.baseline].set_index(["setting", "seed"])[lead]
        change = rows[lead] - base.reindex(pd.MultiIndex.from_frame(rows[["setting", "seed"]])).to_numpy()
        return with_intervals(rows.assign(change=change), _CASE, [*self._all, *["change"] * bool(len(base))])

    @property
    def metrics(self) -> dict[str, float]:
        named = {"/".join(filter(None, key)): float(x) for key, x in self._overall.stack().items()}
        return {key: float(self.results[key].mean()) for key in self._all} | named

    @property
    def answer(self) -> str:
        lead = self._shown[0]
        seeds = count(self.results["seed"].nunique(), "seed")
        means = self._overall[lead].groupby("case", sort=False).mean()
        if len(self._overall) == 1 and "availability" in self._all:
            row = self._overall.iloc[0]
            return (
                f"Over {seeds}, {percent(row.get('acceptance'), 1)} of the requests were admitted, and "
                f"{percent(row.get('served'), 1)} of the traffic was carried."
            )
        listed = ", ".join(f"{case} {number(x)}".strip() for case, x in means.items())
        return f"Mean {_words(lead)} over {seeds}: {listed}."

    def show(self) -> None:
        terminal.table(*self._table())
        if self.results["x"].nunique() > 1:
            terminal.table(*self._along_axis(self._shown[0]))
        terminal.say(self.answer)

    def write(self, path: Path) -> None:
        text = "Means, with 95% intervals over the seeds." + f" The mean is also over {self.axis}." * bool(
            self.axis and not self.cumulative
        )
        sections = [Section("Results", text, table=PageTable(*self._table(), whole="summary.csv"))]
        for setting, own in self.summary.groupby("setting", sort=False) if len(self.summary) > 1 else ():
            charts = [chart_of(own.reset_index(), key, self.axis) for key in self._shown[:6]]
            sections.append(Section(_words(setting).capitalize() or "Figures", charts=charts))
        sections += [Section("The first seed, step by step", charts=self._timelines())]
        sections += [Section("What was assumed", items=self.assumptions)]
        figures = [(_words(key).capitalize(), number(self.results[key].mean())) for key in self._shown[:4]]
        page.write(path, self.title or "Simulation", self.answer, figures * (len(self._overall) == 1), sections)

    def _timelines(self) -> list[Chart]:
        if self.timeline.empty:
            return []
        rows = self.timeline[self.timeline["seed"] == self.timeline["seed"].iloc[0]]
        lines = {
            key: {"name": _words(key), "x": rows["step"], "y": rows[key], "mode": "lines", "line": {"color": colour}}
            for key, colour in (("present", page.GREY), ("carried", page.BLUE), ("degraded_links", page.ORANGE))
        }
        layout = {"yaxis": {"rangemode": "tozero"}}
        return [
            Chart("Requests", [lines["present"], lines["carried"]], layout, 280, wide=True),
            Chart("Degraded links", [lines["degraded_links"]], layout, 170, wide=True),
        ]

    def _table(self) -> tuple[list[str], list[list[str]]]:
        names = {key: _words(key).capitalize() for key in self._shown}
        if len(self._overall) == 1:
            return ["Figure", "Mean"], [[name, _cell(self._overall.iloc[0], key)] for key, name in names.items()]
        names |= {"change": f"Against {self.baseline}"} if "change" in self._overall else {}
        rows = [[_name(case), *(_cell(row, key) for key in names)] for case, row in self._overall.iterrows()]
        return ["Case", *names.values()], rows

    def _along_axis(self, key: str) -> tuple[list[str], list[list[str]]]:
        grid = self.results.pivot_table(key, _CASE, "x", sort=False)
        header = [
            f"{_words(key).capitalize()} by {self.axis}",
            *(f"{x:g}" if isinstance(x, float) else str(x) for x in grid),
        ]
        return header, [[_name(case), *map(number, row)] for case, row in grid.iterrows()]


def _cell(row: pd.Series, key: str) -> str:
    spread = row[f"{key}_ci95"]
    return number(row[key]) + (f" ± {number(float(f'{spread:.2g}'))}" if spread > 1e-12 else "")


def _name(case: tuple[str, str]) -> str:
    return ", ".join(filter(None, case))


def _words(key: str) -> str:
    return key.replace("_", " ")
