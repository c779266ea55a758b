"""A daily run's forecast and risks in Prometheus's text format, for dashboards and alerts."""

import os
import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from math import isfinite
from pathlib import Path

import pandas as pd

from forecasting.scenarios.scenarios import Scenarios
from pipelines.errors import CommandError
from pipelines.reports.daily import Day, Outcome

Samples = Iterable[tuple[Mapping[str, str], float | None]]  # labels and a value; one that is not known is left out

_BYTES = 125_000  # a second, in one Mbit/s. Prometheus's names use base units.
_START = "# HELP vnfcast_"


def metrics_text(day: Day, forecast: Scenarios, *, in_mbits: bool) -> str:
    """Without `in_mbits`, the forecast is a cluster's load, in its own unit."""
    return "".join([*_of_run(day), *_of_risks(day), *_of_forecast(forecast, in_mbits)])


def check_textfile(path: Path) -> None:
    """Before the work starts."""
    if not path.parent.is_dir():
        raise CommandError(f"{path.parent} is not a folder. Check textfile_path.")
    if path.exists() and not _START.encode().startswith(path.read_bytes()[: len(_START)]):
        raise CommandError(f"{path} was not written by vnfcast, and would be replaced. Choose another textfile_path.")


def replace_textfile(path: Path, source: Path) -> None:
    """A collector may read it at any time, and so must never see half of it."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(source.read_bytes())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _of_run(day: Day) -> Iterator[str]:
    metrics = day.metrics
    outcomes = [({"outcome": str(outcome)}, float(outcome is day.outcome)) for outcome in Outcome]
    yield _gauge("outcome", "1 for the outcome of the last run.", outcomes)
    yield _single("last_run_timestamp_seconds", "When the last run ended.", round(time.time()))
    expires = metrics["expires"] and _seconds(datetime.fromisoformat(metrics["expires"]))
    yield _single("plan_expiry_timestamp_seconds", "When the next plan is due.", expires)
    yield _single("changes_proposed", "1 if there is something to review.", metrics["changes_proposed"])
    yield _single("moves", "Instances that the plan moves.", metrics["moves"])
    yield _single("expected_saving", "Cost of changing nothing, less that of the plan.", metrics["expected_saving"])
    yield _single("data_stale", "1 if the traffic ends long before the run.", metrics["stale"])
    yield _single("last_forecast_error_ratio", "Its absolute error over the traffic.", metrics["last_forecast/wape"])
    yield _single("last_forecast_coverage_ratio", "Share of values under its bound.", metrics["last_forecast/coverage"])
    yield _single("last_forecast_bound_holds", "0 if that share is too low.", metrics["last_forecast/bound_holds"])


def _of_risks(day: Day) -> Iterator[str]:
    plans = {"proposed": "", "in_force": "_unchanged"}
    chances = [
        ({"kind": risk["kind"], "name": risk["name"], "plan": plan}, risk[f"chance{ending}"])
        for risk in day.risks.to_dict("records")
        for plan, ending in plans.items()
    ]
    yield _gauge("overload_chance_ratio", "Of a server, link or pool, in the step where it is highest.", chances)
    at_risk = [({"plan": plan}, day.placed.get(f"at_risk{ending}")) for plan, ending in plans.items()]
    yield _gauge("at_risk_bytes_per_second", "Traffic over capacity or not served, on average.", at_risk, _BYTES)
    unserved: Samples = [({}, day.placed["unserved_rate"])]
    yield _gauge("unserved_bytes_per_second", "Traffic that the plan does not serve.", unserved, _BYTES)


def _of_forecast(forecast: Scenarios, in_mbits: bool) -> Iterator[str]:
    yield _single("forecast_start_timestamp_seconds", "The time of step 1.", _seconds(forecast.start))
    yield _single("forecast_step_seconds", "The length of a step.", forecast.step.total_seconds())
    unit, factor = ("bytes_per_second", _BYTES) if in_mbits else ("load", 1)
    for name, text, table in (("mean", "The forecast.", forecast.mean), ("upper", "Its upper bound.", forecast.upper)):
        samples = (
            ({"series": series, "step": str(step)}, value)
            for series, values in zip(forecast.names, table.tolist(), strict=True)
            for step, value in enumerate(values, start=1)
        )
        yield _gauge(f"forecast_{name}_{unit}", text, samples, factor)


def _single(name: str, text: str, value: float | None) -> str:
    return _gauge(name, text, [({}, value)])


def _gauge(name: str, text: str, samples: Samples, factor: float = 1) -> str:
    known = ((labels, value) for labels, value in samples if value is not None and isfinite(value))
    lines = [f"vnfcast_{name}{_labels(labels)} {value * factor:.12g}\n" for labels, value in known]
    return "".join([f"{_START}{name} {text}\n# TYPE vnfcast_{name} gauge\n", *lines]) if lines else ""


def _labels(labels: Mapping[str, str]) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    pairs = ",".join(f'{name}="{value.translate(escapes)}"' for name, value in labels.items())
    return f"{{{pairs}}}" if pairs else ""


def _seconds(moment: datetime) -> float:
    """A time without a zone is taken for UTC."""
    return pd.Timestamp(moment).timestamp()
