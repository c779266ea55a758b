"""Run `daily`: fetch the traffic, score the last forecast, forecast, plan and export, report, and keep the state."""

import filecmp
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from forecasting import ForecastError, ForecastReview, Scenarios, Traffic, score_last_forecast
from forecasting.files import text_encoding
from pipelines.commands import export, place, train
from pipelines.inputs.current_plan import STATE
from pipelines.inputs.missing import MISSING
from pipelines.inputs.traffic import History, load_history
from pipelines.inputs.turned_down import TURNED_DOWN
from pipelines.reports.daily import DailyReport
from pipelines.reports.pull_request import SUMMARY, summary
from pipelines.reports.textfile import DailyGauges, check_textfile
from pipelines.reports.track_record import LAST_LOADS, SCORES, ScoreReport
from pipelines.runs import tables
from pipelines.runs.cluster import as_joblib_backend
from pipelines.runs.state import DailyState, held_state
from pipelines.runs.tracking import Results, Run, tracked
from pipelines.settings.daily import DailySettings
from pipelines.settings.run import RunSettings
from pipelines.settings.train import TrainSettings
from placement import PlacementError, PolicyState, TrackRecord, read_plan, score_last_plan
from placement.kubernetes import exported_files

_SCENARIOS = "cases.npz"
_PLAN = "plan.json"
_PREVIOUS = "previous.json"


def run(settings: DailySettings) -> Results:
    """Forecast and plan from the last run's state, report the outcome, and leave the state for the next run.

    Nothing is replaced until all the work is done: neither the results of a step, nor the checkout, nor the state.
    """
    if settings.textfile_path:
        check_textfile(settings.textfile_path)

    with held_state(settings.state_dir, settings.wait) as state:
        with tracked(settings.run) as record:
            settings = _with_step_folders(settings, record)
            last = _load_last_forecast(state)
            history = _load_history(settings.train, last)
            review, notices = _review_last_forecast(settings, last, history.traffic)
            track_record = _load_track_record(state)
            trained = _train(settings, history, record)
            previous, assumptions = _find_current_plan(settings, state)
            placed = _place(settings, trained, previous, state, record)
            scores, unscored = _score_last_plan(settings, state, track_record, last, history.traffic, placed)

            report = DailyReport(
                verdict=placed.verdict,
                place_metrics=placed.results.metrics,
                risks=placed.advice.risks_frame(),
                stale=bool(history.fetched and history.fetched.stale),
                review=review,
                notices=(*notices, *(unscored if review else ()), *assumptions),
                scores=scores,
                currency=placed.advice.currency,
                unit="units" if settings.train.data.cluster_load else "Mbit/s",
                findings=placed.advice.data_findings,
            )
            forecast = Scenarios.load(trained.folder)
            gauges = DailyGauges(report, forecast, placed.advice, in_mbits=not settings.train.data.cluster_load)
            _record_report(settings, record, report, trained, placed)
            gauges.write(record.folder / "metrics.prom")
            report.show()
            record.afterwards.append(placed.update_checkout)
            record.afterwards.append(lambda: state.replace(_files_to_keep(settings, record, placed), record.id))

        if settings.textfile_path:
            gauges.write(settings.textfile_path)
    return record.results


def _load_last_forecast(state: DailyState) -> Scenarios | None:
    """Load the last run's scenarios, if there was a last run."""
    path = state.file(_SCENARIOS)
    try:
        return None if path is None else Scenarios.load(path)
    except ForecastError:
        raise ForecastError(f"{path}: cannot be loaded. Delete it, and the next run starts scoring afresh.") from None


def _load_history(settings: TrainSettings, last: Scenarios | None) -> History:
    """Load and check the traffic, with the series put back that only the last forecast has."""
    with text_encoding(settings.run.encoding):
        return load_history(settings.data, settings.network, settings.checks, settings.calendar, last)


def _review_last_forecast(
    settings: DailySettings, forecast: Scenarios | None, traffic: Traffic
) -> tuple[ForecastReview | None, list[str]]:
    """Compare the last run's forecast with the traffic since. Return the review, or None and a notice of why not."""
    if forecast is None:
        return None, [f"There is no earlier forecast in {settings.state_dir} to score."]

    try:
        return score_last_forecast(forecast, traffic, settings.min_coverage, level=settings.train.margin.level), []
    except ForecastError as nothing_to_score:
        return None, [str(nothing_to_score)]


