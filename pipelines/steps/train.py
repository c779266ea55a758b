"""Load traffic, backtest, fit, forecast, record."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import DictConfig
from pydantic import NonNegativeInt, PositiveInt

from forecasting import Forecast, Forecaster, LastValue, Model, SeasonalNaive, Traffic, backtest, score, score_series
from forecasting.checkpoints import checkpointing, digest
from forecasting.evaluation import window_origins
from pipelines import inputs, links, settings, tables, terminal
from pipelines.errors import CommandError
from pipelines.reports.train import TrainReport
from pipelines.saved_model import forecast_table, save_model
from pipelines.tracking import Run, read_facts, tracked

BASELINES: dict[str, Model] = {"last_value": LastValue(), "seasonal_naive": SeasonalNaive()}


def run(config: DictConfig) -> None:
    with terminal.stage("Reading the traffic"):
        traffic = inputs.load_traffic(config)
    terminal.notices(traffic.notices)
    reliability = links.survey(config) if inputs.has_network(config) or config.links.path is not None else None
    with _resumable(config, traffic), tracked("train", config) as record:
        if config.from_run is None:
            name, (forecaster, tested) = settings.choice("model"), _train(config, traffic)
        else:
            name, forecaster, tested = _reuse(config, traffic, record)
        with terminal.stage("Forecasting"):
            forecast = forecaster.forecast(traffic)
            scores = _scores(name, forecaster, tested)
        terminal.notices(forecast.traffic.notices[len(traffic.notices) :])

        report = TrainReport(
            name, forecaster, forecast, tested, scores, "units" if inputs.is_cluster_load(config) else "Mbit/s"
        )
        record.metrics = {
            "series": len(forecast.mean),
            "steps": len(traffic),
            "coverage_asked": forecaster.margin.level,
        }
        record.metrics |= scores.get(name, {"wape": None, "coverage": None})
        record.metrics |= {f"{other}/{key}": x for other in BASELINES for key, x in scores.get(other, {}).items()}
        record.metrics |= {f"weight/{member}": weight for member, weight in report.blend.items()}
        record.facts |= {"model": name, "data_fingerprint": traffic.fingerprint, "network": _network(config)}
        record.facts |= {
            "data": str(config.data.get("path") or "generated traffic"),
            "cluster_load": inputs.is_cluster_load(config),
        }
        _write(record, report)
        report.show()
        if reliability:
            reliability.record(record)


def _resumable(config: DictConfig, traffic: Traffic) -> AbstractContextManager[None]:
    """The same command on the same data comes back to the same folder."""
    parent = settings.value(config, "checkpoint_dir", str | None)
    if parent is None or config.from_run is not None:
        return nullcontext()
    work = [settings.plain(config[key]) for key in ("model", "horizon", "holdout", "seed")]
    return checkpointing(Path(parent, f".checkpoint-{digest(traffic.fingerprint, work, version('vnfcast'))}"))


def _train(config: DictConfig, traffic: Traffic) -> tuple[Forecaster, Forecast | None]:
    model, margin = settings.build(config, "model"), settings.build(config, "margin")
    horizon, seed = settings.value(config, "horizon", PositiveInt), settings.value(config, "seed", NonNegativeInt)
    if horizon > len(traffic) and horizon > traffic.week:
        raise CommandError(f"horizon={horizon} is longer than the history's {len(traffic)} steps. Shorten it.")
    name, tested = settings.choice("model"), None
    if holdout := inputs.holdout_of(config, traffic, horizon):
        with terminal.stage(f"Backtesting {name} on the last {holdout} steps"):
            tested = backtest(traffic, model, horizon=horizon, holdout=holdout, margin=margin, seed=seed)
    with terminal.stage(f"Fitting {name} to all {len(traffic):,} steps of {len(traffic.names):,} series"):
        return Forecaster.fit(traffic, model, horizon=horizon, margin=margin, seed=seed), tested


def _reuse(config: DictConfig, traffic: Traffic, record: Run) -> tuple[str, Forecaster, Forecast | None]:
    """A saved model is tested only on steps that came after those it learned from."""
    folder = record.store.train_folder(settings.value(config, "from_run", str), record.scratch)
    forecaster, facts = Forecaster.load(folder), read_facts(folder)
    if settings.was_given("model") or (settings.was_given("horizon") and config.horizon != forecaster.horizon):
        raise CommandError(
            f"from_run fixes the model and its horizon of {forecaster.horizon}. Drop those keys, or from_run."
        )
    if settings.was_given("margin"):
        forecaster = replace(forecaster, margin=settings.build(config, "margin"))
    record.facts["from_run"] = facts.get("run_id")
    times = traffic.times(np.arange(len(traffic))).tz_localize(None)
    unseen = int((times > pd.Timestamp(forecaster.fitted_until).tz_localize(None)).sum())
    tested = None
    if holdout := min(unseen, inputs.holdout_of(config, traffic, forecaster.horizon)):
        origins = window_origins(traffic, holdout, forecaster.horizon)
        tested = forecaster.roll(traffic, origins).at(origins)
    return facts.get("model", "saved"), forecaster, tested


def _scores(name: str, forecaster: Forecaster, tested: Forecast | None) -> dict[str, dict[str, float]]:
    if tested is None:
        return {}
    window = {"horizon": forecaster.horizon, "holdout": len(tested.traffic) - int(tested.origins[0])}
    others = {
        key: backtest(tested.traffic, model, margin=forecaster.margin, **window) for key, model in BASELINES.items()
    }
    return {key: score(forecast) for key, forecast in ({name: tested} | others).items()}


def _network(config: DictConfig) -> dict[str, object] | None:
    """The network that `place` should use by default, if this run had one."""
    if not inputs.has_network(config):
        return None
    network = settings.plain(config.network)
    return network | {"path": network["path"] and str(Path(str(network["path"])).resolve())}


def _write(record: Run, report: TrainReport) -> None:
    folder, forecast, tested = record.folder, report.forecast, report.tested
    tables.write_for_programs(forecast_table(forecast), folder / "forecast.csv")
    tables.write_for_programs((tested or forecast).to_frame().dropna(subset="y"), folder / "backtest.csv")
    tables.write_for_programs(inputs.summarise(forecast.traffic).reset_index(), folder / "history.csv")
    by_series = score_series(tested or forecast).join(report.choices)
    tables.write_for_spreadsheets(by_series.round(6).reset_index(), folder / "series.csv")
    save_model(report.forecaster, folder / "model", record.scratch)
    report.write(folder / "report.html")
