"""The `train` command: load traffic, backtest, fit, forecast, and record."""

import hashlib
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from forecasting import (
    Forecast,
    Forecaster,
    LastValue,
    Model,
    SeasonalNaive,
    ShortHistory,
    Traffic,
    backtest,
    checkpointing,
    draw_scenarios,
    score,
    score_calendar,
    score_series,
)
from pipelines import terminal
from pipelines.commands.link_survey import survey_links
from pipelines.errors import CommandError
from pipelines.inputs.traffic import History, has_network, holdout_of, load_history
from pipelines.reports.calendar import CalendarReport
from pipelines.reports.findings import FINDINGS, findings_frame
from pipelines.reports.outlook import OutlookReport
from pipelines.reports.train import TrainReport
from pipelines.runs import tables
from pipelines.runs.folder import read_facts
from pipelines.runs.tracking import Results, Run, tracked
from pipelines.saved_model import forecast_table, save_model
from pipelines.settings.train import OutlookSettings, TrainSettings

BASELINES: dict[str, Model] = {"last_value": LastValue(), "seasonal_naive": SeasonalNaive()}


class _Backtest(NamedTuple):
    """The forecasts for the holdout, and the forecaster that made them, which never saw it."""

    forecaster: Forecaster
    forecast: Forecast


class _TrainedModel(NamedTuple):
    """The forecaster for the future, with its model's name and its backtest if there is one."""

    name: str
    forecaster: Forecaster
    backtest: _Backtest | None


def run(settings: TrainSettings, history: History | None = None, parent: Run | None = None) -> Results:
    """Train a forecaster or reuse a saved one, and write its forecast, scenarios, scores and page.

    `history` is for a caller that has loaded it already, and `parent` is the run that this one is a step of.
    """
    if history is None:
        history = load_history(settings.data, settings.network, settings.checks, settings.calendar)
    traffic = history.traffic
    links = survey_links(settings)

    with _keeping_progress(settings, traffic), tracked(settings.run, parent) as record:
        trained = _train(settings, traffic) if settings.from_run is None else _reuse_saved(settings, traffic, record)

        with terminal.stage("Forecasting"):
            # One pass gives what `Forecaster.forecast` and `Forecaster.scenarios` would each compute anew.
            end = np.array([len(traffic)])
            with_past_origins = trained.forecaster.roll(traffic, end)
            draw_scenarios(with_past_origins).save(record.folder / "cases.npz")
            report = _build_report(settings, trained, with_past_origins.at(end))
        new_notices = report.forecast.traffic.notices[len(traffic.notices) :]
        terminal.notices([*new_notices, *report.notices])

        record.metrics = report.metrics
        history.record(record)
        record.facts |= {
            "model": trained.name,
            "data_fingerprint": traffic.fingerprint,
            "network": settings.network.values if has_network(settings.data, settings.network) else None,
            "data": settings.data.source,
            "cluster_load": settings.data.cluster_load,
            "times_are_starts": True,
            "believe_after_hours": settings.checks.believe_after_hours,
        }
        _write_files(record, report)
        report.show()
        if links:
            links.record(record)
    return record.results


def _keeping_progress(settings: TrainSettings, traffic: Traffic) -> AbstractContextManager[None]:
    """Checkpoint the fits in a folder that the same command on the same data comes back to."""
    if settings.checkpoint_dir is None or settings.from_run is not None:
        return nullcontext()
    keys = [settings.run.config[key] for key in ("model", "horizon", "holdout", "seed")]
    identity = repr((traffic.fingerprint, traffic.checks, keys, version("vnfcast")))
    digest = hashlib.sha256(identity.encode()).hexdigest()[:16]
    return checkpointing(settings.checkpoint_dir / f".checkpoint-{digest}")


def _train(settings: TrainSettings, traffic: Traffic) -> _TrainedModel:
    """Backtest the model on the holdout, and then fit it to the whole history."""
    name = settings.model_name
    horizon = settings.horizon
    if horizon > len(traffic) and horizon > traffic.week:
        raise CommandError(f"horizon={horizon} is longer than the history's {len(traffic)} steps. Shorten it.")

    fit = partial(
        Forecaster.fit,
        model=settings.model,
        horizon=horizon,
        margin=settings.margin,
        seed=settings.run.seed,
        calendar=settings.calendar,
    )

    tested = None
    if holdout := holdout_of(settings.holdout, traffic, horizon):
        origins = traffic.window_origins(holdout, horizon)
        with terminal.stage(f"Backtesting {name} on the last {holdout} steps"):
            earlier = fit(traffic.until(origins[0]))
            tested = _Backtest(earlier, earlier.roll(traffic, origins).at(origins))

    with terminal.stage(f"Fitting {name} to all {len(traffic):,} steps of {len(traffic.names):,} series"):
        return _TrainedModel(name, fit(traffic), tested)