def _load_track_record(state: DailyState) -> TrackRecord:
    """Load the scores of earlier plans. A state that has none starts the record."""
    path = state.file(SCORES)
    try:
        return TrackRecord.load(path) if path else TrackRecord()
    except PlacementError as error:
        raise PlacementError(f"{error} To start the scores afresh, delete that file.") from None


def _score_last_plan(
    settings: DailySettings,
    state: DailyState,
    track_record: TrackRecord,
    forecast: Scenarios | None,
    traffic: Traffic,
    placed: place.Placed,
) -> tuple[ScoreReport, list[str]]:
    """Replay the last run's plan on the traffic since, and add its score to the record. A notice says why not."""
    plan, previous, policy_state = map(state.file, (_PLAN, _PREVIOUS, STATE))
    peak = placed.advice.peak
    if forecast is None or plan is None or peak is None:
        return ScoreReport(track_record), []

    calendar = settings.train.calendar
    try:
        kept = PolicyState.load(policy_state) if policy_state else PolicyState()
        review = score_last_plan(
            peak.infrastructure,
            calendar.with_new_demands(traffic) if calendar else traffic,
            forecast,
            read_plan(plan),
            schedule=kept.schedule.schedule() if kept.schedule else None,
            stages=kept.stages,
            previous=read_plan(previous) if previous else None,
            costs=settings.place.costs,
            autoscaler=settings.place.autoscaler_on(placed.advice.problem),
        )
    except PlacementError as nothing_to_score:
        return ScoreReport(track_record), [str(nothing_to_score)]
    return ScoreReport(track_record.with_score(review.score), review), []


def _train(settings: DailySettings, history: History, record: Run) -> Results:
    """Run the `train` step on the traffic that has been loaded."""
    with _in_step(settings.train.run, settings.run):
        return train.run(settings.train, history, record)


def _place(
    settings: DailySettings, trained: Results, previous: str | None, state: DailyState, record: Run
) -> place.Placed:
    """Run the `place` step on the new forecast."""
    sources = replace(settings.place.sources, forecast=str(trained.folder), previous=previous)
    with _in_step(settings.place.run, settings.run):
        return place.make_plan(replace(settings.place, sources=sources), record, state.folder)


def _with_step_folders(settings: DailySettings, record: Run) -> DailySettings:
    """Give each step a folder below the daily run's, unless its section of the site file names another."""

    def with_folder(step: RunSettings) -> RunSettings:
        if step.output_dir not in (None, settings.run.output_dir):
            return step
        return replace(step, output_dir=record.target / step.command)

    return replace(
        settings,
        train=replace(settings.train, run=with_folder(settings.train.run)),
        place=replace(settings.place, run=with_folder(settings.place.run)),
    )


def _step_folders(settings: DailySettings) -> dict[str, Path]:
    """Return where the results of each step go in the end, by its command."""
    steps = settings.train.run, settings.place.run
    return {step.command: step.output_dir for step in steps if step.output_dir}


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


def _record_report(
    settings: DailySettings, record: Run, report: DailyReport, trained: Results, placed: place.Placed
) -> None:
    """Give the run its metrics, and write its page, its summary the last forecast's points and the plans' scores."""
    record.metrics = report.metrics
    record.facts |= {"train_run": trained.run_id, "place_run": placed.results.run_id}

    report.write_page(record.folder / "report.html", _step_folders(settings))
    text = summary(placed.advice, placed.verdict, placed.exported.export, report.remarks)
    (record.folder / SUMMARY).write_text(text + report.scores.markdown(), encoding="utf-8")
    if report.review:
        tables.write_for_programs(report.review.points, record.folder / "last_forecast.csv")
    report.scores.record.save(record.folder / SCORES)
    if report.scores.review:
        tables.write_for_programs(report.scores.review.loads, record.folder / LAST_LOADS)


def _files_to_keep(settings: DailySettings, record: Run, made: place.Placed) -> dict[str, Path]:
    """Return the files that the next run needs, by name: the forecast, the plan, its export and the scores."""
    folders = _step_folders(settings)
    placed = folders["place"]
    names = [_PLAN, STATE, TURNED_DOWN, MISSING]
    if made.results.metrics["had_plan"]:  # A first placement that was only assumed is no rival.
        names.append(_PREVIOUS)
    if settings.place.export:
        names += [f"{export.FOLDER}/{name}" for name in exported_files(placed / export.FOLDER)]
    kept = {name: placed / name for name in names if (placed / name).is_file()}
    return {_SCENARIOS: folders["train"] / _SCENARIOS, SCORES: record.target / SCORES, **kept}
