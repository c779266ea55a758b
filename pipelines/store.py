"""Opening MLflow's store safely, also from several processes at once."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from filelock import FileLock

from pipelines.errors import CommandError

if TYPE_CHECKING:
    from mlflow import MlflowClient

COMMAND_TAG = "vnfcast.command"


@dataclass(frozen=True)
class Store:
    client: "MlflowClient"
    experiment: str  # its id
    uri: str

    @classmethod
    def open(cls, name: str) -> "Store":
        """The store that MLFLOW_TRACKING_URI names, or else `mlflow.db` and `mlruns/` in the current folder."""
        os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
        from mlflow import MlflowClient
        from mlflow.exceptions import MlflowException
        from sqlalchemy.exc import SQLAlchemyError

        for chatty in ("mlflow", "alembic"):
            logging.getLogger(chatty).setLevel(logging.ERROR)
        root, chosen = Path.cwd(), os.environ.get("MLFLOW_TRACKING_URI")
        uri, artifacts = chosen or _sqlite(root / "mlflow.db"), None if chosen else (root / "mlruns").as_uri()
        try:
            with locked(uri):
                if not chosen and not (root / "mlflow.db").exists():
                    # A first migration that is interrupted, or run twice at once, ruins the database for good.
                    with tempfile.TemporaryDirectory(dir=root, prefix=".mlflow", ignore_cleanup_errors=True) as folder:
                        MlflowClient(_sqlite(Path(folder, "new.db"))).search_experiments()
                        Path(folder, "new.db").replace(root / "mlflow.db")
                client = MlflowClient(uri)
                return cls(client, _experiment(client, name, artifacts), uri)
        except (MlflowException, SQLAlchemyError) as error:
            cause = str(error).splitlines()[0][:400]
            raise CommandError(f"The MLflow store {uri} cannot be opened: {cause} Check MLFLOW_TRACKING_URI.") from None

    def train_folder(self, reference: str | None, scratch: Path) -> Path:
        """The results of a train run, given as its folder, its id, or None or "latest" for the last that finished."""
        from mlflow.exceptions import MlflowException

        if reference not in (None, "latest") and Path(reference).exists():
            return Path(reference)
        if reference in (None, "latest"):
            finished = f"tags.`{COMMAND_TAG}` = 'train' and attributes.status = 'FINISHED'"
            runs = self.client.search_runs(
                [self.experiment], finished, max_results=1, order_by=["attributes.end_time DESC"]
            )
            if not runs:
                raise CommandError("No train run has finished here. Run python -m pipelines.train first.")
            reference = runs[0].info.run_id
        try:
            return Path(self.client.download_artifacts(reference, "", str(scratch)))
        except (MlflowException, OSError):
            raise CommandError(
                f"{reference} is neither a folder nor a train run with results. Check the path or id."
            ) from None

    def link(self, run: str | None = None) -> str:
        base = self.uri.rstrip("/") if self.uri.startswith("http") else "http://127.0.0.1:5000"
        return f"{base}/#/experiments/{self.experiment}/runs{f'/{run}' if run else ''}?workflowType=machine_learning"


@contextmanager
def locked(uri: str) -> Iterator[None]:
    with FileLock(
        Path(tempfile.gettempdir(), f"vnfcast-{hashlib.sha256(uri.encode()).hexdigest()[:16]}.lock"), mode=0o666
    ):
        yield


def _sqlite(path: Path) -> str:
    return "sqlite:///" + quote(path.as_posix(), safe="/:")


def _experiment(client: "MlflowClient", name: str, artifacts: str | None) -> str:
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        return client.create_experiment(name, artifact_location=artifacts)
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
