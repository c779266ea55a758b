"""Load against capacity over the months."""

from math import inf
from typing import Any

import numpy as np

from pipelines.reports import page
from pipelines.reports.capacity_findings import Findings
from pipelines.reports.page import Chart, label
from placement.capacity.runway import Growth

_FULLEST = 6  # sites and links in a chart


def load_charts(findings: Findings) -> list[Chart]:
    fill = findings.study.problem.rules.fill
    growth = findings.growth
    fullest = findings.load_trends[:_FULLEST]
    names = [label(f"{x.kind} {x.name}") for x in fullest]
    limit = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": fill, "y1": fill, "line": _dashed(page.RED)}
    layout: dict[str, Any] = {"yaxis": {"tickformat": ".0%", "rangemode": "tozero"}, "shapes": [limit]}
    if growth is None:
        bars = {
            "type": "bar",
            "x": names,
            "y": [x.loads[1, 0] / x.capacity for x in fullest],
            "marker": {"color": page.BLUE},
        }
        return (
            [Chart("The fullest sites and links today, and their limit", [bars], layout, wide=True)] if fullest else []
        )
    shown = _times_shown(findings, growth)
    days = [str(findings.when(int(day))) for day in growth.days[:shown]]
    lines = [
        {"name": name, "x": days, "y": x.loads[1, :shown] / x.capacity, "mode": "lines", "line": {"color": colour}}
        for name, x, colour in zip(names, fullest, page.PALETTE, strict=False)
    ]
    charts = [_traffic_chart(findings, growth, days)]
    return (
        [*charts, Chart("The first to fill if nothing is moved, and their limit", lines, layout, 340)]
        if lines
        else charts
    )


def _times_shown(findings: Findings, growth: Growth) -> int:
    """A year at least, and up to a little past the last date that is named."""
    named = [*(findings.runway or ()), *(order.day for order in findings.shopping.orders)]
    last = max([365, *(1.2 * day for day in named if day)])
    return int(np.searchsorted(growth.days, last)) + 1


def _traffic_chart(findings: Findings, growth: Growth, days: list[str]) -> Chart:
    low, middle, high = (curve.sum(axis=0)[: len(days)] for curve in (growth.low, growth.middle, growth.high))
    edge = {"x": days, "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    traces = [
        edge | {"y": low, "showlegend": False},
        edge | {"y": high, "name": "range", "fill": "tonexty", "fillcolor": "rgba(37,99,168,0.15)"},
        {"name": "traffic", "x": days, "y": middle, "mode": "lines", "line": {"color": page.BLUE}},
    ]
    levels = {name: room.scale * middle[0] for name, room in findings.named_rooms if 0 < room.scale < inf}
    if findings.runway and findings.runway.middle:
        # Demands grow at their own rates, so the total that fits is the one on that day.
        name = "without the cloud" if findings.unlimited else "with moves"
        levels[name] = growth.path(growth.middle)(findings.runway.middle).sum()
    if findings.shopping.orders:
        levels["after the purchase"] = findings.target.rates.sum()
    colours = {"as placed today": page.GREY, "without the cloud": page.ORANGE, "with moves": page.RED}
    for name, level in levels.items():
        line = _dashed(colours.get(name, page.PALETTE[2]))
        traces.append({"name": name, "x": [days[0], days[-1]], "y": [level, level], "mode": "lines", "line": line})
    return Chart(
        "Busy-hour Mbit/s, and what the infrastructure carries", traces, {"yaxis": {"rangemode": "tozero"}}, 340
    )


def _dashed(colour: str) -> dict[str, Any]:
    return {"color": colour, "dash": "dash", "width": 1.5}
