"""Opening MLflow's client quietly, and its failures in plain words."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from pipelines.errors import CommandError

if TYPE_CHECKING:
    from mlflow import MlflowClient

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


@contextmanager
def explaining_store(uri: str, verb: str, remedy: str) -> Iterator[None]:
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


def client_for(uri: str) -> "MlflowClient":
    quiet_mlflow()
    from mlflow import MlflowClient

    return MlflowClient(uri)


def sqlite_uri(path: Path) -> str:
    return "sqlite:///" + quote(path.as_posix(), safe="/:")


def experiment_id(client: "MlflowClient", name: str, artifacts: str | None) -> str:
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
