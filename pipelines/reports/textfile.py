"""Write a daily run's forecast and risks in Prometheus's text format, for dashboards and alerts."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import datetime
from math import isfinite
from pathlib import Path

import pandas as pd
from prometheus_client import Metric, write_to_textfile
from prometheus_client.registry import Collector

from forecasting import Scenarios
from pipelines.errors import CommandError
from pipelines.reports.daily import DailyReport
from pipelines.reports.track_record import bills
from placement import Advice, Outcome, TrackRecord

_Samples = Iterable[tuple[Mapping[str, str], float | None]]  # each has its labels and its value

_BYTES_PER_MBIT = 125_000  # Prometheus's names use base units.
_HOUR = 3600  # seconds
_FILE_START = b"# HELP vnfcast_"
# Each value of the label `plan`, and the suffix that place gives that plan's figures.
_PLAN_SUFFIXES = {"proposed": "", "in_force": "_unchanged"}


class DailyGauges(Collector):
    """The gauges of one daily run. One whose value is not known is left out.

    Args:
        report: The run's outcome and risks.
        forecast: The forecast that it planned for.
        advice: Its plan, with the schedule.
        in_mbits: Whether the forecast is in Mbit/s. If not, it is a cluster's load, in its own unit.
    """

    def __init__(
        self, report: DailyReport, forecast: Scenarios, advice: Advice | None = None, *, in_mbits: bool
    ) -> None:
        gauges = [*_outcome_gauges(report), *_risk_gauges(report), *_forecast_gauges(forecast, in_mbits)]
        if advice:
            gauges += _schedule_gauges(advice)
        gauges += _score_gauges(report.scores.record)
        self._gauges = [gauge for gauge in gauges if gauge.samples]

    def collect(self) -> list[Metric]:
        """Return the gauges, as prometheus_client asks for them."""
        return self._gauges

    def write(self, path: Path) -> None:
        """Replace a file with the gauges, by a rename, so that a collector never reads half of it."""
        write_to_textfile(str(path), self)


def check_textfile(path: Path) -> None:
    """Refuse a `textfile_path` that has no folder, or that holds a file which vnfcast did not write."""
    if not path.parent.is_dir():
        raise CommandError(f"{path.parent} is not a folder. Check textfile_path.")
    if path.exists() and not _FILE_START.startswith(path.read_bytes()[: len(_FILE_START)]):
        raise CommandError(f"{path} was not written by vnfcast, and would be replaced. Choose another textfile_path.")


def _outcome_gauges(report: DailyReport) -> list[Metric]:
    """Return the gauges of the run's outcome, and of how the last forecast did."""
    metrics = report.metrics
    outcomes = [({"outcome": str(outcome)}, float(outcome is report.verdict.outcome)) for outcome in Outcome]
    expires = _timestamp(datetime.fromisoformat(metrics["expires"])) if metrics["expires"] else None
    return [
        _gauge("outcome", "1 for the outcome of the last run.", outcomes),
        _plain_gauge("last_run_timestamp_seconds", "When the last run ended.", round(time.time())),
        _plain_gauge("plan_expiry_timestamp_seconds", "When the next plan is due.", expires),
        _plain_gauge("changes_proposed", "1 if there is something to review.", metrics["changes_proposed"]),
        _plain_gauge("steps", "Steps of the change list.", metrics["steps"]),
        _plain_gauge("rules_unmet", "Rules that the plan cannot keep.", metrics["rules_unmet"]),
        _plain_gauge("moves", "Instances that the plan moves.", metrics["moves"]),
        _plain_gauge("expected_saving", "Cost of changing nothing, less that of the plan.", metrics["expected_saving"]),
        _plain_gauge("data_doubtful", "1 if traffic has collapsed or is missing.", bool(metrics["doubtful_series"])),
        _plain_gauge("last_forecast_far_below", "Series with under half of it.", metrics["last_forecast/far_below"]),
        _plain_gauge("data_stale", "1 if the traffic ends long before the run.", metrics["stale"]),
        _plain_gauge(
            "last_forecast_error_ratio", "Its absolute error over the traffic.", metrics["last_forecast/wape"]
        ),
        _plain_gauge(
            "last_forecast_coverage_ratio", "Share of values under its bound.", metrics["last_forecast/coverage"]
        ),
        _plain_gauge("last_forecast_bound_holds", "0 if that share is too low.", metrics["last_forecast/bound_holds"]),
    ]


