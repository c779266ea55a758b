"""The runs in MLflow's store, which several processes may open at once.

Importing MLflow takes seconds, so it is imported only when a store is opened.
"""

import logging
import os
import re
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from forecasting.files import scrubbed, without_secrets
from pipelines.errors import CommandError
from pipelines.runs.folder import locked, settle

if TYPE_CHECKING:
    from mlflow import MlflowClient

TRACKING_VARIABLE = "MLFLOW_TRACKING_URI"
DATABASE = "mlflow.db"
ARTIFACTS = "mlruns"
COMMAND_TAG = "vnfcast.command"
JOB_TAG = "vnfcast.job"
FOLDER_TAG = "vnfcast.output_dir"
PARENT_TAG = "mlflow.parentRunId"
SWEEP_TAG = "vnfcast.sweep"

_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "4",  # MLflow's 7 wait four minutes on a mistyped address.
}
_LOCAL_UI = "http://127.0.0.1:5000"
_BUSY_WAIT = 20  # seconds, as long as MLflow waits for another writer
# MLflow's limits, in characters and in runs.
_MAX_NAME = 250
_MAX_PARAM = 6000
_MAX_TAG = 5000
_MAX_RUNS_FOUND = 50_000

_NOTHING: Mapping[str, Any] = {}


@dataclass(frozen=True)
class Store:
    """One experiment's runs, through MLflow's client.

    Attributes:
        uri: The tracking URI, which may hold a secret.
        experiment: The experiment's id.
        client: MLflow's client for that URI.
    """

    uri: str = field(repr=False)
    experiment: str
    client: "MlflowClient"

    @staticmethod
    def open(name: str) -> "Store":
        """Open the experiment of this name, and make it if it is new.

        It is in the store that MLFLOW_TRACKING_URI names, or else in `mlflow.db` and `mlruns/` in the current folder.
        """
        quiet_mlflow()  # before the lock, for which others may be waiting
        from mlflow import MlflowClient

        database = Path.cwd() / DATABASE
        chosen_uri = os.environ.get(TRACKING_VARIABLE)
        uri = chosen_uri or _sqlite_uri(database)
        artifacts = None if chosen_uri else database.with_name(ARTIFACTS)

        with _explaining_failures(uri, "opened", "Check MLFLOW_TRACKING_URI and the free space."), locked(uri):
            if not chosen_uri and not database.exists():
                _create_database(database)
            client = MlflowClient(uri)
            return Store(uri, _open_experiment(client, name, artifacts), client)

    def explaining(self) -> AbstractContextManager[None]:
        """Return a context in which a failure of the store becomes a CommandError."""
        return _explaining_failures(self.uri, "written", "Check the free space, or the server.")

    def start(self, name: str, tags: Mapping[str, str]) -> str:
        """Start a run, and return its id."""
        return self.client.create_run(self.experiment, tags=dict(tags), run_name=name).info.run_id

    def log(
        self,
        run_id: str,
        *,
        params: Mapping[str, Any] = _NOTHING,
        metrics: Mapping[str, float] = _NOTHING,
        tags: Mapping[str, Any] = _NOTHING,
    ) -> None:
        """Log parameters, finite metrics and tags, cut to what MLflow accepts. A run logs each parameter once."""
        from mlflow.entities import Metric, Param, RunTag

        now = int(time.time() * 1000)  # ms
        self.client.log_batch(
            run_id,
            [Metric(name, float(figure), now, step=0) for name, figure in _with_allowed_names(metrics)],
            [Param(name, _as_text(item, _MAX_PARAM)) for name, item in _with_allowed_names(params)],
            [RunTag(name, _as_text(item, _MAX_TAG)) for name, item in _with_allowed_names(tags)],
        )

    def log_files(self, run_id: str, folder: Path) -> None:
        """Keep the files of a folder as a run's artifacts."""
        self.client.log_artifacts(run_id, str(folder))

    def end(self, run_id: str, status: str = "FINISHED") -> None:
        """End a run as FINISHED, FAILED or KILLED."""
        self.client.set_terminated(run_id, status)

    def sweep_run(self, command: str, sweep: str) -> str:
        """Return the id of the run under which a sweep's runs are grouped. Whichever job comes first starts it."""
        with self.explaining(), locked(self.uri):
            found = self.client.search_runs([self.experiment], f"tags.`{SWEEP_TAG}` = '{sweep}'")
            if found:
                return found[0].info.run_id
            return self.start(f"{command} sweep", {SWEEP_TAG: sweep})

    def running_children(self, parent_id: str) -> list[str]:
        """Return the ids of the runs in a sweep that have not ended."""
        query = f"tags.`{PARENT_TAG}` = '{parent_id}' and attributes.status = 'RUNNING'"
        runs = self.client.search_runs([self.experiment], query, max_results=_MAX_RUNS_FOUND)
        return [run.info.run_id for run in runs]

    def latest(self, command: str, *, in_sweeps: bool = True) -> str | None:
        """Return the id of the command's last run that finished, or None if none has."""
        query = f"tags.`{COMMAND_TAG}` = '{command}' and attributes.status = 'FINISHED'"
        if not in_sweeps:
            query += f" and tags.`{JOB_TAG}` IS NULL"
        runs = self.client.search_runs([self.experiment], query, max_results=1, order_by=["attributes.end_time DESC"])
        return runs[0].info.run_id if runs else None

    def results_of(self, command: str, reference: str | None, scratch: Path) -> Path:
        """Return the path of an earlier run's results.

        Args:
            command: The command that made them.
            reference: A path, a run's id, or None or "latest" for the last run that finished.
            scratch: A folder into which the store's copy may be downloaded.
        """
        if reference is None or reference == "latest":
            reference = self.latest(command)
            if reference is None:
                raise CommandError(f"No {command} run has finished here. Run python -m pipelines.{command} first.")
        elif Path(reference).exists():
            settle(Path(reference))
            return Path(reference)

        (scratch / command).mkdir(exist_ok=True)
        return self._download(command, reference, scratch / command)

    def link(self, run_id: str | None = None) -> str:
        """Return the address of a run in MLflow's UI, or by default of the experiment's list of runs."""
        server = without_secrets(self.uri).rstrip("/") if self.uri.startswith("http") else _LOCAL_UI
        page = f"runs/{run_id}" if run_id else "runs"
        return f"{server}/#/experiments/{self.experiment}/{page}?workflowType=machine_learning"

    def _download(self, command: str, run_id: str, target: Path) -> Path:
        """Download the files of a finished run."""
        from mlflow.exceptions import MlflowException

        try:
            status = self.client.get_run(run_id).info.status
            if status != "FINISHED":
                raise CommandError(f"The run {run_id} is {status.lower()}, not finished. Give one that is.")
            return Path(self.client.download_artifacts(run_id, "", str(target)))
        except (MlflowException, OSError):
            raise CommandError(
                f"{run_id} is neither a folder nor a {command} run with results. Check the path or id."
            ) from None


