import gc
import importlib.util
import os
import sys
from pathlib import Path

import joblib
import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)
gc.set_threshold(100_000)  # as the commands do; each full collection visits all that the libraries have loaded
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("VNFCAST_EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws constants from those of our modules that are imported, so the cases would depend on test order.
providers._get_local_constants = providers.Constants


def pytest_xdist_auto_num_workers(config):
    """The whole suite takes every core, up to four. Named files, or a choice by -k, stay in this process."""
    if config.option.file_or_dir or config.option.keyword:
        return 0
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    return min(4, joblib.cpu_count())


@pytest.fixture(scope="session")
def shared():
    """Real data and benchmark problems, which are not part of the project."""
    folder = Path(os.environ.get("VNFCAST_SHARED", Path(__file__).parents[2] / "shared"))
    if not folder.is_dir():
        pytest.skip("no shared data")
    return folder


@pytest.fixture(scope="session")
def second_opinion(shared):
    """An independent checker of the problem and plan formats."""
    spec = importlib.util.spec_from_file_location("check_plan", shared / "contract" / "check_plan.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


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
    """Runs a command in this process, in an empty folder. Returns what it printed."""
    from hydra.core.global_hydra import GlobalHydra

    from pipelines.cli.launch import launch

    monkeypatch.chdir(tmp_path)
    (tmp_path / "mlflow.db").write_bytes(empty_store)

    def run(name, *arguments, status=0):
        GlobalHydra.instance().clear()
        monkeypatch.setattr(sys, "argv", [name])
        return printed_by(lambda: launch(name, list(map(str, arguments))), status)

    return run
