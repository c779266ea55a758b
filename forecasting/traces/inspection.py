"""How a traffic file would be read."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from forecasting.errors import ForecastError
from forecasting.files.units import Unit
from forecasting.traces.formats import parse_file
from forecasting.traces.grid import Aggregate
from forecasting.traces.options import Options, given_unit
from forecasting.traces.reader import read_with
from forecasting.traces.samples import Column, spell_step
from forecasting.traces.tables import Table
from forecasting.traces.tables.header import TIME_NAMES, columns_named, is_time
from forecasting.traffic import Traffic

_LARGER_THAN_A_NETWORK = 2**25  # bytes
_KINDS = {"rate": "", "amount": " in each interval", "counter": ", counted up"}


@dataclass(frozen=True, eq=False)
class Reading:
    format: str
    columns: tuple[Column, ...]
    units: tuple[str, ...]  # each with what shows it
    traffic: Traffic  # with the gaps, ranges and notices

    @property
    def step(self) -> str:
        return spell_step(self.traffic.step.value)


def inspect_traffic(
    path: str | Path,
    *,
    step: str | None = None,
    aggregate: Aggregate = "mean",
    unit: str | None = None,
    counter: bool | None = None,
    **keys: Any,
) -> Reading:
    """It takes the arguments of `read_traffic`."""
    traffic, samples = read_with(Path(path), Options(unit=given_unit(unit), **keys), step, aggregate, counter)
    units = Counter(map(_explained, samples.units))
    lines = [f"{text} ({count:,} series)" if len(units) > 1 else text for text, count in units.items()]
    return Reading(samples.format, samples.columns, tuple(lines), traffic)


def looks_like_traffic(path: Path) -> bool:
    """As against a list of links or servers, which may well have a column of dates, but not first or named "time"."""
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


def _explained(unit: Unit) -> str:
    if unit.megabits is None:
        return f"unknown{_KINDS[unit.kind]}: nothing in the file shows it, so it is taken as Mbit/s"
    return f"{unit.name}{_KINDS[unit.kind]}, from {unit.origin}"
