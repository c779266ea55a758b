"""The months ahead, on the page of `train`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting import Outlook
from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section, count, number, percent

_SHOWN_SERIES = 3
_COLUMN_WEEKS = (13, 26, 52)


@dataclass(frozen=True)
class OutlookReport:
    outlook: Outlook
    scores: Mapping[str, float]  # of its backtest; empty without one
    unit: str

    @property
    def metrics(self) -> dict[str, float]:
        figures = {"yearly_growth": float(self.outlook.yearly_growth[-1]), **self.scores}
        return {f"outlook/{name}": figure for name, figure in figures.items()}

    @property
    def answer(self) -> str:
        outlook = self.outlook
        peak, low, high = (number(curve[-1, -1]) for curve in (outlook.peak, outlook.low, outlook.high))
        return (
            f"The total's busy hour goes from {number(outlook.now[-1])} {self.unit} now to {peak} ({low} to {high}) "
            f"in the week of {outlook.weeks[-1]:%Y-%m-%d}. Its growth is {outlook.yearly_growth[-1]:+.0%} a year."
        )

    @property
    def section(self) -> Section:
        outlook = self.outlook
        largest = np.argsort(-outlook.peak[:-1, -1], kind="stable")
        weeks = sorted({min(week, outlook.peak.shape[1]) for week in _COLUMN_WEEKS})
        header = ("Series", "Growth a year", f"Now, {self.unit}", *(f"In {count(week, 'week')}" for week in weeks))
        return Section(
            "The months ahead",
            f"{self.answer} Eight weeks in ten are meant to peak within the range. {self._evidence}",
            [self._chart(row) for row in (-1, *largest[:_SHOWN_SERIES])],
            PageTable(header, [self._cells(row, weeks) for row in (-1, *largest)], whole="outlook.csv"),
        )

    @property
    def _evidence(self) -> str:
        if not (scores := self.scores):
            return "There is no backtest: it needs measured growth, and eight weeks of history."
        return (
            f"From {count(scores['cuts'], 'earlier cut')}, the peaks of the next {scores['weeks']:.0f} weeks were off "
            f"by {percent(scores['wape'])} (a straight line: {percent(scores['line_wape'])}), and "
            f"{percent(scores['coverage'])} of them lay within the range."
        )

    def _name(self, row: int) -> str:
        return "All series together" if row == -1 else self.outlook.names[row]

    def _cells(self, row: int, weeks: list[int]) -> list[str]:
        outlook = self.outlook
        cells = []
        for week in weeks:
            peak, low, high = (number(curve[row, week - 1]) for curve in (outlook.peak, outlook.low, outlook.high))
            cells.append(f"{peak} ({low} to {high})")
        return [self._name(row), f"{outlook.yearly_growth[row]:+.0%}", number(outlook.now[row]), *cells]

    def _chart(self, row: int) -> Chart:
        outlook = self.outlook
        before = pd.date_range(end=outlook.start, periods=outlook.past.shape[1] + 1, freq="7D")[:-1]
        past = before.strftime("%Y-%m-%d")
        coming = outlook.weeks.strftime("%Y-%m-%d")
        edge = {"x": coming, "mode": "lines", "line": {"width": 0}}
        traces = [
            edge | {"name": "low", "y": outlook.low[row], "showlegend": False},
            edge | {"name": "range", "y": outlook.high[row], "fill": "tonexty", "fillcolor": "#dce8f5"},
            {"name": "forecast", "x": coming, "y": outlook.peak[row], "mode": "lines", "line": {"color": page.BLUE}},
            {"name": "busy hour", "x": past, "y": outlook.past[row], "mode": "markers", "marker": {"color": page.INK}},
        ]
        layout = {"yaxis": {"title": {"text": self.unit}, "rangemode": "tozero"}, "hovermode": "x"}
        return Chart(self._name(row), traces, layout, height=250)
