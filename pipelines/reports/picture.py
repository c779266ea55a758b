"""Draw charts of lines and bars as one small PNG, for Markdown. Plotly would need a browser to make one."""

import html
from collections.abc import Sequence
from io import BytesIO
from math import ceil
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from pipelines.reports.page import Chart

_COLUMNS = 3
_STYLE: Any = {"font.size": 8, "axes.titlesize": 9, "axes.spines.top": False, "axes.spines.right": False}
_MARKERS = "osD^vP*Xh"  # They tell lines apart where colours cannot.
_CHART_WIDTH = 3.6  # inches
_CHART_HEIGHT = 3.1
_PALETTE_COLOURS = 128
_TITLE_WIDTH = 48  # characters
_MOST_LEVEL_CHARACTERS = 30  # of the x axis's labels together; more are slanted


def as_png(charts: Sequence[Chart]) -> bytes:
    """Draw the charts side by side on one sheet, and return it as a PNG file's bytes."""
    columns = 2 if len(charts) == 4 else min(len(charts), _COLUMNS)
    rows = ceil(len(charts) / columns)
    full_colour = BytesIO()
    with rc_context(_STYLE):
        sheet = Figure((_CHART_WIDTH * columns, _CHART_HEIGHT * rows), dpi=100, layout="constrained")
        for number, chart in enumerate(charts, 1):
            _draw(chart, sheet.add_subplot(rows, columns, number))
        sheet.savefig(full_colour, format="png")

    # With a palette, the file is a third of the size.
    small = BytesIO()
    Image.open(full_colour).convert("RGB").quantize(_PALETTE_COLOURS, Image.Quantize.FASTOCTREE).save(small, "png")
    return small.getvalue()


def _draw(chart: Chart, axes: Axes) -> None:
    """Draw one chart, with its title, axes and legend."""
    for position, trace in enumerate(chart.traces):
        _draw_trace(trace, _MARKERS[position % len(_MARKERS)], axes)

    x_axis = chart.layout["xaxis"]
    y_axis = chart.layout["yaxis"]
    axes.set(title=fill(chart.title, _TITLE_WIDTH), xlabel=html.unescape(x_axis["title"]["text"]))
    axes.set(ylabel=y_axis["title"]["text"], yscale=y_axis["type"])
    if x_axis.get("type") == "log":
        axes.set_xscale("log")

    x_labels: set[str] = set()
    for trace in chart.traces:
        x_labels.update(x for x in trace["x"] if isinstance(x, str))
    if sum(map(len, x_labels)) > _MOST_LEVEL_CHARACTERS:
        axes.tick_params(axis="x", labelrotation=25, labelsize=7)

    lines, _ = axes.get_legend_handles_labels()
    if lines:  # Below the chart, the legend covers no line.
        columns = 2 if len(lines) in (2, 4) else 3
        axes.legend(frameon=False, fontsize=7, ncols=columns, loc="upper center", bbox_to_anchor=(0.5, -0.22))


def _draw_trace(trace: dict[str, Any], marker: str, axes: Axes) -> None:
    """Draw a Plotly trace as a bar, a dotted level line, or a line with error bars."""
    x = list(trace["x"])
    y = np.asarray(trace["y"], float)
    name = html.unescape(trace["name"])
    errors = np.asarray(trace["error_y"]["array"], float) if "error_y" in trace else None
    if trace.get("type") == "bar":
        axes.bar([name], y, yerr=errors, color=trace["marker"]["color"])
    elif errors is None:
        axes.plot(x, y, ":", color=trace["line"]["color"], label=name)
    else:
        colour = trace["line"]["color"]
        axes.errorbar(x, y, errors, marker=marker, color=colour, label=name, ms=3, lw=1.2, elinewidth=0.6)
