"""What `train` tells its user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting import Forecast, Forecaster, Sigma, score_series
from forecasting.models.blend import FittedBlend
from forecasting.models.fourier import FittedFourier
from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.calendar import CalendarReport
from pipelines.reports.outlook import OutlookReport
from pipelines.reports.page import Chart, PageTable, Section, count, number, percent

_BASELINES = ("last_value", "seasonal_naive")
_SHOWN_SERIES = 6
_SHOWN_STEPS = 700
_COVERAGE_SLACK = 0.01
_HEADER = ("WAPE", "MAE", "RMSE", "MASE", "R²", "Coverage", "Pinball", "Headroom")


@dataclass(frozen=True)
class TrainReport:
    name: str
    forecaster: Forecaster
    forecast: Forecast
    tested: Forecast | None
    scores: Mapping[str, Mapping[str, float]]  # by model; empty without a backtest
    unit: str = "Mbit/s"
    outlook: OutlookReport | None = None
    calendar: CalendarReport | None = None
    notices: Sequence[str] = ()  # about those two

    @property
    def _parts(self) -> list[CalendarReport | OutlookReport]:
        return [part for part in (self.calendar, self.outlook) if part]

    @cached_property
    def choices(self) -> pd.DataFrame:
        """What the model chose for each series."""
        model = self.forecaster.model
        columns = {}
        if isinstance(model, FittedBlend):
            columns = {
                f"weight/{name}": weight for name, weight in zip(model.members, model.weights.mean(axis=2), strict=True)
            }
        elif isinstance(model, FittedFourier):
            columns = {"order": model.order}
        return pd.DataFrame(columns, self.forecaster.names)

    @cached_property
    def blend(self) -> dict[str, float]:
        """Each member's weight, as a mean over series and steps."""
        weights = self.choices.filter(like="weight/").mean().sort_values(ascending=False)
        return {name.removeprefix("weight/"): float(weight) for name, weight in weights.items()}

    @property
    def metrics(self) -> dict[str, float | None]:
        sizes = {"series": len(self.forecast.mean), "steps": len(self.forecast.traffic)}
        own = self.scores.get(self.name, {"wape": None, "coverage": None})
        others = {f"{name}/{key}": x for name in _BASELINES for key, x in self.scores.get(name, {}).items()}
        weights = {f"weight/{member}": weight for member, weight in self.blend.items()}
        further = {name: x for part in self._parts for name, x in part.metrics.items()}
        return {**sizes, "coverage_asked": self.forecaster.margin.level, **own, **others, **weights, **further}

    @property
    def warnings(self) -> list[str]:
        level = self.forecaster.margin.level
        reached = self.scores.get(self.name, {}).get("coverage", 1.0)
        if not reached < level - _COVERAGE_SLACK:
            return []
        remedies = ["give more history"]
        aim = "asked"
        if isinstance(self.forecaster.margin, Sigma):
            aim = "that it would if errors were normal"
            remedies += ["use margin=conformal", "raise margin.sigmas"]
        if not isinstance(self.forecaster.model, FittedBlend):
            remedies.append("try model=auto")
        remedies.append("add what was missed to the events" if self.calendar else "name holidays and events (calendar)")
        return [
            f"The upper bound held {reached:.1%} of the time, well under the {level:.2%} {aim}. "
            f"You can {', '.join(remedies[:-1])}, or {remedies[-1]}."
        ]

    @property
    def answer(self) -> str:
        forecast = self.forecast
        peak = forecast.mean.sum(axis=0)[0]
        time = forecast.traffic.times(forecast.steps[0])[peak.argmax()]
        text = f"In the next {count(len(peak), 'step')}, total traffic peaks at {number(peak.max())} {self.unit}"
        text += f", at {time:%Y-%m-%d %H:%M}."
        if not self.scores:
            return f"{text} There is no backtest, because no steps were held out that the model had not seen."
        own = self.scores[self.name]
        last = self.scores["last_value"]
        beside = "" if self.name == "last_value" else f" (repeating the last value: {percent(last['wape'], 1)})"
        return (
            f"{text} In the backtest, {self.name} was off by {percent(own['wape'], 1)}{beside}, and its upper bound "
            f"held {percent(own['coverage'], 1)} of the time."
        )

    def show(self) -> None:
        if self.scores:
            terminal.table(("Model", *_HEADER), [(name, *_cells(scores)) for name, scores in self.scores.items()])
        terminal.say(self.answer)
        if self.blend:
            terminal.say("The blend: " + ", ".join(f"{name} {weight:.0%}" for name, weight in self.blend.items()) + ".")
        for part in self._parts:
            terminal.say(part.answer)
        for warning in self.warnings:
            terminal.warn(warning)

    def write(self, path: Path) -> None:
        traffic = self.forecast.traffic
        own = self.scores.get(self.name, {})
        largest = np.argsort(-self.forecast.upper.max(axis=(1, 2)), kind="stable")[:_SHOWN_SERIES]
        by_series = score_series(self.tested).sort_values("rate", ascending=False).iterrows() if self.tested else ()
        figures = [("Series", f"{len(traffic.names):,}"), ("Steps of history", f"{len(traffic):,}")]
        figures += [("Error (WAPE)", percent(own.get("wape"), 1)), ("Bound held", percent(own.get("coverage"), 1))]
        figures.append(("Pinball loss", percent(own.get("pinball"), 2)))
        sections = [
            Section("Warnings", items=self.warnings),
            Section(
                "Scores beside the baselines",
                "WAPE is the absolute error over the real traffic. MASE and R² are medians over series. Headroom is "
                "the distance from forecast to upper bound, over the real traffic. Pinball judges the bound as a "
                "whole, and lower is better: traffic above it costs 99 times what unused room does. "
                f"The bound aims at {self.forecaster.margin.level:.2%}.",
                table=PageTable(("Model", *_HEADER), [(name, *_cells(scores)) for name, scores in self.scores.items()]),
            ),
            Section(
                "The blend",
                table=PageTable(("Model", "Mean weight"), [(name, percent(x)) for name, x in self.blend.items()]),
            ),
            Section(
                "The series that need most capacity",
                "The shaded part is the future.",
                [self._chart(row) for row in largest],
            ),
            *(part.section for part in self._parts),
            Section(
                "Each series, largest first",
                table=PageTable(
                    ("Series", self.unit, *_HEADER),
                    [(name, number(x["rate"]), *_cells(x)) for name, x in by_series],
                    whole="series.csv",
                ),
            ),
            Section("About the data", items=[*traffic.notices, *self.notices]),
        ]
        page.write(path, "Traffic forecast", self.answer, figures, sections)

    def _chart(self, row: int) -> Chart:
        traffic = self.forecast.traffic
        future = self.forecast
        first = max(
            0, (self.tested.origins[0] if self.tested else len(traffic)) - 2 * traffic.day, len(traffic) - _SHOWN_STEPS
        )
        times = traffic.times(np.arange(first, future.steps.max() + 1)).strftime("%Y-%m-%d %H:%M:%S")
        actual, mean, upper = np.full((3, future.steps.max() + 1), np.nan)
        actual[: len(traffic)] = traffic.values[row]
        for part in filter(None, (self.tested, future)):
            mean[part.steps] = part.mean[row]
            upper[part.steps] = part.upper[row]
        actual = actual[first:]
        mean = mean[first:]
        upper = upper[first:]
        lines = [("upper bound", upper, page.ORANGE), ("actual", actual, page.INK), ("forecast", mean, page.BLUE)]
        traces = [
            {"name": name, "x": times, "y": y, "mode": "lines", "line": {"color": colour, "width": 1.3}}
            for name, y, colour in lines
        ]
        missed = actual > upper
        traces.append(
            {
                "name": "miss",
                "x": times[missed],
                "y": actual[missed],
                "mode": "markers",
                "marker": {"color": page.RED, "size": 7},
            }
        )
        shade = {
            "type": "rect",
            "x0": times[len(traffic) - 1 - first],
            "x1": times[-1],
            "yref": "paper",
            "y0": 0,
            "y1": 1,
        }
        shade |= {"fillcolor": "#dce8f5", "layer": "below", "line": {"width": 0}}
        layout = {"yaxis": {"title": {"text": self.unit}, "rangemode": "tozero"}, "shapes": [shade], "hovermode": "x"}
        return Chart(traffic.names[row], traces, layout, height=250)


def _cells(scores: Mapping[str, float]) -> list[str]:
    figures = [number(scores[key]) for key in ("mae", "rmse", "mase", "r2")]
    bound = [percent(scores["coverage"], 2), percent(scores["pinball"], 2), percent(scores["headroom"])]
    return [percent(scores["wape"], 1), *figures, *bound]
