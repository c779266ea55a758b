"""The runs in MLflow's store, which several processes may open at once."""

import os
import re
import tempfile
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.errors import CommandError
from pipelines.runs.folder import settle
from pipelines.runs.locks import locked
from pipelines.runs.mlflow_client import client_for, experiment_id, explaining_store, quiet_mlflow, sqlite_uri

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

Values = Mapping[str, Any]

_NONE: Values = {}
DATABASE = "mlflow.db"
FILES = "mlruns"
COMMAND_TAG = "vnfcast.command"
JOB_TAG = "vnfcast.job"
FOLDER_TAG = "vnfcast.output_dir"


@dataclass(frozen=True)
class Store:
    """One experiment's runs, through MLflow's client."""

    uri: str
    experiment: str  # its id

    @staticmethod
    def open(name: str) -> "Store":
        """The store that MLFLOW_TRACKING_URI names, or else `mlflow.db` and `mlruns/` in the current folder."""
        root = Path.cwd()
        chosen = os.environ.get("MLFLOW_TRACKING_URI")
        uri = chosen or sqlite_uri(root / DATABASE)
        artifacts = None if chosen else (root / FILES).as_uri()
        quiet_mlflow()  # before the lock, for which others may be waiting
        with explaining_store(uri, "opened", "Check MLFLOW_TRACKING_URI and the free space."), locked(uri):
            if not chosen and not (root / DATABASE).exists():
                # A first migration that is interrupted, or run twice at once, ruins the database for good.
                with tempfile.TemporaryDirectory(dir=root, prefix=".mlflow", ignore_cleanup_errors=True) as folder:
                    client_for(sqlite_uri(Path(folder, "new.db"))).search_experiments()
                    Path(folder, "new.db").replace(root / DATABASE)
            return Store(uri, experiment_id(client_for(uri), name, artifacts))

    @cached_property
    def client(self) -> "MlflowClient":
        return client_for(self.uri)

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
        return explaining_store(self.uri, "written", "Check the free space, or the server.")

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


def _allowed(key: str) -> str:
    """A key may hold a user's own name or pattern, and MLflow takes few signs.

    >>> _allowed("growth.Bern>*"), _allowed("lookahead/total_cost"), _allowed("rules.pin.web/")
    ('growth.Bern__', 'lookahead/total_cost', 'rules.pin.web_')
    """
    return re.sub(r"[^\w./ -]|/(?![\w-])", "_", key[:250])


def _text(item: object, longest: int) -> str:
    return str(item).encode(errors="backslashreplace").decode()[:longest]  # A file's name may not be Unicode.
