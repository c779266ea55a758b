"""Holidays and events, on the page of `train`."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from pipelines.reports.page import PageTable, Section, percent


@dataclass(frozen=True)
class CalendarReport:
    effects: pd.DataFrame  # as `list_effects` gives them
    errors: Mapping[str, float]  # the backtest's WAPE on their steps, "with" and "without" them; empty if it has none

    @property
    def metrics(self) -> dict[str, float]:
        return {f"calendar/wape_{name}": error for name, error in self.errors.items()}

    @property
    def answer(self) -> str:
        if not self.errors:
            return "No holiday or event changes a forecast of the backtest."
        return (
            f"On the backtest's holidays and events, the forecast was off by {percent(self.errors['with'], 1)}. "
            f"Without knowing of them, it would have been off by {percent(self.errors['without'], 1)}."
        )

    @property
    def section(self) -> Section:
        text = f"{self.answer} An effect is on the total of the series that it bears on. The latest come first."
        rows = [
            (name, f"{start:%Y-%m-%d %H:%M}", "all" if series == "*" else series, basis, _change(factor))
            for name, start, series, factor, basis in self.effects[::-1].itertuples(index=False)
        ]
        table = PageTable(("Name", "Start", "Series", "Basis", "Effect"), rows, text_columns=4, whole="calendar.csv")
        items = () if rows else ("None falls in the history or in the next four weeks.",)
        return Section("Holidays and events", text, table=table, items=items)


def _change(factor: float) -> str:
    return "" if pd.isna(factor) else f"{factor - 1:+.0%}"