def _reuse_saved(settings: TrainSettings, traffic: Traffic, record: Run) -> _TrainedModel:
    """Load the model of `from_run`, and backtest it only on steps that came after those it learned from."""
    folder = record.store.results_of("train", settings.from_run, record.scratch)
    saved = Forecaster.load(folder)
    facts = read_facts(folder, "train")
    name = facts.get("model", "saved")
    horizon = saved.horizon

    asks_other_model = settings.model_given and settings.model_name != name
    asks_other_horizon = settings.horizon_given and settings.horizon != horizon
    if asks_other_model or asks_other_horizon:
        raise CommandError(f"from_run fixes the model and its horizon of {horizon}. Drop those keys, or from_run.")
    if settings.margin_given:
        saved = replace(saved, margin=settings.margin)
    record.facts["from_run"] = facts.get("run_id")

    def with_given_calendar(history: Traffic) -> Forecaster:
        """Return the saved forecaster, with this command's calendar in place of its own if one is given."""
        return saved if settings.calendar is None else saved.with_calendar(settings.calendar, history)

    tested = None
    if holdout := min(saved.unseen_steps(traffic), holdout_of(settings.holdout, traffic, horizon)):
        origins = traffic.window_origins(holdout, horizon)
        earlier = with_given_calendar(traffic.until(origins[0]))
        tested = _Backtest(earlier, earlier.roll(traffic, origins).at(origins))
    return _TrainedModel(name, with_given_calendar(traffic), tested)


def _build_report(settings: TrainSettings, trained: _TrainedModel, forecast: Forecast) -> TrainReport:
    """Gather the forecast, its scores, the outlook and the calendar's effects."""
    traffic = forecast.traffic
    unit = "units" if settings.data.cluster_load else "Mbit/s"
    outlook, notices = _forecast_months_ahead(settings.outlook, trained.forecaster, forecast, unit)
    return TrainReport(
        name=trained.name,
        forecaster=trained.forecaster,
        forecast=forecast,
        backtest=trained.backtest.forecast if trained.backtest else None,
        calendar=_report_calendar(trained, traffic),
        scores=_score_beside_baselines(trained),
        unit=unit,
        outlook=outlook,
        notices=[*notices, *trained.forecaster.calendar_notices(traffic)],
    )


def _forecast_months_ahead(
    settings: OutlookSettings, forecaster: Forecaster, forecast: Forecast, unit: str
) -> tuple[OutlookReport | None, list[str]]:
    """Return the outlook's report, if one is wanted and the history is long enough, and the notices about it."""
    if not settings.months:
        return None, []
    try:
        outlook = forecaster.outlook(forecast.traffic, settings.months, growth=settings.growth, forecast=forecast)
    except ShortHistory as error:
        return None, [f"There is no outlook for the months ahead. {_name_growth_key(str(error))}"]

    scores = outlook.score() if settings.growth is None else {}
    return OutlookReport(outlook, scores, unit), [_name_growth_key(notice) for notice in outlook.notices]


def _name_growth_key(message: str) -> str:
    """Add this command's key for a growth rate to the library's message, which knows no keys."""
    return message.replace("your own growth rate", "your own growth rate (outlook.growth)")


def _report_calendar(trained: _TrainedModel, traffic: Traffic) -> CalendarReport | None:
    """Return the report on holidays and events, or None if the forecaster has no calendar."""
    effects = trained.forecaster.calendar_effects(traffic)
    if effects is None:
        return None
    tested = trained.backtest
    return CalendarReport(effects, score_calendar(tested.forecaster, tested.forecast) if tested else {})


def _score_beside_baselines(trained: _TrainedModel) -> dict[str, dict[str, float]]:
    """Score the backtest, and each baseline on the same holdout with the same margin."""
    if trained.backtest is None:
        return {}
    tested = trained.backtest.forecast
    horizon = trained.forecaster.horizon
    margin = trained.forecaster.margin
    holdout = len(tested.traffic) - int(tested.origins[0])

    scores = {trained.name: score(tested)}
    for name, baseline in BASELINES.items():
        if name != trained.name:
            scores[name] = score(backtest(tested.traffic, baseline, horizon=horizon, holdout=holdout, margin=margin))
    return scores


def _write_files(record: Run, report: TrainReport) -> None:
    """Write the run's tables, its saved model and its page."""
    folder = record.folder
    forecast = report.forecast
    # Without a backtest, the forecast stands in for it, so that the tables keep their columns.
    scored = forecast if report.backtest is None else report.backtest

    tables.write_for_programs(forecast_table(forecast), folder / "forecast.csv")
    tables.write_for_programs(scored.to_frame().dropna(subset="y"), folder / "backtest.csv")
    tables.write_for_programs(forecast.traffic.summary().reset_index(), folder / "history.csv")
    labels = forecast.traffic.label_frame()
    if not labels.empty:
        tables.write_for_programs(labels, folder / "labels.csv")
    if forecast.traffic.findings:
        tables.write_for_spreadsheets(findings_frame(forecast.traffic.findings), folder / FINDINGS)
    by_series = score_series(scored).join(report.forecaster.named_as_in(forecast.traffic).choices())
    tables.write_for_spreadsheets(by_series.round(6).reset_index(), folder / "series.csv")

    if report.outlook:
        outlook = report.outlook.outlook
        outlook.save(folder / "outlook.npz")
        tables.write_for_spreadsheets(outlook.to_frame(), folder / "outlook.csv")
    if report.calendar:
        tables.write_for_spreadsheets(report.calendar.effects, folder / "calendar.csv")

    save_model(report.forecaster, folder / "model", record.scratch)
    report.write(folder / "report.html")
