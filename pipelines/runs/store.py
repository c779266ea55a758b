"""Opening MLflow's store safely, also from several processes at once."""

import logging
import os
import re
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from pipelines.errors import CommandError
from pipelines.runs.folder import settle
from pipelines.runs.locks import locked

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

Values = Mapping[str, Any]

_NONE: Values = {}
DATABASE, FILES = "mlflow.db", "mlruns"
COMMAND_TAG, JOB_TAG, FOLDER_TAG = "vnfcast.command", "vnfcast.job", "vnfcast.output_dir"
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "4",  # MLflow's 7 wait four minutes on a mistyped address.
}


def quiet_mlflow() -> None:
    """Import MLflow without its telemetry and its chatter."""
    for variable, setting in _ENVIRONMENT.items():
        os.environ.setdefault(variable, setting)
    import_module("mlflow")
    for chatty in ("mlflow", "alembic"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)  # What they log as errors, they raise as well.


@dataclass(frozen=True)
class Store:
    """One experiment's runs, through MLflow's client."""

    uri: str
    experiment: str  # its id

    @staticmethod
    def open(name: str) -> "Store":
        """The store that MLFLOW_TRACKING_URI names, or else `mlflow.db` and `mlruns/` in the current folder."""
        root, chosen = Path.cwd(), os.environ.get("MLFLOW_TRACKING_URI")
        uri = chosen or sqlite_uri(root / DATABASE)
        artifacts = None if chosen else (root / FILES).as_uri()
        quiet_mlflow()  # before the lock, for which others may be waiting
        with _explaining(uri, "opened", "Check MLFLOW_TRACKING_URI and the free space."), locked(uri):
            if not chosen and not (root / DATABASE).exists():
                # A first migration that is interrupted, or run twice at once, ruins the database for good.
                with tempfile.TemporaryDirectory(dir=root, prefix=".mlflow", ignore_cleanup_errors=True) as folder:
                    _client(sqlite_uri(Path(folder, "new.db"))).search_experiments()
                    Path(folder, "new.db").replace(root / DATABASE)
            return Store(uri, _experiment(_client(uri), name, artifacts))

    @cached_property
    def client(self) -> "MlflowClient":
        return _client(self.uri)

    def start(self, name: str, tags: Mapping[str, str]) -> str:
        """The id of a new run."""
        return self.client.create_run(self.experiment, tags=dict(tags), run_name=name).info.run_id

    def log(self, run: str, *, params: Values = _NONE, metrics: Values = _NONE, tags: Values = _NONE) -> None:
        """Each name is logged once in a run. Metrics are finite."""
        self._log(
            run,
            {_allowed(key): _text(item, 6000) for key, item in params.items()},
            {_allowed(key): float(item) for key, item in metrics.items()},
            {_allowed(key): _text(item, 5000) for key, item in tags.items()},
        )

    def _log(self, run: str, params: Mapping[str, str], metrics: Mapping[str, float], tags: Mapping[str, str]) -> None:
        from mlflow.entities import Metric, Param, RunTag

        now = int(time.time() * 1000)
        self.client.log_batch(
            run,
            [Metric(key, figure, now, 0) for key, figure in metrics.items()],
            [Param(key, text) for key, text in params.items()],
            [RunTag(key, text) for key, text in tags.items()],
        )

    def log_files(self, run: str, folder: Path) -> None:
        self.client.log_artifacts(run, str(folder))

    def end(self, run: str, status: str = "FINISHED") -> None:
        self.client.set_terminated(run, status)

    def explaining(self) -> AbstractContextManager[None]:
        """Turns a failure of the store into a CommandError."""
        return _explaining(self.uri, "written", "Check the free space, or the server.")

    def sweep_run(self, command: str, sweep: str) -> str:
        """The run under which this sweep's runs are grouped. Whichever job comes first makes it."""
        with self.explaining(), locked(self.uri):
            if found := self.client.search_runs([self.experiment], f"tags.`vnfcast.sweep` = '{sweep}'"):
                return found[0].info.run_id
            tags = {"vnfcast.sweep": sweep}
            return self.client.create_run(self.experiment, tags=tags, run_name=f"{command} sweep").info.run_id

    def children(self, parent: str) -> list["Run"]:
        return self.client.search_runs([self.experiment], f"tags.`mlflow.parentRunId` = '{parent}'", max_results=50_000)

    def latest(self, command: str, *, in_sweeps: bool = True) -> str | None:
        """The id of the command's last run that finished."""
        finished = f"tags.`{COMMAND_TAG}` = '{command}' and attributes.status = 'FINISHED'"
        if not in_sweeps:
            finished += f" and tags.`{JOB_TAG}` IS NULL"
        runs = self.client.search_runs(
            [self.experiment], finished, max_results=1, order_by=["attributes.end_time DESC"]
        )
        return runs[0].info.run_id if runs else None

    def results_of(self, command: str, reference: str | None, scratch: Path) -> Path:
        """Of a run that is given as a path, as its id, or as None or "latest" for the last that finished."""
        if reference is None or reference == "latest":
            if (reference := self.latest(command)) is None:
                raise CommandError(f"No {command} run has finished here. Run python -m pipelines.{command} first.")
        elif Path(reference).exists():
            settle(Path(reference))
            return Path(reference)
        (scratch / command).mkdir(exist_ok=True)
        return self._fetch(command, reference, scratch / command)

    def _fetch(self, command: str, run: str, target: Path) -> Path:
        client = self.client
        from mlflow.exceptions import MlflowException

        try:
            if (status := client.get_run(run).info.status) != "FINISHED":
                raise CommandError(f"The run {run} is {status.lower()}, not finished. Give one that is.")
            return Path(client.download_artifacts(run, "", str(target)))
        except (MlflowException, OSError):
            raise CommandError(
                f"{run} is neither a folder nor a {command} run with results. Check the path or id."
            ) from None

    def link(self, run: str | None = None) -> str:
        base = self.uri.rstrip("/") if self.uri.startswith("http") else "http://127.0.0.1:5000"
        return f"{base}/#/experiments/{self.experiment}/runs{f'/{run}' if run else ''}?workflowType=machine_learning"


