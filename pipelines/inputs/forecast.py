"""A forecast as `train` stored it, or as the user wrote or edited it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from forecasting.scenarios.scenarios import Scenarios
from forecasting.scenarios.tables import scenarios_for_table
from pipelines.errors import CommandError
from pipelines.inputs.traffic import OVERPROVISIONED_SHARE
from pipelines.runs import tables
from pipelines.runs.records import condition_of, listed_by, read_facts
from pipelines.runs.tracking import Run


@dataclass(frozen=True, slots=True)
class StoredForecast:
    file: Path
    table: pd.DataFrame  # unique_id, ds, mean, upper
    history: pd.DataFrame | None  # unique_id, last, usual, peak; None unless it covers every series
    rates: pd.DataFrame  # for each series: its usual rate, and its rate under each choice of `plan_for`
    facts: Mapping[str, Any]  # of the train run
    notices: tuple[str, ...]

    @property
    def network(self) -> Mapping[str, Any]:
        return self.facts.get("network") or {}

    @property
    def cluster_load(self) -> bool:
        return bool(self.facts.get("cluster_load"))

    def require_history(self, purpose: str) -> None:
        if self.history is None:
            raise CommandError(
                f"{purpose} needs these series in {self.file.with_name('history.csv')}. "
                "Use a train run's folder, or plan_for=upper."
            )

    def cases(self) -> Scenarios:
        """The stored ones, or else the best that the files beside the forecast give."""
        cases = self.file.with_name("cases.npz")
        backtest = self.file.with_name("backtest.csv")
        if cases.exists():
            return scenarios_for_table(self.table, stored=Scenarios.load(cases), history=self.history)
        tested = None
        if backtest.name in listed_by(self.facts) and backtest.exists() and backtest.read_bytes().count(b"\n") > 1:
            tested = tables.read_rates(backtest, ["unique_id", "cutoff", "ds"], ["y", "mean"])
        return scenarios_for_table(self.table, backtest=tested, history=self.history)


def load_forecast(reference: str | None, run: Run) -> StoredForecast:
    """`reference` is a file, a train run's folder or id, or None for the latest. `run` is linked to that run."""
    source = run.store.results_of("train", reference, run.scratch)
    file = source / "forecast.csv" if source.is_dir() else source
    table = tables.read_rates(file, ["unique_id", "ds"], ["mean", "upper"])
    history = _read_history(file.with_name("history.csv"))
    facts = read_facts(file.parent, "train")
    notices = _changes(file, table, history) if file.name in listed_by(facts) else []

    if len({facts.get("site_traffic"), run.facts.get("site_traffic")} - {None}) > 1:
        stale = "was trained with other data keys than the site file now has"
        if reference is None:
            raise CommandError(f"The latest forecast {stale}. Run train again, or give forecast={facts['run_id']}.")
        notices.append(f"The forecast {stale}.")

    by_series = table.sort_values("ds", kind="stable").groupby("unique_id")
    rates = by_series[["mean", "upper"]].max()
    if history is not None and rates.index.isin(history["unique_id"]).all():
        past = history.groupby("unique_id").last().rename(columns={"last": "observed"})
        rates = rates.join(past.assign(overprovisioned=OVERPROVISIONED_SHARE * past["peak"]))
    else:
        history = None
        rates = rates.assign(observed=by_series["mean"].first(), usual=by_series["mean"].mean())
        notices.append(f"No history.csv covers {file.name}, so its first step stands in for the last observed traffic.")

    run.facts["train_run"] = train_run = facts.get("run_id")
    if train_run:
        run.store.log(run.id, tags={"mlflow.note.content": f"[Its train run]({run.store.link(train_run)})"})
    if train_run and reference is None:
        what = f"{facts.get('model')} on {facts.get('data')}"
        notices.append(f"Took the latest train run, {train_run}: {what} (forecast).")
    return StoredForecast(file, table, history, rates, facts, tuple(notices))


def _read_history(path: Path) -> pd.DataFrame | None:
    return tables.read_rates(path, ["unique_id"], ["last", "usual", "peak"]) if path.exists() else None


def _changes(file: Path, table: pd.DataFrame, history: pd.DataFrame | None) -> list[str]:
    """Of a train run's files since it wrote them. A forecast that merely stops early is no edit, and is refused."""
    steps = table.groupby("unique_id", sort=False).size()
    written = list(steps.index if history is None else history["unique_id"])
    lost_series = len(steps) < len(written) and list(steps.index) == written[: len(steps)]
    lost_steps = steps.iloc[:-1].nunique() == 1 and steps.iloc[-1] < steps.iloc[0]
    if lost_series or lost_steps:
        raise CommandError(
            f"{file}: ends at row {len(table):,}, in series {len(steps):,} of {len(written):,}. It seems cut off. "
            "Train again, or give it another name if you removed its last rows on purpose."
        )
    beside = map(file.with_name, (file.name, "history.csv", "backtest.csv", "links.csv"))
    notices = [
        f"{path.name} has been edited since train wrote it, and is taken as it is."
        for path in beside
        if path.exists() and condition_of(path.parent, path.name) == "edited"
    ]
    if missing := [name for name in written if name not in steps.index]:
        notices.append(
            f"{len(missing):,} series are no longer in {file.name}, so not planned: {', '.join(missing[:5])}."
        )
    return notices
