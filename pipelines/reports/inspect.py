"""How a file would be read, on the terminal."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pipelines import terminal

if TYPE_CHECKING:
    from forecasting.traces.inspection import Reading
    from placement.networks.inspection import Inspection

_MOST = 12  # series, or names in a line


def show_traffic(path: Path, reading: "Reading") -> None:
    traffic = reading.traffic
    gaps = np.isnan(reading.traffic.values)
    first, last = traffic.times([0, len(traffic) - 1])
    uses = (
        (column.name, f"{column.use}: {column.reason}" if column.reason else column.use) for column in reading.columns
    )
    facts = [("Unit", text) for text in reading.units]
    facts.append(("Times", f"{first:%F %T} to {last:%F %T}, {'UTC' if first.tz else 'without a zone'}"))
    facts.append(("Step", f"{reading.step}, {len(traffic):,} steps"))
    facts.append(("Gaps", f"{gaps.sum():,} of {gaps.size:,} values" if gaps.any() else "none"))
    _heading(path, f"{len(traffic.names):,} series of traffic", reading.format)
    terminal.table(None, [*_by_use(uses), *facts])

    largest = np.argsort(-np.nanmean(traffic.values, axis=1), kind="stable")[:_MOST]
    rows = []
    for series in sorted(largest):
        figures = (function(traffic.values[series]) for function in (np.nanmin, np.nanmean, np.nanmax))
        rows.append([traffic.names[series], *map(_rate, figures), f"{gaps[series].sum():,}"])
    terminal.table(["Mbit/s", "min", "mean", "max", "gaps"], rows)
    if len(traffic.names) > _MOST:
        low = _rate(float(np.nanmin(traffic.values)))
        high = _rate(float(np.nanmax(traffic.values)))
        terminal.say(f"These are the {_MOST} largest. All range from {low} to {high} Mbit/s.")
    terminal.notices(traffic.notices)


def show_estate(path: Path, inspection: "Inspection") -> None:
    _heading(path, "a network" if inspection.kind == "network" else "servers", inspection.format)
    terminal.table(None, [*_by_use(inspection.columns), *inspection.facts])
    terminal.notices(inspection.notices)


def _heading(path: Path, content: str, format: str) -> None:
    terminal.say(f"{path}: {content} ({format})", "bold")


def _by_use(columns: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """A row for each use, from each column's name and use. Those that are left out come last, by their reason."""
    names = defaultdict(list)
    for name, use in columns:
        names[use].append(name)
    rows = []
    for use in sorted(names, key=lambda use: use.startswith("left out")):
        label, _, reason = use.partition(": ")
        text = ", ".join(names[use][:_MOST])
        if len(names[use]) > _MOST:
            text += f" and {len(names[use]) - _MOST:,} more"
        rows.append((label[:1].upper() + label[1:], f"{text} ({reason})" if reason else text))
    return rows


def _rate(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
