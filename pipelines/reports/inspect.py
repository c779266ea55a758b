"""Show on the terminal how a file would be read."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from forecasting.files import listed
from pipelines import terminal

if TYPE_CHECKING:
    from forecasting import Traffic, TrafficInspection
    from placement import Inspection

_MOST_SHOWN = 12  # series, or names in a line


def show_traffic(path: Path, inspection: "TrafficInspection") -> None:
    """Print a traffic file's columns, units, times and gaps, its largest series, and the notices.

    What the data checks found comes first.
    """
    from pipelines.reports.findings import show_findings  # A network's file does without the forecasting library.

    traffic = inspection.traffic
    uses = []
    for column in inspection.columns:
        uses.append((column.name, f"{column.use}: {column.reason}" if column.reason else column.use))

    first, last = traffic.times([0, len(traffic) - 1])
    gaps = np.isnan(traffic.values)
    facts = [("Unit", text) for text in inspection.units]
    facts.append(("Times", f"{first:%F %T} to {last:%F %T}, {'UTC' if first.tz else 'without a zone'}"))
    facts.append(("Step", f"{inspection.step}, {len(traffic):,} steps"))
    facts.append(("Gaps", f"{gaps.sum():,} of {gaps.size:,} values" if gaps.any() else "none"))
    facts += _label_rows(traffic)

    show_findings(traffic.findings)
    _show_heading(path, f"{len(traffic.names):,} series of traffic", inspection.format)
    terminal.table(None, [*_rows_by_use(uses), *facts])
    _show_largest_series(traffic)
    terminal.notices(traffic.notices)


def show_infrastructure(path: Path, inspection: "Inspection") -> None:
    """Print the columns, counts and notices of a network or of a list of servers."""
    _show_heading(path, "a network" if inspection.kind == "network" else "servers", inspection.format)
    terminal.table(None, [*_rows_by_use(inspection.columns), *inspection.facts])
    terminal.notices(inspection.notices)


def _show_heading(path: Path, content: str, format: str) -> None:
    terminal.say(f"{path}: {content} ({format})", "bold")


def _label_rows(traffic: "Traffic") -> list[tuple[str, str]]:
    """Return a row for each label that `match` can use, with its values."""
    values = traffic.label_frame().groupby("label")["value"].unique()
    return [(f"Label {label}", listed(sorted(own), _MOST_SHOWN)) for label, own in values.items()]


def _show_largest_series(traffic: "Traffic") -> None:
    """Print the range and the gaps of the series with the highest means."""
    largest = np.argsort(-np.nanmean(traffic.values, axis=1), kind="stable")[:_MOST_SHOWN]
    rows = []
    for series in sorted(largest):
        rates = traffic.values[series]
        figures = (np.nanmin(rates), np.nanmean(rates), np.nanmax(rates))
        rows.append([traffic.names[series], *map(_format_rate, figures), f"{np.isnan(rates).sum():,}"])
    terminal.table(["Mbit/s", "min", "mean", "max", "gaps"], rows)

    if len(traffic.names) > _MOST_SHOWN:
        low = _format_rate(float(np.nanmin(traffic.values)))
        high = _format_rate(float(np.nanmax(traffic.values)))
        terminal.say(f"These are the {_MOST_SHOWN} largest. All range from {low} to {high} Mbit/s.")


def _rows_by_use(columns: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """Return a row for each use, from each column's name and use. Those left out come last, by their reason."""
    names = defaultdict(list)
    for name, use in columns:
        names[use].append(name)

    rows = []
    for use in sorted(names, key=lambda use: use.startswith("left out")):
        label, _, reason = use.partition(": ")
        text = ", ".join(names[use][:_MOST_SHOWN])
        if len(names[use]) > _MOST_SHOWN:
            text += f" and {len(names[use]) - _MOST_SHOWN:,} more"
        if reason:
            text += f" ({reason})"
        rows.append((label[:1].upper() + label[1:], text))
    return rows


def _format_rate(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