@contextmanager
def _explaining(uri: str, verb: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not _is_the_stores(error):
            raise
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        summary = str(cause).partition("\n")[0][:400].rstrip(".")
        message = f"The MLflow store {uri} cannot be {verb}: {summary}. {remedy}"
        raise CommandError(re.sub(r"//[^/@\s]*@", "//", message)) from None  # without any password


def _is_the_stores(error: Exception) -> bool:
    """Told by name, since MLflow may not have been imported."""
    packages = {kind.__module__.partition(".")[0] for kind in type(error).__mro__}
    return not packages.isdisjoint({"mlflow", "sqlalchemy", "sqlite3"})


def _client(uri: str) -> "MlflowClient":
    quiet_mlflow()
    from mlflow import MlflowClient

    return MlflowClient(uri)


def _allowed(key: str) -> str:
    """A key may hold a user's own name or pattern, and MLflow takes few signs.

    >>> _allowed("growth.Bern>*"), _allowed("lookahead/total_cost"), _allowed("rules.pin.web/")
    ('growth.Bern__', 'lookahead/total_cost', 'rules.pin.web_')
    """
    return re.sub(r"[^\w./ -]|/(?![\w-])", "_", key[:250])


def _text(item: object, longest: int) -> str:
    return str(item).encode(errors="backslashreplace").decode()[:longest]  # A file's name may not be Unicode.


def sqlite_uri(path: Path) -> str:
    return "sqlite:///" + quote(path.as_posix(), safe="/:")


def _experiment(client: "MlflowClient", name: str, artifacts: str | None) -> str:
    from mlflow.exceptions import MlflowException

    if (experiment := client.get_experiment_by_name(name)) is None:
        try:
            return client.create_experiment(name, artifact_location=artifacts)
        except MlflowException:  # Another machine may have come first.
            if (experiment := client.get_experiment_by_name(name)) is None:
                raise
    if experiment.lifecycle_stage != "active":
        client.restore_experiment(experiment.experiment_id)
    if (
        artifacts
        and experiment.artifact_location.startswith("file:")
        and not experiment.artifact_location.startswith(artifacts)
    ):
        raise CommandError(
            f"mlflow.db has moved: the experiment {name} keeps its files in {experiment.artifact_location}. "
            "Move this folder back, or start another experiment with mlflow.experiment=NAME."
        )
    return experiment.experiment_id
