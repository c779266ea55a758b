"""Series that the current plan serves and the forecast lacks. They are planned for until their end is believed."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from forecasting import DataChecks, DataFinding, FindingKind
from pipelines.inputs.forecast import StoredForecast
from placement import PlacementError, read_problem

MISSING = "missing.json"


def with_missing_series(
    forecast: StoredForecast, names: Sequence[str], origin: Path | None, scale: float
) -> StoredForecast:
    """Put series back at the rates that they were last planned for, or note their end if they have long been missing.

    Args:
        forecast: It lacks the series.
        names: The series.
        origin: The folder of the current plan, which may tell their rates, and since when they are missing.
        scale: The Mbit/s of one unit of a series.
    """
    hours = forecast.facts.get("believe_after_hours", DataChecks().believe_after_hours)
    wait = f"{hours:g} hours (checks.believe_after_hours)"
    missing_since = _read_missing(origin)
    planned = _planned_rates(origin)

    rates = {}
    findings = []
    for name in names:
        since = missing_since.get(name, forecast.start)
        if forecast.start.timestamp() - since.timestamp() >= hours * 3600:
            findings.append(DataFinding(FindingKind.ENDED, name, since, detail=f"it has been missing for {wait}"))
            continue
        rates[name] = planned.get(name, 0.0) / scale
        kind = FindingKind.VANISHED if rates[name] else FindingKind.UNFORECAST
        findings.append(DataFinding(kind, name, since, doubtful=True, detail=wait))

    forecast = replace(forecast, findings=(*forecast.findings, *findings))
    return forecast.with_stand_ins(rates) if rates else forecast


def write_missing(findings: Iterable[DataFinding], folder: Path) -> None:
    """Note since when each series is missing, if any is, for the run that starts from this folder's plan."""
    kinds = FindingKind.VANISHED, FindingKind.UNFORECAST
    since = {found.series: found.start.isoformat() for found in findings if found.doubtful and found.kind in kinds}
    if since:
        (folder / MISSING).write_text(json.dumps(since, indent=2) + "\n", encoding="utf-8")


def _read_missing(folder: Path | None) -> dict[str, pd.Timestamp]:
    """Read what `write_missing` wrote. Without it the wait begins again, which stops nothing."""
    if folder is not None:
        with suppress(OSError, ValueError, TypeError):
            since = dict(json.loads((folder / MISSING).read_text(encoding="utf-8")))
            return {name: pd.Timestamp(time) for name, time in since.items()}
    return {}


def _planned_rates(folder: Path | None) -> dict[str, float]:
    """Read each demand's Mbit/s from the problem beside a plan, if there is one."""
    if folder is not None:
        with suppress(PlacementError):
            return {name: demand.rate for name, demand in read_problem(folder / "problem.json").demand.items()}
    return {}
