"""What `train` tells its user, on the terminal and on its page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forecasting import Forecast, Forecaster, Sigma, describe_findings, score_series
from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.calendar import CalendarReport
from pipelines.reports.findings import doubtful_series, findings_section
from pipelines.reports.markdown import moment
from pipelines.reports.outlook import SHADE, OutlookReport
from pipelines.reports.page import Chart, PageTable, Section
from pipelines.reports.units import MBITS, unit_for, with_unit
from placement.wording import count, number, percent

_BASELINES = ("last_value", "seasonal_naive")
_SHOWN_SERIES = 6
_SHOWN_STEPS = 700
_DAYS_BEFORE_BACKTEST = 2  # that a chart shows
_COVERAGE_SLACK = 0.01
_SCORE_HEADER = ("WAPE", "MAE", "RMSE", "MASE", "R²", "Coverage", "Pinball", "Headroom")


@dataclass(frozen=True)
class TrainReport:
    """A forecast with its backtest, and how to present them.

    Attributes:
        name: The model's name.
        forecaster: What made the forecast.
        forecast: The steps after the history.
        backtest: The forecasts for the holdout, if there is one.
        scores: The backtest's scores, by model. They are empty without a backtest.
        unit: What the rates are called.
        outlook: The months ahead, if they were forecast.
        calendar: The holidays and events, if there is a calendar.
        notices: What the user should know about those two.
    """

    name: str
    forecaster: Forecaster
    forecast: Forecast
    backtest: Forecast | None
    scores: Mapping[str, Mapping[str, float]]
    unit: str = MBITS
    outlook: OutlookReport | None = None
    calendar: CalendarReport | None = None
    notices: Sequence[str] = ()

    @cached_property
    def blend_weights(self) -> dict[str, float]:
        """Each member's mean weight over series and steps, largest first. It is empty unless the model is a blend."""
        weights = self.forecaster.choices().filter(like="weight/").mean().sort_values(ascending=False)
        return {name.removeprefix("weight/"): float(weight) for name, weight in weights.items()}

    @property
    def metrics(self) -> dict[str, float | None]:
        """The figures for metrics.json and MLflow."""
        metrics: dict[str, float | None] = {
            "series": len(self.forecast.mean),
            "steps": len(self.forecast.traffic),
            "doubtful_series": doubtful_series(self.forecast.traffic.findings),
            "coverage_asked": self.forecaster.margin.level,
        }
        metrics.update(self.scores.get(self.name, {"wape": None, "coverage": None}))
        for baseline in _BASELINES:
            for key, value in self.scores.get(baseline, {}).items():
                metrics[f"{baseline}/{key}"] = value
        for member, weight in self.blend_weights.items():
            metrics[f"weight/{member}"] = weight
        for part in self._optional_parts:
            metrics.update(part.metrics)
        return metrics

    @property
    def warnings(self) -> list[str]:
        """A warning with remedies if the backtest's bound held clearly less often than it should."""
        level = self.forecaster.margin.level
        coverage = self.scores.get(self.name, {}).get("coverage", 1.0)
        falls_short = coverage < level - _COVERAGE_SLACK
        if not falls_short:
            return []

        aim = "asked"
        remedies = ["give more history"]
        if isinstance(self.forecaster.margin, Sigma):
            aim = "that it would if errors were normal"
            remedies += ["use margin=conformal", "raise margin.sigmas"]
        if not self.blend_weights:
            remedies.append("try model=auto")
        last_remedy = "add what was missed to the events" if self.calendar else "name holidays and events (calendar)"
        return [
            f"The upper bound held {coverage:.1%} of the time, well under the {level:.2%} {aim}. "
            f"You can {', '.join(remedies)}, or {last_remedy}."
        ]

    @property
    def answer(self) -> str:
        """Two sentences on when the total traffic will peak, and on how the backtest went."""
        forecast = self.forecast
        total = forecast.mean.sum(axis=0)[0]
        peak_time = forecast.traffic.times(forecast.steps[0])[total.argmax()]
        hours = len(total) * forecast.traffic.step / timedelta(hours=1)
        span = count(hours, "hour") if hours.is_integer() else count(len(total), "step")
        peak = (
            f"In the next {span}, total traffic peaks at {with_unit(total.max(), self.unit)}, at {moment(peak_time)}."
        )
        if not self.scores:
            return f"{peak} There is no backtest, because no steps were held out that the model had not seen."

        own = self.scores[self.name]
        error = percent(own["wape"], 1)
        if self.name != "last_value":
            error += f" (repeating the last value: {percent(self.scores['last_value']['wape'], 1)})"
        return (
            f"{peak} In the backtest, {self.name} was off by {error}, and its upper bound "
            f"held {percent(own['coverage'], 1)} of the time."
        )

    def show(self) -> None:
        """Print the answers, the scores and the warnings."""
        terminal.say()
        terminal.say(self.answer)
        if self.blend_weights:
            shares = ", ".join(f"{name} {weight:.0%}" for name, weight in self.blend_weights.items())
            terminal.say(f"The blend: {shares}.")
        for part in self._optional_parts:
            terminal.say(part.answer)
        if self.scores:
            terminal.table(("Model", *_SCORE_HEADER), self._score_rows)
        for warning in self.warnings:
            terminal.warn(warning)

    def write(self, path: Path) -> None:
        """Write the HTML page."""
        traffic = self.forecast.traffic
        own = self.scores.get(self.name, {})
        figures = [
            ("Series", f"{len(traffic.names):,}"),
            ("Steps of history", f"{len(traffic):,}"),
            ("Error (WAPE)", percent(own.get("wape"), 1)),
            ("Bound held", percent(own.get("coverage"), 1)),
            ("Pinball loss", percent(own.get("pinball"), 2)),
        ]

        blend_rows = [(name, percent(weight)) for name, weight in self.blend_weights.items()]
        largest = np.argsort(-self.forecast.upper.max(axis=(1, 2)), kind="stable")[:_SHOWN_SERIES]
        charts = [self._chart(row) for row in largest]
        sections = [
            findings_section(traffic.findings),
            Section("Warnings", items=self.warnings),
            self._scores_section(),
            Section("The blend", table=PageTable(("Model", "Mean weight"), blend_rows)),
            Section(
                "The series that need most capacity",
                f"{len(charts)} of {len(traffic.names):,}: see forecast.csv for all. The shaded part is the future.",
                charts,
            ),
            *(part.section for part in self._optional_parts),
            self._series_section(),
            Section("About the data", items=[*traffic.notices, *self.notices]),
        ]
        doubts = describe_findings(found for found in traffic.findings if found.doubtful)
        page.write(path, "Traffic forecast", " ".join([*doubts, self.answer]), figures, sections)

    @property
    def _optional_parts(self) -> list[CalendarReport | OutlookReport]:
        """The reports on the calendar and on the months ahead, as far as there are any."""
        return [part for part in (self.calendar, self.outlook) if part]

    @property
    def _score_rows(self) -> list[tuple[str, ...]]:
        """A table row of scores for the model, and one for each baseline."""
        return [(name, *_score_cells(scores, self.unit)) for name, scores in self.scores.items()]

    def _scores_section(self) -> Section:
        """Return the section that explains the scores and sets them beside the baselines'."""
        return Section(
            "Scores beside the baselines",
            "WAPE is the absolute error over the real traffic. MASE and R² are medians over series. Headroom is "
            "the distance from forecast to upper bound, over the real traffic. Pinball judges the bound as a "
            "whole, and lower is better: traffic above it costs 99 times what unused room does. "
            f"The bound aims at {self.forecaster.margin.level:.2%}.",
            table=PageTable(("Model", *_SCORE_HEADER), self._score_rows),
        )

    def _series_section(self) -> Section:
        """Return the section with each series' scores in the backtest."""
        rows = []
        if self.backtest is not None:
            by_series = score_series(self.backtest).sort_values("rate", ascending=False)
            rows = [
                (name, with_unit(scores["rate"], self.unit), *_score_cells(scores, self.unit))
                for name, scores in by_series.iterrows()
            ]
        table = PageTable(("Series", "Mean", *_SCORE_HEADER), rows, whole="series.csv")
        return Section("Each series, largest first", table=table)

    def _chart(self, row: int) -> Chart:
        """Draw one series' recent traffic with its backtest, its misses and its forecast."""
        traffic = self.forecast.traffic
        end = self.forecast.steps.max() + 1
        actual, mean, upper = np.full((3, end), np.nan)
        actual[: len(traffic)] = traffic.values[row]
        for forecast in (self.backtest, self.forecast):
            if forecast is not None:
                mean[forecast.steps] = forecast.mean[row]
                upper[forecast.steps] = forecast.upper[row]

        first_forecast = len(traffic) if self.backtest is None else self.backtest.origins[0]
        first = max(0, first_forecast - _DAYS_BEFORE_BACKTEST * traffic.day, len(traffic) - _SHOWN_STEPS)
        times = traffic.times(np.arange(first, end)).strftime("%Y-%m-%d %H:%M:%S")
        unit = unit_for(np.nanmax(upper), self.unit)
        actual = actual[first:] / unit.size
        mean = mean[first:] / unit.size
        upper = upper[first:] / unit.size

        missed = actual > upper
        red_dot = {"color": page.RED, "size": 7}
        traces = [
            _line("upper bound", times, upper, page.ORANGE),
            _line("actual", times, actual, page.INK),
            _line("forecast", times, mean, page.BLUE),
            {"name": "miss", "x": times[missed], "y": actual[missed], "mode": "markers", "marker": red_dot},
        ]
        future = _shaded_span(times[len(traffic) - 1 - first], times[-1])
        layout = {"yaxis": {"title": {"text": unit.name}, "rangemode": "tozero"}, "shapes": [future], "hovermode": "x"}
        return Chart(traffic.names[row], traces, layout, height=250)


def _score_cells(scores: Mapping[str, float], unit: str) -> list[str]:
    """Format the scores in the order of the table's header."""
    return [
        percent(scores["wape"], 1),
        *(with_unit(scores[key], unit) for key in ("mae", "rmse")),
        *(number(scores[key]) for key in ("mase", "r2")),
        percent(scores["coverage"], 2),
        percent(scores["pinball"], 2),
        percent(scores["headroom"]),
    ]


def _line(name: str, times: pd.Index, rates: np.ndarray, colour: str) -> dict[str, Any]:
    """Return a Plotly trace of a thin line."""
    return {"name": name, "x": times, "y": rates, "mode": "lines", "line": {"color": colour, "width": 1.3}}


def _shaded_span(start: str, end: str) -> dict[str, Any]:
    """Return a Plotly shape that shades the chart's whole height between two times."""
    return {
        "type": "rect",
        "x0": start,
        "x1": end,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "fillcolor": SHADE,
        "layer": "below",
        "line": {"width": 0},
    }
