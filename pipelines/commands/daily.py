"""Fetch the traffic, score the last forecast, forecast, plan and export, tell the outcome, keep the state."""

import filecmp
from dataclasses import replace
from pathlib import Path

import pandas as pd

from forecasting import ForecastError, Traffic
from forecasting.scenarios.scenarios import Scenarios
from pipelines.commands import export, place, train
from pipelines.inputs.current_plan import STATE
from pipelines.inputs.traffic import History, load_history
from pipelines.reports import textfile
from pipelines.reports.daily import EXIT_STATUS, Day
from pipelines.reports.markdown import bullets, escaped
from pipelines.reports.monitoring import ForecastReview, look_back, wanted_coverage
from pipelines.runs import tables
from pipelines.runs.cluster import as_joblib_backend
from pipelines.runs.state import State, held_state
from pipelines.runs.tracking import Results, Run, tracked
from pipelines.settings.daily import DailySettings
from pipelines.settings.run import RunSettings
from placement.kubernetes.workloads import INDEX

_CASES = "cases.npz"
_PLAN = "plan.json"
_METRICS = "metrics.prom"
_KEPT_OF_PLACE = (_PLAN, STATE, f"{export.FOLDER}/{INDEX}")
_RISK_COLUMNS = ["kind", "name", "time", "chance", "chance_unchanged"]


def run(settings: DailySettings) -> Results:
    if settings.textfile_path:
        textfile.check_textfile(settings.textfile_path)
    with held_state(settings.state_dir, settings.wait) as state:
        with tracked(settings.run) as record:
            history = load_history(settings.train.data, settings.train.network)
            hindsight, notices = _score_last(settings, state, history.traffic)
            trained = _train(settings, history, record)
            previous, assumptions = _current_plan(settings, state)
            placed = _place(settings, trained, previous, record)
            stale = bool(history.fetched and history.fetched.stale)
            day = Day(placed.metrics, _risks(placed), settings.max_chance, stale, hindsight, (*notices, *assumptions))
            _write(settings, record, day, trained, placed)
            day.show()

        kept = {name: placed.folder / name for name in _KEPT_OF_PLACE if (placed.folder / name).is_file()}
        state.replace({_CASES: trained.folder / _CASES, **kept}, record.id)
        if settings.textfile_path:
            textfile.replace_textfile(settings.textfile_path, record.target / _METRICS)
    return record.results


def _train(settings: DailySettings, history: History, record: Run) -> Results:
    step = _as_step(settings.train.run, settings.run, record)
    with as_joblib_backend(_own_cluster(step, settings.run)):
        return train.run(replace(settings.train, run=step), history)


def _place(settings: DailySettings, trained: Results, previous: str | None, record: Run) -> Results:
    step = _as_step(settings.place.run, settings.run, record)
    sources = replace(settings.place.sources, forecast=str(trained.folder), previous=previous)
    with as_joblib_backend(_own_cluster(step, settings.run)):
        return place.run(replace(settings.place, run=step, sources=sources))


def _score_last(settings: DailySettings, state: State, traffic: Traffic) -> tuple[ForecastReview | None, list[str]]:
    if (path := state.file(_CASES)) is None:
        return None, [f"There is no earlier forecast in {settings.state_dir} to score."]
    try:
        forecast = Scenarios.load(path)
    except ForecastError:
        raise ForecastError(f"{path}: cannot be loaded. Delete it, and the next run starts scoring afresh.") from None
    wanted = wanted_coverage(settings.train.margin.level) if settings.min_coverage is None else settings.min_coverage
    scored = look_back(forecast, traffic, wanted)
    return (None, [scored]) if isinstance(scored, str) else (scored, [])


def _as_step(step: RunSettings, daily: RunSettings, record: Run) -> RunSettings:
    """A step writes into a folder below the run's own, unless its section of the site file names another."""
    is_its_own = step.output_dir not in (None, daily.output_dir)
    return step if is_its_own else replace(step, output_dir=record.target / step.command)


def _own_cluster(step: RunSettings, daily: RunSettings) -> str | None:
    """The run's own is in use already."""
    return None if step.cluster == daily.cluster else step.cluster


def _current_plan(settings: DailySettings, state: State) -> tuple[str | None, list[str]]:
    """What `previous` names, or else the checkout's plan, or else the last run's. And a notice of an assumption."""
    given = settings.place.sources.previous
    last = state.file(_PLAN)
    if given is not None or last is None:
        return given, []
    if settings.place.export and settings.place.export.checkout_dir:
        # If the last proposal was merged, the policy goes on from the state that it had then.
        merged = export.plan_in_checkout(settings.place)
        return str(state.folder) if merged and filecmp.cmp(merged, last, shallow=False) else None, []
    return str(state.folder), ["The last run's plan is taken to be in force. If it was not applied, give previous."]


def _risks(placed: Results) -> pd.DataFrame:
    """From the file, whose names a spreadsheet's apostrophe may precede."""
    path = placed.folder / "risks.csv"
    if not path.is_file():
        return pd.DataFrame(columns=_RISK_COLUMNS)
    risks = pd.read_csv(path, dtype=str, keep_default_na=False)[_RISK_COLUMNS]
    risks["name"] = risks["name"].str.replace(r"^'(?=\s*[-=+@])", "", regex=True)
    return risks.assign(**{name: pd.to_numeric(risks[name], errors="coerce") for name in _RISK_COLUMNS[-2:]})


def _write(settings: DailySettings, record: Run, day: Day, trained: Results, placed: Results) -> None:
    folder = record.folder
    record.metrics = day.metrics | {"exit_status": EXIT_STATUS[day.outcome] if settings.exit_status else 0}
    record.facts |= {"train_run": trained.run_id, "place_run": placed.run_id}
    day.write(folder / "report.html", {"train": trained.folder, "place": placed.folder})
    (folder / export.SUMMARY).write_text(_summary(day, placed.folder / export.SUMMARY), encoding="utf-8")
    if day.hindsight:
        tables.write_for_programs(day.hindsight.points, folder / "last_forecast.csv")
    text = textfile.metrics_text(day, Scenarios.load(trained.folder), in_mbits=not settings.train.data.cluster_load)
    (folder / _METRICS).write_bytes(text.encode())


def _summary(day: Day, of_export: Path) -> str:
    remarks = [*day.warnings, *([str(day.hindsight)] if day.hindsight else []), *day.notices]
    parts = [f"**{escaped(day.answer)}**", bullets(remarks)]
    if of_export.is_file():
        parts.append(of_export.read_text(encoding="utf-8").strip())
    return "\n\n".join(filter(None, parts)) + "\n"
