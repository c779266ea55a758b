"""One command as one MLflow run, whose results appear whole or not at all."""

import json
import os
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from math import isfinite
from pathlib import Path
from typing import Any

import yaml

from pipelines import terminal
from pipelines.runs.folder import files_in, refuse_overwriting, staged
from pipelines.runs.interrupts import stop_if_terminated
from pipelines.runs.local_store import open_store
from pipelines.runs.locks import locked
from pipelines.runs.records import digest_of
from pipelines.runs.store import COMMAND_TAG, FOLDER_TAG, JOB_TAG, Store
from pipelines.settings.keys import flattened
from pipelines.settings.run import RunSettings

FORMAT = 1
# What a command is known to write, so that a clash with the user's own files is found before the work.
_ALWAYS_WRITTEN = ("run.json", "metrics.json", "config.yaml", "report.html")
_WRITTEN_BY = {
    "train": ("forecast.csv", "backtest.csv", "history.csv", "series.csv"),
    "place": ("problem.json", "plan.json", "running.csv", "actions.json", "actions.csv"),
    "capacity": ("problem.json", "plan.json", "room.csv", "runway.csv", "purchases.csv", "switch_off.csv"),
}
# A run goes on from these, so its own results may take their place.
_CARRIED_ON = ("previous", "solver.state")


@dataclass(frozen=True, slots=True)
class Results:
    """Of a command that has finished."""

    run_id: str  # MLflow's
    folder: Path  # holds report.html and the other files
    metrics: Mapping[str, Any]  # as in metrics.json


@dataclass
class Run:
    """A command writes its files into `folder`, and fills in the rest."""

    store: Store
    id: str
    folder: Path
    scratch: Path
    target: Path  # where the files go in the end
    metrics: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)  # more for metrics.json, under names that MLflow may refuse
    facts: dict[str, Any] = field(default_factory=dict)  # for run.json; those that are text become tags too

    @property
    def results(self) -> Results:
        finite = {
            key: None if isinstance(x, float) and not isfinite(x) else x
            for key, x in (self.metrics | self.details).items()
        }
        return Results(self.id, self.target, finite)


@contextmanager
def tracked(settings: RunSettings) -> Iterator[Run]:
    if settings.passed_over:
        terminal.notices([f"These keys of the site file are not for this run: {', '.join(settings.passed_over)}."])
    store = open_store(settings.experiment)
    with store.explaining():
        run_id = _start(store, settings)
        try:
            fresh = Path("outputs", settings.command, f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{run_id[:6]}")
            target = settings.output_dir or fresh
            keys = {key: item for key, item in flattened(settings.config) if not key.endswith("_target_")}
            store.log(run_id, params={**keys, **settings.options}, tags={FOLDER_TAG: str(target)})
            with tempfile.TemporaryDirectory(prefix="vnfcast") as scratch, staged(target, _inputs(keys)) as folder:
                with locked(target.resolve()):
                    refuse_overwriting(target, (*_ALWAYS_WRITTEN, *_WRITTEN_BY.get(settings.command, ())))
                run = Run(store, run_id, folder, Path(scratch), target)
                if settings.site_traffic:
                    run.facts["site_traffic"] = settings.site_traffic
                yield run
                stop_if_terminated()
                _record(run, settings)
        except BaseException as error:
            with suppress(Exception):  # The store may be what failed. The run then stays RUNNING.
                store.end(run_id, "KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED")
            raise
        store.end(run_id)
    terminal.say(f"Results: {target}{os.sep}  (open report.html)")
    first = "" if store.uri.startswith("http") else "start `mlflow ui`, then "
    terminal.say(f"MLflow:  run {run_id}; {first}open {store.link()}")


def _inputs(keys: Mapping[str, Any]) -> list[Path]:
    texts = (item for key, item in keys.items() if isinstance(item, str) and key not in _CARRIED_ON)
    return [Path(text) for text in texts if os.path.isfile(text)]  # noqa: PTH113 - it takes any text


def _start(store: Store, settings: RunSettings) -> str:
    tags = {COMMAND_TAG: settings.command, "vnfcast.version": version("vnfcast")}
    if position := settings.position:
        tags |= {"mlflow.parentRunId": store.sweep_run(settings.command, position.sweep), JOB_TAG: str(position.number)}
    return store.start(settings.name, tags)


def _record(run: Run, settings: RunSettings) -> None:
    config = yaml.safe_dump(dict(settings.config), sort_keys=False, allow_unicode=True)
    (run.folder / "config.yaml").write_text(config, encoding="utf-8")
    _write_json(run.folder / "metrics.json", run.results.metrics)
    digests = {name: digest_of(run.folder / name) for name in files_in(run.folder)}
    facts = {"format": FORMAT, "command": settings.command, "run_id": run.id, **run.facts}
    _write_json(run.folder / "run.json", facts | {"files": sorted([*digests, "run.json"]), "digests": digests})
    metrics = {key: x for key, x in run.results.metrics.items() if key in run.metrics}
    texts = {f"vnfcast.{key}": item for key, item in (run.facts | metrics).items() if isinstance(item, str)}
    run.store.log(run.id, metrics={key: x for key, x in metrics.items() if isinstance(x, int | float)}, tags=texts)
    run.store.log_files(run.id, run.folder)


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
