import json
import sys
from pathlib import Path

import pytest
from hydra._internal.hydra import Hydra
from hydra.core.global_hydra import GlobalHydra

from pipelines.cli.launch import launch


@pytest.fixture(autouse=True)
def composed_once(monkeypatch):
    """Hydra composes each config twice: first only to read `hydra.mode`, which no file in conf/ sets."""
    get_mode = Hydra.get_mode

    def mode(self, config_name, overrides):
        may_be_set = any(override.lstrip("+").startswith("hydra") for override in overrides)
        return get_mode(self, config_name, overrides) if may_be_set else None

    monkeypatch.setattr(Hydra, "get_mode", mode)


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """A migrated database, which takes seconds to make."""
    from mlflow import MlflowClient

    path = tmp_path_factory.mktemp("store") / "mlflow.db"
    MlflowClient(f"sqlite:///{path}").search_experiments()
    return path.read_bytes()


@pytest.fixture
def printed_by(capsys):
    """Calls a program, which must end with this exit status. Returns what it printed."""

    def run(program, status):
        code = 0
        try:
            program()
        except SystemExit as leaving:
            code = leaving.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed.out + printed.err

    return run


@pytest.fixture
def command(tmp_path, monkeypatch, printed_by, empty_store):
    """Runs a command in this process, in an empty folder. Returns its exit status and what it printed."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mlflow.db").write_bytes(empty_store)

    def run(name, *arguments, status=0):
        GlobalHydra.instance().clear()
        monkeypatch.setattr(sys, "argv", [name])
        return printed_by(lambda: launch(name, list(map(str, arguments))), status)

    return run


@pytest.fixture
def metrics():
    return lambda folder: json.loads(Path(folder, "metrics.json").read_text())


@pytest.fixture
def runs(tmp_path):
    from mlflow import MlflowClient

    def search():
        client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
        return client.search_runs([client.get_experiment_by_name("vnfcast").experiment_id], order_by=["start_time"])

    return search
