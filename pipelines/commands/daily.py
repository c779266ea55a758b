"""Run `daily`: fetch the traffic, score the last forecast, forecast, plan and export, report, and keep the state."""

import filecmp
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from forecasting import ForecastError, ForecastReview, Scenarios, Traffic, score_last_forecast
from forecasting.files import text_encoding
from pipelines.commands import export, place, train
from pipelines.inputs.current_plan import STATE
from pipelines.inputs.traffic import History, load_history
from pipelines.reports.daily import EXIT_STATUS, DailyReport
from pipelines.reports.markdown import bullets, escaped
from pipelines.reports.monitoring import describe_review
from pipelines.reports.textfile import DailyGauges, check_textfile
from pipelines.runs import tables
from pipelines.runs.cluster import as_joblib_backend
from pipelines.runs.state import DailyState, held_state
from pipelines.runs.tracking import Results, Run, tracked
from pipelines.settings.daily import DailySettings
from pipelines.settings.run import RunSettings
from placement.kubernetes import INDEX

_SCENARIOS = "cases.npz"
_PLAN = "plan.json"
_KEPT_OF_PLACE = (_PLAN, STATE, f"{export.FOLDER}/{INDEX}")
_CHANCE_COLUMNS = ["chance", "chance_unchanged"]
_RISK_COLUMNS = ["kind", "name", "time", *_CHANCE_COLUMNS]


def run(settings: DailySettings) -> Results:
    """Forecast and plan from the last run's state, report the outcome, and leave the state for the next run."""
    if settings.textfile_path:
        check_textfile(settings.textfile_path)

    with held_state(settings.state_dir, settings.wait) as state:
        with tracked(settings.run) as record:
            with text_encoding(settings.train.run.encoding):
                history = load_history(settings.train.data, settings.train.network)
            review, notices = _review_last_forecast(settings, state, history.traffic)
            trained = _train(settings, history, record)
            previous, assumptions = _find_current_plan(settings, state)
            placed = _place(settings, trained, previous, record)

            report = DailyReport(
                place_metrics=placed.metrics,
                risks=_read_risks(placed),
                max_chance=settings.max_chance,
                stale=bool(history.fetched and history.fetched.stale),
                review=review,
                notices=(*notices, *assumptions),
            )
            gauges = DailyGauges(report, Scenarios.load(trained.folder), in_mbits=not settings.train.data.cluster_load)
            _record_report(settings, record, report, trained, placed)
            gauges.write(record.folder / "metrics.prom")
            report.show()

        kept = {name: placed.folder / name for name in _KEPT_OF_PLACE if (placed.folder / name).is_file()}
        state.replace({_SCENARIOS: trained.folder / _SCENARIOS, **kept}, record.id)
        if settings.textfile_path:
            gauges.write(settings.textfile_path)
    return record.results


def _review_last_forecast(
    settings: DailySettings, state: DailyState, traffic: Traffic
) -> tuple[ForecastReview | None, list[str]]:
    """Compare the last run's forecast with the traffic since. Return the review, or None and a notice of why not."""
    path = state.file(_SCENARIOS)
    if path is None:
        return None, [f"There is no earlier forecast in {settings.state_dir} to score."]

    try:
        forecast = Scenarios.load(path)
    except ForecastError:
        raise ForecastError(f"{path}: cannot be loaded. Delete it, and the next run starts scoring afresh.") from None

    try:
        return score_last_forecast(forecast, traffic, settings.min_coverage, level=settings.train.margin.level), []
    except ForecastError as nothing_to_score:
        return None, [str(nothing_to_score)]


def _train(settings: DailySettings, history: History, record: Run) -> Results:
    """Run the `train` step on the traffic that has been loaded."""
    step = _with_step_folder(settings.train.run, settings.run, record)
    with _in_step(step, settings.run):
        return train.run(replace(settings.train, run=step), history)


def _place(settings: DailySettings, trained: Results, previous: str | None, record: Run) -> Results:
    """Run the `place` step on the new forecast."""
    step = _with_step_folder(settings.place.run, settings.run, record)
    sources = replace(settings.place.sources, forecast=str(trained.folder), previous=previous)
    with _in_step(step, settings.run):
        return place.run(replace(settings.place, run=step, sources=sources))


def _with_step_folder(step: RunSettings, daily: RunSettings, record: Run) -> RunSettings:
    """Give a step a folder below the daily run's, unless its section of the site file names another."""
    if step.output_dir not in (None, daily.output_dir):
        return step
    return replace(step, output_dir=record.target / step.command)


@contextmanager
def _in_step(step: RunSettings, daily: RunSettings) -> Iterator[None]:
    """Use a step's encoding, and its cluster unless that is the daily run's, which is in use already."""
    own_cluster = None if step.cluster == daily.cluster else step.cluster
    with text_encoding(step.encoding), as_joblib_backend(own_cluster):
        yield


def _find_current_plan(settings: DailySettings, state: DailyState) -> tuple[str | None, list[str]]:
    """Return the `previous` for the `place` step, and a notice if it is only assumed.

    It is what the user gave, or else the checkout's plan, or else the last run's.
    """
    given = settings.place.sources.previous
    last_plan = state.file(_PLAN)
    if given is not None or last_plan is None:
        return given, []

    if settings.place.export and settings.place.export.checkout_dir:
        merged_plan = export.plan_in_checkout(settings.place)
        if merged_plan and filecmp.cmp(merged_plan, last_plan, shallow=False):
            return str(state.folder), []  # The policy goes on from the state that it had at the merged proposal.
        return None, []  # place reads the checkout itself.

    assumption = "The last run's plan is taken as the current plan. If it was not applied, give previous."
    return str(state.folder), [assumption]


def _read_risks(placed: Results) -> pd.DataFrame:
    """Return the risks that `place` wrote, without the apostrophes that guard names in a spreadsheet."""
    path = placed.folder / "risks.csv"
    if not path.is_file():
        return pd.DataFrame(columns=_RISK_COLUMNS)

    risks = pd.read_csv(path, dtype=str, keep_default_na=False)[_RISK_COLUMNS]
    risks["name"] = risks["name"].str.replace(r"^'(?=\s*[-=+@])", "", regex=True)
    for column in _CHANCE_COLUMNS:
        risks[column] = pd.to_numeric(risks[column], errors="coerce")
    return risks


def _record_report(
    settings: DailySettings, record: Run, report: DailyReport, trained: Results, placed: Results
) -> None:
    """Give the run its metrics, and write its page, its summary and the last forecast's points."""
    exit_status = EXIT_STATUS[report.outcome] if settings.exit_status else 0
    record.metrics = report.metrics | {"exit_status": exit_status}
    record.facts |= {"train_run": trained.run_id, "place_run": placed.run_id}

    report.write_page(record.folder / "report.html", {"train": trained.folder, "place": placed.folder})
    summary = _markdown_summary(report, placed.folder / export.SUMMARY)
    (record.folder / export.SUMMARY).write_text(summary, encoding="utf-8")
    if report.review:
        tables.write_for_programs(report.review.points, record.folder / "last_forecast.csv")


def _markdown_summary(report: DailyReport, export_summary: Path) -> str:
    """Return the text for a pull request: the headline, the remarks, and the export's own summary if it has one."""
    remarks = report.warnings
    if report.review:
        remarks.append(describe_review(report.review))
    remarks += report.notices

    parts = [f"**{escaped(report.headline)}**", bullets(remarks)]
    if export_summary.is_file():
        parts.append(export_summary.read_text(encoding="utf-8").strip())
    return "\n\n".join(part for part in parts if part) + "\n"
