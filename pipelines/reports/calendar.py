"""Holidays and events, on the page of `train`."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from pipelines.reports.page import PageTable, Section
from placement.wording import bit_rate, percent


@dataclass(frozen=True)
class CalendarReport:
    """What holidays and events do to the traffic and to the backtest's error, and how to present that."""

    effects: pd.DataFrame  # from `Forecaster.calendar_effects`
    errors: Mapping[str, float]  # from `score_calendar`; empty if no step of a backtest is affected

    @property
    def metrics(self) -> dict[str, float]:
        """The backtest's WAPE on holidays and events, with the calendar and without it, for metrics.json."""
        return {f"calendar/wape_{name}": error for name, error in self.errors.items()}

    @property
    def answer(self) -> str:
        """A sentence or two on what the calendar gained in the backtest."""
        if not self.errors:
            return "No holiday or event changes a forecast of the backtest."
        return (
            f"On the backtest's holidays and events, the forecast was off by {percent(self.errors['with'], 1)}. "
            f"Without knowing of them, it would have been off by {percent(self.errors['without'], 1)}."
        )

    @property
    def section(self) -> Section:
        """The page's section, with a table of each holiday and event."""
        rows = []
        for name, start, series, factor, basis, rate in self.effects[::-1].itertuples(index=False):
            affected = "all" if series == "*" else series
            effect = "" if pd.isna(factor) else f"{factor - 1:+.0%}"
            if not pd.isna(rate):
                effect = f"+{bit_rate(rate)}"
            rows.append((name, f"{start:%Y-%m-%d %H:%M}", affected, basis, effect))

        text = f"{self.answer} An effect is on the total of the series that it bears on. The latest come first."
        table = PageTable(("Name", "Start", "Series", "Basis", "Effect"), rows, text_columns=4, whole="calendar.csv")
        items = () if rows else ("None falls in the history or in the next four weeks.",)
        return Section("Holidays and events", text, table=table, items=items)
