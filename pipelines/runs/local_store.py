"""The usual store, `mlflow.db` in the current folder, without the three seconds that it takes to import MLflow.

This writes the rows that MLflow's client writes, and a test holds the two to each other. It does so only in a database
whose schema is the tested one. To make a database or an experiment, and for any other store, the client is used.
"""

import os
import shutil
import sqlite3
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pipelines.runs.mlflow_client import sqlite_uri
from pipelines.runs.store import COMMAND_TAG, DATABASE, FILES, JOB_TAG, Store

SCHEMA = "f4a9b2c7d1e6"  # the revision that MLflow 3.18 makes
_OTHER_STORES = ("MLFLOW_TRACKING_URI", "MLFLOW_WORKSPACE", "MLFLOW_ENABLE_WORKSPACES")
_PATIENCE = 60  # seconds to wait while another process writes

_EXPERIMENT = """SELECT experiment_id FROM experiments
    WHERE name = ? AND artifact_location = ? AND lifecycle_stage = 'active' AND workspace = 'default'"""
_NEW_RUN = """INSERT INTO runs (run_uuid, name, experiment_id, start_time, artifact_uri,
    status, lifecycle_stage, user_id, source_type, source_name, source_version, entry_point_name)
    VALUES (?, ?, ?, ?, ?, 'RUNNING', 'active', 'unknown', 'UNKNOWN', '', '', '')"""
_LATEST = """SELECT run_uuid FROM runs JOIN tags USING (run_uuid)
    WHERE experiment_id = ? AND status = 'FINISHED' AND lifecycle_stage = 'active' AND key = ? AND value = ?
    AND (? OR run_uuid NOT IN (SELECT run_uuid FROM tags WHERE key = ?))
    ORDER BY end_time DESC, start_time DESC, run_uuid LIMIT 1"""


def open_store(name: str) -> Store:
    """The store of the experiment with this name."""
    root = Path.cwd()
    if not any(map(os.environ.get, _OTHER_STORES)) and (root / DATABASE).is_file():
        with suppress(sqlite3.Error), _transaction(root) as database:  # The client explains what is wrong.
            if database.execute("SELECT version_num FROM alembic_version").fetchall() == [(SCHEMA,)]:
                for (experiment,) in database.execute(_EXPERIMENT, (name, (root / FILES).as_uri())).fetchall():
                    return LocalStore(sqlite_uri(root / DATABASE), str(experiment), root)
    return Store.open(name)


@dataclass(frozen=True)
class LocalStore(Store):
    root: Path

    def start(self, name: str, tags: Mapping[str, str]) -> str:
        run = uuid.uuid4().hex
        with _transaction(self.root) as database:
            database.execute(_NEW_RUN, (run, name, int(self.experiment), _now(), self._folder(run).as_uri()))
            _insert(database, "tags", run, {**tags, "mlflow.runName": name})
        return run

    def _log(self, run: str, params: Mapping[str, str], metrics: Mapping[str, float], tags: Mapping[str, str]) -> None:
        figures = [(run, key, figure, _now()) for key, figure in metrics.items()]
        with _transaction(self.root) as database:
            _insert(database, "params", run, params)
            _insert(database, "tags", run, tags)
            for table in ("metrics", "latest_metrics"):
                columns = "run_uuid, key, value, timestamp, step, is_nan"
                database.executemany(f"REPLACE INTO {table} ({columns}) VALUES (?, ?, ?, ?, 0, 0)", figures)

    def log_files(self, run: str, folder: Path) -> None:
        _copy(folder, self._folder(run))

    def end(self, run: str, status: str = "FINISHED") -> None:
        with _transaction(self.root) as database:
            database.execute("UPDATE runs SET status = ?, end_time = ? WHERE run_uuid = ?", (status, _now(), run))

    def latest(self, command: str, *, in_sweeps: bool = True) -> str | None:
        with _transaction(self.root) as database:
            found = database.execute(_LATEST, (int(self.experiment), COMMAND_TAG, command, in_sweeps, JOB_TAG))
            return next((run for (run,) in found.fetchall()), None)

    def _fetch(self, command: str, run: str, target: Path) -> Path:
        with _transaction(self.root) as database:
            query = "SELECT artifact_uri FROM runs WHERE run_uuid = ? AND status = 'FINISHED'"
            found = database.execute(query, (run,)).fetchall()
        if found == [(self._folder(run).as_uri(),)] and self._folder(run).is_dir():
            return _copy(self._folder(run), target)
        return super()._fetch(command, run, target)

    def _folder(self, run: str) -> Path:
        return self.root / FILES / run / "artifacts"


@contextmanager
def _transaction(root: Path) -> Iterator[sqlite3.Connection]:
    uri = f"{(root / DATABASE).as_uri()}?mode=rw"  # A database that has gone is not made anew.
    with closing(sqlite3.connect(uri, _PATIENCE, uri=True)) as database, database:
        yield database


def _insert(database: sqlite3.Connection, table: str, run: str, values: Mapping[str, str]) -> None:
    rows = [(run, key, value) for key, value in values.items()]
    database.executemany(f"REPLACE INTO {table} (run_uuid, key, value) VALUES (?, ?, ?)", rows)


def _copy(source: Path, target: Path) -> Path:
    """The copies get the usual permissions, as in MLflow."""
    for path in source.rglob("*"):
        if path.is_file():
            (copy := target / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    return target


def _now() -> int:
    return int(time.time() * 1000)
