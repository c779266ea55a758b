"""Present how the last plan fared on the traffic that came, and the trend of the last weeks."""

from dataclasses import dataclass

import pandas as pd

from pipelines.reports import page
from pipelines.reports.markdown import moment, table
from pipelines.reports.page import Chart, PageTable, Section, label
from placement import PlanReview, PlanScore, TrackRecord
from placement.wording import money, number, percent, small_percent

SCORES = "scores.json"
LAST_LOADS = "last_loads.csv"

_WEEKS_TITLE = "The last weeks' plans"
_WEEK_HEADER = ("Week from", "Scored, h", "Plans", "Changing nothing", "Autoscaler", "Overloaded, h", "Traffic lost")
_MAX_ROWS = 10
_MAX_LINES = 5


@dataclass(frozen=True, slots=True)
class ScoreReport:
    """The scores of earlier plans.

    Attributes:
        record: All that are kept, with that of `review`.
        review: Of the last run's plan, or None if this run could not score it.
    """

    record: TrackRecord
    review: PlanReview | None = None

    @property
    def metrics(self) -> dict[str, float | None]:
        """The figures of the last run's plan, for metrics.json."""
        names = ("hours", "cost", "static_cost", "autoscaler_cost", "overloaded_hours", "lost_share", "highest_load")
        return {f"last_plan/{name}": getattr(self.review.score, name) if self.review else None for name in names}

    @property
    def sentences(self) -> list[str]:
        """What the last run's plan lost and what it cost, if it was scored."""
        if self.review is None:
            return []
        score = self.review.score
        lost = "lost no traffic"
        if score.lost:
            lost = f"lost {small_percent(score.lost_share)} of the traffic, in {_hours(score.overloaded_hours)}"
        rivals = f"{money(score.static_cost, score.currency)} for changing nothing"
        if score.autoscaler_cost is not None:
            rivals += f" and {money(score.autoscaler_cost, score.currency)} for a tuned autoscaler alone"
        return [
            f"If it was followed, the last plan {lost}. Over {_hours(score.hours)} from {moment(score.start)} it cost "
            f"{money(score.cost, score.currency)}, against {rivals}. Lost traffic counts at its price."
        ]

    def markdown(self) -> str:
        """Return the section of summary.md on the last weeks, or nothing if no plan has been scored."""
        if not self.record.scores:
            return ""
        return f"\n## {_WEEKS_TITLE}\n\n{table(_WEEK_HEADER, self._week_rows(), SCORES)}\n"

    def sections(self) -> list[Section]:
        """Return the page's sections on the last plan and on the last weeks."""
        sections = []
        if self.review:
            sections.append(_review_section(self.review.loads, " ".join(self.sentences)))
        if self.record.scores:
            charts = [self._trend()] if len(self.record.scores) > 1 else []
            weeks = PageTable(_WEEK_HEADER, self._week_rows(), whole=SCORES)
            text = "Each bill is for the traffic that came. The rivals start anew from what ran before each plan."
            sections.append(Section(_WEEKS_TITLE, text, charts, weeks))
        return sections

    def _week_rows(self) -> list[tuple[str, ...]]:
        return [
            (
                f"{week.start:%Y-%m-%d}",
                number(week.hours),
                *(money(cost, week.currency) for cost in (week.cost, week.static_cost, week.autoscaler_cost)),
                number(week.overloaded_hours),
                small_percent(week.lost_share),
            )
            for week in reversed(self.record.by_week())
        ]

    def _trend(self) -> Chart:
        """Draw each plan's bill beside its rivals'. It is for an hour, since plans are scored for unlike times."""
        scores = self.record.scores
        lines = {"plan": ("The plan", page.BLUE), "static": ("Changing nothing", page.GREY)}
        lines["autoscaler"] = ("Autoscaler", page.ORANGE)
        traces = []
        for policy, (name, colour) in lines.items():
            hourly = {score.start: bills(score)[policy] / score.hours for score in scores if policy in bills(score)}
            if hourly:
                times = [f"{time:%Y-%m-%d %H:%M}" for time in hourly]
                traces.append({"name": name, "x": times, "y": list(hourly.values()), "line": {"color": colour}})
        layout = {"yaxis": {"title": {"text": label(scores[-1].currency or "")}, "rangemode": "tozero"}}
        return Chart("Cost of an hour", traces, layout, wide=True)


def bills(score: PlanScore) -> dict[str, float]:
    """Return the bills that a score has, by "plan", "static" and "autoscaler"."""
    costs = {"plan": score.cost, "static": score.static_cost, "autoscaler": score.autoscaler_cost}
    return {policy: cost for policy, cost in costs.items() if cost is not None}


def _review_section(loads: pd.DataFrame, text: str) -> Section:
    """Return the page's chart and table of the fullest servers, links and pools."""
    rows = []
    traces: list[dict[str, object]] = []
    places = loads.sort_values("load", ascending=False, kind="stable").groupby(["kind", "name"], sort=False)
    for (kind, name), own in places:
        highest = own.iloc[0]
        place = f"{kind} {name}"
        rows.append((place, moment(highest["ds"]), percent(highest["load"]), f"{own['overloaded'].sum():,}"))
        if len(traces) < _MAX_LINES:
            by_time = own.set_index("ds")["load"].sort_index()
            line = {"color": page.PALETTE[len(traces)]}
            traces.append({"name": label(place), "x": by_time.index, "y": 100 * by_time, "line": line})

    layout = {"yaxis": {"title": {"text": "% of capacity"}, "rangemode": "tozero"}, "showlegend": True}
    charts = [Chart("The highest loads", traces, layout, wide=True)] if traces else []
    header = ("Where", "Fullest at", "Load", "Steps overloaded")
    return Section("The last plan, and what happened", text, charts, PageTable(header, rows, 2, LAST_LOADS, _MAX_ROWS))


def _hours(hours: float) -> str:
    return "1 hour" if hours == 1 else f"{number(hours)} hours"