def _risk_gauges(report: DailyReport) -> list[Metric]:
    """Return the gauges of overloads and unserved traffic, with the proposed plan and with the current one."""
    chances = []
    for risk in report.risks.to_dict("records"):
        for plan, suffix in _PLAN_SUFFIXES.items():
            chances.append(({"kind": risk["kind"], "name": risk["name"], "plan": plan}, risk[f"chance{suffix}"]))

    placed = report.place_metrics
    at_risk = [({"plan": plan}, placed.get(f"at_risk{suffix}")) for plan, suffix in _PLAN_SUFFIXES.items()]
    unserved: _Samples = [({}, placed["unserved_rate"])]
    return [
        _gauge("overload_chance_ratio", "Of a server, link or pool, in the step where it is highest.", chances),
        _gauge(
            "at_risk_bytes_per_second", "Traffic over capacity or not served, on average.", at_risk, _BYTES_PER_MBIT
        ),
        _gauge("unserved_bytes_per_second", "Traffic that the plan does not serve.", unserved, _BYTES_PER_MBIT),
    ]


def _score_gauges(record: TrackRecord) -> list[Metric]:
    """Return the gauges of the latest plan that was scored, and of each week's plans."""
    if not record.scores:
        return []
    latest = record.scores[-1]
    spans = {"last": latest} | {f"week_{number}": week for number, week in enumerate(record.by_week()[::-1], start=1)}

    def samples(figure: str) -> _Samples:
        return [({"span": span}, getattr(score, figure)) for span, score in spans.items()]

    costs = [
        ({"span": span, "policy": policy}, cost)
        for span, score in spans.items()
        for policy, cost in bills(score).items()
    ]
    return [
        _plain_gauge(
            "scored_until_timestamp_seconds", "The end of the last step that is scored.", _timestamp(latest.end)
        ),
        _gauge("scored_cost", "The bill on the traffic that came.", costs),
        _gauge("scored_seconds", "The time that the bills are for.", samples("hours"), _HOUR),
        _gauge(
            "scored_overload_seconds", "The time in which the plans lost traffic.", samples("overloaded_hours"), _HOUR
        ),
        _gauge("scored_lost_ratio", "The share of the traffic that they lost.", samples("lost_share")),
        _gauge("scored_highest_load_ratio", "Of any server, link or pool.", samples("highest_load")),
    ]


def _forecast_gauges(forecast: Scenarios, in_mbits: bool) -> list[Metric]:
    """Return the gauges of the forecast and its upper bound, with a sample for each series and step."""
    unit = "bytes_per_second" if in_mbits else "load"
    factor = _BYTES_PER_MBIT if in_mbits else 1

    def samples(table: list[list[float]]) -> _Samples:
        for series, values in zip(forecast.names, table, strict=True):
            for step, value in enumerate(values, start=1):
                yield {"series": series, "step": str(step)}, value

    return [
        _plain_gauge("forecast_start_timestamp_seconds", "The time of step 1.", _timestamp(forecast.start)),
        _plain_gauge("forecast_step_seconds", "The length of a step.", forecast.step.total_seconds()),
        _gauge(f"forecast_mean_{unit}", "The forecast.", samples(forecast.mean.tolist()), factor),
        _gauge(f"forecast_upper_{unit}", "Its upper bound.", samples(forecast.upper.tolist()), factor),
    ]


def _schedule_gauges(advice: Advice) -> list[Metric]:
    """Return the gauges of each site's pooled instances, with a sample for each step of the forecast."""
    schedule = advice.schedule
    if schedule is None:
        return []

    def samples(counts: list[list[int]]) -> _Samples:
        totals = Counter[tuple[str, str, int]]()
        for (function, server), row in zip(schedule.sites, counts, strict=True):
            node = advice.problem.network.server[server].node
            totals.update({(function, node, step): count for step, count in enumerate(row, start=1)})
        for (function, node, step), count in totals.items():
            yield {"function": function, "node": node, "step": str(step)}, count

    ordered = schedule.ready + schedule.starting
    return [
        _gauge("schedule_ready_instances", "Instances that carry traffic.", samples(schedule.ready.tolist())),
        _gauge("schedule_ordered_instances", "Those, and the ones that are starting.", samples(ordered.tolist())),
    ]


def _plain_gauge(name: str, description: str, value: float | None) -> Metric:
    """Return a gauge without labels."""
    return _gauge(name, description, [({}, value)])


def _gauge(name: str, description: str, samples: _Samples, factor: float = 1) -> Metric:
    """Return a gauge of the samples whose values are known, each times `factor` and rounded to twelve digits."""
    gauge = Metric(f"vnfcast_{name}", description, "gauge")
    for labels, value in samples:
        if value is not None and isfinite(value):
            gauge.add_sample(gauge.name, dict(labels), float(f"{value * factor:.12g}"))
    return gauge


def _timestamp(moment: datetime) -> float:
    """Return a time in seconds since 1970. One without a zone is taken for UTC."""
    return pd.Timestamp(moment).timestamp()
