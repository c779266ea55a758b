"""Charts of lines and bars as one small PNG, for Markdown. Plotly would need a browser to make one."""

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


def as_png(charts: Sequence[Chart]) -> bytes:
    columns = 2 if len(charts) == 4 else min(len(charts), _COLUMNS)
    rows = ceil(len(charts) / columns)
    with rc_context(_STYLE):
        sheet = Figure((3.6 * columns, 3.1 * rows), dpi=100, layout="constrained")
        for number, chart in enumerate(charts, 1):
            _draw(chart, sheet.add_subplot(rows, columns, number))
        sheet.savefig(drawn := BytesIO(), format="png")
    # With a palette, the file is a third of the size.
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(small := BytesIO(), "png")
    return small.getvalue()


def _draw(chart: Chart, axes: Axes) -> None:
    for number, trace in enumerate(chart.traces):
        x = list(trace["x"])
        y = np.asarray(trace["y"], float)
        name = html.unescape(trace["name"])
        spread = np.asarray(trace["error_y"]["array"], float) if "error_y" in trace else None
        if trace.get("type") == "bar":
            axes.bar([name], y, yerr=spread, color=trace["marker"]["color"])
        elif spread is None:
            axes.plot(x, y, ":", color=trace["line"]["color"], label=name)
        else:
            marker = _MARKERS[number % len(_MARKERS)]
            colour = trace["line"]["color"]
            axes.errorbar(x, y, spread, marker=marker, color=colour, label=name, ms=3, lw=1.2, elinewidth=0.6)
    x_axis = chart.layout["xaxis"]
    y_axis = chart.layout["yaxis"]
    axes.set(title=fill(chart.title, 48), xlabel=html.unescape(x_axis["title"]["text"]))
    axes.set(ylabel=y_axis["title"]["text"], yscale=y_axis["type"])
    if x_axis.get("type") == "log":
        axes.set_xscale("log")
    if sum(len(x) for x in {x for trace in chart.traces for x in trace["x"] if isinstance(x, str)}) > 30:
        axes.tick_params(axis="x", labelrotation=25, labelsize=7)
    if lines := axes.get_legend_handles_labels()[0]:  # Below the chart, the legend covers no line.
        columns = 2 if len(lines) in (2, 4) else 3
        axes.legend(frameon=False, fontsize=7, ncols=columns, loc="upper center", bbox_to_anchor=(0.5, -0.22))
