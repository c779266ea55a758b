"""Trials' means over their seeds, with 95% intervals, as a table and as a chart."""

from typing import Any

import pandas as pd
from scipy.special import stdtrit

from pipelines.reports.page import PALETTE, Chart, label


def margin_of(standard_error: Any, seeds: Any) -> Any:
    """Half the width of a 95% interval, by Student's t."""
    return standard_error * stdtrit(seeds - 1, 0.975)


def with_intervals(rows: pd.DataFrame, by: list[str], keys: list[str]) -> pd.DataFrame:
    """Each key's mean, and half the width of its interval as `<key>_ci95`."""
    groups = rows.groupby(by, sort=False, dropna=False)[keys]
    return groups.mean().assign(**margin_of(groups.sem(), groups.count()).add_suffix("_ci95"))


def chart_of(rows: pd.DataFrame, key: str, axis: str | None) -> Chart:
    """From a row for each `case` and `x`. A case without an `x` is a bar, or a level line beside the others."""
    xs = rows["x"].dropna().unique()
    words = key.replace("_", " ")
    traces: list[dict[str, Any]] = []
    for number, (case, own) in enumerate(rows.groupby("case", sort=False)):
        colour = PALETTE[number % len(PALETTE)]
        name = label(case or words)
        trace = {"name": name, "y": own[key], "error_y": {"array": own[f"{key}_ci95"], "thickness": 1, "width": 2}}
        if not len(xs):
            traces.append(trace | {"type": "bar", "x": [name], "marker": {"color": colour}, "showlegend": False})
        elif own["x"].isna().all():
            level = {"name": name, "x": xs, "y": own[key].repeat(len(xs)), "mode": "lines"}
            traces.append(level | {"line": {"color": colour, "dash": "dot"}})
        else:
            traces.append(trace | {"x": own["x"].infer_objects(), "mode": "lines+markers", "line": {"color": colour}})
    layout = {"xaxis": {"title": {"text": label(axis or "") if len(xs) else ""}}}
    return Chart(words.capitalize(), traces, layout, height=280)
