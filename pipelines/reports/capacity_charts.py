"""Chart load against capacity, on the network's map and over the months."""

from math import inf
from typing import Any

import numpy as np

from pipelines.reports import page
from pipelines.reports.network_map import lay_out, load_map, marked
from pipelines.reports.page import Chart, label
from placement import CapacityPlan
from placement.wording import number, rate_unit

_FULLEST = 6  # sites and links in a chart
_FEWEST_DAYS_SHOWN = 365
_PAST_THE_LAST_DATE = 1.2  # a factor on its day
_HEIGHT = 340
_RANGE_COLOUR = "rgba(37,99,168,0.15)"
_LEVEL_COLOURS = {
    "on today's routes": page.INK,
    "as placed today": page.GREY,
    "without the cloud": page.ORANGE,
    "with moves": page.RED,
    "after the purchase": page.PALETTE[2],
}


def headroom_maps(result: CapacityPlan) -> list[Chart]:
    """Return a map of today's load, and one of the load at the end of the headroom, with its bottlenecks marked."""
    network = result.problem.network
    places = lay_out(network)
    title = "Load today" if result.headroom.unchanged else "Load of a new plan for today's traffic"
    maps = [load_map(title, network, places, result.usage(result.headroom.todays_placement))]

    headroom = result.headroom.without_cloud if result.is_unlimited else result.headroom.with_moves
    if headroom and headroom.plan and headroom.scale < inf:
        title = f"Load at {number(headroom.scale)} times today's traffic"
        full = load_map(title, network, places, result.usage(headroom.plan, headroom.scale))
        nodes = [node for bottleneck in headroom.bottlenecks for node in bottleneck.nodes]
        hops = [hop for bottleneck in headroom.bottlenecks for hop in bottleneck.links]
        maps.append(marked(full, places, nodes, hops))
    return maps


def load_charts(result: CapacityPlan) -> list[Chart]:
    """Return charts of the traffic and of the fullest sites and links: over the months, or without growth today."""
    growth = result.growth
    if growth is None:
        return [_fullest_today_chart(result)] if result.load_trends else []

    shown = int(np.searchsorted(growth.days, _last_day_shown(result))) + 1
    dates = [str(result.date_of(int(day))) for day in growth.days[:shown]]
    charts = [_traffic_chart(result, dates)]
    if result.load_trends:
        charts.append(_first_to_fill_chart(result, dates))
    return charts


def _last_day_shown(result: CapacityPlan) -> float:
    """Return a day that is a year ahead at least, and a little past the last date that is named."""
    named = [*(result.runway or ()), *(order.day for order in result.orders)]
    return max([_FEWEST_DAYS_SHOWN, *(_PAST_THE_LAST_DATE * day for day in named if day)])


def _fullest_today_chart(result: CapacityPlan) -> Chart:
    fullest = result.load_trends[:_FULLEST]
    bars = {
        "type": "bar",
        "x": [label(f"{trend.kind} {trend.name}") for trend in fullest],
        "y": [trend.expected_loads[0] / trend.capacity for trend in fullest],
        "marker": {"color": page.BLUE},
    }
    return Chart("The fullest sites and links today, and their limit", [bars], _share_layout(result), wide=True)


def _first_to_fill_chart(result: CapacityPlan, dates: list[str]) -> Chart:
    lines = [
        {
            "name": label(f"{trend.kind} {trend.name}"),
            "x": dates,
            "y": trend.expected_loads[: len(dates)] / trend.capacity,
            "mode": "lines",
            "line": {"color": colour},
        }
        for trend, colour in zip(result.load_trends[:_FULLEST], page.PALETTE, strict=False)
    ]
    return Chart("The first to fill if nothing is moved, and their limit", lines, _share_layout(result), _HEIGHT)


def _traffic_chart(result: CapacityPlan, dates: list[str]) -> Chart:
    """Return the total traffic with its range, and a line for each amount that the infrastructure carries."""
    growth = result.growth
    assert growth is not None
    unit = rate_unit(growth.middle.sum(axis=0)[: len(dates)].max())
    curves = growth.low, growth.middle, growth.high
    low, middle, high = (curve.sum(axis=0)[: len(dates)] / unit.size for curve in curves)
    edge = {"x": dates, "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    traces = [
        edge | {"y": low, "showlegend": False},
        edge | {"y": high, "name": "range", "fill": "tonexty", "fillcolor": _RANGE_COLOUR},
        {"name": "traffic", "x": dates, "y": middle, "mode": "lines", "line": {"color": page.BLUE}},
    ]

    levels = {name: found.scale * middle[0] for name, found in result.headroom.by_name.items() if 0 < found.scale < inf}
    if result.runway and result.runway.middle:
        # Demands grow at their own rates, so the total that fits is the one on that day.
        name = "without the cloud" if result.is_unlimited else "with moves"
        levels[name] = growth.path(growth.middle)(result.runway.middle).sum() / unit.size
    if result.orders:
        levels["after the purchase"] = result.target.rates.sum() / unit.size
    for name, level in levels.items():
        line = _dashed(_LEVEL_COLOURS[name])
        traces.append({"name": name, "x": [dates[0], dates[-1]], "y": [level, level], "mode": "lines", "line": line})

    layout = {"yaxis": {"rangemode": "tozero"}}
    return Chart(f"Busy-hour {unit.name}, and what the infrastructure carries", traces, layout, _HEIGHT)


def _share_layout(result: CapacityPlan) -> dict[str, Any]:
    """Return the layout of a chart of shares in use, with a line at the rule `fill`."""
    fill = result.problem.rules.fill
    limit = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": fill, "y1": fill, "line": _dashed(page.RED)}
    return {"yaxis": {"tickformat": ".0%", "rangemode": "tozero"}, "shapes": [limit]}


def _dashed(colour: str) -> dict[str, Any]:
    return {"color": colour, "dash": "dash", "width": 1.5}
