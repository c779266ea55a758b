"""The months ahead, on the page of `train`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting import Outlook
from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section
from pipelines.reports.units import unit_for, with_unit
from placement.wording import count, number, percent

SHADE = "#dce8f5"  # for what lies in the future

_TOTAL = -1  # the outlook's row for all series together
_SHOWN_SERIES = 3
_COLUMN_WEEKS = (13, 26, 52)


@dataclass(frozen=True)
class OutlookReport:
    """The long-range forecast with the scores of its backtest, and how to present them."""

    outlook: Outlook
    scores: Mapping[str, float]  # empty without a backtest
    unit: str

    @property
    def metrics(self) -> dict[str, float]:
        """The total's growth and the backtest's scores, for metrics.json."""
        figures = {"yearly_growth": float(self.outlook.yearly_growth[_TOTAL]), **self.scores}
        return {f"outlook/{name}": figure for name, figure in figures.items()}

    @property
    def answer(self) -> str:
        """Two sentences on where the total's busy hour is going, and how fast."""
        outlook = self.outlook
        last_peak = self._peak_with_range(_TOTAL, len(outlook.weeks))
        return (
            f"The total's busy hour goes from {with_unit(outlook.now[_TOTAL], self.unit)} now to {last_peak} "
            f"in the week of {outlook.weeks[-1]:%Y-%m-%d}. Its growth is {outlook.yearly_growth[_TOTAL]:+.0%} a year."
        )

    @property
    def section(self) -> Section:
        """The page's section, with charts of the total and the largest series, and a table of all."""
        outlook = self.outlook
        largest_first = np.argsort(-outlook.peak[:_TOTAL, -1], kind="stable")
        charts = [self._chart(row) for row in (_TOTAL, *largest_first[:_SHOWN_SERIES])]

        weeks = sorted({min(week, len(outlook.weeks)) for week in _COLUMN_WEEKS})
        header = ("Series", "Growth a year", "Now", *(f"In {count(week, 'week')}" for week in weeks))
        rows = [self._table_row(row, weeks) for row in (_TOTAL, *largest_first)]

        text = f"{self.answer} Eight weeks in ten are meant to peak within the range. {self._describe_backtest()}"
        return Section("The months ahead", text, charts, PageTable(header, rows, whole="outlook.csv"))

    def _describe_backtest(self) -> str:
        """Return a sentence on how the backtest went, or on why there is none."""
        scores = self.scores
        if not scores:
            return "There is no backtest: it needs measured growth, and eight weeks of history."
        return (
            f"From {count(scores['cuts'], 'earlier cut')}, the peaks of the next {scores['weeks']:.0f} weeks were off "
            f"by {percent(scores['wape'])} (a straight line: {percent(scores['line_wape'])}), and "
            f"{percent(scores['coverage'])} of them lay within the range."
        )

    def _row_name(self, row: int) -> str:
        return "All series together" if row == _TOTAL else self.outlook.names[row]

    def _peak_with_range(self, row: int, week: int) -> str:
        """Return text such as "120 Gbit/s (100 to 145)" for a week ahead, counted from 1."""
        outlook = self.outlook
        unit = unit_for(outlook.peak[row, week - 1], self.unit)
        curves = outlook.peak, outlook.low, outlook.high
        peak, low, high = (number(curve[row, week - 1] / unit.size) for curve in curves)
        return f"{peak} {unit.name} ({low} to {high})"

    def _table_row(self, row: int, weeks: list[int]) -> list[str]:
        """Return a series' name, its growth, its peak now, and its peak in each of these weeks."""
        growth = f"{self.outlook.yearly_growth[row]:+.0%}"
        peaks = [self._peak_with_range(row, week) for week in weeks]
        return [self._row_name(row), growth, with_unit(self.outlook.now[row], self.unit), *peaks]

    def _chart(self, row: int) -> Chart:
        """Draw a series' past weekly peaks, and its coming ones with their range."""
        outlook = self.outlook
        past_weeks = pd.date_range(end=outlook.start, periods=outlook.past.shape[1] + 1, freq="7D")[:-1]
        past = past_weeks.strftime("%Y-%m-%d")
        coming = outlook.weeks.strftime("%Y-%m-%d")

        unit = unit_for(outlook.peak[row].max(), self.unit)
        curves = outlook.low, outlook.high, outlook.peak, outlook.past
        low, high, peak, past_peaks = (curve[row] / unit.size for curve in curves)

        edge = {"x": coming, "mode": "lines", "line": {"width": 0}}
        traces = [
            edge | {"name": "low", "y": low, "showlegend": False},
            edge | {"name": "range", "y": high, "fill": "tonexty", "fillcolor": SHADE},
            {"name": "forecast", "x": coming, "y": peak, "mode": "lines", "line": {"color": page.BLUE}},
            {"name": "busy hour", "x": past, "y": past_peaks, "mode": "markers", "marker": {"color": page.INK}},
        ]
        layout = {"yaxis": {"title": {"text": unit.name}, "rangemode": "tozero"}, "hovermode": "x"}
        return Chart(self._row_name(row), traces, layout, height=250)
