"""Loading a forecast as `train` stored it, or as the user wrote or edited it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forecasting import DataFinding, ForecastError, Scenarios, scenarios_for_table
from forecasting.files import read_results
from pipelines.errors import CommandError
from pipelines.inputs.traffic import ANSWERS, OVERPROVISIONED_SHARE
from pipelines.runs.folder import condition_of, listed_by, read_facts
from pipelines.runs.tracking import Run


@dataclass(frozen=True, slots=True)
class StoredForecast:
    """A forecast file, with what the files beside it add. Rates are in the unit of the traffic that was forecast.

    Attributes:
        file: Where the forecast was read from.
        table: Its columns `unique_id, ds, mean, upper`.
        history: The table `unique_id, last, usual, peak`, or None unless it covers every series.
        rates: For each series, its usual rate and its rate under each choice of `plan_for`.
        facts: What the train run recorded about itself, if the forecast comes from one.
        notices: What was edited, is missing or had to be assumed.
        labels: Those of each series that has any, by its name.
        findings: What the data checks found in its history.
        stand_ins: A steady rate for each series that the file lacks, and that is planned for all the same.
    """

    file: Path
    table: pd.DataFrame
    history: pd.DataFrame | None
    rates: pd.DataFrame
    facts: Mapping[str, Any]
    notices: tuple[str, ...]
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    findings: tuple[DataFinding, ...] = ()
    stand_ins: Mapping[str, float] = field(default_factory=dict)

    @property
    def network(self) -> Mapping[str, Any]:
        """The train run's `network` keys, or nothing if it had no network."""
        return self.facts.get("network") or {}

    @property
    def cluster_load(self) -> bool:
        """Whether the series are the loads of machines rather than traffic."""
        return bool(self.facts.get("cluster_load"))

    @property
    def start(self) -> pd.Timestamp:
        """The first time in the table, or NaT if that cannot be read."""
        return pd.Timestamp(pd.to_datetime(self.table["ds"].iloc[0], errors="coerce"))

    @property
    def is_users_own(self) -> bool:
        """Whether the user wrote or edited the table, and so chose which series it has."""
        return self.file.name not in listed_by(self.facts) or condition_of(self.file.parent, self.file.name) == "edited"

    def require_history(self, purpose: str) -> None:
        """Refuse to go on without the history, naming the `purpose` that needs it."""
        if self.history is None:
            raise CommandError(
                f"{purpose} needs these series in {self.file.with_name('history.csv')}. "
                "Use a train run's folder, or plan_for=upper."
            )

    def with_stand_ins(self, rates: Mapping[str, float]) -> "StoredForecast":
        """Return the forecast with further series, each at a steady rate."""
        further = pd.DataFrame(dict.fromkeys(self.rates.columns, rates))
        return replace(self, rates=pd.concat([self.rates, further]).sort_index(), stand_ins=rates)

    def scenarios(self) -> Scenarios:
        """Load the stored scenarios, or else draw the best that the files beside the forecast allow."""
        scenarios = replace(self._scenarios_of_table(), findings=self.findings)
        if self.stand_ins:
            scenarios = _with_steady_series(scenarios, self.stand_ins)
        if ANSWERS in listed_by(self.facts) and not self.facts.get("times_are_starts"):
            return replace(scenarios, start=scenarios.start - scenarios.step)  # Version 0.1 kept Prometheus's times.
        return scenarios

    def _scenarios_of_table(self) -> Scenarios:
        stored = self.file.with_name("cases.npz")
        if stored.exists():
            return scenarios_for_table(self.table, stored=Scenarios.load(stored), history=self.history)
        return scenarios_for_table(self.table, backtest=self._read_backtest(), history=self.history)

    def _read_backtest(self) -> pd.DataFrame | None:
        """Read the train run's backtest, or return None if it wrote none or that has no rows."""
        path = self.file.with_name("backtest.csv")
        if path.name not in listed_by(self.facts) or not path.exists():
            return None
        has_rows = path.read_bytes().count(b"\n") > 1
        return read_results(path, ["unique_id", "cutoff", "ds"], ["y", "mean"], CommandError) if has_rows else None


def _with_steady_series(scenarios: Scenarios, rates: Mapping[str, float]) -> Scenarios:
    """Add series that have the same rate in every step and every scenario."""

    def with_rows(values: np.ndarray, levels: list[float]) -> np.ndarray:
        return np.concatenate([values, [np.full_like(values[0], level) for level in levels]])

    wider = scenarios.with_rows((*scenarios.names, *rates), lambda values: with_rows(values, list(rates.values())))
    return replace(wider, errors=None if scenarios.errors is None else with_rows(scenarios.errors, [0.0] * len(rates)))


