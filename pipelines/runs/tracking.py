"""Record one command as one MLflow run, whose results appear whole or not at all."""

import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from math import isfinite
from pathlib import Path
from typing import Any

import yaml

from pipelines import terminal
from pipelines.runs.folder import (
    METRICS,
    RECORD,
    Staging,
    digest_of,
    files_in,
    locked,
    refuse_overwriting,
    staged_together,
)
from pipelines.runs.interrupts import signals_held, stop_if_terminated
from pipelines.runs.store import COMMAND_TAG, FOLDER_TAG, JOB_TAG, PARENT_TAG, Store
from pipelines.settings.keys import flattened
from pipelines.settings.run import RunSettings

FORMAT = 1
# What a command is known to write, so that a clash with the user's own files is found before the work.
_ALWAYS_WRITTEN = (RECORD, METRICS, "config.yaml", "report.html")
_WRITTEN_BY = {
    "train": ("forecast.csv", "backtest.csv", "history.csv", "series.csv"),
    "place": ("problem.json", "plan.json", "running.csv", "routes.csv", "actions.json", "actions.csv"),
    "capacity": ("problem.json", "plan.json", "room.csv", "runway.csv", "purchases.csv", "switch_off.csv"),
}
# A run goes on from the files that these keys name, so its own results may take their place.
_REPLACEABLE_INPUTS = ("previous", "solver.state")


@dataclass(frozen=True, slots=True)
class Results:
    """The folder, MLflow run and metrics of a finished command.

    Attributes:
        run_id: The id of the MLflow run.
        folder: The folder that holds report.html and the other files.
        metrics: The content of metrics.json. A figure that is not finite is None.
    """

    run_id: str
    folder: Path
    metrics: Mapping[str, Any]


@dataclass
class Run:
    """A command's run while it works. The command writes its files into `folder`, and fills in the three dicts.

    Attributes:
        store: The MLflow store, in which earlier runs can be found too.
        id: The id of the MLflow run.
        folder: The hidden folder for the run's files.
        scratch: A folder for files that are not kept.
        target: Where the files go in the end.
        staging: What commits them, together with those of the run's steps.
        is_step: Whether it is a step of another run. Its files then stay in `folder` until that one ends.
        metrics: The figures for metrics.json and MLflow.
        details: More for metrics.json alone, under names that MLflow may refuse.
        facts: What run.json records. Those that are text become MLflow tags too.
        afterwards: What must follow at once when the results are in place, before a signal may stop the command.
    """

    store: Store
    id: str
    folder: Path
    scratch: Path
    target: Path
    staging: Staging
    is_step: bool
    metrics: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    afterwards: list[Callable[[], None]] = field(default_factory=list)

    @property
    def results(self) -> Results:
        """What the command returns once the run has ended."""
        metrics = self.metrics | self.details
        for name, figure in metrics.items():
            if isinstance(figure, float) and not isfinite(figure):
                metrics[name] = None
        return Results(self.id, self.folder if self.is_step else self.target, metrics)


@contextmanager
def tracked(settings: RunSettings, parent: Run | None = None) -> Iterator[Run]:
    """Start an MLflow run and yield it. If the block ends well, publish its files and say where they are.

    If the block raises, the run ends as FAILED or KILLED, and earlier results stay whole. The files of a step, which
    is a run with a `parent`, are published only with the parent's. A signal waits while they are published.
    """
    if settings.passed_over:
        terminal.notices([f"These keys of the site file are not for this run: {', '.join(settings.passed_over)}."])

    store = Store.open(settings.experiment)
    with store.explaining(), ExitStack() as publishing:
        run_id = _start(store, settings)
        try:
            with _staged_run(store, run_id, settings, parent) as run:
                yield run
                stop_if_terminated()
                _write_records(run, settings)
                _log_results(run)
                publishing.enter_context(signals_held())
        except BaseException as error:
            with suppress(Exception):  # The store may be what failed. The run then stays RUNNING.
                store.end(run_id, "KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED")
            raise
        store.end(run_id)
        if not run.is_step:
            _say_where(run)
        for action in run.afterwards:
            action()


def _say_where(run: Run) -> None:
    """Tell the user where a finished run's files and its MLflow record are."""
    terminal.say(f"Results: {run.target}{os.sep}  (open report.html)")
    first_step = "" if run.store.uri.startswith("http") else "start `mlflow ui`, then "
    terminal.say(f"MLflow:  run {run.id}; {first_step}open {run.store.link()}")


def _start(store: Store, settings: RunSettings) -> str:
    """Start the MLflow run, under its sweep's run if it has one, and return its id."""
    tags = {COMMAND_TAG: settings.command, "vnfcast.version": version("vnfcast")}
    if settings.position:
        tags[PARENT_TAG] = store.sweep_run(settings.command, settings.position.sweep)
        tags[JOB_TAG] = str(settings.position.number)
    return store.start(settings.name, tags)


@contextmanager
def _staged_run(store: Store, run_id: str, settings: RunSettings, parent: Run | None) -> Iterator[Run]:
    """Log the run's keys, and yield it with a staged folder for its files."""
    new_folder = Path("outputs", settings.command, f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{run_id[:6]}")
    target = settings.output_dir or new_folder
    params = {key: item for key, item in flattened(settings.config) if not key.endswith("_target_")}
    store.log(run_id, params={**params, **settings.options}, tags={FOLDER_TAG: str(target)})

    publishing = nullcontext(parent.staging) if parent else staged_together()
    with tempfile.TemporaryDirectory(prefix="vnfcast") as scratch, publishing as staging:
        folder = staging.add(target, _input_files(params))
        with locked(target.resolve()):
            refuse_overwriting(target, (*_ALWAYS_WRITTEN, *_WRITTEN_BY.get(settings.command, ())))
        run = Run(store, run_id, folder, Path(scratch), target, staging, is_step=parent is not None)
        if settings.site_traffic:
            run.facts["site_traffic"] = settings.site_traffic
        yield run


def _input_files(params: Mapping[str, Any]) -> list[Path]:
    """Return the files that the keys name, and that the results must not replace."""
    texts = [item for key, item in params.items() if isinstance(item, str) and key not in _REPLACEABLE_INPUTS]
    return [Path(text) for text in texts if os.path.isfile(text)]  # noqa: PTH113 - it takes any text


def _write_records(run: Run, settings: RunSettings) -> None:
    """Write config.yaml, metrics.json and run.json."""
    config = yaml.safe_dump(dict(settings.config), sort_keys=False, allow_unicode=True)
    (run.folder / "config.yaml").write_text(config, encoding="utf-8")
    _write_json(run.folder / METRICS, run.results.metrics)

    digests = {name: digest_of(run.folder / name) for name in files_in(run.folder)}
    facts = {"format": FORMAT, "command": settings.command, "run_id": run.id, **run.facts}
    _write_json(run.folder / RECORD, facts | {"files": sorted([*digests, RECORD]), "digests": digests})


def _log_results(run: Run) -> None:
    """Log the run's numbers as metrics, its texts as tags, and its files as artifacts."""
    metrics = {name: item for name, item in run.results.metrics.items() if name in run.metrics}
    numbers = {name: item for name, item in metrics.items() if isinstance(item, int | float)}
    texts = {f"vnfcast.{name}": item for name, item in (run.facts | metrics).items() if isinstance(item, str)}
    run.store.log(run.id, metrics=numbers, tags=texts)
    run.store.log_files(run.id, run.folder)


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
