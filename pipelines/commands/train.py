"""Load traffic, backtest, fit, forecast, record."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting import Forecast, Forecaster, LastValue, Model, SeasonalNaive, Traffic, backtest, score, score_series
from forecasting.checkpoints import checkpointing, digest
from forecasting.evaluation import window_origins
from forecasting.events.summary import calendar_notices
from forecasting.scenarios.building import draw_scenarios
from forecasting.scenarios.history import summarise
from pipelines import terminal
from pipelines.commands.link_survey import survey_links
from pipelines.commands.outlook import calendar_effects, months_ahead
from pipelines.errors import CommandError
from pipelines.inputs.traffic import History, has_network, holdout_of, load_history
from pipelines.reports.train import TrainReport
from pipelines.runs import tables
from pipelines.runs.records import read_facts
from pipelines.runs.tracking import Results, Run, tracked
from pipelines.saved_model import forecast_table, save_model
from pipelines.settings.train import TrainSettings

BASELINES: dict[str, Model] = {"last_value": LastValue(), "seasonal_naive": SeasonalNaive()}


class _Fitted(NamedTuple):
    name: str
    forecaster: Forecaster
    tested: tuple[Forecaster, Forecast] | None  # the backtest, and the forecaster that made it


def run(settings: TrainSettings, history: History | None = None) -> Results:
    """`history` is for a caller that has loaded it already."""
    history = history or load_history(settings.data, settings.network)
    traffic = history.traffic
    links = survey_links(settings)
    with _resumable(settings, traffic), tracked(settings.run) as record:
        fitted = _train(settings, traffic) if settings.from_run is None else _reuse(settings, traffic, record)
        with terminal.stage("Forecasting"):
            rolled = fitted.forecaster.roll(traffic, np.array([len(traffic)]))
            draw_scenarios(rolled).save(record.folder / "cases.npz")
            report = _report(settings, fitted, rolled.at(rolled.origins[-1:]))
        terminal.notices([*rolled.traffic.notices[len(traffic.notices) :], *report.notices])

        record.metrics = report.metrics
        history.record(record)
        record.facts |= {
            "model": fitted.name,
            "data_fingerprint": traffic.fingerprint,
            "network": settings.network.values if has_network(settings.data, settings.network) else None,
            "data": settings.data.source,
            "cluster_load": settings.data.cluster_load,
        }
        _write(record, report)
        report.show()
        if links:
            links.record(record)
    return record.results


def _resumable(settings: TrainSettings, traffic: Traffic) -> AbstractContextManager[None]:
    """The same command on the same data comes back to the same folder."""
    if settings.checkpoint_dir is None or settings.from_run is not None:
        return nullcontext()
    work = [settings.run.config[key] for key in ("model", "horizon", "holdout", "seed")]
    name = f".checkpoint-{digest(traffic.fingerprint, work, version('vnfcast'))}"
    return checkpointing(settings.checkpoint_dir / name)


def _train(settings: TrainSettings, traffic: Traffic) -> _Fitted:
    name = settings.model_name
    horizon = settings.horizon
    tested = None
    if horizon > len(traffic) and horizon > traffic.week:
        raise CommandError(f"horizon={horizon} is longer than the history's {len(traffic)} steps. Shorten it.")

    def fit(history: Traffic) -> Forecaster:
        margin = settings.margin
        seed = settings.run.seed
        calendar = settings.calendar
        return Forecaster.fit(history, settings.model, horizon=horizon, margin=margin, seed=seed, calendar=calendar)

    if holdout := holdout_of(settings.holdout, traffic, horizon):
        origins = window_origins(traffic, holdout, horizon)
        with terminal.stage(f"Backtesting {name} on the last {holdout} steps"):
            earlier = fit(traffic.until(origins[0]))
            tested = earlier, earlier.roll(traffic, origins).at(origins)
    with terminal.stage(f"Fitting {name} to all {len(traffic):,} steps of {len(traffic.names):,} series"):
        return _Fitted(name, fit(traffic), tested)


def _reuse(settings: TrainSettings, traffic: Traffic, record: Run) -> _Fitted:
    """A saved model is tested only on steps that came after those it learned from."""
    folder = record.store.results_of("train", settings.from_run, record.scratch)
    forecaster = Forecaster.load(folder)
    facts = read_facts(folder, "train")
    name = facts.get("model", "saved")
    horizon = forecaster.horizon
    if (settings.model_given and settings.model_name != name) or (
        settings.horizon_given and settings.horizon != horizon
    ):
        raise CommandError(f"from_run fixes the model and its horizon of {horizon}. Drop those keys, or from_run.")
    if settings.margin_given:
        forecaster = replace(forecaster, margin=settings.margin)
    record.facts["from_run"] = facts.get("run_id")
    times = traffic.times(np.arange(len(traffic))).tz_localize(None)
    unseen = int((times > pd.Timestamp(forecaster.fitted_until).tz_localize(None)).sum())
    tested = None
    calendar = settings.calendar
    if holdout := min(unseen, holdout_of(settings.holdout, traffic, horizon)):
        origins = window_origins(traffic, holdout, horizon)
        earlier = forecaster.knowing(calendar, traffic.until(origins[0])) if calendar else forecaster
        tested = earlier, earlier.roll(traffic, origins).at(origins)
    return _Fitted(name, forecaster.knowing(calendar, traffic) if calendar else forecaster, tested)


def _report(settings: TrainSettings, fitted: _Fitted, forecast: Forecast) -> TrainReport:
    forecaster = fitted.forecaster
    traffic = forecast.traffic
    tested = fitted.tested[1] if fitted.tested else None
    unit = "units" if settings.data.cluster_load else "Mbit/s"
    outlook, notices = months_ahead(settings.outlook, forecaster, traffic, unit)
    if forecaster.effects is not None:
        notices += calendar_notices(forecaster.effects, traffic)
    calendar = calendar_effects(forecaster, traffic, fitted.tested)
    scores = _scores(fitted.name, forecaster, tested)
    return TrainReport(fitted.name, forecaster, forecast, tested, scores, unit, outlook, calendar, notices)


def _scores(name: str, forecaster: Forecaster, tested: Forecast | None) -> dict[str, dict[str, float]]:
    if tested is None:
        return {}
    holdout = len(tested.traffic) - int(tested.origins[0])
    others = {
        key: backtest(tested.traffic, model, horizon=forecaster.horizon, holdout=holdout, margin=forecaster.margin)
        for key, model in BASELINES.items()
        if key != name
    }
    return {key: score(forecast) for key, forecast in ({name: tested} | others).items()}


def _write(record: Run, report: TrainReport) -> None:
    folder = record.folder
    forecast = report.forecast
    tested = report.tested
    tables.write_for_programs(forecast_table(forecast), folder / "forecast.csv")
    tables.write_for_programs((tested or forecast).to_frame().dropna(subset="y"), folder / "backtest.csv")
    tables.write_for_programs(summarise(forecast.traffic).reset_index(), folder / "history.csv")
    by_series = score_series(tested or forecast).join(report.choices)
    tables.write_for_spreadsheets(by_series.round(6).reset_index(), folder / "series.csv")
    if report.outlook:
        report.outlook.outlook.save(folder / "outlook.npz")
        tables.write_for_spreadsheets(report.outlook.outlook.to_frame(), folder / "outlook.csv")
    if report.calendar:
        tables.write_for_spreadsheets(report.calendar.effects, folder / "calendar.csv")
    save_model(report.forecaster, folder / "model", record.scratch)
    report.write(folder / "report.html")