def load_forecast(reference: str | None, run: Run) -> StoredForecast:
    """Load a forecast, and link `run` to the train run that made it.

    `reference` is a file, a train run's folder or id, or None for the latest train run.
    """
    source = run.store.results_of("train", reference, run.scratch)
    file = source / "forecast.csv" if source.is_dir() else source
    table = read_results(file, ["unique_id", "ds"], ["mean", "upper"], CommandError)
    history = _read_history(file.with_name("history.csv"))
    facts = read_facts(file.parent, "train")

    notices = []
    if file.name in listed_by(facts):
        written = list(table["unique_id"].unique() if history is None else history["unique_id"])
        _refuse_if_cut_off(file, table, written)
        notices += _notices_of_edits(file, table, written)
    notices += _check_same_data_keys(facts, run, is_latest=reference is None)

    if history is None or not table["unique_id"].isin(history["unique_id"]).all():
        history = None
        notices.append(f"No history.csv covers {file.name}, so its first step stands in for the last observed traffic.")
    rates = _planning_rates(table, history)

    train_run = facts.get("run_id")
    run.facts["train_run"] = train_run
    if train_run:
        run.store.log(run.id, tags={"mlflow.note.content": f"[Its train run]({run.store.link(train_run)})"})
        if reference is None:
            trained = f"{facts.get('model')} on {facts.get('data')}"
            notices.append(f"Took the latest train run, {train_run}: {trained} (forecast).")
    labels = _read_labels(file, facts)
    return StoredForecast(file, table, history, rates, facts, tuple(notices), labels, _read_findings(file, table))


def _read_findings(file: Path, table: pd.DataFrame) -> tuple[DataFinding, ...]:
    """Read the findings that are stored beside a forecast. A series that the user has given traffic has not ended."""
    with suppress(ForecastError):  # Whatever needs the scenarios will say what is wrong with them.
        live = set(table["unique_id"][table["upper"] > 0])
        stored = Scenarios.load(file.with_name("cases.npz")).findings
        return tuple(found for found in stored if not (found.is_end and found.series in live))
    return ()


def _read_history(path: Path) -> pd.DataFrame | None:
    """Read each series' last, usual and peak rate, or return None if there is no such file."""
    return read_results(path, ["unique_id"], ["last", "usual", "peak"], CommandError) if path.exists() else None


def _read_labels(file: Path, facts: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """Read each series' labels from the labels.csv beside a forecast, unless the train run there wrote none."""
    path = file.with_name("labels.csv")
    labels: dict[str, dict[str, str]] = {}
    if path.exists() and (not facts or path.name in listed_by(facts)):
        table = read_results(path, ["unique_id", "label", "value"], [], CommandError)
        for name, label, value in table.itertuples(index=False):
            labels.setdefault(name, {})[label] = value
    return labels


def _refuse_if_cut_off(file: Path, table: pd.DataFrame, written: list[str]) -> None:
    """Refuse a train run's forecast that merely stops early, which is no edit. `written` is the series it had."""
    steps = table.groupby("unique_id", sort=False).size()
    lacks_last_series = len(steps) < len(written) and list(steps.index) == written[: len(steps)]
    lacks_last_steps = steps.iloc[:-1].nunique() == 1 and steps.iloc[-1] < steps.iloc[0]
    if lacks_last_series or lacks_last_steps:
        raise CommandError(
            f"{file}: ends at row {len(table):,}, in series {len(steps):,} of {len(written):,}. It seems cut off. "
            "Train again, or give it another name if you removed its last rows on purpose."
        )


def _notices_of_edits(file: Path, table: pd.DataFrame, written: list[str]) -> list[str]:
    """Return a notice for each of a train run's files that was edited, and one if series were removed."""
    notices = []
    for name in (file.name, "history.csv", "backtest.csv", "labels.csv", "links.csv"):
        if file.with_name(name).exists() and condition_of(file.parent, name) == "edited":
            notices.append(f"{name} has been edited since train wrote it, and is taken as it is.")

    present = set(table["unique_id"])
    if removed := [name for name in written if name not in present]:
        notices.append(
            f"{len(removed):,} series are no longer in {file.name}, so not planned: {', '.join(removed[:5])}."
        )
    return notices


def _check_same_data_keys(facts: Mapping[str, Any], run: Run, *, is_latest: bool) -> list[str]:
    """Return a notice if the site file's data keys have changed since training, or refuse if no run was named."""
    then = facts.get("site_traffic")
    now = run.facts.get("site_traffic")
    if then is None or now is None or then == now:
        return []

    stale = "was trained with other data keys than the site file now has"
    if is_latest:
        raise CommandError(f"The latest forecast {stale}. Run train again, or give forecast={facts['run_id']}.")
    return [f"The forecast {stale}."]


def _planning_rates(table: pd.DataFrame, history: pd.DataFrame | None) -> pd.DataFrame:
    """Tabulate each series' usual rate, and its rate under each choice of `plan_for` that the files allow."""
    by_series = table.sort_values("ds", kind="stable").groupby("unique_id")
    rates = by_series[["mean", "upper"]].max()
    if history is None:
        return rates.assign(observed=by_series["mean"].first(), usual=by_series["mean"].mean())

    past = history.groupby("unique_id").last().rename(columns={"last": "observed"})
    return rates.join(past.assign(overprovisioned=OVERPROVISIONED_SHARE * past["peak"]))
