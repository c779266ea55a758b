"""Show how a traffic file would be read."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from forecasting.checks.checking import check_traffic
from forecasting.errors import ForecastError
from forecasting.files.table import Table
from forecasting.files.units import Unit
from forecasting.traces.grid import Aggregate
from forecasting.traces.options import Options, given_unit
from forecasting.traces.reader import parse_file, read_traffic_and_samples
from forecasting.traces.samples import Column, spell_step
from forecasting.traces.tables.header import TIME_NAMES, columns_named, is_time
from forecasting.traffic import Traffic

_LARGER_THAN_A_NETWORK = 2**25  # bytes
_KIND_SUFFIXES = {"rate": "", "amount": " in each interval", "counter": ", counted up"}


@dataclass(frozen=True, eq=False)
class TrafficInspection:
    """How a traffic file was read.

    Attributes:
        format: The file's format, such as "CSV" or "Prometheus".
        columns: Each column's `name` and `use`, and the `reason` if it is left out.
        units: A line for each unit in the file, with what shows it.
        traffic: The rates in Mbit/s, with their gaps, their notices and what the checks find.
    """

    format: str
    columns: tuple[Column, ...]
    units: tuple[str, ...]
    traffic: Traffic

    @property
    def step(self) -> str:
        """Return the traffic's step as a user would write it, such as "5min"."""
        return spell_step(self.traffic.step.value)


def inspect_traffic(
    path: str | Path,
    *,
    step: str | None = None,
    aggregate: Aggregate = "mean",
    unit: str | None = None,
    counter: bool | None = None,
    **keys: Any,
) -> TrafficInspection:
    """Read a traffic file, and report its format, the use of each column, and its units.

    Args:
        path: The file or folder.
        step: The step of the result, such as "1h". None keeps the data's own.
        aggregate: "mean", "peak" or "sum": how several values become one.
        unit: The values' unit, where the file does not show it.
        counter: Whether the values are running totals, where the file does not show it.
        **keys: Any other argument of `read_traffic`.

    Raises:
        ForecastError: Wherever `read_traffic` would.
    """
    options = Options(unit=given_unit(unit), **keys)
    traffic, samples = read_traffic_and_samples(Path(path), options, step, aggregate, counter)

    series_with_unit = Counter(map(_describe_unit, samples.units))
    units = list(series_with_unit)
    if len(units) > 1:
        units = [f"{text} ({count:,} series)" for text, count in series_with_unit.items()]
    return TrafficInspection(samples.format, samples.columns, tuple(units), check_traffic(traffic))


def looks_like_traffic(path: str | Path) -> bool:
    """Return whether a file seems to hold traffic, as against a list of links or servers.

    Such a list may well have a column of dates, but not as its first, and not named like "time".

    Args:
        path: The file or folder. One that is very large counts as traffic without being read.
    """
    path = Path(path)
    try:
        if path.is_dir() or path.stat().st_size > _LARGER_THAN_A_NETWORK:
            return True
        found = parse_file(path, Options())
    except OSError:
        return True  # Its reader will name the cause.
    except ForecastError:
        return False

    if not isinstance(found, Table) or columns_named(found.header, TIME_NAMES):
        return True
    return bool(len(found) and found.header and is_time(found.row(0)[0]))


def _describe_unit(unit: Unit) -> str:
    """Return a unit's name and what shows it, for the user."""
    suffix = _KIND_SUFFIXES[unit.kind]
    if unit.megabits is None:
        return f"unknown{suffix}: nothing in the file shows it, so it is taken as Mbit/s"
    return f"{unit.name}{suffix}, from {unit.origin}"
