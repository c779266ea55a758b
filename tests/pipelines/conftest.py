import json
from pathlib import Path

import pytest
from hydra._internal.hydra import Hydra


@pytest.fixture(autouse=True)
def composed_once(monkeypatch):
    """Hydra composes each config twice: first only to read `hydra.mode`, which no file in conf/ sets."""
    get_mode = Hydra.get_mode

    def mode(self, config_name, overrides):
        may_be_set = any(override.lstrip("+").startswith("hydra") for override in overrides)
        return get_mode(self, config_name, overrides) if may_be_set else None

    monkeypatch.setattr(Hydra, "get_mode", mode)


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
