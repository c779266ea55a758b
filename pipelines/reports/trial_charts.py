"""Summarise trials as means over their seeds with 95% intervals, in a table and in a chart."""

from typing import Any

import pandas as pd
from scipy.special import stdtrit

from pipelines.reports.page import PALETTE, Chart, label


def interval_half_width(standard_error: Any, seeds: Any) -> Any:
    """Return half the width of a 95% interval, by Student's t. The arguments are numbers, or tables of one shape."""
    return standard_error * stdtrit(seeds - 1, 0.975)


def means_with_intervals(rows: pd.DataFrame, by: list[str], figures: list[str]) -> pd.DataFrame:
    """Return each figure's mean in each group, and half the width of its interval as `<figure>_ci95`."""
    groups = rows.groupby(by, sort=False, dropna=False)[figures]
    half_widths = interval_half_width(groups.sem(), groups.count())
    return groups.mean().assign(**half_widths.add_suffix("_ci95"))


def in_words(column: str) -> str:
    """Return a column's name with spaces for its underscores."""
    return column.replace("_", " ")


def chart_by_case(rows: pd.DataFrame, figure: str, axis: str | None) -> Chart:
    """Draw a figure with a line for each case, from the means and intervals of each `case` and `x`.

    A case without an `x` is a level line beside the others, or a bar if no case has one.
    """
    x_values = rows["x"].dropna().unique()
    traces: list[dict[str, Any]] = []
    for position, (case, case_rows) in enumerate(rows.groupby("case", sort=False)):
        colour = PALETTE[position % len(PALETTE)]
        name = label(case or in_words(figure))
        error_bars = {"array": case_rows[f"{figure}_ci95"], "thickness": 1, "width": 2}
        trace = {"name": name, "y": case_rows[figure], "error_y": error_bars}
        if not len(x_values):
            trace |= {"type": "bar", "x": [name], "marker": {"color": colour}, "showlegend": False}
        elif case_rows["x"].isna().all():
            trace = {"name": name, "x": x_values, "y": case_rows[figure].repeat(len(x_values))}
            trace |= {"mode": "lines", "line": {"color": colour, "dash": "dot"}}
        else:
            trace |= {"x": case_rows["x"].infer_objects(), "mode": "lines+markers", "line": {"color": colour}}
        traces.append(trace)

    axis_title = label(axis) if axis and len(x_values) else ""
    return Chart(in_words(figure).capitalize(), traces, {"xaxis": {"title": {"text": axis_title}}}, height=280)