def quiet_mlflow() -> None:
    """Import MLflow without its telemetry and its chatter."""
    for variable, setting in _ENVIRONMENT.items():
        os.environ.setdefault(variable, setting)
    import_module("mlflow")
    for library in ("mlflow", "alembic"):
        logging.getLogger(library).setLevel(logging.CRITICAL)  # What they log as errors, they raise as well.
    for library in ("urllib3.connectionpool", "urllib3.util.retry"):
        logging.getLogger(library).addFilter(_shows_no_secret)


def _shows_no_secret(record: logging.LogRecord) -> bool:
    """Return whether a line of urllib3's log may pass. It quotes the path of each request to the store."""
    message = record.getMessage()
    return scrubbed(message, os.environ.get(TRACKING_VARIABLE, "")) == message


def _sqlite_uri(path: Path) -> str:
    return "sqlite:///" + quote(path.as_posix(), safe="/:")


def _create_database(path: Path) -> None:
    """Make an empty database under another name, and rename it. An interrupted first migration would ruin it."""
    from mlflow import MlflowClient

    with tempfile.TemporaryDirectory(prefix="vnfcast", ignore_cleanup_errors=True) as folder:
        draft = Path(folder, "new.db")
        MlflowClient(_sqlite_uri(draft)).search_experiments()
        # MLflow keeps the draft open, and Windows renames no open file.
        closed = shutil.copyfile(draft, path.with_name(f".{path.name}.new"))
    closed.replace(path)


def _open_experiment(client: "MlflowClient", name: str, artifacts: Path | None) -> str:
    """Return an experiment's id. Make it if it is new, and restore it if it was deleted."""
    from mlflow.exceptions import MlflowException

    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        try:
            return client.create_experiment(name, artifact_location=artifacts and artifacts.as_uri())
        except MlflowException:  # Another machine may have come first.
            experiment = client.get_experiment_by_name(name)
            if experiment is None:
                raise

    if experiment.lifecycle_stage != "active":
        client.restore_experiment(experiment.experiment_id)

    location = experiment.artifact_location
    if artifacts and re.fullmatch(f"file:.*/{ARTIFACTS}", location) and location != artifacts.as_uri():
        _follow_move(location, artifacts)
    return experiment.experiment_id


def _follow_move(old_location: str, artifacts: Path) -> None:
    """Point a database that was moved or copied at the files beside it, so that nothing is written to the old place.

    MLflow stores absolute paths, and its client cannot change them.
    """
    runs = [(folder.as_uri(), folder.parent.name) for folder in artifacts.glob("*/artifacts")]
    experiments = (artifacts.as_uri(), old_location)
    with closing(sqlite3.connect(artifacts.with_name(DATABASE), timeout=_BUSY_WAIT)) as database, database:
        database.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", runs)
        database.execute("UPDATE experiments SET artifact_location = ? WHERE artifact_location = ?", experiments)


@contextmanager
def _explaining_failures(uri: str, action: str, remedy: str) -> Iterator[None]:
    """Turn an error of MLflow's, its server or its database into a CommandError that gives the root cause."""
    try:
        yield
    except Exception as error:
        packages = {kind.__module__.partition(".")[0] for kind in type(error).__mro__}
        if packages.isdisjoint({"mlflow", "requests", "urllib3", "sqlalchemy", "sqlite3"}):
            raise

        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        summary = scrubbed(str(cause), uri).partition("\n")[0][:400].rstrip(".")
        raise CommandError(f"The MLflow store {without_secrets(uri)} cannot be {action}: {summary}. {remedy}") from None


def _with_allowed_names(values: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Return the items with `_` for each sign that MLflow forbids. Of names that then clash, the last one wins.

    >>> _with_allowed_names({"growth.Bern>*": 1, "lookahead/total_cost": 2, "rules.pin.web/": 3})
    [('growth.Bern__', 1), ('lookahead/total_cost', 2), ('rules.pin.web_', 3)]
    """
    allowed = {re.sub(r"[^\w./ -]|/(?![\w-])", "_", name[:_MAX_NAME]): item for name, item in values.items()}
    return list(allowed.items())


def _as_text(item: object, max_length: int) -> str:
    """Return a value as valid Unicode, which a file's name need not be."""
    return str(item).encode(errors="backslashreplace").decode()[:max_length]
