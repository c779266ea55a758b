"""The picture that opens the page: the load of the busiest servers and pools, with and without the plan."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from pipelines.reports import page
from pipelines.reports.page import Chart, Section, label
from pipelines.reports.place.loads import peak_loads
from placement import NOTABLE_CHANCE, Advice, Evidence, LoadRange, Risk
from placement.wording import percent

_MOST_SHOWN = 6
_HEIGHT = 170
_LEAST_TOP = 1.1  # of the axis, as a share of the capacity
_MOST_TOP = 2.5  # A place with next to no capacity must not flatten the others.
_TIME = "%Y-%m-%d %H:%M"

_WITH = "With the plan"
_WITHOUT = "Changing nothing"
_LINES = {_WITHOUT: page.ORANGE, _WITH: page.BLUE}
_BANDS = {_WITHOUT: "rgba(224,138,30,0.18)", _WITH: "rgba(37,99,168,0.18)"}


def picture_section(advice: Advice) -> Section:
    """Draw the busiest places over the coming hours, or without a forecast at the rates planned for."""
    if advice.evidence is None:
        return _without_forecast(advice)

    risks = _risks_by_plan(advice, advice.evidence)
    busiest_first = _busiest_first(risks, advice.fill)
    shown = busiest_first[:_MOST_SHOWN]
    if not shown:
        return Section("Load")

    drawn = [own[place] for own in risks.values() for place in shown if place in own]
    times = [load.time for load in drawn[0].loads]
    highest = max(load.high for risk in drawn for load in risk.loads)
    layout = _layout(advice.fill, top=min(max(_LEAST_TOP, 1.05 * highest), _MOST_TOP))
    charts = [_chart(place, risks, times, layout) for place in shown]

    text = f"From {times[0]:%a %d %b, %H:%M} to {times[-1]:%a %H:%M %Z}".rstrip()
    text += ". A line is the likely load, and nine times in ten the load stays within its band."
    if len(busiest_first) > len(shown):
        text += f" These are {len(shown)} of {len(busiest_first):,}: see loads.csv for all."
    legend = [(name, f"3px solid {_LINES[name]}") for name in risks]
    legend.append(("Capacity", f"2px dashed {page.RED}"))
    if advice.fill < 1:
        legend.append((f"Your limit (fill {advice.fill:g})", f"2px dotted {page.GREY}"))
    return Section("The busiest servers and pools in the coming hours", text, charts, legend=legend)


def _risks_by_plan(advice: Advice, evidence: Evidence) -> dict[str, dict[str, Risk]]:
    """Return each plan's risks by place. The current plan is left out if the new one is the same."""
    evaluations = {_WITHOUT: evidence.unchanged if advice.actions else None, _WITH: evidence.plan}
    return {name: {risk.place: risk for risk in found.risks} for name, found in evaluations.items() if found}


def _busiest_first(risks: dict[str, dict[str, Risk]], fill: float) -> list[str]:
    """List the servers, the pools and the links at risk, by their highest load under either plan.

    A load that never changes comes last if it is allowed, since the hours ahead hold no danger for it.
    """
    highest: dict[str, tuple[bool, float]] = {}
    for own in risks.values():
        for place, risk in own.items():
            if risk.kind != "link" or risk.chance >= NOTABLE_CHANCE:
                rank = not risk.is_steady or risk.peak.median > fill, risk.peak.median
                highest[place] = max(highest.get(place, rank), rank)
    return sorted(highest, key=highest.__getitem__, reverse=True)


def _chart(place: str, risks: dict[str, dict[str, Risk]], times: Sequence[datetime], layout: dict[str, Any]) -> Chart:
    """Draw one place's load under each plan, and state its peaks."""
    idle = [LoadRange(time, 0.0, 0.0, 0.0) for time in times]
    traces = []
    peaks = []
    for name, own in risks.items():
        risk = own.get(place)
        traces += _line_with_band(name, risk.loads if risk else idle)
        peaks.append(f"{percent(risk.peak.median)} {risk.peak_when}" if risk else "idle")
    return Chart(place[0].upper() + place[1:], traces, layout, _HEIGHT, note=f"Peak: {' → '.join(peaks)}")


def _line_with_band(name: str, loads: Sequence[LoadRange]) -> list[dict[str, Any]]:
    """Return the traces of one plan's load: the two edges of its range, and its median."""
    times, low, median, high = zip(*loads, strict=True)
    x = [f"{time:{_TIME}}" for time in times]
    edge = {"x": x, "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    mode = "lines" if len(x) > 1 else "markers"
    return [
        edge | {"y": low},
        edge | {"y": high, "fill": "tonexty", "fillcolor": _BANDS[name]},
        {"name": name, "x": x, "y": median, "mode": mode, "line": {"color": _LINES[name], "width": 2}},
    ]


def _layout(fill: float, top: float) -> dict[str, Any]:
    """Return the layout that the charts share, with lines at the capacity and at the rule `fill`."""
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1}
    limits = [across | {"y0": 1, "y1": 1, "line": {"color": page.RED, "dash": "dash", "width": 1.5}}]
    if fill < 1:
        limits.append(across | {"y0": fill, "y1": fill, "line": {"color": page.GREY, "dash": "dot", "width": 1.5}})
    return {
        "xaxis": {"tickformat": "%H:%M", "hoverformat": "%a %H:%M", "nticks": 5, "showgrid": False, "ticks": "outside"},
        "yaxis": {"tickformat": ".0%", "range": [0, top], "dtick": 0.5, "ticksuffix": " "},
        "shapes": limits,
        "showlegend": False,
        "hovermode": "x unified",
    }


def _without_forecast(advice: Advice) -> Section:
    """Draw the fullest places as bars, at the one rate that each demand has."""
    loads = peak_loads(advice)
    shown = loads.loc[loads[["before", "after"]].max(axis=1).nlargest(_MOST_SHOWN).index[::-1]]
    if shown.empty:
        return Section("Load")

    bar = {"type": "bar", "orientation": "h", "y": [label(place) for place in shown["place"]]}
    columns = {_WITH: "after", _WITHOUT: "before"} if advice.current else {_WITH: "after"}
    traces = [bar | {"name": name, "x": shown[key], "marker": {"color": _LINES[name]}} for name, key in columns.items()]
    line = {"color": page.RED, "dash": "dash", "width": 1.5}
    capacity = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": 1, "x1": 1, "line": line}
    layout = {"xaxis": {"tickformat": ".0%", "rangemode": "tozero"}, "shapes": [capacity]}
    chart = Chart("Share of the capacity in use", traces, layout, 90 + 36 * len(shown), wide=True)
    text = f"At the rates planned for. These are {len(shown)} of {len(loads):,}: see loads.csv for all."
    return Section("The busiest servers, pools and links", text, [chart])
